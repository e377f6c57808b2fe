"""Vintages from a long table, in which each row is a value as it was published on some date."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from bayesdfm.aliases import FilePath, Name
from bayesdfm.data.calendar.regular import dated
from bayesdfm.errors import DataError, listed

_ROLES = {
    "vintage": ("vintage", "vintage_date", "realtime_start", "release_date", "published", "as_of"),
    "series": ("series", "series_id", "variable", "name"),
    "date": ("date", "period", "month", "quarter", "time", "observation_date", "period_start_date"),
}
_UNUSED = ("realtime_end",)


def lists_changes(names: object) -> bool:
    """Tell whether a table's column names are those of such a list."""
    return any(_plain(x) in _ROLES["vintage"] for x in np.ravel(np.array(names, dtype=object)))


def read_changes(path: FilePath) -> pd.DataFrame | None:
    """Return the table in a CSV file, which may be compressed, if it is such a list."""
    if ".csv" not in [x.lower() for x in Path(path).suffixes]:
        return None
    names = pd.read_csv(path, nrows=0, encoding_errors="replace").columns
    return pd.read_csv(path, dtype=str) if lists_changes(names) else None


def vintages_in(table: pd.DataFrame, name: Name) -> Iterator[tuple[pd.Period, pd.DataFrame]]:
    """Give each date's data: every cell's last row by then. An empty value withdraws a cell."""
    found = {
        role: next((x for x in table if _plain(x) in names), None) for role, names in _ROLES.items()
    }
    rest = [x for x in table if x not in found.values() and _plain(x) not in _UNUSED]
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
