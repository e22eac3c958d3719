"""`inspect` on a file that we did not write."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from rich.cells import cell_len

import repweights as api
from repweights.inspection import examine
from tests.support import PUBLIC, ROOT, needs_public_data, random_design, slow, textbook


def found_in(rw, line):
    return json.loads(rw(f"inspect {line} --json").out)


def pasted(rw, commands):
    return [rw(command.removeprefix("repweights ")) for command in commands][-1]


@pytest.fixture
def sample():
    return random_design(np.random.default_rng(2), [2, 3, 3, 4]).drop(columns="segment")


def test_the_design_the_command_and_the_recipe_agree_with_the_textbook(rw, sample):
    rw.save(
        "in.csv", sample.assign(note=["a", " ", "NA"] + ["b"] * (len(sample) - 3), n=sample.id.where(sample.id > 4))
    )
    found = found_in(rw, "in.csv --recipe job.toml")
    columns = {one["name"]: (one["type"], one["blanks"]) for one in found["columns"]}
    assert list(columns)[:3] == ["w", "stratum", "psu"]
    assert (columns["note"], columns["n"]) == (("text", 1), ("number", 5))
    assert found["psus"]["by_stratum"] == {"3": 2, "6": 3, "9": 3, "12": 4}
    assert found == api.inspect("in.csv").to_dict()
    se = textbook(sample.w * sample.y, sample.stratum, sample.psu) ** 0.5
    for make in (lambda: pasted(rw, found["commands"]), lambda: rw("run job.toml")):
        make()
        assert rw("estimate in_weighted.parquet --total y").table.se[0] == pytest.approx(se)
        Path("in_weighted.parquet").unlink()


@slow
def test_lonely_psus_and_blank_weights_are_dealt_with(rw):
    data = random_design(np.random.default_rng(2), [2, 1, 3])
    rw.save("in.csv", data.assign(w=data.w.where(data.id > 0)))
    found = found_in(rw, "in.csv")
    assert (found["psus"]["lonely"], found["psus"]["rows_left_out"]) == (["6"], 1)
    assert pasted(rw, found["commands"]).table.n[0] == len(data) - 1
    assert "Lonely, with one PSU: 6" in rw("inspect in.csv").out


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("brr --fay 0.3", {"method": "brr", "fay": 0.3}),
        ("jk2", {"method": "jk2"}),
        ("jkn", {"method": "jkn"}),
        ("sdr --replicates 16", {"method": "sdr"}),
        ("bootstrap --replicates 20", {"method": "METHOD"}),
    ],
)
@slow
def test_a_method_is_named_only_if_the_factors_show_it(rw, method, options):
    rw.save("in.csv", random_design(np.random.default_rng(3), [4 if "boot" in method else 2] * 7))
    made = rw(f"{method} in.csv --weight w --strata stratum --psu psu --prefix z --seed 1")
    rw.save("agency.csv", made.table.filter(regex=r"^(w|y|z\d+)$"))
    found = found_in(rw, "agency.csv")
    assert found["options"] == {"weight": "w", "repweights": "z", **options}
    if found["complete"]:
        ours = rw("estimate --mean y", made.out.encode()).table.se[0]
        assert pasted(rw, found["commands"]).table.se[0] == pytest.approx(ours)


@slow
def test_the_command_keeps_the_design_that_strata_formed(rw, sample):
    rw.save("in.csv", sample.assign(f=0.5, sure=(sample.stratum == 12) & (sample.psu == 7)))
    rw("strata in.csv --weight w --strata stratum --psu psu --fpc f --certainty sure -o formed.csv")
    found = found_in(rw, "formed.csv")
    assert found["psus"]["lonely"] == []
    pasted(rw, found["commands"])
    drawn = sample[(sample.stratum != 12) | (sample.psu != 7)]
    se = textbook(drawn.w * drawn.y, drawn.stratum, drawn.psu, 0.5) ** 0.5
    assert rw("estimate formed_weighted.parquet --total y").table.se[0] == pytest.approx(se)


def test_labels_stay_text_within_80_columns(rw, sample):
    labels = {"y": "[bold red]x[/] :smile: \x1b[2J " + "調査" * 50, "w": "Final weight " + "long " * 30}
    wide = pd.concat([pd.DataFrame({f"{'v' * 50}{at}x": sample.y for at in range(70)}), sample], axis=1)
    pyreadstat.write_sav(wide, "in.sav", column_labels=labels)
    shown = rw("inspect in.sav --all-columns").out
    assert max(map(cell_len, shown.splitlines())) <= 80
    assert "[bold red]x[/] :smile:" in shown and "\x1b" not in shown
    assert "45 more" in rw("inspect in.sav").out


@slow
def test_a_large_file_says_that_its_columns_are_judged_by_their_first_rows(rw, monkeypatch):
    data = random_design(np.random.default_rng(2), [4] * 30)
    data.to_parquet("in.parquet")
    small = found_in(rw, "in.parquet")
    monkeypatch.setattr(examine, "MOST_CELLS", 0)
    monkeypatch.setattr(examine, "LARGE", 0)
    monkeypatch.setattr("repweights.read.parquet.LARGE", 0)
    large = found_in(rw, "in.parquet")
    assert (large["rows"], large["psus"], large["options"]) == (len(data), small["psus"], small["options"])
    assert large["rows_described"] < len(data) and "of its first" in rw("inspect in.parquet").out


def test_the_known_surveys_are_listed(rw):
    shown = rw("inspect --surveys").out
    assert "acs-housing" in shown and max(map(len, shown.splitlines())) <= 80
    assert "pisa" in [survey["name"] for survey in json.loads(rw("inspect --surveys --json").out)]
    rw.refuses("inspect --surveys in.csv", "no file", status=2)


@slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs sh")
def test_awkward_names_survive_a_real_shell(rw, sample):
    names = {"w": "$(my) `own` weight", "stratum": 'it\'s, a "big" stratum', "y": "a;b, c"}
    rw.save("my $file's.csv", sample.rename(columns=names).assign(id=1).iloc[::-1])
    shown = rw("""inspect "my \\$file's.csv" --recipe job.toml""".replace("\\$", "$")).out
    commands = "".join(re.findall(r"^  (?:repweights|  -).*\n", shown, re.MULTILINE))
    script = f'set -e; repweights() {{ PYTHONPATH="{ROOT}" "{sys.executable}" -m repweights "$@"; }}\n{commands}'
    done = subprocess.run(["sh", "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert '"a;b, c"' in done.stdout
    assert "4 variance strata" in done.stderr and "4 variance strata" in rw("run job.toml").err


@slow
@needs_public_data
@pytest.mark.parametrize(
    ("name", "se"),
    [
        ("ce_diary_2021.csv.gz", 36.24814),
        ("pisa_2012_turkey.csv.gz", 4.829657),
        ("piaac_russia.csv.gz", 2.729318),
        ("timss_2019_turkey.csv.gz", 4.29435),
    ],
)
def test_the_command_gives_an_agencys_standard_error(rw, name, se):
    assert pasted(rw, found_in(rw, PUBLIC / name)["commands"]).table.se[0] == pytest.approx(se, rel=1e-6)


def test_the_values_of_a_text_column_are_shown_if_they_are_few(rw):
    rw.save("in.csv", {"w": 2, "status": ["Refused", "Complete"] * 10, "name": [f"person{at}" for at in range(20)]})
    shown = rw("inspect in.csv").out
    assert "Complete; Refused" in shown
    assert "person1" not in shown


@pytest.mark.parametrize(
    ("text", "is_controls"),
    [
        ("variable,level,total,se\nsex,F,51,2\nsex,M,49,2\nage,young,40,3\nage,old,60,3\n", True),
        ("Question,Answer,Target %\nsex,F,51%\nsex,M,49%\n", True),
        ("region,total\nEast,10\nWest,12\n", True),
        ("sex,age,share\n1,1,0.2\n1,2,0.3\n2,1,0.1\n2,2,0.4\n", True),
        ("id,total\n1,10\n2,12\n", False),
        ("region,total\nEast,10\nEast,11\nWest,12\n", False),
        ("sex,income,count\n1,100,2\n1,250,3\n2,170,1\n2,90,4\n", False),
        ("region,weight,total\nEast,2,10\nWest,2,12\n", False),
    ],
)
def test_control_totals_are_not_taken_for_a_sample(rw, text, is_controls):
    rw.save("in.csv", text)
    found = found_in(rw, "in.csv")
    assert found["method"] == (None if is_controls else "jkn")
    assert ("--controls in.csv" in found["commands"][0]) == is_controls
