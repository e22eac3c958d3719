import numpy as np
import polars as pl
import pytest

from repweights.read.transposing import fill_by_columns


@pytest.mark.parametrize("rows", [0, 1, 19, 20, 21, 256, 700])
@pytest.mark.parametrize("columns", [1, 20, 257, 300])
def test_every_number_lands_in_its_own_row_and_column(rows, columns):
    expected = np.arange(1.0, rows * columns + 1).reshape(rows, columns)
    frame = pl.DataFrame({f"w{at}": expected[:, at] for at in range(columns)})
    room = np.full((rows, columns + 1), -1.0)
    fill_by_columns(room[:, 1:], frame.columns, lambda names: frame[names])
    np.testing.assert_array_equal(room[:, 1:], expected)
    assert (room[:, 0] == -1).all()
