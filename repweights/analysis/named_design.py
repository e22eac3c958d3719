"""The strata and PSUs that an analysis is told of, beside the file's replicates."""

from collections.abc import Sequence

from repweights.analysis.cases import Cases
from repweights.design.as_drawn import design_columns, same_groups
from repweights.design.file_design import FileDesign, refuse_joining_samples
from repweights.diagnostics import warn
from repweights.messages import UsageError, log
from repweights.record.design import DesignColumns
from repweights.record.record import Record

SHOW_COMBINED_PSUS = (
    "Give combine a --source. If the samples were made from different design columns, also name that column among the "
    "--strata here, with --psu. Each sample needs values in those columns, which --derive can add."
)


def named_design(cases: Cases, strata: Sequence[str], psu: Sequence[str], fpc: str | None, taylor: bool) -> FileDesign:
    """The design that --taylor and the df count on, from the record and the options."""
    table, record, recorded = cases.file, cases.record, cases.design
    if recorded and not (strata or psu or fpc):
        return _whole(recorded, record)
    if not (recorded or strata or psu or table.find("varstrat")):
        raise UsageError(
            f"--taylor needs the design, and {table.name} does not record its strata and PSUs. Give --strata and --psu."
        )
    if not recorded:
        refuse_joining_samples(table, record.design, strata)
    # What the options leave unsaid stays as recorded, unless it belongs to other strata.
    known = record.design.first if recorded else None
    if strata and known and not same_groups(table, strata, known.strata):
        known = None
    defaults = known or DesignColumns((), (), None, False)
    columns = design_columns(table, strata or defaults.strata, psu or defaults.psu, fpc or defaults.fpc)
    same_units = list(columns.psu) == list(defaults.psu) and not strata
    if recorded and (recorded.later or recorded.form) and recorded.is_first_stage(table, columns):
        return _whole(recorded, record)
    log.info(f"Design for {'linearization' if taylor else 'degrees of freedom'} ({columns})")
    named = FileDesign.of(table, columns, known if same_units else None)
    if taylor and record.design.estimator == "poisson":
        warn(
            "the replicates are of a Poisson sample, and the design named for --taylor has a fixed size, so "
            "se_taylor of a total may be far too small.",
            "Leave out --strata and --psu if repweights made the file and it still has its design columns.",
        )
    elif taylor and record.design.last_stage and named.fractions.any():
        warn(
            "the replicates hold the variance of later stages, and the design named for --taylor has only a first "
            "stage with its fpc, so se_taylor may be far too small.",
            "Leave out --strata, --psu and --fpc if repweights made the file and it still has its design columns.",
        )
    return named


def _whole(recorded: FileDesign, record: Record) -> FileDesign:
    if record.design.matrices_left_out:
        warn(
            "the joint probabilities were too many for the design record, so se_taylor is Deville's approximation, "
            "and not the estimator that the replicates give."
        )
    return recorded
