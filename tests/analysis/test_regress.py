import numpy as np
import pandas as pd
import pytest

import repweights as api
from repweights.models import linear
from tests.analysis.test_contrasts import JKN, sample, weighted
from tests.support import PUBLIC, needs_public_data, r, slow


def refitted(design, x, y):
    """Least squares in each weight column, one at a time: the coefficients and their variances."""
    roots = np.sqrt(design.to_numpy()).T
    betas = np.array([np.linalg.lstsq(x * root[:, None], y * root)[0] for root in roots])
    return betas[0], design.record["coefficients"] @ (betas[1:] - betas[0]) ** 2


def test_each_replicate_is_least_squares(monkeypatch):
    monkeypatch.setattr(linear, "RUN", 2000)
    frame = sample()
    design = weighted(frame).adjust(api.Poststratify(controls=pd.DataFrame({"a": [0, 1, 2], "total": [5, 6, 7]})))
    found = design.analyse(api.Regress(outcome="y", terms="C(g),x,x:C(d)"))
    x = np.column_stack([np.ones(len(frame)), frame.g == 1, frame.g == 2, frame.x, frame.x * frame.d])
    betas, variances = refitted(design, x, frame.y)
    np.testing.assert_allclose([found.estimate, found.se**2], [betas, variances], rtol=1e-9)
    covariance = np.cov(frame.y, x @ betas, aweights=design.to_numpy()[:, 0])
    assert found.r_squared[0] == pytest.approx(covariance[1, 1] / covariance[0, 0])
    assert " ".join(found) == "term estimate se df lower upper p wald_f wald_df1 wald_df2 wald_p r_squared"


def test_large_offsets_cost_no_digits():
    asked = api.Regress(outcome="y", terms="x,C(g)")
    plain = sample().round(0)
    moved = plain.assign(x=plain.x + 1e9, y=plain.y + 1e12)
    np.testing.assert_allclose(*(weighted(one).analyse(asked)[["estimate", "se"]][1:] for one in (moved, plain)), 1e-9)


@pytest.mark.parametrize("variance", ["all", "first"])
def test_plausible_values_are_pooled_within_an_expression(variance):
    frame = sample().rename(columns={"y": "y1"}).assign(y2=lambda rows: rows.y1 + np.sin(rows.index))
    design = weighted(frame)
    found = design.analyse(api.Regress(outcome="y - x", terms="d", plausible="y=y1,y2", plausible_variance=variance))
    x = np.column_stack([np.ones(len(frame)), frame.d])
    betas, within = zip(*(refitted(design, x, y - frame.x) for y in (frame.y1, frame.y2)), strict=True)
    total = np.mean(within if variance == "all" else within[:1], axis=0) + 1.5 * np.var(betas, axis=0, ddof=1)
    np.testing.assert_allclose([found.estimate, found.se**2], [np.mean(betas, axis=0), total])


def test_it_equals_r(rw):
    frame = sample()
    rw.save("in.csv", frame.assign(x=frame.x.mask(frame.index % 11 == 0)))
    found = rw(f"{JKN} | regress --outcome y --terms 'C(g),x,C(g):x' --where d=1").table
    expected = r("""rows <- transform(read.csv("in.csv"), group = factor(g), g = NULL)  # svyglm has a g of its own
        j <- as.svrepdesign(svydesign(~u, strata = ~h, weights = ~w, data = rows), mse = TRUE)
        m <- svyglm(y ~ group * x, subset(j, d == 1 & !is.na(x)))
        for (column in c(1, 2, 4)) out(coef(summary(m))[, column])
        out(regTermTest(m, ~group:x)$Ftest * 15 / 16, 1 - m$deviance / m$null.deviance, m$df.residual)""")
    np.testing.assert_allclose([found.estimate, found.se, found.p], expected[:3], rtol=1e-8)
    np.testing.assert_allclose([found.wald_f[4], found.r_squared[0], found.df[0]], expected[3], rtol=1e-8)


@slow
@needs_public_data
def test_blood_pressure_in_nhanes(rw):
    line = f"jkn {PUBLIC}/nhanes2.dta --weight finalwgt --strata strata --psu psu --keep race,age,bpsystol"
    found = rw(f"{line} | regress --outcome bpsystol --terms age,race").table
    assert (round(found.estimate[1], 7), round(found.se[1], 5)) == (0.6424961, 0.01629)


