"""The state of a job."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import polars as pl

from repweights.adjust.findings import Findings, Waypoint
from repweights.diagnostics import Diagnostic
from repweights.engine.seeds import Seed
from repweights.engine.weights import Weights
from repweights.job.input.preparing import Prepared
from repweights.job.input.survey import Supplied
from repweights.read.options import Reading
from repweights.record.record import Record
from repweights.surveys.apparent import ApparentDesign
from repweights.table.table import Table, labelled

if TYPE_CHECKING:
    from repweights.adjust.step import Fitted


@dataclass(frozen=True)
class Job:
    table: Table  # the user's columns, less those that the job replaces
    made: Table = field(default_factory=lambda: Table(pl.DataFrame()))  # new columns, other than the weights
    weights: Weights | None = None
    base: Weights | None = None  # the weights before this run's steps, if none had been redone in the replicates
    record: Record = field(default_factory=Record)
    sources: tuple[Any, ...] = ()  # everything read, which no output may overwrite
    reading: Reading = field(default_factory=Reading)
    prepared: Prepared | None = None  # only if --keep-if dropped rows
    named: Mapping[str, "Fitted"] = field(default_factory=dict)
    findings: Mapping[int, Findings] = field(default_factory=dict)  # of this run's steps, by number
    trail: tuple[Waypoint, ...] = ()  # of this run
    warnings: tuple[Diagnostic, ...] = ()  # raised in earlier calls of the API
    seed: Seed = field(default_factory=Seed)
    shared_record: Record | None = None  # the record as it was read from --design
    supplied: Supplied | None = None  # by a known survey
    apparent: ApparentDesign | None = None  # the design that the input seems to have, if it came without replicates
    ignore_design: bool = False

    @cached_property
    def view(self) -> Table:
        """Every column that a step may use."""
        return self.table.beside(self.made)

    def weighted(self, weights: Weights, record: Record, title: str = "base") -> "Job":
        trail = (*self.trail, Waypoint(len(record.steps), title, weights.full, weights, record.coefficients))
        return replace(self, weights=weights, record=record, trail=trail)

    def unreported(self) -> "Job":
        """The job without what only a report needs, which would hold the arrays of every step in memory."""
        trail = tuple(replace(point, weights=None) for point in self.trail)
        named = {name: replace(fitted, findings=Findings()) for name, fitted in self.named.items()}
        return replace(self, trail=trail, named=named, findings={})

    def audit_columns(self) -> Table:
        """The weight after each step. Earlier commands in a pipe write their own steps."""
        entries = self.trail[1:] if self.trail and self.trail[0].number else self.trail
        return labelled(
            {
                f"wt{point.number}_{re.sub('[^A-Za-z0-9]', '_', point.title)}"[:32]: (
                    point.full,
                    f"Weight after step {point.number}" if point.number else "Base weight",
                )
                for point in entries
            }
        )
