"""Quarterly series inside a monthly panel."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesdfm.data.calendar.periods import spanning
from bayesdfm.data.panel import Panel, as_frame, as_frame_like
from bayesdfm.errors import (
    DataError,
    DataWarning,
    SpecificationError,
    check_choice,
    listed,
    suggest,
    warn,
)

# Weights on the months of a quarterly value, latest first.
WEIGHTS = {"growth": (1 / 3, 2 / 3, 1.0, 2 / 3, 1 / 3), "average": (1 / 3,) * 3, "last": (1.0,)}
_QUARTERS = pd.PeriodIndex([], freq="Q")


def check_aggregation(aggregation: str | Mapping[Any, str]) -> None:
    """Refuse unknown ways to aggregate."""
    for how in aggregation.values() if isinstance(aggregation, Mapping) else [aggregation]:
        check_choice("aggregation", how, list(WEIGHTS))


def join(
    data: Any, quarterly: Any, aggregation: str | Mapping[Any, str], recognise: bool = True
) -> tuple[pd.DataFrame, dict[int, str]]:
    """Return one frame with quarterly values in each quarter's last month, and how they aggregate.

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
    return frame, {frame.columns.get_loc(name): chosen.get(name, default) for name in slow}


def quarterly_columns(frame: pd.DataFrame) -> np.ndarray:
    """Mark the series of a monthly frame that have values in one month of each quarter only."""
    out, seen = np.zeros(frame.shape[1], dtype=bool), ~np.isnan(frame.to_numpy())
    if getattr(frame.index, "freqstr", None) == "M":
        for i in np.flatnonzero(~(seen[1:] & seen[:-1]).any(axis=0)):
            gaps = np.diff(np.flatnonzero(seen[:, i]))
            out[i] = len(gaps) >= 2 and np.median(gaps) == 3 and not (gaps % 3).any()
    return out


def at_quarter_ends(frame: pd.DataFrame, names: list[Any], end: int) -> pd.DataFrame:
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


def in_last_months(quarterly: Any) -> pd.DataFrame:
    """Date quarterly series by the last month of each quarter."""
    slow = as_frame_like(quarterly, _QUARTERS)
    frequency = getattr(slow.index, "freqstr", "")
    if frequency == "M" and (slow.dropna(how="all").index.month % 3 == 0).all():
        return slow[slow.index.month % 3 == 0]
    if frequency.startswith("Q"):
        return slow.set_axis(slow.index.asfreq("M", "end"), axis=0)
    raise DataError("quarterly must be dated by quarter, or by each quarter's last month.")


def settings(panel: Panel, aggregation: Mapping[int, str], quarterly: Any) -> dict[str, Any]:
    """Return the quarterly columns, how they aggregate, their month modulo three and their year."""
    columns = list(aggregation)
    given = (
        quarterly.index.freqstr
        if isinstance(getattr(quarterly, "index", None), pd.PeriodIndex)
        else ""
    )
    end = panel.index.asi8[np.isnan(panel.values[:, columns[0]]).argmin()] % 3 if columns else 2
    return {
        "aggregation": list(aggregation.values()),
        "quarterly_columns": columns,
        "quarter_end": int(end),
        "quarters": given if given.startswith("Q") else None,
    }


def quarters_until(quarterly: Any, month: pd.Period) -> pd.DataFrame:
    """Return the quarters that end by a month, dated as they were."""
    slow = as_frame(quarterly)
    in_last_months(slow)
    return slow[slow.index.asfreq("M", "end") <= month]


def as_quarters(months: pd.PeriodIndex) -> pd.PeriodIndex:
    """Return the quarters that end in some months, in a fiscal year if they are not the usual."""
    return months.asfreq(("Q-DEC", "Q-OCT", "Q-NOV")[months[0].month % 3])
