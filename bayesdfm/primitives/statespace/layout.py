"""Where the state holds what the series that add up periods need."""

from typing import NamedTuple

import numpy as np

from bayesdfm.internals.hints import Floats, Ints
from bayesdfm.internals.jit import inlined
from bayesdfm.primitives.statespace.timeline import Cumulators

MOST_MONTHS = 5  # in a sum with fixed weights


class PlacedSum(NamedTuple):
    """One such series. A cumulator counts as a sum of one month."""

    series: int  # its column
    noise: int  # the first entry of its noise in the state
    noise_entries: int
    months: int
    factors: int = 0  # the first entry of its months' factors
    total: int = 0  # of a cumulator, the entry of the noise's sum
    beside: int = 0  # and any of what the rows beside a period's first one say of its noise


class Layout(NamedTuple):
    """The entries that follow the stacked factors. First come the factors' finished sums."""

    sums: list[PlacedSum]
    weights: Floats  # as in `Observations`
    shares: Floats
    cumulators: Cumulators
    stage: Ints  # (T,)


def as_table(sums: list[PlacedSum]) -> Ints:
    """Return a row for each, since a kernel takes no list."""
    return np.array(sums, dtype=np.int64).reshape(-1, len(PlacedSum._fields))


def sums_in(table: Ints) -> list[PlacedSum]:
    """Undo `as_table`."""
    return [PlacedSum(*row) for row in table.tolist()]


def series_in(table: Ints) -> list[int]:
    """Return their columns."""
    return [x.series for x in sums_in(table)]


@inlined
def sum_at(table: Ints, q: int) -> PlacedSum:
    """Return one row, in a kernel."""
    x = table[q]
    return PlacedSum(x[0], x[1], x[2], x[3], x[4], x[5], x[6])
