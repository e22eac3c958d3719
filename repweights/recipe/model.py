"""A whole job as one object. A recipe file, a single command and the API's `run` each build one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from repweights.engine.seeds import Seed
from repweights.job.destinations import check_size
from repweights.job.job import Job
from repweights.job.open import open_sample, open_to_adjust
from repweights.job.replicate import replicate
from repweights.messages import RepweightsError, UsageError
from repweights.options import Options, flag
from repweights.read.controls import ControlTables
from repweights.read.options import Reading
from repweights.read.plan import EVERY_COLUMN, Plan
from repweights.read.source import idle_renames
from repweights.record.declared import Declared
from repweights.record.resolver import DesignFile
from repweights.replicates.method import Method
from repweights.write.options import Writing

if TYPE_CHECKING:
    from repweights.adjust.step import Step
    from repweights.job.combine.samples import Combine


class Audited(Options):
    audit: bool = flag("Also write the full-sample weight after each step.")


@dataclass(frozen=True)
class Recipe:
    input: Any
    reading: Reading
    writing: Writing
    method: Method | None = None
    declared: Declared | None = None
    steps: tuple["Step", ...] = ()
    seed: int | None = None
    audit: bool = False
    parts: tuple["Recipe", ...] = ()  # the samples to `combine`, in place of one input
    combine: "Combine | None" = None
    upstream: "Recipe | None" = None  # the part of the job before its last `pipe`, whose output is the input
    pipe_is_compact: bool = False
    seed_after_pipe: int | None = None
    needs_weight: bool = True  # false before a pipe, which may only prepare the table

    def __post_init__(self) -> None:
        if self.combine:
            self.combine.validate_for(len(self.parts))
            if [part.input for part in self.parts].count("-") > 1:
                raise UsageError("only one of the files can come from standard input.")

    @classmethod
    def of_files(
        cls, files: Sequence[str], reading: Reading, declared: Declared, writing: Writing
    ) -> tuple["Recipe", ...]:
        """Weighted files to be combined, and then written as `writing` says."""
        if declared.replicates_file:
            raise UsageError("each file has replicates of its own, so give replicates_file in its [[input]] section.")
        return tuple(cls(file, reading, Writing(prefix=writing.prefix), declared=declared) for file in files)

    @property
    def sources(self) -> list[Any]:
        controls = [source for step in self.steps for source in step.files]
        replicates = self.declared.files if self.declared else []
        inputs = [source for part in self.parts for source in part.sources] if self.combine else [self.input]
        if self.upstream:
            inputs = self.upstream.sources
        return [*inputs, *self.reading.files, *replicates, *controls]

    def run(self, every_column: bool = False, seed: Seed | None = None) -> Job:
        """Everything but the writing. With `every_column`, the job needs its input's file no more, and can report."""
        controls = ControlTables()
        plan = EVERY_COLUMN if every_column else self._plan(controls)
        seed = seed or Seed(self.seed)
        # A job imports only the parts that it uses, since starting up is most of a small one.
        if self.combine:
            from repweights.job.combine.samples import combine

            parts = _renaming_where_found(self.parts, self.reading.rename)
            job = combine([part.as_part(seed) for part in parts], self.combine)
        elif self.upstream:
            from repweights.job.piping import piped

            before = self.upstream.run(every_column, seed)
            job = piped(
                before,
                self.upstream.writing,
                self.upstream.audit,
                self.pipe_is_compact,
                lambda path: self._open(path, None, plan),
            )
            seed = seed if self.seed_after_pipe is None else Seed(self.seed_after_pipe)
        else:
            job = self._open(self.input, self.writing.design, plan)
        job = replace(job, seed=seed)
        if self.method:
            # Which rows --drop-zero will leave out is not known until the steps are done.
            rows = 1 if self.writing.drop_zero and self.steps else len(job.table)
            job = replicate(job, self.method, seed, lambda count: check_size(self.writing, rows, count))
        if self.writing.track:
            from repweights.columns.terms import parse_terms

            parse_terms(job.view, self.writing.track)  # a misspelt column should not wait for the steps
        for step in self.steps:
            from repweights.job.adjust import adjust

            job = adjust(job, step, controls.read)
            if not (every_column or self.writing.reports):
                job = job.unreported()
        return job

    def _open(self, source: Any, design: str | None, plan: Plan) -> Job:
        if self.method:
            return open_sample(source, self.reading, design, plan, self.method)
        shared = DesignFile(design, shared=True) if design else None
        prefix = self.writing.prefix or "repwt"
        needs_weight = self.needs_weight or bool(self.steps)
        return open_to_adjust(source, self.reading, self.declared or Declared(), shared, prefix, plan, needs_weight)

    def _plan(self, controls: ControlTables) -> Plan:
        """The columns that the job will use or write back."""
        if not self.writing.keep:
            return EVERY_COLUMN
        margins = [name for step in self.steps for name in controls.named_columns(step, self.reading)]
        return Plan.of(self.writing, self.method, *self.steps).also(*margins)

    def as_part(self, seed: Seed) -> Job:
        """Run one of several inputs, whose steps all count from 1."""
        try:
            return self.run(every_column=True, seed=seed)
        except RepweightsError as error:
            if str(self.input) in str(error):
                raise
            raise type(error)(f"for {self.input}, {error}") from None


def _renaming_where_found(parts: Sequence[Recipe], pairs: Sequence[str]) -> Sequence[Recipe]:
    """A --rename that is given for all the files is for those that have its column, so long as one has."""
    if not pairs:
        return parts
    unusable = [idle_renames(part.input, part.reading) for part in parts]
    shared = set(pairs) - set.intersection(*unusable)
    kept = (
        [pair for pair in part.reading.rename if pair not in idle & shared]
        for part, idle in zip(parts, unusable, strict=True)
    )
    return [replace(part, reading=replace(part.reading, rename=own)) for part, own in zip(parts, kept, strict=True)]
