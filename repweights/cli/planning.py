"""The commands for planning a design: select, allocate and simulate."""

from functools import partial
from pathlib import Path

from repweights.cli.command import Command, Given, Section
from repweights.cli.results import Showing, draw_results, hand_over
from repweights.cli.weighting import NO_REPLICATES, READING
from repweights.engine.seeds import Seed, Seeded
from repweights.job.assemble import output_columns
from repweights.job.destinations import check_plan
from repweights.job.input.arrive import read_whole
from repweights.job.open import open_sample
from repweights.messages import log
from repweights.read.options import Reading
from repweights.read.total_row import refuse_total_row
from repweights.record.record import InputFile
from repweights.study.allocate import Allocate
from repweights.study.select import Select
from repweights.study.study import Settings, read_study
from repweights.table.table import Table
from repweights.write.options import Writing


def command(name: str) -> Command:
    if name == "select":
        return Command(name, Select.command_help, select, [Section("Options", Select), READING, *NO_REPLICATES])
    if name == "allocate":
        output = [Section("Output", Showing), Section("Output", Writing, only=("keep", "replace"))]
        sections = [Section("Options", Allocate), READING, *output, Section("Output", Seeded)]
        return Command(name, Allocate.command_help, allocate, sections)
    sections = [Section("Options", Settings, only=("samples", "seed")), READING, Section("Output", Showing)]
    return Command(name, simulate.__doc__, simulate, sections, "STUDY.toml")


def select(given: Given) -> None:
    options, reading, writing = given.take(Select), given.take(Reading), given.take(Writing)
    seed = Seed(given.take(Seeded).seed)
    check_plan(writing, [given.source])
    hand_over(options.apply(open_sample(given.source, reading), seed), writing)


def allocate(given: Given) -> None:
    options, reading, showing = given.take(Allocate), given.take(Reading), given.take(Showing)
    showing.check(given.source, *reading.files, options.pilot)
    table = read_whole(given.source, reading)
    refuse_total_row(table)
    pilot = read_whole(options.pilot, reading.for_other_files()) if options.pilot else None
    result = output_columns(table, options.allocation(table, pilot), given.take(Writing))

    def page() -> str:
        from repweights.report import page

        return page.page("Allocation", [page.facts(options.settings().items()), page.frame_grid(result.frame)])

    # The input's own columns are text, though most hold numbers, which must not be wrapped.
    draw = partial(draw_results, result.frame, {}, most_keys=1)
    showing.show(result, lambda staging: staging.text(showing.reports[0], page()), draw)


def simulate(given: Given) -> None:
    """Draw repeated samples from a population, and compare variance methods on them. Options given here override those
    in the study's file.

    Example:
      repweights simulate sample_data/studies/two_stage.toml --samples 50 \\
        --report study.html

    Common options: --samples --seed --report --output
    """
    from repweights.study import figures
    from repweights.study.simulate import Simulation

    showing = given.take(Showing)
    study = read_study(given.source, dict(given.values))
    settings = study.settings
    controls = (path for step in study.steps for path in step.files)
    showing.check(given.source, settings.population, *study.reading.files, *controls)
    simulation = Simulation(study, Seed(settings.seed).drawn())
    log.info(f"Drawing {settings.samples:,} samples. In the first:")
    results = simulation.run_all()
    summary = figures.summary(simulation.names, simulation.estimands, results)

    def page() -> str:
        from repweights.report.study import study_page

        population = InputFile.of(settings.population)
        about: list[tuple[str, object]] = [("Population", population.name), ("SHA-256", population.sha256)]
        if reading := study.reading.settings():
            about.append(("Reading", reading))
        about.append(("Selection", study.select.settings()))
        about += [("Statistic", settings.statistic), ("Samples", settings.samples), ("Seed", str(simulation.seed))]
        about += [(one.name, {"method": one.method.type, **one.method.settings()}) for one in study.contenders]
        about += [(f"Step {at}", {"type": step.type, **step.settings()}) for at, step in enumerate(study.steps, 1)]
        estimands = [simulation.estimands.describe(at) for at in range(len(simulation.estimands))]
        return study_page(Path(given.source).name, about, summary, estimands, *results)

    showing.show(Table(summary), lambda staging: staging.text(showing.reports[0], page()))
