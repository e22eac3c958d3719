"""Faults lie between features. Random chains must come out the same by every route, and be guarded after `combine`."""

import json
import logging
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import repweights as api
from tests.adjust.people import TOTALS, long, people
from tests.support import matrix, slow

DESIGN = {"weight": "w", "strata": "stratum", "psu": "psu"}
METHODS = [
    ("jkn", DESIGN),
    ("jkn", DESIGN | {"fpc": "N"}),
    ("jkn", {"weight": "w", "strata": "stratum", "groups": 3, "balance": "sex"}),
    ("jk2", DESIGN),
    ("brr", DESIGN | {"fay": 0.5}),
    ("bootstrap", {"weight": "w", "strata": "stratum", "psu": "home", "replicates": 12}),
]
STEPS = [
    ("nonresponse", {"status": "responded", "by": "sex"}),
    ("nonresponse", {"status": "responded", "propensity": "y", "classes": 2, "collapse": True}),
    ("rake", {"controls": "known.csv"}),
    ("rake", {"controls": "schooling.csv", "blanks": "impute"}),
    ("rake", {"controls": "schooling.csv", "blanks": "skip"}),
    ("poststratify", {"controls": "estimated.csv", "control_errors": True}),
    ("poststratify", {"controls": "de/sexes.csv", "where": "country=de"}),
    ("poststratify", {"controls": "fr/sexes.csv", "where": "country=fr"}),
    ("calibrate", {"controls": "known.csv", "distance": "raking"}),
    ("poststratify", {"controls": "rare.csv", "damp": "failing"}),
    ("rake", {"controls": "everyday.csv"}),
    ("poststratify", {"controls": "ranges.csv"}),
    ("trim", {"max_ratio": 1.4, "redistribute": True}),
    ("trim", {"max": 160, "scaled": True}),
    ("divide", {"count": "lines", "cap": 2, "where": "lines>1"}),
]
SEED = 5
ABOUT_A_FORMAT = re.compile("cannot hold")


@pytest.fixture
def inputs(rw):
    rng, data = np.random.default_rng(0), people()
    data["N"], data["lines"] = 6, rng.choice([1, 1, 2, 3], len(data))
    data["responded"] = rng.binomial(1, 0.85, len(data))
    data["school"] = rng.choice([1, 2, np.nan], len(data), p=[0.45, 0.45, 0.1])
    # A cell of one respondent, which many replicates lack.
    data["rare"] = (data.index == data.responded.idxmax()).astype(int)
    rw.save("rare.csv", long({"rare": {0: 21_900, 1: 100}}))
    data.to_stata("in.dta", write_index=False, value_labels={"school": {1: "Primary", 2: "Secondary"}})
    rw.save("known.csv", long(TOTALS))
    rw.save("everyday.csv", "Question,Answer,Target %\nage,a or c,64\nage,b,36\nlines,1,45\nlines,2+,55\n")
    rw.save("ranges.csv", {"y": ["under 50", "50 and over"], "Population": [10_000, 12_000]})
    rw.save("schooling.csv", long({"school": {"Primary": 10_000, "Secondary": 12_000}}))
    rw.save("estimated.csv", long({"sex": TOTALS["sex"]}).assign(se=[300, 250]))
    for country, women in (("de", 6000), ("fr", 5400)):
        Path(country).mkdir()
        rw.save(f"{country}/sexes.csv", long({"sex": {"f": women, "m": 5300}}))
    return rw


def random_chain(number):
    rng = np.random.default_rng(number)
    steps = [STEPS[at] for at in rng.choice(len(STEPS), rng.integers(2, 5), replace=False)]
    # Once the nonrespondents have no weight, a second adjustment has nothing to do.
    repeats = [step for step in steps if step[0] == "nonresponse"][1:]
    return [METHODS[number % len(METHODS)], *(step for step in steps if step not in repeats)]


def command(name, options):
    words = [f"--{key.replace('_', '-')} {'' if value is True else value}" for key, value in options.items()]
    return f"{name} {' '.join(words)} --seed {SEED}"


