"""A second and a third stage, under every method."""

import numpy as np
import pandas as pd
import pytest

import repweights as api
from repweights.replicates import replication
from tests.replicates.staged import THREE, TWO, WORKED, averaged, multistage, three_stages, total_variance
from tests.support import matrix, r, record_of, slow

EXACT = [api.JKn, api.JK2, api.BRR, api.Generalized]
LINE = "in.csv --weight w --strata h --psu psu --fpc f1 --ssu ssu --ssu-fpc f2 --row-fpc f3"


@pytest.mark.parametrize("method", EXACT)
def test_the_worked_example(method):
    weighted = api.replicate(WORKED, method(**TWO), seed=1)
    assert total_variance(weighted, WORKED.y) == pytest.approx(1140)
    assert (weighted.record["replicates"], weighted.record["df"]) == ({api.JKn: 7, api.JK2: 4}.get(method, 8), 1)


def test_the_bootstrap_of_the_worked_example_has_36_outcomes_that_give_its_variance():
    weights = api.replicate(WORKED, api.Bootstrap(**TWO, replicates=3000), seed=1).to_numpy()[:, 1:]
    outcomes = np.unique(weights.round(9), axis=1)
    # Of the 9 ways to draw two of three, those that draw two different units come in pairs.
    chance = np.array(
        [1 if len(set(one[2:])) == 2 and np.median(one[2:]) == one[2:].min() else 2 for one in outcomes.T]
    )
    assert chance.sum() == 36
    assert chance @ (WORKED.y.to_numpy() @ outcomes - 76) ** 2 / 36 == pytest.approx(1140)


