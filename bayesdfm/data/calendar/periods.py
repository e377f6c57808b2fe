"""Evenly spaced periods: those that follow an index, and where a date lies in it."""

import datetime
import math
from collections.abc import Sequence
from typing import Any, Literal, cast

import numpy as np
import pandas as pd

from bayesdfm import check, limits
from bayesdfm.aliases import Date
from bayesdfm.data.calendar.spelling import is_date, parse_date
from bayesdfm.errors import DataError, SpecificationError, listed

PER_YEAR = {"Y": 1.0, "Q": 4.0, "M": 12.0, "W": 52.0, "D": 261.0}


def as_periods(index: pd.Index) -> pd.PeriodIndex:
    """Tell the type checker that an index holds periods."""
    return cast(pd.PeriodIndex, index)


def ordinals_of(index: pd.Index) -> np.ndarray:
    """Return periods as pandas counts them, and row numbers as they are."""
    return index.asi8 if isinstance(index, pd.PeriodIndex) else index.to_numpy()


def periods_per_year(index: pd.Index) -> float:
    """Return the frequency of an index; rows without dates count as months."""
    return PER_YEAR[index.freqstr[0]] if isinstance(index, pd.PeriodIndex) else 12.0


def future_index(index: pd.Index, horizon: int) -> pd.Index:
    """Return the `horizon` labels that follow `index`."""
    if not isinstance(index, pd.PeriodIndex):
        return pd.RangeIndex(index[-1] + 1, index[-1] + 1 + horizon, name=index.name)
    if index.freqstr == "D" and (index.day_of_week < 5).all():
        days = pd.bdate_range((index[-1] + 1).to_timestamp(), periods=horizon)
        return days.to_period("D").rename(index.name)
    later = index.asi8[-1] + 1 + np.arange(horizon)
    return pd.PeriodIndex.from_ordinals(later, freq=index.freqstr, name=index.name)


def spanning(indexes: Sequence[pd.Index]) -> pd.Index:
    """Return all the labels of indexes of one kind, with any periods between them but days."""
    first = indexes[0]
    if not isinstance(first, pd.PeriodIndex):
        return pd.Index(np.unique(np.concatenate(indexes)), name=first.name)
    ordinals = np.unique(np.concatenate([ordinals_of(x) for x in indexes]))
    if first.freqstr != "D":
        ordinals = np.arange(ordinals[0], ordinals[-1] + 1)
    return pd.PeriodIndex.from_ordinals(ordinals, freq=first.freqstr, name=first.name)


def places(labels: pd.Index, index: pd.Index) -> np.ndarray:
    """Return the rows of labels in a sorted index that has them all."""
    return np.searchsorted(ordinals_of(index), ordinals_of(labels))


def locate(index: pd.Index, date: Date, argument: str) -> int:
    """Return the row of a date. A longer period, such as a year, stands for its first row."""
    label = as_label(index, date, argument)
    row = int(index.searchsorted(label))
    if row == len(index) or as_label(index, date, argument, "end") < index[0]:
        raise SpecificationError(
            f"{argument}={date} is outside the data, {index[0]} to {index[-1]}."
        )
    return row


def as_label(
    index: pd.Index, date: Date, argument: str, how: Literal["start", "end"] = "start"
) -> Any:
    """Return a date as a label of `index`, at the `how` ("start" or "end") of a longer period."""
    if not isinstance(index, pd.PeriodIndex):
        check.count(argument, date, -math.inf)
        return int(str(date))
    if isinstance(date, datetime.date | np.datetime64):
        date = pd.Timestamp(date).tz_localize(None).to_period("D")
    if not isinstance(date, pd.Period):
        if not is_date(str(date)):
            raise SpecificationError(f"{argument}={date!r} is not a date like 2020-01 or 2020Q1.")
        date = parse_date(str(date))
        if date.freqstr[0] == index.freqstr[0] == "Q":  # a quarter of the index's own fiscal year
            return pd.Period(str(date), index.freqstr)
    return date.asfreq(index.freqstr, how)


def even_out(frame: pd.DataFrame) -> pd.DataFrame:
    """Sort rows by date and insert blank rows for absent periods (days are left as they are)."""
    index = frame.index
    if index.has_duplicates:
        repeated = listed(index[index.duplicated()].unique())
        raise DataError(f"Duplicate dates: {repeated}. Keep one row per period.")
    if isinstance(index, pd.PeriodIndex) and (np.diff(index.asi8) == 1).all():
        return frame
    frame = frame.sort_index()
    if isinstance(index, pd.PeriodIndex) and index.freqstr != "D" and len(index):
        limits.check_panel(int(np.ptp(index.asi8)) + 1, frame.shape[1])
        return frame.reindex(pd.period_range(index.min(), index.max(), name=index.name))
    return frame
