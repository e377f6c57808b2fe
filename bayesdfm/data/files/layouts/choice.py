"""Pick among the layouts, or say what is in doubt."""

from collections.abc import Callable

from bayesdfm import check
from bayesdfm.data.files.axis import Axis, find_axis
from bayesdfm.data.files.grid import Grid, Hints
from bayesdfm.data.files.layouts import across, down, years
from bayesdfm.data.files.table import Claim, Table
from bayesdfm.errors import DataError, SpecificationError

# Each with the words for it. All of them see the dates that seem to run down.
LAYOUTS: dict[str, tuple[Callable[[Grid, Axis, Hints], Claim | None], str]] = {
    "wide": (down.wide, "a column for each series"),
    "long": (down.long, "a row for each series and date"),
    "rows": (across.claim, "a row for each series"),
    "years": (years.claim, "years by months or quarters"),
}


def find_table(grid: Grid, hints: Hints) -> Table:
    """Read a grid in the layout that has the most evidence, or in the one that is asked for."""
    check.choice("layout", hints.layout, [None, *LAYOUTS])
    grid = _within(grid, hints)
    if grid.cells.shape[1] < 2:
        raise DataError(f"'{grid.name}' needs a column of dates and at least one series.")
    axis, asked = find_axis(grid, hints.date_column), [hints.layout] if hints.layout else LAYOUTS
    claims = {name: x for name in asked if (x := LAYOUTS[name][0](grid, axis, hints))}
    if not claims:
        raise DataError(f"'{grid.name}' does not have {LAYOUTS[str(hints.layout)][1]}.")
    most = max(x.evidence for x in claims.values())
    if len(best := [name for name, x in claims.items() if x.evidence == most]) > 1:
        ways = " or ".join(f"layout='{name}' ({LAYOUTS[name][1]})" for name in best)
        raise DataError(f"'{grid.name}' has dates both down and across. Pass {ways}.")
    return claims[best[0]].read()


def _within(grid: Grid, hints: Hints) -> Grid:
    """Keep the lines from the header to the last row."""
    least = 1
    for name in ("header_row", "first_row", "last_row"):
        if (line := getattr(hints, name)) is not None:
            check.count(name, line, least)
            least = line + (name == "header_row")
    if hints.header_row is not None and hints.header_row not in grid.rows:
        raise SpecificationError(
            f"header_row={hints.header_row} is an empty line of '{grid.name}'."
        )
    kept = (grid.rows >= (hints.header_row or 0)) & (
        grid.rows <= (hints.last_row or grid.rows.max(initial=0))
    )
    if hints.header_row is not None and hints.first_row is not None:
        kept &= (grid.rows == hints.header_row) | (grid.rows >= hints.first_row)
    return grid if kept.all() else grid.keep(kept)
