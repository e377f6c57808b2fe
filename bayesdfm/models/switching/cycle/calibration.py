"""How far each series is expected to fall in a recession, judged by its slow variation.

Left free, two regimes split the data wherever that fits best: into fast and slow halves, or into a
few extreme months and the rest. These figures hold them to the business cycle.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesdfm.data.panel import Panel
from bayesdfm.models.adjusting.tail import BOUND

FALL = 3.2  # in an ordinary recession, in standard deviations of a series' slow variation
_SLOW_YEARS, _LONG_YEARS = 1.5, 20
_CYCLICAL = 0.5  # a series so correlated with the others' cycle is taken to share in it fully


class Calibration(NamedTuple):
    """Figures (n,) for the scaled series."""

    full_fall: np.ndarray  # if the series is cyclical
    cyclical: np.ndarray  # from -1 for one that rises in recessions, to 1
    sluggish: np.ndarray  # from 0 for mostly noise, to 1 for mostly slow variation

    @property
    def falls(self) -> np.ndarray:
        """The expected falls."""
        return self.cyclical * self.full_fall


def calibrate(
    panel: Panel, values: np.ndarray, named: int | None, sign: float = 1.0
) -> Calibration:
    """Measure the slow variation of scaled (T, n) values, and its first principal component.

    A `named` series falls in recessions, or with a `sign` of -1 rises.
    """
    per_year, n = panel.per_year, values.shape[1]
    window = max(1, min(round(_SLOW_YEARS * per_year), len(values) // 5))
    counts = np.maximum(1, window // panel.lengths)
    bounded = pd.DataFrame(values.clip(-BOUND, BOUND))
    long = bounded.rolling(max(8, round(_LONG_YEARS * per_year)), 1, center=True).mean()
    rolling = (bounded - long).rolling(window, 1)
    slow = rolling.mean().where(rolling.count() >= counts / 2)
    slow = slow.clip(-2 * slow.std(), 2 * slow.std(), axis=1)  # one deep slump sets no standard
    white = counts**-0.5
    sd = np.where(slow.count() > window, slow.std(), white).clip(0.2 * white)
    correlations = slow.corr(min_periods=window).fillna(0).to_numpy()
    sizes, vectors = np.linalg.eigh(np.where(np.eye(n), 1, correlations))
    component = vectors[:, -1] * np.sqrt(sizes[-1])
    cyclical = (component / _CYCLICAL).clip(-1, 1)
    if named is not None:
        cyclical *= np.copysign(1, sign * cyclical[named])
        cyclical[named] = sign
    elif abs(cyclical.sum()) > 0.5:
        cyclical *= np.sign(cyclical.sum())
    else:  # as many series rise as fall: recessions are the rare and sharp side
        cyclical *= np.copysign(1, -(((slow / sd).fillna(0).to_numpy() @ component) ** 3).sum())
    sluggish = (2 * (sd - white) / (1 - white).clip(0.1) - 0.3).clip(0, 1)
    return Calibration(FALL * sd, cyclical, sluggish)


def mildness(years: float, growth: float | None) -> float:
    """Return the share of `FALL` that a recession is expected to take.

    `growth` is GDP's mean over its slow variation. Where it is low, a small fall makes GDP shrink.
    Without it, few `years` give a smaller fall, since two slumps inflate the slow variation.
    """
    fall = np.interp(years, [25, 45], [2.7, FALL]) if growth is None else 2.8 * growth
    return float(np.clip(fall, 2.0, FALL)) / FALL


def shared_noise_guess(values: np.ndarray, falls: np.ndarray) -> np.ndarray:
    """Return loadings (n,) on the first factor of the series' changes."""
    changes = pd.DataFrame(values.clip(-BOUND, BOUND)).diff()
    sizes, vectors = np.linalg.eigh(changes.corr().fillna(0).to_numpy() * (1 - np.eye(len(falls))))
    guess = vectors[:, -1] * np.sqrt(max(sizes[-1], 0.01))
    return np.copysign(1, guess @ falls) * guess.clip(-0.8, 0.8)
