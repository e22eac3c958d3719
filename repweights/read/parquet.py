"""Parquet files, of which only the wanted columns are read."""

import io
import json
import re
from collections.abc import Iterator, Sequence, Set
from contextlib import contextmanager, nullcontext, suppress

import numpy as np
import polars as pl

from repweights.messages import DataError
from repweights.read.inputs import Input
from repweights.read.options import Reading
from repweights.read.packing import Packed
from repweights.read.reader import LARGE, OPENING_ROWS, Reader, Replicates
from repweights.read.transposing import fill_by_columns
from repweights.table.embedding import in_parquet_footer
from repweights.table.table import Table


def open_reader(input: Input, options: Reading, controls: bool) -> Reader:
    return ParquetReader(input)


class ParquetReader(Reader):
    def __init__(self, input: Input) -> None:
        self.input = input
        self.large = input.size >= LARGE
        self.content = b"" if input.path else input.content()
        with self._reading():
            # One scan serves every read, so that a wide file's long footer is parsed once.
            self.scan = pl.scan_parquet(input.path.resolve() if input.path else io.BytesIO(self.content), glob=False)
            frame = self.scan.head(0).collect()
        self.stored = frame.columns
        self.place = {name: at for at, name in enumerate(self.stored)}
        footer = self._footer()
        self.embedded = in_parquet_footer(footer)
        self.index = self._index(footer)
        if self.index is not None:
            frame.insert_column(0, self.index.clear())
        self.header = Table(frame, input.name, format="parquet")

    def read(self, wanted: Set[str], replicates: Replicates) -> Table:
        names = replicates.in_matrix
        others = wanted - set(names)
        are_doubles = all(self.header.series[name].dtype == pl.Float64 for name in names)
        is_packed = self.large and bool(names) and are_doubles and not others.isdisjoint(self.stored)
        frame = self._columns([name for name in self.stored if name in (others if is_packed else wanted)])
        if is_packed:
            self.packed = self._packed(names, frame.height)
        if self.index is not None and self.index.name in wanted:
            frame = pl.DataFrame([self.index, *frame.get_columns()])
        return Table(frame, self.input.name, format="parquet")

    def _columns(self, names: Sequence[str]) -> pl.DataFrame:
        scan = self.scan if names == self.stored else self.scan.select(pl.nth([self.place[name] for name in names]))
        with self._reading():
            return scan.collect()

    def _packed(self, names: Sequence[str], rows: int) -> Packed:
        """Read a few replicates at a time into their matrix, so that they are never in memory twice."""
        packed = Packed(names, rows)
        fill_by_columns(packed.next_rows(rows, np.float64), names, self._columns)
        return packed

    def opening(self) -> Table:
        with self._reading():
            return Table(self.scan.head(OPENING_ROWS).collect(), self.input.name)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with self.input.open() if self.input.path else nullcontext():  # which refuses a file that has changed
                yield
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
            self._refuse_unreadable_types()
            raise DataError(
                f"{self.input.name} is a truncated or damaged Parquet file. Get or save it again."
            ) from None

    def _refuse_unreadable_types(self) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        from repweights.read.arrow import refuse_unreadable_types

        with suppress(pa.ArrowException, OSError, UnicodeError):
            refuse_unreadable_types(pq.read_schema(self.input.path or io.BytesIO(self.content)), self.input.name)

    def _footer(self) -> bytes:
        """The file's metadata, whose length stands in the eight bytes that follow it."""
        with self.input.open() if self.input.path else io.BytesIO(self.content) as file:
            file.seek(-8, io.SEEK_END)
            length = int.from_bytes(file.read(4), "little")
            file.seek(-8 - length, io.SEEK_END)
            return file.read(length)

    def _index(self, footer: bytes) -> pl.Series | None:
        """pandas keeps an index of evenly spaced ids in the metadata alone."""
        if not re.search(rb'"kind": ?"range", ?"name": ?"', footer):
            return None  # which spares most files a slow import
        import pyarrow.parquet as pq

        with self._reading(), suppress(LookupError, TypeError, ValueError, pl.exceptions.PolarsError):
            metadata = pq.read_metadata(self.input.path or io.BytesIO(self.content)).metadata
            (index,) = json.loads(metadata[b"pandas"])["index_columns"]
            ids = range(index["start"], index["stop"], index["step"])
            if index["name"] and index["name"] not in self.stored:
                rows = self.scan.select(pl.len()).collect().item()
                return pl.Series(index["name"], ids) if len(ids) == rows else None
        return None
