"""The figures of `table`, against R survey and sums by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import repweights as api
from tests.support import PUBLIC, matrix, needs_public_data, r, slow

METHOD = api.JKn(weight="w", strata="h", psu="u")


@pytest.fixture(scope="module")
def people():
    rng, n = np.random.default_rng(5), 600
    unit = np.arange(n) % 24
    data = pd.DataFrame({"w": rng.uniform(1, 9, n), "h": unit // 2, "u": unit, "half": rng.integers(2, size=n)})
    data["g"] = np.where(rng.random(n) < 0.05, None, rng.choice(list("abc"), n, p=[0.5, 0.3, 0.2]))
    data["q"] = np.where(rng.random(n) < 0.1, None, rng.choice(list("xyz"), n, p=[0.6, 0.3, 0.1]))
    return data.assign(y=rng.normal(50, 9, n) + rng.normal(0, 2, 24)[unit])


def table(data, **options):
    return api.replicate(data, METHOD).analyse(api.Table(**options))


@pytest.mark.parametrize("percent", ["column", "row", "total"])
def test_each_percentage_is_of_its_own_base(people, percent):
    weighted = api.replicate(people, METHOD)
    weights = matrix(weighted.to_pandas())
    found = weighted.analyse(api.Table(rows="q", columns="g", by="half", percent=percent))
    cells = found[found.statistic == "proportion"]
    assert len(cells) == 2 * 3 * 4
    for cell in cells.itertuples():
        is_total = pd.isna(cell.group)
        in_group = people.g == cell.group
        if is_total:
            in_group = people.g.notna() | (percent == "column")
        answered = people.q.notna() & (people.half == int(cell.half))
        of_level = people.q == cell.level
        base = answered & {"column": in_group, "row": of_level & people.g.notna(), "total": people.g.notna()}[percent]
        shares = weights[base & in_group & of_level].sum(axis=0) / weights[base].sum(axis=0)
        assert (cell.estimate, cell.n) == (pytest.approx(shares[0]), base.sum())
        if not (is_total and percent == "row"):
            assert cell.se == pytest.approx(np.sqrt(((shares[1:] - shares[0]) ** 2).sum() / 2))


@slow
def test_figures_equal_r(rw, people):
    rw.save("in.csv", people)
    found = table(people, rows="q", mean="y", columns="g")
    total, shares, errors, rao_scott, means, wald, limits = r("""
        d <- read.csv("in.csv", na.strings = "", stringsAsFactors = TRUE)
        s <- as.svrepdesign(svydesign(~u, strata = ~h, weights = ~w, data = d), "JKn", mse = TRUE)
        m <- svymean(~q, s, na.rm = TRUE); out(coef(m), SE(m))
        both <- subset(s, !is.na(g) & !is.na(q))
        b <- svyby(~q, ~g, both, svymean); out(coef(b)); out(unlist(SE(b)))
        t <- svychisq(~q + g, both); out(t$statistic, t$parameter, t$p.value)
        b <- svyby(~y, ~g, subset(s, !is.na(g)), svymean); out(coef(b), SE(b))
        b <- svyby(~y, ~g, subset(s, !is.na(g)), svymean, covmat = TRUE); k <- cbind(1, -diag(2))
        gaps <- k %*% coef(b); out(t(gaps) %*% solve(k %*% vcov(b) %*% t(k), gaps))
        out(confint(svyciprop(~I(q == "x"), subset(s, !is.na(q)), method = "beta")))
    """)
    cells = found[found.statistic == "proportion"]
    whole, grouped = cells[cells.group.isna()], cells[cells.group.notna()]
    np.testing.assert_allclose([*whole.estimate, *whole.se], total, rtol=1e-9)
    np.testing.assert_allclose([grouped.estimate, grouped.se], [shares, errors], rtol=1e-9)
    np.testing.assert_allclose(whole.moe, stats.t.ppf(0.975, 12) * total[3:], rtol=1e-9)
    np.testing.assert_allclose(whole[["lower", "upper"]].iloc[0], limits, rtol=1e-6)
    tests = found.set_index("statistic")
    np.testing.assert_allclose(tests.loc["rao_scott_f", ["estimate", "df1", "df", "p"]].astype(float), rao_scott)
    np.testing.assert_allclose([*tests.estimate["mean"][1:], *tests.se["mean"][1:]], means, rtol=1e-9)
    np.testing.assert_allclose(tests.estimate["wald_f"], wald[0] * 11 / 24, rtol=1e-9)


@slow
@needs_public_data
def test_nhanes_with_a_jackknife_made_for_it(rw):
    design = "--weight finalwgt --strata strata --psu psu"
    printed = rw(f"table {PUBLIC}/nhanes2.dta {design} --rows highbp --columns race").out
    assert "Rao-Scott F(1.96, 60.7) = 5.13, p = 0.009" in printed


@pytest.mark.parametrize(
    ("events", "n", "mark"),
    [(14, 29, "*"), (20, 40, "*"), (30, 60, ""), (5, 100, "*"), (12, 100, ""), (3, 200, ""), (0, 100, "!")],
)
def test_marks_follow_the_rule_in_a_simple_random_sample(events, n, mark):
    """Clopper and Pearson's intervals span 32 points at 20 of 40, 26 at 30 of 60, and 9.6 (193%) at 5 of 100."""
    data = pd.DataFrame({"w": 5, "y": (np.arange(n) < events) * 1})
    (cell,) = api.replicate(data, api.JKn(weight="w")).analyse(api.Table(mean="y")).fillna({"mark": ""}).itertuples()
    assert cell.mark == mark
    if not events:
        assert (cell.lower, cell.upper, cell.moe) == pytest.approx((0, 1 - 0.025 ** (1 / n), 1 - 0.025 ** (1 / n)))


