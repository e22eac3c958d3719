"""Rao and Scott's second-order test that two categories are independent."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from repweights.analysis.cases import Cases
from repweights.analysis.centring import Linearized, warn_if_off_centre
from repweights.analysis.counts import CellCounts
from repweights.analysis.df import degrees_of_freedom, joint_df, limits_of, moved_by, within_one_unit
from repweights.analysis.domains import Domains, among_answers
from repweights.analysis.inference import Replicated
from repweights.analysis.measures import Measure
from repweights.analysis.one_unit import lie_in_one_unit
from repweights.columns.levels import Levels, levels_of
from repweights.diagnostics import warn
from repweights.engine.arrays import Codes, Floats, Mask, distinct, members, ratio, scatter
from repweights.messages import DataError, listing, replicate_names

MOST_LEVELS = 100
MOST_CELLS = 2500
FEW_DF = 5  # a level that fills 4 of 40 PSUs gives a test of size 12% to 15%, and one that fills 8 does no harm
MANY_ROWS = 20
LEAST_VARIANCE = 1e-13  # a sample of n gives at least 1/n, so less is only the rounding in what controls fix


class RaoScottTest(NamedTuple):
    f: float = np.nan
    df1: float = np.nan
    df2: float = np.nan
    p: float = np.nan
    n: float = np.nan  # the rows that have weight and both answers


def association_tests(
    domains: Domains, first: str, second: str, counts: CellCounts | None = None
) -> list[RaoScottTest]:
    """Test two columns in each domain. A test that cannot be made is warned of, and is blank.

    A caller that has already crossed the domains with both columns can give those `counts`.
    """
    cases = domains.cases
    factors = [levels_of(cases.table, name) for name in (first, second)]
    codes = np.array([factor.codes[domains.rows] for factor in factors])
    answered = codes.min(axis=0) >= 0
    variable = ",".join(factor.column for factor in factors)
    answers = among_answers(domains, answered, variable)
    has_weight = cases.weights.full[cases.in_file(domains.rows)] > 0
    expected = [distinct(own[has_weight & (own >= 0)]) for own in codes]
    _refuse_many_levels(factors, expected)
    codes = codes.compress(answered, axis=1)
    counts = counts or CellCounts.of(cases, [factor.column for factor in (*domains.cells.factors, *factors)])
    counts = counts.of_rows(domains.rows[answered])
    count = cases.imputations.count
    sizes = np.ceil(cases.imputations.mean(answers.sizes(cases.weights.full)))
    tests = []
    for at, own in enumerate(members(answers.domain // count, len(domains.cells))):
        title = f"the test of {factors[0].column} by {factors[1].column}"
        if domains.cells.factors:
            title += f" in {domains.cells.describe(at)}"
        rows = answers.rows[own]
        own_codes = codes.take(own, axis=1)
        weighted = cases.weights.full[rows] > 0
        present = [distinct(one[weighted]) for one in own_codes]
        test = RaoScottTest()
        if _has_a_table(title, factors, present, expected):
            in_domain = replace(answers, rows=rows, domain=answers.domain[own] % count, domain_count=count)
            test = _test(title, cases, in_domain, counts.of_rows(own), factors, own_codes, present)
        tests.append(test._replace(n=sizes[at]))
    return tests


def rao_scott_test(shares: Replicated, shape: tuple[int, int], df: float) -> RaoScottTest:
    """Test a table from its cells' shares of the whole, row by row. No row or column may be empty.

    `df` are the design's for the table's rows. The test is blank if the replicates do not move the association.
    """
    table = shares.estimate.reshape(shape)
    independent = np.outer(table.sum(axis=1), table.sum(axis=0))
    pearson = ((table - independent) ** 2 / independent).sum()
    interactions = shares.combined(_interactions(table))
    # Its eigenvalues are the generalized design effects over n, which cancels with the n in Pearson's statistic.
    effects = interactions.total_covariance()
    if not effects.trace() > LEAST_VARIANCE:
        return RaoScottTest()
    f = pearson / effects.trace()
    df1 = effects.trace() ** 2 / (effects**2).sum()
    df1 = round(df1, 12)  # which is exactly 1 for a table of two by two
    df2 = df1 * interactions.summed_df(df)
    return RaoScottTest(f, df1, df2, special.fdtrc(df1, df2, f))


def _interactions(table: Floats) -> Floats:
    """The matrix that standardizes changes in the cells' shares, and takes out what the two margins explain."""
    height, width = table.shape
    margins = np.hstack([np.eye(height).repeat(width, axis=0), np.tile(np.eye(width), (height, 1))])
    root = np.sqrt(table.ravel())
    # As in R and Stata, an empty cell has no variance, so the margins' effects must cancel in it.
    empty = margins[root == 0]
    margins -= margins @ np.linalg.pinv(empty, rcond=1e-10) @ empty
    margins[abs(margins) < 1e-10] = 0
    scaled = root[:, None] * margins
    residuals = np.eye(len(root)) - scaled @ np.linalg.pinv(scaled, rcond=1e-10)
    return residuals * ratio(np.ones(1), root, 0)


