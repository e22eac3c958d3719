"""Units whose rows respond together, as the pupils of a school do."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from repweights.adjust.response.status import INELIGIBLE, RESPONDENT
from repweights.adjust.step import StepInput
from repweights.columns.levels import cells_of, levels_of
from repweights.design.file_design import FileDesign
from repweights.engine.arrays import Codes, Floats, interaction, scatter, sum_by
from repweights.messages import DataError, listing


@dataclass(frozen=True)
class DrawnUnits:
    """The units of one stage of the sample."""

    columns: Sequence[str]  # that tell them apart
    codes: Codes  # for each row of the table


def named_units(inputs: StepInput, names: Sequence[str], status: Codes) -> Codes:
    """Find each row's unit, for every row of the table."""
    cells = cells_of(inputs.table, names, inputs.rows)
    answered, silent = tally(cells.codes, status)
    if (divided := (answered > 0) & (silent > 0)).any():
        at = int(divided.argmax())
        raise DataError(
            f"--response-unit {listing(names)} says that rows respond together, but only some of {cells.describe(at)} "
            "did. Adjust for whole units in one step, with --whole-units, and for their rows in the next. If ids "
            "repeat from place to place, give every column that tells them apart."
        )
    return scatter(inputs.rows, cells.codes, len(inputs.table), len(cells))


def status_of_units(inputs: StepInput, names: Sequence[str], status: Codes) -> Codes:
    """Take every row of a unit for a respondent if any of them is one."""
    unit = cells_of(inputs.table, names, inputs.rows).codes
    answered, _ = tally(unit, status)
    return np.where(answered[unit] > 0, RESPONDENT, status)


def whole_units(inputs: StepInput, design: FileDesign, status: Codes) -> Codes | None:
    """Find the design's largest units that each responded as a whole, if some of several rows refused."""
    for units in drawn_units(inputs, design):
        answered, silent = tally(units.codes[inputs.rows], status)
        if (silent > 1).any() and not ((answered > 0) & (silent > 0)).any():
            return units.codes
    return None


def drawn_units(inputs: StepInput, design: FileDesign) -> Iterator[DrawnUnits]:
    """Give PSUs and then second-stage units as the commands named them. Variance units may be groups or halves."""
    table = inputs.table.ignoring_missing()
    drawn = inputs.record.drawn
    if drawn and all(map(table.find, drawn.psu)):
        has_ssu = drawn.ssu and all(map(table.find, drawn.ssu))
        for names in (drawn.psu, drawn.psu + drawn.ssu) if has_ssu else (drawn.psu,):
            yield DrawnUnits(names, interaction(*(levels_of(table, name).codes + 1 for name in names))[0])
    else:
        # All certainties share one variance unit, however many they are.
        certain = design.fractions[design.stratum] == 1
        codes = np.where(certain, design.unit.max() + 1 + np.arange(len(table)), design.unit)
        first = inputs.record.design.stages[0]
        yield DrawnUnits([*first.strata, *first.psu], codes)


def tally(unit: Codes, status: Codes) -> tuple[Floats, Floats]:
    """Count each unit's rows that responded, and those that might have and did not."""
    return sum_by(unit, status == RESPONDENT), sum_by(unit, (status != RESPONDENT) & (status != INELIGIBLE))