def test_means_are_marked_for_few_rows_or_few_df(people):
    assert table(people, mean="y").mark.isna().all()
    assert table(people, mean="y", where="h < 5").mark.tolist() == ["!"]
    assert table(people[:28], mean="y").mark.tolist() == ["*"]


@slow
def test_plausible_values_give_what_estimate_gives(people):
    rng = np.random.default_rng(1)
    data = people.dropna().assign(**{f"pv{m}": lambda d: d.y + rng.normal(0, 4, len(d)) for m in (1, 2, 3)})
    weighted = api.replicate(data, METHOD)
    asked = {"mean": "score", "plausible": "score=pv*"}
    found = weighted.analyse(api.Table(columns="g", **asked))[1:]
    expected = weighted.analyse(api.Estimate(contrast="g", **asked)).iloc[[0, 1, 2, -1]]
    numbers = ["estimate", "se", "df", "n", "p"]
    np.testing.assert_allclose(found[numbers].astype(float), expected[numbers].astype(float))


@slow
@pytest.mark.parametrize("percent", ["column", "row", "total"])
def test_gaps_are_warned_of_and_spare_the_rest(rw, people, percent):
    data = people.assign(none=None, q=people.q.where(people.g != "c"), y=people.y.where(people.g == "a"))
    rw.save("in.csv", data)
    result = rw(f"table in.csv --weight w --strata h --psu u --rows none,q --mean y --columns g --percent {percent}")
    for words in ("'none' has no answers", "leaves out g=c", "the test of y by g is left blank"):
        assert result.err.count(words) == 1
    assert "No test could be made" in result.out and "! after a test" in result.out


@slow
def test_too_few_df_leave_no_test_of_means(rw, people):
    rw.save("in.csv", people[people.h < 2].assign(g=lambda d: np.arange(len(d)) % 5))
    result = rw("table in.csv --weight w --strata h --psu u --rows q --mean y --columns g")
    assert (
        "8 interactions, but the design gives its rows only 2 df" in result.err
        and "2 df cannot tell 5 groups" in result.err
    )


@pytest.mark.parametrize("percent", ["column", "row", "total"])
def test_the_column_across_the_top_may_be_a_question_too(people, percent, caplog):
    found = table(people, rows="g", columns="g", percent=percent)
    shares = people.groupby("g").w.sum() / people.w[people.g.notna()].sum()
    assert set(found.statistic) == {"proportion"}
    cells = found.estimate.to_numpy().reshape(3, 4)
    np.testing.assert_allclose(cells[:, 0], 1 if percent == "row" else shares)
    np.testing.assert_allclose(cells[:, 1:], np.diag(shares) if percent == "total" else np.eye(3))
    assert found.mark.isna().all() and "WARNING" not in caplog.text


