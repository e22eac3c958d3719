"""Domains that lie wholly or mostly in one sampling unit, so that the replicates cannot show the variance of a mean."""

import math
from dataclasses import replace

import numpy as np

from repweights.analysis.cases import Cases
from repweights.analysis.df import moved_by, within_one_unit
from repweights.analysis.effective_df import unit_variances
from repweights.analysis.measures import Measure, replicate_estimates
from repweights.engine import blocks
from repweights.engine.arrays import Codes, Floats, Mask, members, ratio, scatter

# The relative variance of a unit's replicate factors is about 1, and that of a certainty's about 0.
LEAST_MOVEMENT = 0.25
# The part of that variance in which rows differ is half or more for two units of one size, and little within one.
MOST_APART = 0.1
MOST_APART_IN_A_PAIR = 0.25
SEVERAL_UNITS = 5  # with fewer, the df already show how little is known
MOST_ROWS = 500  # of a domain, that are looked at
DOMAINS_AT_ONCE = 1000


def in_one_unit(cases: Cases, measure: Measure, values: Floats, has_rows: Mask | bool = True) -> Mask:
    """The domains in which a mean or the like lies within one unit, so that nothing shows its variance."""
    if measure.is_total:
        return np.zeros(len(values), dtype=bool)
    if cases.design:
        return within_one_unit(cases.design, measure.rows, measure.domain, len(values))
    constant = _constant(values) & has_rows
    if not constant.any():
        return constant
    # Within one unit the mean of anything at all stands still, while the weight itself moves.
    anything = replace(measure, statistic="mean", y=2 + np.sin(measure.rows), x=None)
    size = replace(measure, statistic="total", y=np.ones(len(measure.rows)), x=None)
    means, sizes = replicate_estimates([anything, size], cases.weights)
    return constant & _constant(means) & moved_by(sizes).any(axis=1)


def lie_in_one_unit(cases: Cases, rows: Codes, domain: Codes, count: int) -> Mask:
    """Find the domains whose rows lie within one unit, by the design if it is known and otherwise by their weights.

    The arguments are as in a `Measure`, so a domain counts once in each imputation.
    """
    imputations = cases.imputations
    if cases.design:
        return imputations.in_any(within_one_unit(cases.design, rows, domain, count))
    measure = Measure("mean", "", rows, domain, count, np.ones(len(rows)))
    return seem_in_one_unit(cases, measure, among=imputations.mean(measure.sizes(cases.weights.full)) > 0)


def mostly_in_one_unit(cases: Cases, measure: Measure) -> Mask:
    """Find the domains that have over half of their weight in one unit, though they lie in several.

    A mean is then drawn to that unit, and simulated standard errors were half to three times the truth.
    """
    count = measure.domain_count
    mostly = np.zeros(count, dtype=bool)
    # A unit's share of a total or a ratio goes by its amounts, which may well make up for its weight.
    is_of_amounts = measure.is_total or measure.statistic == "ratio"
    if cases.design and not is_of_amounts:
        weight = cases.weights.full
        _, domain, variance = unit_variances(cases.design, weight, measure.rows, measure.domain)
        is_heavy = np.sqrt(variance) > measure.sum(weight[measure.rows])[domain] / 2
        mostly[domain[is_heavy]] = True
        mostly &= np.bincount(domain, minlength=count) >= SEVERAL_UNITS
    return cases.imputations.in_any(mostly)


def seem_in_one_unit(cases: Cases, measure: Measure, among: Mask) -> Mask:
    """Find the domains, `among` some, whose rows move together in a file that does not show its units.

    Adjustments and rounding set the rows of one unit a little apart, which gives their mean a small, false SE.
    """
    count = measure.domain_count
    together = np.zeros(count, dtype=bool)
    if cases.design or measure.is_total:
        return cases.imputations.in_any(together)
    # A first look, at each domain's first and last rows, spares a pass over the weights.
    first = scatter(measure.domain[::-1], measure.rows[::-1], count, 0)
    last = scatter(measure.domain, measure.rows, count, 0)
    judged = np.flatnonzero(among.repeat(cases.imputations.count))
    for span in blocks.spans(len(judged), DOMAINS_AT_ONCE):
        own = judged[span]
        together[own] = _move_together(cases, np.column_stack([first[own], last[own]]), MOST_APART_IN_A_PAIR)
    if together.any():
        suspect = np.flatnonzero(together[measure.domain])
        for domain, places in enumerate(members(measure.domain[suspect], count)):
            if len(places):
                some = suspect[places[:: math.ceil(len(places) / MOST_ROWS)]]
                together[domain] = _move_together(cases, measure.rows[some][None], MOST_APART)[0]
    return cases.imputations.in_any(together)


def _move_together(cases: Cases, rows: Codes, most_apart: float) -> Mask:
    """Whether each line of `rows` has replicate factors that move as a unit's do, and are nearly alike."""
    coefficients = np.array(cases.record.coefficients)
    weights = cases.weights.block(rows.ravel()).astype(np.float64).reshape(*rows.shape, cases.weights.columns)
    full = weights[:, :, :1]
    factors = ratio(weights[:, :, 1:], full, 1)
    shares = ratio(full, full.sum(axis=1, keepdims=True), 0)
    common = (shares * factors).sum(axis=1)
    apart = (shares * (factors - common[:, None]) ** 2).sum(axis=1) @ coefficients
    movement = (common - 1) ** 2 @ coefficients
    has_weight = full.any(axis=(1, 2))
    return np.asarray(has_weight & (movement > LEAST_MOVEMENT) & (apart < most_apart * (apart + movement)))


def _constant(values: Floats) -> Mask:
    """Whether each estimate is the same in every replicate that defines it."""
    return (moved_by(values) & ~np.isnan(values[:, 1:])).sum(axis=1) == 0
