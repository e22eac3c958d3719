"""The design record: what must travel with replicate weights for a variance to be right."""

import hashlib
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from repweights.diagnostics import Cure, Diagnostic
from repweights.engine.arrays import Floats, Mask
from repweights.option_values import DATA_FRAME
from repweights.options import Options
from repweights.read.inputs import STDIN
from repweights.record.design import DesignRecord
from repweights.record.history import (
    Applied,
    Command,
    Drawn,
    Part,
    StepRecord,
    applied_steps,
    as_drawn,
    every_command,
    replicates_made_here,
)
from repweights.record.preparation import Preparation
from repweights.record.runs import Action, Run, with_action

COMBINED = "combined"  # the method of replicates that come from several designs
JACKKNIVES = ("jk1", "jk2", "jkn")


@dataclass(frozen=True)
class InputFile:
    name: str
    sha256: str | None = None

    @classmethod
    def of(cls, source: object) -> "InputFile":
        """The name and checksum of a path, standard input or a data frame."""
        if not isinstance(source, str | os.PathLike) or not os.path.isfile(source):
            return cls(input_name(source))
        with open(source, "rb") as file:
            return cls(input_name(source), hashlib.file_digest(file, "sha256").hexdigest())


def input_name(source: object) -> str:
    """What a record calls an input. It holds no folders."""
    if not isinstance(source, str | os.PathLike):
        return DATA_FRAME
    if not os.path.isfile(source):
        return STDIN if source == "-" else str(source)
    return os.path.basename(source)


@dataclass(frozen=True)
class ColumnNote:
    """What the file's format could not say about a column."""

    doubt: str = ""  # a value that can be read as two numbers
    kind: str = ""
    label: str = ""
    values: Sequence[tuple[bool | int | float | str, str]] = ()  # with their labels
    codes: Sequence[int | float] = ()  # a checksum of the values that were labelled, then the least and the greatest
    adds_no_column: bool = False  # it is a doubt for which a stream gets no record column
    missing: Sequence[str] = ()
    derived: bool = False
    order: Sequence[str] = ()


