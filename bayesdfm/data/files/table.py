"""What every layout finds in a grid, and the frame that is made of it."""

import re
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesdfm.data import mixed
from bayesdfm.data.calendar.periods import holding, periods_per_year
from bayesdfm.data.calendar.spelling import RESOLUTIONS, parse_dates, resolution
from bayesdfm.data.calendar.stamps import MONTHS, ending, extra_days
from bayesdfm.data.calendar.words import part_of_year
from bayesdfm.data.files.grid import Hints
from bayesdfm.data.files.numbers import parse_numbers
from bayesdfm.data.frames import as_frame, as_names
from bayesdfm.data.long import spread
from bayesdfm.errors import DataError, DataWarning, listed, quietly, warn


class Table(NamedTuple):
    """Cells (rows, columns) that are to be numbers."""

    cells: np.ndarray
    dates: list[str]  # of each row
    names: list[str]  # of each column
    place: Callable[[int, int], str]  # of a cell in the file
    keys: list[str] | None = None  # the series of each row, in a long table
    codes: dict[str, str] | None = None  # FRED's, by series
    first_month: int = 1  # of the years that its dates divide


class Claim(NamedTuple):
    """A layout's word that a grid is its own."""

    evidence: float
    read: Callable[[], Table]


def as_series(table: Table, delimiter: str, hints: Hints, name: str) -> pd.DataFrame:
    """Return the table with an even index. Of stacked frequencies, each series keeps its finest."""
    marks: Collection[str] = {str(x) for x in as_names(hints.missing)}

    def describe(row: int, column: int) -> tuple[str, str]:
        return table.keys[row] if table.keys else table.names[column], table.place(row, column)

    values = parse_numbers(table.cells, delimiter, hints.decimal, marks, describe)
    kinds = _resolutions(table, hints, name)
    frames = [
        _frame(table, values, np.flatnonzero(kinds == x), hints) for x in RESOLUTIONS if x in kinds
    ]
    if len(frames) == 1:
        return frames[0]
    columns = list(dict.fromkeys(x for frame in frames for x in frame))
    having = {x: [f for f in frames if x in f and f[x].count()] for x in columns}
    if twice := [x for x in columns if len(having[x]) > 1]:
        warn(
            f"'{name}' has series {listed(twice)} at several frequencies, and only the highest is "
            "read. For another, pass first_row= and last_row=.",
            DataWarning,
        )
    base = next((f for f in frames if f.count().any()), frames[0])
    slow = {x: own[0][x] for x, own in having.items() if own and own[0] is not base}
    base = base.loc[base.first_valid_index() : base.last_valid_index()].reindex(columns=columns)
    return mixed.laid_over(base, slow).frame()


def _resolutions(table: Table, hints: Hints, name: str) -> np.ndarray:
    """Return each row's, or none for a row that is left out. Days may stand for months."""
    kinds, dates = np.array([resolution(x, finest=True) for x in table.dates]), table.dates
    if not len(rows := np.flatnonzero(kinds == "D")):
        return kinds
    with suppress(DataError), quietly():  # `_frame` reports those
        texts = [dates[t] for t in rows]
        if "M" in kinds and periods_per_year(parse_dates(texts, hints.dayfirst)[0]) <= 12:
            return np.where(kinds == "D", "M", kinds)
        if table.keys is None:
            kinds[rows[extra_days(parse_dates(texts, hints.dayfirst, exact=True))]] = ""
    if extra := [dates[t] for t in np.flatnonzero(kinds == "")]:
        warn(f"'{name}' has rows {listed(extra)} between its regular dates: not read.", DataWarning)
    return kinds


def _in_reporting_years(dates: pd.PeriodIndex, first_month: int) -> pd.PeriodIndex:
    """Move parts of calendar years to those of years that begin later."""
    last = dates.asfreq("M", "E") + (first_month - 1)
    step = round(12 / periods_per_year(dates))
    return holding(ending(last[0].ordinal, step, MONTHS[first_month - 2]), last)


def _frame(table: Table, values: np.ndarray, rows: np.ndarray, hints: Hints) -> pd.DataFrame:
    which, texts = pd.factorize(np.array(table.dates, dtype=object)[rows])
    try:
        dates = parse_dates(list(texts), hints.dayfirst)[which]
    except DataError as error:
        for t in (t for t in rows if str(error).startswith(f"'{table.dates[t]}'")):
            raise DataError(f"{error} It is beside {table.place(t, 0)}.") from None
        raise
    if table.first_month > 1 and re.search("[ASTQM]", texts[0]):  # 2010-01 is always January
        dates = _in_reporting_years(dates, table.first_month)
    frame = pd.DataFrame(values[rows], dates, table.names, copy=False)
    if table.keys is not None:
        frame = spread(frame, [table.keys[t] for t in rows], lambda k: table.place(rows[k], 0))
    elif (again := dates.duplicated()).any():
        raise DataError(
            f"Duplicate dates: {listed(dates[again].unique())}, beside "
            f"{table.place(rows[again.argmax()], 0)}. Keep one row per period, or if a column "
            "names the series, pass it as series_column=."
        )
    return as_frame(frame)


def warn_if_implausible(frame: pd.DataFrame, name: str) -> None:
    """Say so when the names or the shape suggest that the layout was mistaken."""
    names, (periods, n) = [str(x) for x in frame.columns], frame.shape
    counted = names in ([str(k + first) for k in range(n)] for first in (0, 1))
    if n >= 3 and (counted or all(x.isdigit() and 1900 < int(x) < 2100 for x in names)):
        sign = f"its series are named {names[0]} to {names[-1]}"
    elif sum(
        bool(part_of_year(x.rpartition(" / ")[2]) or part_of_year(x.partition(" / ")[0]))
        for x in names
    ) > max(3, n / 2):
        sign = f"its series are named like parts of a year: {listed(names, 3)}"
    elif periods <= 3 and n >= 12 and frame.index.dtype == "period[Y]":
        sign = f"it has {n} series of only {periods} years"
    else:
        return
    warn(f"'{name}' may be misread: {sign}. If so, pass layout= or header_row=.", DataWarning)
