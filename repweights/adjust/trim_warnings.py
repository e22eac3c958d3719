"""Warn where trimming distorts the variance that the replicates give."""

from collections.abc import Sequence

import numpy as np

from repweights.adjust.at_limits import AtLimits
from repweights.adjust.solvers.trimming import CellLimits
from repweights.columns.levels import Cells
from repweights.diagnostics import TRIMMED_AFTER_ADJUSTING, warn
from repweights.engine import blocks
from repweights.engine.arrays import Codes, Floats
from repweights.record.record import JACKKNIVES, Record

MUCH_WEIGHT_TRIMMED = 0.05  # the share of a cell's weight at a limit; with less, an earlier step hardly counts
MOST_VARIANCE_FROM_LIMITS = 0.01  # relative; as when a tenth of the weights have standard errors of a third


def warn_if_after_adjusting(record: Record, at_limits: Sequence[AtLimits]) -> None:
    may_be_adjusted = record.adjusted_in_replicates or not record.made_here
    worst = max(at_limits, key=lambda one: round(one.share, 6))
    if not may_be_adjusted or worst.share <= MUCH_WEIGHT_TRIMMED:
        return
    earlier = "an adjustment" if record.adjusted_in_replicates else "whatever adjustments were made elsewhere"
    warn(
        f"trim follows {earlier}, so standard errors may be far too small. The rows at a limit hold "
        f"{worst.share:.0%} of the weight{worst.place}, and in the replicates they go on varying as if there were no "
        "limit.",
        trimming_advice(record, "afterwards meet controls for the cells and margins that were adjusted"),
        topic=TRIMMED_AFTER_ADJUSTING,
    )


def warn_if_limits_jump(record: Record, limits: CellLimits, cells: Cells, full: Floats) -> None:
    """A percentile at a gap between weights leaps when a few rows go, and a jackknife or damping magnifies that."""
    magnifies = record.method in JACKKNIVES or record.damping
    if not magnifies or not (limits.rule.times_median or limits.rule.percentiles):
        return
    if _variance_from_limits(record, limits, cells.codes[full > 0], full[full > 0]) > MOST_VARIANCE_FROM_LIMITS:
        warn(
            "a limit that is estimated from the weights jumps from one replicate to the next, so standard errors "
            "may be several times too large.",
            "Give limits that were fixed beforehand, with --max and --min.",
            topic="unstable limit",
        )


def _variance_from_limits(record: Record, limits: CellLimits, cell: Codes, full: Floats) -> float:
    """The mean relative variance of these full-sample weights, when each replicate's limits are applied to them."""
    # A replicate that empties a cell has no limits there.
    floors, caps = (np.where(limit > 0, limit, limit[:, :1]) for limit in (limits.floors, limits.caps))
    reached = np.flatnonzero((full < floors.max(axis=1)[cell]) | (full > caps.min(axis=1)[cell]))
    total = 0.0
    for span in blocks.block_spans(len(reached), caps.shape[1]):
        rows = reached[span]
        trimmed = full[rows, None].clip(floors[cell[rows]], caps[cell[rows]])
        total += record.variance(trimmed / trimmed[:, :1]).sum()
    return total / len(full)


def can_be_scaled(record: Record) -> bool:
    """Whether to offer --scaled, which needs the replication factors from before any adjustment.

    Only making them again can show that a file still has them, so a message that offers it names another way too.
    """
    adjusted_in_samples = any(applied.part.names and applied.step.varies_by_replicate for applied in record.history)
    has_response_variance = any(applied.step.response_variance for applied in record.history)
    return record.made_here and not adjusted_in_samples and not has_response_variance


def trimming_advice(record: Record, by_controls: str) -> str:
    """The safer ways to limit weights. `by_controls` says how meeting controls would help."""
    if can_be_scaled(record):
        return f"Add --scaled, or {by_controls}, or in place of trim give --weight-bounds to rake or calibrate."
    return f"Limit the weights with --weight-bounds in rake or calibrate, or {by_controls}."
