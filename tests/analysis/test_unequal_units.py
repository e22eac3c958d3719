"""The effective df of PSUs that are unequal in weight, and the warnings that lead to them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import repweights
from tests.support import slow

JKN = "jkn in.csv --weight w --strata h --psu psu"
UNEQUAL = "so unequal in weight"


def clusters(sizes, strata, rng):
    """PSUs of these sizes, whose rows are much alike in y."""
    psu = np.arange(len(sizes)).repeat(sizes)
    n = len(psu)
    y = rng.normal(size=len(sizes))[psu] + rng.normal(0, 0.5, n)
    columns = {"h": np.asarray(strata)[psu], "psu": psu, "w": 10.0, "y": y, "x": rng.normal(size=n)}
    return pd.DataFrame(columns | {"g": np.arange(n) % 2, "k": rng.integers(4, size=n), "yes": rng.integers(2, size=n)})


def by_matrices(sample, rows, fraction=0.0):
    """Satterthwaite's df of the stratified sum of squares, from its eigenvalues, and no more than G* - 1."""
    weight = (sample.w * rows).groupby([sample.h, sample.psu]).sum()
    h = weight.index.get_level_values(0).to_numpy()
    sd = weight.to_numpy() * np.sqrt(1 - np.broadcast_to(fraction, h.max() + 1)[h])
    n = np.bincount(h)[h]
    form = (np.eye(len(h)) - (h[:, None] == h) / n) * n / (n - 1)
    values = np.linalg.eigvalsh(sd[:, None] * form * sd)
    return max(min(values.sum() ** 2 / (values**2).sum(), (sd**2).sum() ** 2 / (sd**4).sum() - 1), 1)


@pytest.fixture
def districts(rw):
    """Four PSUs of 60 rows and 36 of 4. G* is (4 × 3,600 + 36 × 16)² / (4 × 3,600² + 36 × 16²) = 4.3256."""
    sample = clusters([60] * 4 + [4] * 36, [0] * 40, np.random.default_rng(1))
    rw.save("in.csv", sample)
    rw(f"{JKN} -o w.csv")
    return sample


@pytest.mark.parametrize("seed", range(5))
def test_effective_df_are_those_of_the_quadratic_form(rw, seed):
    rng = np.random.default_rng(seed)
    strata = np.arange(6).repeat(rng.integers(2, 6, 6))
    sample = clusters(rng.integers(4, 20, len(strata)), strata, rng)
    fraction = rng.uniform(0, 0.9, 6)
    sample = sample.assign(w=rng.uniform(5, 30, len(sample)), f=fraction[sample.h])
    rw.save("in.csv", sample)
    line = f"{JKN} --fpc f | estimate --mean y --total y --by g"
    usual = rw(line).table
    found = rw(f"{line} --effective-df").table
    expected = [by_matrices(sample, sample.g == g, fraction) for g in found.g]
    np.testing.assert_allclose(found.df, np.minimum(expected, usual.df), atol=1e-6)
    np.testing.assert_array_equal(found[["estimate", "se"]], usual[["estimate", "se"]])
    np.testing.assert_allclose(found.upper - found.estimate, stats.t.ppf(0.975, found.df) * found.se, rtol=1e-6)


@pytest.mark.parametrize("strata", [[0] * 24, np.arange(12).repeat(2), np.arange(4).repeat(6)])
def test_equal_psus_keep_their_df_and_get_no_warning(rw, strata):
    rw.save("in.csv", clusters([6] * 24, strata, np.random.default_rng(2)))
    line = f"{JKN} | estimate --mean y --contrast g"
    usual = rw(line)
    assert "Warning" not in usual.err
    assert rw(f"{line} --effective-df").out == usual.out


@pytest.mark.parametrize(
    "analysis",
    [
        "estimate w.csv --mean y",
        "estimate w.csv --quantile y:0.5",
        "regress w.csv --outcome y --terms x",
        "logit w.csv --outcome yes --terms x",
        "estimate in.csv --weight w --psu psu --count",
    ],
)
def test_the_warning_leads_to_the_effective_df(rw, districts, analysis):
    assert rw(analysis).err.count("their 39 df are worth about 3") == 1
    cured = rw(f"{analysis} --effective-df")
    assert UNEQUAL not in cured.err
    np.testing.assert_allclose(cured.table.df, 3.3256, atol=1e-4)


@pytest.mark.parametrize(
    "method", ["bootstrap --replicates 50 --seed 1", "brr --pairs --seed 1", "jkn --pairs --seed 1"]
)
def test_replicates_that_keep_the_heavy_psus_are_still_warned_of(rw, districts, method):
    result = rw(f"{method} in.csv --weight w --psu psu | estimate --mean y --effective-df")
    assert result.err.count("Warning") == 1
    assert "Make the replicates with jkn" in result.err


