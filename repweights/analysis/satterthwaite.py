"""Satterthwaite's df, for a variance that is a sum of independent parts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from repweights.engine.arrays import Floats, Mask, ratio

DF = Floats | float  # for each estimate in each imputation, or one for all


class Samples(NamedTuple):
    """The independent samples of a combined file, each of which gives a part of every variance."""

    replicates: Mask  # samples × replicates
    df: Floats  # samples × the rows of the estimates, or one column for them all
    joint_df: Floats  # for each sample, of all the estimates together


class DfLimits(NamedTuple):
    """What may leave variances fewer df than their design has."""

    samples: Samples | None = None
    effective: DF = np.inf  # of unequal PSUs, for each row of the estimates or for them all
    joint_effective: float = np.inf  # of all the estimates together

    def least(self) -> "DfLimits":
        """Those of the estimate that has the fewest df, which serve for any combination."""
        samples = self.samples and self.samples._replace(df=self.samples.df.min(axis=1, keepdims=True))
        return DfLimits(samples, float(np.min(self.effective)), self.joint_effective)


NO_LIMITS = DfLimits()


def satterthwaite(variances: Floats, df: Floats) -> Floats:
    """The df of sums of independent variances, whose parts lie along the first axis. A sum of zero sets no limit."""
    shares = ratio(np.nan_to_num(variances), np.nan_to_num(variances).sum(axis=0), 0)
    return ratio(np.ones(1), ratio(shares**2, df, 0).sum(axis=0), np.inf)


def joint_satterthwaite(covariances: Sequence[Floats], df: Floats) -> float:
    """The df of a sum of independent covariances (Krishnamoorthy and Yu). For one estimate they are Satterthwaite's."""
    total = np.sum(covariances, axis=0)
    scale = np.sqrt(np.maximum(total.diagonal(), 1e-300))
    inverse = np.linalg.pinv(total / scale / scale[:, None], hermitian=True, rcond=1e-10)
    shares = [(part / scale / scale[:, None]) @ inverse for part in covariances]
    noise = np.array([np.trace(share @ share) + np.trace(share) ** 2 for share in shares])
    rank = np.trace(np.sum(shares, axis=0))
    return float(ratio(rank * (rank + 1), (noise / df).sum(), np.inf))


def fewer(df: DF, approximate: DF) -> Floats:
    """The lesser df. Rounding in an approximation does not turn a whole number into a fraction."""
    return np.where(approximate < df * (1 - 1e-6), np.round(approximate, 6), df)
