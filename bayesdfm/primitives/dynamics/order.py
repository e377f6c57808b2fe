"""The order of one series' autoregression."""

from typing import NamedTuple

import numpy as np

from bayesdfm.primitives.dynamics.var import lag_matrix


class Autoregression(NamedTuple):
    """A least-squares fit."""

    slopes: np.ndarray  # on any constant, and then on the lags
    squares: float  # the residuals' sum of them


def complete_lags(y: np.ndarray, lags: int) -> np.ndarray:
    """Return the rows ``[y[t], y[t-1], ..., y[t-lags]]`` that have no NaN."""
    table = np.c_[y[lags:], lag_matrix(y[:, None], lags)]
    return table[~np.isnan(table).any(axis=1)]


def best_autoregression(rows: np.ndarray, most: int, constant: bool) -> Autoregression:
    """Fit 0 to `most` lags to the same `complete_lags`, and return the choice of BIC."""
    count, y = len(rows), rows[:, 0]
    x, fits = np.c_[np.ones((count, int(constant))), rows[:, 1:]], []
    for size in range(constant, constant + most + 1):
        slopes = np.linalg.lstsq(x[:, :size], y, rcond=None)[0]
        fits.append(Autoregression(slopes, float(((y - x[:, :size] @ slopes) ** 2).sum())))
    penalty = np.log(max(count, 1))
    return min(fits, key=lambda x: count * np.log(max(x.squares, 1e-300)) + len(x.slopes) * penalty)
