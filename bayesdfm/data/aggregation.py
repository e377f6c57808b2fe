"""How a series adds up the periods of a panel."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesdfm.data.calendar.nesting import most_rows, nest, rows_per_period
from bayesdfm.data.calendar.periods import periods_per_year
from bayesdfm.primitives.statespace.windows import Sum, Window

YEAR_ON_YEAR = "year-on-year"
# Weights on the months of a quarterly value, latest first.
WEIGHTS = {
    "growth": (1 / 3, 2 / 3, 1.0, 2 / 3, 1 / 3),
    "average": (1 / 3,) * 3,
    "sum": (1.0,) * 3,
    "last": (1.0,),
}
AGGREGATIONS = (*WEIGHTS, YEAR_ON_YEAR)
_ROUNDING = 0.01  # a year-on-year rate's error variance, over that of its own period's noise shocks


class Aggregated(NamedTuple):
    """A series that is slower than its panel, or is a year-on-year rate."""

    column: int
    how: str
    anchor: pd.Period | None  # of its calendar; None for the panel's own
    per_row: float = 0.0  # how much higher a sum is on average, for each further row in its period

    def length(self, index: pd.Index) -> float:
        """Return the usual number of rows in one of its periods."""
        return 1.0 if self.anchor is None else rows_per_period(index, self.anchor)

    def lag(self, index: pd.Index) -> int:
        """Count the periods back to the one that a growth rate compares with; zero for a level."""
        if self.how != YEAR_ON_YEAR:
            return int(self.how == "growth")
        return round(periods_per_year(index if self.anchor is None else self.anchor))

    def total(self, index: pd.Index) -> float:
        """Return the usual sum of its weights."""
        return (
            1.0 if self.how in ("average", "last") else self.length(index) * (self.lag(index) or 1)
        )


def has_fixed_weights(index: pd.Index, series: Sequence[Aggregated]) -> bool:
    """Tell whether all sums are of the months in the same quarters."""
    summed = [x for x in series if x.how != "last"]
    if not summed or getattr(index, "freqstr", "") != "M":
        return not summed
    ends = {x.anchor.asfreq("M", "end").month % 3 for x in summed if x.anchor is not None}
    return len(ends) == 1 and all(x.how in WEIGHTS and x.length(index) == 3 for x in summed)


def sums_of(index: pd.Index, series: Sequence[Aggregated], periods: int) -> dict[int, Sum]:
    """Return the weights of those that add up several rows, for an index run on to `periods`."""
    summed = [x for x in series if x.how != "last"]
    if has_fixed_weights(index, series):
        return {x.column: WEIGHTS[x.how] for x in summed}
    # Enough rows to fill every slot, and for the blank steps of the adaptive filter.
    lead = 6 + max(
        x.lag(index) if x.anchor is None else most_rows(index, x.anchor, x.lag(index) + 2)
        for x in summed
    )
    found: dict[tuple[object, ...], Window] = {}
    keys = {x.column: (x.how, x.anchor and str(x.anchor.freqstr), x.anchor) for x in summed}
    for x in summed:
        if keys[x.column] not in found:
            found[keys[x.column]] = _window(index, x, lead, periods, len(found))
    return {column: found[key] for column, key in keys.items()}


def _window(index: pd.Index, x: Aggregated, lead: int, periods: int, group: int) -> Window:
    """A growth rate is the change in a period's mean level (Mariano and Murasawa, 2003).

    So a row's own growth counts in its period as far as that has yet to run, in full until the
    period that is compared with this one, and in that as far as this one has run.
    """
    position, count = np.zeros(lead + periods, dtype=np.int64), np.ones(lead + periods)
    if x.anchor is not None:
        found = nest(index, x.anchor, lead, max(periods - len(index), 0))
        position, count = found.position[: lead + periods], found.length[: lead + periods]
    weights = np.ones((lead + periods, 1 + x.lag(index)))
    if x.how == "average":
        weights[:, 0] = 1 / count
    elif x.lag(index):
        weights[:, 0], weights[:, -1] = 1 - position / count, position / count
    error = _ROUNDING * x.length(index) * (x.lag(index) > 1 or x.anchor is None)
    weights = weights[:, :-1] if x.anchor is None else weights
    return Window(weights, position, position == count - 1, lead, error, group)
