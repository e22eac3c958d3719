"""Warn where the replicates leave out the variance of who responds.

A row that was drawn with fraction f, and whose weight is then divided by a rate p, should have a variance in proportion
to 1 - fp. The replicates give it 1 - f, so f(1 - p) is lost. That is judged as a share of the variance in the whole
sample and in each stratum, since a small stratum of large units can give most of the variance of a total.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from repweights.adjust.drawn_strata import drawn_strata
from repweights.adjust.response.earlier import earlier_rates
from repweights.adjust.response.status import INELIGIBLE, NONRESPONDENT, RESPONDENT, UNKNOWN
from repweights.adjust.response.units import drawn_units, tally, whole_units
from repweights.adjust.response.variance import MOST_LOST, ResponseVariance
from repweights.adjust.step import Fitted, StepInput
from repweights.design.file_design import FileDesign
from repweights.diagnostics import warn
from repweights.engine.arrays import Codes, Floats, Mask, interaction, ratio, sum_by
from repweights.engine.stacking import widened
from repweights.messages import counted, log
from repweights.record.history import every_command
from repweights.record.record import Record

LEAST_RISE = 1.05  # a factor below this may be no more than a frame that is a little out of date
BEYOND_CHANCE = 4  # standard errors
SIZE_SPREAD = 0.5  # weights whose CV within strata is above this show that the probabilities followed size


@dataclass(frozen=True)
class Loss:
    """What each of a step's rows loses of its variance."""

    fraction: Floats
    rate: Floats
    weight: Floats  # after the step

    def is_large(self, group: Codes) -> Mask:
        """Say which groups lose too much, of a variable that is alike in all rows or of one that follows their size.

        A sample that is drawn by size makes the base weight times such a variable about the same in every row.
        """
        lost = self.fraction * (1 - self.rate)
        whole = 1 - self.fraction * self.rate
        by_size = (self.weight > 0) * ratio(np.ones(len(self.rate)), self.rate, 0)
        shares = [
            ratio(sum_by(group, lost * scale**2), sum_by(group, whole * scale**2), 0)
            for scale in (self.weight, by_size)
        ]
        return np.maximum(*shares) > MOST_LOST


def warn_if_lost(
    inputs: StepInput, status: Codes, cell: Codes, after: Floats, restored: ResponseVariance | None
) -> None:
    """Judge a nonresponse step, whose rows have this `status` and `cell`, by the full-sample weights `after` it."""
    design = inputs.record.design
    missing = (status == NONRESPONDENT) | (status == UNKNOWN)
    if not inputs.record.replicates or not design.has_fractions or not missing.any():
        return
    rows = inputs.rows
    rate = np.minimum(ratio(inputs.weights.full[rows], after[rows]), 1)
    recorded = FileDesign.of_record(inputs.table, design)
    if recorded is None:
        largest = np.full(len(rows), design.largest_fraction or 0.0)
        if design.certainty_rows or Loss(largest, rate, after[rows]).is_large(cell).any():
            _warn_of_loss("certainties" if design.certainty_rows else "", largest)
        return

    cluster = restored.cluster if restored else whole_units(inputs, recorded, status)
    earlier = np.nan_to_num(earlier_rates(inputs)[rows], nan=1)
    if _warn_of_whole_refusals(inputs, recorded, status, cell, cluster, earlier) or restored:
        return
    fraction = recorded.overall_fractions(cluster)[rows]
    loss = Loss(fraction * earlier, rate, after[rows])
    affected = np.zeros(len(rows), dtype=bool)
    for group in (np.zeros_like(cell), cell, *_strata(inputs, recorded, fraction == 1)):
        affected |= (loss.is_large(group) & (sum_by(group, missing) > 0))[group]
    certain = missing & (fraction == 1)
    among_certainties = counted(int(certain.sum()), "nonrespondent") + " among the certainties"
    if affected.any():
        _warn_of_loss(among_certainties if certain[affected].any() else "", loss.fraction[affected])
    elif certain.any():
        log.info(f"  {among_certainties}: if those are far larger than other units, add --response-variance")


