"""The effective df of PSUs that differ much in weight.

A variance is a sum of squares, one for each PSU. If a few PSUs hold most of the weight, it is as noisy as a sum of only
a few. The df here follow from the weights alone, since squares that happen to be small would hide that.
"""

import numpy as np

from repweights.design.file_design import FileDesign
from repweights.engine.arrays import Codes, Floats, interaction, ratio, sum_by


def effective_df(design: FileDesign, weight: Floats, rows: Codes, domain: Codes, count: int) -> Floats:
    """Each domain's df, if all of a PSU's rows had the same answer. A domain of certainties has no limit."""
    rows, domain, variance = unit_variances(design, weight, rows, domain)
    total = sum_by(domain, variance, count)
    df = ratio(total**2, sum_by(domain, variance**2, count), np.inf) - 1
    if design.group is None:
        noise = _noise_within_strata(design, design.clusters.stratum[rows], domain, variance, count)
        df = np.minimum(df, ratio(total**2, noise, np.inf))
    return np.maximum(df, 1)


def unit_variances(design: FileDesign, weight: Floats, rows: Codes, domain: Codes) -> tuple[Codes, Codes, Floats]:
    """For each domain's part of each sampled PSU, give one of its rows, the domain, and its supposed variance."""
    clusters = design.clusters
    sampled = clusters.sampled[rows]
    rows = rows[sampled]
    domain = domain[sampled]
    unit = clusters.unit if design.group is None else design.group
    cell, first = interaction(domain, unit[rows])
    fraction = design.fractions[design.stratum[rows[first]]]
    variance = sum_by(cell, weight[rows], len(first)) ** 2 * np.where(fraction < 1, 1 - fraction, 1)
    return rows[first], domain[first], variance


def _noise_within_strata(design: FileDesign, stratum: Codes, domain: Codes, variance: Floats, count: int) -> Floats:
    """Half the variance of the variance, since each stratum's units are compared only with one another."""
    cell, first = interaction(domain, stratum)
    units = np.maximum(design.clusters.units_by_stratum()[stratum[first]], 2)
    own = units * (units - 2) * sum_by(cell, variance**2, len(first)) + sum_by(cell, variance, len(first)) ** 2
    return sum_by(domain[first], own / (units - 1) ** 2, count)
