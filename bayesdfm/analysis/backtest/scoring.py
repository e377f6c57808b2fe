"""Scores of predictive distributions."""

import numpy as np
from scipy import stats

from bayesdfm.primitives.regression.hac import long_run_covariance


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
    Newbold (1997).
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
    return float(statistic), float(2 * stats.t.sf(abs(statistic), count - 1))
