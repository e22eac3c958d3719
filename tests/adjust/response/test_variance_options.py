"""--response-variance, --fixed-classes, --inverse and --collapse-on, and the warnings that point to them."""

import numpy as np
import pandas as pd
import pytest

import repweights as api
from repweights.engine import blocks
from tests import reference
from tests.support import JKN, matrix, record_of, slow, variance


def named(result):
    return [one["hazard"] for one in record_of(result).get("warnings", ())]


@pytest.fixture
def census_like(rw):
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"w": 1.25, "N": 150, "y": rng.normal(50, 10, 120), "x": rng.normal(size=120).round(2)})
    data["resp"] = (rng.random(120) < 0.5) * 1
    data["status"] = rng.choice(list("rrrnniu"), 120)
    rw.save("in.csv", data)
    return data


@pytest.mark.parametrize("method", [api.JKn(weight="w", fpc="N"), api.Bootstrap(weight="w", fpc="N", replicates=300)])
@slow
def test_response_variance_gives_the_variance_of_the_respondents_as_a_sample(census_like, method):
    """Respondents at random are a simple random sample of the population."""
    y = census_like.y[census_like.resp == 1]
    step, found = api.Nonresponse(status="resp", response_variance=True), []
    for seed in range(40):
        weighted = api.replicate(census_like, method, seed=seed).adjust(step)
        weights = weighted.to_numpy()
        np.testing.assert_allclose(weights.sum(axis=0), 150)
        np.testing.assert_allclose(weights[:, 0], census_like.resp * 150 / len(y))
        found.append(variance(weights, weighted.record["coefficients"], census_like.y) / 150**2)
    assert np.mean(found) == pytest.approx((1 - len(y) / 150) * y.var() / len(y), rel=0.06)


