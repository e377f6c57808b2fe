"""Quarterly series inside a monthly panel."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesdfm.aliases import Aggregation, Name, Table
from bayesdfm.data.calendar.periods import spanning
from bayesdfm.data.frames import as_frame, as_frame_like
from bayesdfm.data.panel import WEIGHTS, Panel, Quarters, panel_of
from bayesdfm.errors import (
    DataError,
    DataWarning,
    SpecificationError,
    check_choice,
    listed,
    suggest,
    warn,
)

_QUARTERS = pd.PeriodIndex([], freq="Q")


def check_aggregation(aggregation: Aggregation) -> None:
    """Refuse unknown ways to aggregate."""
    for how in aggregation.values() if isinstance(aggregation, Mapping) else [aggregation]:
        check_choice("aggregation", how, list(WEIGHTS))


def join(
    data: Table, quarterly: Table | None, aggregation: Aggregation, recognise: bool = True
) -> Panel:
    """Return one panel, not yet checked, with quarterly values in each quarter's last month.

    Quarterly columns of `data` keep their places, and those of `quarterly` follow.
    """
    frame, end = as_frame(data), 2
    slow = list(frame.columns[quarterly_columns(frame)]) if recognise else []
    if quarterly is not None:
        if getattr(frame.index, "freqstr", None) != "M":
            raise DataError("With quarterly series, the other data must have monthly dates.")
        added = in_last_months(quarterly)
        end = added.index.asi8[0] % 3
    frame = at_quarter_ends(frame, slow, end)
    if quarterly is not None:
        frame = pd.concat([frame, added.dropna(how="all")], axis=1).rename_axis(frame.index.name)
        frame, slow = as_frame(frame), [*slow, *added.columns]
    chosen = aggregation if isinstance(aggregation, Mapping) else {}
    for name in (x for x in chosen if x not in slow):
        hint = suggest(name, slow) if slow else "The fit was given no quarterly data."
        raise SpecificationError(f"aggregation names '{name}', which is not quarterly. {hint}")
    default = aggregation if isinstance(aggregation, str) else "growth"
    columns = frame.columns.get_indexer(pd.Index(slow)).tolist()
    end = frame.index[frame[slow[0]].notna().argmax()].ordinal % 3 if slow else 2
    given = getattr(quarterly, "index", None)
    fiscal = (
        given.freqstr if isinstance(given, pd.PeriodIndex) and given.freqstr[0] == "Q" else None
    )
    kinds = [chosen.get(name, default) for name in slow]
    return replace(panel_of(frame), quarters=Quarters(columns, kinds, end, fiscal))


def quarterly_columns(frame: pd.DataFrame) -> np.ndarray:
    """Mark the series of a monthly frame that have values in one month of each quarter only."""
    out, seen = np.zeros(frame.shape[1], dtype=bool), ~np.isnan(frame.to_numpy())
    if getattr(frame.index, "freqstr", None) == "M":
        for i in np.flatnonzero(~(seen[1:] & seen[:-1]).any(axis=0)):
            gaps = np.diff(np.flatnonzero(seen[:, i]))
            out[i] = len(gaps) >= 2 and np.median(gaps) == 3 and not (gaps % 3).any()
    return out


def at_quarter_ends(frame: pd.DataFrame, names: list[Name], end: int) -> pd.DataFrame:
    """Move series dated by a quarter's first or second month to its last, `end` modulo three."""
    moved = {}
    for name in names:
        values = frame[name].dropna()
        shifts = np.unique((end - values.index.asi8) % 3)
        if len(shifts) == 1 and shifts[0]:
            moved[name] = values.set_axis(values.index + int(shifts[0]))
    if not moved:
        return frame
    warn(
        f"Series {listed(moved)} is quarterly, so its values are moved to the last month of each "
        "quarter. If its quarters end in other months, pass it as quarterly=.",
        DataWarning,
    )
    frame = frame.reindex(spanning([frame.index, *(x.index for x in moved.values())]))
    for name, values in moved.items():
        frame[name] = values
    return frame


def in_last_months(quarterly: Table | None) -> pd.DataFrame:
    """Date quarterly series by the last month of each quarter."""
    slow = as_frame_like(quarterly, _QUARTERS)
    frequency = getattr(slow.index, "freqstr", "")
    if frequency == "M" and (slow.dropna(how="all").index.month % 3 == 0).all():
        return slow[slow.index.month % 3 == 0]
    if frequency.startswith("Q"):
        return slow.set_axis(slow.index.asfreq("M", "end"), axis=0)
    raise DataError("quarterly must be dated by quarter, or by each quarter's last month.")


def quarters_until(quarterly: Table | None, month: pd.Period) -> pd.DataFrame:
    """Return the quarters that end by a month, dated as they were."""
    slow = as_frame(quarterly)
    in_last_months(slow)
    return slow[slow.index.asfreq("M", "end") <= month]


def as_quarters(months: pd.Index, frequency: str | None = None) -> pd.PeriodIndex:
    """Return the quarters that end in some months, in a fiscal year if they are not the usual."""
    frequency = frequency or ("Q-DEC", "Q-OCT", "Q-NOV")[months[0].month % 3]
    return pd.PeriodIndex(months).asfreq(frequency)
