"""What the reader of every format offers: the header first, and then the columns that are asked for."""

from collections.abc import Sequence, Set

from repweights.read.packing import Packed
from repweights.table.table import Table

LARGE = 2**24  # bytes; a smaller file is read whole, whatever the plan


class Reader:
    header: Table  # every column, with the first row if that comes cheaply
    delimiter: str | None = ","  # whose custom decimal marks are judged by; None if the reader has settled them
    commas: bool = True  # whether any value may hold one; known once the file has been read
    record: str | None = None  # a design record in the file's metadata
    again: bool = False  # whether `read` may be called more than once
    large: bool = False
    packed: Packed | None = None  # replicates that were read into a matrix, and so are not among the columns

    def pack(self, replicates: Sequence[str], rows: int | None) -> None:
        """Ask for these columns of the next reading to go straight into `packed`. A reader may decline."""

    def read(self, wanted: Set[str], weights: Set[str]) -> Table:
        """The `wanted` columns. Those among `weights` will serve only as numbers, so their text need not be kept."""
        raise NotImplementedError


class Whole(Reader):
    """A table that is already in memory."""

    again = True

    def __init__(self, table: Table, delimiter: str | None = ",", record: str | None = None) -> None:
        self.header, self.delimiter, self.record = table, delimiter, record

    def read(self, wanted: Set[str], weights: Set[str]) -> Table:
        return self.header.without([name for name in self.header.names if name not in wanted])
