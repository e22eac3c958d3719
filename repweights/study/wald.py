"""The distribution over samples of the Wald statistic that compares two groups (Katzoff et al.)."""

from dataclasses import replace

import numpy as np
from scipy import special

from repweights.analysis.inference import Replicated, SingularCovariance
from repweights.engine.arrays import Floats
from repweights.messages import DataError, UsageError

REFERENCE = "noncentral chi-squared"
TAILS = {"wald_10": 0.1, "wald_5": 0.05, "wald_2_5": 0.025, "wald_1": 0.01}
LEVEL = 0.05


def differences(estimates: Floats) -> Floats:
    """The first group's less the second's, along the first axis."""
    return estimates[::2] - estimates[1::2]


def refuse_few_samples(samples: int, k: int) -> None:
    if samples < k + 3:
        raise UsageError(f"the covariance of {k} differences needs at least {k + 3} samples. Raise --samples.")


def statistics(gaps: Replicated, truth: Floats, df: float, approximate_df: float = np.inf) -> Floats:
    """One sample's W and its F test's p value for no difference, then both p values for the true differences."""
    try:
        of_zero = gaps.wald_test(df, approximate_df)
        of_truth = replace(gaps, points=gaps.points - differences(truth)).wald_test(df, approximate_df)
    except SingularCovariance:
        raise DataError(
            f"the covariance of the {len(gaps.points)} differences is singular, with {df:g} df. Use fewer variables "
            "or domains."
        ) from None
    return np.array([of_zero.chi_squared, of_zero.p, of_truth.chi_squared_p, of_truth.p])


def distribution(draws: Floats) -> dict[str, float]:
    """The moments and tails of W, and the tests' sizes and power. `draws` is samples × the four `statistics`."""
    wald = draws[:, 0]
    power_f, size_chi2, size_f = (draws[:, 1:] < LEVEL).mean(axis=0)
    figures = {"wald_mean": wald.mean(), "wald_variance": wald.var(ddof=1)}
    figures |= {name: np.quantile(wald, 1 - tail) for name, tail in TAILS.items()}
    figures |= {"size_chi2": size_chi2, "size_f": size_f, "power_f": power_f}
    return {name: float(value) for name, value in figures.items()}


def reference(gaps: Floats, true_gaps: Floats) -> dict[str, float]:
    """What W would follow if the covariance were known. `gaps` is differences × samples."""
    k, samples = gaps.shape
    # The inverse of a covariance from few samples is too large, by this factor on average.
    inflation = (samples - 1) / (samples - k - 2)
    shift = float(true_gaps @ np.linalg.solve(np.atleast_2d(np.cov(gaps)), true_gaps)) / inflation
    figures = {"wald_mean": k + shift, "wald_variance": 2 * k + 4 * shift}
    figures |= {name: float(special.chndtrix(1 - tail, k, shift)) for name, tail in TAILS.items()}
    return figures | {"noncentrality": shift}
