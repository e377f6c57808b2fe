"""How far statistics with Newey-West variances are from their limits, in a sample like the data.

Each function returns the ratio of upper quantiles with no break, by which a statistic is divided.
"""

import numpy as np
from scipy import signal, stats

from bayesdfm.analysis.breaks import statistics
from bayesdfm.analysis.breaks.sample import typical_persistence
from bayesdfm.primitives.regression.least_squares import regress
from bayesdfm.streams import fixed_generator

_DATES = 40


def wald_excess(values: np.ndarray, factors: np.ndarray, rows: np.ndarray, lags: int) -> float:
    """That of Stock and Watson's, with these factors and noise as persistent as the data's."""
    (periods, r), rng = factors.shape, fixed_generator()
    if not len(some := _grid(rows, r + 2, periods)):
        return 1.0
    drawn = _like(regress(values, factors)[1], 600, rng).T
    found = statistics.stock_watson(drawn, factors, some, lags).max(axis=0)
    return _ratio(found, r, periods, some, 0.05)


def score_excess(values: np.ndarray, factors: np.ndarray, rows: np.ndarray, lags: int) -> float:
    """That of Yamamoto and Tanaka's, for a series and a factor as persistent as the data's."""
    (periods, r), rng = factors.shape, fixed_generator()
    some, first = _grid(rows, 2, periods), factors[:, :1]
    left = regress(values, first)[1]
    found = statistics.single_scores(_like(left, 4000, rng), _like(factors, 4000, rng), some, lags)
    return _ratio(found.max(axis=1), 1, periods, some, 0.05 / r)


def _grid(rows: np.ndarray, edge: int, periods: int) -> np.ndarray:
    inside = rows[(rows >= edge) & (rows <= periods - edge)]
    return (
        np.unique(np.linspace(inside[0], inside[-1], _DATES).astype(int)) if len(inside) else inside
    )


def _like(values: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw centred AR(1) series (count, T) with the median autocorrelation of some columns."""
    rho = typical_persistence(values)
    drawn = signal.lfilter([1], [1, -rho], rng.standard_normal((count, len(values) + 30)))[:, 30:]
    return drawn - drawn.mean(axis=1, keepdims=True)


def _ratio(found: np.ndarray, freedom: int, periods: int, rows: np.ndarray, size: float) -> float:
    levels = 1 - size * np.array([1.6, 1, 0.5])
    limit = stats.chi2.ppf(levels, freedom)
    if len(rows) > 1:
        ends = int(rows[0]), int(rows[-1])
        limit = np.quantile(statistics.sup_distribution(freedom, periods, *ends, _DATES), levels)
    return float(np.mean(np.quantile(found, levels) / limit))
