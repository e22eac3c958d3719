"""Differences between groups, and the Wald test that all are zero in every domain (Katzoff et al.)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from repweights.analysis.analysis import Row, rows_of
from repweights.analysis.comparison import Compared, Comparison
from repweights.analysis.df import limits_of
from repweights.analysis.domains import Domains, with_rows
from repweights.analysis.inference import Replicated, SingularCovariance, WaldTest
from repweights.analysis.measures import Measure
from repweights.analysis.one_unit import in_one_unit
from repweights.analysis.unequal_units import warn_of_joint_tests
from repweights.columns.levels import Cells
from repweights.diagnostics import warn
from repweights.engine.arrays import Codes, Floats, interaction
from repweights.messages import DataError, listing, log

COMPARED = "compared"  # the column that names the statistic of a difference or a test
MOST_GROUPS = 100
CONTROLLED = 1e-7  # of an estimate: a smaller standard error is only the tolerance to which controls were met


def groups_of(domains: Cells) -> Codes:
    """The levels of the domains' last column. Each domain of the other columns must have them all."""
    factor, levels = domains.factors[-1], domains.levels
    groups = np.unique(levels[:, -1])
    if not 2 <= len(groups) <= MOST_GROUPS:
        raise DataError(
            f"--contrast compares from two groups to {MOST_GROUPS}, but '{factor.column}' has {len(groups):,}: "
            f"{listing(groups, show=factor.describe)}. Give another column, or use --by."
        )
    domain, _ = interaction(np.zeros(len(levels), np.int64), *levels[:, :-1].T)
    if incomplete := listing(np.flatnonzero(np.bincount(domain)[domain] < len(groups)), 8, "; ", domains.describe):
        others = "no other group matches" if len(groups) == 2 else "some group has no match for"
        raise DataError(f"--contrast has an empty domain: {others} {incomplete}. Use coarser domains.")
    return groups


def contrast_rows(statistics: Sequence[Compared], domains: Domains, confidence: float, means_only: bool) -> list[Row]:
    """For each kind of statistic, a row for each difference, and then the chi-squared and F tests that all are zero."""
    kinds = list(dict.fromkeys(measure.statistic for measure, _ in statistics))
    if means_only and set(kinds) - {"mean"}:
        log.info("Beside --mean, --contrast compares only the means. Give the other statistics in a command without it")
        kinds = [kind for kind in kinds if kind == "mean"]
    cases, cells = domains.cases, domains.cells
    names = [cells.factors[-1].names[code] for code in groups_of(cells)]
    rows = []
    for kind in kinds:
        own = [_checked(measure, values, domains) for measure, values in statistics if measure.statistic == kind]
        comparison = Comparison(
            cases.record, cases.design, own, cases.imputations, partial(limits_of, cases), len(names)
        )
        rows += _difference_rows(comparison, domains, names, confidence)
        rows += _test_rows(_without_last_levels(comparison), domains, names)
    return rows


def _checked(measure: Measure, values: Floats, domains: Domains) -> Compared:
    """A statistic as it is compared: blank where it has no answers, and constant where controls fix it."""
    cases = domains.cases
    if (one_unit := cases.imputations.in_any(in_one_unit(cases, measure, values))).any():
        raise DataError(
            f"--contrast cannot use {domains.named(one_unit)}, which lies within one unit. Use coarser domains."
        )
    if measure.is_total or measure.statistic == "proportion":
        controlled = np.sqrt(Replicated.of(values, cases.record.coefficients).within) <= CONTROLLED * abs(values[:, 0])
        values = np.where(controlled[:, None], values[:, :1], values)
        values[~with_rows(cases, measure, measure.sizes(cases.weights.full))] = np.nan
    return measure, values


def _difference_rows(comparison: Comparison, domains: Domains, names: Sequence[str], confidence: float) -> list[Row]:
    heads = [
        {"statistic": "difference", COMPARED: measure.statistic, "variable": measure.variable or None}
        | domains.levels(first)
        | {domains.headings[-1]: f"{names[0]} - {other}", "level": measure.level}
        for other in names[1:]
        for measure, _ in comparison.statistics
        for first in range(0, len(domains.cells), len(names))
    ]
    differences = comparison.differences
    return rows_of(heads, differences.figures(confidence) | {"p": differences.p})


def _without_last_levels(comparison: Comparison) -> Comparison:
    """A column's proportions add to 1, so its last level's difference follows from the others'."""
    last = {measure.variable: measure for measure, _ in comparison.statistics if measure.statistic == "proportion"}
    kept = [(measure, values) for measure, values in comparison.statistics if measure is not last.get(measure.variable)]
    return replace(comparison, statistics=kept) if last and kept else comparison


def _test_rows(comparison: Comparison, domains: Domains, names: Sequence[str]) -> list[Row]:
    """The joint tests. Only for two groups' means does it stop the command if there can be none."""
    cells = domains.cells
    measures = [measure for measure, _ in comparison.statistics]
    kind = measures[0].statistic
    places = [
        f"{measure.title} in {cells.describe(first + other)}"
        for other in range(1, len(names))
        for measure in measures
        for first in range(0, len(cells), len(names))
    ]
    joint: Row = {
        COMPARED: kind,
        "variable": ",".join(dict.fromkeys(measure.variable for measure in measures)) or None,
        domains.headings[-1]: f"{names[0]} - {names[1] if len(names) == 2 else 'each'}",
    }
    try:
        test = _joint_test(comparison, places)
    except DataError as error:
        if kind == "mean" and len(names) == 2:
            raise
        warn(f"the joint test of --contrast is left blank: {error}")
        return [{**joint, "statistic": "wald"}, {**joint, "statistic": "wald_f"}]
    warn_of_joint_tests(domains.cases, {"--contrast": test.df1})
    return [
        {**joint, "statistic": "wald", "estimate": test.chi_squared, "df": test.df1, "p": test.chi_squared_p},
        {**joint, "statistic": "wald_f", "estimate": test.f, "df": test.df2, "df1": test.df1, "p": test.p},
    ]


def _joint_test(comparison: Comparison, names: Sequence[str]) -> WaldTest:
    differences = comparison.differences
    df = comparison.design_df
    if undefined := np.flatnonzero(np.isnan(differences.se)).tolist():
        raise DataError(
            f"--contrast needs both groups in every domain and replicate, which fails for "
            f"{listing((names[at] for at in undefined), 8, '; ')}. Use coarser --by domains."
        )
    # A difference that the controls fix varies only by rounding, which must not pass for a variance.
    size = abs(differences.imputations.for_variance(differences.points)).max(axis=1).clip(1e-3)
    varies = (np.sqrt(differences.within) > 1e-12 * size).repeat(differences.imputations.count)
    differences = replace(differences, deviations=np.where(varies[:, None], differences.deviations, 0))
    cause = f"there are {len(names)} of them and only {df:g} df"
    if len(names) <= df:
        try:
            return differences.wald_test(df, comparison.approximate_df)
        except SingularCovariance as error:
            cause = f"those of {listing((names[at] for at in error.involved), 8, '; ')} do not vary separately"
    raise DataError(f"the covariance of the differences is singular: {cause}. Use fewer variables, groups or domains.")
