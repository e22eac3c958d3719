"""Replicates that lie close to the full sample are right to first order, which is too rough for a ratio of few rows."""

import numpy as np

from repweights.analysis.cases import Cases
from repweights.analysis.measures import Measure
from repweights.diagnostics import Diagnostic, warn
from repweights.engine.arrays import Floats, Mask
from repweights.record.record import JACKKNIVES, Record

FEW_RESPONDENTS = 20
LARGE_FRACTION = 0.5  # of the first stage; any method but a jackknife then shrinks its factors by 30% or more


def with_few_respondents(cases: Cases, measure: Measure, se: Floats) -> Mask:
    """Find the domains that have too few respondents for these replicates to show all of the variance."""
    if measure.is_total or not _shortfall(cases.record):
        return np.zeros(len(se), dtype=bool)
    effective_rows = cases.imputations.mean(measure.effective_rows(cases.weights.full))
    return (effective_rows < FEW_RESPONDENTS) & (se > 0)


def warn_of_few_respondents(record: Record, subject: str, places: str) -> None:
    shortfall = _shortfall(record)
    assert shortfall is not None
    warn(
        f"{subject} rests on fewer than about {FEW_RESPONDENTS} respondents in {places}. With so few, "
        f"{shortfall.cause}, and the SE may be too small by a sixth or more.",
        shortfall.way_out,
    )


def _shortfall(record: Record) -> Diagnostic | None:
    """Why these replicates lie close to the full sample, if they do."""
    if any(applied.step.response_variance for applied in record.history):
        return Diagnostic("--response-variance restores too little", "Use larger domains.")
    if _is_shrunk_by_fpc(record):
        return Diagnostic(
            "replicates that carry a large fpc in their weights vary too little",
            "Use larger domains, or make the replicates with jkn.",
        )
    return None


def _is_shrunk_by_fpc(record: Record) -> bool:
    first_stage = record.design.first
    if not first_stage or record.method in JACKKNIVES:
        return False
    return (first_stage.largest_fraction or 0) > LARGE_FRACTION
