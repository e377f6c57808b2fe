"""What becomes of extreme values."""

from dataclasses import dataclass

import numpy as np

from bayesdfm.data.panel import Moments, Panel

_IQR_OF_NORMAL, _DECILES_OF_NORMAL = 1.3489795, 2.5631031
BOUND = 2.5  # the most that a scaled value passes on to trends and to later periods
_DF = 7


@dataclass(frozen=True, eq=False)
class Tail:
    """Fat tails in the likelihood, or else normal shocks after extreme periods are scaled down."""

    median: np.ndarray  # (n,) in the input's units
    spread: np.ndarray  # (n,) a robust standard deviation
    outlier_threshold: float | None = None
    outlier_quantile: float = 0.5  # of a period's absolute z-scores, to hold against the threshold
    outlier_blank: float | None = None  # in interquartile ranges: cells beyond it are left out

    fat_tails: bool = False

    @property
    def df(self) -> int:
        """The degrees of freedom for `primitives.tails`; zero for normal shocks."""
        return _DF if self.fat_tails else 0

    def shrink(self, panel: Panel, horizon: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Return the values with extreme periods scaled down to the threshold, and each divisor.

        A quarterly value has no one divisor, so it is left out if any of its months is extreme.
        """
        values, median, spread = panel.padded(horizon), self.median, self.spread
        shrinkage = np.ones(len(values))
        if self.outlier_threshold is None:
            return values, shrinkage
        scores = np.delete(np.abs(values - median) / spread, list(panel.quarterly), axis=1)
        filled = ~np.isnan(scores).all(axis=1)
        typical = np.nanquantile(scores[filled], self.outlier_quantile, axis=1)
        shrinkage[filled] = np.maximum(typical / self.outlier_threshold, 1.0)
        deviations = (values - median) / shrinkage[:, None]
        if self.outlier_blank is not None:
            deviations[np.abs(deviations) > self.outlier_blank * _IQR_OF_NORMAL * spread] = np.nan
        for i, weights in panel.quarterly.items():
            deviations[np.convolve(shrinkage > 1, weights)[: len(values)] > 0, i] = np.nan
        return median + deviations, shrinkage


def ordinary_moments(values: np.ndarray) -> Moments:
    """Return the mean and the scale of the ordinary ones among (T, n) values."""
    low, median, high = np.nanquantile(values, [0.1, 0.5, 0.9], axis=0)
    scale = np.where(high > low, (high - low) / _DECILES_OF_NORMAL, np.nanstd(values, axis=0))
    bounded = values.clip(median - BOUND * scale, median + BOUND * scale)
    return Moments(np.nanmean(bounded, axis=0), scale)


def robust_moments(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a tail's `median` and `spread` for (T, n) values."""
    low, median, high = np.nanquantile(values, [0.25, 0.5, 0.75], axis=0)
    return median, np.where(high > low, (high - low) / _IQR_OF_NORMAL, np.nanstd(values, axis=0))