def warn_if_raised(inputs: StepInput, fitted: Fitted) -> None:
    """Judge any other step, which also makes up for nonresponse if the file holds only the respondents."""
    record = inputs.record
    design = record.design
    largest = 1.0 if design.certainty_rows else design.largest_fraction or 1.0
    if not record.replicates or not design.has_fractions or largest <= MOST_LOST:
        return
    rows = inputs.rows
    before = inputs.weights.full[rows]
    after = fitted.weights.full[rows]
    if not (after > LEAST_RISE * before).any():
        return
    recorded = FileDesign.of_record(inputs.table, design)
    own_weight = np.full(len(rows), _least_multiplier(record))  # of a row that stands only for itself
    if recorded is None:
        fraction = np.minimum(ratio(own_weight, before), largest)
        group = np.floor(10 * fraction).astype(np.int64)
    else:
        fraction = recorded.overall_fractions()[rows]
        group = interaction(fraction == 1, *_strata(inputs, recorded, fraction == 1))[0]
        fraction = fraction * np.nan_to_num(earlier_rates(inputs)[rows], nan=1)
    # Weights that started on another scale stand for no one else until they pass 1/f.
    start = np.maximum(before, ratio(own_weight, fraction, np.inf))
    loss = Loss(fraction, np.minimum(ratio(start, after), 1), after)
    rise = ratio(sum_by(group, after), sum_by(group, start))
    suspect = loss.is_large(group) & (rise > LEAST_RISE)
    if not suspect.any():
        return
    raised = suspect & (rise - 1 > BEYOND_CHANCE * _errors_of_factors(inputs, fitted, group, suspect))
    if raised.any():
        warn(
            "rows with little or no sampling variance, such as certainty units, now represent other units too, so "
            f"standard errors may be far too small. A step multiplied {counted(int(raised[group].sum()), 'weight')} "
            f"with sampling fractions up to {fraction[raised[group]].max():.3g} by as much as "
            f"{rise[raised].max():.3g}.",
            "If they stand for nonrespondents, keep those in the file and run nonresponse --response-variance first, "
            "or make the replicates with each stratum's population count N as --fpc, N over its respondents as "
            "--weight and no --certainty; if not, leave them out of the step with --where, and out of its controls.",
            topic="take-alls raised",
        )


def _warn_of_loss(certainties: str, fraction: Floats) -> None:
    cause = (
        f"the sample has {certainties}"
        if certainties
        else f"the fpc has sampling fractions as large as f = {fraction.max():.3g}"
    )
    warn(
        f"{cause}, so the replicates leave out much of the variance that comes from who responds, and standard "
        "errors may be too small.",
        "Add --response-variance to this step.",
        topic="response variance",
    )


def _warn_of_whole_refusals(
    inputs: StepInput, design: FileDesign, status: Codes, cell: Codes, cluster: Codes | None, earlier: Floats
) -> bool:
    """Warn if far more units refused as a whole than would if their rows, or their `cluster`s, answered one by one."""
    asked = np.flatnonzero(status != INELIGIBLE)
    if cluster is not None:
        asked = asked[interaction(cluster[inputs.rows[asked]])[1]]
    rows = inputs.rows[asked]
    refusal_rate = ratio(sum_by(cell[asked], status[asked] != RESPONDENT), sum_by(cell[asked], np.ones(len(asked))))
    log_chance = np.log(np.maximum(refusal_rate, 1e-300))[cell[asked]]
    for units in drawn_units(inputs, design):
        unit = units.codes[rows]
        answered, silent = tally(unit, status[asked])
        several = answered + silent > 1
        refused = several & (answered == 0)
        chance = np.exp(sum_by(unit, log_chance)) * several
        expected = chance.sum()
        if refused.sum() <= expected + max(BEYOND_CHANCE * np.sqrt(expected), 1):
            continue
        size = answered + silent
        excess = max(size @ (refused - chance) / size.sum(), 0)
        fraction = design.overall_fractions(units.codes)[rows] * earlier[asked]
        loss = Loss(fraction, np.full(len(rows), 1 - excess), inputs.weights.full[rows])
        if loss.is_large(np.zeros_like(unit)).any():
            names = ",".join(units.columns)
            warn(
                f"whole units refused as well as single rows, so standard errors may be too small. No row responded in "
                f"{counted(int(refused.sum()), 'unit')} of {names}, where chance explains about {expected:.0f}.",
                f"Run this step twice with --response-variance, adding --response-unit {names} --whole-units the first "
                "time.",
                topic="whole units refused",
            )
            return True
    return False


def _strata(inputs: StepInput, design: FileDesign, certain: Mask) -> Iterator[Codes]:
    """Give the strata of the step's rows as they were drawn, and set the certainties apart if they are the largest."""
    rows = inputs.rows
    stratum = drawn_strata(inputs, design, rows)
    yield stratum
    weight = inputs.weights.full[rows]
    sampled = ~certain & (weight > 0)
    mean = ratio(sum_by(stratum, weight * sampled), sum_by(stratum, sampled))
    deviations = weight[sampled] / mean[stratum[sampled]] - 1
    if (deviations**2).sum() > SIZE_SPREAD**2 * len(deviations):
        yield certain.astype(np.int64)


def _least_multiplier(record: Record) -> float:
    """Find the least by which `combine` can have multiplied a row's weight."""
    combined = (command.files for command in every_command(record.commands) if command.files)
    return math.prod(min(one.multiplier or 1 for one in files) for files in combined)


def _errors_of_factors(inputs: StepInput, fitted: Fitted, group: Codes, wanted: Mask) -> Floats:
    """Estimate the standard error of the factor by which the step raised each of the `wanted` groups."""
    before = inputs.weights
    coefficients = list(inputs.record.coefficients)
    if fitted.added:
        before = widened(before, fitted.added.count)
        coefficients += list(fitted.added.coefficient / fitted.added.damping**2)
    own = wanted[group]
    old, new = (weights.totals(inputs.rows[own], group[own], len(wanted)) for weights in (before, fitted.weights))
    factor = ratio(new[:, :1], old[:, :1])
    return np.sqrt(ratio(new - factor * old, old[:, :1], 0)[:, 1:] ** 2 @ coefficients)
