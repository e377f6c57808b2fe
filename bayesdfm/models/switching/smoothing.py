"""What the filter of either switching model gives."""

from typing import NamedTuple

import numpy as np

FORECAST_PATHS = 2000


class Probabilities(NamedTuple):
    """Those (D, T, M) of the regimes, for each of D sets of parameters."""

    smoothed: np.ndarray
    filtered: np.ndarray
    predicted: np.ndarray
    last: np.ndarray  # (D, K) of the chain's states in the last period; forecasts start here


class Smoothing(NamedTuple):
    """Means over the sets."""

    factors: np.ndarray  # (T, r)
    common: np.ndarray  # (T, n) in the input's units
    shares: np.ndarray  # (n,) of that mean


def carried_forward(last: np.ndarray, transitions: np.ndarray, horizon: int) -> np.ndarray:
    """Return probabilities (D, horizon, K) after `last`, under moves (D, horizon or 1, K, K)."""
    steps = [last]
    for h in range(horizon):
        steps.append(np.einsum("di,dij->dj", steps[-1], transitions[:, h % transitions.shape[1]]))
    return np.stack(steps[1:], axis=1)
