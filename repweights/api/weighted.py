"""A weighted sample in Python, which can be adjusted, analysed and written."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from repweights.adjust.step import Step
from repweights.analysis.analysis import Analysis, cases_for, run_analysis
from repweights.analysis.apply import Apply, Function, applied
from repweights.analysis.labels import labels_of, with_labels
from repweights.analysis.table import Table
from repweights.diagnostics import Diagnostic, collected, speak_uncured
from repweights.engine.arrays import Floats
from repweights.engine.seeds import Seed, Seeded
from repweights.job.adjust import adjust
from repweights.job.assemble import assemble
from repweights.job.deliver import deliver
from repweights.job.jackknife import with_replicates
from repweights.job.job import Job
from repweights.messages import UsageError
from repweights.options import refuse_unknown
from repweights.read.dialect import column_names
from repweights.recipe.model import Audited
from repweights.record.format import plain
from repweights.record.public import public
from repweights.table.formats import PAGE, is_page, output_format
from repweights.write.convert import converted
from repweights.write.options import SHAPING, Reporting, Writing
from repweights.write.staging import Staging, check_destinations

if TYPE_CHECKING:
    import pandas as pd

    from repweights.report.crosstab.layout import Layout


@dataclass(frozen=True, repr=False)
class Weighted:
    """A sample with its weights and design record. Every method leaves it unchanged.

    `replicate`, `load`, `combine` and `run` each give one.

    Example:
      weighted = rw.load("sample_data/weights/responded.dta").adjust(rw.Rake(controls="sample_data/controls.csv"))
      weighted.write("raked.dta", setup=["stata"])
    """

    _job: Job
    _pandas: Any = None  # a copy of a pandas input, whose columns and index go back as they came
    _output: Mapping[str, Any] = field(default_factory=dict)  # a recipe's choice of columns and rows

    def __repr__(self) -> str:
        record = self._job.record
        steps = "".join(f", {step.type}" for step in record.steps)
        return f"<Weighted: {len(self._job.table):,} rows, {record.replicates:,} replicates ({record.method}){steps}>"

    @property
    def record(self) -> dict[str, Any]:
        """The design record, with `coefficients` and `df`."""
        return plain(public(self._job.record))

    def adjust(self, *steps: Step, seed: int | None = None) -> "Weighted":
        """Apply steps in order, redoing each in every replicate. `seed` fixes any random choice that they make."""
        job = self._job if seed is None else replace(self._job, seed=Seed(Seeded(seed=seed).seed))
        with collected() as raised:
            for step in steps:
                expect(step, Step, "steps such as Rake(...), one after another")
                job = adjust(job, step)
        return replace(self, _job=with_warnings(job, raised))

    def analyse(self, analysis: Analysis) -> "pd.DataFrame":
        """Give the results of an analysis, with a row for each figure. To lay out a `Table`, use `format_table`."""
        expect(analysis, Analysis, "an analysis such as Estimate(...)")
        job, analysis = with_replicates(self._job, analysis, self._job.seed)
        assert job.weights is not None
        results = run_analysis(analysis, job.view, job.weights, job.record)
        labels = {} if isinstance(analysis, Table) else labels_of(results, job.view)  # a table has its own
        return with_labels(results, labels).to_pandas()

    def format_table(self, table: Table, width: int = 80) -> str:
        """Lay a `Table` out as text to print, as the command does on a terminal of this width."""
        from repweights.report.crosstab.screen import lines_of

        if not isinstance(width, int) or width < 1:
            raise UsageError(f"width is a number of characters, such as 80, not {width!r}.")
        return "\n".join(lines_of(self._layout(table), width))

    def write_table(self, table: Table, path: "str | os.PathLike[str]") -> None:
        """Write a `Table` laid out as the command does, to .xlsx, .html or .csv."""
        from repweights.report.crosstab.files import write_crosstab

        output = os.fspath(path)
        format = PAGE if is_page(output) else output_format(output)
        check_destinations([output], self._job.sources)
        layout = self._layout(table)
        with Staging() as staging:
            write_crosstab(layout, output, format, staging)

    def apply(self, function: Function, **options: Any) -> "pd.DataFrame":
        """Give any statistic its SE, df and interval, by calling `function(frame, weights)` in each replicate.

        It gets a pandas frame of the rows that have weight, and a NumPy array in which a replicate may have zeros. It
        returns a number, a vector, a dict or a Series. `options` are by, where, plausible, implicates, confidence and
        effective_df.
        """
        if not callable(function):
            raise UsageError(f"give a function of (frame, weights), not a {type(function).__name__}.")
        job, chosen = with_replicates(self._job, Apply.from_mapping(options), self._job.seed)
        assert job.weights is not None
        cases = cases_for(chosen, job.view, job.weights, job.record)
        return applied(function, chosen, cases).to_pandas()

    def to_numpy(self) -> Floats:
        """Rows × weights, with the full-sample weight in column 0."""
        weights = self._job.weights
        assert weights is not None
        speak_uncured(self._job.record.warnings)
        return weights.expand(np.arange(len(weights)), np.empty((len(weights), weights.columns)))

    def to_polars(self, **options: Any) -> pl.DataFrame:
        """The input's columns, then the new ones. `options` are keep, drop_zero, prefix, replace and audit."""
        refuse_unknown(options, SHAPING)
        return self._frame(options)[0]

    def to_pandas(self, **options: Any) -> "pd.DataFrame":
        """As `to_polars`. A pandas input keeps its index and its types."""
        refuse_unknown(options, SHAPING)
        table, rows, kept = self._frame(options)
        if self._pandas is None:
            return table.to_pandas()
        import pandas as pd

        source = self._pandas.iloc[rows]
        names = column_names([str(name) for name in source.columns], "the data")
        same = [at for at, name in enumerate(names) if name in kept]
        indexed = [name for name in index_names(source) if name in kept]
        rest = table.drop([*(names[at] for at in same), *indexed]).to_pandas().set_axis(source.index)
        order = [name for name in table.columns if name not in indexed]
        return pd.concat([source.iloc[:, same].set_axis([names[at] for at in same], axis=1), rest], axis=1)[order]

    def write(self, path: "str | os.PathLike[str]", **options: Any) -> None:
        """Write the file and its design record. `options` are those of a recipe: keep, drop_zero, setup and so on."""
        with collected():
            deliver(self._job, *self._writing({**options, "output": path}))

    def report_tables(self, track: str | Sequence[str] = ()) -> "dict[str, pd.DataFrame]":
        """The report's tables, under the workbook's names. `track` names means to follow through the steps."""
        from repweights.job.report import job_memo

        names = Reporting(report="-", track=track).track
        with collected():
            memo = job_memo(self._job, assemble(self._job, Writing(replace=True))[1], None, names)
            return {sheet.name: sheet.frame.to_pandas() for sheet in memo.sheets()}

    def _layout(self, table: Table) -> "Layout":
        from repweights.report.crosstab.layout import Layout

        expect(table, Table, "a Table(...)")
        job, table = with_replicates(self._job, table, self._job.seed)
        assert job.weights is not None
        return Layout(table.crosstab(cases_for(table, job.view, job.weights, job.record)), table)

    def _writing(self, options: Mapping[str, Any]) -> tuple[Writing, bool]:
        values = {**self._output, **options}
        audit = Audited(audit=values.pop("audit", False)).audit
        return Writing.from_mapping(values), audit

    def _frame(self, options: Mapping[str, Any]) -> tuple[pl.DataFrame, Any, set[str]]:
        """The output, its rows in the input, and the input's columns that it holds under their own names."""
        job = self._job
        sheet, _ = assemble(job, *self._writing(options))
        speak_uncured(job.record.warnings)
        renamed = {part.strip().casefold() for pair in job.reading.rename for part in pair.rpartition("=")}
        kept = {name for name in sheet.table.names if name in job.table.series and name not in job.made.series}
        sheet = replace(sheet, table=converted(sheet.table, "parquet", into="A data frame"))
        frame = sheet.frame(slice(0, len(sheet.table)))
        rows = sheet.rows if job.prepared is None or job.prepared.kept is None else job.prepared.kept[sheet.rows]
        return frame, rows, {name for name in kept if name.casefold() not in renamed}


def with_warnings(job: Job, raised: Sequence[Diagnostic]) -> Job:
    """Keep a call's warnings for the report."""
    return replace(job, warnings=(*job.warnings, *raised))


def index_names(frame: Any) -> list[str]:
    """A named index usually holds the ids, so it is read as columns too."""
    return [name for name in frame.index.names if isinstance(name, str) and name not in frame.columns]


def expect(value: object, kind: type, wanted: str) -> None:
    if not isinstance(value, kind):
        raise UsageError(f"give {wanted}, not a {type(value).__name__}.")
