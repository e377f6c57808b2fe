"""A sheet of text cells that knows where in its file each one stands."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayesdfm import limits
from bayesdfm.aliases import Names
from bayesdfm.data.files.numbers import is_number

Rows = Mapping[int, Sequence[str]]  # the trimmed cells of each line that has any, by its number


class Hints(NamedTuple):
    """The arguments of `read_panel` that settle what a file leaves in doubt."""

    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    date_column: str | None = None
    series_column: Names | None = None
    value_column: str | None = None
    layout: str | None = None
    header_row: int | None = None
    first_row: int | None = None
    last_row: int | None = None
    missing: Collection[str | float] | str | float = ()
    timeout: float = 60.0

    def reshape(self) -> bool:
        """Tell whether any of them says where the table is, or what its cells mean."""
        unset = Hints(self.dayfirst, self.decimal, self.encoding, self.sheet, timeout=self.timeout)
        return any(x is not y for x, y in zip(self, unset, strict=True))


class Grid(NamedTuple):
    """Cells (R, C), without empty rows or columns."""

    cells: np.ndarray
    filled: np.ndarray  # (R, C) whether each has any text
    rows: np.ndarray  # (R,) their numbers in the file, from one
    columns: np.ndarray  # (C,)
    name: str
    day_zero: str | None = None  # of dates that are numbers; text files do not tell it
    turned: bool = False  # whether these rows are the file's columns

    def turn(self) -> "Grid":
        """Exchange rows and columns."""
        turned = self._replace(cells=self.cells.T, filled=self.filled.T, turned=not self.turned)
        return turned._replace(rows=self.columns, columns=self.rows)

    def keep(self, rows: np.ndarray) -> "Grid":
        """Return some rows, without the columns that are then empty."""
        used = self.filled[rows].any(axis=0)
        cells, filled = (x[np.ix_(rows, used)] for x in (self.cells, self.filled))
        return self._replace(
            cells=cells, filled=filled, rows=self.rows[rows], columns=self.columns[used]
        )

    def block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return some cells to read, without copying any that lie together."""
        if all(len(x) and (np.diff(x) == 1).all() for x in (rows, columns)):
            return self.cells[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        return self.cells[np.ix_(rows, columns)]

    def place(self, row: int, column: int) -> str:
        """Say where a cell is in the file."""
        line, across = (self.rows[row], self.columns[column])[:: -1 if self.turned else 1]
        return f"line {line}, column {across} of '{self.name}'"

    def line(self, row: int) -> str:
        """Say where a row is, to begin a sentence."""
        return f"{'Column' if self.turned else 'Line'} {self.rows[row]} of '{self.name}'"

    def has_numbers(self, row: int, columns: Sequence[int] | np.ndarray) -> bool:
        """Tell whether any of a row's cells is one."""
        return any(map(is_number, self.cells[row, columns]))


def as_grid(rows: Rows, name: str, day_zero: str | None = None) -> Grid:
    """Pad the rows, and drop empty columns."""
    lines = list(rows.values())
    used = range(width := max(map(len, lines), default=0))
    if width * len(lines) > 4 * sum(map(len, lines)):  # as for one stray cell far to the right
        used = sorted({k for row in lines for k, cell in enumerate(row) if cell})  # type: ignore[assignment]
        lines = [[row[k] for k in used[: np.searchsorted(used, len(row))]] for row in lines]
    limits.check_cells(name, len(lines) * len(used))
    cells = np.empty((len(lines), len(used)), dtype=object)
    for k, row in enumerate(lines):
        cells[k] = row if len(row) == len(used) else [*row, *[""] * (len(used) - len(row))]
    places = np.array(list(rows), dtype=int), np.array(used, dtype=int) + 1
    grid = Grid(cells, cells.astype(bool), *places, name, day_zero)
    return grid if grid.filled.any(axis=0).all() else grid.keep(np.arange(len(lines)))
