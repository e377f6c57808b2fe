"""The weights with which a series adds up the panel's periods.

A quarterly series in a monthly panel has the same few weights in every quarter. Any other has a
`Window`, since months have four or five weeks, and quarters 90 to 92 days.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from bayesdfm.internals.hints import Floats, Ints


@dataclass(frozen=True, eq=False)
class Window:
    """The rows are `lead` periods before the panel's, and then its T."""

    weights: Floats  # (rows, slots) in the value of the row's own slower period, and of the next
    position: Ints  # (rows,) within that period, from zero
    closes: np.ndarray  # (rows,) whether the row is its last
    lead: int
    error: float  # the variance of a further error in each value, over that of the noise's shocks
    group: int  # series with the same weights have the same number, counted from zero

    @cached_property
    def share(self) -> float:
        """The variance that counts as a measurement's, over that of the noise's shocks."""
        return self.error or float(self.weights[self.position == 0, 0].min() ** 2)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The weights (T, rows) of each value, in the row that closes its period."""
        ends = np.flatnonzero(self.closes)
        rows, slots = np.nonzero(self.weights)
        periods = np.searchsorted(ends, rows) + slots
        targets = np.r_[ends, -1][periods.clip(max=len(ends))] - self.lead
        kept, count = targets >= 0, len(self.closes)
        entries = self.weights[rows, slots][kept], (targets[kept], rows[kept])
        return sparse.csr_array(entries, shape=(count - self.lead, count))


Sum: TypeAlias = Sequence[float] | Window  # fixed weights are latest first
Sums: TypeAlias = Mapping[int, Sum]  # by column; all of one kind


def windows_in(sums: Sums) -> dict[int, Window]:
    """Return the sums that take cumulators."""
    return {i: x for i, x in sums.items() if isinstance(x, Window)}


def fixed_in(sums: Sums) -> dict[int, Sequence[float]]:
    """Return the others."""
    return {i: x for i, x in sums.items() if not isinstance(x, Window)}


def as_matrix(weights: Sum, periods: int) -> sparse.csr_array:
    """Return `Window.matrix`. Fixed weights give a value in every row."""
    if isinstance(weights, Window):
        return weights.matrix
    shape = periods, periods + len(weights) - 1
    return sparse.diags_array(
        list(weights)[::-1], offsets=range(len(weights)), shape=shape, format="csr", dtype=float
    )


def add_up(weights: Sum, values: Floats, held: bool = False) -> Floats:
    """Add up (T, ...) values. Earlier ones are zero, or are `held` at the first."""
    matrix = as_matrix(weights, len(values))
    earlier = np.repeat(held * values[:1], matrix.shape[1] - len(values), axis=0)
    whole = np.concatenate([earlier, values])
    return (matrix @ whole.reshape(len(whole), -1)).reshape(values.shape)
