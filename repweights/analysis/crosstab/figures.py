"""The figures of a table for publication, apart from any way of showing them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from repweights.analysis.analysis import Row, result_table

TEXT = ("statistic", "variable", "level", "group", "mark", "variable_label", "level_label", "group_label")
NUMBERS = ("estimate", "se", "df", "lower", "upper", "moe", "n", "df1", "p")


class Name(NamedTuple):
    """A column or a level, as the file spells it and as a person reads it."""

    code: str | None
    label: str


TOTAL = Name(None, "Total")


class Cell(NamedTuple):
    """A share, as a proportion, or a mean."""

    estimate: float = np.nan
    se: float = np.nan
    df: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    moe: float = np.nan
    n: float = 0  # the rows in its base
    mark: str = ""
    needs_warning: bool = False  # that it has few respondents, since it is not marked as unreliable


class Test(NamedTuple):
    """A test that the groups do not differ."""

    statistic: str
    f: float = np.nan
    df1: float = np.nan
    df2: float = np.nan
    p: float = np.nan
    mark: str = ""


@dataclass(frozen=True)
class Question:
    name: Name
    statistic: str  # proportion or mean
    is_share: bool  # as the mean of a 0/1 column is too
    levels: Sequence[Name]
    cells: Sequence[Sequence[Cell]]  # levels × groups
    n: Sequence[int]  # each group's rows with an answer
    test: Test | None = None


@dataclass(frozen=True)
class Panel:
    """The table of one domain of --by."""

    domain: Mapping[Name, Name]  # each column's level
    questions: Sequence[Question]


@dataclass(frozen=True)
class Crosstab:
    across: Name | None  # the column whose levels are the groups
    groups: Sequence[Name]  # the first is the total
    panels: Sequence[Panel]
    method: str | None
    replicates: int
    imputations: int = 1
    ungrouped: int = 0  # the rows that are in no group

    @property
    def questions(self) -> list[Question]:
        return [question for panel in self.panels for question in panel.questions]

    def frame(self) -> pl.DataFrame:
        """Give a row for each cell and each test, unrounded. The total has no group."""
        rows = [
            _domain(panel) | {"variable": question.name.code, "variable_label": question.name.label} | row
            for panel in self.panels
            for question in panel.questions
            for row in self._rows(question)
        ]
        text = [*TEXT[:2], *_domain(self.panels[0]), *TEXT[2:]]
        labels = [name for name in text if name == "mark" or name.endswith("_label")]
        keys = [name for name in text if name not in labels]
        return result_table(rows, keys, NUMBERS).hstack(result_table(rows, labels, []))

    def _rows(self, question: Question) -> Iterator[Row]:
        for level, cells in zip(question.levels, question.cells, strict=True):
            head: Row = {"statistic": question.statistic, "level": level.code, "level_label": level.label}
            for group, cell in zip(self.groups, cells, strict=True):
                place: Row = {"group": group.code, "group_label": group.label}
                yield head | place | cell._asdict() | {"mark": cell.mark or None}
        if test := question.test:
            figures: Row = {"estimate": test.f, "df1": test.df1, "df": test.df2, "p": test.p}
            yield {"statistic": test.statistic, "mark": test.mark or None} | figures


def _domain(panel: Panel) -> Row:
    row: Row = {}
    for column, level in panel.domain.items():
        heading = f"by_{column.code}" if column.code in (*TEXT, *NUMBERS) else str(column.code)
        row |= {heading: level.code, f"{heading}_label": level.label}
    return row
