"""Errors, the log that carries summaries and warnings, and the wording that messages share."""

import difflib
import logging
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from typing import Any

from repweights.synonyms import meant_by

log = logging.getLogger("repweights")
MOST_OFFERED = 5


class RepweightsError(Exception):
    """A fault that the user can mend. The message names the place, the cause and a way out."""

    exit_status = 1


class DataError(RepweightsError):
    """The data cannot be weighted as asked."""


class FitFailure(DataError):
    """A step or a model cannot be fitted in some weight columns, of which 0 is the full sample.

    The `cause` speaks of the first. `columns` and `cells` are all that are known to be at fault, for --damp to act on.
    """

    def __init__(self, cause: str, columns: Iterable[int] = (), cells: Iterable[str] = (), way_out: str = "") -> None:
        super().__init__(cause)
        self.cause = cause
        self.way_out = way_out
        self.columns = [int(column) for column in columns]
        self.cells = list(cells)
        self.progress: object = None  # what a solver found for the other columns, to take up when it is called again

    @property
    def is_of_replicates(self) -> bool:
        return bool(self.columns) and 0 not in self.columns

    def __str__(self) -> str:
        if not self.is_of_replicates:
            return f"{self.cause} {self.way_out}".strip()
        other_way = f" Or {self.way_out[0].lower()}{self.way_out[1:]}" if self.way_out else ""
        return f"{self.cause} Add --damp failing, which leaves the estimates as they are.{other_way}"

    def joined(self, others: Sequence["FitFailure"]) -> "FitFailure":
        """Take in the columns and cells of further failures."""
        every = [self, *others]
        self.columns = sorted({column for one in every for column in one.columns})
        self.cells = list(dict.fromkeys(cell for one in every for cell in one.cells))
        return self


class UsageError(RepweightsError):
    """The options are wrong, whatever the data hold."""

    exit_status = 2


def listing(items: Iterable[Any], most: int = 12, separator: str = ", ", show: Callable[[Any], str] = str) -> str:
    """Join items for a message, counting those beyond the first few."""
    items = list(items)
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return separator.join(map(show, items[:most])) + rest


def printable(text: str) -> str:
    """Users' text cannot send a terminal control codes."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: ascii(found[0])[1:-1], text)


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def figure(value: float) -> str:
    """A total as a person would write it: 4,822 or 0.125."""
    return f"{value:,.2f}".rstrip("0").rstrip(".") if abs(value) >= 1000 else f"{value:.6g}"


def nearest(name: str, names: Sequence[str], most: int = 30) -> str:
    """A sentence that offers the likely ones of `names`, or else lists them. A cut list has the closest first."""
    offered = likely(name, names)
    if 0 < len(offered) <= MOST_OFFERED:
        return did_you_mean(offered)
    if len(names) > most:
        names = list(dict.fromkeys([*offered, *likely(name, names, cutoff=0.4), *_with_runs_shortened(names)]))
    return f"Choose from {listing(names, most)}."


def likely(name: str, names: Sequence[str], cutoff: float = 0.6) -> list[str]:
    """Those of `names` that may have been meant: by another word for the same thing, a slip, or a part of the name."""
    word = _folded(name)
    spelled = {_folded(other): other for other in names}
    if word in spelled:
        return [spelled[word]]
    synonyms = [other for other in meant_by(word) if other in spelled]
    if synonyms:
        return [spelled[other] for other in synonyms]
    closest = _closest(word, list(spelled), cutoff)
    overlapping = [other for other in spelled if _is_part(word, other) or _is_part(other, word)]
    found = list(dict.fromkeys([*closest, *overlapping]))
    if closest and len(found) > MOST_OFFERED:
        found = closest
    return [spelled[other] for other in found]


def did_you_mean(names: Sequence[str]) -> str:
    *others, last = (f"'{name}'" for name in names)
    return f"Did you mean {', '.join(others)} or {last}?" if others else f"Did you mean {last}?"


def _folded(name: str) -> str:
    return name.casefold().replace("-", "_")


def _closest(word: str, names: Sequence[str], cutoff: float) -> list[str]:
    """The name that is spelled most like the word, with any that are nearly as close."""
    close = difflib.get_close_matches(word, names, n=MOST_OFFERED, cutoff=cutoff)
    likeness = {name: difflib.SequenceMatcher(None, name, word).ratio() for name in close}
    nearly_best = [name for name in close if likeness[name] > likeness[close[0]] - 0.05]
    return sorted(nearly_best, key=lambda name: (-likeness[name], name))


def _is_part(part: str, whole: str) -> bool:
    return len(part) >= 3 and part in whole


def _with_runs_shortened(names: Sequence[str]) -> list[str]:
    """Give numbered names as 'repwt1 to repwt200', so that they do not crowd out the rest."""
    shown = []
    for stem, group in groupby(names, key=lambda name: name.rstrip("0123456789")):
        run = list(group)
        is_long_run = stem.isidentifier() and len(run) > MOST_OFFERED
        shown += [f"{run[0]} to {run[-1]}"] if is_long_run else run
    return shown


def replicate_names(columns: Iterable[int]) -> str:
    """Name weight columns; column 0 is the full sample."""
    numbers = [int(column) for column in columns]
    if 0 in numbers:
        return "the full sample"
    return f"replicate{'s' * (len(numbers) > 1)} {listing(numbers)}"
