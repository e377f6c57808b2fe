"""What was known at each origin of a backtest."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from bayesdfm import check
from bayesdfm.aliases import Date, Name, Table
from bayesdfm.data import mixed, transforms
from bayesdfm.data.calendar.periods import as_label, as_periods
from bayesdfm.data.files.readers import read_table
from bayesdfm.data.frames import as_frame
from bayesdfm.data.transforms import How
from bayesdfm.errors import DataError, SpecificationError

_DATE = re.compile(
    r"(?<!\d)(\d{4})[-_]?(?:Q([1-4])|M?(0[1-9]|1[0-2])(?:[-_]?([0-3]\d))?)(?!\d)", re.I
)


class Vintage(NamedTuple):
    """One frame, with quarterly series in each quarter's last month."""

    frame: pd.DataFrame
    slow: list[Name]  # the quarterly series

    def split(self) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """Return the `data` and `quarterly` arguments of a fit."""
        slow = self.frame[self.slow].dropna(how="all")
        quarterly = slow.set_axis(mixed.as_quarters(slow.index), axis=0) if len(slow) else None
        return self.frame.drop(columns=self.slow), quarterly

    def series(self, name: Name) -> pd.Series:
        """Return the released values of a series, dated at its own frequency."""
        values = self.frame[name].dropna()
        return values.set_axis(mixed.as_quarters(values.index)) if name in self.slow else values

    def part(self, first: Any, names: pd.Index) -> "Vintage":
        """Return some series from a date on, without blank rows at the end."""
        frame = self.frame.loc[first:].reindex(columns=names)
        return Vintage(frame.loc[: frame.last_valid_index()], [x for x in self.slow if x in names])


class History(NamedTuple):
    """The final data, and either real vintages or the lags that make artificial ones."""

    final: Vintage
    real: dict[pd.Period, Vintage]
    lags: np.ndarray  # (n,)

    def origins(self, start: Date | None, end: Date | None) -> pd.Index:
        """Return the dates at which forecasts can be made."""
        index = pd.PeriodIndex(list(self.real)) if self.real else self.final.frame.index
        if start is None and not self.real:
            raise SpecificationError("start must give the first origin, such as '2000-01'.")
        first = index[0] if start is None else as_label(index, start, "start")
        last = index[-1] if end is None else as_label(index, end, "end", "end")
        if (chosen := index[(index >= first) & (index <= last)]).empty:
            raise SpecificationError(
                f"No origin lies between start and end: they run from {index[0]} to {index[-1]}."
            )
        return chosen

    def period(self, origin: Any) -> Any:
        """Return the period of the data that an origin falls in."""
        return origin.asfreq(self.final.frame.index[0].freq, "end") if self.real else origin

    def known(self, origin: Any) -> Vintage:
        """Return the data of an origin."""
        if self.real:
            frame, slow = self.real[origin]
            return Vintage(frame.loc[: self.period(origin)], slow)
        frame = self.final.frame.loc[:origin]
        return Vintage(frame.mask(np.arange(len(frame))[::-1, None] < self.lags), self.final.slow)

    def for_origins(self, origins: pd.Index) -> "History":
        """Keep just the vintages of some origins."""
        return self._replace(real={x: self.real[x] for x in origins if x in self.real})


