"""The strata in which the sample was drawn, which the variance strata need not be."""

import numpy as np

from repweights.adjust.step import StepInput
from repweights.columns.levels import levels_of
from repweights.design.file_design import FileDesign
from repweights.engine.arrays import Codes, interaction
from repweights.record.history import every_command


def drawn_strata(inputs: StepInput, design: FileDesign, rows: Codes) -> Codes:
    """Give these rows' strata as the commands named them. Variance strata may be pairs, or have been collapsed."""
    table = inputs.table.ignoring_missing()
    names = inputs.record.strata_as_drawn
    has_certainties = any(one.other.get("certainty") for one in every_command(inputs.record.commands))
    if (names or has_certainties) and all(map(table.find, names)):
        return interaction(np.zeros_like(rows), *(levels_of(table, name).codes[rows] + 1 for name in names))[0]
    return design.stratum[rows]
