"""What becomes of extreme values."""

from dataclasses import dataclass

import numpy as np

from bayesdfm.data.panel import Panel

_IQR_OF_NORMAL = 1.3489795


@dataclass(frozen=True, eq=False)
class Tail:
    """Normal shocks, after any periods beyond a threshold are scaled down to it."""

    median: np.ndarray  # (n,) in the input's units
    spread: np.ndarray  # (n,) a robust standard deviation
    outlier_threshold: float | None = None
    outlier_quantile: float = 0.5  # of a period's absolute z-scores, to hold against the threshold
    outlier_blank: float | None = (
        None  # interquartile ranges beyond which a cell is left out even so
    )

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


def robust_moments(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a tail's `median` and `spread` for (T, n) values."""
    low, median, high = np.nanquantile(values, [0.25, 0.5, 0.75], axis=0)
    return median, np.where(high > low, (high - low) / _IQR_OF_NORMAL, np.nanstd(values, axis=0))
