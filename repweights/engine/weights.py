"""Full-sample and replicate weights, held as small factor tables and never as rows × replicates.

    weight[row, column] = base[row] × the product over layers of factors[layer.key[row], column]

Column 0 is the full sample and column r is replicate r. The first layer is the replication; each adjustment adds
more.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from repweights.engine import blocks
from repweights.engine.arrays import Codes, Floats, Mask, Numbers, interaction
from repweights.engine.summing import Layer as Layer
from repweights.engine.summing import Tabulation, by_kind, by_row

TILE = 2**16  # numbers that stay in a core's cache


@dataclass(frozen=True)
class Factors:
    """A layer given by its table, keys × columns."""

    key: Codes
    table: Floats

    def factors(self, keys: Codes, columns: slice) -> Floats:
        part = self.table[:, columns]
        # take() is faster, but first copies a part that is not contiguous.
        return part.take(keys, axis=0) if part.flags.c_contiguous or len(keys) >= len(part) else part[keys]


@dataclass(frozen=True)
class Stored:
    """Weights read from a file, rows × columns, in a type that may be narrower than a double."""

    key: Codes
    table: Numbers

    def factors(self, keys: Codes, columns: slice) -> Floats:
        part = self.table[:, columns]
        rows = part.take(keys, axis=0) if part.flags.c_contiguous else part[keys]
        return rows.astype(np.float64, copy=False)


@dataclass(frozen=True)
class Computed:
    """A layer whose table would be large, so that its factors are worked out when they are wanted."""

    key: Codes
    compute: Callable[[Codes, slice], Floats]

    def factors(self, keys: Codes, columns: slice) -> Floats:
        return self.compute(keys, columns)


@dataclass(frozen=True)
class Weights:
    base: Floats
    layers: tuple[Layer, ...]
    columns: int
    live: Mask  # rows with weight in any column
    signed: bool = False  # some replicate weights are negative, as only weights made elsewhere can be
    by_row: bool = False  # the first layer has factors for every row, so that nothing is gained by grouping rows

    @classmethod
    def single(cls, weight: Floats) -> "Weights":
        return cls(weight, (Factors(np.zeros(len(weight), np.int64), np.ones((1, 1))),), 1, weight != 0)

    @classmethod
    def stored(cls, matrix: Numbers) -> "Weights":
        """Weights read from a file, columns × rows. They are copied unless each row's lie together in memory."""
        table = np.ascontiguousarray(matrix.T)
        rows, count = table.shape
        live = table[:, 0] != 0
        if not live.all():
            live = table.any(axis=1)
        signed = bool(table.min(initial=0) < 0)
        return cls(np.ones(rows), (Stored(np.arange(rows), table),), count, live, signed, by_row=True)

    def __len__(self) -> int:
        return len(self.base)

    @cached_property
    def full(self) -> Floats:
        return self.column(0)

    def column(self, index: int) -> Floats:
        column = np.empty(len(self))
        for span in blocks.spans(len(self), 2 * TILE):
            column[span] = self.block(np.arange(span.start, span.stop), slice(index, index + 1))[:, 0]
        return column

    def times(self, *layers: Layer) -> "Weights":
        return replace(self, layers=self.layers + layers)

    def without(self, rows: Codes) -> "Weights":
        """These weights with some rows at zero in every column."""
        base, live = self.base.copy(), self.live.copy()
        base[rows], live[rows] = 0, False
        return replace(self, base=base, live=live)

    def take(self, rows: Codes) -> "Weights":
        """The weights of these rows alone."""
        layers = tuple(_of_rows(layer, rows) for layer in self.layers)
        spans = blocks.spans(len(rows), max(TILE // self.columns, 1))
        signed = self.signed and any(self.block(rows[span]).min() < 0 for span in spans)
        return replace(self, base=self.base[rows], layers=layers, live=self.live[rows], signed=signed)

    def scaled(self, factor: Floats) -> "Weights":
        """These weights times a factor for each row that is the same in every column."""
        return replace(self, base=self.base * factor)

    def profiles(self, rows: Codes) -> Codes:
        """A code shared by those of `rows` whose weights are equal in every column."""
        base = np.unique(self.base[rows], return_inverse=True)[1]
        return interaction(base, *(layer.key[rows] for layer in self.layers))[0]

    def block(self, rows: Codes, columns: slice | None = None) -> Floats:
        """The weights themselves, rows × columns."""
        columns = columns or slice(0, self.columns)
        first, *others = self.layers
        block = first.factors(first.key[rows], columns)
        block *= self.base[rows, None]
        for layer in others:
            block *= layer.factors(layer.key[rows], columns)
        return block

    def expand(self, rows: Codes, out: Floats) -> Floats:
        """Fill `out` (rows × columns, in any memory order) a cache-sized tile at a time."""
        for across in blocks.spans(self.columns, 4096):
            for tile in blocks.spans(len(rows), max(TILE // (across.stop - across.start), 32)):
                out[tile, across] = self.block(rows[tile], across)
        return out

    def tabulation(self, rows: Codes, cells: Codes, count: int, values: Floats | None = None) -> Tabulation:
        """Prepare to add weight[rows[i]] × values[i] into cells[i]."""
        terms = self.base[rows] if values is None else self.base[rows] * values
        return (by_row if self.by_row else by_kind)(self.layers, rows, cells, count, terms)

    def totals(self, rows: Codes, cells: Codes, count: int, values: Floats | None = None, label: str = "") -> Floats:
        """Weighted sums, cells × columns."""
        totals = np.zeros((count, self.columns))
        if not len(rows):
            return totals
        tabulation = self.tabulation(rows, cells, count, values)

        def fill(columns: slice) -> None:
            totals[:, columns] = tabulation.sums(columns)

        blocks.each_block(fill, self.columns, tabulation.height, label)
        return totals

    def total(self, rows: Codes) -> Floats:
        """The weight of some rows, in each column."""
        return self.totals(rows, np.zeros(len(rows), np.int64), 1)[0]

    def holding(self) -> "Weights":
        """1 where a row has weight and 0 where it has none, so that totals count the rows that a replicate holds."""
        layers = tuple(map(_presence, self.layers))
        return replace(self, base=self.live.astype(np.float64), layers=layers, signed=False)


def kish(weight: Floats) -> float:
    """Kish's design effect of unequal weights, over the rows that have weight."""
    held = weight[weight > 0]
    return float(len(held) * (held**2).sum() / held.sum() ** 2) if len(held) else float("nan")


def _of_rows(layer: Layer, rows: Codes) -> Layer:
    if isinstance(layer, Stored):
        return Stored(layer.key[rows], layer.table)
    return Computed(layer.key[rows], layer.factors)


def _presence(layer: Layer) -> Layer:
    return Computed(layer.key, lambda keys, columns: (layer.factors(keys, columns) != 0).astype(np.float64))
