"""Variances of estimates: from autocorrelated terms, and from a log-likelihood's curvature."""

from collections.abc import Callable

import numpy as np

from bayesdfm.internals.hints import Floats


def usual_lags(periods: int) -> int:
    """Return the lag length of Newey and West (1994)."""
    return int(4 * (periods / 100) ** (2 / 9))


def long_run_covariance(x: Floats, lags: int | None = None) -> Floats:
    """Return the Bartlett estimate (..., k, k) from terms (..., T, k) that have mean zero."""
    periods = x.shape[-2]
    lags, total = usual_lags(periods) if lags is None else lags, x.mT @ x
    for lag in range(1, min(lags, periods - 1) + 1):
        term = (1 - lag / (lags + 1)) * x[..., lag:, :].mT @ x[..., :-lag, :]
        total = total + term + term.mT
    return total / periods


def slope_covariances(x: Floats, residuals: Floats) -> Floats:
    """Return those (n, k, k) of n regressions on (T, n, k), robust to autocorrelation.

    A row whose residual is NaN does not count, and nor does a regressor that is all zero.
    """
    seen = ~np.isnan(residuals) & ~np.isnan(x).any(axis=2)
    z = np.where(seen[..., None], x, 0.0).transpose(1, 0, 2)
    counts, terms = seen.sum(axis=0), z * np.nan_to_num(residuals).T[..., None]
    meat = len(x) * long_run_covariance(terms, 2 * usual_lags(len(x)))
    bread = np.linalg.pinv(z.mT @ z, hermitian=True)
    freedom = counts / (counts - 2 * z.any(axis=1).sum(axis=1)).clip(1)
    return bread @ meat @ bread * freedom[:, None, None]


def inverse_information(
    gradient: Callable[[np.ndarray], np.ndarray],
    point: np.ndarray,
    free: np.ndarray,
    flat: float = 0.0,
) -> np.ndarray:
    """Return the inverse of minus the Hessian, by central differences of the exact gradient.

    Coordinates that are not `free` count as known. The answer is NaN unless `point` is a strict
    maximum in the others, apart from directions with curvature within `flat` of zero, which are
    left out.
    """
    steps = 1e-5 * np.eye(len(point))[free]
    hessian = np.array([gradient(point + step) - gradient(point - step) for step in steps]) / 2e-5
    information = -(hessian[:, free] + hessian[:, free].T) / 2
    out = np.zeros((len(point), len(point)))
    if not np.isfinite(information).all():
        return out + np.nan
    values, vectors = np.linalg.eigh(information)
    curved = values > flat
    out[np.ix_(free, free)] = (vectors[:, curved] / values[curved]) @ vectors[:, curved].T
    return out if values[0] > -flat else out + np.nan
