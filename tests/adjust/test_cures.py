"""Warnings that depend on the order of steps, and the later steps that cure them."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from tests.adjust.people import JKN, TOTALS, long, people
from tests.support import SDR, agency, matrix, record_of, slow

AFTER, UNDONE, CAP = "trimmed after adjusting", "controls undone", "estimated cap"
REPLACED = "controls replaced"
RAKE, BY_SEX, BY_AGE = (f"rake --controls {name}.csv" for name in ("both", "sex", "age"))
RESPONSE = "nonresponse --status responded --by sex"


def named(result):
    return [one["hazard"] for one in record_of(result).get("warnings", ())]


@pytest.fixture
def sample(rw):
    data = people()
    rng = np.random.default_rng(0)
    data = data.assign(responded=(rng.random(len(data)) < 0.8) * 1, lines=rng.choice([1, 1, 2], len(data)), two=2)
    rw.save("in.csv", data)
    rw.save("both.csv", long(TOTALS))
    rw.save("shares.csv", long({"sex": {"f": 0.5, "m": 0.5}}, "share"))
    for name in TOTALS:
        rw.save(f"{name}.csv", long({name: TOTALS[name]}))
    return data


@pytest.mark.parametrize(
    ("steps", "hazards"),
    [
        ("trim --max 130", []),
        ("divide --count lines | trim --max 130", []),
        (f"{RESPONSE} | trim --max 150", [AFTER]),
        (f"{RESPONSE} | trim --max 208", []),
        (f"{RESPONSE} | trim --max 150 --scaled", []),
        (f"{RESPONSE} | trim --max 150 | {BY_SEX}", []),
        (f"{RESPONSE} | trim --max 150 | {BY_AGE}", [AFTER]),
        (f"{RESPONSE} | trim --max 202 | {BY_AGE}", []),
        (f"{RESPONSE} | trim --max 150 | {BY_SEX} --where country=de", [AFTER]),
        (f"{RESPONSE} | trim --max 150 | {BY_SEX} --where country=de | {BY_SEX} --where country=fr", []),
        (f"{RAKE} | trim --max 120", [AFTER, UNDONE]),
        (f"{RAKE} | trim --max 120 --scaled", [UNDONE]),
        (f"{RAKE} | trim --max 120 | {RAKE}", []),
        (f"{RAKE} | trim --max 120 | {BY_SEX}", [AFTER, REPLACED]),
        (f"{RAKE} | trim --max 120 | {RAKE} --where country=de | {BY_SEX} --where country=fr", [AFTER, REPLACED]),
        (f"{RESPONSE} | trim --max 150 | {BY_SEX} --where country=de | {BY_AGE} --where country=fr", [AFTER]),
        (f"{BY_AGE} | trim --max 120 --scaled | {BY_SEX}", [REPLACED]),
        (f"{BY_AGE} | divide --count lines | {BY_SEX}", [REPLACED]),
        (f"{BY_AGE} | trim --max 120 --scaled | {BY_SEX} | {RAKE}", []),
        (f"{BY_AGE} | {RESPONSE} | {BY_SEX} | trim --max 150 --scaled | {BY_SEX}", []),
        (f"{BY_SEX} | trim --max 120 --by sex --redistribute --scaled", []),
        (f"{BY_AGE} | {BY_SEX}", ["controls replaced"]),
        (f"{BY_AGE} | {BY_SEX} | {RAKE}", []),
        (f"{BY_AGE} | {RAKE}", []),
        (f"{BY_SEX} | {RESPONSE}", []),
        (f"{BY_AGE} | {RESPONSE}", [UNDONE]),
        (f"{BY_AGE} | {RESPONSE} | {BY_SEX}", []),
        (f"{BY_AGE} --keep lines | divide --count lines", [UNDONE]),
        (f"{BY_SEX} --where country=de | divide --count lines --where country=fr", []),
        (f"{BY_SEX} | divide --count two", [UNDONE]),
        ("rake --controls shares.csv | divide --count two", []),
        ("trim --max-ratio 1.3", [CAP]),
        ("trim --max-ratio 1.3 --scaled", []),
        ("trim --max-ratio 1.3 --redistribute", []),
        (f"trim --max-ratio 1.3 | {RAKE}", []),
        ("trim --max-ratio 1.3 | rake --controls shares.csv", [CAP]),
    ],
)
@slow
def test_the_warnings_that_a_chain_ends_with(rw, sample, steps, hazards):
    assert named(rw(f"{JKN} | {steps}")) == hazards


def test_the_furthest_level_is_named_with_its_distance(rw, sample):
    printed = rw(f"{JKN} -q | {RAKE} -q | trim --max 110 --scaled -q -o out.csv").err
    out = pd.read_csv("out.csv")
    gaps = {
        f"{name}={level}": out.fullwt[out[name] == level].sum() / total - 1
        for name, levels in TOTALS.items()
        for level, total in levels.items()
    }
    furthest = min(gaps, key=gaps.get)
    assert f"moves {furthest} furthest" in printed and f"({100 * gaps[furthest]:+.3g}%)" in printed


@slow
def test_a_cap_that_cuts_only_replicate_weights_undoes_the_controls_too(rw, sample):
    largest = matrix(rw(f"{JKN} | {RAKE}").table)[:, 0].max()
    assert named(rw(f"{JKN} | {RAKE} | trim --max {1.001 * largest} --scaled")) == [UNDONE]
    assert named(rw(f"{JKN} | {RAKE} | trim --max {1.001 * largest}")) == []
    assert named(rw(f"{JKN} | {RAKE} | trim --max {10 * largest} --scaled")) == []


def test_a_numeric_total_is_measured_as_one(rw, sample):
    rw.save("y.csv", "variable,level,total\ny,,1200000\n")
    printed = rw(f"{JKN} | calibrate --controls y.csv | divide --count two").err
    assert "the total of y in the whole sample furthest, from 1,200,000 to 600,000 (-50%)" in printed


def test_the_controls_of_combined_samples_count_too(rw, sample):
    rw(f"{JKN} | {BY_AGE} -o one.csv")
    printed = rw(f"combine one.csv one.csv --shared | {BY_SEX} -o out.csv").err
    assert "Warning: step 1 (rake) undoes the controls of step 1 of" in printed
    assert named(rw(f"combine one.csv one.csv --shared | {RAKE}")) == []


@pytest.mark.parametrize("source", ["", "--source src"])
@pytest.mark.parametrize("files", ["trimmed.csv raked.csv", "raked.csv trimmed.csv"])
@slow
def test_one_samples_controls_do_not_cure_another(rw, sample, files, source):
    rw(f"{JKN} | {RAKE} -o raked.csv")
    rw("trim raked.csv --max 120 -o trimmed.csv")
    combined = f"combine {files} --independent {source}"
    assert AFTER in named(rw(f"{combined} | {BY_SEX}"))
    assert {AFTER, UNDONE} <= set(named(rw(f"{combined} | {RAKE} --where country=de")))
    assert named(rw(f"{combined} | {RAKE}")) == [AFTER]
    if source:
        each = " | ".join(f"{RAKE} --where src={name}" for name in files.split())
        assert AFTER not in named(rw(f"{combined} | {each}"))


@slow
def test_a_small_cell_that_is_trimmed_throughout_is_judged_by_itself(rw):
    row = np.arange(2000)
    rare = row < 60
    responded = np.where(rare, row % 4 == 0, row % 5 > 0)
    rw.save("in.csv", {"w": 10, "g": np.where(rare, "rare", "rest"), "half": row // 4 % 2, "r": responded * 1})
    rw.save("g.csv", {"g": ["rare", "rest"], "total": [1500, 19_400]})
    rw.save("half.csv", {"half": [0, 1], "total": 10_000})
    start = "bootstrap in.csv --weight w --replicates 20 --seed 1"
    trimmed = f"{start} | nonresponse --status r --by g | trim --max 20"
    assert "100% of the weight in g=rare" in rw(f"{trimmed} -o out.csv").err
    assert named(rw(f"{trimmed} | rake --controls half.csv")) == [AFTER]
    assert named(rw(f"{trimmed} | rake --controls g.csv")) == []
    assert AFTER in named(rw(f"{start} | rake --controls g.csv | trim --max 12"))


@slow
def test_whole_units_waits_for_its_second_step(rw):
    row = np.arange(240)
    status = np.where(row < 40, 0, np.array([1, 1, 0, 9])[row % 4])
    rw.save("in.csv", {"w": 2, "N": 120, "school": row // 4, "half": row // 4 % 2, "r": status, "other": 1})
    step = "nonresponse --status r --ineligible 9 --response-variance"
    first = f"jkn in.csv --weight w --psu school --fpc N --seed 1 | {step} --response-unit school --whole-units"
    left = "rows left unadjusted"
    printed = rw(f"{first} -o first.csv").err
    assert "Warning: --whole-units left weight on 50 rows with no response and 50 ineligible rows" in printed
    assert "--whole-units" in rw("estimate first.csv --count").err
    assert "Warning" not in rw(f"{first} | {step} -o both.csv").err
    assert left in named(rw(f"{first} | {step} --where half=0"))
    assert left not in named(rw(f"{first} | {step} --where half=0 | {step} --where half=1"))
    assert left in named(rw(f"{first} | nonresponse --status other"))
    assert left in named(rw("combine first.csv both.csv --independent | trim --max 100"))


def test_scaling_is_not_advised_where_it_would_be_refused(rw, sample):
    rw(f"{JKN} | {RESPONSE} -o one.csv")
    trim = "combine one.csv one.csv --shared | trim --max 75"
    assert named(rw(trim)) == [AFTER]
    assert "--scaled" not in rw(f"{trim} -o out.csv").err


@pytest.mark.parametrize("afresh", ["--scaled", "--redo"])
def test_a_percentile_at_a_gap_between_weights_warns_under_a_jackknife(rw, afresh):
    rw.save("in.csv", {"w": np.r_[np.ones(20), np.linspace(20, 30, 380)]})
    line = f"jkn in.csv --weight w --groups 40 --seed 1 | trim {afresh} --percentiles"
    assert named(rw(f"{line} 5,95")) == ["unstable limit"]
    assert named(rw(f"{line} 10,95")) == []


def test_a_median_at_a_gap_warns_where_a_small_leap_moves_many_weights(rw):
    rw.save("in.csv", {"w": np.repeat([10, 22], 200)})
    line = "jkn in.csv --weight w --groups 40 --seed 1 | trim --scaled --max-ratio"
    assert named(rw(f"{line} 2")) == ["unstable limit"]
    assert named(rw(f"{line} 3")) == []


def test_redo_warns_if_small_rises_take_many_weights_over_the_cap(rw):
    """Each of 20 replicates loses a twentieth of 80% of the weight: an SE of 17%, where a mean's is about 6%."""
    rw.save("in.csv", {"w": np.repeat([5, 20], 200)})
    line = "jkn in.csv --weight w --groups 20 --seed 1 | trim"
    assert named(rw(f"{line} --max 20 --redo")) == ["cap on doubled weights"]
    assert named(rw(f"{line} --max 22 --redo")) == []
    assert named(rw(f"{line} --max 20 --scaled")) == []


