"""Array types, and grouping by integer codes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Codes = NDArray[np.integer[Any]]
Numbers = NDArray[Any]  # whole numbers or floats, of any width
Mask = NDArray[np.bool_]


def interaction(*codes: Codes) -> tuple[Codes, Codes]:
    """Number the distinct combinations of non-negative codes, in ascending order.

    Returns each position's number, and the first position that has each number.
    """
    joined: Codes = codes[0].astype(np.int64, copy=False)
    span = int(joined.max(initial=0)) + 1
    for part in codes[1:]:
        size = int(part.max(initial=0)) + 1
        if span * size >= 2**62:
            joined, first = interaction(joined)
            span = len(first)
        joined = joined * size + part
        span *= size
    if span > 8 * len(joined):
        _, first, numbers = np.unique(joined, return_index=True, return_inverse=True)
        return numbers, first
    earliest = np.full(span, len(joined))
    np.minimum.at(earliest, joined, np.arange(len(joined)))
    present = earliest < len(joined)
    return (np.cumsum(present) - 1)[joined], earliest[present]


def distinct(codes: Codes) -> Codes:
    """The non-negative codes that occur, in ascending order."""
    return np.flatnonzero(np.bincount(codes))


def members(codes: Codes, count: int = 0) -> list[Codes]:
    """The positions that hold each code."""
    sizes = np.bincount(codes, minlength=count)
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(sizes)[:-1])


def rank_within(groups: Codes, *keys: NDArray[Any]) -> Codes:
    """Each position's rank in its group, from 0, by the keys and then by position."""
    order = np.lexsort((*reversed(keys), groups))
    sizes = np.bincount(groups)
    ranks = np.empty(len(groups), dtype=np.int64)
    ranks[order] = np.arange(len(groups)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return ranks


def sum_by(codes: Codes, values: NDArray[Any], count: int = 0) -> Floats:
    return np.bincount(codes, values, count).astype(np.float64)


def ratio(top: Floats, bottom: Floats, empty: float = 1.0) -> Floats:
    """top / bottom, and `empty` where bottom is zero."""
    top, bottom = np.broadcast_arrays(top, bottom)
    return np.divide(top, bottom, out=np.full(top.shape, empty, dtype=np.float64), where=bottom != 0)


def scatter(rows: Codes, values: Codes, length: int, elsewhere: int) -> Codes:
    """An array with `values` at `rows` and one code elsewhere."""
    spread = np.full(length, elsewhere, dtype=np.int64)
    spread[rows] = values
    return spread