def test_a_width_must_be_a_number_of_characters(people):
    with pytest.raises(api.UsageError, match="such as 80, not 0"):
        api.replicate(people, METHOD).format_table(api.Table(rows="q"), width=0)


def test_python_gets_the_table_as_text(people):
    text = api.replicate(people, METHOD).format_table(api.Table(rows=["q", "g"], columns="g"), width=60)
    assert max(map(len, text.splitlines())) <= 60
    assert text.count("Rao-Scott F(") == 1
    assert f"{100 * people.w[people.q == 'x'].sum() / people.w[people.q.notna()].sum():.1f}" in text


def test_a_mean_has_digits_enough_to_show_its_margin(people):
    """The margin is about 1.1 before the column is scaled."""
    weighted = api.replicate(people.assign(score=people.y / 100), METHOD)
    mean = np.average(people.y, weights=people.w) / 100
    assert f"{mean:.2f} ±0.01" in weighted.format_table(api.Table(mean="score"))
    assert f"{mean:.1f} ±0.0\n" in weighted.format_table(api.Table(mean="score", digits=1))


def test_bad_requests_are_refused(rw, people):
    rw.save("in.csv", people.assign(none=None))
    start = "table in.csv --weight w --strata h --psu u -o t.xlsx"
    rw.refuses(f"{start} --rows y", "'y' has 600 levels", "--mean")
    rw.refuses(f"{start} --rows q --columns none", "'none' is missing on every row")
    rw.refuses(f"{start} --rows q,g --by g", "'g' is already used to divide the table", status=2)
    rw.refuses(f"{start} --rows q --columns g,half", "takes one column", status=2)
    rw.refuses(f"{start} --rows q --percent row", "no effect", status=2)
    rw.refuses(f"{start} --columns g", "--rows", status=2)


@pytest.mark.parametrize(
    "levels",
    [
        ["<18", "18-29", "30-44", "65+", "100+"],
        ["Under $9,000", "$9,000 to $24,999", "$25,000 or more", "Refused"],
        ["Strongly agree", "Agree", "Neutral", "Disagree", "Strongly disagree", "Don't know"],
        ["Brand 2", "Brand 10", "Other", "Don't know"],
    ],
)
def test_text_levels_come_in_the_order_of_a_questionnaire(people, levels):
    found = table(people.assign(q=np.resize(levels[::-1], len(people))), rows="q")
    assert list(found.level) == levels


def test_the_results_of_a_case_keep_the_order_in_which_they_are_written(rw, people):
    rw.save("in.csv", people)
    case = "\"size = CASE WHEN y < 45 THEN 'Small' WHEN y < 55 THEN 'Middling' ELSE 'Big' END\""
    found = rw(f"jkn in.csv --weight w --psu u --derive {case} | table --rows size").table
    assert list(found.Answer[:3]) == ["Small", "Middling", "Big"]


def test_a_group_in_one_psu_is_found_from_the_weights_of_a_file_without_its_design(rw, people):
    data = pd.concat([people, people.assign(y=people.y + 1)], ignore_index=True)
    data["place"] = np.select([data.u == 3, data.u.isin([4, 5]), data.u.isin([6, 9])], ["one", "pair", "two"], "rest")
    rw.save("in.csv", data)
    rw.save("controls.csv", "half,total\n0,3000\n1,3000\n")
    weighted = rw("brr in.csv --weight w --strata h --psu u --fay 0.5 | rake --controls controls.csv").table
    rw.save("agency.csv", weighted.drop(columns=["h", "u", "repdesign"]))
    declared = "agency.csv --weight fullwt --repweights repwt --method brr --fay 0.5"
    result = rw(f"estimate {declared} --mean y --by place")
    assert "move together in place=one, as" in result.err
    assert "Warning" not in rw(f"estimate {declared} --total y --by place").err
    line = rw(f"table {declared} --mean y --columns place").table.iloc[0]
    assert line["one mark"] == "*"
    assert "place=one seem to rest on one PSU" in rw(f"estimate {declared} --association q,place").err
    rw(f"table {declared} --rows q --mean y --columns place -o table.parquet")
    assert list(pd.read_parquet("table.parquet").dropna(subset="p").mark) == ["!", "!"]
    assert line["rest mark"] != "*"
