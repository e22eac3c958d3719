"""A large file's replicates are packed as they arrive, and nothing may depend on that."""

import gzip
import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from repweights.engine import summing
from repweights.job.open import open_weighted
from repweights.read import arrow, packing, pipe, whole_numbers
from repweights.read.options import Reading
from repweights.read.plan import Plan
from repweights.record.declared import Declared
from repweights.write import parquet
from tests.support import JKN, RAKED, SDR, agency, matrix, slow


@pytest.fixture
def packed(monkeypatch):
    """Turns packing on for small files, and counts the rows that are packed."""
    rows, next_rows = [], packing.Packed.next_rows

    def start(from_bytes=True):
        monkeypatch.setattr(arrow, "MANY_WEIGHTS", 0)
        monkeypatch.setattr(pipe, "PIECE", 2**14)
        monkeypatch.setattr(whole_numbers, "worthwhile", lambda: from_bytes)
        monkeypatch.setattr(whole_numbers, "BLOCK", 2**12)
        monkeypatch.setattr(
            packing.Packed, "next_rows", lambda self, count, kind: rows.append(count) or next_rows(self, count, kind)
        )
        return rows

    return start


@pytest.mark.parametrize("ending", ["csv", "arrow"])
@pytest.mark.parametrize(
    "command", ["trim {} --max 900 --keep id,sex", "estimate {} --mean income,repwt7 --by sex", "check {}"]
)
@pytest.mark.parametrize("source", ["file", "pipe"])
@slow
def test_packed_replicates_give_the_same_results(rw, packed, ending, command, source):
    if source == "pipe":
        line = f"{JKN} --stream {ending} | {command.format('-')}"
    else:
        rw(f"{JKN} -o in.{ending}")
        line = command.format(f"in.{ending}")
    expected = rw(line).out
    rows = packed()
    assert rw(line).out == expected
    assert sum(rows) == 720


@pytest.mark.parametrize(
    "command", ["trim {} --max 900 --keep-if 'id > 9'", "estimate {} --mean income,repwt7", "check {}"]
)
def test_a_large_parquet_files_replicates_are_packed(rw, packed, monkeypatch, command):
    rw(f"{JKN} -o in.parquet")
    expected = rw(command.format("in.parquet")).out
    rows = packed()
    monkeypatch.setattr("repweights.read.parquet.LARGE", 0)
    monkeypatch.setattr("repweights.read.transposing.WIDEST_SQUARE", 25)
    assert rw(command.format("in.parquet")).out == expected
    assert rows == [720]


def test_a_blank_in_a_large_parquet_file_is_named_or_taken_as_zero(rw, monkeypatch):
    frame = agency().astype({f"rw{at}": float for at in range(1, 9)})
    frame.loc[6, "rw3"] = None
    frame.to_parquet("in.parquet")
    frame.fillna(0).to_parquet("zero.parquet")
    expected = rw(f"estimate zero.parquet {SDR} --mean y").out
    monkeypatch.setattr("repweights.read.parquet.LARGE", 0)
    rw.refuses(f"estimate in.parquet {SDR} --mean y", "'rw3', row 7", "missing")
    assert rw(f"estimate in.parquet {SDR} --mean y --blank-replicates zero").out == expected
    assert rw(f"estimate zero.parquet {SDR} --mean y").out == expected


@slow
def test_blanks_and_added_rows_are_still_named(rw, packed):
    lines = rw(JKN).out.splitlines(keepends=True)
    packed()
    cells = lines[600].split(",")
    damaged = [*lines[:600], ",".join([*cells[:-4], "", *cells[-3:]]), *lines[601:]]
    rw.refuses("estimate --mean w", "'repwt46', row 600", "missing", stdin="".join(damaged).encode())
    longer = "".join([*lines, *lines[2:] * 2]).encode()
    rw.refuses("estimate --mean w", "720 rows", "2,158", stdin=longer)
    expected = matrix(pd.read_csv(io.BytesIO(longer)))
    np.testing.assert_allclose(matrix(rw("trim --max 1e9 --trust-design", longer).table), expected, rtol=1e-15)


