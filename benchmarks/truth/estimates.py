"""What is estimated and tested in each sample, and its true value, which is worked out without the product."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from scipy.special import expit

import repweights as rw
from truth.jobs import Job


@dataclass(frozen=True)
class Statistic:
    name: str
    row: dict[str, str]  # what marks its row in the product's table
    warning: str  # a pattern for a warning about this estimate
    truth: Callable[[pl.DataFrame], float] = lambda population: 0.0
    p_column: str | None = None  # a test is judged by its p, under a true null, and anything else by its interval
    interval_stands: bool = False  # whether its warning disowns only the standard error
    groups: tuple[str, str] | None = None  # for a difference: a variable, and the column of its two groups


@dataclass(frozen=True)
class Analysis:
    name: str
    request: Any  # an analysis of the product, or a function for `apply`
    statistics: tuple[Statistic, ...]


def _described(name: str, statistic: str, variable: str, truth: Callable[[pl.DataFrame], float]) -> Statistic:
    row = {"statistic": statistic, "variable": variable}
    return Statistic(name, row, rf"{statistic} of {variable}\b", truth, interval_stands=statistic == "quantile")


def _mean(name: str, variable: str) -> Statistic:
    return _described(name, "mean", variable, lambda population: population[variable].mean())


def _median(name: str, variable: str) -> Statistic:
    return _described(
        name, "quantile", variable, lambda population: np.quantile(population[variable], 0.5, method="inverted_cdf")
    )


def _contrast(title: str, column: str, of_means: str, of_shares: str, joint: str) -> Analysis:
    """Compare two groups in variables from which the true difference has been taken, so that the null holds."""
    differences = [
        Statistic(
            name,
            {"statistic": "difference", "variable": levelled(variable, column)},
            rf"of {levelled(variable, column)}\b",
            p_column="p",
            groups=(variable, column),
        )
        for name, variable in [(of_means, "y"), (of_shares, "common")]
    ]
    request = rw.Estimate(mean=[one.row["variable"] for one in differences], contrast=column)
    return Analysis(
        title, request, (*differences, Statistic(joint, {"statistic": "wald_f"}, "joint test", p_column="p"))
    )


def levelled(variable: str, column: str) -> str:
    return f"{variable}_by_{column}"


def true_difference(population: pl.DataFrame, variable: str, column: str) -> float:
    first, second = (population.filter(pl.col(column) == level)[variable].mean() for level in (0, 1))
    return first - second


def true_slope(population: pl.DataFrame) -> float:
    return _true_coefficients(population, "lot4")[0]


def _true_coefficients(population: pl.DataFrame, factor: str) -> np.ndarray:
    """Fit the logistic model to the whole population, by Newton's method: x, and then each level's intercept."""
    model = np.column_stack([population["x"], np.eye(population[factor].max() + 1)[population[factor]]])
    outcome = population["common"].to_numpy()
    beta = np.zeros(model.shape[1])
    for _ in range(12):
        p = expit(model @ beta)
        beta += np.linalg.solve(model.T * (p * (1 - p)) @ model, model.T @ (outcome - p))
    return beta


def _joint_test(name: str, lots: str) -> Statistic:
    return Statistic(name, {"term": f"{lots}=1"}, "joint test", p_column="wald_p")


def _descriptive(*statistics: Statistic) -> Analysis:
    keywords = defaultdict(list)
    for one in statistics:
        kind = one.row["statistic"]
        keywords[kind].append(one.row["variable"] + (":0.5" if kind == "quantile" else ""))
    return Analysis("descriptive", rw.Estimate(**keywords), statistics)


DESCRIPTIVE = _descriptive(
    _described("total", "total", "y", lambda population: population["y"].sum()),
    _mean("mean", "y"),
    _described("ratio", "ratio", "y/z", lambda population: population["y"].sum() / population["z"].sum()),
    _mean("share", "m2"),
    _mean("small domain", "small"),
    _median("median", "y"),
    _median("tied median", "item"),
    _mean("rare, t", "rare"),
)
USUAL = (
    DESCRIPTIVE,
    Analysis("rare", rw.Estimate(mean="rare", interval="korn-graubard"), (_mean("rare, Korn-Graubard", "rare"),)),
    _contrast("groups", "m2", "difference", "difference of shares", "Wald F"),
    Analysis(
        "logit",
        rw.Logit(outcome="common", terms=["x", "C(lot4)"]),
        (Statistic("slope", {"term": "x"}, "coefficient of x", true_slope), _joint_test("joint test", "lot4")),
    ),
)
BY_IMPUTED = Statistic(
    "mean by an imputed column",
    {"statistic": "mean", "asked_imputed": "2"},
    "asked_imputed",
    lambda population: population.filter(asked=2)["y"].mean(),
)
OF_LARGEST = _described("total of the largest", "total", "largest", lambda population: population["largest"].sum())
OF_DAMPED_LOGIT = (
    Statistic("slope, damped", {"term": "x"}, "coefficient of x", lambda people: _true_coefficients(people, "few")[0]),
    Statistic(
        "term of 2%, damped",
        {"term": "few=1"},
        "estimate for few",
        lambda people: np.diff(_true_coefficients(people, "few"))[1],
    ),
)
FURTHER = (
    Analysis("damped logit", rw.Logit(outcome="common", terms=["x", "C(few)"], damp="failing"), OF_DAMPED_LOGIT),
    Analysis("nchs", rw.Estimate(mean="rare", interval="nchs"), (_mean("rare, NCHS", "rare"),)),
    Analysis("kish", rw.Estimate(mean="rare", interval="kish"), (_mean("rare, Kish", "rare"),)),
    Analysis("largest", rw.Estimate(total="largest"), (OF_LARGEST,)),
    _contrast("waves", "wave", "change", "change in share", "Wald F of change"),
    _contrast("strata", "stratum", "between strata", "shares between strata", "Wald F between strata"),
    Analysis("lots", rw.Logit(outcome="common", terms=["C(lot8)"]), (_joint_test("joint test of 7", "lot8"),)),
    Analysis("imputed", rw.Estimate(mean="y", by="asked_imputed"), (BY_IMPUTED,)),
)


def true_gini(population: pl.DataFrame) -> float:
    income = np.sort(population["income"].to_numpy())
    return (2 * np.arange(len(income)) + 1 - len(income)) @ income / (len(income) * income.sum())


def true_linear_slope(population: pl.DataFrame) -> float:
    return np.polyfit(population["x"], population["y"], 1)[0]


def _difference(name: str, compared: str, figure: pl.Expr) -> Statistic:
    """The first group of m2 less the second, which is judged by its interval."""

    def truth(population: pl.DataFrame) -> float:
        first, second = (population.filter(m2=level).select(figure).item() for level in (0, 1))
        return first - second

    return Statistic(name, {"statistic": "difference", "compared": compared}, f"{compared} of y", truth)


def _association(name: str, column: str) -> Analysis:
    test = Statistic(name, {"statistic": "rao_scott_f"}, "the test of", p_column="p")
    return Analysis(name, rw.Estimate(association=[f"third_within_{column}", column]), (test,))


def _of_three_groups(name: str, **asked: str) -> Analysis:
    test = Statistic(name, {"statistic": "wald_f"}, "joint test", p_column="p")
    return Analysis(name, rw.Estimate(**asked, contrast="m3"), (test,))


def _applied(name: str, key: str, truth: Callable[[pl.DataFrame], float]) -> Statistic:
    return Statistic(name, {"variable": key}, rf"function \({key}\)", truth)


def _geometric_mean_and_median(frame: Any, weights: np.ndarray) -> dict[str, float]:
    income = frame["income"].to_numpy()
    order = np.argsort(income)
    middle = np.searchsorted(weights[order].cumsum(), weights.sum() / 2)
    return {"smooth": np.exp(np.average(np.log(income), weights=weights)), "rough": income[order[middle]]}


# These take the place of the usual analyses, in the designs that have `derived` columns.
OF_DERIVED = (
    Analysis(
        "spread",
        rw.Estimate(sd=["y", "income"], correlation="y,x", gini="income"),
        (
            _described("sd", "sd", "y", lambda population: population["y"].std()),
            _described("sd of income", "sd", "income", lambda population: population["income"].std()),
            _described("correlation", "correlation", "y,x", lambda rows: rows.select(pl.corr("y", "x")).item()),
            _described("Gini", "gini", "income", true_gini),
        ),
    ),
    Analysis(
        "line",
        rw.Regress(outcome="y", terms="x"),
        (Statistic("linear slope", {"term": "x"}, "coefficient of x", true_linear_slope),),
    ),
    Analysis("term", rw.Regress(outcome="y_within_m3", terms="C(m3)"), (_joint_test("linear joint test", "m3"),)),
    _association("Rao-Scott", "m3"),
    _association("Rao-Scott, whole PSUs", "side"),
    Analysis(
        "other differences",
        rw.Estimate(total="y", quantile="y:0.5", contrast="m2"),
        (
            _difference("difference of totals", "total", pl.col("y").sum()),
            _difference("difference of medians", "quantile", pl.col("y").median()),
        ),
    ),
    _of_three_groups("three means", mean="y_within_m3"),
    _of_three_groups("three distributions", proportion="third_within_m3"),
    Analysis(
        "apply",
        _geometric_mean_and_median,
        (
            _applied("apply, geometric mean", "smooth", lambda population: np.exp(population["income"].log().mean())),
            _applied("apply, median", "rough", lambda population: population["income"].median()),
        ),
    ),
)
STATISTICS = {one.name: one for analysis in (*USUAL, *FURTHER, *OF_DERIVED) for one in analysis.statistics}


def analyses_of(job: Job) -> list[Analysis]:
    if job.design.derived:
        return list(OF_DERIVED)
    further = set(job.design.further)
    if any(step.options.get("blanks") == "impute" for step in job.steps):
        further.add("imputed")
    return [*USUAL, *(analysis for analysis in FURTHER if analysis.name in further)]


def analyses_for(names: set[str]) -> list[Analysis]:
    """Give the least work that yields these statistics."""
    described = [one for one in DESCRIPTIVE.statistics if one.name in names]
    others = [analysis for analysis in (*USUAL, *FURTHER, *OF_DERIVED) if analysis is not DESCRIPTIVE]
    needed = [analysis for analysis in others if any(one.name in names for one in analysis.statistics)]
    return [_descriptive(*described), *needed] if described else needed
