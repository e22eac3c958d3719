"""The effective df of PSUs that differ much in weight, and a warning where the usual df are far too many.

A variance is a sum of squares, one for each PSU. If a few PSUs hold most of the weight, it is as noisy as a sum of only
a few. The df here follow from the weights alone, since squares that happen to be small would hide that.
"""

import numpy as np
from scipy import special

from repweights.analysis.cases import Cases
from repweights.design.file_design import FileDesign
from repweights.diagnostics import warn
from repweights.engine.arrays import Codes, Floats, Mask, interaction, ratio, sum_by

# A warning needs a 5% test that would be wrong this often, on the effective df, and that those are far fewer.
LARGEST_SIZE = 0.07
LARGEST_SIZE_IN_DOMAIN = 0.15  # a domain has few rows in each PSU, so its effective df are more cautious
FAR_FEWER = 1 / 3
WAY_OUT = "Add --effective-df."


def effective_df(design: FileDesign, weight: Floats, rows: Codes, domain: Codes, count: int) -> Floats:
    """Each domain's df, if all of a PSU's rows had the same answer. A domain of certainties has no limit."""
    clusters = design.clusters
    sampled = clusters.sampled[rows]
    rows = rows[sampled]
    domain = domain[sampled]
    unit = clusters.unit if design.group is None else design.group
    cell, first = interaction(domain, unit[rows])
    fraction = design.fractions[design.stratum[rows[first]]]
    variance = sum_by(cell, weight[rows], len(first)) ** 2 * np.where(fraction < 1, 1 - fraction, 1)
    domain = domain[first]
    total = sum_by(domain, variance, count)
    df = ratio(total**2, sum_by(domain, variance**2, count), np.inf) - 1
    if design.group is None:
        noise = _noise_within_strata(design, clusters.stratum[rows[first]], domain, variance, count)
        df = np.minimum(df, ratio(total**2, noise, np.inf))
    return np.maximum(df, 1)


def _noise_within_strata(design: FileDesign, stratum: Codes, domain: Codes, variance: Floats, count: int) -> Floats:
    """Half the variance of the variance, since each stratum's units are compared only with one another."""
    cell, first = interaction(domain, stratum)
    units = np.maximum(design.clusters.units_by_stratum()[stratum[first]], 2)
    own = units * (units - 2) * sum_by(cell, variance**2, len(first)) + sum_by(cell, variance, len(first)) ** 2
    return sum_by(domain[first], own / (units - 1) ** 2, count)


def warn_of_unequal_units(cases: Cases) -> None:
    """Warn if the whole sample's intervals and tests have far too many df."""
    if counts := _overstated_df(cases, tested=1):
        warn(f"{counts}, so intervals may be too short and p values too small.", WAY_OUT)


def warn_of_joint_test(cases: Cases, tested: int, subject: str) -> None:
    """A test of several estimates needs more df than one estimate does, so it may suffer where they do not."""
    if (counts := _overstated_df(cases, tested)) and not _overstated_df(cases, tested=1):
        warn(f"{counts}, so the joint test of {subject} may have too small a p value.", WAY_OUT)


def with_too_many_df(cases: Cases, rows: Codes, domain: Codes, df: Floats) -> Mask:
    """Find the domains of a combined file whose weight lies in one or two PSUs, while their `df` are another sample's.

    Satterthwaite's df trust each sample's variance, and so few PSUs often show almost none.
    """
    if len(cases.record.design.samples or ()) < 2 or cases.design is None or cases.effective_df:
        return np.zeros(len(df), dtype=bool)
    effective = effective_df(cases.design, cases.weights.full, rows, domain, len(df))
    return _size(df, np.minimum(effective, df), tested=1) > LARGEST_SIZE_IN_DOMAIN


def _overstated_df(cases: Cases, tested: int) -> str:
    """Say how the whole sample's usual and effective df differ, if that matters to a test of so many estimates."""
    if cases.design is None or cases.effective_df or not cases.record.df:
        return ""
    # In a combined file, Satterthwaite's df already allow for a small sample that has most of the weight.
    df = min([cases.record.df, *(own for _, own in cases.record.design.samples or ())])
    rows = np.flatnonzero(cases.weights.full)
    effective = effective_df(cases.design, cases.weights.full, rows, np.zeros_like(rows), 1).item()
    if tested > df or effective >= FAR_FEWER * df or _size(df, effective, tested) <= LARGEST_SIZE:
        return ""
    return (
        f"the PSUs are so unequal in weight that the design's {cases.record.df:,g} df are worth about {effective:.0f}"
    )


def _size(df: Floats | float, effective: Floats | float, tested: int) -> Floats:
    """How often a 5% test on `df` rejects a true null, if its covariance has only the `effective` df."""
    effective = np.maximum(effective, tested)
    critical = special.fdtri(tested, df - tested + 1, 0.95) * df / (df - tested + 1)
    return special.fdtrc(tested, effective - tested + 1, critical * (effective - tested + 1) / effective)
