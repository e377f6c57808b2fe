"""A test of lagged factors that keeps its size though the data choose the lags."""

import numpy as np

from bayesdfm.primitives.dynamics.var import best_autoregression, complete_lags
from bayesdfm.primitives.regression.least_squares import residuals_on
from bayesdfm.streams import fixed_generator

_MOST_AR, _DRAWS = 4, 1999


def bootstrap_tests(y: np.ndarray, now: np.ndarray, past: np.ndarray) -> np.ndarray:
    """Return each series' statistic, number of lags and p-value; shape (n, 3).

    The statistic adds up the squared score ratios of the best 1, 2, 4, ... lags, whichever is the
    most unusual. A wild bootstrap repeats that whole choice.
    """
    signs = fixed_generator().choice([-1.0, 1.0], (_DRAWS + 1, len(y)))
    signs[0], r, out = 1, now.shape[1], []
    counts = np.unique(np.minimum(2 ** np.arange(20), past.shape[1]))
    for series in y.T:
        table = _whitened(np.c_[series, now, past], r)
        table = residuals_on(table[:, 1 : 1 + r], np.delete(table, np.s_[1 : 1 + r], axis=1))
        scores = table[:, :1] * table[:, 1:]
        ratios = (signs @ scores) ** 2 / (scores**2).sum(axis=0).clip(1e-300)
        sums = np.sort(ratios, axis=1)[:, ::-1].cumsum(axis=1)[:, counts - 1]
        unusual = (sums - sums[1:].mean(axis=0)) / sums[1:].std(axis=0).clip(1e-300)
        best, largest = unusual[0].argmax(), unusual.max(axis=1)
        out.append((sums[0, best], counts[best], np.mean(largest >= largest[0])))
    return np.array(out)


def _whitened(table: np.ndarray, r: int) -> np.ndarray:
    """Filter every column by the autoregression of the first one's noise.

    That noise is taken net of the lags too, if there is room: it would otherwise absorb them.
    """
    x = table[:, 1:] if 3 * table.shape[1] < len(table) else table[:, 1 : 1 + r]
    rows = complete_lags(residuals_on(x, table[:, 0]), _MOST_AR)
    slopes, out = best_autoregression(rows, _MOST_AR, constant=False).slopes, table.copy()
    for lag, slope in enumerate(slopes, 1):
        out[lag:] -= slope * table[:-lag]
    return out
