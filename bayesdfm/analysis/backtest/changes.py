"""Vintages from a long table, in which each row is a value as it was published on some date."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from bayesdfm.aliases import FilePath, Name
from bayesdfm.data.calendar.regular import dated
from bayesdfm.data.files.content import as_rows, read_content
from bayesdfm.data.files.grid import Hints, as_grid
from bayesdfm.data.files.numbers import parse_numbers
from bayesdfm.errors import DataError, listed

_ROLES = {
    "vintage": ("vintage", "vintage_date", "realtime_start", "release_date", "published", "as_of"),
    "series": ("series", "series_id", "variable", "name"),
    "date": ("date", "period", "month", "quarter", "time", "observation_date", "period_start_date"),
}
_UNUSED = ("realtime_end",)
_TITLES = 20  # lines among which the columns' names are sought


def lists_changes(names: object) -> bool:
    """Tell whether a table's column names are those of such a list."""
    return any(_plain(x) in _ROLES["vintage"] for x in np.ravel(np.array(names, dtype=object)))


def read_changes(path: FilePath) -> pd.DataFrame | None:
    """Return the table in a text file, which may be packed, if it is such a list."""
    if not {x.lower() for x in Path(path).suffixes} & {".csv", ".tsv", ".txt"}:
        return None
    content = read_content(path, Hints())
    grid = as_grid(as_rows(content.table), str(path))
    heads = (k for k, row in enumerate(grid.cells[:_TITLES]) if lists_changes(row))
    dated_heads = (k for k in heads if set(map(_plain, grid.cells[k])) & set(_ROLES["date"]))
    if (head := next(dated_heads, None)) is None:
        return None
    grid = grid.keep(np.arange(head, len(grid.cells)))
    table = pd.DataFrame(grid.cells[1:], columns=grid.cells[0]).replace("", None)
    if len(names := _values_in(table)) != 1:
        return table
    k = list(table).index(names[0])

    def describe(row: int, _: int) -> tuple[str, str]:
        return grid.cells[0, k], grid.place(row + 1, k)

    table[names[0]] = parse_numbers(grid.cells[1:, [k]], content.delimiter, None, (), describe)
    return table


def _values_in(table: pd.DataFrame) -> list[Name]:
    """Return the column called value, or else those without another role."""
    roles = {*_UNUSED, *(x for names in _ROLES.values() for x in names)}
    named = [x for x in table if _plain(x) == "value"]
    return named or [x for x in table if _plain(x) not in roles]


def vintages_in(table: pd.DataFrame, name: Name) -> Iterator[tuple[pd.Period, pd.DataFrame]]:
    """Give each date's data: every cell's last row by then. An empty value withdraws a cell."""
    found = {
        role: next((x for x in table if _plain(x) in names), None) for role, names in _ROLES.items()
    }
    rest = _values_in(table)
    if found["date"] is None or len(rest) != 1:
        raise DataError(
            "A table of changes needs the columns vintage, series, date and value, not "
            f"{listed(table.columns)}."
        )
    own = pd.Series(rest[0] if name is None else name, table.index)
    columns, names = pd.factorize(own if found["series"] is None else table[found["series"]])
    (rows, dates), (when, vintages) = (_dates(table[found[x]]) for x in ("date", "vintage"))
    values = pd.to_numeric(given := table[rest[0]].replace(".", None), errors="coerce")
    if (faulty := given[values.isna() & given.notna()]).size or (columns < 0).any():
        what = (
            f"the text {faulty.iloc[0]!r} as a value" if faulty.size else "a row without a series"
        )
        raise DataError(f"The table of changes has {what}.")
    cells, numbers = np.full((len(dates), len(names)), np.nan), values.to_numpy(float)
    for k, vintage in enumerate(vintages):
        cells[rows[when == k], columns[when == k]] = numbers[when == k]
        frame = pd.DataFrame(cells, dates, names, copy=True).dropna(axis=1, how="all")
        label = vintage if isinstance(vintage, pd.Period) else vintage.to_period("D")
        yield label, frame.loc[frame.first_valid_index() : frame.last_valid_index()]


def _dates(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Return each row's place among the dates, and those in order."""
    places, labels = pd.factorize(column)
    if (places < 0).any():
        raise DataError(f"Column '{column.name}' of the table of changes has an empty date.")
    days = pd.to_datetime(labels.astype(str), format="%Y-%m-%d", errors="coerce")
    dates = dated(labels) if days.hasnans or isinstance(labels, pd.PeriodIndex) else days
    order, distinct = pd.factorize(dates, sort=True)
    return order[places], pd.Index(distinct)


def _plain(name: object) -> str:
    return str(name).strip().lower().replace(" ", "_")
