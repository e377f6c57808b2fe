"""From one path of the state to the panel's cells."""

from collections.abc import Mapping, Sequence

import numpy as np


def common_part(
    states: np.ndarray,
    loadings: np.ndarray,
    n_factors: int,
    sums: Mapping[int, Sequence[float]],
    shrinkage: np.ndarray | None = None,
) -> np.ndarray:
    """Return the (T, n) part of the adjusted data that is due to the factors.

    `states` (T, k) begin with the factors and their lags. `loadings` are (n, span), or (T, n, span)
    if they drift. With `shrinkage` (T,), the months of each quarterly sum have their full size.
    """
    (periods, _), span = states.shape, loadings.shape[-1]
    loadings = loadings.reshape(-1, *loadings.shape[-2:])
    if len(loadings) == 1:
        common = states[:, :span] @ loadings[0].T
    else:
        common = np.einsum("tk,tik->ti", states[:, :span], loadings)
    stretch = np.r_[np.ones(periods) if shrinkage is None else shrinkage, np.ones(4)]
    for i, weights in sums.items():
        common[:, i] = 0
        for month, weight in enumerate(weights):
            own = (states[:, month * n_factors :][:, :span] * loadings[:, i]).sum(axis=1)
            common[:, i] += weight * stretch[np.arange(periods) - month] * own
    return common


def within(sums: Mapping[int, Sequence[float]], columns: slice) -> dict[int, Sequence[float]]:
    """Renumber quarterly sums for a run of columns."""
    return {i - columns.start: x for i, x in sums.items() if columns.start <= i < columns.stop}
