"""Fixed-width files through the commands, recipes and the API."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import repweights
from repweights.read.fixed import reader
from tests.support import SDR

PROGRAM = """proc format; value sexf 1 = 'Male' 2 = 'Female';
data a; infile b;
input id $ 1-3 sex 4 y 5-8 .1 w 9-14 .2 (rw1-rw4) (6.2);
label y = 'Income'; format sex sexf.;
"""
TABLE = "name,start,width,decimals\nid,1,3,\nw,4,4,1\nnote,8,4,\n"
ESTIMATE = f"{SDR} --mean y --by sex"


@pytest.fixture
def survey(rw):
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({"id": range(40), "sex": [1, 2] * 20, "y": rng.integers(9999, size=40)})
    rows["w"] = rng.integers(1000, 9999, 40)
    for at in range(1, 5):
        rows[f"rw{at}"] = (rows.w * rng.choice([0.3, 1, 1.7], 40)).astype(int)
    rw.save("a.dat", "".join(("%03d%d%04d" + "%6d" * 5 + "\n") % tuple(row) for row in rows.to_numpy()))
    rw.save("a.sas", PROGRAM)
    rw.save("a.csv", rows / [1, 1, 10, 100, 100, 100, 100, 100])
    return rw


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


@pytest.mark.parametrize("large", [0, reader.LARGE])
def test_every_route_gives_the_estimates_of_the_csv(survey, monkeypatch, large):
    monkeypatch.setattr(reader, "LARGE", large)
    data = survey.files()["a.dat"]
    survey.save("a.dat.gz", gzip.compress(data))
    survey.save("a.zip", zipped({"A1.ASC ": data[:390], "A2.ASC ": data[390:], "a.sas": PROGRAM, "notes.txt": "x"}))
    expected = survey(f"estimate a.csv {ESTIMATE}").table[["estimate", "se"]]
    for source in ("a.dat", "a.dat.gz", "a.zip", "-"):
        result = survey(f"estimate {source} --layout a.sas {ESTIMATE}", stdin=data)
        assert result.table[["estimate", "se"]].equals(expected)
        assert "Warning" not in result.err


def test_labels_and_leading_zeros_last_through_a_pipe_a_recipe_and_combine(survey):
    survey("jkn a.dat --layout a.sas --weight w --keep id,sex,y | trim --max 90 -o piped.dta")
    (survey.folder / "job").mkdir()
    survey.save("job/r.toml", 'input = "../a.dat"\nlayout = "../a.sas"\n[replicates]\nmethod = "jkn"\nweight = "w"\n')
    survey("run job/r.toml -o recipe.dta")
    survey.save("b.dat", survey.files()["a.dat"][390:])
    survey(f"combine a.dat b.dat --layout a.sas {SDR} --independent -o combined.dta")
    for name in ("piped.dta", "recipe.dta", "combined.dta"):
        frame, meta = pyreadstat.read_dta(name)
        assert (frame.id[7], meta.column_names_to_labels["y"]) == ("007", "Income")
        assert meta.variable_value_labels["sex"] == {1: "Male", 2: "Female"}


def test_the_api_takes_a_layout(survey):
    frame = repweights.load("a.dat", layout="a.sas", weight="w", repweights="rw", method="sdr").to_pandas()
    assert list(frame.fullwt) == list(pd.read_csv("a.csv").w)


def test_a_second_file_serves_once_it_is_converted(survey):
    survey.save("b.csv", pd.read_csv("a.csv")[["id", "sex", "y"]].astype({"id": int}))
    apart = f"estimate b.csv {ESTIMATE} --id id --replicates-file"
    survey.refuses(f"{apart} a.dat", "a.dat", "repweights prepare")
    survey("prepare a.dat --layout a.sas -o a.parquet")
    assert survey(f"{apart} a.parquet").out == survey(f"estimate a.csv {ESTIMATE}").out


def test_a_file_with_no_layout_is_told_so(survey):
    survey.save("a.zip", zipped({"a.dat": survey.files()["a.dat"]}))
    for source in ("a.dat", "a.zip"):
        survey.refuses(f"jkn {source} --weight w", "fixed-width", "--layout")
    survey(f"jkn {survey.save('one.csv', {'w20202021': [123456789] * 5})} --weight w20202021")


def test_one_column_under_a_number_is_still_read(rw):
    result = rw(f"jkn {rw.save('one.csv', {'20202021': [123456789] * 5})} --weight 20202021 -q")
    assert list(result.table.fullwt) == [123456789] * 5
    assert "fixed-width" in result.err


def test_inspect_reads_by_a_layout(rw):
    fixed = "sample_data/fixed/sample"
    assert "48 PSUs in 12 strata" in rw(f"inspect {fixed}.dat --layout {fixed}.sas --recipe job.toml").out
    assert "48 replicates" in rw("run job.toml").err


def test_a_layout_is_for_text_and_is_not_overwritten(rw):
    rw.save("t.csv", TABLE)
    rw.refuses("jkn sample_data/weights/base.dta --layout t.csv --weight w", "--layout has no effect", status=2)
    rw.save("d.dat", "0010015abcd\n0020025efgh\n")
    rw.refuses("jkn d.dat --layout t.csv --weight w -o t.csv", "t.csv", status=2)


def values(rw, data, layout=TABLE, options=""):
    result = rw(f"jkn {rw.save('d.dat', data)} --layout {rw.save('t.csv', layout)} --weight w {options}")
    return pd.read_csv(io.StringIO(result.out), dtype=str, keep_default_na=False), result.err


@pytest.mark.parametrize(
    "data",
    [
        "é010015abcd\n0022.50    \n".encode(),
        "é10015abcd\n0022.50    \n".encode(),
        "é010015abcd\r\n0022.50    \r\n".encode("latin-1"),
        "é010015abcd\n0022.50    \n".encode("utf-16"),
        "é010015abcd\r0022.50    \r".encode("utf-8-sig"),
    ],
)
def test_positions_count_bytes_or_characters(rw, data):
    table, _ = values(rw, data)
    assert (table.id[0][0], table.id[1], list(table.w), list(table.note)) == ("é", "002", ["1.5", "2.5"], ["abcd", ""])


def test_trimmed_lines_are_read_and_named(rw):
    data = "0010015abcd\n0020025ef\n0030035\n"
    table, messages = values(rw, data)
    assert list(table.note) == ["abcd", "ef", ""]
    assert "2 short lines: line 2 has 9 characters" in " ".join(messages.split())


def test_lines_may_run_on_to_a_stated_length(rw):
    rw.save("d.dat", "151\n251\n")
    rw.save("p.sas", "* filename a 'x' LRECL = 3; input w 1-2;")
    assert list(rw("jkn d.dat --layout p.sas --weight w").table.w) == [15, 25]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("0010015abcd\n00200025efgh\n", ["line 2 has 12 characters", "describes 11"]),
        ("0010015abcd\n002002\n0030035abcd\n", ["line 2 has 6 characters", "within 'w'"]),
        ("0010015abcd\n0020025ef", ["cut short", "line 2"]),
        ("0010015ab  \n0020025efg\n", ["1 short line", "line 2"]),
        ("H0100150\nP010015abcd\nP020015abcd\nH0200150\n", ["record types", "'H' have 8"]),
        ("0010015abcd\n\n0021 25efgh\n", ["line 3, column 'w' (positions 4-7): '1 25' is not a number"]),
        ("0010015abcd\n002 2,5efgh\n", ["--decimal comma"]),
        ("é10015abcd\né020025efgh\n", ["line 1", "count bytes", "line 2"]),
        ("é10015abcd\n0020025\n", ["bytes or characters"]),
        ("0010015abcd\n" + " " * 12 + "\n0020025efgh\n", ["line 2 has 12 characters"]),
        ("\n\n", ["empty"]),
    ],
)
def test_lines_that_do_not_fit_are_named(rw, data, words):
    rw.refuses(f"jkn {rw.save('d.dat', data)} --layout {rw.save('t.csv', TABLE)} --weight w", *words)


def test_record_types_of_one_length_are_named(rw):
    _, messages = values(rw, "H  0015abcd\nP  0025efgh\n", TABLE.replace("id,", "RECTYPE,"))
    assert "RECTYPE is H, P" in " ".join(messages.split())


def test_a_title_and_decimal_commas(rw):
    table, _ = values(rw, "Title\n0010015abcd\n002 2,5efgh\n", options="--skip 1 --decimal comma")
    assert list(table.w) == ["1.5", "2.5"]


@pytest.mark.parametrize(
    ("layout", "named"),
    [
        ("name,start,width,decimal\nw,1,2,1\n", "has decimal,"),
        ("name,start,end\nw,1,2\n", "no column width"),
        ("name,start,width\nw,0,2\n", "positions 0-1"),
        ("name,start,width\nw,1,x\n", "row 1: the width is 'x'"),
        ("name,start,width\nw,1,1\nw,2,1\n", "duplicate"),
    ],
)
def test_a_table_that_is_no_layout(rw, layout, named):
    rw.save("d.dat", "15\n25\n")
    rw.refuses(f"jkn d.dat --layout {rw.save('t.csv', layout)} --weight w", named)
