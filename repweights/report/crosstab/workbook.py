"""A table as a workbook: a sheet to read and print, and one with every figure unrounded."""

import math
import textwrap
from typing import Any

from repweights.analysis.crosstab.figures import Cell, Question
from repweights.report.crosstab.layout import BASE, BLANK, Layout
from repweights.table.table import Table
from repweights.write.spreadsheet import LONGEST_TEXT, workbook_of
from repweights.write.weighted_table import WeightedTable

LINE_HEIGHT = 15  # points
LABEL_WIDTHS = (24, 48)  # characters
PORTRAIT_WIDTH = 90
SOFT = {"font_color": "#59636E"}
HEADER = {"bold": True, "font_color": "#FFFFFF", "bg_color": "#1F3A5F", "align": "center", "valign": "bottom"}
SUBHEADER = HEADER | {"bold": False, "font_size": 9}
QUESTION = {"bold": True, "bg_color": "#E4ECF5"}
# A space at the right sets the groups apart.
ERROR_SHAPES = {"moe": '"±"{}_W_W', "se": '"("{}")"_W_W', "interval": "{}_W"}
ERROR_HEADINGS = {"moe": "Margin", "se": "SE", "lower": "Lower", "upper": "Upper"}


def book_of(layout: Layout) -> bytes:
    figures = WeightedTable(Table(layout.crosstab.frame()))
    return workbook_of({"figures": figures}, first=lambda book: _Sheet(book, layout).fill())


class _Sheet:
    """Its rows are written from the top down. A mark is part of a number's format, so the cell is still a number."""

    def __init__(self, book: Any, layout: Layout) -> None:
        self.book = book
        self.layout = layout
        self.page = book.add_worksheet("table")
        self.formats: dict[str, Any] = {}
        self.row = 0
        self.span = 1 + len(layout.error_names)  # the columns of a group
        self.widths = self._widths()

    def fill(self) -> None:
        layout = self.layout
        for column, width in enumerate(self.widths):
            self.page.set_column(column, column, width)
        self._across(layout.title, bold=True, font_size=14)
        self._across(layout.subtitle, **SOFT)
        self.row += 1
        self._header()
        self._set_up_page()
        for panel in layout.crosstab.panels:
            if panel.domain:
                self._across(layout.panel_heading(panel), bold=True, font_size=12, top=1)
            for question in panel.questions:
                self._question(question)
        self._across("", top=1, font_size=4)
        self._across("\n".join(layout.notes()), font_size=9, valign="top", **SOFT)

    def _widths(self) -> list[int]:
        layout = self.layout
        questions = layout.crosstab.questions
        labels = [len(level.label) + 4 for question in questions for level in question.levels]
        widths = [min(max([LABEL_WIDTHS[0], *labels]), LABEL_WIDTHS[1])]
        numbers = [f"{question.n[0]:,}" for question in questions]
        for question in questions:
            figures = (one for line in question.cells for cell in line for one in layout.figures(question, cell))
            numbers += [f"{one:,.{layout.digits(question)}f}" for one in figures if one is not None]
        width = max(max(map(len, numbers)) + 5, 9)
        return widths + [width] * (self.span * len(layout.crosstab.groups) + layout.has_row_bases)

    def _set_up_page(self) -> None:
        self.page.freeze_panes(self.row, 1)
        self.page.repeat_rows(3, self.row - 1)
        self.page.repeat_columns(0)
        self.page.hide_gridlines(2)
        self.page.fit_to_pages(math.ceil(sum(self.widths) / (2 * PORTRAIT_WIDTH)), 0)
        if sum(self.widths) > PORTRAIT_WIDTH:
            self.page.set_landscape()

    def _header(self) -> None:
        layout = self.layout
        groups = layout.crosstab.groups
        room = self.span * self.widths[1]
        self.page.set_row(self.row, LINE_HEIGHT * max(_lines(group.label, room - 2) for group in groups) + 3)
        self._fill(HEADER)
        for at, group in enumerate(groups):
            self._merged(1 + at * self.span, self.span, group.label, HEADER)
        self.row += 1
        self._fill(HEADER)
        names = ["Estimate", *(ERROR_HEADINGS[name] for name in layout.error_names)] * len(groups)
        for column, name in enumerate(names + ["n"] * layout.has_row_bases, 1):
            is_estimate = (column - 1) % self.span == 0
            self._text(column, name, SUBHEADER | {"align": "right" if is_estimate else "center"})
        self.row += 1

    def _question(self, question: Question) -> None:
        self._across(self.layout.heading(question), **QUESTION)
        for level, line in zip(question.levels, question.cells, strict=True):
            self.page.set_row(self.row, LINE_HEIGHT * _lines(level.label, self.widths[0] - 3))
            self._text(0, level.label, {"indent": 1, "text_wrap": True})
            for at, cell in enumerate(line):
                self._cell(1 + at * self.span, question, cell)
            if self.layout.has_row_bases:
                self._count(len(self.widths) - 1, line[0].n)
            self.row += 1
        self._text(0, BASE, SOFT | {"indent": 1})
        for at, n in enumerate(question.n):
            self._count(1 + at * self.span, n)
        self.row += 1
        if question.test:
            self._across(self.layout.test_line(question.test), indent=1, italic=True, **SOFT)

    def _cell(self, column: int, question: Question, cell: Cell) -> None:
        estimate, *errors = self.layout.figures(question, cell)
        if estimate is None:
            self._text(column, BLANK, {"align": "right"})
            return
        shape = f"#,##0.{'0' * self.layout.digits(question)}".rstrip(".")
        style = {"num_format": f'{shape}"{cell.mark}"', "font_color": "#B2182B"} if cell.mark else {}
        self.page.write_number(self.row, column, estimate, self._format({"num_format": f"{shape}_*"} | style))
        of_error = ERROR_SHAPES[self.layout.options.show].format(shape)
        for at, error in enumerate(errors, column + 1):
            if error is not None:
                self.page.write_number(self.row, at, error, self._format(SOFT | {"num_format": of_error}))

    def _count(self, column: int, n: float) -> None:
        self.page.write_number(self.row, column, n, self._format(SOFT | {"num_format": "#,##0_*"}))

    def _across(self, text: str, **style: Any) -> None:
        """Write a line over the whole width. Excel does not fit the height of merged cells, so it is worked out."""
        scale = style.get("font_size", 11) / 11
        self.page.set_row(self.row, scale * LINE_HEIGHT * _lines(text, int(sum(self.widths) / scale)) + 2)
        self._merged(0, len(self.widths), text, {"align": "left", "valign": "vcenter"} | style)
        self.row += 1

    def _merged(self, column: int, count: int, text: str, style: dict[str, Any]) -> None:
        style = style | {"text_wrap": True}
        # merge_range would take text that starts with = for a formula.
        self.page.merge_range(self.row, column, self.row, column + count - 1, "", self._format(style))
        self._text(column, text, style)

    def _fill(self, style: dict[str, Any]) -> None:
        for column in range(len(self.widths)):
            self.page.write_blank(self.row, column, None, self._format(style))

    def _text(self, column: int, text: str, style: dict[str, Any]) -> None:
        self.page.write_string(self.row, column, text[:LONGEST_TEXT], self._format(style))

    def _format(self, style: dict[str, Any]) -> Any:
        if str(style) not in self.formats:
            self.formats[str(style)] = self.book.add_format(style)
        return self.formats[str(style)]


def _lines(text: str, width: int) -> int:
    return sum(len(textwrap.wrap(line, width)) or 1 for line in text.split("\n"))