def _test(
    title: str,
    cases: Cases,
    answers: Measure,
    counts: CellCounts,
    factors: Sequence[Levels],
    codes: Codes,
    present: Sequence[Codes],
) -> RaoScottTest:
    """Test one domain's `answers`, whose two `codes` take the levels that are `present`."""
    height, width = map(len, present)
    count = cases.imputations.count
    down, across = (
        scatter(found, np.arange(len(found)), len(factor.names), -1)[own]
        for factor, found, own in zip(factors, present, codes, strict=True)
    )
    inside = (down >= 0) & (across >= 0)
    rows = answers.rows[inside]
    imputation = answers.domain[inside]
    cell = (down * width + across)[inside]
    totals = counts.of_rows(inside).merged(cell * count + imputation, height * width * count)
    totals = cases.imputations.split(totals)
    values = ratio(totals, totals.sum(axis=0), np.nan).reshape(-1, cases.weights.columns)
    if np.isnan(values[:, 0]).any():
        warn(f"{title} is left blank, since some imputation leaves its table empty.", "Use larger domains.")
        return RaoScottTest()
    if (emptied := cases.imputations.in_any(np.isnan(values)).any(axis=0)).any():
        place = replicate_names(np.flatnonzero(emptied))
        warn(f"{title} is left blank, since its table is empty in {place}.", "Use larger domains.")
        return RaoScottTest()
    together = np.zeros_like(rows)
    df = joint_df(cases.record, cases.design, rows, values)
    limits = limits_of(cases, rows, together, np.atleast_2d(moved_by(values).any(axis=0)))
    shares = Replicated.of(values, cases.record.coefficients, df, cases.imputations, limits)

    def linearized(at: int) -> Linearized:
        own = imputation == at % count
        return rows[own], (cell[own] == at // count) - shares.points[at]

    warn_if_off_centre(cases.record, cases.weights, shares, lambda _: f"a cell of {title}", linearized)
    test = rao_scott_test(shares, (height, width), df)
    one_unit = cases.design is not None and within_one_unit(cases.design, rows, together, 1)[0]
    if one_unit or np.isnan(test.f):
        warn(
            f"{title} is left blank, since its table is the same in every replicate. Its rows lie within one PSU or "
            "variance unit, or it is known from the controls or a census.",
            "Use larger domains, or give the shares with no test.",
        )
        return RaoScottTest()
    if (interactions := (height - 1) * (width - 1)) > df:
        warn(
            f"{title} tests {interactions} interactions, but the design gives its rows only {df:g} df, so the p "
            "value may be much too large.",
            "Merge levels, or use larger domains.",
        )
    by_level = totals.sum(axis=1).reshape(height, width, -1)
    for side, level in enumerate(np.divmod(cell, width)):
        factor, other = factors[side], factors[1 - side]
        size = len(present[side])
        # A level that is merely rare does no harm.
        is_large = np.bincount(level, minlength=size) >= MANY_ROWS * count
        # Where the design is known, the df show a level that is in one PSU.
        alone = np.zeros(size, dtype=bool)
        if not cases.design:
            alone = is_large & lie_in_one_unit(cases, rows, level * count + imputation, size * count)
        if alone.any():
            warn(
                f"{title} may have far too small a p value, since the rows of "
                f"{factor.column}={listing(present[side][alone], 6, show=factor.describe)} seem to rest on one PSU.",
                "Merge such levels with others.",
            )
        elif (few := is_large & _in_few_units(cases, rows, level, by_level.sum(axis=1 - side), df)).any():
            warn(
                f"{title} may have too small a p value, since the rows of "
                f"{factor.column}={listing(present[side][few], 6, show=factor.describe)} lie in very few PSUs.",
                f"Use estimate --proportion {other.column} --contrast {factor.column}, whose df allow for that.",
            )
    return test


def _in_few_units(cases: Cases, rows: Codes, level: Codes, totals: Floats, df: float) -> Mask:
    """The levels whose rows have far fewer than the table's `df`."""
    own = degrees_of_freedom(cases.record, cases.design, rows, level, totals, as_group=True)
    return own < min(FEW_DF, df / 3)


def _has_a_table(title: str, factors: Sequence[Levels], present: Sequence[Codes], expected: Sequence[Codes]) -> bool:
    """Whether two levels of each column are `present`. Any other that is `expected` makes an empty row or column."""
    for factor, found in zip(factors, present, strict=True):
        if len(found) < 2:
            levels = f"only the level {factor.describe(found[0])}" if len(found) else "no level"
            warn(
                f"{title} is left blank, since '{factor.column}' has {levels} on the rows with both answers.",
                "Use larger domains, or another column.",
            )
            return False
    empty = [
        f"{factor.column}={factor.describe(code)}"
        for factor, found, wanted in zip(factors, present, expected, strict=True)
        for code in np.setdiff1d(wanted, found)
    ]
    if empty:
        warn(
            f"{title} leaves out {listing(empty)}, where no row has both answers.",
            "Merge such levels with others, or leave them out with --where.",
        )
    return True


def _refuse_many_levels(factors: Sequence[Levels], levels: Sequence[Codes]) -> None:
    height, width = map(len, levels)
    if max(height, width) > MOST_LEVELS or height * width > MOST_CELLS:
        raise DataError(
            f"'{factors[0].column}' has {height:,} levels and '{factors[1].column}' has {width:,}, too many for a "
            "test of association. Group them with --derive, as in 'g = bands(age, 30, 65)', or for numeric "
            "variables use --correlation."
        )
