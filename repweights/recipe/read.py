"""Build a recipe from the sections of its TOML file."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from repweights import registry
from repweights.adjust.damping import DampOptions
from repweights.adjust.step import START, Step
from repweights.engine.seeds import Seeded
from repweights.job.combine.samples import Combine
from repweights.messages import UsageError, nearest
from repweights.options import Options, option, refuse_unknown
from repweights.read.options import Reading
from repweights.recipe.model import Audited, Recipe
from repweights.recipe.toml import read_toml
from repweights.record.declared import Declared
from repweights.surveys.options import Surveyed
from repweights.write.options import SHAPING, Writing


class Input(Options):
    input: str = option("path", "FILE", "The sample.", required=True)


TOP_LEVEL = (Input, Seeded, Audited, Reading, Writing, Declared)
ADDED_UP = ("join", "derive", "keep_if")


def read_recipe(path: str, overrides: Mapping[str, Any] | None = None) -> Recipe:
    """`overrides` are top-level keys from the command line, whose paths are not relative to the recipe."""
    return recipe_of(read_toml(path), path, overrides)


def recipe_of(values: dict[str, Any], path: str, overrides: Mapping[str, Any] | None = None) -> Recipe:
    """The recipe that a file at `path` would hold, if it had these values."""
    values = values | {key: value for key, value in (overrides or {}).items() if key in DampOptions.specs()}
    with placed(path):
        keys = [key for group in TOP_LEVEL for key in group.specs()]
        refuse_unknown(values, [*keys, "replicates", "combine", "step", "damp"])
    if "combine" in values or isinstance(values.get("input"), list):
        if "input" in (overrides or {}):
            raise UsageError(f"{path} combines several inputs, so --input cannot take their place. Edit the recipe.")
        return _combining(values, path, overrides)
    return _one_input(values, path, path, overrides)


def _one_input(values: Mapping[str, Any], path: str, place: str, overrides: Mapping[str, Any] | None) -> Recipe:
    folder = Path(path).parent
    with placed(place):
        section = dict(table_of(values, "replicates"))
        # Weights made elsewhere may be declared in either place.
        if "repweights" in section or ("survey" in section and "method" not in section):
            refuse_unknown(section, [*Declared.specs(), "id"])
            values, section = {**values, **section}, {}
        elif section:
            section = {key: values[key] for key in Surveyed.specs() if key in values} | section
            values = {key: value for key, value in values.items() if key not in Surveyed.specs()}
        source = _input(values, folder, overrides or {})
        seeded, audited, reading, writing, declared = _groups(TOP_LEVEL[1:], values, folder, overrides)
        if section and (given := [key for key in Declared.specs() if declared.given(key)]):
            raise UsageError(f"'{given[0]}' at the top describes existing weights, but [replicates] makes new ones.")
    with placed(f"{place}, [replicates]"):
        recipe = Recipe(source, reading, writing, None, declared, (), seeded.seed, audited.audit)
        recipe = _after_pipe(recipe, section.pop("pipe", False), folder)
        recipe = replace(recipe, method=method_of(section, folder) if section else None)
    return _with_steps(recipe, values, path, place)


def _input(values: Mapping[str, Any], folder: Path, overrides: Mapping[str, Any]) -> Any:
    if "input" in overrides:
        return overrides["input"]
    if "input" not in values:
        raise UsageError("--input FILE is required, since the recipe has no 'input' to name the sample.")
    return build(Input, {"input": values["input"]}, folder).input


def _combining(values: Mapping[str, Any], path: str, overrides: Mapping[str, Any] | None) -> Recipe:
    """`input` lists weighted files, or has a section for each sample, with its own replicates and steps."""
    folder, inputs = Path(path).parent, values.get("input", [])
    with placed(path):
        if "replicates" in values:
            raise UsageError("each input has replicates of its own, so put [input.replicates] under each [[input]].")
        seeded, audited, reading, writing, declared = _groups(TOP_LEVEL[1:], values, folder, overrides)
        options = build(Combine, table_of(values, "combine"), folder)
    parts: list[Recipe] = []
    for number, entry in enumerate(inputs if isinstance(inputs, list) else [inputs], 1):
        place = f"{path}, input {number}"
        if not isinstance(entry, dict):
            with placed(place):
                parts += Recipe.of_files([build(Input, {"input": entry}, folder).input], reading, declared, writing)
            continue
        with placed(place):
            refuse_unknown(entry, ["file", *Reading.specs(), *Declared.specs(), "replicates", "step"])
            if "file" not in entry:
                raise UsageError("'file' is missing. It names the sample.")
        inherited = {key: values[key] for key in (*Reading.specs(), *Declared.specs(), "damp") if key in values}
        # What is derived or dropped for every input follows what is for this one.
        both = {key: [*_items(entry[key]), *_items(values[key])] for key in ADDED_UP if key in entry and key in values}
        parts.append(_one_input({**inherited, **entry, **both, "input": entry["file"]}, path, place, None))
    with placed(f"{path}, [combine]"):
        recipe = Recipe(
            None, reading, writing, None, None, (), seeded.seed, audited.audit, parts=tuple(parts), combine=options
        )
    return _with_steps(recipe, values, path, path)


def _with_steps(recipe: Recipe, values: Mapping[str, Any], path: str, place: str) -> Recipe:
    """Add the steps. One that has `pipe` starts a recipe of its own, whose input is the output of all before it."""
    with placed(place):
        sections = tables_of(values, "step")
    with_steps = [dict(section) for section in sections if list(section) != ["pipe"]]
    for section in with_steps:
        section.pop("pipe", None)
    steps = iter(steps_of({**values, "step": with_steps}, path, place))
    for number, section in enumerate(sections, 1):
        with placed(f"{place}, step {number}"):
            recipe = _after_pipe(recipe, section.get("pipe", False), Path(path).parent)
        if list(section) != ["pipe"]:
            recipe = replace(recipe, steps=(*recipe.steps, next(steps)))
    return recipe


def _after_pipe(recipe: Recipe, pipe: Any, folder: Path) -> Recipe:
    if pipe is False:
        return recipe
    pipe = {} if pipe is True else pipe
    if not isinstance(pipe, dict):
        raise UsageError("'pipe' is true, or a table of options such as { drop_zero = true }.")
    refuse_unknown(pipe, [*SHAPING, "seed", "stream", *Reading.specs(), *Declared.specs()])
    if pipe.get("stream", "compact") != "compact":
        raise UsageError("in a pipe, 'stream' can only be \"compact\". The other streams need no mention.")
    is_compact = "stream" in pipe
    pipe = {key: value for key, value in pipe.items() if key != "stream"}
    seeded, audited, reading, writing, declared = _groups(TOP_LEVEL[1:], pipe, folder, None)
    writing = replace(writing, design=recipe.writing.design)
    upstream = replace(recipe, writing=writing, audit=audited.audit, needs_weight=False)
    return Recipe(
        recipe.input,
        reading,
        recipe.writing,
        declared=declared,
        seed=recipe.seed,
        audit=recipe.audit,
        upstream=upstream,
        seed_after_pipe=seeded.seed,
        pipe_is_compact=is_compact,
    )


def _items(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _groups(
    groups: Sequence[Any], values: Mapping[str, Any], folder: Path, overrides: Mapping[str, Any] | None
) -> list[Any]:
    return [
        build(group, {key: values[key] for key in group.specs() if key in values}, folder, overrides)
        for group in groups
    ]


def method_of(section: Mapping[str, Any], folder: Path) -> Any:
    return _registered(section, "method", list(registry.METHODS), folder)


def steps_of(values: Mapping[str, Any], path: str, place: str | None = None) -> tuple[Step, ...]:
    steps: list[Step] = []
    with placed(place or path):
        sections = tables_of(values, "step")
        for_every_step = DampOptions(damp=values.get("damp")).settings()
    for number, section in enumerate(sections, 1):
        with placed(f"{place or path}, step {number}"):
            step = _registered(for_every_step | section, "type", list(registry.STEPS), Path(path).parent)
            names = [earlier.name for earlier in steps if earlier.name]
            if step.name in names:
                raise UsageError(f"two steps are named '{step.name}'. Rename one.")
            for entry in getattr(step, "match", ()):
                if entry["step"] not in (START, *names):
                    hint = nearest(entry["step"], names) if names else "Give that step a name."
                    raise UsageError(f"match names '{entry['step']}', which is no earlier step. {hint}")
        steps.append(step)
    return tuple(steps)


def build(group: Any, values: Mapping[str, Any], folder: Path, overrides: Mapping[str, Any] | None = None) -> Any:
    """Options from a section of a TOML file, with its paths taken from the file's folder."""

    def located(item: Any) -> Any:
        return str(folder / item) if isinstance(item, str) and item != "-" else item

    values, specs = dict(values), group.specs()
    for key, value in values.items():
        if key in specs and specs[key].kind in ("path", "tables"):
            values[key] = list(map(located, value)) if isinstance(value, list) else located(value)
    return group.from_mapping(values | {key: value for key, value in (overrides or {}).items() if key in specs})


def table_of(values: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    if not isinstance(values.get(key, {}), dict):
        raise UsageError(f"'{key}' is a section, written [{key}].")
    return values.get(key, {})


def tables_of(values: Mapping[str, Any], key: str) -> list[dict[str, Any]]:
    sections = values.get(key, [])
    if not isinstance(sections, list) or not all(isinstance(section, dict) for section in sections):
        raise UsageError(f"each {key} is a section, written [[{key}]].")
    return sections


@contextmanager
def placed(place: str) -> Iterator[None]:
    try:
        yield
    except UsageError as error:
        raise UsageError(f"{place}: {error}") from None


def _registered(section: Mapping[str, Any], key: str, names: list[str], folder: Path) -> Any:
    values = dict(section)
    name = str(values.pop(key, "")).lower()
    if name not in names:
        fault = f"there is no {key} '{name}'" if name else f"'{key}' is missing"
        raise UsageError(f"{fault}. {nearest(name, names)}")
    return build(registry.load(name), values, folder)
