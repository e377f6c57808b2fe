"""Tables with a row for each year and a column for each month or quarter, or the other way."""

from functools import partial

import numpy as np

from bayesdfm.data.calendar.words import Part, part_of_year, year_number
from bayesdfm.data.files.axis import PLAIN, Axis
from bayesdfm.data.files.grid import Grid, Hints
from bayesdfm.data.files.table import Claim, Table
from bayesdfm.data.long import fewest_keys, joined
from bayesdfm.errors import DataWarning, listed, warn

_TOP = 40  # rows that may hold the months
_TITLES = ("series id", "series title", "title")


def claim(grid: Grid, down: Axis, hints: Hints) -> Claim | None:
    """Claim a grid with the parts of a year along one side, and years along the other."""
    for side in (grid, grid.turn()):
        for t in range(min(_TOP, len(side.rows) - 1)):
            if parts := _parts(side.cells[t, :_TOP], bare=hints.layout == "years"):
                for k in reversed(range(min(parts))):
                    if any(map(year_number, side.cells[t + 1 :, k])):
                        return Claim(PLAIN + 1, partial(_read, side, t, k, parts, hints))
    return None


def _parts(row: np.ndarray, bare: bool) -> dict[int, Part]:
    """Return the months or quarters of a row by column, if it has each once and in order."""
    if not bare and row[len(row) // 2][-1:].isdigit() and row[len(row) // 2][0] in "-0123456789":
        return {}
    found = {k: part for k, x in enumerate(row) if (part := part_of_year(x))}
    if bare and len(found) < 4:
        counted = [k for k, x in enumerate(row) if x.isdigit() and int(x) <= 12]
        found = {k: Part("Q" if len(counted) == 4 else "M", int(row[k])) for k in counted}
    for unit, least in [("M", 5), ("Q", 4)]:
        own = {k: x for k, x in found.items() if x.unit == unit}
        if len(own) >= least and len(set(own.values())) == len(own):
            return own
    return {}


def _read(grid: Grid, header: int, years: int, parts: dict[int, Part], hints: Hints) -> Table:
    rows = [t for t in range(header + 1, len(grid.rows)) if year_number(grid.cells[t, years])]
    rows = [t for t in rows if grid.turned or grid.rows[t] >= (hints.first_row or 0)]
    others = [k for k in range(min(parts)) if k != years and len(set(grid.cells[rows, k])) > 1]
    labels = [grid.cells[rows, k] for k in others]
    keys = (
        joined([labels[k] for k in fewest_keys(labels, grid.cells[rows, years])]) if labels else []
    )
    pairs = list(zip(keys or [""] * len(rows), grid.cells[rows, years], strict=True))
    if len(set(grid.cells[rows, years])) == len(rows):
        keys = []
    elif len(set(pairs)) < len(pairs):
        stop = next(k for k, pair in enumerate(pairs) if pair in pairs[:k])
        warn(
            f"{grid.line(rows[stop])} begins the years again, in a table which is not read. To "
            "read that one, pass first_row=.",
            DataWarning,
        )
        rows, keys = rows[:stop], keys[:stop]
    rest = [x for k, x in enumerate(grid.cells[header]) if x and k > min(parts) and k not in parts]
    if rest:
        warn(
            f"'{grid.name}' has {listed(rest)} beside the parts of each year: not read.",
            DataWarning,
        )
    cells = [(j, k) for j, t in enumerate(rows) for k in parts if grid.cells[t, k]]
    return Table(
        np.array([[grid.cells[rows[j], k]] for j, k in cells], dtype=object).reshape(-1, 1),
        [parts[k].of(year_number(grid.cells[rows[j], years]) or 0) for j, k in cells],
        [_title(grid, header)],
        lambda t, _: grid.place(rows[cells[t][0]], cells[t][1]),
        [keys[j] for j, _ in cells] if keys else None,
    )


def _title(grid: Grid, header: int) -> str:
    """Return the series' name from the lines above the table, if they give one."""
    above = {row[0].lower().rstrip(":"): row[1] for row in grid.cells[:header] if row[1]}
    return next((above[x] for x in _TITLES if x in above), "value")
