"""What forecasts are judged by: scores of their distributions, and univariate baselines.

A baseline is estimated on y, which may lack outliers, and goes on from the same series with them.
"""

import numpy as np
from scipy import signal, stats

from bayesdfm.errors import DataError
from bayesdfm.primitives.dynamics.var import best_autoregression, complete_lags
from bayesdfm.primitives.regression.variances import long_run_covariance

LEVELS = (np.arange(200) + 0.5) / 200  # of the quantiles by which a prediction is kept


def crps(actual: float, mean: float, sd: float, draws: np.ndarray | None) -> float:
    """Return the continuous ranked probability score of draws, or else of a normal."""
    if draws is not None:
        ranks = 2 * np.arange(1, len(draws) + 1) - len(draws) - 1
        return float(np.abs(draws - actual).mean() - ranks @ np.sort(draws) / len(draws) ** 2)
    if sd == 0:
        return abs(actual - mean)
    z = (actual - mean) / sd
    return float(sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5))


def diebold_mariano(gaps: np.ndarray, overlap: int) -> tuple[float, float]:
    """Test that differences in loss have mean zero; return the statistic and two-sided p-value.

    Errors overlap their `overlap` successors. The variance adds up that many autocovariances, or if
    that is negative gives them Bartlett weights. The correction is that of Harvey, Leybourne and
    Newbold (1997), and each autocovariance costs the t distribution its degrees of freedom.
    """
    count, steps = len(gaps), overlap + 1
    if count < steps + 3 or np.ptp(gaps) == 0:
        return np.nan, np.nan
    x = gaps - gaps.mean()
    variance = (x @ x + 2 * sum(x[lag:] @ x[:-lag] for lag in range(1, steps))) / count**2
    if variance <= 0:
        variance = long_run_covariance(x[:, None], overlap).item() / count
    correction = (count + 1 - 2 * steps + steps * (steps - 1) / count) / count
    statistic = gaps.mean() * np.sqrt(correction / variance)
    return float(statistic), float(2 * stats.t.sf(abs(statistic), (count - 1) / (2 * steps - 1)))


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
    variance = np.nanmean(np.diff(y) ** 2)
    return np.full(steps, latest[-1]), np.sqrt(variance * np.arange(1, steps + 1))


BASELINES = {"AR": autoregression, "random walk": random_walk}
