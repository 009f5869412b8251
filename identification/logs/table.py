"""Cells under their headings: what every kind of file or frame is first turned into."""

from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import polars as pl
from numpy.typing import NDArray

from identification.logs.names import Heading

Indices: TypeAlias = NDArray[np.intp]


@dataclass(frozen=True)
class Table:
    """Columns of text, numbers or dates, all of one length.

    Attributes
    ----------
    first_line
        The line or row of the file that holds the first cell of each column, from 1.
    separator
        What parts the cells in a text file, which says something of its decimal mark.
    from_frame
        True where a row with no values is a lost sample, not a blank line.
    facts, warnings
        How the source was read, and what the user should check.
    """

    headings: list[Heading]
    columns: list[pl.Series]
    first_line: int = 1
    separator: str = ""
    from_frame: bool = False
    facts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def height(self) -> int:
        """The number of rows."""
        return len(self.columns[0])

    def place(self, row: int | np.integer) -> str:
        """Where a user finds `row`, such as `line 12`."""
        return f"{'line' if self.separator else 'row'} {self.first_line + row}"

    def quote(self, column: int, row: int | np.integer) -> str:
        """A cell and its place, for a message."""
        cell = self.columns[column][int(row)]
        text = "an empty cell" if cell is None else f'"{str(cell).strip()[:60]}"'
        return f"{text} on {self.place(row)}"


def spread_sample(column: pl.Series, count: int = 60) -> list[str]:
    """Up to about `count` filled cells from all along a column of text."""
    filled = column.drop_nulls() if column.null_count() else column
    cells = filled.gather_every(max(1, len(filled) // count) | 1).to_list()
    return [cell.strip() for cell in cells if cell.strip()]