@pytest.mark.parametrize("seed", range(8))
def test_exact_methods_and_taylor_give_the_multistage_formula(seed):
    frame = three_stages(np.random.default_rng(seed))
    expected = multistage(frame)
    for method in EXACT:
        weighted = api.replicate(frame, method(**THREE), seed=seed)
        assert total_variance(weighted, frame.y) == pytest.approx(expected, rel=1e-9), method
    found = weighted.analyse(api.Estimate(total="y", by="ssu", taylor=True))
    np.testing.assert_allclose(found.se_taylor, found.se, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize(
    "method",
    [
        api.Bootstrap(**THREE, replicates=300),
        api.Bootstrap(**THREE, replicates=100, groups=2),
        api.JKn(**THREE, max_replicates=12),
        api.JKn(**THREE, groups=2),
        api.JK2(**THREE, pairs=True, max_replicates=12),
        api.BRR(**THREE, groups=2),
        api.Generalized(**THREE, max_replicates=12),
    ],
    ids=lambda method: method.type,
)
@slow
def test_the_other_methods_give_it_on_average(method):
    frame = three_stages(np.random.default_rng(3), strata=4, most_psus=5)
    # With every PSU's total the same, all the variance is the later stages'.
    frame["y"] -= (frame.w * frame.y).groupby([frame.h, frame.psu]).transform("mean") / frame.w
    mean, error = averaged(frame, method, 8 if method.type == "bootstrap" and not method.groups else 40)
    assert error < 0.12 * mean
    assert mean == pytest.approx(multistage(frame), abs=3 * error)


@pytest.mark.parametrize("method", [api.Bootstrap(**THREE, replicates=20), api.JKn(**THREE, shuffle=True)])
def test_factors_are_the_same_whether_kept_or_computed(method, monkeypatch):
    frame = three_stages(np.random.default_rng(1))
    kept = api.replicate(frame, method, seed=1)
    monkeypatch.setattr(replication, "LARGEST_TABLE", 0)
    monkeypatch.setattr(replication, "COST_OF_A_CALL", 0)
    monkeypatch.setattr("repweights.engine.blocks.WIDEST", 2)
    monkeypatch.setattr("repweights.job.replicate.MANY_PATHS", 0)
    computed = api.replicate(frame, method, seed=1)
    np.testing.assert_array_equal(computed.to_numpy(), kept.to_numpy())
    pd.testing.assert_frame_equal(*(one.analyse(api.Estimate(total="y")) for one in (computed, kept)))


def test_second_stage_strata_are_separate_samples():
    frame = three_stages(np.random.default_rng(5))
    method = api.JKn(weight="w", strata="h", psu="psu", fpc="f1", ssu_strata="ssu", ssu_fpc="f3")
    found = total_variance(api.replicate(frame, method), frame.y)
    assert found == pytest.approx(multistage(frame.assign(f2=1)))


def test_r_surveys_own_samples(rw):
    api_se, mu_se = r("""data(api); data(mu284)
        a <- svydesign(id = ~dnum + snum, fpc = ~fpc1 + fpc2, data = apiclus2)
        m <- svydesign(id = ~id1 + id2, fpc = ~n1 + n2, data = mu284)
        write.csv(with(apiclus2, data.frame(psu = dnum, ssu = snum, N = fpc1, M = as.numeric(fpc2), y = api00,
            w = weights(a))), "api.csv", row.names = FALSE)
        write.csv(with(mu284, data.frame(psu = id1, ssu = id2, N = n1, M = n2, y = y1, w = weights(m))), "mu.csv",
            row.names = FALSE)
        out(SE(svytotal(~api00, a)), SE(svymean(~api00, a)), degf(a))
        out(SE(svytotal(~y1, m)), SE(svymean(~y1, m)), degf(m))""")
    for name, (total, mean, df) in (("api.csv", api_se), ("mu.csv", mu_se)):
        for method in ("jkn", "generalized"):
            options = "--weight w --psu psu --fpc N --ssu ssu --ssu-fpc M -q"
            result = rw(f"{method} {name} {options} | estimate --total y --mean y --taylor -q")
            found = result.table
            assert [found.se[0], *found.se_taylor, *found.df] == pytest.approx([total, total, mean, df, df], rel=1e-9)
            # One of the 40 districts holds a quarter of the weight, and nothing else is warned of.
            assert all("so unequal in weight" in line for line in result.err.splitlines())
            assert bool(result.err) == (name == "api.csv")


@pytest.fixture
def schools(rw):
    """Stratum 1 is a census of two schools, and stratum 2 has four of five. Each gives 6 pupils of 60."""
    row = np.arange(36)
    data = pd.DataFrame({"h": 1 + (row >= 12), "psu": row // 6, "M": 60, "y": row**2 % 23, "ok": row % 3 > 0})
    data = data.assign(N=np.where(data.h == 1, 2, 5), w=np.where(data.h == 1, 10, 12.5), id=row)
    rw.save("in.csv", data)
    return data


SCHOOLS = "in.csv --weight w --strata h --psu psu --fpc N"


@pytest.mark.parametrize("method", ["jkn", "brr --pairs", "generalized", "bootstrap", "jkn --max-replicates 30"])
def test_df_and_the_one_unit_rule_go_a_stage_down_in_certainties(rw, schools, method):
    made = rw(f"{method} {SCHOOLS} --ssu-fpc M --seed 1 -q --keep psu,y,h | trim --max 99 --keep psu,y,h -q")
    assert made.err == ""
    by_school = rw("estimate --mean y --by psu", made.out.encode()).table
    assert by_school.se.notna().tolist() == [True] * 2 + [False] * 4
    by_stratum = rw("estimate --mean y --by h", made.out.encode()).table
    assert (by_school.df[0], *by_stratum.df) == ((3, 6, 2) if "pairs" in method else (5, 10, 3))


def test_taylor_holds_when_rows_are_dropped_and_when_the_design_is_named(rw, schools):
    rw.save("in.csv", schools.assign(w=schools.w * schools.ok))
    made = rw(f"jkn {SCHOOLS} --ssu-fpc M --drop-zero").out.encode()
    for named in ("", "--strata h --psu psu", "--strata h --psu psu --fpc N"):
        found = rw(f"estimate --total y --taylor {named}", made).table
        assert found.se_taylor[0] == pytest.approx(found.se[0])
    assert "later stages" in rw("estimate --total y --taylor --psu id --fpc varfpc", made).err


def test_the_warning_of_later_stages_points_to_the_option_that_silences_it(rw, schools):
    assert "--ssu-fpc" in rw(f"jkn {SCHOOLS} -q").err
    assert "warnings" not in record_of(rw(f"strata {SCHOOLS} | jkn --psu varunit --ssu-fpc M"))
    rw.save("in.csv", schools.assign(ssu=schools.id // 2, M=4))
    assert "--row-fpc" in rw(f"jkn {SCHOOLS} --ssu ssu --ssu-fpc M -q").err
    rw.save("in.csv", schools.assign(M=0.9))
    assert "1 - f" in rw(f"jkn {SCHOOLS} --ssu-fpc M -q").err


def test_one_unit_drawn_from_several_follows_lonely(rw, schools):
    data = schools[(schools.psu != 4) | (schools.id == 24)].assign(f2=0.1, f1=np.where(schools.h == 1, 1, 0.8)[:31])
    rw.save("in.csv", data)
    line = f"jkn {SCHOOLS} --ssu-fpc f2"
    rw.refuses(line, "only one second-stage unit", "h=2, psu=4", "--lonely collapse")
    rw.refuses(f"{line} --lonely split", "only one row", "h=2, psu=4")
    stages = (("psu", "f1"), ("id", "f2"))
    left_out = rw(f"{line} --lonely certainty | estimate --total y")
    assert left_out.table.se[0] ** 2 == pytest.approx(
        multistage(data.assign(f2=data.f2.where(data.psu != 4, 1)), stages)
    )
    assert "--lonely certainty leaves out" in left_out.err

    def within(psus):
        z = (data.w * data.y)[data.psu.isin(psus)]
        return 0.8 * 0.9 * len(z) * z.var()

    joined = rw(f"{line} --lonely collapse | estimate --total y").table.se[0] ** 2
    assert joined == pytest.approx(left_out.table.se[0] ** 2 - within([5]) + within([4, 5]))


def test_a_census_of_psus_and_a_lonely_one_leave_all_their_variance_to_the_next_stage(rw, schools):
    data = schools.assign(h=schools.psu, f1=1, f2=0.1, N=3)
    rw.save("in.csv", data)
    expected = multistage(data, (("psu", "f1"), ("id", "f2")))
    for options in ("--certainty f1", "--fpc f1", "--fpc N --lonely certainty"):
        line = f"jk2 in.csv --weight w --strata h --psu psu --ssu-fpc M {options} | estimate --total y"
        assert rw(line).table.se[0] ** 2 == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        ("--psu psu --fpc N,M", 2, ["--fpc N --ssu-fpc M"]),
        ("--psu psu --fpc N --ssu-fpc y", 1, ["'y' varies within these PSUs", "h=1, psu=0", "--ssu-strata"]),
        ("--psu psu --fpc N --ssu-fpc N", 1, ["below the sample's count", "2 for 6 units", "--ssu"]),
        ("--psu psu --ssu-fpc M", 2, ["no effect", "--fpc"]),
        ("--fpc N --ssu-fpc M", 2, ["--psu"]),
        ("--psu psu --fpc N --ssu-fpc M --row-fpc M", 2, ["--row-fpc", "--ssu"]),
        ("--psu psu --fpc N --ssu-strata ok", 2, ["--ssu-strata", "--ssu-fpc"]),
        ("--psu psu --fpc N --ssu id", 2, ["--ssu-fpc"]),
    ],
)
def test_bad_stages_are_refused(rw, schools, options, status, words):
    rw.refuses(f"jkn in.csv --weight w --strata h {options}", *words, status=status)


def test_a_list_of_fpcs_points_to_the_second_stage():
    with pytest.raises(api.UsageError, match="--fpc N --ssu-fpc M"):
        api.JKn(fpc=["N", "M"])


@pytest.mark.parametrize("method", ["jkn", "jk2", "brr", "generalized"])
def test_too_many_replicates_point_to_the_cap(rw, method):
    rw.save("in.csv", {"psu": np.arange(51_000) % 2, "f": 0.5, "w": 4})
    rw.refuses(f"{method} in.csv --weight w --psu psu --fpc f --ssu-fpc f", "--max-replicates")


def test_a_recipe_a_pipe_and_the_api_agree(rw):
    frame = three_stages(np.random.default_rng(2))
    rw.save("in.csv", frame)
    keys = "".join(f'{key} = "{value}"\n' for key, value in THREE.items())
    rw.save("job.toml", f'input = "in.csv"\nseed = 4\n[replicates]\nmethod = "bootstrap"\nreplicates = 9\n{keys}')
    expected = api.replicate(frame, api.Bootstrap(**THREE, replicates=9), seed=4).to_numpy()
    for line in ("run job.toml", f"bootstrap {LINE} --replicates 9 --seed 4"):
        np.testing.assert_allclose(matrix(rw(line).table), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("formed", "psu", "fault"),
    [
        ("--groups 2", "varunit", "groups or parts"),
        ("--certainty sure", "psu", "certainties of every stratum"),
        ("--certainty sure", "varunit", "certainties of every stratum"),
        ("--lonely collapse", "psu", "does not tell the PSUs apart"),
    ],
)
def test_a_second_stage_is_not_read_within_formed_units(rw, formed, psu, fault):
    sizes = (1, 4) if "collapse" in formed else (4, 4)
    rows = [
        (h, unit, unit == 0, 8, 20, 10, h + unit) for h, n in enumerate(sizes) for unit in range(n) for _ in range(3)
    ]
    rw.save("in.csv", pd.DataFrame(rows, columns=["h", "psu", "sure", "N", "M", "w", "y"]))
    line = f"strata in.csv --weight w --strata h --psu psu --fpc N {formed} | jkn --psu {psu} --ssu-fpc M"
    rw.refuses(line, "as they were drawn", fault, status=2)
