"""Whether counts that cut across the size classes of a sample move weight to its largest units.

In a sample of businesses, the error of a count comes from the small units, whose weights are large. A step corrects it
in units of every size. A level that drew too few small units is raised by more than one that drew too many is lowered,
so the large units gain weight on average. That biases any total that lies with them, and the replicates count the bias
as variance.
"""

from collections.abc import Sequence

import numpy as np

from repweights.adjust.controls.margins import Margin
from repweights.adjust.drawn_strata import drawn_strata
from repweights.adjust.step import StepInput
from repweights.design.file_design import FileDesign
from repweights.diagnostics import ACROSS_SIZE_CLASSES, warn
from repweights.engine.arrays import Codes, Floats, interaction, ratio, scatter, sum_by

LARGE_FRACTION = 0.5  # units that were drawn with more than this are all but certain
LIGHT = 1 / 4  # of the mean weight; such units were taken for their size
LARGEST_BIAS = 0.15  # relative, times √n. Simulated standard errors were 1.11 times the truth at 0.13, and 1.23 at 0.2
SWEEPS = 5


def warn_of_controls_across_sizes(inputs: StepInput, margins: Sequence[Margin]) -> None:
    record = inputs.record
    has_take_alls = record.design.certainty_rows or (record.design.largest_fraction or 1) > LARGE_FRACTION
    if not record.replicates or not record.design.has_fractions or not has_take_alls:
        return
    if any(margin.numeric for margin in margins):
        return  # a known amount, such as employment, holds the large units in place
    rows = inputs.rows[inputs.weights.full[inputs.rows] > 0]
    weight = inputs.weights.full[rows]
    light = weight < LIGHT * weight.mean()
    design = FileDesign.of_record(inputs.table, record.design) if light.any() else None
    if design is None:
        return
    fraction = design.overall_fractions()[rows]
    if not (light & (fraction > LARGE_FRACTION)).any():
        return
    groupings = [margin.grouping for margin in margins]
    levels = [scatter(one.rows, one.in_full_sample(), len(inputs.table), one.size)[rows] for one in groupings]
    bias = _relative_bias(weight, fraction, drawn_strata(inputs, design, rows), levels)
    if bias * np.sqrt(len(rows)) > LARGEST_BIAS:
        classes = f" ({' × '.join(record.strata_as_drawn)})" if record.strata_as_drawn else ""
        warn(
            "the controls cut across size classes whose weights are very unequal, which moves weight to the largest "
            f"units. A total that follows size may be about {bias:.1%} too high, and its standard error too large.",
            f"Add the counts of the size classes{classes} to the controls, or add a total of size and use "
            "calibrate --distance raking.",
            topic=ACROSS_SIZE_CLASSES,
        )


def _relative_bias(weight: Floats, fraction: Floats, stratum: Codes, levels: Sequence[Codes]) -> float:
    """The second-order bias in the total of a size that is in proportion to 1/w, as a share of that total."""
    residual = 1 / weight
    for level in list(levels) * SWEEPS:
        residual = residual - ratio(sum_by(level, weight * residual), sum_by(level, weight), 0)[level]
    leverage = np.zeros(len(weight))
    for level in levels:
        cell = interaction(stratum, level)[0]
        # A level that fills a stratum has the same count there in every sample.
        share_of_stratum = np.bincount(cell)[cell] / np.bincount(stratum)[stratum]
        leverage += weight * (1 - share_of_stratum) / sum_by(level, weight)[level]
    return float(-((1 - fraction) * weight * leverage * residual).sum() / len(weight))
