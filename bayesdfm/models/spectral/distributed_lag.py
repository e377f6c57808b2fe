"""Regressions on lagged principal components (Gersing, 2024)."""

from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from bayesdfm.core.balanced import BalancedStructure
from bayesdfm.errors import SpecificationError, ignoring
from bayesdfm.models.spectral.structure import LagState
from bayesdfm.models.spectral.weak_factors import bootstrap_tests
from bayesdfm.primitives.dynamics.var import lag_matrix
from bayesdfm.primitives.regression.components import principal_components
from bayesdfm.primitives.regression.variances import long_run_covariance

_FOLDS = 8


def regress_on_lags(structure: BalancedStructure, p: int, lasso: bool, bootstrap: bool) -> LagState:
    """Regress each series on the components and on `p` lags, or on those that the lasso keeps."""
    values, r = structure.filled(), structure.n_factors
    needed = p + (2 * r + 24 if lasso else r * (p + 1) + 2)
    if len(values) < needed:
        raise SpecificationError(
            f"lags={p} with {r} factors needs {needed} periods, not {len(values)}."
        )
    factors, loadings, *_ = principal_components(values, r)
    now, past, y = factors[p:], lag_matrix(factors, p), values[p:]
    x, kept = np.hstack([now, past]), np.ones((y.shape[1], r * (p + 1)), dtype=bool)
    coefficients, errors = np.zeros(kept.shape), np.full(kept.shape, np.nan)
    tests = np.zeros(len(kept))
    with threadpool_limits(1):
        if lasso:
            kept[:, r:] = _lasso(x, y)[:, r:]
        for i, used in enumerate(kept):
            solver = np.linalg.pinv(x[:, used])
            estimate = solver @ y[:, i]
            influence = solver.T * (y[:, i] - x[:, used] @ estimate)[:, None]
            covariance = long_run_covariance(influence) * len(x) ** 2 / (len(x) - used.sum())
            coefficients[i, used], errors[i, used] = estimate, np.sqrt(np.diag(covariance))
            tests[i] = estimate[r:] @ np.linalg.pinv(covariance[r:, r:]) @ estimate[r:]
    weights, static = np.linalg.pinv(loadings).T, np.linalg.lstsq(now, y, rcond=None)[0].T
    state = LagState(structure.with_scree(values), p, weights, coefficients, errors, static, tests)
    with threadpool_limits(1):
        return replace(state, lag_tests=bootstrap_tests(y, now, past)) if bootstrap else state


def _lasso(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Mark the regressors (n, k) that each series keeps: at most one for every two periods."""
    penalties = np.sqrt((y**2).mean(axis=0))[:, None] * np.geomspace(0.3, 0.008, 16)
    window, end, losses = int(0.64 * len(y)), int(0.8 * len(y)), np.zeros(penalties.shape)
    for held in filter(len, np.array_split(np.arange(window, end), _FOLDS)):
        rows = slice(held[0] - window, held[0])
        for i, path in enumerate(_paths(x[rows], y[rows], penalties)):
            losses[i] += ((y[held, i, None] - x[held] @ path) ** 2).sum(axis=0)
    paths = _paths(x, y, penalties)
    sizes = np.abs([path[:, k] for path, k in zip(paths, losses.argmin(axis=1), strict=True)])
    return (sizes > 0) & (np.argsort(np.argsort(-sizes, axis=1), axis=1) < len(y) // 2)


def _paths(x: np.ndarray, y: np.ndarray, penalties: np.ndarray) -> list[np.ndarray]:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lasso_path

    gram, x = x.T @ x, np.asfortranarray(x)
    with ignoring(ConvergenceWarning):  # collinear lags, at low penalties
        path = partial(lasso_path, x, precompute=gram, check_input=False)
        return [path(z, alphas=a, Xy=z @ x)[1] for z, a in zip(y.T.copy(), penalties, strict=True)]
