"""Write a sheet in the format that its name asks for."""

import gzip
from collections.abc import Sequence
from dataclasses import replace
from typing import IO, cast

from repweights.diagnostics import warn
from repweights.messages import DataError, listing
from repweights.read.pipe import marked_unfinished, widen
from repweights.table.formats import TEXT_FORMATS, TITLES, output_format
from repweights.table.table import Table
from repweights.write.convert import PACKAGES, converted
from repweights.write.names import legal_names
from repweights.write.spreadsheet import workbook_of
from repweights.write.staging import Staging, is_stream
from repweights.write.stdout import whole_stdout
from repweights.write.text import write_text
from repweights.write.weighted_table import WeightedTable

MOST_COLUMNS = {"dta": 32_767, "xpt": 9_999}


def fitted(table: Table, format: str, reserved: Sequence[str], labels_travel: bool) -> tuple[Table, dict[str, str]]:
    """The table as the format can hold it beside the `reserved` names, and the names that had to change."""
    refuse_too_wide(format, len(table.names) + len(reserved))
    if format == "arrow":
        # It holds everything, and text is given types as for Parquet.
        return converted(table, "parquet", into=TITLES[format]) if table.untyped else table, {}
    if format == "xlsx":
        return converted(table, "parquet", labels_travel, into=TITLES[format]), {}
    changes = legal_names(table.names, PACKAGES[format], reserved) if format in PACKAGES else {}
    if changes:
        pairs = listing(f"'{old}' to {new}" for old, new in changes.items())
        warn(f"{TITLES[format]} does not allow some column names, which are changed: {pairs}.")
        about = {old: replace(table.info(old), label=table.info(old).label or old) for old in changes}
        table = replace(table, about={**table.about, **about}).renamed(changes)
    return converted(table, format, labels_travel), changes


def refuse_too_wide(format: str, columns: int) -> None:
    if columns > MOST_COLUMNS.get(format, columns):
        raise DataError(
            f"a {TITLES[format]} file holds {MOST_COLUMNS[format]:,} variables, and this has {columns:,}. Make fewer "
            "replicates with --groups or --max-replicates, or write Parquet or CSV."
        )


def write_sheet(
    sheet: WeightedTable, output: str | None, format: str, staging: Staging, cell: str | None = None
) -> None:
    """Write to a file, or to standard output. `cell` is a design record to carry in a column of text output."""
    if output is None:
        with whole_stdout() as stdout, marked_unfinished(stdout):
            widen(stdout)
            _write_bytes(sheet, stdout, format, cell, stream=True)
        return
    with staging.draft(output) as path:
        if format in ("sav", "xpt"):
            from repweights.write.spss_sas import write_spss, write_transport

            write = write_spss if format == "sav" else write_transport
            write(sheet, path)
        elif output.lower().endswith(".gz") and format in TEXT_FORMATS:
            with path.open("wb") as file, gzip.GzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as zipped:
                write_text(sheet, cast(IO[bytes], zipped), format, cell)
        else:
            with path.open("wb") as file, marked_unfinished(file):
                _write_bytes(sheet, file, format, cell, is_stream(output))


def write_plain(
    table: Table, output: str | None, staging: Staging, format: str | None = None, spelled: Sequence[Sequence[str]] = ()
) -> None:
    """Write a table that has no weights to expand. A workbook shows its numbers as they are `spelled`."""
    format = format or output_format(output)
    write_sheet(WeightedTable(fitted(table, format, (), False)[0], spelled=spelled), output, format, staging)


def _write_bytes(sheet: WeightedTable, file: IO[bytes], format: str, cell: str | None, stream: bool) -> None:
    """Write to an open file. The libraries are slow to import, so each waits until it is needed."""
    if format == "parquet":
        from repweights.write.parquet import write_parquet

        write_parquet(sheet, file)
    elif format == "arrow":
        from repweights.write.arrow import write_arrow

        write_arrow(sheet, file, stream)
    elif format == "compact":
        from repweights.write.compact import write_compact

        write_compact(sheet, file)
    elif format == "dta":
        from repweights.write.stata import write_stata

        write_stata(sheet, file)
    elif format == "xlsx":
        file.write(workbook_of({"sample" if sheet.record else "results": sheet}))
    else:
        write_text(sheet, file, format, cell)
