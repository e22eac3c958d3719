"""An estimate's degrees of freedom: from the units that hold it, and never more than the replicates that move it."""

import numpy as np

from repweights.analysis.cases import Cases
from repweights.analysis.effective_df import effective_df
from repweights.analysis.satterthwaite import DfLimits, Samples
from repweights.columns.levels import levels_of
from repweights.design.file_design import FileDesign
from repweights.engine.arrays import Codes, Floats, Mask, interaction, members, sum_by
from repweights.record.record import Record

ROUNDING = 1e-12
# With 1, for its mean alone, a group in 3 or 4 PSUs gives a test of size 7% to 10%.
MOST_LOST_TO_SHARED_STRATA = 2


def degrees_of_freedom(
    record: Record, design: FileDesign | None, rows: Codes, domain: Codes, estimates: Floats, as_group: bool = False
) -> Floats:
    """Each domain's df.

    `rows` are those with an answer, and `estimates` is domains × weight columns. `as_group` is for the two sides of a
    comparison, which do not each lose a df in a stratum that they share.
    """
    moved = moved_by(estimates)
    # The few replicates that carry the errors of controls stand for a whole survey.
    by_controls = moved[:, record.for_controls[1:]].any(axis=1)
    moving = np.where(by_controls, 0, moved.sum(axis=1))
    df = np.minimum(np.where(moving > 0, moving, np.inf), record.df or 0)
    if record.design.samples:
        df = np.minimum(df, _of_samples(record, moved))
    if design is None:
        return df
    from_units = _from_units(record, design, rows, domain, len(estimates), as_group)
    return np.where(from_units > 0, np.minimum(from_units, df), df)


def joint_df(
    record: Record, design: FileDesign | None, rows: Codes, estimates: Floats, as_group: bool = False
) -> float:
    """The df of several estimates from the same rows, which count every replicate that moves any of them."""
    together = np.append(0.0, moved_by(estimates).any(axis=0))[None]
    return float(degrees_of_freedom(record, design, rows, np.zeros(len(rows), np.int64), together, as_group)[0])


def sample_replicates(record: Record) -> Mask:
    """Which replicates belong to each of the file's independent samples. Those added for controls belong to none."""
    counts = [replicates for replicates, _ in record.design.samples or [(record.replicates, 0)]]
    ends = np.cumsum(counts)[:, None]
    number = np.arange(record.replicates)
    return (number >= ends - np.array(counts)[:, None]) & (number < ends) & ~record.for_controls[1:]


def limits_of(cases: Cases, rows: Codes, domain: Codes, moved: Mask) -> DfLimits:
    """What may leave each domain fewer df than the design gives it. `moved` says which replicates move its estimate."""
    samples = _samples_of(cases, rows, domain, moved)
    if not cases.effective_df:
        return DfLimits(samples)
    assert cases.design is not None
    weight = cases.weights.full
    each = effective_df(cases.design, weight, rows, domain, len(moved))
    together = effective_df(cases.design, weight, rows, np.zeros_like(domain), 1).item()
    return DfLimits(samples, each, together)


def _samples_of(cases: Cases, rows: Codes, domain: Codes, moved: Mask) -> Samples | None:
    """The independent samples of a combined file, with the df that each gives each domain."""
    record = cases.record
    if len(record.design.samples or ()) < 2:
        return None
    replicates = sample_replicates(record)
    df = _df_by_sample(cases, replicates, rows, domain, moved)
    together = _df_by_sample(cases, replicates, rows, np.zeros_like(domain), np.atleast_2d(moved.any(axis=0)))
    for_controls = ~replicates.any(axis=0)
    return Samples(np.vstack([replicates, for_controls]), df, together[:, 0])


def _df_by_sample(cases: Cases, replicates: Mask, rows: Codes, domain: Codes, moved: Mask) -> Floats:
    """Samples × domains. A last row is for the errors of controls, which stand for a whole survey."""
    record = cases.record
    df = np.array([own for _, own in record.design.samples or ()], dtype=np.float64)[:, None]
    moving = replicates.astype(np.float64) @ moved.T
    df = np.minimum(df, np.where(moving > 0, moving, np.inf))
    if cases.design:
        for at, in_sample in enumerate(rows_of_samples(cases, rows)):
            units = _from_units(record, cases.design, rows[in_sample], domain[in_sample], len(moved), as_group=True)
            df[at] = np.minimum(df[at], np.where(units > 0, units, np.inf))
    return np.vstack([df, np.full(len(moved), np.inf)])