def test_a_jackknife_is_not_advised_for_psus_that_were_drawn_in_pairs(rw, districts):
    rw.save("in.csv", districts.assign(h=districts.psu % 20))
    line = "brr in.csv --weight w --strata h --psu psu | estimate --mean y"
    assert "Add --effective-df" in rw(line).err
    assert "Warning" not in rw(f"{line} --effective-df").err


def test_a_quantile_keeps_its_standard_error(rw, districts):
    line = "estimate w.csv --quantile y:0.5,y:0.85"
    usual = rw(line).table
    result = rw(f"{line} --effective-df")
    np.testing.assert_array_equal(result.table.se, usual.se)
    assert (result.table.lower < usual.lower).all()
    assert np.isnan(result.table.upper[1]) and not np.isnan(usual.upper[1])
    assert "That limit is left blank" in result.err


def test_a_subpopulation_without_the_heavy_psus_is_not_warned_of(rw, districts):
    assert "Warning" not in rw("estimate w.csv --mean y --where psu>3").err
    assert UNEQUAL in rw("estimate w.csv --mean y --where g=1").err


def test_a_domain_with_most_of_its_weight_in_one_psu_is_warned_of(rw):
    """In the domain, one PSU has 70 rows and 20 have 3 each. Of the others' 1,340 rows, no PSU has over 40."""
    sample = clusters([70] + [40] * 35, [0] * 36, np.random.default_rng(7))
    few = (sample.psu == 0) | ((sample.psu <= 20) & (sample.groupby("psu").cumcount() < 3))
    rw.save("in.csv", sample.assign(few=few * 1))
    result = rw(f"{JKN} | estimate --mean y --total y --by few")
    assert result.err.count("Warning") == 1
    assert "the mean of y has over half of its weight in one PSU in few=1," in result.err
    rw(f"{JKN} | table --mean x --columns few -o t.parquet")
    assert list(pd.read_parquet("t.parquet").dropna(subset="n").mark.fillna(""))[:3] == ["", "", "*"]
    assert "Warning" not in rw(f"{JKN} | estimate --mean y --where psu<4").err


def test_totals_and_ratios_of_a_sample_by_size_are_not_warned_of(rw):
    rng = np.random.default_rng(8)
    size = np.append(0.5, rng.uniform(20, 60, 39))
    rw.save("in.csv", {"w": 1000 / size, "size": size, "y": size * rng.normal(5, 1, 40)})
    assert "Warning" not in rw("jkn in.csv --weight w | estimate --total y --ratio y/size").err
    assert UNEQUAL in rw("jkn in.csv --weight w | estimate --total y --mean y").err


def test_every_test_takes_the_effective_df(rw, districts):
    model = rw("regress w.csv --outcome y --terms C(k) --effective-df").table
    assert model.wald_df2[1] == pytest.approx(3.3256 - 3 + 1, abs=1e-4)
    contrast = rw("estimate w.csv --mean y --contrast g --effective-df").table.set_index("statistic")
    np.testing.assert_allclose(contrast.df[["difference", "wald_f"]], 3.3256, atol=1e-4)
    association = rw("estimate w.csv --association g,yes --effective-df").table
    assert association.df[0] == pytest.approx(3.3256, abs=1e-4)
    table = "table w.csv --rows yes --mean y --columns g"
    assert rw(table).err.count(UNEQUAL) == 1
    assert "with 3.33 effective degrees of freedom" in rw(f"{table} --effective-df").out
    rw(f"{table} --effective-df -o t.parquet")
    np.testing.assert_allclose(pd.read_parquet("t.parquet").df, 3.3256, atol=1e-4)


def test_apply_and_plausible_values_take_them_too(rw, districts):
    weighted = repweights.load("w.csv")
    found = weighted.apply(lambda frame, weights: np.average(frame.y, weights=weights), effective_df=True)
    assert found.df[0] == pytest.approx(3.3256, abs=1e-4)
    rw.save("in.csv", districts.assign(pv1=districts.y, pv2=districts.y))
    found = rw(f"{JKN} | estimate --plausible score=pv* --mean score --effective-df").table
    assert found.df[0] == pytest.approx(3.3256, abs=1e-4)


def test_a_joint_test_is_warned_of_where_one_estimate_is_not(rw):
    """With 16 heavy rows, a t test has a size of about 6.7%, and a test of three coefficients one of 13%."""
    sample = clusters([1] * 216, [0] * 16 + [1] * 200, np.random.default_rng(3))
    rw.save("in.csv", sample.assign(w=np.where(sample.h, 10.0, 150)))
    assert "Warning" not in rw(f"{JKN} | estimate --mean y").err
    model = f"{JKN} | regress --outcome y --terms x,C(k)"
    assert "the joint test of C(k) may have too small a p value. Add --effective-df." in rw(model).err
    assert "the joint test of --contrast may" in rw(f"{JKN} | estimate --mean y --contrast k").err
    assert "Warning" not in rw(f"{model} --effective-df").err