def by_pipe(rw, chain, stream):
    first, *rest = (command(*link) for link in chain)
    return rw(f" --stream {stream} | ".join([f"{first} in.dta", *rest]) + " -o out.dta").err


def by_files(rw, chain, ending):
    names = ["in.dta", *(f"{at}.{ending}" for at in range(1, len(chain))), "out.dta"]
    return "".join(rw(f"{command(*link)} {names[at]} -o {names[at + 1]}").err for at, link in enumerate(chain))


def by_recipe(rw, chain):
    lines = [f'input = "in.dta"\nseed = {SEED}']
    for at, (name, options) in enumerate(chain):
        lines.append(f'[[step]]\ntype = "{name}"' if at else f'[replicates]\nmethod = "{name}"')
        lines += [f"{key} = {json.dumps(value)}" for key, value in options.items()]
    recipe = rw.save("recipe.toml", "\n".join(lines))
    return rw(f"run {recipe} -o out.dta").err


def by_api(chain, caplog):
    classes = {name.lower(): getattr(api, name) for name in api.__all__}
    method, *steps = (classes[name](**options) for name, options in chain)
    caplog.clear()
    api.replicate("in.dta", method, seed=SEED).adjust(*steps).write("out.dta")
    return "".join(f"Warning: {one.message}\n" for one in caplog.records if one.levelno == logging.WARNING)


def warnings_in(printed):
    return {line for line in re.findall(r"^Warning: (.*)", printed, re.MULTILINE) if not ABOUT_A_FORMAT.search(line)}


def kept_warnings(path):
    return json.loads(Path(f"{path}.design.json").read_text("utf-8")).get("warnings", [])


def verdict(rw, path, chain):
    """What `check` says of the file, and of each table of controls that was met on the way."""
    controls = dict.fromkeys(options["controls"] for _, options in chain if "controls" in options)
    result = rw.attempt(f"check {path} {' '.join(f'--controls {name}' for name in controls)}")
    return result.status, list(result.table[["check", "status"]].itertuples(index=False))


@pytest.mark.parametrize("number", range(12))
@slow
def test_every_route_gives_the_same_weights_warnings_and_verdict(inputs, caplog, number):
    rw, chain = inputs, random_chain(number)
    printed = warnings_in(by_recipe(rw, chain))
    table, kept, checked = pd.read_stata("out.dta"), kept_warnings("out.dta"), verdict(rw, "out.dta", chain)
    routes = {
        "CSV pipe": lambda: by_pipe(rw, chain, "csv"),
        "Arrow pipe": lambda: by_pipe(rw, chain, "arrow"),
        "compact pipe": lambda: by_pipe(rw, chain, "compact"),
        "files": lambda: by_files(rw, chain, ["csv", "parquet", "dta"][number % 3]),
        "API": lambda: by_api(chain, caplog),
    }
    for name, route in routes.items():
        Path("out.dta").unlink()
        heard = warnings_in(route())
        # A file is written before a later step can cure its warning.
        assert heard >= printed if name == "files" else heard == printed, name
        again = pd.read_stata("out.dta")
        np.testing.assert_allclose(
            matrix(again), matrix(table), rtol=0 if name == "compact pipe" else 1e-12, err_msg=name
        )
        assert again.get("school_imputed", again.school).equals(table.get("school_imputed", table.school)), name
        assert (kept_warnings("out.dta"), verdict(rw, "out.dta", chain)) == (kept, checked), name


