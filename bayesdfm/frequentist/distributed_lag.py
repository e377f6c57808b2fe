"""The generalised dynamic factor model as a regression on lagged principal components."""

import warnings
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bayesdfm.errors import SpecificationError, check_choice, check_count, check_flag
from bayesdfm.frequentist import balance
from bayesdfm.frequentist.components import eigenvalue_shares, principal_components
from bayesdfm.primitives.hac import long_run_covariance
from bayesdfm.primitives.var import lag_matrix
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
        Which lags each series keeps. The lasso's penalty is the one that best predicts the last
        40% of the sample from rolling windows; the current components are never penalised.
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
        needed = p + (2 * r + 2 * _FOLDS + 8 if self.selection == "lasso" else r * (p + 1) + 2)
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
                kept[:, r:] = _lasso(now, past, y)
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


def _lasso(now: np.ndarray, past: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Mark the lags (n, r * p) that each series keeps."""
    whole = _partial_out(now, past, y, slice(None))
    largest = np.abs(whole[0].T @ whole[1]).max(axis=0).clip(1e-12) / len(y)
    penalties = largest[:, None] * np.geomspace(1.001, 0.03, 20)
    window, losses = int(0.6 * len(y)), np.zeros(penalties.shape)
    for held in np.array_split(np.arange(window, len(y)), _FOLDS):
        rows = slice(held[0] - window, held[0])
        x, z = _partial_out(now, past, y, rows)
        for i, path in enumerate(_paths(x[rows], z[rows], penalties)):
            losses[i] += ((z[held, i, None] - x[held] @ path) ** 2).sum(axis=0)
    paths = _paths(*whole, penalties)
    chosen = [path[:, best] for path, best in zip(paths, losses.argmin(axis=1), strict=True)]
    ranks = np.argsort(np.argsort(-np.abs(chosen), axis=1), axis=1)
    return (np.array(chosen) != 0) & (ranks < (len(y) - now.shape[1]) // 2)


def _partial_out(
    now: np.ndarray, past: np.ndarray, y: np.ndarray, rows: slice
) -> tuple[np.ndarray, np.ndarray]:
    """Subtract the regressions, fitted on `rows`, of lags and series on the current components."""
    solver = np.linalg.pinv(now[rows])
    return past - now @ (solver @ past[rows]), y - now @ (solver @ y[rows])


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
