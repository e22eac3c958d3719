"""Columns read as categories, and the cells that several of them make."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

import numpy as np
import polars as pl

from repweights.diagnostics import warn
from repweights.engine.arrays import Codes, Mask, Numbers, interaction
from repweights.messages import listing
from repweights.table import spelling
from repweights.table.table import Table


@dataclass(frozen=True)
class Levels:
    """A column's distinct values in ascending order, numbers by value."""

    column: str
    codes: Codes  # for each row; -1 where missing
    names: Sequence[str]
    labels: dict[str, str]  # value labels, by level key
    exact: bool = False
    spellings: Codes | None = None  # each row's exact spelling, where some level has several
    groups: Mapping[str, Sequence[str]] | None = None  # where the first levels are ranges or lists: see grouped.py
    order: Sequence[str] = ()  # of the names, where that is not ascending

    def key(self, text: str) -> str:
        return text.strip() if self.exact else spelling.level_key(text)

    @cached_property
    def _index(self) -> dict[str, int]:
        index = {self.key(name): code for code, name in enumerate(self.names)}
        by_label: dict[str, int] = {}
        for key, label in self.labels.items():
            if key in index:
                # A label that two values share names neither.
                by_label[self.key(label)] = -1 if self.key(label) in by_label else index[key]
        return by_label | index

    def find(self, text: str) -> int:
        """The code of the level with this value or label, or -1."""
        return self._index.get(self.key(text), -1)

    @cached_property
    def _lookalikes(self) -> dict[str, set[int]]:
        found: dict[str, set[int]] = {}
        for key, code in self._index.items():
            found.setdefault(spelling.typed_key(key), set()).add(code)
        return found

    def resembles(self, text: str) -> bool:
        """Whether some value or label is this text, but for its typography."""
        return self.find(text) >= 0 or spelling.typed_key(text) in self._lookalikes

    def find_lookalike(self, text: str) -> int:
        """Find a level, or else the one that differs from `text` only in its apostrophes, quotes or dashes."""
        code = self.find(text)
        if code >= 0 or self.exact:
            return code
        codes = self._lookalikes.get(spelling.typed_key(text), set())
        return min(codes) if len(codes) == 1 else -1

    def label(self, code: int) -> str:
        return self.labels.get(self.key(self.names[code]), self.names[code])

    def describe(self, code: int) -> str:
        name = self.names[code]
        label = self.label(code)
        return name if label == name else f"{name} ({label})"

    def extended(self, texts: Sequence[str]) -> "Levels":
        """These levels, and in their proper order any others that `texts` name by value or label."""
        values = {self.key(label): key for key, label in self.labels.items()}
        unknown = (values.get(self.key(text), text) for text in texts if self.find(text) < 0)
        new = {self.key(text): text for text in unknown}
        if not new:
            return self
        return self.sorted(self.order, list(new.values()))

    def sorted(self, order: Sequence[str], further: Sequence[str] = ()) -> "Levels":
        """These levels and any further ones. Those that `order` names come first, in its order."""
        place = {self.key(name): at for at, name in enumerate(order)}
        names = [*self.names, *further]
        names.sort(key=lambda name: (place.get(self.key(name), len(order)), _ascending(name)))
        code_of = {name: code for code, name in enumerate(names)}
        codes = np.array([*(code_of[name] for name in self.names), -1])[self.codes]
        return Levels(self.column, codes, names, self.labels, self.exact, order=order)

    def among(self, texts: Sequence[str]) -> Mask:
        """The rows that hold one of these levels."""
        return np.isin(self.codes, [code for code in map(self.find, texts) if code >= 0])


@dataclass(frozen=True)
class Cells:
    """The combinations of levels that occur on some rows, in ascending order."""

    factors: Sequence[Levels]
    codes: Codes  # for each of those rows
    levels: Codes  # cells × factors

    def __len__(self) -> int:
        return len(self.levels)

    @property
    def columns(self) -> list[str]:
        return [factor.column for factor in self.factors]

    @property
    def groups(self) -> dict[str, Mapping[str, Sequence[str]]]:
        """The groups of any columns whose levels are ranges or lists."""
        return {factor.column: factor.groups for factor in self.factors if factor.groups}

    def describe(self, cell: int) -> str:
        pairs = zip(self.factors, self.levels[cell], strict=True)
        return ", ".join(f"{factor.column}={factor.describe(code)}" for factor, code in pairs) or "the whole sample"

    def key(self, cell: int) -> str:
        """A name for the cell that is the same in every file format."""
        pairs = zip(self.factors, self.levels[cell], strict=True)
        return "|".join(factor.key(factor.names[code]) for factor, code in pairs)


def levels_of(table: Table, name: str) -> Levels:
    name = table.resolve(name)
    if name not in table.cache:
        levels = _read_levels(table, name)
        order = table.info(name).order
        table.cache[name] = levels.sorted(order) if order else levels
    return table.cache[name]


def cells_of(table: Table, names: Sequence[str], rows: Codes | None = None) -> Cells:
    """Cross some columns on some rows, none of which may have a missing value."""
    rows = np.arange(len(table)) if rows is None else rows
    return crossed(table, [levels_of(table, name) for name in names], rows)


def crossed(table: Table, factors: Sequence[Levels], rows: Codes) -> Cells:
    """As `cells_of`, for columns that have been read as levels."""
    parts = [factor.codes[rows] for factor in factors]
    for factor, part in zip(factors, parts, strict=True):
        table.refuse_missing(factor.column, rows[part < 0])
    codes, first = interaction(*parts or [np.zeros(len(rows), np.int64)])
    levels = np.array([part[first] for part in parts], dtype=np.int64).reshape(len(parts), len(first)).T
    return Cells(factors, codes, levels)


