"""A job, which its name describes in full, and how it weights a sample.

A name is "design; method; step, step", with the options of the command line. The study fills in what stands for data:

--margins m2,m4    the population's counts of these columns, or its total of z, are the controls; m2*m4 crosses them
--max p90          the 90th percentile of the step's weights in a pilot sample; 1.2*p100 is a multiple of one
--control-errors   the controls are off by 6%, and every poststratify of the job has the same ones
--control-survey   the controls come from a second sample of the same design
combine            what comes before it is done to each of the sample's files
--own-seed         each of those files gives the step a seed of its own
analyse            the last step gives its options to every analysis
--full-sample-only the step revises the weight, and the replicates stay as they were
"""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import takewhile
from typing import Any

import numpy as np
import polars as pl

import repweights as rw
from truth.designs import DESIGNS, Design
from truth.populations import Unavailable

CLASSES = {name.lower(): name for name in rw.__all__}
PERCENTILE = re.compile(r"(?:([\d.]+)\*)?p(\d+)")
CONTROL_ERROR = 0.06
OF_THE_STUDY = ("margins", "own-seed", "full-sample-only")  # options that the product is not given


@dataclass(frozen=True)
class Command:
    word: str
    options: dict[str, str]  # a flag's value is empty

    @classmethod
    def parse(cls, text: str) -> "Command":
        word, *options = text.strip().split(" --")
        return cls(word, {option.partition(" ")[0]: option.partition(" ")[2] for option in options})

    def __str__(self) -> str:
        return " ".join([self.word, *(f"--{name} {value}".strip() for name, value in self.options.items())])

    def has(self, *names: str) -> bool:
        return any(name in self.options for name in names)

    def adding(self, text: str) -> "Command":
        return replace(self, options=self.options | Command.parse(f"{self.word} {text}").options)

    def without(self, *names: str) -> "Command":
        return replace(self, options={name: value for name, value in self.options.items() if name not in names})


@dataclass(frozen=True)
class Job:
    design_name: str
    method: Command
    steps: tuple[Command, ...]
    analyse: Command = field(default_factory=lambda: Command("analyse", {}))

    @classmethod
    def parse(cls, name: str) -> "Job":
        design, method, chain = name.split("; ")
        steps = () if chain == "none" else tuple(map(Command.parse, chain.split(", ")))
        if steps and steps[-1].word == "analyse":
            return cls(design, Command.parse(method), steps[:-1], steps[-1])
        return cls(design, Command.parse(method), steps)

    @property
    def chain(self) -> str:
        last = [self.analyse] if self.analyse.options else []
        return ", ".join(map(str, [*self.steps, *last])) or "none"

    @property
    def analysis_options(self) -> dict[str, Any]:
        return _keywords(self.analyse)

    @property
    def name(self) -> str:
        return f"{self.design_name}; {self.method}; {self.chain}"

    @property
    def design(self) -> Design:
        return DESIGNS[self.design_name]

    @property
    def biased(self) -> bool:
        """Whether a step trades bias for variance, or rests on an assumption. No standard error shows bias."""
        return any(step.word in ("trim", "noncoverage") or step.has("collapse") for step in self.steps)

    @property
    def can_be_scaled(self) -> bool:
        """Whether the base replication factors are still to be had at the job's trim, as --scaled needs."""
        before = list(takewhile(lambda step: step.word != "trim", self.steps))
        combined_after_a_step = any(step.word == "combine" for step in before[1:])
        return not combined_after_a_step and not any(step.has("response-variance") for step in before)

    def without_refused_scaling(self) -> "Job":
        return self if self.can_be_scaled else replace(self, steps=tuple(step.without("scaled") for step in self.steps))

    def check_available(self) -> None:
        self.design.population()
        for command in (self.method, *self.steps):
            if command.word == "combine":
                continue
            known = inspect.signature(_class_of(command)).parameters
            for name in command.without(*OF_THE_STUDY).options:
                if name.replace("-", "_") not in known:
                    raise Unavailable(f"this version has no {command.word} --{name}")


