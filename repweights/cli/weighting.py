"""The commands that write weights: run, prepare, strata, the replication methods, the steps and combine."""

from functools import partial

from repweights import registry
from repweights.cli.command import Command, Given, Section
from repweights.cli.results import hand_over
from repweights.design.options import Strata
from repweights.diagnostics import speak_uncured
from repweights.engine.seeds import Seed, Seeded
from repweights.job.destinations import check_plan
from repweights.job.job import Job
from repweights.job.open import open_sample, open_to_adjust
from repweights.job.replicate import stratify
from repweights.options import Options, option
from repweights.read.options import Reading
from repweights.read.plan import EVERY_COLUMN, Plan
from repweights.recipe.model import Audited, Recipe
from repweights.record.declared import Declared
from repweights.record.resolver import DesignFile
from repweights.write.options import Writing

SAMPLE = ("weight", "prob", "population", "population_units", "strata", "psu", "fpc", "certainty", "ssu", "lonely")
STAGES = ("psu_prob", "poisson", "joint_prob", "ssu_fpc", "ssu_strata", "row_fpc")
READING = Section("Reading the input", Reading)
OUTPUT = [Section("Output", Writing), Section("Output", Seeded)]
NO_REPLICATES = [Section("Output", Writing, without=("prefix", "setup")), Section("Output", Seeded)]


class OtherInput(Options):
    input: str | None = option("path", "FILE", "Run the recipe on this sample, in place of the one that it names.")


def command(name: str) -> Command:
    if name == "run":
        from repweights.adjust.damping import DampOptions

        overriding = [Section("Input", OtherInput), Section("Every step", DampOptions)]
        return Command(name, run.__doc__, run, [*overriding, *OUTPUT, Section("Output", Audited)], "RECIPE.toml")
    if name == "combine":
        from repweights.job.combine.samples import Combine

        weights = Section("Weights made elsewhere", Declared, without=("replicates_file",))
        sections = [Section("Options", Combine), weights, READING, Section("Output", Writing)]
        return Command(name, Combine.command_help, combine, sections, "FILE FILE...")
    if name == "prepare":
        sections = [READING, Section("Weights made elsewhere", Declared), Section("Output", Writing)]
        return Command(name, prepare.__doc__, prepare, sections)
    options = Strata if name == "strata" else registry.load(name)
    if name in registry.STEPS:
        weights = Section("Weights made elsewhere", Declared)
        sections = [Section("Options", options), weights, READING, *OUTPUT, Section("Output", Audited)]
        return Command(name, options.command_help, partial(one_command, name), sections)
    design = [
        Section("Options", options, without=[*SAMPLE, *STAGES, *Strata.specs()]),
        Section("The sample", options, only=SAMPLE),
        Section("More stages and unequal probabilities", options, only=STAGES),
        Section("Forming variance strata", Strata, without=SAMPLE),
        READING,
    ]
    if name == "strata":
        return Command(name, options.command_help, strata, design + NO_REPLICATES)
    return Command(name, options.command_help, partial(one_command, name), design + OUTPUT)


def run(given: Given) -> None:
    """Run a whole job from a recipe, which is a TOML file that names the sample, the replicates and the adjustments.
    Options given here override the recipe's.

    Example:
      repweights run sample_data/recipe.toml -o weighted.parquet

    `repweights inspect FILE --recipe job.toml` writes a recipe to start from.
    This is a short one:
      input = "sample.csv"
      [replicates]
      method = "jkn"
      weight = "w"
      strata = ["stratum"]
      psu = ["psu"]
      [[step]]
      type = "nonresponse"
      status = "responded"
      [[step]]
      type = "rake"
      controls = ["controls.csv"]

    Common options: --input --seed --report --setup --output
    """
    from repweights.recipe.read import read_recipe

    job = _carry_out(read_recipe(given.source, given.values), given.source)
    speak_uncured(job.record.warnings)


def one_command(name: str, given: Given) -> None:
    options = given.take(registry.load(name))
    is_step = name in registry.STEPS
    recipe = Recipe(
        given.source,
        given.take(Reading),
        given.take(Writing),
        method=None if is_step else options,
        declared=given.take(Declared) if is_step else None,
        steps=(options,) if is_step else (),
        seed=given.take(Seeded).seed,
        audit=given.take(Audited).audit,
    )
    _carry_out(recipe)


def prepare(given: Given) -> None:
    """Recode, join or filter the rows of a file, or convert it to another format. It makes no weights, but it can
    record how an agency's replicate weights were made, so that later commands know.

    Example:
      repweights prepare sample_data/sample.csv --derive 'heavy = w > 100' \\
        -o prepared.dta

    Common options: --derive --keep-if --missing --rename --join --id --layout --survey --keep --output
    """
    reading = given.take(Reading)
    declared = given.take(Declared)
    writing = given.take(Writing)
    check_plan(writing, [given.source, *reading.files, *declared.files])
    design = DesignFile(writing.design, shared=True) if writing.design else None
    plan = Plan.of(writing) if writing.keep else EVERY_COLUMN
    prefix = writing.prefix or "repwt"
    hand_over(open_to_adjust(given.source, reading, declared, design, prefix, plan, needs_weight=False), writing)


def strata(given: Given) -> None:
    options = given.take(Strata)
    reading = given.take(Reading)
    writing = given.take(Writing)
    seed = Seed(given.take(Seeded).seed)
    check_plan(writing, [given.source, *reading.files])
    plan = Plan.of(writing, options) if writing.keep else EVERY_COLUMN
    job = open_sample(given.source, reading, writing.design, plan, options)
    hand_over(stratify(job, options, seed), writing)


def combine(given: Given) -> None:
    from repweights.job.combine.samples import Combine

    reading = given.take(Reading)
    writing = given.take(Writing)
    files = Recipe.of_files(given.sources, reading, given.take(Declared), writing)
    _carry_out(Recipe(None, reading, writing, parts=files, combine=given.take(Combine)))


def _carry_out(recipe: Recipe, *also_read: str) -> Job:
    check_plan(recipe.writing, [*recipe.sources, *also_read])
    job = recipe.run()
    hand_over(job, recipe.writing, recipe.audit)
    return job
