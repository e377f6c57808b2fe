"""Regressions on lagged principal components (Gersing, 2024)."""

from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from bayesdfm.core.balanced import BalancedStructure
from bayesdfm.errors import SpecificationError, ignoring
from bayesdfm.models.spectral.structure import LagState
from bayesdfm.models.spectral.weak_factors import bootstrap_tests
from bayesdfm.primitives.components.extraction import principal_components
from bayesdfm.primitives.components.rows import row_weights, well_seen_with_lags
from bayesdfm.primitives.dynamics.var import lag_matrix
from bayesdfm.primitives.regression.least_squares import regress
from bayesdfm.primitives.regression.variances import long_run_covariance

_FOLDS = 8


def regress_on_lags(
    structure: BalancedStructure, p: int, lasso: bool, bootstrap: bool
) -> tuple[LagState, np.ndarray]:
    """Regress each series on the components and on `p` lags, or on those that the lasso keeps.

    Each has its own observed periods. Also mark the series (n,) that are too short for any lags.
    """
    values, r = structure.counted(), structure.n_factors
    needed = 2 * r + 24 if lasso else r * (p + 1) + 2
    if len(values) < p + needed:
        raise SpecificationError(
            f"lags={p} with {r} factors needs {p + needed} periods, not {len(values)}."
        )
    weights = np.linalg.pinv(principal_components(structure.standing_in(values), r).loadings).T
    filled, known = structure.completed(values)
    factors = filled @ weights
    x, y = np.hstack([factors[p:], lag_matrix(factors, p)]), values[p:]
    usable = ~np.isnan(y) & well_seen_with_lags(known, p, needed)[p:, None]
    short, n = usable.sum(axis=0) < needed, y.shape[1]
    static = regress(values, factors, weights=row_weights(known))[0]
    coefficients, errors = np.pad(static, ((0, 0), (0, r * p))), np.full((n, x.shape[1]), np.nan)
    wald, tests = np.zeros(n), np.tile([0.0, 0.0, 1.0], (n, 1))
    with threadpool_limits(1):
        for rows in np.unique(usable[:, ~short], axis=1).T:
            same = np.flatnonzero((usable == rows[:, None]).all(axis=0))
            terms, series = x[rows], y[np.ix_(rows, same)]
            coefficients[same], errors[same], wald[same] = _regressions(terms, series, r, lasso)
            static[same] = np.linalg.lstsq(terms[:, :r], series, rcond=None)[0].T
            if bootstrap:
                tests[same] = bootstrap_tests(series, terms[:, :r], terms[:, r:])
    state = LagState(structure.with_scree(values), p, weights, coefficients, errors, static, wald)
    return replace(state, lag_tests=tests if bootstrap else None), short


def _regressions(
    x: np.ndarray, y: np.ndarray, r: int, lasso: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return coefficients and errors (n, k), and Wald statistics (n,) of all but the first `r`."""
    kept = np.ones((y.shape[1], x.shape[1]), dtype=bool)
    coefficients, errors = np.zeros(kept.shape), np.full(kept.shape, np.nan)
    wald = np.zeros(len(kept))
    if lasso:
        kept[:, r:] = _lasso(x, y)[:, r:]
    for i, used in enumerate(kept):
        solver = np.linalg.pinv(x[:, used])
        estimate = solver @ y[:, i]
        influence = solver.T * (y[:, i] - x[:, used] @ estimate)[:, None]
        covariance = long_run_covariance(influence) * len(x) ** 2 / (len(x) - used.sum())
        coefficients[i, used], errors[i, used] = estimate, np.sqrt(np.diag(covariance))
        wald[i] = estimate[r:] @ np.linalg.pinv(covariance[r:, r:]) @ estimate[r:]
    return coefficients, errors, wald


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
