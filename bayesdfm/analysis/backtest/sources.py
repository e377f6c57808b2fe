"""Read real vintages: a folder of files, a dict of tables, or one table, wide or long."""

import bisect
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from bayesdfm.aliases import Name
from bayesdfm.analysis.backtest.changes import lists_changes, read_changes, vintages_in
from bayesdfm.data import transforms
from bayesdfm.data.files.grid import Hints
from bayesdfm.data.files.readers import read_table
from bayesdfm.data.frames import as_frame
from bayesdfm.data.transforms import How
from bayesdfm.errors import DataError

Vintages = dict[pd.Period, pd.DataFrame]  # oldest first

_DATE = re.compile(
    r"(?<!\d)(\d{4})[-_]?(?:Q([1-4])|M?(0[1-9]|1[0-2])(?:[-_]?([0-3]\d))?)(?!\d)", re.I
)
_SHORT_DATE = re.compile(r"(?<!\d)(\d\d)(?:Q([1-4])|M(1[0-2]|0?[1-9]))$")  # as in ROUTPUT65M11


def read_vintages(source: object, how: How | None, name: Name = None) -> Vintages:
    """Return the transformed vintages in a source; none if it is one panel, or None.

    `name` is for the series of a table with a column for each vintage, in place of its own.
    """
    if isinstance(source, str | os.PathLike) and Path(source).is_file():
        source = source if (table := read_changes(source)) is None else table
    if isinstance(source, pd.DataFrame) and lists_changes(source.columns):
        found = [(date, _one(x, None, how)) for date, x in vintages_in(source, name)]
    elif isinstance(source, str | os.PathLike) and Path(source).is_file():
        if not (found := _by_column(read_table(source, Hints(), doubting=False)[0], how, name)):
            raise DataError(
                f"'{source}' is not a folder of vintages, nor a table with a column for each, "
                "named like GDP_20200130 or GDP20M1. Read other files with read_panel."
            )
    elif isinstance(source, str | os.PathLike):
        found = [
            (date, _one(*read_table(x, Hints()), how)) for date, x in vintage_files(Path(source))
        ]
    elif isinstance(source, Mapping) and all(isinstance(x, pd.DataFrame) for x in source.values()):
        found = [
            (date if isinstance(date, pd.Period) else _date_in(str(date)), _one(x, None, how))
            for date, x in source.items()
        ]
    else:
        found = _by_column(source, how, name) if isinstance(source, pd.DataFrame) else []
    if len({date.freqstr for date, _ in found}) > 1 or len(dict(found)) < len(found):
        raise DataError(
            "Each vintage needs a date of its own: all days, all months or all quarters."
        )
    for date in (date for date, x in found if not isinstance(x.index, pd.PeriodIndex)):
        raise DataError(f"The vintage of {date} has no dates.")
    return dict(sorted(found, key=lambda pair: pair[0]))


def transformed(data: Any, how: How | None) -> Any:
    """Apply `transform`, if there is any."""
    if callable(how) and data is not None:
        return how(as_frame(data))
    return data if data is None or how is None else transforms.transform(data, how)


def latest_by(vintages: Iterable[pd.Period], date: pd.Period) -> pd.Period | None:
    """Return the date of the last vintage that is out by the end of a period."""
    dates = list(vintages)
    count = bisect.bisect_right(dates, date.end_time, key=lambda x: x.end_time)
    return dates[count - 1] if count else None


def vintage_files(folder: Path) -> list[tuple[pd.Period, Path]]:
    """Return the files that have a date in their name, with that date, oldest first."""
    if not folder.is_dir():
        raise DataError(f"'{folder}' is not a folder of vintages. Read files with read_panel.")
    files = [x for x in folder.iterdir() if x.is_file() and x.name[0] not in ".~"]
    found = [(_date_in(x.stem), x) for x in files if _DATE.search(x.stem)]
    if not found:
        raise DataError(f"No file in '{folder}' has a date like 2020-01 in its name.")
    return sorted(found, key=lambda pair: pair[0].end_time)


def _one(frame: pd.DataFrame, codes: pd.Series | None, how: How | None) -> pd.DataFrame:
    """A FRED file's own codes serve for the series that `how` leaves out."""
    if codes is not None and isinstance(how, Mapping | pd.Series):
        how = dict(codes) | dict(how)
    return as_frame(transformed(frame, codes if how is None else how))


def _by_column(
    table: pd.DataFrame, how: How | None, name: Name
) -> list[tuple[pd.Period, pd.DataFrame]]:
    """Split a table whose columns all have one name, or none, and a date. Others give nothing."""
    labels = [str(x).removesuffix(" 00:00:00") for x in table.columns]
    matches = [x for label in labels if (x := _SHORT_DATE.search(label) or _DATE.search(label))]
    stems = {(x.string[: x.start()] + x.string[x.end() :]).strip("_- ") for x in matches}
    if not 1 < len(matches) == len(labels) or len(stems) > 1:
        return []
    stem = stems.pop()
    name, frame = (stem or "target") if name is None else name, as_frame(table)
    if isinstance(how, Mapping | pd.Series):
        transforms.steps_of(name if name in how or stem not in how else stem, how)
        how = how.get(name, how.get(stem, ""))
    found = []
    for match, (_, column) in zip(matches, transformed(frame, how).items(), strict=True):
        if len(values := column.dropna()):
            date = _dated(match, getattr(values.index[-1], "year", 0))
            found.append((date, column.loc[values.index[0] : values.index[-1]].to_frame(name)))
    # Other series with dates in their names, such as forecasts, run past those dates.
    dated = isinstance(frame.index, pd.PeriodIndex)
    return found if dated and all(x.index[-1].start_time <= d.end_time for d, x in found) else []


def _date_in(name: str) -> pd.Period:
    if (match := _DATE.search(name)) is None:
        raise DataError(f"Vintage '{name}' is not named by a date like 2020-01 or 2020-01-31.")
    return _dated(match, 0)


def _dated(match: re.Match[str], last_year: int) -> pd.Period:
    """A year of two digits is the first such from the vintage's last value on."""
    year, quarter, month, day = (*match.groups(""), "")[:4]
    if len(year) == 2:
        year = str(last_year + (int(year) - last_year + 1) % 100 - 1)
    return pd.Period(f"{year}Q{quarter}" if quarter else "-".join(filter(None, [year, month, day])))
