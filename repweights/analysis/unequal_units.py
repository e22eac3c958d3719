"""The effective df of PSUs that differ much in weight, and a warning where the usual df are far too many.

A variance is a sum of squares, one for each PSU. If a few PSUs hold most of the weight, it is as noisy as a sum of only
a few. The df here follow from the weights alone, since squares that happen to be small would hide that.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from repweights.analysis.cases import Cases
from repweights.design.file_design import FileDesign
from repweights.diagnostics import warn
from repweights.engine.arrays import Codes, Floats, interaction, ratio, sum_by
from repweights.messages import listing

LARGEST_SIZE = 0.07  # of a 5% test, on the effective df
WAY_OUT = "Add --effective-df."


@dataclass(frozen=True)
class _Overstated:
    """A sample's usual df, and its far fewer effective ones."""

    df: float
    effective: float

    def spoil(self, tested: int) -> bool:
        """Whether they make a test of so many estimates reject too often."""
        if tested > self.df:
            return False  # there is no such test
        effective = max(self.effective, tested)
        # Hotelling's T² over k is F on d - k + 1 df, times d / (d - k + 1).
        usual_df2 = self.df - tested + 1
        true_df2 = effective - tested + 1
        critical = special.fdtri(tested, usual_df2, 0.95) * self.df / usual_df2
        return bool(special.fdtrc(tested, true_df2, critical * true_df2 / effective) > LARGEST_SIZE)

    def __str__(self) -> str:
        return f"the PSUs are so unequal in weight that their {self.df:,g} df are worth about {self.effective:.0f}"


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
    """Warn if the whole sample's intervals and tests have far too many df, or its replicates vary too little."""
    overstated = _overstated_df(cases)
    if not overstated or not overstated.spoil(tested=1):
        return
    if not cases.effective_df:
        warn(f"{overstated}, so intervals may be too short and p values too small.", WAY_OUT)
    # A heavy PSU draws a mean towards itself. Only a replicate that deletes it alone shows by how much.
    if cases.record.method not in ("jk1", "jkn"):
        warn(
            "with PSUs so unequal in weight, these replicates may give means and ratios standard errors that are a "
            "fifth too small.",
            "Make the replicates with jkn, and without --pairs.",
        )


def warn_of_joint_tests(cases: Cases, tested: Mapping[str, int]) -> None:
    """A test of several estimates needs more df than one does. `tested` has their number, for each test's subject."""
    overstated = _overstated_df(cases)
    if cases.effective_df or not overstated or overstated.spoil(tested=1):
        return
    if subjects := [subject for subject, count in tested.items() if overstated.spoil(count)]:
        warn(f"{overstated}, so the joint test of {listing(subjects)} may have too small a p value.", WAY_OUT)


def _overstated_df(cases: Cases) -> _Overstated | None:
    """The whole sample's df, if they are far more than its effective ones."""
    if cases.design is None or not cases.record.df:
        return None
    # In a combined file, Satterthwaite's df already allow for a small sample that has most of the weight.
    df = min([cases.record.df, *(own for _, own in cases.record.design.samples or ())])
    rows = np.flatnonzero(cases.weights.full)
    effective = effective_df(cases.design, cases.weights.full, rows, np.zeros_like(rows), 1).item()
    are_far_fewer = effective < df / 2 - 1
    return _Overstated(df, effective) if are_far_fewer else None
