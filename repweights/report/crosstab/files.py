"""Write a table in the form that its file's name asks for."""

from collections.abc import Iterator

import polars as pl

from repweights.analysis.crosstab.figures import Question
from repweights.report.crosstab.layout import BASE, Layout
from repweights.report.crosstab.workbook import book_of
from repweights.table.formats import PAGE, TEXT_FORMATS
from repweights.table.table import Table
from repweights.write.output import write_plain
from repweights.write.spreadsheet import warn_of_formulas
from repweights.write.staging import Staging

Line = list[str | None]


def write_crosstab(layout: Layout, output: str | None, format: str, staging: Staging) -> None:
    """Formats that people read get the table laid out, and those for programs get a row for each figure."""
    if output and format == PAGE:
        from repweights.report.crosstab.page import page_of  # which the other formats start without

        staging.text(output, page_of(layout))
    elif output and format == "xlsx":
        with staging.draft(output) as draft:
            draft.write_bytes(book_of(layout))
    elif format in TEXT_FORMATS:
        table = Table(_as_text(layout), untyped=True)
        warn_of_formulas(table)
        write_plain(table, output, staging, format)
    else:
        write_plain(Table(layout.crosstab.frame()), output, staging, format)


def _as_text(layout: Layout) -> pl.DataFrame:
    """Lay the table out under one header, with every number in a field of its own and the footnotes last."""
    crosstab = layout.crosstab
    header = [*(column.label for column in crosstab.panels[0].domain), "Question", "Answer"]
    for group in crosstab.groups:
        header += [group.label, *(f"{group.label} {name}" for name in (*layout.error_names, "mark"))]
    if layout.has_row_bases:
        header.append("n")
    lines: list[Line] = [
        [*(level.label for level in panel.domain.values()), layout.heading(question), *line]
        for panel in crosstab.panels
        for question in panel.questions
        for line in _lines(layout, question)
    ]
    lines += [[text] for text in (f"{layout.title}. {layout.subtitle}.", *layout.notes())]
    columns: dict[str, Line] = {}
    for at, name in enumerate(header):
        while name in columns:
            name += "_"
        columns[name] = [line[at] if at < len(line) else None for line in lines]
    return pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String))


def _lines(layout: Layout, question: Question) -> Iterator[Line]:
    for level, cells in zip(question.levels, question.cells, strict=True):
        line: Line = [level.label]
        for cell in cells:
            figures = layout.figures(question, cell)
            line += [None if one is None else f"{one:z.{layout.digits(question)}f}" for one in figures]
            line.append(cell.mark or None)
        if layout.has_row_bases:
            line.append(f"{cells[0].n:.0f}")
        yield line
    gap = [None] * (len(layout.error_names) + 1)
    yield [BASE, *(field for n in question.n for field in (str(n), *gap))]
    if question.test:
        yield [layout.test_line(question.test)]