def shipped(rw, frame, form):
    """The frame as an agency might ship it."""
    content = frame.to_csv(index=False, lineterminator="\r\n" if form == "windows.csv" else "\n").encode()
    if form != "zip":
        return rw.save(f"in.{form}", gzip.compress(content) if form == "csv.gz" else content)
    with zipfile.ZipFile("in.zip", "w") as archive:
        archive.writestr("a.csv", frame[:1400].to_csv(index=False))
        archive.writestr("b.csv", frame[1400:].to_csv(index=False))
    return "in.zip"


def stored(path, reading=None, **options):
    declared = Declared(weight="w", repweights="rw", method="sdr", **options)
    return open_weighted(path, reading, declared, plan=Plan()).weights.layers[0].table


@pytest.mark.parametrize(
    ("form", "from_bytes"), [("csv", True), ("csv", False), ("windows.csv", True), ("csv.gz", True), ("zip", True)]
)
@pytest.mark.parametrize(
    ("column", "value", "kind"),
    [
        ("rw8", -1234, np.int16),
        ("rw8", 40_000, np.int32),
        ("rw1", 17.25, np.float64),
        ("w", 17.25, np.float32),
        ("w", 17.1, np.float64),
        ("note", "a,b", np.int16),
    ],
)
@slow
def test_an_agencys_replicates_are_packed_in_a_type_that_holds_them(rw, packed, form, from_bytes, column, value, kind):
    frame = agency(3000).drop(columns=["y", "spare", "last"]).astype(object)
    frame.loc[2200, column] = value
    path, rows = shipped(rw, frame, form), packed(from_bytes)
    found = stored(path)
    assert (found.dtype, sum(rows)) == (kind, 3000)
    np.testing.assert_array_equal(found, frame.filter(regex="w").to_numpy(float))


@pytest.mark.parametrize("form", ["csv", "zip"])
@pytest.mark.parametrize("row", [0, 700, 2999])
@slow
def test_a_blank_or_a_word_among_an_agencys_packed_replicates(rw, packed, form, row):
    frame = agency(3000).astype(object)
    packed()
    for value, words in (("n.a", "is not a number"), (None, "--blank-replicates zero")):
        frame.loc[row, "rw3"] = value
        path = shipped(rw, frame, form)
        rw.refuses(f"estimate {path} {SDR} --mean y", f"'rw3', row {row + 1}:", words)
    frame.loc[row, "rw3"] = "1,700"
    expected = frame.filter(regex="w").replace("1,700", 1700).to_numpy(float)
    np.testing.assert_array_equal(stored(shipped(rw, frame, form), Reading(decimal="point")), expected)


@pytest.mark.parametrize("form", ["csv", "zip"])
@pytest.mark.parametrize("weight", ["w", "rw0"])
def test_a_row_of_totals_shows_in_packed_replicates(rw, packed, form, weight):
    frame = agency(3000).rename(columns={"w": weight})
    total = frame[:1].assign(note="Total", **frame[1400 if form == "zip" else 0 :].filter(regex="rw").sum())
    path, rows = shipped(rw, pd.concat([frame, total]), form), packed()
    rw.refuses(f"estimate {path} --weight {weight} --repweights rw --method sdr --count", "is a row of totals")
    assert sum(rows) == 3001


@pytest.mark.parametrize("weight", ["rw0", "1"])
def test_a_job_that_wants_nothing_but_the_weights(rw, packed, weight):
    frame = agency(3000).rename(columns={"w": "rw0"})
    if weight == "1":
        frame = frame.filter(regex="rw[1-8]").div(frame.rw0, axis=0)
    rw.save("in.csv", frame)
    packed()
    found = rw(f"estimate in.csv --weight {weight} --repweights rw --method sdr --count").table
    count = frame.rw0.sum() if weight == "rw0" else 3000
    variance = ((frame.filter(regex="rw[1-8]").sum() - count) ** 2).sum() * 4 / 8
    assert (found.estimate[0], found.se[0] ** 2) == pytest.approx((count, variance))


