"""From a table with any labels to one with a row for each period of a calendar."""

import numpy as np
import pandas as pd

from bayesdfm import limits
from bayesdfm.data.calendar.labels import to_periods
from bayesdfm.data.calendar.lookup import as_label
from bayesdfm.data.calendar.nesting import closing_rows, covering
from bayesdfm.data.calendar.periods import (
    SIDES,
    as_periods,
    days_of,
    from_ordinals,
    holding,
    is_daily,
    ordinals_of,
    periods_per_year,
    same_calendar,
    stride_of,
    unit_of,
    with_gaps,
)
from bayesdfm.data.calendar.stamps import (
    FEW,
    irregular,
    is_working_calendar,
    local_days,
    periods_of,
)
from bayesdfm.errors import DataError, listed

_SHORT = 15  # days; so few are taken as they are


def dated(index: pd.Index, like: pd.Index | None = None) -> pd.Index:
    """Return periods or row numbers in the same order: those of a calendar `like`, if they suit."""
    if like is not None and not unit_of(like) and pd.api.types.is_integer_dtype(index):
        return index.astype("int64")
    periods = to_periods(index)
    if not isinstance(periods, pd.PeriodIndex):
        return periods
    if isinstance(like, pd.PeriodIndex) and (found := _like(index, periods, like)) is not None:
        return found
    gaps = np.diff(np.unique(periods.asi8))
    if len(gaps) < FEW or np.median(gaps) == 1 or stride_of(periods) > 1:
        return periods
    # The periods are longer than their labels say. The middle of a month means a calendar period.
    days, step = days_of(periods), int(np.gcd.reduce(gaps))
    if unit_of(periods)[0] == "W" and np.median(gaps) == step:  # several are named by their first
        return pd.PeriodIndex.from_ordinals(
            periods.asi8, freq=f"{step}{periods.freqstr}", name=index.name
        )
    middle = unit_of(periods) == "M" or (unit_of(periods)[0] == "Q" and days[0].month % 3 == 0)
    found = periods_of((days - 14 * middle).to_timestamp())
    if is_daily(found) and not is_daily(periods):
        raise irregular(days)
    return periods if periods_per_year(found[0]) >= periods_per_year(periods[0]) else found


def merge_stamps(frame: pd.DataFrame, like: pd.Index) -> pd.DataFrame:
    """Merge the few rows of series that are stamped on different days of a known period."""
    if (
        not isinstance(frame.index, pd.DatetimeIndex)
        or not unit_of(like)
        or len(frame) > 2 * _SHORT
    ):
        return frame
    periods = holding(like[0], local_days(frame.index))
    if periods.is_unique or frame.groupby(periods).count().to_numpy().max() > 1:
        return frame
    return frame.groupby(periods).first()


def _like(index: pd.Index, periods: pd.PeriodIndex, like: pd.PeriodIndex) -> pd.Index | None:
    """Relabel on a calendar that is known, unless the labels plainly follow another."""
    anchor = like[0]
    if index.dtype.kind in "OU" and unit_of(periods)[:2] == unit_of(like)[:2] in ("Q-", "Y-"):
        return pd.PeriodIndex([as_label(like, x, "A date") for x in index], name=index.name)
    if same_calendar(periods, like):
        return periods
    found = holding(anchor, periods)
    if all(days_of(found, x).equals(days_of(periods, x)) for x in SIDES):
        return found
    if not isinstance(index, pd.DatetimeIndex):
        return None
    found = holding(anchor, local_days(index))
    alike = periods_per_year(periods[0]) == periods_per_year(anchor)
    fiscal = unit_of(periods)[0] in "MQY" and (index.day > 21).all()
    doubtful = (
        len(index) <= 2 + (stride_of(anchor) > 1) or is_daily(periods) or (alike and not fiscal)
    )
    return found if doubtful and found.nunique() == index.nunique() else None


def regularised(frame: pd.DataFrame, known: bool = False) -> pd.DataFrame:
    """Sort rows by date, and insert blank rows for absent periods other than holidays.

    Unless their calendar is `known`, days must have a regular spacing, if only series by series.
    """
    index = frame.index
    if index.has_duplicates:
        repeated = listed(index[index.duplicated()].unique())
        raise DataError(f"Duplicate dates: {repeated}. Keep one row per period.")
    if not isinstance(index, pd.PeriodIndex):
        return frame.sort_index()
    if (np.diff(index.asi8) == stride_of(index)).all():
        return frame
    frame = frame.sort_index()
    ordinals = as_periods(frame.index).asi8
    if is_daily(index) and (known or len(index) < _SHORT) and np.median(np.diff(ordinals)) < 5:
        return frame
    if is_daily(index) and not known and not is_working_calendar(index, 5):
        if (aligned := _aligned(frame)) is not None:
            return aligned
        if not is_working_calendar(index):
            raise irregular(index)
    phase = (ordinals - ordinals[0]) % stride_of(index)
    if (off := phase != np.bincount(phase).argmax()).any():
        raise DataError(f"The periods {listed(frame.index[off])} overlap the others. Correct them.")
    limits.check_panel(int(np.ptp(ordinals)) // stride_of(index) + 1, frame.shape[1])
    return frame.reindex(from_ordinals(with_gaps(frame.index, ordinals), index))


def _aligned(frame: pd.DataFrame) -> pd.DataFrame | None:
    """Put series that are stamped on different days on the calendar of the fastest, if they can."""
    columns = [x.dropna() for _, x in frame.items()]
    own = {
        k: periods_of(as_periods(x.index).to_timestamp())
        for k, x in enumerate(columns)
        if len(x) > FEW
    }
    if not own or any(map(is_daily, own.values())):
        return None
    fastest = max(map(periods_per_year, own.values()))
    slower = {k: x for k, x in own.items() if periods_per_year(x) < fastest}
    weekly = (x[0] for k, x in own.items() if k not in slower and unit_of(x)[0] == "W")
    first = next(x[0] for k, x in own.items() if k not in slower)
    anchor = max(weekly, key=lambda x: x.end_time.day_of_week, default=first)
    labels = {
        k: own[k] if k in own and unit_of(own[k]) == unit_of(anchor) else x.index
        for k, x in enumerate(columns)
        if k not in slower
    }
    labels = {k: holding(anchor, x) for k, x in labels.items()}
    if any(x.has_duplicates for x in labels.values()):
        return None
    base = labels[next(iter(labels))].append(list(labels.values())).unique().sort_values()
    index = covering(from_ordinals(with_gaps(base, ordinals_of(base)), base), list(slower.values()))
    values = np.full((len(index), len(columns)), np.nan)
    for k, column in enumerate(columns):
        rows = closing_rows(index, slower[k]) if k in slower else index.get_indexer(labels[k])
        values[rows, k] = column
    return pd.DataFrame(values, index, frame.columns)
