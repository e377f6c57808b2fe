"""The keys under which a file holds a panel's frequencies."""

from dataclasses import replace
from typing import Any

import pandas as pd

from bayesdfm.data.aggregation import Aggregated
from bayesdfm.data.calendar.periods import is_daily, unit_of
from bayesdfm.data.calendar.stamps import ending
from bayesdfm.data.panel import Panel

WORKING_YEAR = 261.0  # the days in a year, unless a file says otherwise
_FIRST_KINDS = ("growth", "average", "last")  # that the keys of quarterly series can hold


def calendar_keys(panel: Panel) -> dict[str, Any]:
    """Return the settings, with no more than format 1 has where that suffices."""
    series, anchors = panel.aggregated, list(panel.slower.values())
    keys: dict[str, Any] = {"quarterly_columns": [], "aggregation": [], "quarter_end": 2}
    if is_daily(panel.index) and panel.per_year != WORKING_YEAR:
        keys["periods_per_year"] = panel.per_year
    if not series:
        return keys | {"quarters": None}
    quarterly = len({x.freqstr for x in anchors}) == 1 and anchors[0].freqstr[0] == "Q"
    monthly = getattr(panel.index, "freqstr", "") == "M"
    if quarterly and monthly and all(x.how in _FIRST_KINDS for x in series):
        return {
            "quarterly_columns": panel.indirect,
            "aggregation": [x.how for x in series],
            "quarter_end": anchors[0].asfreq("M", "end").ordinal % 3,
            "quarters": anchors[0].freqstr,
        }
    keys["aggregated"] = [
        x._asdict() | {"anchor": x.anchor and [x.anchor.freqstr, x.anchor.ordinal]} for x in series
    ]
    return keys


def with_calendar(panel: Panel, settings: dict[str, Any]) -> Panel:
    """Undo `calendar_keys`."""
    series = []
    for column, how in zip(
        settings.get("quarterly_columns", ()), settings.get("aggregation", ()), strict=True
    ):
        unit = settings.get("quarters") or unit_of(ending(settings.get("quarter_end", 2), 3))
        series.append(Aggregated(column, how, pd.Period(ordinal=0, freq=unit)))
    for x in settings.get("aggregated", ()):
        anchor = x["anchor"] and pd.Period(ordinal=x["anchor"][1], freq=x["anchor"][0])
        series.append(Aggregated(x["column"], x["how"], anchor, x["per_row"]))
    yearly = settings.get("periods_per_year", WORKING_YEAR) if is_daily(panel.index) else None
    return replace(panel, aggregated=tuple(series), yearly=yearly)
