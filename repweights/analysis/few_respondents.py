"""Where a mean or a ratio of few respondents is less sure than these replicates make it seem."""

import numpy as np

from repweights.analysis.cases import Cases
from repweights.analysis.measures import Measure
from repweights.analysis.named_design import SHOW_COMBINED_PSUS
from repweights.diagnostics import Diagnostic, warn
from repweights.engine.arrays import Mask
from repweights.record.record import JACKKNIVES, Record

FEW_RESPONDENTS = 25  # with just over 20, simulated standard errors were 0.88 to 0.94 times the truth
LARGE_FRACTION = 0.5  # of the first stage; any method but a jackknife then shrinks its factors by 30% or more
FEW_DF = 15  # of a sample, in which a small domain may then have only one or two PSUs
TOO_SMALL = "and the SE may be too small by a sixth or more"


def with_few_respondents(cases: Cases, measure: Measure) -> Mask:
    """Find the domains that have too few respondents for these replicates."""
    if measure.is_total or not _shortfall(cases):
        return np.zeros(measure.domain_count // cases.imputations.count, dtype=bool)
    effective_rows = cases.imputations.mean(measure.effective_rows(cases.weights.full))
    return effective_rows < FEW_RESPONDENTS


def warn_of_few_respondents(cases: Cases, subject: str, places: str) -> None:
    shortfall = _shortfall(cases)
    assert shortfall is not None
    warn(
        f"{subject} rests on fewer than about {FEW_RESPONDENTS} respondents in {places}. With so few, "
        f"{shortfall.cause}.",
        shortfall.way_out,
    )


def _shortfall(cases: Cases) -> Diagnostic | None:
    """Why these replicates serve few respondents badly, if they do."""
    record = cases.record
    # Replicates that lie close to the full sample are right to first order, which is too rough for a few rows.
    if any(applied.step.response_variance for applied in record.history):
        return Diagnostic(f"--response-variance restores too little, {TOO_SMALL}", "Use larger domains.")
    if _is_shrunk_by_fpc(record):
        return Diagnostic(
            f"replicates that carry a large fpc in their weights vary too little, {TOO_SMALL}",
            "Use larger domains, or make the replicates with jkn.",
        )
    if cases.design is None and _has_small_sample(record):
        return Diagnostic(
            "the df may be far too many, since the combined file does not show in how many PSUs they lie",
            SHOW_COMBINED_PSUS,
        )
    return None


def _is_shrunk_by_fpc(record: Record) -> bool:
    first_stage = record.design.first
    if not first_stage or record.method in JACKKNIVES:
        return False
    return (first_stage.largest_fraction or 0) > LARGE_FRACTION


def _has_small_sample(record: Record) -> bool:
    df = [own for _, own in record.design.samples or ()]
    return len(df) > 1 and min(df) < FEW_DF