def test_large_certainties_do_not_lower_the_df(rw):
    sample = clusters([200] * 2 + [4] * 30, [0] * 2 + [1] * 30, np.random.default_rng(4))
    rw.save("in.csv", sample.assign(w=np.where(sample.h, 10.0, 1), N=np.where(sample.h, 300, 2)))
    line = f"{JKN} --fpc N | estimate --mean y"
    assert UNEQUAL not in rw(line).err
    assert rw(f"{line} --effective-df").table.df[0] == 29


def test_an_agencys_replicates_need_their_psus(rw, districts):
    rw.save("agency.csv", pd.read_csv("w.csv").drop(columns=["varstrat", "varunit"], errors="ignore"))
    line = "estimate agency.csv --weight fullwt --repweights repwt --method jk1 --mean y"
    rw.refuses(f"{line} --effective-df", "needs each row's PSU", "--strata and --psu", status=2)
    for named in (f"{line} --psu psu", f"{line} --psu psu --taylor"):
        assert UNEQUAL in rw(named).err
        assert rw(f"{named} --effective-df").table.df[0] == pytest.approx(3.3256, abs=1e-4)


def test_equal_psus_that_are_fewer_than_the_replicates_get_no_warning(rw):
    rw.save("in.csv", clusters([3] * 60, np.arange(30).repeat(2), np.random.default_rng(7)))
    assert UNEQUAL not in rw(f"{JKN} | prepare --keep-if h<4 | estimate --mean y").err
    rw("bootstrap in.csv --keep-if h<8 --weight w --strata h --psu psu --replicates 60 --seed 1 -o w.csv")
    rw.save("agency.csv", pd.read_csv("w.csv"))
    declared = "agency.csv --weight fullwt --repweights repwt --method bootstrap --strata h --psu psu"
    result = rw(f"estimate {declared} --mean y")
    assert result.table.df[0] == 8
    assert UNEQUAL not in result.err


@pytest.mark.parametrize(("method", "is_warned"), [("jkn", False), ("bootstrap --replicates 40 --seed 1", True)])
def test_a_combined_file_is_judged_by_the_methods_of_its_samples(rw, districts, method, is_warned):
    rw.save("in.csv", districts.assign(y=-districts.y))
    rw(f"{method} in.csv --weight w --strata h --psu psu -o other.csv")
    result = rw("combine w.csv other.csv --independent --source file | estimate --mean y --effective-df")
    assert ("Make the replicates with jkn" in result.err) == is_warned


@pytest.mark.parametrize(("weight", "is_warned"), [(1, True), (5000, False)])
def test_a_small_sample_excuses_a_combined_file_only_if_it_has_the_weight(rw, districts, weight, is_warned):
    rw.save("in.csv", clusters([3] * 7, [0] * 7, np.random.default_rng(8)).assign(w=weight))
    rw(f"{JKN} -o small.csv")
    result = rw("combine w.csv small.csv --independent --source file --multipliers 1,1 | estimate --mean y")
    assert (UNEQUAL in result.err) == is_warned
    assert round(result.table.df[0]) == (39 if is_warned else 6)


def test_a_small_domain_of_a_combined_file_needs_its_psus(rw):
    """The domain has nine tenths of its weight in 2 of one sample's 6 PSUs, and the rest in 12 rows of the other."""
    rng = np.random.default_rng(5)
    area = clusters([5] * 6, [0] * 6, rng).assign(w=100.0, few=lambda rows: rows.psu < 2)
    listed = clusters([1] * 60, [0] * 60, rng).assign(few=lambda rows: rows.psu < 12)
    for name, sample in (("a", area), ("b", listed)):
        rw(f"jkn {rw.save('in.csv', sample)} --weight w --psu psu -o {name}.csv")
    combine = "combine a.csv b.csv --independent --multipliers 1,1"
    estimate = "estimate --mean y --where few=True"
    assert "Give combine a --source" in rw(f"{combine} | {estimate}").err
    cured = rw(f"{combine} --source file | {estimate}")
    assert "respondents" not in cured.err
    assert cured.table.df[0] < 2


@slow
def test_intervals_cover_on_the_effective_df():
    rng = np.random.default_rng(6)
    missed = {False: 0, True: 0}
    for _ in range(300):
        sample = clusters([30] * 3 + [3] * 27, [0] * 30, rng)
        weighted = repweights.replicate(sample, repweights.JKn(weight="w", psu="psu"))
        for effective in missed:
            row = weighted.analyse(repweights.Estimate(mean="y", effective_df=effective)).iloc[0]
            missed[effective] += not row.lower < 0 < row.upper
    assert missed[False] / 300 > 0.075
    assert missed[True] / 300 < 0.06
