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


def recession_ahead(
    last: np.ndarray, transitions: np.ndarray, low: np.ndarray, horizon: int, within: bool
) -> np.ndarray:
    """Return probabilities (D, horizon) of the `low` states (K,), after the `last` ones (D, K).

    The moves have the shape (D, horizon or 1, K, K). `within` asks for a visit by each date.
    """
    out, state = np.empty((len(last), horizon)), last
    for h in range(horizon):
        state = np.einsum("di,dij->dj", state, transitions[:, h % transitions.shape[1]])
        out[:, h] = state @ low
        state = state * (1 - low) if within else state
    return (out.cumsum(axis=1) if within else out).clip(0, 1)
