"""Give an analysis replicates: the file's own or, if it has a design and none, a jackknife that is made for it."""

from dataclasses import replace
from typing import TypeVar

from repweights.analysis.analysis import Analysis
from repweights.columns.levels import cells_of
from repweights.design.options import Strata
from repweights.diagnostics import warn
from repweights.engine.seeds import Seed
from repweights.job.dropped_rows import IF_SUBPOPULATION, USE_WHERE, lost_psus
from repweights.job.job import Job
from repweights.messages import DataError, counted, log
from repweights.shell import as_typed
from repweights.surveys import unused
from repweights.surveys.apparent import ApparentDesign
from repweights.surveys.choice import alternatives
from repweights.surveys.known import Settings
from repweights.table.table import labelled

A = TypeVar("A", bound=Analysis)
MOST_UNITS = 20_000  # a jackknife with more deletes random groups of them
GROUPS = 1000
GROUPS_SEED = 1  # unless one is given, so that an analysis gives the same answer every time


def with_replicates(job: Job, analysis: A, seed: Seed) -> tuple[Job, A]:
    """The job with replicates, and the analysis less any options that went into making them."""
    if job.record.replicates:
        analysis.validate_with_replicates()
        return job, analysis
    return _with_jackknife(job, analysis, seed), analysis.without_design()


def _with_jackknife(job: Job, analysis: Analysis, seed: Seed) -> Job:
    # These are slow to import, and seldom needed.
    from repweights.design.lonely import LonelyPSUs
    from repweights.job.replicate import replicate
    from repweights.replicates.jk2 import JK2
    from repweights.replicates.jkn import JKn

    survey = job.supplied.survey if job.supplied else None
    settings = (job.supplied.design if job.supplied else {}) | analysis.design_settings()
    if not settings.keys() & {"strata", "psu"}:
        raise _no_replicates(job)
    kind = JK2 if survey and survey.jackknife == "jk2" else JKn
    if kind is JKn and _count_units(job, JKn(**settings)) > MOST_UNITS:
        settings["max_replicates"] = GROUPS
        seed = Seed(GROUPS_SEED) if seed.value is None else seed
    sample, weight = _as_sample(job)
    settings = {"weight": weight} | settings
    shown = as_typed(settings | ({"seed": seed.value} if "max_replicates" in settings else {}))
    log.info(f"No replicates, so a jackknife is made for this analysis, as by `{kind.type} {shown}`")
    method = kind(**settings, ignore_design=job.ignore_design)
    lost = lost_psus(job.prepared, method.strata, method.psu, weight)
    if lost and lost.are_rows:  # the method itself warns of clusters
        warn(f"--keep-if removes {counted(lost.count, 'row')} from strata that stay, {IF_SUBPOPULATION}", USE_WHERE)
    try:
        made = replicate(sample, method, seed)
    except LonelyPSUs as error:
        if lost:
            raise DataError(
                f"--keep-if removes {counted(lost.count, 'whole PSU')}, and some stratum then has only one. For a "
                f"subpopulation, give --where in its place. Otherwise make the replicates first, with `{kind.type}` "
                "and --lonely."
            ) from None
        raise DataError(
            f"{error} An analysis has no --lonely, so make the replicates first, as in `repweights {kind.type} FILE "
            f"{shown} --lonely collapse`, and pipe them into it."
        ) from None
    # The warnings that did not wait have just been given, and need not be recalled.
    warnings = [*job.record.warnings, *(one for one in made.record.warnings if one.waits)]
    return replace(made, table=job.table, record=replace(made.record, warnings=warnings))


def _as_sample(job: Job) -> tuple[Job, str]:
    """The job as a method takes it, and the column that holds its weight."""
    assert job.weights is not None
    sample = replace(job, supplied=None)
    weight = job.apparent.given_weight if job.apparent else None
    is_as_read = len(job.trail) == 1
    if weight and is_as_read and weight.casefold() != "fullwt":
        return sample, weight
    return replace(sample, table=job.table.beside(labelled({"fullwt": (job.weights.full, "")}))), "fullwt"


def _count_units(job: Job, method: Strata) -> int:
    if not method.psu or len(job.table) <= MOST_UNITS:
        return len(job.table)
    return len(cells_of(job.view, [*method.strata, *method.psu]))


def _no_replicates(job: Job) -> DataError:
    """The error for an analysis that has neither replicates nor a design, with what the file itself suggests."""
    apparent = job.apparent or ApparentDesign(job.view)
    name = job.table.name
    if job.record.history:
        # The file's replicates, if it has any, belong to the weight as it was before those steps.
        apparent = ApparentDesign(apparent.table.without(["fullwt"]))
    if found := unused.agency_replicates(apparent):
        start = "Start again from the agency's file, and give the first step" if job.record.history else "Give"
        return DataError(
            f"{name} has no replicate weights that are declared, so there are no standard errors, but "
            f"{unused.describe_replicates(found)}. {start} {unused.declaring(apparent, found)}."
        )
    design: Settings = {key: value for key, value in apparent.options.items() if key in ("strata", "psu", "fpc")}
    seen = ""
    if apparent.surveys:
        seen = f" The file fits {alternatives(apparent.surveys)}."
    elif design:
        seen = f" The file seems to have {as_typed(design)}."
    return DataError(
        f"{name} has no replicate weights, so there are no standard errors. Give --strata and --psu, make some with "
        f"jkn or another method, or declare an agency's with --weight, --repweights and --method.{seen}"
    )
