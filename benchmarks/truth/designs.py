"""The study's designs: a population, a way to sample it, and what the product is told of that."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import polars as pl

from truth import sampling
from truth.derived import with_derived_columns
from truth.populations import adults, business_panel, businesses, panel, people, schools
from truth.sampling import Draw, pps, pps_with_replacement, simple_random, stratified, then_rows, two_files


@dataclass(frozen=True)
class Design:
    population: Callable[[], pl.DataFrame]
    draw: Draw
    described: str  # the options that every method is given
    conservative: bool = False  # whether no estimator can credit all that the design gains
    further: tuple[str, ...] = ()  # analyses beyond the usual ones
    # Estimates that are so skewed that no t interval covers. Their ratio is held to the band as any other's, and a
    # coverage that falls short is published under a verdict of its own.
    skewed: tuple[str, ...] = ()
    derived: bool = False  # whether it has the columns of derived.py, and their analyses in place of the usual ones


def _people(*shape: int, **columns: pl.Expr) -> Callable[[], pl.DataFrame]:
    return cache(lambda: people(*shape).with_columns(**columns))


def _rows_in_strata(population: Callable[[], pl.DataFrame], stratum: pl.Expr) -> Callable[[], pl.DataFrame]:
    @cache
    def sorted_again() -> pl.DataFrame:
        rows = population().with_columns(stratum=stratum.cast(int)).sort("stratum", maintain_order=True)
        return rows.with_columns(psu=pl.int_range(pl.len()))

    return sorted_again


@cache
def _adults_with_many_margins() -> pl.DataFrame:
    rng = np.random.default_rng(46)
    return adults().with_columns(**{name: rng.integers(15, size=len(adults())) for name in ("a15", "b15", "c15")})


@cache
def _schools_asked_of_poverty() -> pl.DataFrame:
    return schools().with_columns(asked=1 + pl.col("m2"))


@cache
def _adults_with_sparse_margins() -> pl.DataFrame:
    """Add a level of 2% that is bunched in some PSUs, and regions that cut across the strata."""
    few = pl.col("small").is_not_null() & (pl.col("band") >= 7)
    return _adults_with_many_margins().with_columns(few=few.cast(int), region=pl.col("psu") % 4)


@cache
def _adults_polled() -> pl.DataFrame:
    """Add a poll's margins. The young are an eighth and seldom answer, and two other levels are of 1% and 2%."""
    young = (pl.col("m4") == 0) & (pl.col("lot8") < 4)
    islands = (pl.col("b15") == 0) & (pl.col("c15") < 5)
    return _adults_with_many_margins().with_columns(
        gender=pl.when((pl.col("m2") == 0) & (pl.col("a15") == 0) & (pl.col("c15") > 10)).then(2).otherwise("m2"),
        age=pl.when(young).then(4).otherwise("m4"),
        region=pl.when(islands).then(4).otherwise(pl.col("psu") % 4),
        chance=(1 - 0.7 * young) * (1 - 0.4 * islands) * (1 + 0.4 * pl.col("m2")),
    )


def _poll(rng: np.random.Generator, population: pl.DataFrame) -> pl.DataFrame:
    """Draw 1,000 people, whose chances are not known to the pollster."""
    return sampling.by_chance(1000)(rng, population).with_columns(w=len(population) / 1000)


PSU = pl.col("psu")
CLUSTERED = "--strata stratum --psu psu"
WITH_FPC = f"{CLUSTERED} --fpc N"
STRATIFIED = "--strata stratum --fpc N"
UNEQUAL = f"{CLUSTERED} --psu-prob p --ssu-fpc M"
TWO_BY_PPS = then_rows(pps(2), 12)
FIRMS = [95, 95, 95, 95, 20]
AMOUNTS = ("total", "mean", "ratio", "small domain", "difference", "Wald F", "total of the largest")

