"""Trimming: hold weights within limits, and if asked let the rest of the cell make up the difference."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from repweights.adjust.at_limits import shares_at_limits
from repweights.adjust.findings import Detail, Findings
from repweights.adjust.grouping import Grouping, adjustment_factors
from repweights.adjust.redone_limits import warn_if_redo_distorts
from repweights.adjust.solvers.trimming import CellLimits, Rule
from repweights.adjust.step import Fitted, Step, StepInput, refuse_empty
from repweights.adjust.trim_warnings import (
    trimming_advice,
    warn_if_after_adjusting,
    warn_if_limits_jump,
)
from repweights.columns.levels import Cells, cells_of
from repweights.diagnostics import ESTIMATED_CAP, warn
from repweights.engine import blocks
from repweights.engine.arrays import Codes, Floats, Mask, ratio, sum_by
from repweights.engine.weights import Weights
from repweights.messages import DataError, UsageError, counted
from repweights.options import columns, flag, option
from repweights.record.record import Record

MANY_TRIMMED = 0.01  # as a share of the rows; with fewer, the cap's own variance hardly counts
SAME_RISE = 0.999  # the least ratio of two replication factors that differ only by rounding


class Trim(Step):
    """Cap large weights, or raise small ones. Add --scaled if the weights have already been adjusted.

    Example:
      repweights trim sample_data/weights/base.dta --max 250 --by region \\
        --redistribute -o trimmed.csv

    Common options: --max --max-ratio --min --percentiles --by --redistribute --scaled --report --output

    In Python:
      weighted.adjust(rw.Trim(max=250, by=["region"], redistribute=True))
    """

    max: float | None = option("float", "W", "Cap the weights at W.", minimum=1e-300)
    max_ratio: float | None = option(
        "float", "K", "Cap the weights at K times the median weight of their cell.", minimum=1
    )
    min: float | None = option("float", "W", "Raise positive weights to at least W.", minimum=1e-300)
    percentiles: Sequence[float] | None = option(
        "bounds", "LO,HI", "Set the limits at these percentiles of each cell's positive weights, such as 1,99."
    )
    by: Sequence[str] = columns("These columns form the cells for the median, the percentiles and --redistribute.")
    redistribute: bool = flag("Scale the untrimmed weights so that each cell keeps its total weight.")
    scaled: bool = flag(
        "Trim each replicate too, with limits that move with the replicate: where it doubles a row's base weight, "
        "it doubles that row's limits."
    )
    redo: bool = flag(
        "Work out and apply the limits again in each replicate, without scaling them. This suits only a jackknife "
        "of many groups."
    )

    type = "trim"

    def validate(self) -> None:
        super().validate()
        self.at_most_one("max", "max_ratio", "percentiles")
        self.at_most_one("min", "percentiles")
        self.at_most_one("scaled", "redo")
        if not any(map(self.given, ("max", "max_ratio", "min", "percentiles"))):
            raise UsageError("give the cap, as --max W or --max-ratio K; or a floor, --min W; or --percentiles LO,HI.")
        if self.min and self.max and self.min > self.max:
            raise UsageError(f"--min {self.min:g} is above --max {self.max:g}. Swap them.")
        if self.percentiles and not 1 < self.percentiles[1] <= 100:
            raise UsageError("--percentiles are from 0 to 100, such as 1,99 for the smallest and largest 1%.")
        self.needs("by", "max_ratio", "percentiles", "redistribute")

    def fit(self, inputs: StepInput) -> Fitted:
        weights = inputs.weights
        rows = inputs.rows
        cells = cells_of(inputs.table, self.by, rows)
        if self.redo and weights.signed:
            raise DataError("--redo cannot cap replicates that have negative weights. Leave it out.")
        rule = Rule(self.min, self.max, self.max_ratio, self.percentiles, keeps_sum=self.redistribute)
        afresh = self.redo or self.scaled
        base = inputs.base() if self.scaled and inputs.record.replicates else None
        grouping = Grouping(rows, cells.codes, len(cells))
        limits = CellLimits(weights, grouping, weights.columns if afresh else 1, rule, base)
        self._refuse_impossible(limits, cells)

        full = weights.full[rows]
        floor, cap, scale = (one[cells.codes, 0] for one in (limits.floors, limits.caps, limits.scales))
        cut = full * scale > cap
        raised = (full * scale < floor) & (full > 0)
        findings = self._findings(cells, limits, full, cut, raised)
        trimmed = cut | raised
        # Rounding can put equal weights on either side of a limit that equals them.
        self._warn_if_most_change(cut & ~np.isclose(full, cap, atol=0), raised & ~np.isclose(full, floor, atol=0))
        if afresh:
            after = weights.times(limits.layer())
            if self.redo and not self._limits_rise_with_weights(weights, rows):
                warn_if_redo_distorts(inputs, grouping, limits, after)
            warn_if_limits_jump(inputs.record, limits, cells, full)
            return Fitted(after, findings)

        at_limits = list(shares_at_limits(inputs, rows[trimmed]))
        findings.weight_at_limits = round(max(one.share for one in at_limits if not one.of_controls), 6)
        if inputs.record.replicates and trimmed.mean() <= 0.5:
            self._warn_of_estimated_cap(inputs.record, cut)
            warn_if_after_adjusting(inputs.record, at_limits)
        factor = np.ones(len(weights))
        factor[rows[trimmed]] = np.where(cut, cap, floor)[trimmed] / full[trimmed]
        after = weights.scaled(factor)
        findings.lines.append("each row keeps its full-sample trimming factor in every replicate")
        return Fitted(_redistributed(weights, after, rows, cells, trimmed) if self.redistribute else after, findings)

    def _limits_rise_with_weights(self, weights: Weights, rows: Codes) -> bool:
        """Whether --redo comes to the same as --scaled, as a median or percentile does under plain BRR."""
        if self.max or self.min:
            return False
        layer = weights.layers[0]
        keys = np.unique(layer.key[rows])
        full = layer.factors(keys, slice(0, 1))
        for span in blocks.block_spans(weights.columns, len(keys)):
            rises = ratio(layer.factors(keys, span), full, 0)
            if ((rises > 0) & (rises < SAME_RISE * rises.max(axis=0))).any():
                return False
        return True

    def _refuse_impossible(self, limits: CellLimits, cells: Cells) -> None:
        crossed = (limits.floors > limits.caps) & (limits.caps > 0)
        refuse_empty(crossed, cells.describe, "the cap is below --min", "Raise --max-ratio, or lower --min.")
        if limits.floors.any():
            fault = "the mean weight is outside the limits, so the sum cannot be kept"
            way_out = "Widen the limits, or leave out --redistribute."
        else:
            fault = "the cap is below the mean weight, so the excess has nowhere to go"
            way_out = "Raise the cap, or leave out --redistribute."
        refuse_empty(np.isinf(limits.scales), cells.describe, fault, way_out)

    def _findings(self, cells: Cells, limits: CellLimits, full: Floats, cut: Mask, raised: Mask) -> Findings:
        findings = Findings(other={"trimmed": int(cut.sum()), "cells": len(cells)})
        if self.max or self.max_ratio or self.percentiles:
            findings.lines.append(f"{counted(int(cut.sum()), 'row')} trimmed")
        if self.min or self.percentiles:
            findings.other["raised"] = int(raised.sum())
            findings.lines.append(f"{counted(int(raised.sum()), 'row')} raised to the floor")

        def frame() -> pl.DataFrame:
            floor, cap = limits.floors[:, 0], limits.caps[:, 0]
            code = cells.codes
            moved = np.where(cut | raised, abs(full - np.where(cut, cap[code], floor[code])), 0)
            figures = {
                "cell": [cells.describe(at) for at in range(len(cells))],
                "n": np.bincount(code[full > 0], minlength=len(cells)),
                "floor": np.where(floor > 0, floor, np.nan),
                "cap": np.where(np.isfinite(cap), cap, np.nan),
                "rows_raised": np.bincount(code[raised], minlength=len(cells)),
                "rows_trimmed": np.bincount(code[cut], minlength=len(cells)),
                "weight_moved": ratio(sum_by(code, moved), sum_by(code, full), 0),
            }
            return pl.DataFrame(figures, nan_to_null=True)

        note = "The weight moved is that cut from or added to the rows at a limit, as a share of the cell's."
        findings.tables.append(Detail("Trimming", frame, note, ["weight_moved"], pl.col("weight_moved")))
        return findings

    def _warn_if_most_change(self, cut: Mask, raised: Mask) -> None:
        if cut.mean() > 0.5:
            warn(
                f"the cap cuts {cut.sum():,} of {len(cut):,} rows, which undoes the weighting and biases the "
                "estimates.",
                f"Raise {'the upper of --percentiles' if self.percentiles else '--max or --max-ratio'}.",
                topic="cap cuts most rows",
            )
        elif raised.any() and (cut | raised).mean() > 0.5:
            warn(
                f"the limits change {(cut | raised).sum():,} of {len(cut):,} rows, which undoes the weighting and "
                "biases the estimates.",
                "Widen them.",
                topic="cap cuts most rows",
            )

    def _warn_of_estimated_cap(self, record: Record, cut: Mask) -> None:
        if self.percentiles:
            many = 100 - self.percentiles[1] > 100 * MANY_TRIMMED and cut.any()
        else:
            many = bool(self.max_ratio) and cut.mean() >= MANY_TRIMMED
        option = "--percentiles" if self.percentiles else "--max-ratio"
        # The cap's variance shows in totals, which redistribution holds as they were.
        if many and not self.redistribute:
            warn(
                f"{option} estimates the cap from the sample, but every replicate uses the full sample's cap, so "
                "standard errors may be too small by a fifth.",
                trimming_advice(record, "impose known totals afterwards"),
                topic=ESTIMATED_CAP,
            )


def _redistributed(before: Weights, after: Weights, rows: Codes, cells: Cells, trimmed: Mask) -> Weights:
    """Restore each cell's total in each replicate by scaling its untrimmed rows."""
    free = Grouping(rows[~trimmed], cells.codes[~trimmed], len(cells))
    old, new = (one.totals(rows[trimmed], cells.codes[trimmed], len(cells)) for one in (before, after))
    untrimmed = before.totals(free.rows, free.cells, len(cells))
    target = untrimmed + (old - new) * (abs(old - new) > 1e-12 * old)
    factors = adjustment_factors(target, untrimmed)
    fault = "these cells have no untrimmed row to take over the weight that was trimmed"
    refuse_empty(np.isinf(factors) | (target < 0), cells.describe, fault, "Raise the cap, or use coarser --by cells.")
    return after.times(free.layer(factors, len(before)))
