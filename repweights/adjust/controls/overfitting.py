"""Whether a step meets so many controls, for its rows or its PSUs, that the replicates misjudge the variance.

Each constraint lets the weights fit the sample more closely. Fay's method and its like see the small residuals and not
the noise of the fit, and a delete-one jackknife counts that noise twice. A paired jackknife both deletes and doubles,
and the two errors nearly cancel. It bears more constraints, until the estimates themselves are biased.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from repweights.adjust.controls.margins import Margin
from repweights.adjust.grouping import linked
from repweights.adjust.step import StepInput
from repweights.columns.levels import cells_of
from repweights.diagnostics import warn
from repweights.engine.arrays import Codes, Floats, interaction, ratio, scatter, sum_by
from repweights.messages import DataError, counted, listing
from repweights.record.design import MOSTLY_PAIRS
from repweights.record.record import JACKKNIVES, Record

LEAST_SHARE_BETWEEN_PSUS = 2 / 3  # of a column's variance, for it to describe PSUs and not rows
MOST_ROWS_EXAMINED = 20_000
LEAST_DF_LEFT_TO_PAIRS = 20  # with fewer, a paired jackknife is right on average but erratic
MOST_PER_UNIT_FOR_PAIRS = 1 / 4  # constraints; more bias the estimates


class _Tolerance(NamedTuple):
    """The most constraints that a method bears, and what its standard errors are beyond that."""

    per_row: float
    per_psu: float
    harm: str
    paired: bool = False

    def bears_more(self, units: int, constraints: int) -> bool:
        return self.paired and _pairs_bear(units, constraints)


def warn_of_many_constraints(inputs: StepInput, margins: Sequence[Margin]) -> None:
    record = inputs.record
    if not record.replicates:
        return
    rows = inputs.rows[inputs.weights.full[inputs.rows] > 0]
    levels = sum(margin.grouping.size for margin in margins)
    tolerance = _tolerance(record)
    weight = inputs.weights.full[rows]
    fewest_effective_rows = weight.sum() / weight.max(initial=1e-300)
    if levels > tolerance.per_row * fewest_effective_rows:
        _warn_if_many_for_rows(inputs, margins, rows, tolerance)
    if levels > tolerance.per_psu * (record.df or 0):
        _warn_if_many_for_psus(inputs, margins, rows, tolerance)


def _is_paired_jackknife(record: Record) -> bool:
    sizes = record.design.strata_by_size
    units = sum(size * strata for size, strata in sizes.items())
    mostly_pairs = 0 < units < MOSTLY_PAIRS * sum(sizes.values())
    return record.method == "jk2" or (record.method == "jkn" and mostly_pairs)


def _tolerance(record: Record) -> _Tolerance:
    """These limits are where simulated standard errors left 0.90 to 1.15 times the truth."""
    if _is_paired_jackknife(record):
        return _Tolerance(per_row=1 / 6, per_psu=1 / 8, harm="erratic", paired=True)
    if record.method in JACKKNIVES or (record.method == "brr" and not record.fay):
        return _Tolerance(per_row=1 / 6, per_psu=1 / 8, harm="too large")
    return _Tolerance(per_row=1 / 4, per_psu=1 / 6, harm="too large" if record.method == "bootstrap" else "too small")


def _warn_if_many_for_rows(inputs: StepInput, margins: Sequence[Margin], rows: Codes, tolerance: _Tolerance) -> None:
    counts = [margin.grouping for margin in margins if not margin.numeric]
    levels = [scatter(one.rows, one.in_full_sample(), len(inputs.table), 0)[rows] for one in counts]
    constraints = _free_levels(levels, np.zeros(len(rows), np.int64))
    constraints += sum(margin.grouping.size for margin in margins if margin.numeric)
    if not constraints:
        return
    effective = _effective_rows(inputs, margins, len(rows))
    if constraints > tolerance.per_row * effective and not tolerance.bears_more(effective, constraints):
        unequal = f", whose unequal weights make them count as {effective:,}" if effective < 0.9 * len(rows) else ""
        warn(
            f"the controls put {counted(constraints, 'constraint')} on {len(rows):,} rows{unequal}. Estimates may "
            f"be biased, and these replicates may give standard errors that are {tolerance.harm}.",
            _way_out("Merge levels or leave out a margin", effective, constraints),
            topic="many constraints",
        )


def _effective_rows(inputs: StepInput, margins: Sequence[Margin], count: int) -> int:
    """How many rows of equal weight would have the same leverage as these `count` rows, if that is fewer.

    A row's leverage is its share of each level that it is in. It counts by its squared weight, as in a variance.
    """
    full = np.maximum(inputs.weights.full, 0)
    leverage = 0.0
    levels = 0
    for margin in margins:
        weight = full[margin.grouping.rows]
        level = margin.grouping.in_full_sample()
        totals = sum_by(level, weight)
        leverage += ratio(sum_by(level, weight**3), totals, 0).sum()
        levels += int(np.count_nonzero(totals))
    mean_leverage = leverage / (full[inputs.rows] ** 2).sum()
    return min(round(levels / mean_leverage), count) if mean_leverage else count


def _warn_if_many_for_psus(inputs: StepInput, margins: Sequence[Margin], rows: Codes, tolerance: _Tolerance) -> None:
    stage = inputs.record.design.first
    if not stage or not stage.psu or not all(map(inputs.table.find, [*stage.strata, *stage.psu])):
        return
    rows = rows[:: len(rows) // MOST_ROWS_EXAMINED + 1]
    columns = dict.fromkeys(map(inputs.table.resolve, [*stage.strata, *stage.psu]))
    design = inputs.table.select(list(columns)).take(rows).ignoring_missing()
    try:
        stratum = cells_of(design, stage.strata).codes
        psu = cells_of(design, list(columns)).codes
    except DataError:
        return  # a public file may have had them blanked
    if psu.max() + 1 == len(rows):
        return  # each row is a PSU, and the rows have been judged

    names: list[str] = []
    levels: list[Codes] = []
    summed = 0
    for margin in margins:
        of_psus = [one for one in margin.cells.factors if _level_describes_psus(one.codes[rows] + 1, psu)]
        if margin.numeric:
            values = np.nan_to_num(inputs.table.numbers(margin.numeric, rows, blanks=True)[rows])
            if _number_describes_psus(values, psu):
                names.append(margin.numeric)
                summed += margin.grouping.size
        elif of_psus:
            level = interaction(*(one.codes[rows] + 1 for one in of_psus))[0]
            # Levels that --collapse has merged are one constraint.
            merged = scatter(margin.grouping.rows, margin.grouping.cells, len(inputs.table), 0)[rows]
            levels.append(linked(level, merged))
            names += [one.column for one in of_psus if _free_levels([one.codes[rows] + 1], stratum)]
    constraints = _free_levels(levels, stratum) + summed
    psus = int(psu.max()) + 1
    if constraints > tolerance.per_psu * psus and not tolerance.bears_more(psus, constraints):
        warn(
            f"the controls for {listing(dict.fromkeys(names))} describe whole PSUs and use up {constraints:,} of the "
            f"design's {psus - int(stratum.max()) - 1:,} df, so these replicates may give standard errors that are "
            f"{tolerance.harm}.",
            _way_out("Leave out those margins or merge their levels", psus, constraints),
            topic="constraints on PSUs",
        )


def _pairs_bear(units: int, constraints: int) -> bool:
    return constraints <= MOST_PER_UNIT_FOR_PAIRS * units and units // 2 - constraints >= LEAST_DF_LEFT_TO_PAIRS


def _way_out(fewer_constraints: str, units: int, constraints: int) -> str:
    if not _pairs_bear(units, constraints):
        return f"{fewer_constraints}."
    return f"{fewer_constraints}, or make the replicates with jk2 --pairs."


def _free_levels(margins: Sequence[Codes], stratum: Codes) -> int:
    """Count the margins' levels, less those whose totals the strata, or one earlier margin, already settle."""
    count = 0
    for at, level in enumerate(margins):
        settled = max(linked(level, other).max() + 1 for other in (stratum, *margins[:at]))
        count += len(np.unique(level)) - int(settled)
    return count


def _level_describes_psus(level: Codes, psu: Codes) -> bool:
    """Whether two rows of one PSU differ in their level far less often than any two rows do."""

    def pairs(*codes: Codes) -> float:
        sizes = np.bincount(interaction(*codes)[0])
        return float((sizes * (sizes - 1)).sum())

    differ_in_psu = 1 - pairs(psu, level) / pairs(psu)
    differ = 1 - pairs(level) / (len(level) * (len(level) - 1))
    return differ_in_psu < (1 - LEAST_SHARE_BETWEEN_PSUS) * differ


def _number_describes_psus(values: Floats, psu: Codes) -> bool:
    sizes = np.bincount(psu)
    within = np.square(values - (sum_by(psu, values) / sizes)[psu]).sum() / (len(psu) - len(sizes))
    return bool(within < (1 - LEAST_SHARE_BETWEEN_PSUS) * values.var(ddof=1))
