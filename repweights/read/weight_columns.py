"""A file's weight columns as one matrix, in the narrowest type that holds them exactly."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from repweights.engine import blocks
from repweights.engine.arrays import Floats, Numbers
from repweights.table.table import Table

TYPES: dict[type, type] = {pl.Int16: np.int16, pl.Int32: np.int32, pl.Float32: np.float32, pl.Float64: np.float64}
TILE = 2**21  # weights that are turned from columns into rows at a time


def weight_columns(table: Table, names: Sequence[str], blank_is_zero: bool = False) -> list[pl.Series]:
    """Each column as numbers, null or NaN where it is missing or is no number."""
    table = table.select(names).whole()

    def numbers(name: str) -> pl.Series:
        values = table.series[name]
        has_codes = table.info(name).missing_ranges or table.missing_for(name)
        if not values.dtype.is_numeric() or has_codes:
            # Text is not blank, so it must be refused before blanks become zeros.
            values = pl.Series(table.numbers(name, None if blank_is_zero else np.arange(0), blanks=True))
        if blank_is_zero:
            values = (values.fill_nan(None) if values.dtype.is_float() else values).fill_null(0)
        return _narrowed(values)

    return list(blocks.in_order(numbers, names))


def as_matrix(columns: list[pl.Series]) -> Numbers:
    """Columns × rows, with each row's weights side by side in memory. NaN stands for null.

    The list is emptied, so that the columns' memory can be given back as the matrix fills.
    """
    kinds = {TYPES[type(values.dtype)] for values in columns}
    if any(values.has_nulls() for values in columns):
        kinds.add(np.float32)
    frame = pl.DataFrame({str(at): values for at, values in enumerate(columns)})
    rows = np.empty(frame.shape, np.result_type(*kinds))
    spans = blocks.spans(frame.height, max(TILE // frame.width, 256))
    tiles = {span.start: frame[span] for span in spans}
    del frame
    columns.clear()

    def fill(span: slice) -> None:
        by_column = tiles.pop(span.start).to_numpy()
        out = rows[span]
        for few in blocks.spans(len(out), 256):  # which stay in cache as they are turned
            out[few] = by_column[few]

    blocks.each(fill, spans)
    return rows.T


def column_sums(matrix: Numbers) -> Floats:
    """The sum of each weight column. One that has a missing or absurd value gets a sum that shows it."""

    def of_rows(span: slice) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            return matrix[:, span].sum(axis=1, dtype=np.float64)

    parts = list(blocks.in_order(of_rows, blocks.spans(matrix.shape[1], max(TILE // len(matrix), 256))))
    with np.errstate(over="ignore", invalid="ignore"):
        return np.sum(parts, axis=0)


def _narrowed(values: pl.Series) -> pl.Series:
    """Give numbers the narrowest type that holds them exactly."""
    if values.dtype == pl.Int16:
        return values
    exact = values if values.dtype.is_integer() else values.cast(pl.Float64)
    opening = exact.head(64).cast(pl.Float64).to_numpy()
    # Most columns of fractions show at once that nothing narrower will do.
    if not (abs(opening) < 1e38).all() or (opening.astype(np.float32) == opening).all():
        for kind in (pl.Int16, pl.Int32, pl.Float32):
            narrow = exact.cast(kind, strict=False)
            if narrow.cast(pl.Float64).eq_missing(exact.cast(pl.Float64)).all():
                return narrow
    return exact.cast(pl.Float64)
