"""The generalised dynamic factor model as a regression on lagged principal components."""

import warnings
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bayesdfm.errors import SpecificationError, check_choice, check_count, check_flag
from bayesdfm.frequentist import balance
from bayesdfm.primitives.dynamics.var import lag_matrix
from bayesdfm.primitives.regression.components import eigenvalue_shares, principal_components
from bayesdfm.primitives.regression.hac import long_run_covariance
from bayesdfm.results.distributed_lag import DistributedLagResult

_FOLDS = 8


@dataclass(frozen=True)
class DistributedLagDFM:
    """Regress each series on the principal components and their lags (Gersing, 2024).

    What the lags add to the current components is the *weak* common part.

    Parameters
    ----------
    n_factors : int
    lags : int
    selection : {"lasso", "all"}
        Which lags each series keeps. The lasso's penalty is the one that predicts best from windows
        that roll through the first 80% of the sample. The current components are always kept.
    missing, standardize
        As in `DynamicPCA`.
    """

    n_factors: int = 1
    _: KW_ONLY
    lags: int = 12
    selection: str = "lasso"
    missing: str = "raise"
    standardize: bool = True

    def __post_init__(self) -> None:
        check_count("n_factors", self.n_factors, 1)
        check_count("lags", self.lags, 1)
        check_choice("selection", self.selection, ["lasso", "all"])
        check_choice("missing", self.missing, balance.MISSING)
        check_flag("standardize", self.standardize)

    def fit(self, data: Any) -> DistributedLagResult:
        """Estimate from (T, n) stationary data."""
        r, p, title = self.n_factors, self.lags, "Distributed-lag dynamic factor model"
        setup = balance.set_up(data, {"n_factors": r}, self.missing, self.standardize, title)
        values = setup.filled()
        needed = p + (2 * r + 24 if self.selection == "lasso" else r * (p + 1) + 2)
        if len(values) < needed:
            raise SpecificationError(
                f"lags={p} with {r} factors needs {needed} periods, not {len(values)}."
            )
        factors, loadings, *_ = principal_components(values, r)
        now, past, y = factors[p:], lag_matrix(factors, p), values[p:]
        x, kept = np.hstack([now, past]), np.ones((y.shape[1], r * (p + 1)), dtype=bool)
        coefficients, errors, tests = (
            np.zeros(kept.shape),
            np.full(kept.shape, np.nan),
            np.zeros(len(kept)),
        )
        with threadpool_limits(1):
            if self.selection == "lasso":
                kept[:, r:] = _lasso(x, y)[:, r:]
            for i, used in enumerate(kept):
                solver = np.linalg.pinv(x[:, used])
                estimate = solver @ y[:, i]
                influence = solver.T * (y[:, i] - x[:, used] @ estimate)[:, None]
                covariance = long_run_covariance(influence) * len(x) ** 2 / (len(x) - used.sum())
                coefficients[i, used], errors[i, used] = estimate, np.sqrt(np.diag(covariance))
                tests[i] = estimate[r:] @ np.linalg.pinv(covariance[r:, r:]) @ estimate[r:]
        arrays = {
            "weights": np.linalg.pinv(loadings).T,
            "loadings": coefficients,
            "static_loadings": np.linalg.lstsq(now, y, rcond=None)[0].T,
            "standard_errors": errors,
            "wald": tests,
            "eigenvalue_shares": eigenvalue_shares(values, r),
        }
        return DistributedLagResult(setup.record.extended({"lags": p}, arrays))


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
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", ConvergenceWarning
        )  # collinear lags, at the least penalties
        return [
            lasso_path(x, z, alphas=alphas, precompute=gram, Xy=z @ x, check_input=False)[1]
            for z, alphas in zip(y.T.copy(), penalties, strict=True)
        ]
