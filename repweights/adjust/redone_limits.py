"""Warn where `trim --redo` distorts the variance, by comparing its weights with those that `--scaled` would give.

A replicate that raises a row's base weight should raise the row's limits with it. --redo does not, so the weight that
the rows at a limit should gain is lost, and that loss passes for sampling variance. Known totals are
no cure, since they give the lost weight to other rows, whose answers may differ.
"""

import numpy as np

from repweights.adjust.flattened import loses_much_variance
from repweights.adjust.grouping import Grouping
from repweights.adjust.solvers.trimming import CellLimits
from repweights.adjust.step import StepInput
from repweights.adjust.trim_warnings import can_be_scaled
from repweights.diagnostics import warn
from repweights.engine import blocks
from repweights.engine.arrays import Codes
from repweights.engine.weights import Weights
from repweights.messages import DataError

GREAT_RISE = 1.3  # a replication factor
LEAST_CV = 0.2  # of a variable; the total of one that varies less is distorted more
MOST_DISTORTION = 1.08  # of a standard error, either way


def warn_if_redo_distorts(inputs: StepInput, cells: Grouping, limits: CellLimits, after: Weights) -> None:
    """Warn of the worst that `limits` do to the variance. `after` are the weights that they give."""
    record = inputs.record
    rows = inputs.rows
    if not record.replicates:
        return
    if can_be_scaled(record):
        way_out = "Give --scaled in its place, or --weight-bounds to rake or calibrate."
    else:
        way_out = "Leave it out, or give --weight-bounds to rake or calibrate."

    def warn_of_every_estimate(cause: str, harm: str) -> None:
        warn(f"{cause}, so --redo {harm}.", way_out, topic="cap on doubled weights")

    undoes_rises = "holds weights at a limit only because a replicate moved them, which distorts the variance"
    base = _base_or_current(inputs)
    if _some_rise_greatly(base, rows):
        warn_of_every_estimate("some replicates raise weights by more than 30%", undoes_rises)
        return
    if (record.damping or record.fay) and loses_much_variance(inputs, after):
        warn_of_every_estimate(
            "damped or Fay's replicates shrink rows and do not drop them",
            "leaves the rows at a limit little variance, and standard errors may be too small",
        )
        return
    scaled = _with_scaled_limits(inputs.weights, cells, limits, base)
    full = after.full[rows]
    at_limit = rows[np.isclose(full, limits.caps[cells.cells, 0]) | np.isclose(full, limits.floors[cells.cells, 0])]
    of_rows = float(full @ full)  # about the variance of the total of a variable whose own variance is 1
    if record.variance(scaled.total(at_limit) - after.total(at_limit)) > of_rows:
        warn_of_every_estimate("replicates raise many weights that are at a limit", undoes_rises)
        return
    found, right = (record.variance(weights.total(rows)) + LEAST_CV**2 * of_rows for weights in (after, scaled))
    if max(found, right) > MOST_DISTORTION**2 * min(found, right):
        warn(
            "--redo keeps the rows at a limit from rising and falling with their replicate, so standard errors of "
            f"totals may be about {np.sqrt(found / right):.2f} times what they should be.",
            way_out,
            topic="redone limits",
        )


def _base_or_current(inputs: StepInput) -> Weights:
    """The weights before any adjustment. Where those cannot be had, the current ones rise in much the same way."""
    try:
        return inputs.base()
    except DataError:
        return inputs.weights


def _with_scaled_limits(weights: Weights, cells: Grouping, limits: CellLimits, base: Weights) -> Weights:
    scaled = CellLimits(weights, cells, weights.columns, limits.rule, base)
    scaled.scales[np.isinf(scaled.scales)] = 1  # where a replicate cannot keep a cell's sum
    return weights.times(scaled.layer())


def _some_rise_greatly(weights: Weights, rows: Codes) -> bool:
    layer = weights.layers[0]
    keys = np.unique(layer.key[rows])
    most = GREAT_RISE * layer.factors(keys, slice(0, 1))
    spans = blocks.block_spans(weights.columns, len(keys))
    return any((layer.factors(keys, span) > most).any() for span in spans)
