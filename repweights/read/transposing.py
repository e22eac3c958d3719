"""Turn columns into the rows of a matrix, without holding them twice or writing to scattered places."""

from collections.abc import Callable, Iterable, Sequence

import polars as pl

from repweights.engine import blocks
from repweights.engine.arrays import Floats

READ_AT_ONCE = 8  # columns
CLAIMED_AT_ONCE = 2**21  # numbers, which fill many pages
TURNED_AT_ONCE = 2**17  # numbers, which stay in a core's cache
WIDEST_SQUARE = 256

Read = Callable[[Sequence[str]], Iterable[pl.Series]]


def fill_by_columns(matrix: Floats, names: Sequence[str], read: Read) -> None:
    """Fill rows × columns with the named columns, which are read a few at a time."""

    def claim(rows: slice) -> None:
        matrix[rows, 0] = 0

    # The system would clear a fresh page for each thread that met it at once, so first they take separate rows.
    blocks.each(claim, blocks.spans(len(matrix), CLAIMED_AT_ONCE // matrix.shape[1] + 1))
    for band in blocks.spans(len(names), WIDEST_SQUARE):
        _fill_band(matrix[:, band], names[band], read)


def _fill_band(band: Floats, names: Sequence[str], read: Read) -> None:
    """Cut the band into squares. Lay each column along a row of every square, and then transpose the squares."""
    side = len(names)
    count = len(band) // side
    in_squares = count * side
    squares = band[:in_squares].reshape(count, side, side)

    def lay(columns: slice) -> None:
        for at, column in enumerate(read(names[columns]), columns.start):
            values = column.to_numpy()
            squares[:, at] = values[:in_squares].reshape(count, side)
            band[in_squares:, at] = values[in_squares:]

    def transpose(some: slice) -> None:
        squares[some] = squares[some].copy().swapaxes(1, 2)

    blocks.each(lay, blocks.spans(side, READ_AT_ONCE))
    blocks.each(transpose, blocks.spans(count, TURNED_AT_ONCE // side**2))