@dataclass(frozen=True)
class Record:
    """docs/files.md describes each field. The questions about its history have the same answers after `combine`."""

    method: str | None = None
    weight: str | None = "fullwt"
    prefix: str = "repwt"
    coefficients: Sequence[float] = ()
    df: int | float | None = None
    seed: int | None = None
    steps: Sequence[StepRecord] = ()
    warnings: Sequence[Diagnostic] = ()
    fay: float | None = None
    replicate_strata: Sequence[int] | None = None
    control_replicates: Sequence[int] = ()
    damping: Sequence[float] = ()
    design: DesignRecord = field(default_factory=DesignRecord)
    commands: Sequence[Command] = ()
    inputs: Sequence[InputFile] = ()
    runs: Sequence[Run] = ()
    prepared: Sequence[Preparation] = ()
    rows: int | None = None
    checkpoints: str = ""  # of a stream
    fingerprint: Mapping[str, float] = field(default_factory=dict)
    factor_checksum: float | None = None
    labels: Mapping[str, ColumnNote] = field(default_factory=dict)
    missing: Sequence[str] = ()
    levels: str | None = None
    earlier: Sequence["Record"] = ()

    @property
    def replicates(self) -> int:
        return len(self.coefficients)

    @property
    def replicate_columns(self) -> list[str]:
        return [f"{self.prefix}{number}" for number in range(1, self.replicates + 1)]

    @property
    def for_controls(self) -> Mask:
        """Which weight columns, the full sample's being the first, were added to carry the errors of controls."""
        return np.isin(np.arange(self.replicates + 1), self.control_replicates)

    @property
    def damping_factors(self) -> Floats:
        """Each replicate's λ, over all the steps. Any that were added since have 1."""
        return np.append(self.damping, np.ones(self.replicates - len(self.damping)))

    @property
    def undamped_coefficients(self) -> Floats:
        return np.array(self.coefficients) * self.damping_factors**2

    @property
    def common_damping(self) -> float:
        """The λ that the sample's own replicates share, or 1 if they differ."""
        own = set(self.damping_factors[~self.for_controls[1:]].tolist())
        return own.pop() if len(own) == 1 else 1.0

    def damped(self, factors: Floats) -> "Record":
        """The record of these weights, once each replicate is damped by a further λ."""
        if (factors == 1).all():
            return self
        coefficients = (np.array(self.coefficients) / factors**2).tolist()
        record = replace(self, coefficients=coefficients, damping=(self.damping_factors * factors).tolist())
        if self.method != "brr":
            return record
        perturbation = (1 - (self.fay or 0)) / self.common_damping * record.common_damping
        return replace(record, fay=round(1 - perturbation, 15))

    @property
    def allows_negative(self) -> bool:
        """Whether replicates may be negative, as they may unless we wrote them and none was."""
        return not self.fingerprint or "negative" in self.fingerprint

    def variance(self, estimates: Floats) -> Floats:
        """Variances of estimates whose last axis is the weight columns."""
        return ((estimates[..., 1:] - estimates[..., :1]) ** 2 * np.array(self.coefficients)).sum(axis=-1)

    def warned(self, raised: Iterable[Diagnostic]) -> "Record":
        """The record with those of these warnings that bear on the weights."""
        kept = {(one.topic, one.message): one for one in (*self.warnings, *raised) if one.topic}
        return replace(self, warnings=list(kept.values()))

    def after(self, command: str, options: Options, seed: int | None) -> "Record":
        """The record with one more action in the run that is under way."""
        action = Action(command=command, options=options.as_given(), seed=seed)
        return replace(self, runs=with_action(self.runs, action))

    def cured(self, cure: Cure) -> "Record":
        return replace(self, warnings=[one for one in self.warnings if one.cure is not cure])

    @property
    def history(self) -> list[Applied]:
        """Every step that the weights have been through, in order. `steps` has only those since any `combine`."""
        return list(applied_steps(self.commands, self.steps, Part()))

    def without_history(self) -> "Record":
        """The record of the same rows, for weights that start afresh."""
        return replace(self, steps=(), commands=[command for command in self.commands if not command.files])

    @property
    def made_here(self) -> bool:
        """Whether all the replicates are ours. Those made elsewhere may have been adjusted in ways that are unknown."""
        return replicates_made_here(self.commands)

    @property
    def adjusted_in_replicates(self) -> bool:
        """Whether some step's factors differ from one replicate to the next."""
        return any(applied.step.varies_by_replicate for applied in self.history)

    @property
    def regrouped(self) -> bool:
        """Whether some command made its variance units from groups of PSUs, or from parts of them."""
        return any(command.groups or command.group_size or command.ssu for command in every_command(self.commands))

    @property
    def drawn(self) -> Drawn | None:
        return as_drawn(self.commands)

    @property
    def strata_as_drawn(self) -> Sequence[str]:
        """The columns that the first command to name any strata was given."""
        return next((command.strata for command in every_command(self.commands) if command.strata), ())

    @property
    def balanced_columns(self) -> list[str]:
        return [name for command in every_command(self.commands) for name in command.balance]

    @property
    def imputed_columns(self) -> list[str]:
        """The columns whose blanks a step filled, in a copy."""
        return list(dict.fromkeys(name for applied in self.history for name in applied.step.effect.imputed))

    def steps_that_read(self, controls: InputFile) -> list[tuple[Applied, str]]:
        """The steps that read a file of controls, each with the name that the file had then.

        A step holds only the file's name. The inputs hold the checksums, one for each time that a file was read.
        """
        same_content: list[tuple[Applied, str]] = []
        same_name: list[tuple[Applied, str]] = []
        unmatched = list(self.inputs)
        for applied in reversed(self.history):
            for name in reversed([*applied.step.controls, *applied.step.household_controls]):
                at = max((at for at, one in enumerate(unmatched) if one.name == name), default=None)
                checksum = None if at is None else unmatched.pop(at).sha256
                if checksum and checksum == controls.sha256:
                    same_content.insert(0, (applied, name))
                elif name == controls.name:
                    same_name.insert(0, (applied, name))
        return same_content or same_name[-1:]
