"""Warn where PSUs differ so much in weight that the usual df are far too many."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from repweights.analysis.cases import Cases
from repweights.analysis.df import joint_df, rows_of_samples
from repweights.analysis.effective_df import effective_df, unit_variances
from repweights.analysis.satterthwaite import satterthwaite
from repweights.diagnostics import warn
from repweights.engine.arrays import Codes
from repweights.messages import listing
from repweights.record.design import MOSTLY_PAIRS
from repweights.record.history import every_command
from repweights.record.record import COMBINED, Record

LARGEST_SIZE = 0.07  # of a 5% test, on the effective df
WAY_OUT = "Add --effective-df."


@dataclass(frozen=True)
class _Overstated:
    """A sample's usual df, and its far fewer effective ones."""

    df: float
    effective: float

    def spoil(self, tested: int) -> bool:
        """Whether they make a test of so many estimates reject too often."""
        if tested > self.df:
            return False  # there is no such test
        effective = max(self.effective, tested)
        # Hotelling's T² over k is F on d - k + 1 df, times d / (d - k + 1).
        usual_df2 = self.df - tested + 1
        true_df2 = effective - tested + 1
        critical = special.fdtri(tested, usual_df2, 0.95) * self.df / usual_df2
        return bool(special.fdtrc(tested, true_df2, critical * true_df2 / effective) > LARGEST_SIZE)

    def __str__(self) -> str:
        return f"the PSUs are so unequal in weight that their {self.df:,g} df are worth about {self.effective:.0f}"


def warn_of_unequal_units(cases: Cases) -> None:
    """Warn if the whole sample's intervals and tests have far too many df, or its replicates vary too little."""
    overstated = _overstated_df(cases)
    if not overstated or not overstated.spoil(tested=1):
        return
    if not cases.effective_df:
        warn(f"{overstated}, so intervals may be too short and p values too small.", WAY_OUT)
    if _jackknife_would_do_better(cases):
        warn(
            "with PSUs so unequal in weight, these replicates may give means and ratios standard errors that are a "
            "fifth too small.",
            "Make the replicates with jkn, and without --pairs or --groups.",
        )


def warn_of_joint_tests(cases: Cases, tested: Mapping[str, int]) -> None:
    """A test of several estimates needs more df than one does. `tested` has their number, for each test's subject."""
    if cases.effective_df or max(tested.values(), default=0) < 2:
        return
    overstated = _overstated_df(cases)
    if not overstated or overstated.spoil(tested=1):
        return
    if subjects := [subject for subject, count in tested.items() if overstated.spoil(count)]:
        warn(f"{overstated}, so the joint test of {listing(subjects)} may have too small a p value.", WAY_OUT)


def _overstated_df(cases: Cases) -> _Overstated | None:
    """The df of the analysis's rows, if they are far more than the effective ones, there and in the whole sample.

    A small subpopulation alone would often seem so by chance, and yet have sound intervals.
    """
    whole = _overstated_in(cases, np.flatnonzero(cases.weights.full))
    if not whole or not cases.where:
        return whole
    return _overstated_in(cases, np.unique(cases.in_file(cases.rows)))


def _overstated_in(cases: Cases, rows: Codes) -> _Overstated | None:
    if cases.design is None or not cases.record.df:
        return None
    effective = effective_df(cases.design, cases.weights.full, rows, np.zeros_like(rows), 1).item()
    df = min(cases.record.df, _df_of_samples(cases, rows))
    if _are_far_fewer(effective, df):
        # The PSUs give fewer df than the record if rows were dropped, or if an agency made many more replicates.
        moved_by_all = np.arange(cases.weights.columns, dtype=np.float64)[None]
        df = min(df, joint_df(cases.record, cases.design, rows, moved_by_all))
    return _Overstated(df, effective) if _are_far_fewer(effective, df) else None


def _df_of_samples(cases: Cases, rows: Codes) -> float:
    """The df that Satterthwaite's rule should give a combined file. They allow for a small sample with much weight."""
    assert cases.design is not None
    df = np.array([own for _, own in cases.record.design.samples or ()], dtype=np.float64)
    if len(df) < 2:
        return np.inf
    units, _, variance = unit_variances(cases.design, cases.weights.full, rows, np.zeros_like(rows))
    samples = rows_of_samples(cases, units)
    if not samples:
        return float(df.min())
    by_sample = np.array([variance[in_sample].sum() for in_sample in samples])
    return float(satterthwaite(by_sample, df).round().item())


def _are_far_fewer(effective: float, df: float) -> bool:
    return effective < df / 2 - 1


def _jackknife_would_do_better(cases: Cases) -> bool:
    """A heavy PSU draws a mean towards itself. Only deleting it from among several shows by how much."""
    assert cases.design is not None
    are_pairs = cases.design.clusters.units_by_stratum().mean() < MOSTLY_PAIRS
    if not are_pairs:
        return not _methods(cases.record) <= {"jk1", "jkn"}
    # Pairs that were drawn as such serve no method better.
    return any(command.groups or command.other.get("pairs") for command in every_command(cases.record.commands))


def _methods(record: Record) -> set[str | None]:
    """The method of the file's replicates, or those of the samples that it combines."""
    if record.method != COMBINED:
        return {record.method}
    of_samples = {sample.method for command in every_command(record.commands) for sample in command.files}
    return of_samples - {COMBINED}
