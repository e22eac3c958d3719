"""Take in a long text piece by piece, while the command before may still be writing it."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import IO, Any

PIECE = 2**24  # bytes in the first piece
LINES = 2**16  # are enough for a piece; a small one is quicker to allocate, and stays in cache


def whole_lines(file: IO[bytes], first: int, on_disk: bool = False) -> Iterator[bytes]:
    """Pieces that end with a line, and nearly always with a row. The first has at least `first` lines."""
    size = PIECE
    while piece := file.read(_to_line_end(file, size) if on_disk else size):
        parts = [piece] if piece.endswith(b"\n") else [piece, file.readline()]
        if first:
            lines = piece.count(b"\n")
            parts += islice(file, max(first - lines, 0))
            # Each command of a pipe holds a few pieces, and the next waits for them.
            most = PIECE * 3 // 2 if on_disk else PIECE * 3 // 4
            size, first = min(max(PIECE * LINES // (lines + 1), PIECE // 4), most), 0
        quotes, extra = sum(part.count(b'"') for part in parts if b'"' in part), 0
        # A line break within quotes does not end a row, but a stray quote must not draw in the rest of the file.
        while quotes % 2 and extra < PIECE // 16 and (line := file.readline()):
            parts.append(line)
            quotes, extra = quotes + line.count(b'"'), extra + len(line)
        yield b"".join(parts)


def _to_line_end(file: IO[bytes], size: int) -> int:
    """Looking ahead spares copying a piece to add the rest of its last line."""
    start = file.tell()
    file.seek(start + size)
    size += len(file.readline())
    file.seek(start)
    return size


def widen(pipe: IO[Any]) -> None:
    """Linux's default of 64 KB makes the two ends of a pipe take turns far too often."""
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError, ValueError):
            fcntl.fcntl(pipe.fileno(), fcntl.F_SETPIPE_SZ, 2**20)
