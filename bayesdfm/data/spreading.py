"""Rough values in every row for slower series, to start estimators from."""

import math

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

from bayesdfm.data.panel import Panel
from bayesdfm.primitives.statespace.windows import windows_in


def spread_out(panel: Panel, values: np.ndarray) -> np.ndarray:
    """Give the aggregated series a value in every row: for a window, the least that adds up."""
    out, windows = values.copy(), windows_in(panel.sums)
    for i in panel.indirect:
        if i not in windows:
            out[:, i] = pd.Series(values[:, i]).bfill(limit=math.ceil(panel.lengths[i]) - 1)
        elif (seen := ~np.isnan(values[:, i])).any():
            weights, y = windows[i].matrix[seen], values[seen, i]
            squares = weights @ weights.T + 0.05 * panel.squares[i] * sparse.eye_array(len(y))
            rows = (weights.T @ spsolve(squares.tocsc(), y))[-len(values) :]
            reached = weights.sum(axis=0)[-len(values) :] > 0
            out[:, i] = np.where(reached, rows * y.std() / (rows[reached].std() or 1), np.nan)
    return out
