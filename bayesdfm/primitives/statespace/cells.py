"""From one path of the state to the panel's cells."""

from typing import NamedTuple

import numpy as np

from bayesdfm.primitives.statespace.windows import Sums, Window, fixed_in, windows_in


class Stack(NamedTuple):
    """Where the state holds what the series load on."""

    n_factors: int
    stacked: int  # entries that are factors and their lags; the sums of windows follow
    sums: Sums

    def within(self, columns: slice) -> "Stack":
        """Renumber the sums for a run of columns."""
        own = range(columns.start, columns.stop)
        return self._replace(sums={i - own[0]: x for i, x in self.sums.items() if i in own})

    def terms(self, i: int, span: int) -> list[tuple[slice, float]]:
        """Return the runs of entries that a series' `span` loadings apply to, with weights."""
        x = self.sums.get(i, [1.0])
        if isinstance(x, Window):
            return [(slice(first := self.stacked + span * x.group, first + span), 1.0)]
        r = self.n_factors
        return [(slice(month * r, month * r + span), weight) for month, weight in enumerate(x)]

    def width(self, span: int) -> int:
        """Count the leading entries that hold all of those."""
        return max([span, *(self.terms(i, span)[-1][0].stop for i in self.sums)])

    def summed(self, i: int, states: np.ndarray, span: int) -> np.ndarray:
        """Return what a series' loadings multiply, shape (..., span)."""
        return np.sum([weight * states[..., at] for at, weight in self.terms(i, span)], axis=0)


def common_part(
    states: np.ndarray, loadings: np.ndarray, stack: Stack, shrinkage: np.ndarray | None = None
) -> np.ndarray:
    """Return the (T, n) part of the adjusted data that is due to the factors.

    `states` are (T, k). `loadings` are (n, span), or (T, n, span) if they drift. With `shrinkage`
    (T,), the periods of each sum have their full size.
    """
    (periods, _), span = states.shape, loadings.shape[-1]
    loadings = loadings.reshape(-1, *loadings.shape[-2:])
    if len(loadings) == 1:
        common = states[:, :span] @ loadings[0].T
    else:
        common = np.einsum("tk,tik->ti", states[:, :span], loadings)
    stretch = np.r_[np.ones(periods) if shrinkage is None else shrinkage, np.ones(4)]
    for i in fixed_in(stack.sums):
        common[:, i] = 0
        for month, (at, weight) in enumerate(stack.terms(i, span)):
            own = (states[:, at] * loadings[:, i]).sum(axis=1)
            common[:, i] += weight * stretch[np.arange(periods) - month] * own
    for i, window in windows_in(stack.sums).items():
        summed = stack.summed(i, states, span)
        if (stretch > 1).any():
            regrown = (stretch[:periods, None] - 1) * states[:, :span]
            summed += window.matrix @ np.pad(regrown, ((window.lead, 0), (0, 0)))
        common[:, i] = (summed * loadings[:, i]).sum(axis=1)
    return common