def binary(table: Table, name: str, needed: Codes, *, blanks: bool = False, hint: str = "") -> Codes:
    """A yes-or-no column as 1 and 0, and -1 where missing. `hint` is a further way out if it has other values."""
    levels = levels_of(table, name)
    yes, no = max((("1", "0"), ("true", "false"), ("yes", "no")), key=lambda pair: levels.among(pair)[needed].sum())
    result = np.where(levels.among([yes]), 1, np.where(levels.among([no]), 0, -1))
    way_out = (
        f"Recode it as 1/0, true/false or yes/no with --derive, or name codes for no answer with --missing {name}=V."
    )
    other = needed[(result[needed] < 0) & (levels.codes[needed] >= 0)]
    table.refuse(name, other, "shows that the outcome is not binary", f"{way_out} {hint}".strip())
    if not blanks:
        table.refuse_missing(name, needed[result[needed] < 0])
    return result


def _read_levels(table: Table, name: str) -> Levels:
    values = table.values(name)
    clock = table.clock(name)
    values = clock.calendar(values) if clock else values
    exact = table.levels == "exact"
    labels = {spelling.level_key(str(value)): label for value, label in table.info(name).value_labels.items()}
    if values.dtype.is_float() or values.dtype.is_integer():
        present = values.is_not_null().to_numpy() if values.has_nulls() else slice(None)
        numbers, inverse = _distinct_numbers(values.drop_nulls().to_numpy() + 0)
        codes = np.full(len(values), -1)
        codes[present] = inverse
        return Levels(name, codes, [str(number).removesuffix(".0") for number in numbers], labels, exact)
    text = values.cast(pl.String)
    distinct = text.unique().drop_nulls()
    decimal_comma = table.info(name).mark == "comma"
    if decimal_comma or (distinct.str.strip_chars() != distinct).any():
        text = text.str.strip_chars()
        if decimal_comma:
            text = spelling.plain(text, "comma")
        distinct = text.unique().drop_nulls()
    whole = distinct.cast(pl.Int64, strict=False)
    if not whole.has_nulls() and whole.n_unique() == len(whole):
        # Most ids are whole numbers spelled one way, and there may be millions.
        distinct = distinct.gather(whole.arg_sort())
        return Levels(name, _positions(text, distinct), distinct.to_list(), labels, exact)
    return _spelled_levels(table, name, text, distinct, labels)


def _distinct_numbers(values: Numbers) -> tuple[Numbers, Codes]:
    """Give the distinct values in order, and each value's place among them. Small codes need no sorting."""
    are_codes = values.dtype.kind in "iu" and values.min(initial=0) >= 0 and values.max(initial=0) < len(values)
    if not are_codes:
        return np.unique(values, return_inverse=True)
    places, first = interaction(values)
    return values[first], places


def _spelled_levels(table: Table, name: str, text: pl.Series, distinct: pl.Series, labels: dict[str, str]) -> Levels:
    """Read the levels of text, in which several spellings may stand for one level."""
    exact = table.levels == "exact"
    numeric = spelling.trimmed(distinct).drop_nulls()
    all_numbers = len(numeric) > 0 and numeric.str.contains(f"^({spelling.PLAIN}|(?i:true|false))$").all()
    distinct = numeric if all_numbers else distinct.filter(~distinct.is_in(["", "."]))
    # R writes a missing text as NA. Its quotes around a real one do not outlast a pipe, so they are no guide.
    if (table.untyped or table.written_here) and "NA" in distinct:
        warn(
            f"column '{name}' has the text NA, which is counted as a level.",
            "If it means missing, as it does in a CSV that R wrote, give --missing NA.",
        )
    spelled = sorted(distinct, key=_ascending)
    keys = spelled if exact else [spelling.level_key(item) for item in spelled]
    groups: dict[str, list[str]] = {}
    for key, item in zip(keys, spelled, strict=True):
        groups.setdefault(key, []).append(item)
    code_of = {key: code for code, key in enumerate(groups)}
    position = _positions(text, pl.Series(spelled, dtype=pl.String))
    codes = np.array([*(code_of[key] for key in keys), -1])[position]
    names = [min(group, key=len) for group in groups.values()]

    # 1 beside 1.0 is an accident of formatting; 1.1 beside 1.10, or a beside A, might be two levels.
    tidy = [re.sub(spelling.NEGATIVE_ZERO, r"\1", " ".join(item.split())) for item in spelled]
    tidy = [re.sub(r"^(-?[0-9]+)\.0*$", r"\1", item) for item in tidy]
    if exact or len(set(tidy)) == len(groups):
        return Levels(name, codes, names, labels, exact)
    if table.levels is None:
        merged = listing((" = ".join(group) for group in groups.values() if len(group) > 1), 4, "; ")
        warn(
            f"column '{name}' spells some levels in several ways, which are read as one: {merged}.",
            "Give --levels exact to keep them apart.",
        )
    spellings = np.append(np.unique(tidy, return_inverse=True)[1], 0)[position]
    return Levels(name, codes, names, labels, exact, spellings)


def _ascending(text: str) -> tuple[bool, Decimal | int, str, str]:
    number = spelling.is_number(text)
    return not number, Decimal(text) if number else 0, spelling.level_key(text), text


def _positions(text: pl.Series, distinct: pl.Series) -> Codes:
    return text.cast(pl.Enum(distinct), strict=False).to_physical().cast(pl.Int64).fill_null(-1).to_numpy()
