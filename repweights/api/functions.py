"""The functions that start a job in Python, from a data frame, a file or a recipe."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

import polars as pl

from repweights.api.weighted import Weighted, expect, index_names, with_warnings
from repweights.diagnostics import collected, speak_uncured
from repweights.engine.seeds import Seed, Seeded
from repweights.job.combine.samples import Combine
from repweights.job.combine.samples import combine as combine_jobs
from repweights.job.open import open_sample, open_to_adjust
from repweights.job.replicate import replicate as replicated
from repweights.messages import UsageError
from repweights.option_values import is_path
from repweights.read.options import Reading
from repweights.recipe.read import read_recipe
from repweights.record.declared import Declared
from repweights.record.resolver import DesignFile
from repweights.replicates.method import Method
from repweights.surveys.options import Surveyed
from repweights.write.options import SHAPING

if TYPE_CHECKING:
    import pandas as pd

    from repweights.inspection.result import Inspection

Data: TypeAlias = "pd.DataFrame | pl.DataFrame | str | os.PathLike[str]"


def replicate(data: Data, method: Method, *, seed: int | None = None, **reading: Any) -> Weighted:
    """Form variance strata and make replicate weights. `reading` takes options such as decimal and missing."""
    expect(method, Method, "a method such as JKn(weight=...)")
    method = replace(method, **{key: reading.pop(key) for key in Surveyed.specs() if key in reading})
    source, own = _taken(data)
    with collected() as raised:
        job = open_sample(source, Reading.from_mapping(reading), options=method)
        job = replicated(job, method, Seed(Seeded(seed=seed).seed))
    return Weighted(with_warnings(job, raised), own)


def load(data: Data, *, design: "str | os.PathLike[str] | None" = None, **options: Any) -> Weighted:
    """Open weights that exist: ours, by their record, or others', by weight, repweights and method or coefficient."""
    if design is not None and not is_path(design):
        raise UsageError(f"design is the path of a design record, not a {type(design).__name__}.")
    declared = Declared(**{key: options.pop(key) for key in Declared.specs() if key in options})
    source, own = _taken(data)
    named = None if design is None else DesignFile(os.fspath(design))
    with collected() as raised:
        job = open_to_adjust(source, Reading.from_mapping(options), declared, named, "repwt")
    return Weighted(with_warnings(job, raised), own)


def combine(*samples: "Weighted | str | os.PathLike[str]", **options: Any) -> Weighted:
    """Stack weighted samples or files. `options` are independent or shared, multipliers, overlap and source."""
    chosen = Combine.from_mapping(options)
    chosen.validate_for(len(samples))
    jobs = []
    for sample in samples:
        weighted = load(sample) if isinstance(sample, str | os.PathLike) else sample
        expect(weighted, Weighted, "results of replicate or load, or paths, one after another")
        jobs.append(weighted._job)
    return Weighted(combine_jobs(jobs, chosen))


def run(recipe: "str | os.PathLike[str]", *, seed: int | None = None, input: "Data | None" = None) -> Weighted:
    """Carry out a recipe, without writing its output. Its choice of columns and rows holds for the result.

    `input` takes the place of the recipe's own.
    """
    source, own = _taken(input)
    overrides = {key: value for key, value in (("seed", seed), ("input", source)) if value is not None}
    read = read_recipe(os.fspath(recipe), overrides)
    settings = read.writing.settings() | {"audit": read.audit}
    with collected() as raised:
        job = read.run(every_column=True)
    speak_uncured(job.record.warnings)
    return Weighted(with_warnings(job, raised), own, {key: settings[key] for key in SHAPING if key in settings})


def inspect(
    data: Data,
    *,
    recipe: "str | os.PathLike[str] | None" = None,
    design: "str | os.PathLike[str] | None" = None,
    **reading: Any,
) -> "Inspection":
    """Describe a file or data frame: print the result, or take its `to_dict()`. `recipe` is where to write one."""
    from repweights.inspection.examine import examine
    from repweights.inspection.result import Inspection

    paths = [None if path is None else os.fspath(path) for path in (design, recipe)]
    with collected():
        return Inspection(examine(_taken(data)[0], Reading.from_mapping(reading), *paths))


def _taken(data: Any) -> tuple[Any, Any]:
    """The table to read and, for pandas, a copy that the caller's later changes cannot reach."""
    if not hasattr(data, "iloc") or not hasattr(data, "columns"):
        return data, None
    own = data.copy(deep=True)
    return own.reset_index(level=index_names(own)) if index_names(own) else own, own
