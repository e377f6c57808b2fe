"""Components whose lags reconstruct the data best (Peña and Yohai, 2016)."""

import numpy as np
from scipy import linalg

from bayesdfm.primitives.components.extraction import principal_components
from bayesdfm.primitives.dynamics.var import lag_matrix
from bayesdfm.primitives.regression.least_squares import regress

_MOST_ROUNDS = 5000


def dynamic_component(
    values: np.ndarray, filled: np.ndarray, lags: int, tol: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    """Alternate between a component and its loadings, until the error falls by under `tol`.

    Loadings and errors are of the observed `values`, and the component is of the `filled` ones.
    Return the component (T,), its loadings (lags + 1, n), the fit (T, n), and whether it settled.
    """
    first = principal_components(filled - filled.mean(axis=0), 1).factors[:, 0]
    # The error has several minima, so the static component is tried at the start, middle and end.
    starts = (np.pad(first, (lags - k, k), "edge") for k in sorted({0, lags // 2, lags}))
    found = [_descend(values, filled, x, lags, tol) for x in starts]
    return min(found, key=lambda x: np.nansum((values - x[2]) ** 2))


def _descend(
    values: np.ndarray, filled: np.ndarray, path: np.ndarray, lags: int, tol: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    error, settled, gappy = np.inf, False, np.isnan(values).any(axis=0)
    for _ in range(_MOST_ROUNDS):
        path = (path - path.mean()) / path.std()
        x = np.c_[np.ones(len(values)), path[lags:], lag_matrix(path[:, None], lags)]
        slopes = np.linalg.lstsq(x, filled, rcond=None)[0]
        own = gappy & ((~np.isnan(values)).sum(axis=0) > 2 * x.shape[1])
        slopes[:, own] = regress(values[:, own], x)[0].T
        error, before = np.nanmean((values - x @ slopes) ** 2), error
        if settled := bool(error >= (1 - tol) * before or error <= 1e-14 * filled.var()):
            break
        path = _best_path(filled - slopes[0], slopes[1:])
    sign = np.copysign(1, (slopes[1:] * np.abs(slopes[1:])).sum())
    return sign * x[:, 1], sign * slopes[1:], x @ slopes, settled


def _best_path(values: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """Return the least-squares path (lags + T,), whose normal equations are banded."""
    periods, lags, products = len(values), len(loadings) - 1, loadings @ loadings.T
    bands, moments = np.zeros((lags + 1, periods + lags)), np.zeros(periods + lags)
    for lag, each in enumerate(loadings):
        rows = slice(lags - lag, lags - lag + periods)
        moments[rows] += values @ each
        bands[: lag + 1, rows] += products[lag, lag::-1, None]
    bands[0] += 1e-12 * np.trace(products)
    return linalg.solveh_banded(bands, moments, lower=True)
