"""What is done to the data before a switching model sees them, and how to undo it.

Given its few fitted numbers, the adjustment of a period uses that period and earlier ones only.
"""

from typing import NamedTuple

import numpy as np

_IQR_OF_NORMAL = 1.3489795


class Adjustment(NamedTuple):
    """The fitted numbers, each of shape (n,) and in the input's units."""

    median: np.ndarray
    spread: np.ndarray  # a robust standard deviation
    start: np.ndarray  # the mean until a full trailing window exists
    scale: np.ndarray


class Adjusted(NamedTuple):
    """Adjusted values (T, n), with ``input = location + scale * values``."""

    values: np.ndarray
    location: np.ndarray
    scale: np.ndarray
    shrinkage: np.ndarray  # (T,) one in ordinary periods, more in extreme ones


def fit_adjustment(
    values: np.ndarray, threshold: float | None, window: int | None, standardize: bool
) -> Adjustment:
    """Estimate the adjustment of (T, n) values."""
    low, median, high = np.nanquantile(values, [0.25, 0.5, 0.75], axis=0)
    spread = np.where(high > low, (high - low) / _IQR_OF_NORMAL, np.nanstd(values, axis=0))
    shrunk = median + (values - median) / _shrinkage(values, median, spread, threshold)[:, None]
    start = np.zeros(len(median))
    if standardize or window:
        start = np.array([x[~np.isnan(x)][:window].mean() for x in shrunk.T])
    unscaled = Adjustment(median, spread, start, np.ones(len(median)))
    if not standardize:
        return unscaled
    centred = adjust(values, unscaled, threshold, window).values
    return unscaled._replace(scale=np.nanstd(centred, axis=0, ddof=1))


def adjust(
    values: np.ndarray, fitted: Adjustment, threshold: float | None, window: int | None
) -> Adjusted:
    """Shrink extreme periods, subtract the mean of the last `window` observations, and scale."""
    shrinkage = _shrinkage(values, fitted.median, fitted.spread, threshold)[:, None]
    shrunk = fitted.median + (values - fitted.median) / shrinkage
    mean = np.tile(fitted.start, (len(values), 1))
    if window:
        for i, series in enumerate(shrunk.T):
            seen = ~np.isnan(series)
            sums, earlier = np.r_[0, np.cumsum(series[seen])], np.cumsum(seen) - seen
            full = earlier[earlier >= window]
            mean[earlier >= window, i] = (sums[full] - sums[full - window]) / window
    location = fitted.median + shrinkage * (mean - fitted.median)
    return Adjusted(
        (shrunk - mean) / fitted.scale, location, shrinkage * fitted.scale, shrinkage[:, 0]
    )


def _shrinkage(
    values: np.ndarray, median: np.ndarray, spread: np.ndarray, threshold: float | None
) -> np.ndarray:
    """Return the factor by which each period's median absolute z-score exceeds the threshold."""
    out, filled = np.ones(len(values)), ~np.isnan(values).all(axis=1)
    if threshold is not None:
        typical = np.nanmedian(np.abs(values[filled] - median) / spread, axis=1)
        out[filled] = np.maximum(typical / threshold, 1.0)
    return out