def test_nan_is_a_blank_and_a_replicate_used_as_a_variable_keeps_its_spelling(rw, packed):
    frame = agency(3000)
    expected = frame.filter(regex="w").to_numpy(float)
    expected[2000, 3] = 0
    frame = frame.astype(str)
    frame.loc[2000, "rw3"] = "NaN"
    packed()
    np.testing.assert_array_equal(stored(rw.save("in.csv", frame), blank_replicates="zero"), expected)
    rw.save("in.csv", agency(3000).assign(rw1=lambda all: all.rw1.map("{:.2f}".format)))
    assert ",15.00," in rw(f"estimate in.csv {SDR} --count --by rw1").out


def test_options_that_redeclare_an_arrow_files_replicates_are_obeyed(rw, packed):
    frame = agency(3000)
    factors = frame.assign(one=1, **frame.filter(regex="rw").div(frame.w, axis=0))
    rw(f"trim {rw.save('in.csv', factors)} --weight one --repweights rw --method sdr --max 9 --keep w,y -o a.arrow")
    rows = packed()
    found = rw("estimate a.arrow --weight w --repweights repwt --method sdr --factors --mean repwt1").table
    assert found.estimate[0] == pytest.approx(np.average(factors.rw1, weights=frame.w))
    swapped = "--rename repwt1=repwt2,repwt2=repwt1 --weight fullwt --repweights repwt --coefficient 9,1,1,1,1,1,1,1"
    deviations = factors.filter(regex="rw").sum().to_numpy() - 3000
    variance = (deviations**2).sum() + 8 * deviations[1] ** 2
    assert rw(f"estimate a.arrow {swapped} --count").table.se[0] ** 2 == pytest.approx(variance)
    assert sum(rows) == 6000


def test_packed_replicates_need_not_stand_together_or_in_order(rw, packed):
    frame = agency(3000)
    packed()
    for order in (frame.columns[::-1], [*frame.columns.drop("rw4"), "rw4"], [*frame.columns[4:], *frame.columns[:4]]):
        np.testing.assert_array_equal(stored(rw.save("in.csv", frame[order])), frame.filter(regex="w"))


@pytest.mark.parametrize("from_bytes", [False, True])
def test_a_short_row_cannot_hide_a_long_one_where_the_replicates_come_last(rw, packed, from_bytes):
    frame = agency(3000).drop(columns=["y", "spare", "last"])
    lines = frame.to_csv(index=False).splitlines()
    packed(from_bytes)
    lines[2001] += ",7"
    rw.refuses(f"estimate {rw.save('in.csv', chr(10).join(lines))} {SDR} --count", "line 2002", "13 fields")
    lines[2000] = lines[2000].replace(",x", "")
    rw.refuses(f"estimate {rw.save('in.csv', chr(10).join(lines))} {SDR} --count", "line 2001", "11 fields")


def test_stored_rows_summed_in_order_of_cell(rw, monkeypatch):
    expected = matrix(rw(RAKED).table)
    monkeypatch.setattr(summing, "ROWS", 5)
    np.testing.assert_allclose(matrix(rw(RAKED).table), expected, rtol=1e-12)


def test_unadjusted_replicates_are_compressed_and_lose_nothing(rw, monkeypatch):
    rw(f"{JKN} -o plain.parquet")
    monkeypatch.setattr(parquet, "WORTH_COMPRESSING", 0)
    monkeypatch.setattr(parquet, "COMPRESSED_GROUP", 20_000)
    rw(f"{JKN} -o small.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet("small.parquet"), pd.read_parquet("plain.parquet"))
    assert Path("small.parquet").stat().st_size < Path("plain.parquet").stat().st_size

    monkeypatch.setattr("repweights.engine.weights.Weights.expand", lambda self, rows, out: 1 / 0 if len(rows) else out)
    with pytest.raises(ZeroDivisionError):
        rw(f"{JKN} -o failed.parquet")
    assert not list(Path().glob("*failed*"))