def rows_of_samples(cases: Cases, rows: Codes) -> list[Mask]:
    """Which of `rows` came from each sample, where a --source column says so."""
    combines = [command for command in cases.record.commands if command.files]
    source = combines[-1].source if combines else None
    if not source or not cases.file.find(source) or len(combines[-1].files) != len(cases.record.design.samples or ()):
        return []
    levels = levels_of(cases.file, source)
    return [levels.among([sample.name])[rows] for sample in combines[-1].files]


def _of_samples(record: Record, moved: Mask) -> Floats:
    """In a file of independent samples, the df of those whose replicates move each estimate."""
    df, start = np.zeros(len(moved)), 0
    for replicates, own in record.design.samples or ():
        df += own * moved[:, start : start + replicates].any(axis=1)
        start += replicates
    return np.where(df > 0, df, np.inf)


def moved_by(estimates: Floats) -> Mask:
    """Which replicates change each estimate. One that leaves it undefined does."""
    size = np.nan_to_num(abs(estimates)).max(axis=1, keepdims=True)
    return ~(abs(estimates[:, 1:] - estimates[:, :1]) <= ROUNDING * size)


def within_one_unit(design: FileDesign, rows: Codes, domain: Codes, count: int) -> Mask:
    """The domains whose rows all lie in one unit that was not a certainty, or in one jackknife group."""
    first = interaction(domain, (design.clusters.unit if design.group is None else design.group)[rows])[1]
    sampled = design.clusters.sampled[rows[first]]
    return (np.bincount(domain[first], minlength=count) == 1) & (sum_by(domain[first], sampled, count) == 1)


def _from_units(record: Record, design: FileDesign, rows: Codes, domain: Codes, count: int, as_group: bool) -> Floats:
    """Units that hold a row, less strata that do (Korn and Graubard). It is 0 for a domain of certainties.

    A group loses a df for each stratum that it fills, and few for those that it shares.
    Within a certainty PSU, the units and strata are those of the next stage.
    """
    clusters = design.clusters
    sampled = clusters.sampled[rows]
    rows, domain = rows[sampled], domain[sampled]
    first = interaction(domain, clusters.unit[rows])[1]
    rows, domain, stratum = rows[first], domain[first], clusters.stratum[rows[first]]
    cell, first = interaction(domain, stratum)
    units, strata = np.bincount(domain, minlength=count), np.bincount(domain[first], minlength=count)
    # A domain with one unit in each of many strata would have no df by that rule, yet its variance is well measured.
    least = np.maximum(strata // 4, np.minimum(strata, 1))
    lost = strata
    if as_group:
        filled = np.bincount(cell) == clusters.units_by_stratum()[stratum[first]]
        lost = np.minimum(strata, np.bincount(domain[first][filled], minlength=count) + MOST_LOST_TO_SHARED_STRATA)
    df = np.maximum(units - lost, least).astype(np.float64)
    if design.group is not None:
        groups = np.bincount(domain[interaction(domain, design.group[rows])[1]], minlength=count)
        return np.minimum(df, np.maximum(groups - 1, 1))
    if design.later:
        return df
    return np.minimum(df, _shared_columns(record, design, domain[first], stratum[first], count))


def _shared_columns(record: Record, design: FileDesign, domain: Codes, stratum: Codes, count: int) -> Floats:
    """Under --max-replicates, how many replicates or Hadamard columns each domain's strata have between them."""
    contrasts = (design.sizes - 1) * (design.fractions < 1)
    own = record.replicates - len(record.control_replicates)
    slots = {"jk2": own, "brr": own - 1}.get(record.method or "")
    recorded = sum((size - 1) * strata for size, strata in record.design.strata_by_size.items())
    if slots is None or slots >= recorded or contrasts.sum() != recorded:
        return np.full(count, np.inf)
    last = np.cumsum(contrasts) - 1
    used = np.column_stack([last - contrasts + 1, last])[stratum] % slots
    return np.array([len(np.unique(used[these])) for these in members(domain, count)], dtype=np.float64)
