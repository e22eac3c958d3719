"""Read a file, and work out all that `inspect` says of it."""

import os
from dataclasses import replace
from itertools import chain
from typing import Any

from repweights import registry
from repweights.diagnostics import silenced
from repweights.engine.arrays import Numbers
from repweights.inspection import advice as advise
from repweights.inspection.advice import Advice
from repweights.inspection.columns import blanks_in, summary_of
from repweights.inspection.controls import FOR_CONTROLS, looks_like_controls
from repweights.inspection.design import Design, PsuCounts, count_psus
from repweights.inspection.factors import method_shown
from repweights.inspection.findings import Findings
from repweights.inspection.history import history_of
from repweights.inspection.inputs import Inputs
from repweights.inspection.remake import remaking_recipe
from repweights.inspection.starter import starting_recipe
from repweights.job.input.arrive import Arrived, arrive
from repweights.messages import DataError, log
from repweights.option_values import is_path, path_of
from repweights.read.options import Reading
from repweights.read.plan import EVERY_COLUMN, Plan
from repweights.read.reader import LARGE
from repweights.read.source import Source
from repweights.read.weight_columns import weight_columns
from repweights.recipe.from_runs import is_file
from repweights.record.declared import Declared
from repweights.record.fingerprint import replicates_misfit
from repweights.record.record import Record
from repweights.record.resolver import DesignFile, beside
from repweights.shell import quoted, typed
from repweights.surveys.apparent import ApparentDesign, Clue
from repweights.surveys.known import Settings
from repweights.table.names import numbered
from repweights.table.table import Table
from repweights.write.staging import Staging, check_destinations

MOST_CELLS = 20_000_000  # in a larger table, only the design's columns are read in full


def examine(source: Any, reading: Reading, design: str | None = None, recipe: str | None = None) -> Findings:
    """Inspect a path or a data frame. `recipe` is where to write its recipe, if one is wanted."""
    path = path_of(source)
    if recipe:
        check_destinations([recipe], [source, beside(path), design, *reading.files])
    arrived = arrive(source, reading, DesignFile(design) if design else None, Declared(), _plan(source, reading))
    record = arrived.found.record
    is_ours = arrived.found.how != "none" and (arrived.table.written_here or not arrived.found.fault)
    findings = _findings(arrived, path, design, has_our_replicates=is_ours and bool(record.replicates))

    inputs = Inputs(record, path)
    is_weighted_here = is_ours and bool(record.replicates or record.history)
    misfit = arrived.found.fault
    matrix = None
    if is_weighted_here and not misfit:
        matrix = _our_weights(arrived)
        misfit = replicates_misfit(record, matrix)
    if is_ours:
        findings = replace(findings, history=history_of(arrived.found, misfit, inputs))

    if recipe:
        if is_weighted_here:
            text = remaking_recipe(record, None if misfit else matrix, inputs, recipe)
        elif findings.advice is FOR_CONTROLS:
            raise DataError(f"{findings.file} looks like control totals, and a recipe starts from a sample. Give that.")
        else:
            text = starting_recipe(path, reading, findings, recipe)
        with Staging() as staging:
            staging.text(recipe, text)
        log.info(f"Wrote {recipe}. To carry it out: repweights run {quoted(recipe)}")
    return findings


def _findings(arrived: Arrived, path: str, design_file: str | None, has_our_replicates: bool) -> Findings:
    """All but the history."""
    table = arrived.table
    record = arrived.found.record
    is_large = len(table) * len(table.names) > MOST_CELLS
    described = arrived.source.glimpse(table) if is_large else table.whole()
    columns = {name: summary_of(described, name) for name in described.names}
    apparent = ApparentDesign(described)
    if has_our_replicates:
        design = Design(plausible=apparent.plausible)
        psus = None
        advice = _for_our_replicates(arrived, design_file)
        sets = [one for one in (numbered(table.names, record.prefix), *design.sets) if one]
        leading = [record.weight, *record.design.columns, record.design.base_column]
    else:
        design = _with_our_columns(Design.of(apparent, columns), table)
        has_only_replicates = design.replicates and not (design.strata or design.psus)
        psus = None if has_only_replicates else count_psus(table, design.options)
        advice = _for_raw_file(design, apparent, table, psus)
        advice = _after_our_commands(advice, record)
        if not is_large and looks_like_controls(described, columns, design):
            advice = FOR_CONTROLS
        sets = design.sets
        leading = [*design.columns]
    of_design = [name for name in chain(leading, *sets) if name and name in columns]
    example = advise.example_estimate(columns, design, len(described), set(of_design))
    output = advise.output_name(path if is_file(path) else "", _has_labels(described))
    return Findings(
        file=table.name,
        rows=len(table),
        columns=[columns[name] for name in dict.fromkeys([*of_design, *columns])],
        rows_described=len(described),
        sets=sets,
        design=design,
        psus=psus,
        advice=advice,
        output=output,
        commands=_commands(path, arrived.reading, advice, example, output),
    )


