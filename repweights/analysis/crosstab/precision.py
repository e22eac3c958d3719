"""A table's cells, with their margins of error and the marks on those that are too imprecise to publish.

The rule for shares is NCHS's standard for proportions. docs/rules/analysis.md states it.
"""

import numpy as np

from repweights.analysis.crosstab.figures import Cell
from repweights.analysis.domains import Domains, Footing, estimates_on
from repweights.analysis.inference import ROUNDING
from repweights.analysis.measures import Measure
from repweights.analysis.shares import FEW_EVENTS, share_interval
from repweights.engine.arrays import Floats, ratio

UNRELIABLE = "*"
DOUBTFUL = "!"
RULE_CONFIDENCE = 0.95  # of the interval that the rule judges, whichever is shown
LEAST_SIZE = 30
NARROW = 0.05
WIDE = 0.30
RELATIVELY_WIDE = 1.3
LEAST_DF = 8
KNOWN = 1e-6  # of an estimate: a narrower interval shows only the tolerance to which controls were met


def table_cells(
    footing: Footing, domains: Domains, measure: Measure, values: Floats, confidence: float, is_share: bool
) -> list[Cell]:
    """Make a cell for each domain, from a share's or a mean's `values` in every weight column."""
    weight = domains.cases.weights.full
    imputations = domains.cases.imputations
    estimates = estimates_on(footing, domains, measure, values)
    estimate = estimates.estimate
    n = np.ceil(imputations.mean(footing.sizes))
    moe = estimates.t(confidence) * estimates.se
    doubtful = estimates.df < LEAST_DF
    if is_share:
        lower, upper = share_interval("nchs", confidence, measure, estimates, n, domains)
        width = np.ptp(share_interval("nchs", RULE_CONFIDENCE, measure, estimates, n, domains), axis=0)
        size = _effective_size((estimate * (1 - estimate)).round(12), estimates.se, n)
        too_wide = (width >= WIDE) | ((width > NARROW) & (width > RELATIVELY_WIDE * estimate))
        rarer = np.minimum(estimate, 1 - estimate)
        doubtful |= rarer < ROUNDING
        # With so few cases the interval is lopsided, and t × SE, which may be zero, would promise too much.
        moe = np.where(rarer * size < FEW_EVENTS, np.maximum(upper - estimate, estimate - lower), moe)
        varies = np.ones(len(n), dtype=bool)
    else:
        lower, upper = estimates.interval(confidence)
        srs_variance = imputations.mean(measure.srs_variance(weight))
        size = _effective_size(n * srs_variance, estimates.se, n)
        too_wide = np.zeros(len(n), dtype=bool)
        # A mean whose few answers are all alike has no variance either, but is not known.
        varies = srs_variance > (ROUNDING * estimate) ** 2
    known = (upper - lower <= KNOWN * abs(estimate)) & varies
    has_se = estimates.se > 0
    lacks_se = np.isnan(estimates.se) | (has_se & (footing.seem_in_one_unit | footing.mostly_in_one_unit))
    unreliable = (size < LEAST_SIZE) | too_wide | lacks_se
    marks = np.select([known | np.isnan(estimate), unreliable, doubtful], ["", UNRELIABLE, DOUBTFUL], "")
    few_unmarked = footing.have_few_respondents & has_se & ~known & ~unreliable
    columns = (estimate, estimates.se, estimates.df, lower, upper, moe, n, marks, few_unmarked)
    return [Cell(*figures) for figures in zip(*(column.tolist() for column in columns), strict=True)]


def _effective_size(unit_variance: Floats, se: Floats, n: Floats) -> Floats:
    """The size of a simple random sample that is as precise, but no more than n."""
    return np.where(unit_variance > 0, np.fmin(ratio(unit_variance, se**2, np.inf), n), n)
