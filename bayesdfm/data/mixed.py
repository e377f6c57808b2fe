"""Quarterly series inside a monthly panel."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesdfm.data.panel import Panel, as_frame
from bayesdfm.errors import DataError, SpecificationError, check_choice, suggest

# Weights on the months of a quarterly value, latest first.
WEIGHTS = {"growth": (1 / 3, 2 / 3, 1.0, 2 / 3, 1 / 3), "average": (1 / 3,) * 3, "last": (1.0,)}


def check_aggregation(aggregation: str | Mapping[Any, str]) -> None:
    """Refuse unknown ways to aggregate."""
    for how in aggregation.values() if isinstance(aggregation, Mapping) else [aggregation]:
        check_choice("aggregation", how, list(WEIGHTS))


def join(data: Any, quarterly: Any, aggregation: str | Mapping[Any, str]) -> tuple[Any, list[str]]:
    """Append quarterly columns, each value in its quarter's last month; say how each aggregates."""
    chosen = aggregation if isinstance(aggregation, Mapping) else {}
    if quarterly is None:
        if chosen:
            raise SpecificationError(
                "aggregation names series, but fit was given no quarterly data."
            )
        return data, []
    monthly = as_frame(data)
    if getattr(monthly.index, "freqstr", None) != "M":
        raise DataError("With quarterly series, the other data must have monthly dates.")
    slow = in_last_months(quarterly)
    for name in chosen:
        if name not in slow.columns:
            raise SpecificationError(
                f"aggregation names '{name}', which is not quarterly. {suggest(name, slow.columns)}"
            )
    default = aggregation if isinstance(aggregation, str) else "growth"
    joined = pd.concat([monthly, slow.dropna(how="all")], axis=1).rename_axis(monthly.index.name)
    return joined, [chosen.get(name, default) for name in slow.columns]


def in_last_months(quarterly: Any) -> pd.DataFrame:
    """Date quarterly series by the last month of each quarter."""
    slow = as_frame(quarterly)
    frequency = getattr(slow.index, "freqstr", "")
    if frequency == "M" and (slow.dropna(how="all").index.month % 3 == 0).all():
        return slow[slow.index.month % 3 == 0]
    if frequency.startswith("Q"):
        return slow.set_axis(slow.index.asfreq("M", "end"), axis=0)
    raise DataError("quarterly must be dated by quarter, or by each quarter's last month.")


def settings(panel: Panel, aggregation: list[str]) -> dict[str, Any]:
    """Return how the last columns aggregate, and the month, modulo three, that ends a quarter."""
    end = panel.index.asi8[np.isnan(panel.values[:, -1]).argmin()] % 3 if aggregation else 2
    return {"aggregation": aggregation, "quarter_end": int(end)}


def quarters_until(quarterly: Any, month: pd.Period) -> pd.DataFrame:
    """Return the quarters that end by a month, dated as they were."""
    slow = as_frame(quarterly)
    in_last_months(slow)
    return slow[slow.index.asfreq("M", "end") <= month]


def as_quarters(months: pd.PeriodIndex) -> pd.PeriodIndex:
    """Return the quarters that end in some months, in a fiscal year if they are not the usual."""
    return months.asfreq(("Q-DEC", "Q-OCT", "Q-NOV")[months[0].month % 3])