def _plan(source: Any, reading: Reading) -> Plan:
    """The columns of a large file's design, so that one pass reads them all."""
    if not is_path(source) or not os.path.isfile(source) or os.path.getsize(source) < LARGE:
        return EVERY_COLUMN
    with silenced():
        apparent = ApparentDesign(Source(source, reading).glimpse())
        clues = [*apparent.weights[:1], *apparent.strata[:1], *apparent.psus[:1]]
    return Plan.of().also(*(clue.column for clue in clues))


def _our_weights(arrived: Arrived) -> Numbers:
    record = arrived.found.record
    table = arrived.table
    weight = weight_columns(table.ignoring_missing(), [table.resolve(record.weight or "fullwt")])[0]
    names = numbered(table.names, record.prefix) if record.replicates else []
    return arrived.source.weight_matrix(table, weight, names, False, arrived.prepared.kept)


def _with_our_columns(design: Design, table: Table) -> Design:
    """Every command takes the weight and the variance strata that an earlier one wrote."""

    def ours(name: str) -> list[Clue]:
        return [Clue(name, "an earlier command wrote it", True)] if name in table.series else []

    if ours("fullwt") and not design.surveys:
        design = replace(design, weights=ours("fullwt"), probabilities=())
    if ours("varstrat") and ours("varunit"):
        design = replace(design, surveys=(), strata=ours("varstrat"), psus=ours("varunit"))
    return design


def _after_our_commands(advice: Advice, record: Record) -> Advice:
    """Amend the advice for a file that we wrote, but which has no replicates or has lost their record."""
    cautions = list(advice.cautions)
    options = advice.options
    if advice.method and options.get("strata") == "varstrat" and options.get("psu") == "varunit":
        # Only as defaults do they bring the other columns of the design with them.
        options = {name: value for name, value in options.items() if name not in ("strata", "psu")}
    if advice.method and record.history:
        cautions.append(
            "The weight has been adjusted, and new replicates would not redo those steps. Write the --recipe, give it "
            "a [replicates] section in place of its weight, and run that."
        )
    if options.get("weight") == "fullwt" and options.get("repweights") == "repwt":
        cautions.insert(0, "repweights seems to have written this file. Put its .design.json beside it, if you can.")
    return replace(advice, options=options, cautions=cautions)


def _for_our_replicates(arrived: Arrived, design: str | None) -> Advice:
    cautions = []
    if arrived.found.fault:
        cautions.append("Make the file again or, if you edited it on purpose, add --trust-design.")
    reason = "The design record says all that an analysis or a further step needs."
    return Advice(reason, options={"design": design} if design else {}, cautions=cautions)


def _for_raw_file(design: Design, apparent: ApparentDesign, table: Table, psus: PsuCounts | None) -> Advice:
    likeliest = apparent.options
    if "repweights" not in likeliest:
        options = dict(design.options)
        if "fpc" in likeliest:
            options["fpc"] = likeliest["fpc"]
        blank = [name for name in options.values() if blanks_in(table, name).any()]
        return advise.for_sample(design, options, psus, blank)
    options = {"weight": "1"} | likeliest
    if design.surveys and design.surveys[0].states_method:
        evidence = "Their method differs by country, and --survey reads it from the rows."
        return advise.for_replicates(design, {"survey": design.surveys[0].name}, evidence)
    if "method" in options or "coefficient" in options:
        source = design.surveys[0].title if design.surveys else "its svyset"
        return advise.for_replicates(design, options, f"The options are those of {source}.")
    shown = method_shown(apparent.table, design.replicates[0], options["weight"]) if "weight" in likeliest else None
    if shown is None or len(apparent.table) < len(table):
        return advise.for_replicates(design, options, None)
    method, evidence = shown
    return advise.for_replicates(design, options | method, f"They show their method: {evidence}.")


def _commands(path: str, reading: Reading, advice: Advice, example: Settings, output: str) -> list[list[str]]:
    file = quoted(f"./{path}" if path.startswith("-") else path) if is_file(path) else "FILE"
    read = typed(advice.with_reading(reading), Reading)
    if advice is FOR_CONTROLS:
        return [["repweights rake WEIGHTED", f"--controls {file}", "-o raked.parquet"]]
    estimating = typed(example, registry.load("estimate"))
    if advice.method is None:
        return [["repweights estimate", file, *read, *typed(advice.options, Declared), *estimating]]
    options = advice.options | ({} if advice.seed is None else {"seed": advice.seed})
    return [
        [
            f"repweights {advice.method}",
            file,
            *read,
            *typed(options, registry.load(advice.method)),
            f"-o {quoted(output)}",
        ],
        ["repweights estimate", quoted(output), *estimating],
    ]


def _has_labels(table: Table) -> bool:
    return bool(table.package) or any(info.label or info.value_labels for info in table.about.values())
