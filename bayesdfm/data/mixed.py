"""Quarterly series inside a monthly panel."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesdfm.aliases import Aggregation, Name, Table
from bayesdfm.data.calendar.periods import as_periods, ordinals_of, spanning
from bayesdfm.data.frames import as_frame, as_frame_like
from bayesdfm.data.panel import Panel, Quarters, panel_of
from bayesdfm.errors import DataError, DataWarning, SpecificationError, listed, suggest, warn

_QUARTERS = pd.PeriodIndex([], freq="Q")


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
        end = ordinals_of(added.index)[0] % 3
    frame = at_quarter_ends(frame, slow, end)
    if quarterly is not None:
        name, frame = frame.index.name, pd.concat([frame, added.dropna(how="all")], axis=1)
        frame.index = frame.index.rename(name)
        frame, slow = as_frame(frame), [*slow, *added.columns]
    chosen = aggregation if isinstance(aggregation, Mapping) else {}
    for name in (x for x in chosen if x not in slow):
        hint = suggest(name, slow) if slow else "The fit was given no quarterly data."
        raise SpecificationError(f"aggregation names '{name}', which is not quarterly. {hint}")
    default = aggregation if isinstance(aggregation, str) else "growth"
    columns = frame.columns.get_indexer(pd.Index(slow)).tolist()
    end = int(ordinals_of(frame.index)[frame[slow[0]].notna().argmax()]) % 3 if slow else 2
    given = getattr(quarterly, "index", None)
    dated = given.freqstr if isinstance(given, pd.PeriodIndex) else ""
    kinds = [chosen.get(name, default) for name in slow]
    quarters = Quarters(columns, kinds, end, dated if dated.startswith("Q") else None)
    return replace(panel_of(frame), quarters=quarters)


def quarterly_columns(frame: pd.DataFrame) -> np.ndarray:
    """Mark the series of a monthly frame that have values in one month of each quarter only."""
    out, seen = np.zeros(frame.shape[1], dtype=bool), ~np.isnan(frame.to_numpy())
    if getattr(frame.index, "freqstr", None) == "M":
        for i in np.flatnonzero(~(seen[1:] & seen[:-1]).any(axis=0)):
            gaps = np.diff(np.flatnonzero(seen[:, i]))
            out[i] = len(gaps) >= 2 and np.median(gaps) == 3 and not (gaps % 3).any()
    return out


def at_quarter_ends(frame: pd.DataFrame, names: Sequence[Name], end: int) -> pd.DataFrame:
    """Move series dated by a quarter's first or second month to its last, `end` modulo three."""
    moved = {}
    for name in names:
        values = frame[name].dropna()
        shifts = np.unique((end - ordinals_of(values.index)) % 3)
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


def in_last_months(quarterly: Table) -> pd.DataFrame:
    """Date quarterly series by the last month of each quarter."""
    slow = as_frame_like(quarterly, _QUARTERS)
    frequency = getattr(slow.index, "freqstr", "")
    if frequency == "M" and (as_periods(slow.dropna(how="all").index).month % 3 == 0).all():
        return slow[as_periods(slow.index).month % 3 == 0]
    if frequency.startswith("Q"):
        return slow.set_axis(as_periods(slow.index).asfreq("M", "E"), axis=0)
    raise DataError("quarterly must be dated by quarter, or by each quarter's last month.")


def quarters_until(quarterly: Table, month: pd.Period) -> pd.DataFrame:
    """Return the quarters that end by a month, dated as they were."""
    slow = as_frame(quarterly)
    in_last_months(slow)
    return slow[as_periods(slow.index).asfreq("M", "E") <= month]


def as_quarters(months: pd.Index, frequency: str | None = None) -> pd.PeriodIndex:
    """Return the quarters that end in some months, in a fiscal year if they are not the usual."""
    frequency = frequency or ("Q-DEC", "Q-OCT", "Q-NOV")[months[0].month % 3]
    return as_periods(months).asfreq(frequency)
