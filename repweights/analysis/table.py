"""The `table` command: questions down the side, and a total and the groups across."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from repweights.analysis.analysis import Analysis
from repweights.analysis.cases import Cases
from repweights.analysis.crosstab.figures import TOTAL, Crosstab, Name, Panel
from repweights.analysis.crosstab.questions import Category, Tabulator
from repweights.analysis.domains import amounts, domains_of
from repweights.analysis.few_respondents import warn_of_few_respondents
from repweights.columns.levels import levels_of
from repweights.columns.order import as_published
from repweights.diagnostics import said_once
from repweights.engine.arrays import Codes, members
from repweights.messages import DataError, UsageError, listing, log
from repweights.options import choice, column, columns, option
from repweights.table.table import Table as Data

MOST_LEVELS = 100
MOST_PANELS = 100
MOST_DIGITS = 10


class Table(Analysis):
    """Make a crosstab to publish: percentages and means by group, with labels, margins of error, sample sizes and
    tests.

    Example:
      repweights table sample_data/weights/raked.dta --rows insured,age \\
        --mean income --columns region -o table.xlsx

    Common options: --rows --mean --columns --by --percent --show --where --survey --weight --output

    In Python:
      table = rw.Table(rows=["insured", "age"], mean=["income"], columns="region")
      print(weighted.format_table(table))
      weighted.write_table(table, "table.xlsx")
    """

    rows: Sequence[str] = columns("Put these questions down the side, with a percentage for each answer.")
    mean: Sequence[str] = columns("Add a line for the mean of each of these columns.")
    by: Sequence[str] = columns("Make a table for each domain (subgroup) that these columns form.")
    columns: str | None = column(
        "Put this column's groups across the top, after the total, and test each question for a difference among them."
    )
    percent: str = choice(
        ("column", "row", "total"),
        "Make the percentages add to 100 in each column, in each row, or in total.",
        "column",
    )
    show: str = choice(
        ("moe", "se", "interval"),
        "Beside each figure, show its margin of error, standard error or confidence interval.",
        "moe",
    )
    digits: int | None = option(
        "int",
        "N",
        "Show this many decimal places. Default: 1, or more where a mean's error would round to 0.",
        minimum=0,
    )
    title: str | None = option("text", "TEXT", "Put this heading above the table.")

    def validate(self) -> None:
        super().validate()
        if not self.rows and not self.mean:
            raise UsageError("say what goes down the side, with --rows for percentages or --mean for means.")
        if self.percent != "column" and not (self.rows and self.columns):
            raise UsageError(f"--percent {self.percent} has no effect without both --rows and --columns.")
        if self.digits and self.digits > MOST_DIGITS:
            raise UsageError(f"--digits is at most {MOST_DIGITS}, not {self.digits}.")

    @property
    def has_domains(self) -> bool:
        return bool(self.where or self.by or self.columns)

    def uses(self, table: Data) -> list[str]:
        if self.columns and "," in self.columns and not table.find(self.columns):
            raise UsageError(
                f"--columns takes one column, not '{self.columns}'. Make a table for each, or for groups within "
                "groups give one of them to --by."
            )
        return [table.resolve(name) for name in [*self.rows, *self.mean, *self.by, *filter(None, [self.columns])]]

    def results(self, cases: Cases) -> pl.DataFrame:
        return self.crosstab(cases).frame()

    def crosstab(self, cases: Cases) -> Crosstab:
        # The table has its own counts of answers, so the summaries of them would only repeat it.
        log.addFilter(_is_warning)
        try:
            with said_once():
                return _crosstab(self, cases)
        finally:
            log.removeFilter(_is_warning)


def _is_warning(entry: logging.LogRecord) -> bool:
    return entry.levelno >= logging.WARNING


def _crosstab(options: Table, cases: Cases) -> Crosstab:
    table = cases.table
    by = [table.resolve(name) for name in options.by]
    across = table.resolve(options.columns) if options.columns else None
    # A banner's column may be among the questions too.
    used = [name for name in map(table.resolve, options.rows) if name != across]
    used += [*map(table.resolve, options.mean), *by, *filter(None, [across])]
    if twice := [name for name in [*by, across] if name and used.count(name) > 1]:
        raise UsageError(
            f"'{twice[0]}' is already used to divide the table into groups, so it cannot be named again. Name it once."
        )
    domains = domains_of(cases, by, ())
    if len(domains.cells) > MOST_PANELS:
        raise DataError(
            f"--by {','.join(by)} would make {len(domains.cells):,} tables, and {MOST_PANELS} is the most. Group its "
            "levels with --derive, or use estimate --by."
        )
    rows = domains.rows
    groups = _category(table, across, rows, "--columns") if across else None
    if groups and not len(groups.shown):
        raise DataError(f"--columns: '{across}' is missing on every row of the table. Check it, and any --where.")
    questions = [_category(table, name, rows, "--rows") for name in dict.fromkeys(map(table.resolve, options.rows))]
    means = {name: _is_share(table, name, rows) for name in map(table.resolve, options.mean)}
    panels = []
    for levels, own in zip(domains.cells.levels, members(domains.cells.codes, len(domains.cells)), strict=True):
        tabulator = Tabulator(replace(cases, rows=rows[own]), by, groups, options.confidence)
        lines = [tabulator.shares(_name(cases, one.column), one, options.percent) for one in questions]
        lines += [tabulator.mean(_name(cases, name), name, is_share) for name, is_share in means.items()]
        pairs = zip(domains.cells.factors, levels, strict=True)
        domain = {_name(cases, one.column): Name(one.names[code], one.label(code)) for one, code in pairs}
        panels.append(Panel(domain, lines))
    if not any(question.n[0] for panel in panels for question in panel.questions):
        raise DataError(f"no row of the table has an answer in {listing([*options.rows, *means])}. Check any --where.")
    has_weight = cases.weights.full[cases.in_file(rows)] > 0
    ungrouped = int((groups.places(rows[has_weight]) < 0).sum()) if groups else 0
    crosstab = Crosstab(
        across=_name(cases, across) if across else None,
        groups=[TOTAL, *(groups.names if groups else ())],
        panels=panels,
        method=cases.record.method,
        replicates=cases.record.replicates,
        imputations=cases.imputations.count,
        ungrouped=-(-ungrouped // cases.imputations.count),
    )
    if places := _with_few_respondents(crosstab):
        warn_of_few_respondents(cases, "the table", listing(places, 8, "; "))
    return crosstab


def _with_few_respondents(crosstab: Crosstab) -> list[str]:
    """Name each question and group that has a cell to be warned of."""
    places = []
    for panel in crosstab.panels:
        domain = [f"{column.code}={level.label}" for column, level in panel.domain.items()]
        for question in panel.questions:
            for group, cells in zip(crosstab.groups, zip(*question.cells, strict=True), strict=False):
                if any(cell.needs_warning for cell in cells):
                    places.append(f"{question.name.code} ({', '.join([*domain, group.label])})")
    return places


def _name(cases: Cases, column: str) -> Name:
    return Name(column, cases.file.info(column).label.strip() or column)


def _category(table: Data, column: str, rows: Codes, option: str) -> Category:
    levels = levels_of(table, column)
    shown = np.flatnonzero(np.bincount(levels.codes[rows] + 1)[1:])
    if len(shown) > MOST_LEVELS:
        for_a_measure = "If it is a numeric variable, give it to --mean. " if option == "--rows" else ""
        raise DataError(
            f"{option}: '{column}' has {len(shown):,} levels, and a table takes {MOST_LEVELS}. {for_a_measure}Group "
            f"the levels with --derive, as in 'g = bands({column}, 30, 65)', or list them all with estimate."
        )
    if levels.order or levels.labels:
        return Category(levels, shown)
    code_of = {levels.names[code]: code for code in shown.tolist()}
    return Category(levels, np.array([code_of[name] for name in as_published(list(code_of))], dtype=np.int64))


def _is_share(table: Data, column: str, rows: Codes) -> bool:
    """Whether the column holds only 0 and 1, over the whole table."""
    values = amounts(table, column, rows)[rows]
    values = values[~np.isnan(values)]
    return bool(len(values) and np.isin(values, (0, 1)).all())