def test_a_condition_serves_as_the_outcome_of_a_logit(rw):
    frame = sample().assign(y=lambda rows: rows.y.mask(rows.index % 9 == 0))
    rw.save("in.csv", frame.assign(**{"high": (frame.y > 5).mask(frame.y.isna()), "y > 9": frame.d}))
    rw(f"{JKN} -o w.csv")
    fits = [rw(f"logit w.csv --outcome '{outcome}' --terms x").out for outcome in ("y > 5", "high", "y > 9", "d")]
    assert fits[0] == fits[1] != fits[2] == fits[3]
    rw.refuses("logit w.csv --outcome g --terms x", "not binary", "--outcome 'g = ")
    rw.refuses("logit w.csv --outcome 'hihg = 1' --terms x", "Did you mean 'high'", status=2)


@slow
def test_models_that_cannot_be_fitted(rw):
    frame = sample()
    extra = {"twice": 2 * frame.x, "rare": frame.u == 0, "k": frame.index % 19, "id": frame.index * 7 % 401}
    rw.save("in.csv", frame.assign(**extra, word="a", one=1, blank=""))
    rw(f"{JKN} -o w.csv")
    rw.refuses("regress w.csv --outcome y --terms x,d,twice", "singular in the full sample: x, twice", "Drop")
    rw.refuses("regress w.csv --outcome y --terms 'C(k)'", "19 coefficients", "only 16 df")
    rw.refuses("regress w.csv --outcome y --terms 'C(id)'", "401 coefficients", "N(id)")
    rw.refuses("regress w.csv --outcome word --terms x", "'word' is text")
    rw.refuses("regress w.csv --outcome one --terms x", "does not vary")
    rw.refuses("regress w.csv --outcome y --terms x*d", "not a formula", "a,b,a:b", status=2)
    rw.refuses("regress w.csv --outcome y --terms blank", "no row has both")
    assert "exactly" in rw("regress w.csv --outcome twice --terms x").err
    rw.refuses("regress w.csv --outcome y --terms rare", "replicate 1", "--damp failing")
    damped = rw("regress w.csv --outcome y --terms rare --damp failing")
    means = [np.average(own.y, weights=own.w) for _, own in frame.groupby(extra["rare"])]
    assert damped.table.estimate[1] == pytest.approx(means[1] - means[0])
    assert "rest on one PSU" in damped.err


@pytest.mark.parametrize("model", ["regress {} --outcome y", "logit {} --outcome 'y > 0'"])
def test_a_level_in_one_psu_is_warned_of_whether_or_not_the_file_shows_its_design(rw, model):
    rng = np.random.default_rng(8)
    unit = np.arange(480) % 24
    columns = {"w": rng.uniform(1, 9, 480), "h": unit // 2, "u": unit, "y": rng.normal(size=480)}
    columns["half"] = rng.integers(2, size=480)
    columns["place"] = np.select([unit == 3, np.isin(unit, [4, 5])], ["alone", "pair"], "rest")
    columns["dose"] = np.where(unit == 7, rng.normal(size=480), 2)
    rw.save("in.csv", columns)
    rw.save("controls.csv", "half,total\n0,1200\n1,1200\n")
    rw("brr in.csv --weight w --strata h --psu u --fay 0.5 | rake --controls controls.csv -o own.csv")
    rw.save("agency.csv", pd.read_csv("own.csv").drop(columns=["varstrat", "varunit", "repdesign"], errors="ignore"))
    agency = "agency.csv --weight fullwt --repweights repwt --method brr --fay 0.5"
    for file in ("own.csv", agency, f"{agency} --strata h --psu u"):
        assert "for place=alone; dose!=2 seems to rest" in rw(f"{model.format(file)} --terms half,place,dose").err
    assert "Warning" not in rw(f"{model.format(agency)} --terms half").err
    assert "all the rows of the model" in rw(f"{model.format(agency)} --terms half --where u=3").err


def test_every_analysis_counts_its_df_from_a_design_that_is_named_beside_replicates(rw):
    unit = np.arange(240) % 24
    rw.save("in.csv", {"w": 2, "h": unit // 2, "u": unit, "y": np.sin(np.arange(240)), "x": np.cos(np.arange(240))})
    rw("bootstrap in.csv --weight w --strata h --psu u --replicates 40 --seed 1 -o own.csv")
    rw.save("agency.csv", pd.read_csv("own.csv").drop(columns=["varstrat", "varunit", "repdesign"], errors="ignore"))
    agency = "agency.csv --weight fullwt --repweights repwt --method bootstrap --strata h --psu u --where 'h < 8'"
    assert list(rw(f"regress {agency} --outcome y --terms x").table.df) == [16 - 8 - 1] * 2
    rw(f"table {agency} --mean y -o table.parquet")
    assert list(pd.read_parquet("table.parquet").df) == [16 - 8]
    rw.refuses("regress own.csv --outcome y --terms x --psu u", "already names its strata", status=2)
    rw.refuses(f"regress {agency} --outcome y --terms x --fpc w", "--fpc", "no effect", status=2)
