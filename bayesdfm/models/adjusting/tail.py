"""What becomes of extreme values."""

from dataclasses import dataclass

import numpy as np

from bayesdfm.data.panel import Moments, Panel

_IQR_OF_NORMAL, _DECILES_OF_NORMAL = 1.3489795, 2.5631031
BOUND = 2.5  # the most that a scaled value passes on to trends and to later periods
_DF = 7
_TOLERATED = 0.25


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

        A sum has no one divisor, so it is left out if any of its months is extreme. One of
        many weeks or days matters less, so there the mean divisor must be large.
        """
        values, median, spread = panel.padded(horizon), self.median, self.spread
        shrinkage = np.ones(len(values))
        if self.outlier_threshold is None:
            return values, shrinkage
        scores = np.delete(np.abs(values - median) / spread, panel.indirect, axis=1)
        filled = ~np.isnan(scores).all(axis=1)
        typical = np.nanquantile(scores[filled], self.outlier_quantile, axis=1)
        shrinkage[filled] = np.maximum(typical / self.outlier_threshold, 1.0)
        deviations = (values - median) / shrinkage[:, None]
        if self.outlier_blank is not None:
            deviations[np.abs(deviations) > self.outlier_blank * _IQR_OF_NORMAL * spread] = np.nan
        for i in panel.indirect:
            excess = panel.added_up(i, shrinkage - 1) / panel.totals[i]
            deviations[excess > _TOLERATED * (panel.lengths[i] > 3 and i in panel.sums), i] = np.nan
        return median + deviations, shrinkage


def ordinary_moments(values: np.ndarray, given: np.ndarray | None = None) -> Moments:
    """Return the mean and the scale of the ordinary ones among (T, n) values."""
    median, scale = _by_quantiles(values, given, 0.1, _DECILES_OF_NORMAL)
    bounded = values.clip(median - BOUND * scale, median + BOUND * scale)
    return Moments(np.nanmean(bounded, axis=0), scale)


def robust_moments(
    values: np.ndarray, given: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return a tail's `median` and `spread` for (T, n) values."""
    return _by_quantiles(values, given, 0.25, _IQR_OF_NORMAL)


def _by_quantiles(
    values: np.ndarray, given: np.ndarray | None, share: float, width: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the medians, and scales that are standard deviations where most values are tied.

    Taking off regressors' effects breaks ties, so these are looked for in the data as `given` too.
    """
    low, median, high = np.nanquantile(values, [share, 0.5, 1 - share], axis=0)
    ranges = (
        high - low
        if given is None
        else np.ptp(np.nanquantile(given, [share, 1 - share], axis=0), axis=0)
    )
    sd = np.nanstd(values, axis=0)
    return median, np.where(np.minimum(ranges, high - low) > 1e-7 * sd, (high - low) / width, sd)
