"""Quantiles, with Woodruff's (1952) intervals: the jackknife is inconsistent for a quantile itself."""

from dataclasses import replace

import numpy as np

from repweights.analysis.domains import Domains
from repweights.analysis.imputations import NOT_IMPUTED
from repweights.analysis.inference import Replicated
from repweights.analysis.measures import Measure, replicate_estimates
from repweights.analysis.satterthwaite import DfLimits
from repweights.diagnostics import warn
from repweights.engine.arrays import Floats, members, ratio

LARGEST_TIE = 0.3  # of the weight in an interval; with more at one value, its width moves in steps


class Quantile:
    """A quantile in each domain. The replicates estimate the shares of the rows `at_or_below` it and `below` it."""

    def __init__(self, answers: Measure, share: float, weight: Floats) -> None:
        self.share = share
        self.distributions = []  # for each domain, the values in order and the share that each reaches
        y, weight = answers.y, weight[answers.rows]
        for these in members(answers.domain, answers.domain_count):
            these = these[weight[these] > 0]
            these = these[np.argsort(y[these], kind="stable")]
            self.distributions.append((y[these], np.cumsum(weight[these]) / weight[these].sum()))
        self.values = self._at(np.full(answers.domain_count, share))
        pairs = zip(self.distributions, self.values, strict=True)
        self.tied = np.array([(ordered == value).sum() > 1 for (ordered, _), value in pairs])
        self.at_or_below = replace(answers, level=repr(share), y=(y <= self.values[answers.domain]).astype(float))
        self.below = replace(self.at_or_below, y=(y < self.values[answers.domain]).astype(float))

    def woodruff(self, reached: Floats, se_reached: Floats, se_below: Floats, critical: Floats | float) -> Floats:
        """The lower limits, the upper limits and the SEs. `reached` is the estimated share at or below the quantile."""
        # Ties can carry the share reached far past the one wanted. Without them the two differ by under one row.
        centre = np.where(self.tied, self.share, reached)
        # At an untied maximum the share cannot vary, though the quantile can.
        se_reached = np.where(self.tied | (reached < 1 - 1e-12), se_reached, np.nan)
        se_below = np.where(self.tied & ~np.isnan(se_reached), se_below, se_reached)
        lower = self._at(centre - critical * se_below)
        upper = self._at(centre + critical * se_reached)
        return np.array([lower, upper, (upper - lower) / (2 * critical)])

    def largest_tie(self, lower: Floats, upper: Floats) -> Floats:
        """In each domain, the largest share of the weight between these limits that tied rows hold at one value."""
        largest = np.zeros(len(lower))
        for at, (values, reached) in enumerate(self.distributions):
            inside = (lower[at] <= values) & (values <= upper[at])
            if not inside.any():
                continue
            shares = np.diff(reached, prepend=0)[inside]
            _, first, rows = np.unique(values[inside], return_index=True, return_counts=True)
            largest[at] = (np.add.reduceat(shares, first) * (rows > 1)).max() / shares.sum()
        return largest

    def _at(self, shares: Floats) -> Floats:
        """In each domain, the least value at which the distribution reaches its share; NaN outside 0 to 1."""
        found = np.full(len(shares), np.nan)
        for at, ((values, reached), share) in enumerate(zip(self.distributions, shares, strict=True)):
            if len(values) and 0 <= share <= 1:
                found[at] = values[min(np.searchsorted(reached, share - 1e-12), len(values) - 1)]
        return found


def quantile_estimates(
    quantile: Quantile, shares: Replicated, domains: Domains, confidence: float
) -> tuple[Replicated, Floats]:
    """The quantiles and their lower and upper limits, from the `shares` at or below them."""
    title = quantile.at_or_below.title
    cases, imputations = domains.cases, shares.imputations
    reached = below = replace(shares, imputations=NOT_IMPUTED)  # each imputation has a quantile of its own
    if quantile.tied.any():
        below = Replicated.of(replicate_estimates([quantile.below], cases.weights)[0], cases.record.coefficients)
    # The SE comes from the interval on the usual df, so that --effective-df changes none.
    t = replace(reached, limits=DfLimits(reached.limits.samples)).t(confidence)
    lower, upper, se = quantile.woodruff(reached.points, reached.se, below.se, t)
    beyond = imputations.in_any(np.isnan(se) & ~np.isnan(reached.se))
    if beyond.any():
        warn(
            f"{title} has no SE in {domains.named(beyond)}: its confidence interval runs past the smallest or "
            "largest value."
        )
    if (coarse := imputations.in_any(quantile.largest_tie(lower, upper) > LARGEST_TIE)).any():
        warn(
            f"{title} falls among many tied values in {domains.named(coarse)}. Its interval is valid, but its se "
            "does not measure its sampling error.",
            "Publish the interval, or the shares from --proportion.",
        )
    if cases.effective_df:
        lower, upper, _ = quantile.woodruff(reached.points, reached.se, below.se, reached.t(confidence))
        if (unbounded := imputations.in_any(np.isnan(upper - lower) & ~np.isnan(se))).any():
            warn(
                f"{title} has so few effective df in {domains.named(unbounded)} that its interval runs past the "
                "smallest or largest value. That limit is left blank."
            )
    # One replicate, a standard error away, gives that standard error.
    quantiles = Replicated(quantile.values, se[:, None], [1.0], shares.sampling_df, imputations)
    woodruff_limits = imputations.within(lower), imputations.within(upper)
    return quantiles, np.where(quantiles.between > 0, quantiles.interval(confidence), woodruff_limits)


def linearized_quantiles(quantiles: Replicated, shares: Replicated) -> Floats:
    """Values for every weight column that have Woodruff's errors, and are correlated as the `shares` are."""
    se = quantiles.deviations[:, 0]
    slope = np.where(se == 0, 0, ratio(se, np.sqrt(shares.sampling_variances), np.nan))
    points = quantiles.points[:, None]
    return np.hstack([points, points - slope[:, None] * shares.deviations])