DESIGNS = {
    "simple random, f = 0.8": Design(_people(5, 10, 10), sampling.most_rows, "--fpc N"),
    "stratified clusters": Design(_people(24, 60, 7, area=pl.col("stratum") // 8), stratified(5), WITH_FPC),
    "two-stage PPS": Design(_people(32, 30, 45), TWO_BY_PPS, CLUSTERED, conservative=True, further=("nchs",)),
    "systematic": Design(_people(24, 60, 7), sampling.systematic, ""),
    "one PSU a stratum": Design(
        _people(60, 15, 45), then_rows(pps(1), 12), f"{CLUSTERED} --lonely collapse", conservative=True
    ),
    "zones, some with one half": Design(
        _people(60, 15, 45), sampling.zones_that_lose_halves, "--strata stratum --psu half --lonely as-coded"
    ),
    "two stages, most PSUs taken": Design(_people(12, 9, 45), then_rows(sampling.most_psus, 7), WITH_FPC),
    "three stages, most PSUs taken": Design(_people(12, 9, 45), sampling.three_stages, f"{WITH_FPC} --ssu block"),
    "households respond as wholes": Design(_people(12, 9, 15), sampling.households, WITH_FPC),
    "PSUs refuse, and a few rows": Design(_people(12, 9, 7), sampling.refusing_psus, WITH_FPC),
    "Brewer's two PSUs of about seven": Design(_people(40, 7, 45), then_rows(sampling.brewer, 7), UNEQUAL),
    "Poisson PSUs": Design(_people(16, 10, 45), then_rows(sampling.poisson, 7), UNEQUAL),
    "two phases, f = 0.5": Design(_people(6, 10, 40), sampling.two_phases, "--fpc N"),
    "telephone lines": Design(_people(24, 60, 7, lines=1 + pl.col("band") // 5), sampling.by_telephone, ""),
    "16 PSUs": Design(_people(8, 60, 45, zone=PSU % 4, town=PSU // 4 % 3), pps_with_replacement(2, 25), CLUSTERED),
    "a group in 4 of 40 PSUs": Design(
        _people(1, 400, 10, stratum=PSU.ge(PSU.max() // 10).cast(int)),
        stratified([4, 36]),
        WITH_FPC,
        further=("strata",),
    ),
    "two years in the same PSUs": Design(
        _people(32, 30, 45), sampling.alternate_years(TWO_BY_PPS), CLUSTERED, conservative=True
    ),
    "two independent samples": Design(_people(10, 60, 7), two_files(stratified(4), stratified(4)), WITH_FPC),
    "an area frame and a list": Design(
        _people(24, 60, 7, both=pl.col("x").is_between(-0.3, 1)),
        two_files(sampling.area_frame, sampling.list_frame(300, lowest_x=-0.3)),
        WITH_FPC,
    ),
    "frames of 6 PSUs and of 200": Design(
        _people(1, 400, 10, both=pl.lit(True)),
        two_files(pps_with_replacement(6, 20), lambda *given: sampling.list_frame(200)(*given).drop("N")),
        "--psu psu",
        further=("kish",),
    ),
    "businesses": Design(businesses, stratified(FIRMS), STRATIFIED, skewed=AMOUNTS),
    "businesses, few of the smallest": Design(
        businesses, stratified([15, 25, 60, 95, 20]), STRATIFIED, further=("kish",), skewed=AMOUNTS
    ),
    "businesses, 18 of the 20 largest": Design(
        businesses, stratified([*FIRMS[:-1], 18]), STRATIFIED, further=("largest",), skewed=AMOUNTS
    ),
    "businesses, respondents only": Design(
        businesses,
        sampling.respondents_only(stratified(FIRMS)),
        "--strata stratum --fpc f",
        further=("largest",),
        skewed=AMOUNTS,
    ),
    "businesses, in two phases": Design(
        businesses,
        sampling.largest_all_kept(stratified(FIRMS)),
        STRATIFIED,
        further=("largest", "kish"),
        skewed=AMOUNTS,
    ),
    "businesses, in two years": Design(
        business_panel, stratified(FIRMS[::-1]), WITH_FPC, further=("waves",), skewed=AMOUNTS
    ),
    "panel": Design(lambda: panel(100), stratified(250), "--psu psu --fpc N", further=("waves",)),
    "panel, f = 0.8": Design(lambda: panel(7), sampling.most_psus, "--psu psu --fpc N", further=("waves",)),
    "panel, with no ids and in any order": Design(
        lambda: panel(100), sampling.shuffled(stratified(120)), "", further=("waves",)
    ),
    "schools, by type": Design(_rows_in_strata(schools, pl.col("m3")), stratified([200, 100, 100]), STRATIFIED),
    "schools, 50 districts by size": Design(schools, pps_with_replacement(50, 8), "--psu psu"),
    "schools, with poverty left blank": Design(_schools_asked_of_poverty, simple_random(400), "--fpc N"),
    "schools, 40 whole districts": Design(schools, stratified(40), "--psu psu --fpc N", skewed=("total",)),
    "adults, unequal probabilities": Design(adults, sampling.by_chance(400), ""),
    "adults, 30 PSUs": Design(adults, pps_with_replacement(2, 15), CLUSTERED, further=("nchs",)),
    "adults, 30 PSUs, a term of 8 levels": Design(adults, pps_with_replacement(2, 20), CLUSTERED, further=("lots",)),
    "adults, 30 PSUs, sparse margins": Design(_adults_with_sparse_margins, pps_with_replacement(2, 20), CLUSTERED),
    "adults, 30 PSUs, a term of 2%": Design(
        _adults_with_sparse_margins, pps_with_replacement(2, 20), CLUSTERED, further=("damped logit",)
    ),
    "adults, 300 at random": Design(_adults_with_many_margins, simple_random(300), "--fpc N"),
    "adults, 400 at random": Design(adults, simple_random(400), "--fpc N"),
    "a poll": Design(_adults_polled, _poll, ""),
    "a large cell in 1 of 30 PSUs": Design(
        _people(1, 400, 10, stratum=PSU.ge(PSU.max() // 6).cast(int)), stratified([1, 29]), "--psu psu"
    ),
    "a small cell in 1 of 30 PSUs": Design(
        _people(1, 400, 10, stratum=PSU.ge(PSU.max() // 40).cast(int)), stratified([1, 29]), "--psu psu"
    ),
    "adults, 200 at random": Design(_adults_with_many_margins, simple_random(200), "--fpc N"),
    "adults, 200 with unequal probabilities": Design(_adults_with_many_margins, sampling.by_chance(200), ""),
    "adults, with 40 certainties": Design(
        _rows_in_strata(adults, pl.int_range(pl.len()) % 260 == 0), stratified([360, 40]), "--certainty stratum"
    ),
}
DESIGNS |= {
    f"{name}, further statistics": replace(
        DESIGNS[name], population=with_derived_columns(DESIGNS[name].population), derived=True
    )
    for name in ("stratified clusters", "two-stage PPS", "16 PSUs")
}
