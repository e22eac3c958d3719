"""Totals, and ratios of totals, for every domain in every replicate."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from repweights.engine import blocks
from repweights.engine.arrays import Codes, Floats, ratio, sum_by
from repweights.engine.weights import Weights

LONG_FILE = 2**20  # rows; from here on a file is summed in runs
RUN = 2**17  # rows


@dataclass(frozen=True)
class Measure:
    """Σ w·y in each domain, divided by Σ w·x unless it is a total. Arrays hold only the rows that answered."""

    statistic: str
    variable: str
    rows: Codes
    domain: Codes  # each row's; a domain counts once in each imputation
    domain_count: int
    y: Floats
    x: Floats | None = None  # ones, unless this is a ratio
    level: str | None = None

    @property
    def title(self) -> str:
        if self.statistic == "count":
            return "the count"
        return f"the {self.statistic} of {self.variable}" + (f" ({self.level})" if self.level else "")

    @property
    def is_total(self) -> bool:
        return self.statistic in ("total", "count")

    @property
    def is_share(self) -> bool:
        return self.statistic in ("proportion", "mean") and bool(((self.y == 0) | (self.y == 1)).all())

    def sum(self, values: Floats) -> Floats:
        return sum_by(self.domain, values, self.domain_count)

    def sizes(self, weight: Floats) -> Codes:
        """Each domain's rows that have weight."""
        return np.bincount(self.domain[weight[self.rows] > 0], minlength=self.domain_count)

    def effective_rows(self, weight: Floats) -> Floats:
        """Kish's effective sample size in each domain."""
        weight = weight[self.rows]
        return ratio(self.sum(weight) ** 2, self.sum(weight**2))

    def linearized(self, weight: Floats) -> tuple[Floats, Floats]:
        """Each domain's estimate with these weights, and each row's linearized value times its weight."""
        weight = weight[self.rows]
        top, bottom, residual = self._ratio(weight)
        if self.is_total:
            return top, weight * self.y
        return ratio(top, bottom, np.nan), ratio(weight * residual, bottom[self.domain], 0)

    def residuals(self, weight: Floats, domain: int) -> tuple[Codes, Floats]:
        """One domain's rows, and values whose total moves in the replicates as its estimate does."""
        own = self.domain == domain
        return self.rows[own], (self.y if self.is_total else self._ratio(weight[self.rows])[2])[own]

    def srs_variance(self, weight: Floats) -> Floats:
        """Each domain's variance from a simple random sample of as many rows, with replacement."""
        n = self.sizes(weight)
        weight = weight[self.rows]
        size = self.sum(weight)
        _, bottom, residual = self._ratio(weight)
        of_mean = ratio(self.sum(weight * residual**2), size * (n - 1), np.nan)
        return of_mean * (size if self.is_total else ratio(size, bottom, np.nan)) ** 2

    def _ratio(self, weight: Floats) -> tuple[Floats, Floats, Floats]:
        """Each domain's numerator and denominator, and each row's residual."""
        x = 1.0 if self.x is None else self.x
        top, bottom = self.sum(weight * self.y), self.sum(weight * x)
        return top, bottom, self.y - ratio(top, bottom, 0)[self.domain] * x


def replicate_estimates(measures: Sequence[Measure], weights: Weights) -> list[Floats]:
    """For each measure, domains × weight columns, NaN where a denominator is zero. One pass serves them all."""
    # Means that share their rows share a denominator.
    keys = [id(one.rows if one.x is None else one.x) for one in measures]
    denominators = {key: (one, one.x) for key, one in zip(keys, measures, strict=True) if not one.is_total}
    totals = _totals([*((one, one.y) for one in measures), *denominators.values()], weights)
    bottoms = dict(zip(denominators, totals[len(measures) :], strict=True))
    triples = zip(measures, totals[: len(measures)], keys, strict=True)
    return [top if one.is_total else ratio(top, bottoms[key], np.nan) for one, top, key in triples]


def _totals(sums: Sequence[tuple[Measure, Floats | None]], weights: Weights) -> Floats:
    """The totals of some values (None for ones) over their measures' rows: sums × domains × weight columns."""
    count = sums[0][0].domain_count
    cells = len(sums) * count
    # Stored rows gain nothing from being grouped, so a long file is summed in runs, which threads share.
    longest = max(len(measure.rows) for measure, _ in sums)
    in_runs = weights.by_row and len(weights) >= LONG_FILE
    runs = max(longest // max(RUN, 4 * cells), 1) if in_runs else 1

    def of_run(run: int) -> Floats:
        terms = []
        for number, (measure, values) in enumerate(sums):
            span = slice(len(measure.rows) * run // runs, len(measure.rows) * (run + 1) // runs)
            own = np.ones(span.stop - span.start) if values is None else values[span]
            used = slice(None) if own.all() else np.flatnonzero(own)
            terms.append((measure.rows[span][used], measure.domain[span][used] + number * count, own[used]))
        rows, cell, amounts = (np.concatenate(arrays) for arrays in zip(*terms, strict=True))
        terms.clear()
        return weights.totals(rows, cell, cells, amounts, "estimating" if runs == 1 else "")

    totals = of_run(0) if runs == 1 else reduce(np.add, blocks.in_order(of_run, range(runs), "estimating"))
    return totals.reshape(len(sums), count, -1)
