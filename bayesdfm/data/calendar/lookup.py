"""Where a date that a user writes lies in an index."""

import datetime
import math
from typing import Any

import numpy as np
import pandas as pd

from bayesdfm import check
from bayesdfm.aliases import Date
from bayesdfm.data.calendar.periods import Side, period_holding, unit_of
from bayesdfm.data.calendar.spelling import is_date, parse_date
from bayesdfm.errors import SpecificationError


def as_period(date: Date, argument: str, unit: str = "") -> pd.Period:
    """Return the period that a date names. A quarter or a year is one of a fiscal `unit`."""
    if isinstance(date, datetime.date | np.datetime64):
        return pd.Timestamp(date).tz_localize(None).to_period("D")
    if isinstance(date, pd.Period):
        return date
    if not is_date(str(date)):
        raise SpecificationError(f"{argument}={date!r} is not a date like 2020-01 or 2020Q1.")
    period = parse_date(str(date))
    return (
        pd.Period(str(period), unit) if period.freqstr[:2] == unit[:2] in ("Q-", "Y-") else period
    )


def as_label(index: pd.Index, date: Date, argument: str, how: Side = "start") -> Any:
    """Return a date as a label of `index`, at the `how` ("start" or "end") of a longer period."""
    if not isinstance(index, pd.PeriodIndex):
        check.count(argument, date, -math.inf)
        return int(str(date))
    return period_holding(index[0], as_period(date, argument, unit_of(index)), how)


def locate(index: pd.Index, date: Date, argument: str) -> int:
    """Return the row of a date. A longer period, such as a year, stands for its first row."""
    label = as_label(index, date, argument)
    row = int(index.searchsorted(label))
    if row == len(index) or as_label(index, date, argument, "end") < index[0]:
        raise SpecificationError(
            f"{argument}={date} is outside the data, {index[0]} to {index[-1]}."
        )
    return row


def within(index: pd.Index, start: Date | None, end: Date | None) -> np.ndarray:
    """Mark the rows from the beginning of `start` to the end of `end`."""
    early = start is not None and index < as_label(index, start, "start")
    late = end is not None and index > as_label(index, end, "end", "end")
    return ~(np.zeros(len(index), dtype=bool) | early | late)
