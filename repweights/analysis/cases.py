"""The rows that an analysis uses: those with weight, in the subpopulation, in each imputation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from repweights.analysis import plausible
from repweights.analysis.imputations import NOT_IMPUTED, Imputations
from repweights.columns.levels import levels_of
from repweights.columns.where import condition_columns, rows_where
from repweights.design.file_design import FileDesign
from repweights.diagnostics import warn
from repweights.engine.arrays import Codes, interaction, scatter
from repweights.engine.weights import Weights
from repweights.messages import DataError, UsageError, counted, listing, log
from repweights.record.record import Record
from repweights.table.table import Table

MOST_IMPLICATES = 1000

Uses = Callable[[Table], Sequence[str]]  # the columns that an analysis reads


@dataclass(frozen=True)
class Cases:
    """The rows of an analysis, with their weights and design.

    Rows are numbered as in `table`, which for plausible values holds a copy of the file's rows for each.
    """

    table: Table
    file: Table  # its rows are those of the weights
    weights: Weights
    record: Record
    design: FileDesign | None
    where: Sequence[str]
    everyone: Codes  # the rows with weight
    rows: Codes  # those in the subpopulation
    imputations: Imputations = NOT_IMPUTED
    imputation: Codes | None = None  # each row's
    design_is_named: bool = False  # whether any design is from the options, since the file records none
    effective_df: bool = False  # whether PSUs count towards the df by their weight

    @property
    def copies(self) -> int:
        return len(self.table) // len(self.file)

    @property
    def where_columns(self) -> list[str]:
        """The columns that --where names, other than plausible values."""
        names = (name for condition in self.where for name in condition_columns(condition, self.file))
        return list(filter(None, map(self.file.find, names)))

    def in_file(self, rows: Codes) -> Codes:
        return rows if self.copies == 1 else rows % len(self.file)

    def crossed(self, rows: Codes, groups: Codes) -> Codes:
        """The rows' groups, each divided by imputation in the order that `Imputations` takes."""
        return groups if self.imputation is None else groups * self.imputations.count + self.imputation[rows]

    def of_imputation(self, rows: Codes, number: int) -> Codes:
        """The positions in `rows` that belong to one imputation."""
        return np.arange(len(rows)) if self.imputation is None else np.flatnonzero(self.imputation[rows] == number)

    def counted(self, rows: int) -> str:
        """A number of rows, as the user would count them in the file."""
        return counted(-(-rows // self.copies), "row")


def complete_cases(whole: Cases, uses: Uses) -> Cases:
    plausible.warn_of_single_values(whole.table, uses(whole.table))
    return replace(whole, rows=_meeting(whole.table, whole.where, whole.everyone))


def plausible_cases(whole: Cases, uses: Uses, texts: Sequence[str]) -> Cases:
    table = whole.table
    sets = plausible.plausible_columns(table, texts)
    named = plausible.with_first_values(table, sets)
    on_values = [condition for condition in whole.where if not sets.keys().isdisjoint(_columns(named, condition))]
    used = list(dict.fromkeys([*uses(named), *(name for one in on_values for name in _columns(named, one))]))
    if unused := [name for name in sets if name not in used]:
        raise UsageError(
            f"--plausible {unused[0]} has no effect, since no other option uses that name. In place of a column, "
            f"write {unused[0]}."
        )
    plausible.warn_of_single_values(table, used)
    rows = _meeting(table, [condition for condition in whole.where if condition not in on_values], whole.everyone)
    columns = next(iter(sets.values()))
    copies = plausible.stacked(table, sets, used)
    starts = np.arange(len(columns))[:, None] * len(table)
    rows = _meeting(copies, on_values, (starts + rows).ravel())
    cases = replace(whole, table=copies, everyone=(starts + whole.everyone).ravel(), rows=rows)
    return replace(cases, imputations=Imputations(columns), imputation=np.arange(len(columns)).repeat(len(table)))


def implicate_cases(whole: Cases, uses: Uses, name: str) -> Cases:
    table, where = whole.table, whole.where
    levels, used = levels_of(table, name), uses(table)
    if levels.column in used:
        raise UsageError(f"'{levels.column}' numbers the implicates, so it cannot be analysed too. Leave it out.")
    # A condition on this column chooses implicates. Any other may leave an implicate with no rows, and it still counts.
    choosing = [condition for condition in where if _columns(table, condition) == [levels.column]]
    live = _meeting(table, choosing, whole.everyone)
    table.refuse_missing(levels.column, live[levels.codes[live] < 0])
    number, first = interaction(levels.codes[live])
    names = [levels.names[code] for code in levels.codes[live[first]]]
    if not 2 <= len(names) <= MOST_IMPLICATES:
        raise DataError(
            f"--implicates: '{levels.column}' has {counted(len(names), 'value')} on the rows with weight. Name the "
            "column that says which of the stacked copies of the sample a row is in."
        )
    labels = [f"{levels.column}={text}" for text in names]
    imputation = scatter(live, number, len(table), -1)
    cases = replace(whole, everyone=live, rows=live, imputations=Imputations(labels), imputation=imputation)
    if names[0] == "0":
        _refuse_unimputed(cases, used, f"{levels.column}={','.join(names[1:])}")
    sizes = np.bincount(number)
    if sizes.min() < sizes.max():
        shown = listing((f"{label} has {size:,}" for label, size in zip(labels, sizes, strict=True)), 6)
        warn(f"each implicate should be the whole sample, but their rows with weight differ: {shown}.")
    log.info(f"{len(names)} implicates of {counted(int(sizes.max()), 'row')}, each weighted as the whole sample")
    return replace(cases, rows=_meeting(table, [one for one in where if one not in choosing], live))


def _refuse_unimputed(cases: Cases, used: Sequence[str], others: str) -> None:
    """Stata and R's mice stack the data as observed with the imputations, and number it 0."""
    for name in used:
        blank = cases.rows[levels_of(cases.table, name).codes[cases.rows] < 0]
        blanks = np.bincount(cases.crossed(blank, np.zeros_like(blank)), minlength=cases.imputations.count)
        if blanks[0] > blanks[1:].max():
            raise DataError(
                f"{cases.imputations.names[0]} looks like the data before imputing, since '{name}' is missing there "
                f"more than in any other implicate. Leave it out with --where {others}."
            )


def _meeting(table: Table, where: Sequence[str], rows: Codes) -> Codes:
    return rows_where(table, where, rows) if where else rows


def _columns(table: Table, condition: str) -> list[str]:
    return list(dict.fromkeys(map(table.resolve, condition_columns(condition, table))))
