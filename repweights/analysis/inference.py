"""Estimates in every replicate and imputation, and what is inferred from them: SEs, df, intervals and tests."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from repweights.analysis.imputations import IMPUTED, NOT_IMPUTED, Imputations, large_sample_joint_df, small_sample_df
from repweights.analysis.satterthwaite import DF, NO_LIMITS, DfLimits, fewer, joint_satterthwaite, satterthwaite
from repweights.engine.arrays import Floats, ratio

ROUNDING = 1e-12


class WaldTest(NamedTuple):
    chi_squared: float
    chi_squared_p: float
    f: float
    df1: int
    df2: float
    p: float


class SingularCovariance(Exception):
    """There can be no joint test, since the `involved` estimates do not vary separately."""

    def __init__(self, involved: list[int]) -> None:
        self.involved = involved


@dataclass(frozen=True)
class Replicated:
    """Some estimates in every replicate of every imputation.

    The fields have a row for each estimate in each imputation. The results have one for each estimate, pooled by
    Rubin's rules, which change nothing where there is one imputation.
    """

    points: Floats  # from the full sample
    deviations: Floats  # of the replicates from the points, with a column for each replicate
    coefficients: Sequence[float]
    design_df: DF = np.nan
    imputations: Imputations = NOT_IMPUTED
    added_covariance: Floats | None = None  # estimates × estimates: any that the replicates do not show
    limits: DfLimits = NO_LIMITS

    @classmethod
    def of(
        cls,
        values: Floats,
        coefficients: Sequence[float],
        df: DF = np.nan,
        imputations: Imputations = NOT_IMPUTED,
        limits: DfLimits = NO_LIMITS,
    ) -> Self:
        """From `values` that have a column for the full sample, and then one for each replicate."""
        return cls(values[:, 0], values[:, 1:] - values[:, :1], coefficients, df, imputations, limits=limits)

    def combined(self, matrix: Floats) -> Self:
        """The linear combinations that the rows of `matrix` give. They have the least df of any estimate."""
        split = self.imputations.split
        added = self.added_covariance
        return replace(
            self,
            points=(matrix @ split(self.points)).ravel(),
            deviations=np.vstack(list(np.tensordot(matrix, split(self.deviations), 1))),
            design_df=float(np.min(self.design_df)),
            added_covariance=None if added is None else matrix @ added @ matrix.T,
            limits=self.limits.least(),
        )

    @cached_property
    def estimate(self) -> Floats:
        return self.imputations.mean(self.points)

    @cached_property
    def within(self) -> Floats:
        """The sampling variance."""
        variance = self.imputations.within(self.sampling_variances)
        if self.added_covariance is not None:
            variance += self.added_covariance.diagonal()
        return np.where(np.isnan(self.estimate), np.nan, variance)

    @cached_property
    def between(self) -> Floats:
        """The variance that imputing adds."""
        return (self._imputation_deviations() ** 2).sum(axis=1)

    @property
    def se(self) -> Floats:
        return np.sqrt(self.within + self.between)

    @property
    def imputation_share(self) -> Floats:
        return ratio(self.between, self.within + self.between, 0)

    @property
    def sampling_variances(self) -> Floats:
        """The replicates' variance of each estimate in each imputation."""
        return (self.deviations**2 * self.coefficients).sum(axis=1)

    @cached_property
    def sampling_df(self) -> Floats:
        """The df of those variances: the design's, or any limit that is lower."""
        df = fewer(np.full(len(self.points), self.design_df, np.float64), self.limits.effective)
        samples = self.limits.samples
        if samples is None:
            return df
        variances = (samples.replicates * self.coefficients) @ self.deviations.T**2
        return fewer(df, satterthwaite(variances, samples.df))

    @cached_property
    def df(self) -> Floats:
        """Barnard and Rubin's df. An estimate that imputing does not move keeps its sampling df."""
        df = self.imputations.for_variance(self.sampling_df).min(axis=1)
        moved = self.imputation_share > 0
        share = self.imputation_share[moved]
        df[moved] = small_sample_df((self.imputations.count - 1) / share**2, share, df[moved])
        return df

    @property
    def p(self) -> Floats:
        """The two-sided p value for a true value of zero."""
        return 2 * special.stdtr(self.df, -abs(ratio(self.estimate, self.se, np.nan)))

    def t(self, confidence: float) -> Floats:
        return special.stdtrit(self.df, (1 + confidence) / 2)

    def interval(self, confidence: float) -> tuple[Floats, Floats]:
        margin = self.t(confidence) * self.se
        return self.estimate - margin, self.estimate + margin

    def figures(self, confidence: float) -> dict[str, Floats]:
        """The columns that every table of results has."""
        lower, upper = self.interval(confidence)
        columns = {"estimate": self.estimate, "se": self.se, "df": self.df, "lower": lower, "upper": upper}
        return columns | {IMPUTED: self.imputation_share}

    def covariance(self) -> Floats:
        """The sampling covariance, without what imputing adds."""
        by_imputation = self.imputations.for_variance(self.deviations).swapaxes(0, 1)
        covariance = np.mean([(one * self.coefficients) @ one.T for one in by_imputation], axis=0)
        return covariance if self.added_covariance is None else covariance + self.added_covariance

    def total_covariance(self) -> Floats:
        """The sampling covariance, with what imputing adds."""
        spread = self._imputation_deviations()
        return self.covariance() + spread @ spread.T

    def summed_df(self, df: float) -> float:
        """The df of the sum of all the variances: the design's `df`, less what the limits and imputing take."""
        df = fewer(df, self.limits.joint_effective).item()
        if samples := self.limits.samples:
            squares = self.imputations.within(self.deviations**2).sum(axis=0)
            variances = (samples.replicates * self.coefficients) @ squares
            df = fewer(df, satterthwaite(variances, samples.joint_df)).item()
        if not self.between.any():
            return df
        share = self.between.sum() / (self.within + self.between).sum()
        return float(small_sample_df((self.imputations.count - 1) / share**2, share, df))

    def covariance_df(self, df: float) -> float:
        """The design's `df` for the covariance, or any limit that is lower."""
        df = fewer(df, self.limits.joint_effective).item()
        samples = self.limits.samples
        if samples is None:
            return df
        parts = [
            replace(self, coefficients=own * self.coefficients, added_covariance=None).covariance()
            for own in samples.replicates
        ]
        return float(fewer(df, joint_satterthwaite(parts, samples.joint_df)))

    def wald_test(self, df: float, approximate_df: float = np.inf) -> WaldTest:
        """Test that the k estimates are all zero, pooling imputations by Li, Raghunathan and Rubin's rule.

        The F is Korn and Graubard's, on d - k + 1 for a covariance with d df. Those are the design's `df`, or any
        `approximate_df` that are fewer.
        """
        k = len(self.estimate)
        if k > df:
            raise SingularCovariance(list(range(k)))
        inverse = _inverse(self.covariance())
        # An approximation to the df may leave the test with almost no power, but does not rule it out.
        df = max(float(fewer(self.covariance_df(df), approximate_df)), k)
        spread = self._imputation_deviations()
        increase = float(np.trace(spread.T @ inverse @ spread)) / k  # the mean relative increase in variance
        chi_squared = float(self.estimate @ inverse @ self.estimate) / (1 + increase)
        df2 = df - k + 1
        f = chi_squared * df2 / (df * k)
        if increase > 0:
            large_sample = large_sample_joint_df(k, self.imputations.count, increase)
            df2 = float(small_sample_df(large_sample, increase / (1 + increase), df2))
        return WaldTest(chi_squared, special.chdtrc(k, chi_squared), f, k, df2, special.fdtrc(k, df2, f))

    def _imputation_deviations(self) -> Floats:
        """Each imputation's point less their mean, scaled so that the squares add to (1 + 1/M) B."""
        points, count = self.imputations.split(self.points), self.imputations.count
        spread = points - points.mean(axis=1, keepdims=True)
        spread[np.ptp(points, axis=1) <= ROUNDING * abs(points).max(axis=1)] = 0
        return np.nan_to_num(spread) * np.sqrt((1 + 1 / count) / max(count - 1, 1))


def _inverse(covariance: Floats) -> Floats:
    """Invert by way of the correlations, so that being singular does not depend on the units."""
    scale = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    if values[0] < 1e-10:
        raise SingularCovariance(np.flatnonzero(abs(vectors[:, 0]) > 0.1).tolist())
    return (vectors / values) @ vectors.T / scale / scale[:, None]
