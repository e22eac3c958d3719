"""Work cut into independent blocks and shared among threads."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any, TypeVar

from repweights.messages import FitFailure

T = TypeVar("T")
Item = TypeVar("Item")

CELLS = 2**19  # numbers in a block of replicates
NARROWEST = 8  # a sparse product on fewer replicates spends its time on indices
WIDEST = 256

Tracker = Callable[[Iterable[Any], int, str], Iterable[Any]]
# The command line puts a progress bar here.
tracker: ContextVar[Tracker | None] = ContextVar("tracker", default=None)


def threads() -> int:
    asked = os.environ.get("REPWEIGHTS_THREADS", "")
    if asked.isdigit() and int(asked) > 0:
        return int(asked)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 8)


def spans(length: int, size: int, start: int = 0) -> list[slice]:
    return [slice(at, min(at + size, length)) for at in range(start, length, size)]


def block_spans(length: int, width: int) -> list[slice]:
    """Cut a range into spans of about CELLS numbers, where each place in it holds `width` of them."""
    return spans(length, max(CELLS // max(width, 1), 1))


def tracked(results: Iterable[T], total: int, label: str) -> Iterable[T]:
    track = tracker.get()
    return track(results, total, label) if track and label else results


def in_order(work: Callable[[Item], T], items: Sequence[Item], label: str = "", ahead: int = 0) -> Iterable[T]:
    """Yield work(item) for each item, computing a few ahead. The earliest failure is the one raised."""
    results = map(work, items) if len(items) < 3 else overlapped(work, items, ahead or 2 * threads())
    return tracked(results, len(items), label)


def each(work: Callable[[Item], object], items: Sequence[Item]) -> None:
    """Do the work on every item, for its effect alone."""
    for _ in in_order(work, items):
        pass


def overlapped(work: Callable[[Item], T], items: Iterable[Item], ahead: int) -> Iterator[T]:
    """Do the work on each item in other threads, while this one fetches items and uses results."""
    if threads() == 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(threads())
    pending: deque[Future[T]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        # No waiting: Ctrl-C can land while this thread holds a lock that a worker needs.
        pool.shutdown(wait=False, cancel_futures=True)


def width_for(height: int) -> int:
    """The weight columns in a block whose arrays have `height` rows."""
    return min(max(CELLS // max(height, 1), NARROWEST), WIDEST)


def each_block(work: Callable[[slice], object], columns: int, height: int, label: str = "", start: int = 0) -> None:
    """Call `work` on blocks of weight columns, sized for arrays of `height` rows.

    If replicates cannot be fitted in several blocks, one FitFailure tells of them all.
    """

    def attempt(block: slice) -> FitFailure | None:
        try:
            work(block)
        except FitFailure as failure:
            if not failure.is_of_replicates:
                raise
            return failure
        return None

    failures = list(filter(None, in_order(attempt, spans(columns, width_for(height), start), label)))
    if failures:
        raise failures[0].joined(failures[1:])