@pytest.mark.parametrize("model", [{"classes": 1}, {"inverse": True}])
def test_response_variance_under_a_model_allows_for_unknown_eligibility(model):
    """Half are reached and half of those respond, all at random, so they are a simple random sample of the 420."""
    rng = np.random.default_rng(4)
    data = pd.DataFrame({"w": 1.05, "N": 420, "status": np.resize(list("rnuu"), 400), "x": np.arange(400) // 200})
    data["y"] = rng.normal(50, 10, 400)
    statuses = {"respondent": "r", "nonrespondent": "n", "unknown": "u"}
    step = api.Nonresponse(status="status", propensity="x", response_variance=True, **statuses, **model)
    variances = []
    for seed in range(5):
        weighted = api.replicate(data, api.JKn(weight="w", fpc="N"), seed=seed).adjust(step)
        variances.append(variance(weighted.to_numpy(), weighted.record["coefficients"], data.y) / 420**2)
    assert np.mean(variances) == pytest.approx((1 - 100 / 420) * data.y[data.status == "r"].var() / 100, rel=0.1)


@slow
def test_unknown_eligibility_and_a_second_step_get_their_variance_back():
    """Both chains leave a simple random sample of the eligible, so the count of them has a known variance too."""
    rng = np.random.default_rng(5)
    eligible, y = rng.random(400) < 0.6, rng.normal(50, 10, 400)
    steps = (
        api.Nonresponse(
            status="status", respondent="r", nonrespondent="n", ineligible="i", unknown="u", response_variance=True
        ),
        api.Nonresponse(status="again", response_variance=True),
    )
    results = []
    for seed in range(300):
        rows = rng.choice(400, 360, replace=False)
        status = np.select([rng.random(360) < 0.4, ~eligible[rows], rng.random(360) < 0.3], ["u", "i", "n"], "r")
        data = pd.DataFrame({"w": 400 / 360, "N": 400, "status": status, "again": (rng.random(360) < 0.7) * 1})
        weighted = api.replicate(data, api.JKn(weight="w", fpc="N", groups=20), seed=seed).adjust(*steps)
        count, total = np.array([np.ones(360), y[rows]]) @ weighted.to_numpy()
        estimates = np.array([count, total / count])
        results.append([estimates[:, 0], (estimates[:, 1:] - estimates[:, :1]) ** 2 @ weighted.record["coefficients"]])
    estimates, variances = np.array(results).transpose(1, 0, 2)
    np.testing.assert_allclose(np.sqrt(variances.mean(axis=0)) / estimates.std(axis=0), 1, atol=0.12)


def test_response_variance_is_the_same_in_a_pipe_a_recipe_and_any_block(rw, census_like, monkeypatch):
    recipe = """input = "in.csv"\nseed = 4\n[replicates]\nmethod = "jkn"\nweight = "w"\nfpc = "N"\n
        [[step]]\ntype = "nonresponse"\nstatus = "resp"\npropensity = ["x"]\ninverse = true\nresponse_variance = true"""
    expected = matrix(rw(f"run {rw.save('r.toml', recipe)}").table)
    monkeypatch.setattr(blocks, "WIDEST", 9)
    step = "nonresponse --status resp --propensity x --inverse --response-variance"
    for first, second in (("--seed 4", ""), ("", "--seed 4")):
        result = rw(f"jkn in.csv --weight w --fpc N {first} | {step} {second}")
        np.testing.assert_allclose(matrix(result.table), expected, rtol=1e-9)
        assert (record_of(result)["steps"][0]["seed"], named(result)) == (4, [])


@slow
def test_lost_response_variance_is_warned_of(rw, census_like):
    assert named(rw("jkn in.csv --weight w --fpc N | nonresponse --status resp")) == ["response variance"]
    assert named(rw("jkn in.csv --weight w --fpc N --keep resp | nonresponse --status resp")) == ["response variance"]
    rw.refuses("jkn in.csv --weight w --fpc N --keep resp | nonresponse --status resp --response-variance", "Keep them")
    rw.refuses("jkn in.csv --weight w | nonresponse --status resp --response-variance", "no effect", status=2)
    rw.save("big.csv", census_like.assign(w=50, N=6000))
    assert named(rw("jkn big.csv --weight w --fpc N | nonresponse --status resp")) == []

    certain = census_like.index < 20
    rw.save("certain.csv", census_like.assign(c=certain, w=np.where(certain, 1, 50)))
    line = "jkn certain.csv --weight w --certainty c --seed 1 | nonresponse --status resp --by c"
    assert "among the certainties" in rw(line).err
    y = census_like.y[certain & (census_like.resp == 1)]
    found = rw(f"{line} --response-variance | estimate --mean y --by c").table.se[1]
    assert found == pytest.approx(((1 - len(y) / 20) * y.var() / len(y)) ** 0.5, rel=0.2)


@slow
def test_restored_variance_warns_of_a_mean_of_few_respondents(rw, census_like):
    rw.save("in.csv", census_like.assign(few=census_like.index < 20))
    line = "jkn in.csv --weight w --fpc N --seed 1 | nonresponse --status resp --response-variance | estimate"
    assert "fewer than about 25 respondents in few=True." in rw(f"{line} --mean y --by few").err
    assert "respondents in" not in rw(f"{line} --mean y").err + rw(f"{line} --total y --by few").err


def test_so_does_a_bootstrap_that_a_large_fpc_has_shrunk(rw, census_like):
    rw.save("in.csv", census_like.assign(few=census_like.index < 12))
    estimate = "estimate --mean y --by few"
    bootstrap = "bootstrap in.csv --weight w --replicates 50 --seed 1"
    assert "fewer than about 25 respondents in few=True." in rw(f"{bootstrap} --fpc N | {estimate}").err
    for sound in (bootstrap, "jkn in.csv --weight w --fpc N"):
        assert "respondents in" not in rw(f"{sound} | {estimate}").err


def test_a_table_warns_once_of_few_respondents_in_cells_that_it_does_not_mark(rw):
    row = np.arange(200)
    group = np.select([row < 12, row < 52], ["small", "uneven"], "large")
    weight = np.where((row >= 12) & (row < 15), 12, 1)  # which leaves 40 rows an effective size of 11
    y = np.where(weight > 1, 0, np.sin(row))
    rw.save("in.csv", pd.DataFrame({"g": group, "w": weight, "f": 0.8, "y": y, "z": -y}))
    done = rw("bootstrap in.csv --weight w --fpc f --replicates 50 --seed 1 | table --mean y,z --columns g")
    assert (done.table["small mark"][0], done.table["uneven mark"].isna().all()) == ("*", True)
    assert done.err.count("respondents in") == 1
    assert "fewer than about 25 respondents in y (uneven); z (uneven)." in done.err


def test_fixed_classes_and_inverse_equal_the_plain_computation(rw, census_like):
    start = "jkn in.csv --weight w --groups 12 --seed 1"
    base, line = matrix(rw(start).table), f"{start} | nonresponse --status resp --propensity x"
    classes = reference.propensity(base[:, 0], census_like, "resp", [], ["x"], [], 3)[1]
    data = census_like.assign(label=sum(np.isin(range(120), rows) * at for at, rows in enumerate(classes)))
    expected = reference.each(base, lambda w: reference.nonresponse(w, data, "resp", ["label"], [1], [0]))
    np.testing.assert_allclose(matrix(rw(f"{line} --classes 3 --fixed-classes").table), expected, rtol=1e-10)

    x, responded = np.column_stack([np.ones(120), data.x]), data.resp.to_numpy(float)
    expected = reference.each(base, lambda w: w * responded * (1 + np.exp(-x @ reference.logistic(x, responded, w))))
    np.testing.assert_allclose(matrix(rw(f"{line} --inverse").table), expected, rtol=1e-8)
    for extra in ("--classes 3", "--fixed-classes", "--by status"):
        rw.refuses(f"{line} --inverse {extra}", "--inverse", status=2)


def test_recut_classes_warn_under_a_jackknife_and_not_under_the_bootstrap(rw):
    step = "nonresponse --status responded --propensity region,'C(psu)'"
    assert named(rw(f"{JKN} | {step}")) == ["re-cut classes"]
    assert named(rw(f"{JKN} | {step} --fixed-classes")) == []
    assert named(rw(f"{JKN.replace('jkn', 'bootstrap')} --replicates 20 --seed 1 | {step}")) == []


def test_replicates_for_estimated_controls_do_not_make_a_bootstrap_a_jackknife(rw, census_like):
    rw.save("in.csv", census_like.assign(w=50, a=census_like.index % 6))
    rw.save("c.csv", pd.DataFrame({"a": range(6), "total": 1000, "se": 30}))
    line = "bootstrap in.csv --weight w --replicates 50 --seed 1 | poststratify --controls c.csv --control-errors"
    assert named(rw(f"{line} | nonresponse --status resp --propensity 'C(a)'")) == ["controls undone"]


def test_collapsing_on_the_full_sample_gives_one_estimate_under_every_method(rw):
    row = np.arange(96)
    data = pd.DataFrame(
        {"h": row // 24, "psu": row // 12 % 2, "w": 1, "age": row % 4, "resp": (row % 12 > row // 48) * 1}
    )
    rw.save("in.csv", data)
    step = "nonresponse --status resp --by age --collapse --min-respondents 16"
    expected = reference.nonresponse(np.ones(96), data, "resp", ["age"], [1], [0])
    for method in ("jkn", "brr", "brr --fay 0.5"):
        start = f"{method} in.csv --weight w --strata h --psu psu"
        result = rw(f"{start} | {step} --collapse-on full")
        np.testing.assert_allclose(result.table.fullwt, expected)
        assert named(result) == []
        assert named(rw(f"{start} | {step}")) == ([] if "fay" in method else ["merge forced by a replicate"])


@pytest.mark.parametrize(
    ("step", "hazards"),
    [
        ("trim --max-ratio 1.2", ["estimated cap", "trimmed after adjusting"]),
        ("trim --max-ratio 50", []),
        ("trim --max 1", ["cap cuts most rows"]),
        ("divide --count income", ["cap cuts most rows"]),
        ("divide --count lines", []),
    ],
)
def test_caps_that_mislead(rw, step, hazards):
    assert named(rw(f"{JKN} | nonresponse --status responded | {step}")) == hazards


def test_negative_replicates_made_elsewhere(rw):
    rng = np.random.default_rng(2)
    data = pd.DataFrame(
        {"w": 10.0, "a": np.arange(40) % 2, "b": np.arange(40) % 5, "resp": (np.arange(40) % 7 > 0) * 1}
    )
    data[[f"r{at}" for at in range(1, 9)]] = 10 * rng.choice([0.3, 1, 1, 1.7], (40, 8))
    data.loc[3, "r2"] = -4
    base, declared = data.filter(regex="^w|^r[0-9]").to_numpy(), "--weight w --repweights r --method sdr"
    controls = [pd.DataFrame({"a": [0, 1], "total": [220, 200]}), pd.DataFrame({"b": range(5), "total": 84})]
    rw.save("in.csv", data), rw.save("a.csv", controls[0]), rw.save("b.csv", controls[1])
    margins = [reference.margin(data, one, [name]) for one, name in zip(controls, "ab", strict=True)]
    raked = reference.each(base, lambda w: reference.rake(w, margins))
    for step, expected in {
        "rake --controls a.csv --controls b.csv": raked,
        "calibrate --distance raking --controls a.csv --controls b.csv": raked,
        "poststratify --controls a.csv": reference.each(base, lambda w: reference.rake(w, margins[:1])),
        "nonresponse --status resp --by a": reference.each(
            base, lambda w: reference.nonresponse(w, data, "resp", ["a"], [1], [0])
        ),
    }.items():
        np.testing.assert_allclose(matrix(rw(f"{step} in.csv {declared}").table), expected, rtol=1e-6)
    rw.refuses(f"trim in.csv {declared} --max 12 --redo", "negative")
    rw.save("in.csv", data.assign(own=data.index == 3))
    rw.refuses(f"nonresponse in.csv {declared} --status resp --by own", "replicate 2", "negative")
