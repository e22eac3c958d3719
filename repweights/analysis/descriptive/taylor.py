"""Taylor linearization with the final weights held fixed, and its comparison with the replicates (Smith et al.)."""

from collections.abc import Mapping

import numpy as np
import polars as pl
from scipy import special

from repweights.analysis.descriptive.quantiles import Quantile
from repweights.analysis.inference import Replicated
from repweights.analysis.measures import Measure
from repweights.design.file_design import FileDesign
from repweights.engine.arrays import Floats, interaction, ratio, sum_by

COMPARISON = ("se_ratio", "width_ratio", "coverage")


def taylor_se(design: FileDesign, statistic: Measure | Quantile, weight: Floats, confidence: float) -> Floats:
    """Each domain's standard error, from the sum of the stages' variances."""
    if isinstance(statistic, Quantile):
        reached, _ = statistic.at_or_below.linearized(weight)
        se_reached = taylor_se(design, statistic.at_or_below, weight, confidence)
        se_below = taylor_se(design, statistic.below, weight, confidence)
        return statistic.woodruff(reached, se_reached, se_below, special.ndtri((1 + confidence) / 2))[2]
    _, influence = statistic.linearized(weight)
    return np.sqrt(sum(_stage_variance(stage, statistic, influence) for stage in (design, *design.later)))


def _stage_variance(design: FileDesign, measure: Measure, influence: Floats) -> Floats:
    """Each unit's total is compared with its share, by its count of PSUs, of its stratum's."""
    domain_unit, first = interaction(measure.domain, design.unit[measure.rows])
    z = sum_by(domain_unit, influence)
    rows, domain = measure.rows[first], measure.domain[first]
    stratum, unit = design.stratum[rows], design.unit[rows]
    size = design.unit_psus[unit]
    cell, first = interaction(domain, stratum)
    n, size_squares, fraction = (one[stratum[first]] for one in (design.psus, design.psu_squares, design.fractions))
    mean = sum_by(cell, z) / n
    # Units outside the domain count too, each with a total of zero.
    outside = np.maximum(size_squares - sum_by(cell, size**2), 0)
    squares = sum_by(cell, (z - size * mean[cell]) ** 2) + outside * mean**2
    variance = (1 - fraction) * ratio(n**2, n**2 - size_squares, 0) * squares
    if design.form:
        unequal_halves = n != size_squares
        variance = np.where(unequal_halves, variance, design.form.variance(unit, z, cell))
    return sum_by(domain[first], variance, measure.domain_count)


def comparison(se_by_imputation: Floats, estimates: Replicated, confidence: float) -> dict[str, Floats]:
    """How a normal interval with the Taylor standard error compares with the replicates' t interval."""
    taylor = np.sqrt(estimates.imputations.within(se_by_imputation**2) + estimates.between)
    z, t = special.ndtri((1 + confidence) / 2), estimates.t(confidence)
    se_ratio = ratio(taylor, estimates.se, np.nan)
    coverage = 2 * special.stdtr(estimates.df, z * se_ratio) - 1
    return {"se_taylor": taylor, "se_ratio": se_ratio, "width_ratio": z * se_ratio / t, "coverage": coverage}


def percentiles(columns: Mapping[str, Floats] | pl.DataFrame) -> tuple[int, dict[int, Floats]]:
    """The NIS paper's Table 1: how many domains have the comparison, and its quartiles across them."""
    values = np.array([np.asarray(columns[name], dtype=float) for name in COMPARISON]).T
    values = values[np.isfinite(values).all(axis=1)]
    return len(values), {at: np.percentile(values, at, axis=0) for at in (0, 25, 50, 75, 100) if len(values)}


def across_domains(title: str, columns: Mapping[str, Floats]) -> str:
    count, rows = percentiles(columns)
    lines = [f"Taylor against replicates, {title}, across {count:,} domains"]
    lines.append(f"  {'percentile':>10}" + "".join(f"{name:>13}" for name in COMPARISON))
    for percent, values in rows.items():
        lines.append(f"  {percent:>9}%" + "".join(f"{value:13.3f}" for value in values))
    return "\n".join(lines)