def history(
    data: object, quarterly: object, publication_lags: object, transform: How | None
) -> History:
    """Read the arguments of `backtest`."""
    real = _real(data, transform)
    if not real:
        if _real(quarterly, transform):
            raise SpecificationError("Vintages of quarterly need vintages of data.")
        final = _joined(_transformed(data, transform), _transformed(quarterly, transform))
        return History(final, {}, _lags(final, publication_lags))
    slow, vintages, newest = _real(quarterly, transform), {}, real[max(real)]
    whole = None if slow or quarterly is None else as_frame(_transformed(quarterly, transform))
    lagged = whole is not None and isinstance(publication_lags, Mapping)
    if publication_lags is not None and not lagged:
        raise SpecificationError(
            "Real vintages have their own publication lags. A dict of them is for quarterly series "
            "without vintages."
        )
    for date, frame in real.items():
        earlier = [x for x in slow if x.end_time <= date.end_time]
        part = slow[earlier[-1]] if earlier else None
        if whole is not None:
            lags = _lags(Vintage(whole, list(whole.columns)), publication_lags)
            ended = (date.asfreq("D", "end") + 1).asfreq("M") - 1  # the last whole month
            months = as_periods(whole.index).asfreq("M", "E").asi8
            part = whole.mask(months[:, None] > ended.ordinal - lags)
        vintages[date] = _joined(frame, part)
    return History(_joined(newest, slow[max(slow)] if slow else whole), vintages, np.zeros(0))


def vintage_files(folder: Path) -> list[tuple[pd.Period, Path]]:
    """Return the files that have a date in their name, with that date, oldest first."""
    if not folder.is_dir():
        raise DataError(f"'{folder}' is not a folder of vintages. Read files with read_panel.")
    files = [x for x in folder.iterdir() if x.is_file() and x.name[0] not in ".~"]
    found = [(_date_in(x.stem), x) for x in files if _DATE.search(x.stem)]
    if not found:
        raise DataError(f"No file in '{folder}' has a date like 2020-01 in its name.")
    return sorted(found, key=lambda pair: pair[0].end_time)


def _joined(data: Table, quarterly: Table | None) -> Vintage:
    panel = mixed.join(data, quarterly, "growth")
    frame = panel.frame().loc[as_frame(data).index[0] :]
    return Vintage(frame, list(frame.columns[list(panel.quarterly)]))


def _transformed(data: Any, how: How | None) -> Any:
    return data if data is None or how is None else transforms.transform(data, how)


def _real(source: object, how: How | None) -> dict[pd.Period, pd.DataFrame]:
    """Return the vintages in a folder or a dict, oldest first; none if `source` is a panel."""
    if isinstance(source, str | os.PathLike):
        found: list[Any] = vintage_files(Path(source))
    elif isinstance(source, Mapping) and all(isinstance(x, pd.DataFrame) for x in source.values()):
        found = [(_date_in(str(date)), x) for date, x in source.items()]
    else:
        return {}
    if len({date.freqstr for date, _ in found}) > 1 or len(dict(found)) < len(found):
        raise DataError(
            "Each vintage needs a date of its own: all days, all months or all quarters."
        )
    out = {}
    for date, item in sorted(found, key=lambda pair: pair[0]):
        frame, codes = read_table(item) if isinstance(item, Path) else (item, None)
        out[date] = as_frame(_transformed(frame, codes if how is None else how))
        if not isinstance(out[date].index, pd.PeriodIndex):
            raise DataError(f"The vintage of {date} has no dates.")
    return out


def _date_in(name: str) -> pd.Period:
    if (match := _DATE.search(name)) is None:
        raise DataError(f"Vintage '{name}' is not named by a date like 2020-01 or 2020-01-31.")
    year, quarter, month, day = match.groups()
    return pd.Period(f"{year}Q{quarter}" if quarter else "-".join(filter(None, [year, month, day])))


def _lags(final: Vintage, lags: object) -> np.ndarray:
    """Return each series' publication lag, in the data's periods."""
    frame, slow = final.frame, final.frame.columns.isin(final.slow)
    if isinstance(lags, str):
        check.choice("publication_lags", lags, ["edge"])
        return np.where(slow, 1, frame.notna().to_numpy()[::-1].argmax(axis=0))
    out = slow.astype(int)
    if isinstance(lags, Mapping | pd.Series):
        for name, lag in lags.items():
            check.choice("publication_lags", name, frame.columns)
            check.count(f"The publication lag of '{name}'", lag)
            out[frame.columns.get_loc(name)] = lag
    elif lags is not None:
        check.count("publication_lags", lags)
        out = np.maximum(out, cast(int, lags))
    return out
