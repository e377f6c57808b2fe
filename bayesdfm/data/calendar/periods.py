"""Evenly spaced periods: those around an index, and where a date lies in it.

A calendar is given by any one of its periods, an *anchor*. Its frequency may be a multiple, such as
``6M`` or ``2W-SAT``, and the anchor then says which months or weeks go together. An index of single
days has working days, and no rows for its holidays.
"""

from collections.abc import Sequence
from typing import Any, Literal, cast

import numpy as np
import pandas as pd

PER_YEAR = {"Y": 1.0, "Q": 4.0, "M": 12.0, "W": 52.0, "D": 365.0}
LONGEST_HOLIDAY = 10  # working days; a longer absence is a gap
_NAMES = {1: "annual", 2: "half-yearly", 4: "quarterly", 6: "two-monthly", 12: "monthly"}
_NAMES |= {26: "fortnightly", 52: "weekly"}
Side = Literal["start", "end"]
SIDES: tuple[Side, ...] = ("end", "start")


def as_periods(index: pd.Index) -> pd.PeriodIndex:
    """Tell the type checker that an index holds periods."""
    return cast(pd.PeriodIndex, index)


def ordinals_of(index: pd.Index) -> np.ndarray:
    """Return periods as pandas counts them, and row numbers as they are."""
    return index.asi8 if isinstance(index, pd.PeriodIndex) else index.to_numpy()


def unit_of(dates: pd.Index | pd.Period) -> str:
    """Return the frequency without any multiple, such as ``"Q-DEC"``; "" for row numbers."""
    return getattr(dates, "freqstr", "").lstrip("0123456789")


def stride_of(dates: pd.Index | pd.Period) -> int:
    """Return that multiple."""
    return getattr(getattr(dates, "freq", None), "n", 1)


def is_daily(dates: pd.Index | pd.Period) -> bool:
    """Tell whether the periods are single days."""
    return getattr(dates, "freqstr", "") == "D"


def working_days(index: pd.Index) -> np.ndarray:
    """Mark the days of the week (7,), from Monday, that an index of days usually has."""
    counts = np.bincount((ordinals_of(index) + 3) % 7, minlength=7)
    if len(index) < 21:
        return np.arange(7) < (7 if counts[5:].any() else 5)
    return counts > counts.max() / 5


def periods_per_year(dates: pd.Index | pd.Period) -> float:
    """Return the frequency of an index or of an anchor; rows without dates count as months."""
    if isinstance(dates, pd.Index) and is_daily(dates):
        return float(round(working_days(dates).sum() * 365 / 7))
    return PER_YEAR[(unit_of(dates) or "M")[0]] / stride_of(dates)


def frequency_name(dates: pd.Index | pd.Period) -> str:
    """Return a word such as "quarterly"."""
    if is_daily(dates) or not unit_of(dates):
        return "daily" if unit_of(dates) else "undated"
    unit = {"Y": "year", "Q": "quarter", "M": "month", "W": "week", "D": "day"}[unit_of(dates)[0]]
    plain = cast(int, periods_per_year(dates)) if unit != "day" else 0
    return _NAMES.get(plain, f"every {stride_of(dates)} {unit}s")


def from_ordinals(ordinals: np.ndarray, like: pd.Index | pd.Period) -> pd.PeriodIndex:
    """Undo `ordinals_of`."""
    name = getattr(like, "name", None)
    return pd.PeriodIndex.from_ordinals(ordinals, freq=cast(pd.Period, like).freqstr, name=name)


def days_of(periods: pd.Index, side: Side = "end") -> pd.PeriodIndex:
    """Return the last days of periods, or their first."""
    return as_periods(periods).asfreq("D", "E" if side == "end" else "S")


def holding(anchor: pd.Period, periods: pd.Index, side: Side = "end") -> pd.PeriodIndex:
    """Return the periods of a calendar that hold the last days of others, or their first."""
    ordinals = days_of(periods, side).asfreq(unit_of(anchor)).asi8
    ordinals = ordinals - (ordinals - anchor.ordinal) % stride_of(anchor)
    return from_ordinals(ordinals, anchor).rename(periods.name)


def period_holding(anchor: pd.Period, period: pd.Period, side: Side = "end") -> pd.Period:
    """Apply `holding` to one period."""
    ordinal = period.asfreq("D", side).asfreq(unit_of(anchor)).ordinal
    return pd.Period(
        ordinal=ordinal - (ordinal - anchor.ordinal) % stride_of(anchor), freq=anchor.freqstr
    )


def same_calendar(a: pd.Index, b: pd.Index) -> bool:
    """Tell whether two indexes, neither of them empty, have labels of one kind."""
    return a.dtype == b.dtype and (ordinals_of(a)[0] - ordinals_of(b)[0]) % stride_of(a) == 0


def future_index(index: pd.Index, horizon: int) -> pd.Index:
    """Return the `horizon` labels that follow `index`."""
    if not isinstance(index, pd.PeriodIndex):
        return pd.RangeIndex(index[-1] + 1, index[-1] + 1 + horizon, name=index.name)
    return from_ordinals(_stepped(index, index.asi8[-1], np.arange(1, horizon + 1)), index)


def widened(index: pd.Index, before: int, after: int) -> pd.PeriodIndex:
    """Return a dated index with so many more periods on each side."""
    known = ordinals_of(index)
    early = _stepped(index, known[0], np.arange(-before, 0))
    late = _stepped(index, known[-1], np.arange(1, after + 1))
    return from_ordinals(np.r_[early, known, late], index)


def _stepped(index: pd.Index, start: int, steps: np.ndarray) -> np.ndarray:
    """Return the ordinals that are so many periods from one, all on the same side of it."""
    if not is_daily(index):
        return start + stride_of(index) * steps
    roll: Any = "backward" if steps.sum() > 0 else "forward"
    days = np.busday_offset(
        np.datetime64(int(start), "D"), steps, roll, working_days(index).tolist()
    )
    return days.astype(np.int64)


def every_period(index: pd.Index, first: int, last: int) -> np.ndarray:
    """Return the ordinals from one to another; for days, those of an index's working days."""
    ordinals = np.arange(first, last + 1, stride_of(index))
    return ordinals[working_days(index)[(ordinals + 3) % 7]] if is_daily(index) else ordinals


def with_gaps(index: pd.Index, known: np.ndarray) -> np.ndarray:
    """Add to sorted ordinals the periods that they skip, other than holidays."""
    every = every_period(index, known[0], known[-1])
    absent = every[~np.isin(every, known)]
    if is_daily(index) and not working_days(index).all():
        _, run, lengths = np.unique(known.searchsorted(absent), False, True, True)
        short = lengths[run] <= LONGEST_HOLIDAY
        if short.sum() < max(0.12 * len(known), 2 * LONGEST_HOLIDAY):  # no country has more
            absent = absent[~short]
    return np.union1d(known, absent)


def spanning(indexes: Sequence[pd.Index]) -> pd.Index:
    """Return all the labels of indexes of one calendar, with any gaps after the first one's."""
    first, known = indexes[0], np.unique(np.concatenate([ordinals_of(x) for x in indexes]))
    if not isinstance(first, pd.PeriodIndex):
        return pd.Index(known, name=first.name)
    settled = int(known.searchsorted(first.asi8[-1])) * is_daily(first)
    return from_ordinals(np.r_[known[:settled], with_gaps(first, known[settled:])], first)


def places(labels: pd.Index, index: pd.Index) -> np.ndarray:
    """Return the rows of labels in a sorted index that has them all."""
    return np.searchsorted(ordinals_of(index), ordinals_of(labels))
