"""Slower periods, laid over the rows of a faster index.

A row belongs to the slower period that holds its last day, so a month has four or five weeks. A
slower value stands in the last row of its period, which *closes* it.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesdfm.data.calendar.periods import (
    SIDES,
    as_periods,
    every_period,
    from_ordinals,
    holding,
    is_daily,
    ordinals_of,
    periods_per_year,
    unit_of,
    widened,
)
from bayesdfm.data.calendar.stamps import ending

_USUAL = ("W-SUN", "M", "Q-DEC", "Y-DEC")


class Nesting(NamedTuple):
    """For each of some rows, facts about the slower period that it belongs to."""

    labels: pd.PeriodIndex
    position: np.ndarray  # of the row within it, from zero
    length: np.ndarray  # of its rows, whether or not they are among these

    @property
    def closes(self) -> np.ndarray:
        """Marks the rows that are their period's last."""
        return self.position == self.length - 1


def rows_per_period(index: pd.Index, anchor: pd.Period) -> float:
    """Return the usual number of an index's rows in a period of a calendar."""
    return periods_per_year(index) / periods_per_year(anchor)


def most_rows(index: pd.Index, anchor: pd.Period, periods: int = 1) -> int:
    """Return a number of rows that is sure to span so many periods."""
    return math.ceil(1.15 * periods * rows_per_period(index, anchor)) + 3


def nest(index: pd.Index, anchor: pd.Period, before: int = 0, after: int = 0) -> Nesting:
    """Lay a calendar over an index, with so many more rows on each side."""
    return _nest(ordinals_of(index).tobytes(), index.dtype, anchor, before, after)


@lru_cache(maxsize=32)
def _nest(
    ordinals: bytes, kind: pd.PeriodDtype, anchor: pd.Period, before: int, after: int
) -> Nesting:
    index = pd.PeriodIndex.from_ordinals(np.frombuffer(ordinals, np.int64), freq=kind.freq)
    margin = most_rows(index, anchor)
    labels = holding(anchor, widened(index, before + margin, after + margin))
    _, first, which, counts = np.unique(labels.asi8, True, True, True)
    position = np.arange(len(labels)) - first[which]
    return Nesting(labels[margin:-margin], position[margin:-margin], counts[which][margin:-margin])


def closing_rows(index: pd.Index, labels: pd.Index) -> np.ndarray:
    """Return the rows that close some slower periods, which must all end within an index."""
    if not len(labels):
        return np.zeros(0, dtype=np.int64)
    return nest(index, labels[0]).labels.asi8.searchsorted(ordinals_of(labels), "right") - 1


def covering(index: pd.Index, slower: Sequence[pd.Index]) -> pd.Index:
    """Widen an index until it closes the periods of slower ones, and gives each of theirs two rows.

    A week can have fewer only because of holidays, which then become blank rows.
    """
    for labels in (x for x in slower if len(x)):
        anchor = labels[0]
        ends = holding(anchor, index[[0, -1]])
        reach = [(ends[0] - labels[0]).n, (labels[-1] - ends[1]).n]
        before, after = (most_rows(index, anchor, max(x, 0) + 1) for x in reach)
        whole = widened(index, before, after)
        first, last = (
            holding(anchor, whole).asi8.searchsorted(ordinals_of(labels)[[0, -1]], "right") - 1
        )
        index = whole[min(first, before) : max(last + 1, len(whole) - after)]
        if is_daily(index):
            every = from_ordinals(every_period(index, *ordinals_of(index)[[0, -1]]), index)
            found = nest(index, anchor)
            thin = ~holding(anchor, every).isin(found.labels[found.length > 1])
            index = index.union(every[thin])
    return index


def own_periods(index: pd.Index, seen: np.ndarray) -> pd.PeriodIndex | None:
    """Return the slower periods that a series' values stand for, given the rows that have them."""
    rows, unit = np.flatnonzero(seen), unit_of(index)
    if len(rows) < 3 or not unit or (gaps := np.diff(rows)).min() < 2 - is_daily(index):
        return None
    if unit[0] in "MQ":
        step, months = int(np.median(gaps)), as_periods(index)[rows].asfreq("M", "E").asi8
        length = round(step * 12 / periods_per_year(index))
        if 12 % length or (gaps % step).any() or (length != 3 and len(rows) < 5):
            return None
        # A year is dated by its last month, or else by January.
        fiscal = length == 12 and months[0] % 12 >= length // step
        return holding(ending(int(months[0]) if fiscal else 11, length), index[rows])
    for frequency in _USUAL if len(rows) >= 5 else ():
        anchor = pd.Period("2000", frequency)
        for side in SIDES if rows_per_period(index, anchor) >= 2 else ():
            steps = np.diff((labels := holding(anchor, index[rows], side)).asi8)
            if steps.all() and np.mean(steps == 1) >= 0.8:
                return labels
    return None
