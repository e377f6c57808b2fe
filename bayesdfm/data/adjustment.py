"""What is done to the data before a model sees them, and how to undo it.

Given its few fitted numbers, the adjustment of a period uses that period and earlier ones only.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

_IQR_OF_NORMAL = 1.3489795


@dataclass(frozen=True)
class Rule:
    """Which adjustments to make."""

    threshold: float | None = None  # on a quantile of each period's absolute z-scores
    window: int | None = None  # periods in the local mean
    quarterly: Mapping[int, Sequence[float]] = field(default_factory=dict)  # column: weights
    quantile: float = 0.5
    blank: float = np.inf  # interquartile ranges beyond which a cell is left out even so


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


def fit_adjustment(values: np.ndarray, rule: Rule, standardize: bool) -> Adjustment:
    """Estimate the adjustment of (T, n) values."""
    low, median, high = np.nanquantile(values, [0.25, 0.5, 0.75], axis=0)
    spread = np.where(high > low, (high - low) / _IQR_OF_NORMAL, np.nanstd(values, axis=0))
    shrunk, start = _shrink(values, median, spread, rule)[0], np.zeros(len(median))
    if standardize or rule.window:
        start = np.array(
            [x[~np.isnan(x)][: _window(rule, i)].mean() for i, x in enumerate(shrunk.T)]
        )
    unscaled = Adjustment(median, spread, start, np.ones(len(median)))
    if not standardize:
        return unscaled
    scale = np.nanstd(adjust(values, unscaled, rule).values, axis=0, ddof=1)
    return unscaled._replace(scale=np.where(scale > 1e-12 * spread, scale, spread))


def adjust(values: np.ndarray, fitted: Adjustment, rule: Rule) -> Adjusted:
    """Shrink extreme periods, subtract the constant or local mean, and scale."""
    shrunk, shrinkage = _shrink(values, fitted.median, fitted.spread, rule)
    mean = np.tile(fitted.start, (len(values), 1))
    for i, series in enumerate(shrunk.T):
        if window := _window(rule, i):
            seen = ~np.isnan(series)
            sums, earlier = np.r_[0, np.cumsum(series[seen])], np.cumsum(seen) - seen
            full = earlier[earlier >= window]
            mean[earlier >= window, i] = (sums[full] - sums[full - window]) / window
    summed = [len(rule.quarterly.get(i, ())) > 1 for i in range(mean.shape[1])]
    stretch = np.where(summed, 1.0, shrinkage[:, None])
    location = fitted.median + stretch * (mean - fitted.median)
    return Adjusted((shrunk - mean) / fitted.scale, location, stretch * fitted.scale, shrinkage)


def _window(rule: Rule, column: int) -> int | None:
    """Return the number of observations in a series' local mean."""
    return max(2, rule.window // 3) if rule.window and column in rule.quarterly else rule.window


def _shrink(
    values: np.ndarray, median: np.ndarray, spread: np.ndarray, rule: Rule
) -> tuple[np.ndarray, np.ndarray]:
    """Return the values with extreme periods scaled down to the threshold, and each divisor.

    A quarterly value has no one divisor, so it is left out if any of its months is extreme.
    """
    shrinkage = np.ones(len(values))
    if rule.threshold is None:
        return values, shrinkage
    scores = np.delete(np.abs(values - median) / spread, list(rule.quarterly), axis=1)
    filled = ~np.isnan(scores).all(axis=1)
    typical = np.nanquantile(scores[filled], rule.quantile, axis=1)
    shrinkage[filled] = np.maximum(typical / rule.threshold, 1.0)
    deviations = (values - median) / shrinkage[:, None]
    deviations[np.abs(deviations) > rule.blank * _IQR_OF_NORMAL * spread] = np.nan
    for i, weights in rule.quarterly.items():
        deviations[np.convolve(shrinkage > 1, weights)[: len(values)] > 0, i] = np.nan
    return median + deviations, shrinkage
