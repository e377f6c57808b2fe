"""The univariate forecasts that a model should beat.

Each is estimated on y, which may lack outliers, and goes on from the same series with them.
"""

import numpy as np
from scipy import signal

from bayesdfm.errors import DataError
from bayesdfm.primitives.dynamics.order import best_autoregression, complete_lags


def autoregression(
    y: np.ndarray, latest: np.ndarray, steps: int, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and sd, 1 to `steps` periods on, of an AR of up to `most` lags by BIC."""
    most = min(most, len(y) // 4)
    if (count := len(rows := complete_lags(y, most))) < 2 * most + 3:
        if most:  # gaps leave more rows for fewer lags
            return autoregression(y, latest, steps, most - 1)
        raise DataError("The target has too few values for an autoregression.")
    slopes, squares = best_autoregression(rows, most, constant=True)
    constant, ar, p = slopes[0], slopes[1:], len(slopes) - 1
    path = np.r_[np.full(p, np.nanmean(y)), latest, np.full(steps, np.nan)]
    for t in np.flatnonzero(np.isnan(path)):
        path[t] = constant + path[t - p : t] @ ar[::-1]
    responses = signal.lfilter([1], np.r_[1, -ar], np.eye(1, steps)[0])
    return path[-steps:], np.sqrt(squares / (count - p - 1) * np.cumsum(responses**2))


def random_walk(
    y: np.ndarray, latest: np.ndarray, steps: int, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the same for the last value, carried forward."""
    return np.full(steps, latest[-1]), np.sqrt(
        np.nanmean(np.diff(y) ** 2) * np.arange(1, steps + 1)
    )


BASELINES = {"AR": autoregression, "random walk": random_walk}