@pytest.mark.parametrize("limit", ["--min 8", "--max 15"])
def test_redo_warns_where_it_distorts_totals_even_if_known_totals_follow(rw, limit):
    """A stratum's total weight is fixed, but its rows at a limit do not rise to make up for one that is dropped."""
    rw.save("in.csv", {"w": np.repeat([5, 10, 20], [20, 60, 20]), "h": np.repeat([1, 2, 3], [20, 60, 20]), "all": 1})
    rw.save("total.csv", {"all": [1], "total": [1100]})
    line = f"jkn in.csv --weight w --strata h | trim {limit}"
    assert named(rw(f"{line} --redo")) == ["redone limits"]
    assert named(rw(f"{line} --scaled")) == []
    assert named(rw(f"{line} --redo | poststratify --controls total.csv")) == ["redone limits"]


def test_redo_of_a_median_under_plain_brr_is_the_same_as_scaled(rw):
    rng = np.random.default_rng(3)
    rw.save("in.csv", {"w": rng.lognormal(2, 0.6, 160), "h": np.arange(160) // 20, "u": np.arange(160) // 10})
    start = "brr in.csv --weight w --strata h --psu u --seed 1"
    redone = rw(f"{start} | trim --max-ratio 2 --redo")
    assert named(redone) == []
    np.testing.assert_allclose(
        matrix(redone.table), matrix(rw(f"{start} | trim --max-ratio 2 --scaled").table), rtol=1e-6
    )
    assert named(rw(f"{start} --fay 0.5 | trim --max-ratio 2 --redo")) == ["cap on doubled weights"]
    assert named(rw(f"{start} | trim --max 15 --redo")) == ["cap on doubled weights"]


def test_a_cell_of_a_few_rows_is_judged_only_with_the_whole(rw):
    row = np.arange(400)
    rw.save("in.csv", {"w": np.where(row == 0, 30, 10), "g": (row < 8) * 1})
    rw.save("g.csv", {"g": [0, 1], "total": [3920, 100]})
    assert AFTER not in named(rw("jkn in.csv --weight w --groups 10 --seed 1 | rake --controls g.csv | trim --max 20"))


def test_pooled_totals_do_not_cure_the_estimated_cap_of_one_sample(rw):
    rng = np.random.default_rng(4)
    for name in "ab":
        rw.save("in.csv", {"w": rng.lognormal(2, 0.8, 120), "g": np.arange(120) % 2, "year": name})
        rw(f"jkn in.csv --weight w --groups 6 --seed 1 | trim --max-ratio 2 -o {name}.csv")
    rw.save("pooled.csv", {"g": [0, 1], "total": 1000})
    rw.save("each.csv", {"file": ["a.csv", "b.csv"], "total": 1000})
    start = "combine a.csv b.csv --independent --source file"
    assert CAP in named(rw(f"{start} | poststratify --controls pooled.csv"))
    assert CAP not in named(rw(f"{start} | poststratify --controls each.csv"))


def test_shared_files_keep_the_independent_samples_of_each(rw):
    for name, groups in {"a": 4, "b": 9}.items():
        rw.save("in.csv", {"w": np.full(36, 5)})
        rw(f"jkn in.csv --weight w --groups {groups} --seed 1 -o {name}.csv")
    rw("combine a.csv b.csv --independent -o one.csv")
    rw("combine a.csv b.csv --independent -o two.csv")
    assert record_of(rw("combine one.csv two.csv --shared"))["design"]["samples"] == [[4, 3], [9, 8]]


def test_a_cap_that_equals_the_weights_but_for_rounding_cuts_none(rw):
    rw.save("in.csv", {"w": np.full(40, 20.0)})
    assert named(rw("jkn in.csv --weight w | trim --max 19.9999999999")) == []
    assert named(rw("jkn in.csv --weight w | trim --max 19.9")) == ["cap cuts most rows"]


def test_groups_are_balanced_within_strata_so_the_controls_must_be_too(rw, sample):
    rw.save("cells.csv", sample.groupby(["stratum", "sex"]).w.sum().rename("total").reset_index())
    start = "jkn in.csv --weight w --strata stratum --groups 5 --balance sex --seed 1"
    assert "stratum × sex" in rw(f"{start} | {BY_SEX} -o out.csv").err
    assert named(rw(f"{start} | poststratify --controls cells.csv")) == []


@slow
def test_output_that_the_shell_sends_to_a_file_is_final(rw, sample):
    rw(f"{JKN} | {RAKE} -o raked.csv")
    command = [sys.executable, "-m", "repweights", "divide", "raked.csv", "--count", "lines", "-q"]
    with open("out.csv", "wb") as file:
        assert b"undoes the controls" in subprocess.run(command, stdout=file, stderr=subprocess.PIPE).stderr


def test_an_agencys_replicates_may_have_been_adjusted(rw):
    rw.save("in.csv", agency())
    printed = rw(f"trim in.csv {SDR} --max 80 -q -o out.csv").err
    assert "--weight-bounds" in printed and "--scaled" not in printed


@pytest.mark.parametrize(
    ("column", "steps", "hazards"),
    [
        ("sex", BY_AGE, ["balance"]),
        ("sex", RAKE, []),
        ("sex", f"{BY_AGE} | {RAKE}", []),
        ("responded", f"{RESPONSE} | {BY_AGE}", []),
    ],
)
def test_balance_is_cured_by_totals_that_fix_its_counts(rw, sample, column, steps, hazards):
    line = f"jkn in.csv --weight w --groups 10 --balance {column} --ignore-design --seed 1 | {steps}"
    assert named(rw(line)) == hazards
    assert ("do not fix those counts" in rw(f"{line} | estimate --count --by sex").err) == bool(hazards)


@pytest.mark.parametrize(("absent", "hazards"), [(4, []), (12, ["merge forced by a replicate"])])
def test_a_forced_merge_warns_only_if_it_can_move_an_estimate(rw, absent, hazards):
    """Cell 0 lies in one PSU. With four absent it has the response rate of cell 1, so merging them changes nothing."""
    row = np.arange(80)
    responded = np.where(row < 20, row >= absent, row % 5 > 0)
    rw.save("in.csv", {"w": 1, "psu": row // 20, "cell": (row >= 20) * 1, "responded": responded * 1})
    rw.save("c.csv", {"cell": [0, 1], "total": [200, 600]})
    line = "jkn in.csv --weight w --psu psu | nonresponse --status responded | poststratify --controls c.csv --collapse"
    assert [one for one in named(rw(line)) if "merge" in one] == hazards


@pytest.mark.parametrize(
    ("method", "margin", "hazards"),
    [
        ("brr --fay 0.3 --strata h --psu psu", "of_psu", ["constraints on PSUs"]),
        ("brr --fay 0.3 --strata h --psu psu", "mostly_of_psu", ["constraints on PSUs"]),
        ("jkn --psu psu", "of_psu", ["constraints on PSUs"]),
        ("jk2 --strata h --psu psu", "of_psu", ["constraints on PSUs"]),  # four of its eight df
        ("jk2 --strata h --psu psu", "of_row", []),
        ("brr --fay 0.3 --strata h --psu psu", "h", []),
        ("brr --fay 0.3 --strata h --psu psu", "of_row", []),
        ("jkn --ignore-design", "fine", ["many constraints"]),
        ("jkn --ignore-design", "psu", []),
        ("jk2 --pairs --ignore-design --seed 1", "fine", []),
    ],
)
def test_many_constraints(rw, method, margin, hazards):
    row = np.arange(320)
    data = pd.DataFrame({"w": 1, "h": row // 40, "psu": row // 20, "of_row": row % 5, "fine": row % 64})
    data["of_psu"] = data.psu % 5
    data["mostly_of_psu"] = data.of_psu.where(row % 20 > 0, 0)
    rw.save("in.csv", data)
    rw.save("c.csv", data.groupby(margin).size().rename("total").reset_index())
    assert named(rw(f"{method} in.csv --weight w | rake --controls c.csv")) == hazards


@pytest.mark.parametrize("method", ["jkn --groups 20", "jk2 --pairs --max-replicates 20"])
def test_constraints_are_judged_by_the_leverage_of_the_heavy_rows(rw, method):
    """Each of 16 heavy rows holds nearly half of its level of `across`, but only a 16th of its level of `size`."""
    row = np.arange(320)
    data = pd.DataFrame({"w": np.where(row < 16, 200, 1), "across": row % 8, "size": (row >= 16) * (1 + row % 7)})
    rw.save("in.csv", data)
    for margin, hazards in {"across": ["many constraints"], "size": []}.items():
        rw.save("c.csv", data.groupby(margin).w.sum().rename("total").reset_index())
        result = rw(f"{method} in.csv --weight w --seed 1 | rake --controls c.csv")
        assert named(result) == hazards
        assert "jk2" not in result.err.partition("Merge levels")[2].partition("\n")[0]


@pytest.mark.parametrize(("psus", "levels", "offered"), [(16, 5, False), (120, 30, True)])
def test_pairs_are_advised_only_where_they_would_keep_enough_df(rw, psus, levels, offered):
    psu = np.arange(psus).repeat(10)
    rw.save("in.csv", {"w": 1, "psu": psu, "area": psu % levels})
    rw.save("c.csv", {"area": np.arange(levels), "total": 100})
    printed = rw("jkn in.csv --weight w --psu psu | rake --controls c.csv -o out.csv").err
    assert "Leave out those margins" in printed
    assert ("jk2" in printed) == offered
    assert offered or "jk2" not in rw("estimate out.csv --count").err


@pytest.mark.parametrize(
    "start",
    [
        "combine one.csv one.csv --shared | trim --max 75",
        f"bootstrap in.csv --weight w --ignore-design --replicates 20 --seed 1 | {RESPONSE} --drop-zero "
        "| trim --max 150",
        f"{JKN} --fpc N --seed 1 | {RESPONSE} --response-variance | trim --max 150",
        "combine one.csv one.csv --shared | trim --max-ratio 1.3",
        "combine one.csv one.csv --shared | trim --max-ratio 1.3 --redo",
    ],
)
def test_where_scaling_is_refused_the_warning_and_its_reminder_name_weight_bounds(rw, sample, start):
    rw.save("in.csv", sample.assign(N=22_000))
    rw(f"{JKN} | {RESPONSE} -o one.csv")
    for line in (f"{start} -o out.csv", "estimate out.csv --mean y"):
        warnings = rw(line).err.split("Warning:")[1:]
        assert warnings and all("--weight-bounds" in warning for warning in warnings)
