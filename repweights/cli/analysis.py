"""The commands that read weights: setup, check and the analyses."""

import sys
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import polars as pl

from repweights import registry
from repweights.analysis.analysis import Analysis, cases_for, run_analysis
from repweights.analysis.labels import Labels, labels_of, with_labels
from repweights.cli.command import Command, Given, Section, design_option
from repweights.cli.results import ShowingWeights, draw_results, print_lines
from repweights.engine.seeds import Seed, Seeded
from repweights.engine.weights import Weights
from repweights.job.jackknife import with_replicates
from repweights.job.job import Job
from repweights.job.open import open_unverified, open_weighted
from repweights.messages import DataError, UsageError, listing
from repweights.options import Options, choice, option
from repweights.read.options import Reading
from repweights.read.plan import Plan
from repweights.record import resolver
from repweights.record.declared import Declared
from repweights.record.record import InputFile, Record
from repweights.table.formats import PAGE, is_page
from repweights.table.table import Table
from repweights.write.options import PACKAGES
from repweights.write.staging import Staging, check_destinations

if TYPE_CHECKING:
    from repweights.report.crosstab.layout import Layout

A = TypeVar("A", bound=Analysis)


class ShowingTable(ShowingWeights):
    output: str | None = option(
        "path",
        "PATH",
        "Write the table to this .xlsx, .html or .csv file. Other formats, such as .parquet and .dta, get a row for "
        "each figure.",
        short="-o",
    )

    @property
    def format(self) -> str:
        return PAGE if is_page(self.output) else super().format


class Located(Options):
    design: str | None = design_option()


class Setup(Options):
    """Print code that loads a weighted file in SAS, Stata, R, SUDAAN or svy, and declares its replicate weights there.

    Example:
      repweights setup sample_data/weights/raked.dta --for r

    Common options: --for --survey --weight --repweights --method --fay --output
    """

    for_: str = choice(PACKAGES, "Write the code for this package.", required=True)
    output: str | None = option("path", "PATH", "Write the code here. Default: standard output.", short="-o")


def command(name: str) -> Command:
    weights = [Section("Weights made elsewhere", Declared), Section("Weights made elsewhere", Located)]
    if name == "setup":
        return Command(
            name,
            Setup.command_help,
            setup,
            [Section("Options", Setup), *weights, Section("Weights made elsewhere", Reading, ["id"])],
            "FILE",
        )
    rest = [
        *weights,
        Section("Reading the input", Reading),
        Section("Output", ShowingTable if name == "table" else ShowingWeights),
        Section("Output", Seeded),
    ]
    if name == "check":
        from repweights.check.audit import Check  # which the analyses start without

        return Command(name, Check.command_help, check, [Section("Options", Check), *rest])
    analysis = registry.load(name)
    action = tabulate if name == "table" else partial(analyse, analysis)
    return Command(name, analysis.command_help, action, [Section("Options", analysis), *rest])


def setup(given: Given) -> None:
    from repweights.job.setup import setup_code

    options, design = given.take(Setup), given.take(Located).design
    if given.take(Reading).id and not given.take(Declared).replicates_file:
        raise UsageError("--id has no effect without --replicates-file.")
    output = options.output if options.output != "-" else None
    check_destinations([output] if output else [], [given.source, resolver.beside(given.source), design])
    code = setup_code(given.source, options.for_, given.take(Declared), design)
    if output:
        with Staging() as staging:
            staging.text(output, code)
    else:
        sys.stdout.buffer.write(code.encode(errors="surrogateescape"))


def analyse(kind: type[Analysis], given: Given) -> None:
    analysis = given.take(kind)
    showing = given.take(ShowingWeights)
    job, analysis = _opened(analysis, showing, given)
    assert job.weights is not None
    results = run_analysis(analysis, job.view, job.weights, job.record)
    labels = labels_of(results, job.view)
    report = partial(_report, "Estimates", results, labels, given.source, showing, job.view, job.weights, job.record)
    showing.show(Table(with_labels(results, labels), untyped=True), report, partial(draw_results, results, labels))


def tabulate(given: Given) -> None:
    from repweights.analysis.table import Table as Tabulation
    from repweights.report.crosstab import files
    from repweights.report.crosstab.layout import Layout

    options = given.take(Tabulation)
    showing = given.take(ShowingTable)
    job, options = _opened(options, showing, given)
    assert job.weights is not None
    layout = Layout(options.crosstab(cases_for(options, job.view, job.weights, job.record)), options)
    report = partial(_report, "Table", layout, {}, given.source, showing, job.view, job.weights, job.record)
    write = partial(files.write_crosstab, layout, showing.output, showing.format)
    showing.deliver(write, report, partial(_draw_table, layout))


def _draw_table(layout: "Layout") -> None:
    from repweights.report.crosstab import screen

    print_lines(partial(screen.lines_of, layout))


def _opened(analysis: A, showing: ShowingWeights, given: Given) -> tuple[Job, A]:
    """Open the input with its replicates, or with a jackknife that takes the analysis's design options."""
    design = given.take(Located).design
    declared = given.take(Declared)
    reading = given.take(Reading)
    showing.check(given.source, resolver.beside(given.source), design, *reading.files, *declared.files)
    needs_design = not (analysis.strata or analysis.psu)
    job = open_weighted(given.source, reading, declared, design, Plan.of(analysis, showing), needs_design)
    return with_replicates(job, analysis, Seed(given.take(Seeded).seed))


def check(given: Given) -> None:
    from repweights.check.audit import Check, audit
    from repweights.read.controls import ControlTables

    options, reading, showing = given.take(Check), given.take(Reading), given.take(ShowingWeights)
    declared, design = given.take(Declared), given.take(Located).design
    showing.check(
        given.source, resolver.beside(given.source), design, *reading.files, *options.controls, *declared.files
    )
    tables = ControlTables()
    plan = Plan.of(options, showing).also(*tables.named_columns(options, reading))
    opened = open_unverified(given.source, reading, declared, resolver.DesignFile(design) if design else None, plan)
    controls = [(tables.read(source, options, reading), InputFile.of(source)) for source in options.controls]
    findings = list(
        audit(
            options, opened.table, opened.names, opened.matrix, opened.record, opened.misfit, controls, declared.factors
        )
    )
    results = pl.DataFrame([{"check": one.topic, "status": one.status, "detail": one.message} for one in findings])
    weights = Weights.stored(opened.matrix)
    report = partial(_report, "Checks", results, {}, given.source, showing, opened.table, weights, opened.record)
    showing.show(Table(results), report)
    faults = [f"{finding.topic}: {finding.message}" for finding in findings if finding.status == "fault"]
    if faults:
        raise DataError(f"{opened.table.name} should not be used as it is.\n  " + listing(faults, 20, "\n  "))


def _report(
    heading: str,
    results: "pl.DataFrame | Layout",
    labels: Labels,
    source: str,
    showing: ShowingWeights,
    table: Table,
    weights: Weights,
    record: Record,
    staging: Staging,
) -> None:
    from repweights.report.results import write_results

    record = replace(record, inputs=[*record.inputs, InputFile.of(source)])
    write_results(heading, results, labels, table, weights, record, showing, staging)
