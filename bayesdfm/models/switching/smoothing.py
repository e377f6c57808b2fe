"""What the filter of either switching model gives."""

from typing import NamedTuple

import numpy as np

FORECAST_PATHS = 2000


class Probabilities(NamedTuple):
    """Those (D, T, M) of the regimes, for each of D sets of parameters."""

    smoothed: np.ndarray
    filtered: np.ndarray
    predicted: np.ndarray


class Smoothing(NamedTuple):
    """Means over the sets."""

    factors: np.ndarray  # (T, r)
    common: np.ndarray  # (T, n) in the input's units
    shares: np.ndarray  # (n,) of that mean