class Weigher:
    """Carries out a job on one sample after another. The first is the pilot, which fixes the limits on weights."""

    def __init__(self, job: Job) -> None:
        self.job = job
        # Every population has columns called stratum and psu, whether or not the sample was drawn by them.
        self.method = _made(job.method.adding(f"--weight w --ignore-design {job.design.described}"))
        self.pilot_weights: dict[int, np.ndarray] = {}
        self.estimates_controls = any(step.has("control-errors") for step in job.steps)

    def weigh(self, sample: pl.DataFrame, seed: int) -> rw.Weighted:
        combining = next((step for step in self.job.steps if step.word == "combine"), None)
        samples = [sample.filter(file=0), sample.filter(file=1)] if combining else [sample]
        independent = combining is not None and combining.has("independent")
        files = [
            rw.replicate(one, self.method, seed=2 * seed + (number if independent else 0))
            for number, one in enumerate(samples)
        ]
        for position, step in enumerate(self.job.steps):
            if step is combining:
                files = [rw.combine(*files, **_keywords(step))]
                continue
            if position not in self.pilot_weights:
                weights = files[0].to_numpy()[:, 0]
                self.pilot_weights[position] = weights[weights > 0]
            files = [
                self._adjusted(one, position, number if len(files) > 1 else None, seed)
                for number, one in enumerate(files)
            ]
        return files[0]

    def _adjusted(self, weighted: rw.Weighted, position: int, file: int | None, seed: int) -> rw.Weighted:
        step = self.job.steps[position]
        own_seed = 2 * seed + file if step.has("own-seed") else None
        adjusted = weighted.adjust(self._step(position, file, seed), seed=own_seed)
        if not step.has("full-sample-only"):
            return adjusted
        revised = weighted.to_polars().with_columns(revised=adjusted.to_numpy()[:, 0])
        return rw.load(revised, weight="revised", repweights="repwt", method=self.job.method.word)

    def _step(self, position: int, file: int | None, seed: int) -> Any:
        step = self.job.steps[position]
        keywords = _keywords(step.without(*OF_THE_STUDY), self.pilot_weights[position])
        if step.has("control-survey"):
            as_counts = "C({})" if step.word == "calibrate" else "{}"
            names = step.options["margins"].split(",")
            keywords["margins"] = [name if name == "z" else as_counts.format(name) for name in names]
            keywords["control_survey"] = self._control_survey(seed)
        elif step.has("margins"):
            keywords["controls"] = self._controls(step, file, seed)
        if step.has("household"):
            homes = self.job.design.population()[step.options["household"]].n_unique()
            keywords["household_controls"] = [pl.DataFrame({"total": [homes]})]
        return _class_of(step)(**keywords)

    def _controls(self, step: Command, file: int | None, seed: int) -> list[pl.DataFrame]:
        tables = known_controls(self.job.design, step.options["margins"], step.options.get("within"), file)
        if step.word == "noncoverage":
            return [tables[0].with_columns(covered=0.9, ratio=0.8)]
        if step.word == "poststratify" and self.estimates_controls:
            se = CONTROL_ERROR * tables[0]["total"]
            errors = se * np.random.default_rng([2, seed]).normal(size=len(se))
            estimated = tables[0].with_columns(total=tables[0]["total"] + errors)
            return [estimated.with_columns(se=se) if step.has("control-errors") else estimated]
        return tables

    def _control_survey(self, seed: int) -> rw.Weighted:
        """Draw a survey as large as this one, so that its error is much of the whole."""
        design = self.job.design
        other = design.draw(np.random.default_rng([3, seed]), design.population())
        return rw.replicate(other, self.method, seed=2 * seed + 1)


@cache
def known_controls(design: Design, margins: str, within: str | None, file: int | None) -> list[pl.DataFrame]:
    population = design.population()
    if file is not None and "file" in population.columns:
        population = population.filter(file=file)
    names = margins.split(",")
    if within:
        counts = [population.group_by(within, name).len("share").sort(within, name) for name in names]
        counts = [one.with_columns(pl.col("share") / pl.sum("share").over(within)) for one in counts]
    else:
        crossed = [name.split("*") for name in names if name != "z"]
        counts = [population.group_by(columns).len("total").sort(columns) for columns in crossed]
    tables = [pl.concat(counts, how="diagonal")]
    if "z" in names:
        tables.append(pl.DataFrame({"variable": "z", "level": "", "total": population["z"].sum()}))
    return tables


def _class_of(command: Command) -> Callable[..., Any]:
    return getattr(rw, CLASSES[command.word])


def _made(method: Command) -> Any:
    return _class_of(method)(**_keywords(method))


def _keywords(command: Command, weights: np.ndarray | None = None) -> dict[str, Any]:
    return {name.replace("-", "_"): _value(text, weights) for name, text in command.options.items()}


def _value(text: str, weights: np.ndarray | None) -> Any:
    if not text:
        return True
    if "," in text:
        return [_value(item, weights) for item in text.split(",")]
    if found := PERCENTILE.fullmatch(text):
        return float(found[1] or 1) * float(np.percentile(weights, int(found[2])))
    if text.isdigit():
        return int(text)
    return float(text) if re.fullmatch(r"[\d.]+", text) else text