@pytest.mark.parametrize("number", range(12))
@slow
def test_the_guards_still_speak_after_combine(inputs, number):
    """Half of a file above half of its copy is the same file, to every guard."""
    rw, chain = inputs, random_chain(number)
    by_recipe(rw, chain)
    rw("combine out.dta out.dta --shared --source copy -o both.dta")
    of_combining = {one["hazard"] for one in kept_warnings("both.dta") if one not in kept_warnings("out.dta")}
    later_commands = [
        "rake {} --controls known.csv",
        "rake {} --controls schooling.csv --blanks impute",
        "jkn {} --strata stratum --psu psu --replace",
    ]
    for line in later_commands:
        topics = []
        for path in ("out.dta", "both.dta"):
            rw(f"{line.format(path)} --seed {SEED} -o next.dta")
            topics.append({one["hazard"] for one in kept_warnings("next.dta")} - of_combining)
        assert topics[0] == topics[1], line
    (status, findings), (status_of_both, findings_of_both) = (
        verdict(rw, one, chain) for one in ("out.dta", "both.dta")
    )
    assert (status_of_both, set(findings_of_both)) == (status, set(findings))


@slow
def test_steps_that_restore_response_variance_agree_by_every_route(inputs, caplog):
    restoring = {"status": "responded", "response_variance": True}
    chain = [
        ("jkn", DESIGN | {"fpc": "N"}),
        ("nonresponse", restoring | {"response_unit": "home", "whole_units": True}),
        ("rake", {"controls": "known.csv"}),
        ("nonresponse", restoring | {"by": "sex"}),
    ]
    by_recipe(inputs, chain)
    expected = matrix(pd.read_stata("out.dta"))
    for route in (lambda: by_pipe(inputs, chain, "csv"), lambda: by_api(chain, caplog)):
        Path("out.dta").unlink()
        route()
        np.testing.assert_allclose(matrix(pd.read_stata("out.dta")), expected, rtol=1e-12)


@pytest.mark.parametrize("number", range(12))
@slow
def test_a_file_alone_gives_the_recipe_that_remakes_it_to_the_last_bit(inputs, caplog, number):
    rw, chain = inputs, random_chain(100 + number)
    routes = [
        lambda: by_pipe(rw, chain, "csv"),
        lambda: by_pipe(rw, chain, "arrow"),
        lambda: by_pipe(rw, chain, "compact"),
        lambda: by_files(rw, chain, ["csv", "parquet", "dta"][number % 3]),
        lambda: by_recipe(rw, chain),
        lambda: by_api(chain, caplog),
    ]
    routes[number % len(routes)]()
    for path in [*Path().glob("[0-9].*"), Path("out.dta.design.json")]:
        path.unlink()
    assert "Warning: remade.toml" not in rw("inspect out.dta --recipe remade.toml").err
    rw("run remade.toml -o again.dta")
    np.testing.assert_array_equal(matrix(pd.read_stata("again.dta")), matrix(pd.read_stata("out.dta")))


ANALYSES = [
    ("table", {"rows": "school", "mean": "y", "columns": "sex", "percent": "row"}),
    ("regress", {"outcome": "y", "terms": "sex", "where": "lines<3"}),
    ("estimate", {"sd": "y", "gini": "lines", "correlation": "y,lines", "association": "sex,school"}),
    ("estimate", {"total": "y", "proportion": "school", "contrast": "sex", "effective_df": True}),
]


@pytest.mark.parametrize("number", range(4))
@slow
def test_an_analysis_is_the_same_by_every_route_and_after_combine(inputs, number):
    rw, chain = inputs, random_chain(200 + number)
    name, options = ANALYSES[number]
    analysis = f"{command(name, options)} -o found.parquet"
    by_recipe(rw, chain)
    rw("combine out.dta out.dta --shared --source copy -o both.dta")
    expected = api.load("out.dta").analyse(getattr(api, name.title())(**options))
    first, *rest = (command(*link) for link in chain)
    links = [f"{first} in.dta", *rest, analysis]
    for line in (" | ".join(links), " --stream compact | ".join(links), f"{analysis} out.dta"):
        rw(line)
        found = pd.read_parquet("found.parquet")
        np.testing.assert_allclose(found[["estimate", "se", "df"]], expected[["estimate", "se", "df"]], 1e-8, 1e-12)
    # Twice the rows change only the n/(n - 1) of a standard deviation.
    rw(f"{analysis} both.dta")
    found = pd.read_parquet("found.parquet")
    np.testing.assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]], 2e-3, 1e-12)
