"""Large covariance matrices: POET, minimum-variance weights, and the network of the noise."""

from typing import cast

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg, optimize

from bayesdfm import check, limits
from bayesdfm.aliases import Table
from bayesdfm.core.results.base import Result
from bayesdfm.data.checks.usable import as_panel, check_enough_series
from bayesdfm.errors import DataError, FitWarning, SpecificationError, ignoring, listed, warn
from bayesdfm.models.components.selection import default_factors
from bayesdfm.primitives.regression.components import principal_components

_LEAST_EIGENVALUE = 0.05  # of the noise's correlation matrix


def poet(
    data: Table, *, n_factors: int | None = None, threshold: float = 0.5, rule: str = "soft"
) -> pd.DataFrame:
    """Estimate a covariance as components plus a sparse rest (Fan, Liao and Mincheva, 2013).

    Parameters
    ----------
    data : DataFrame, shape (T, n)
        Returns, with NaN for missing ones. There may be more series than periods.
    n_factors : int, optional
        By default the choice of IC2, and at least one.
    threshold : float
        Residual covariances shrink by this many times their own standard deviation, times
        ``1 / sqrt(n) + sqrt(log(n) / T)``. It rises until the result is safely positive definite.
    rule : {"soft", "hard"}

    Returns
    -------
    DataFrame, shape (n, n)
        In the input's units, squared. Its ``attrs`` hold the ``n_factors`` and ``threshold`` used.
    """
    check.between("threshold", threshold)
    check.choice("rule", rule, ["soft", "hard"])
    panel = as_panel(data, min_periods=6)
    values = panel.values - np.nanmean(panel.values, axis=0)
    periods, n = values.shape
    limits.check_matrix(n)
    if n_factors is None:
        n_factors = max(1, default_factors(panel.frame(values), standardize=False))
    check.count("n_factors", n_factors, 1, periods - 3)
    check_enough_series(n_factors + 1, n)
    factors, loadings, _, _ = principal_components(values, n_factors)
    residuals, seen = np.nan_to_num(values - factors @ loadings.T), 1.0 * ~np.isnan(values)
    counts = (seen.T @ seen).clip(1)
    noise = residuals.T @ residuals / counts
    spread = np.sqrt(((residuals**2).T @ residuals**2 / counts - noise**2).clip(0))
    sd = np.sqrt(np.diag(noise).clip(1e-10 * np.nanvar(values, axis=0)))
    unit = np.maximum(spread, 1e-3 * np.outer(sd, sd)) * (n**-0.5 + np.sqrt(np.log(n) / counts))
    while True:
        left = (np.abs(noise) - threshold * unit).clip(0)
        sparse = np.sign(noise) * left if rule == "soft" else noise * (left > 0)
        np.fill_diagonal(sparse, sd**2)
        if np.linalg.eigvalsh(sparse / np.outer(sd, sd))[0] > _LEAST_EIGENVALUE:
            break
        threshold *= 1.1
    out = pd.DataFrame(loadings @ loadings.T + sparse, panel.columns, panel.columns)
    out.attrs.update(n_factors=n_factors, threshold=threshold)
    return out


def minimum_variance(
    covariance: pd.DataFrame | xr.DataArray | np.ndarray, *, long_only: bool = False
) -> pd.Series:
    """Return the weights, which add up to one, of the portfolio with the least variance.

    Parameters
    ----------
    covariance : DataFrame or array, shape (n, n)
    long_only : bool
        Allow no negative weight.
    """
    check.flag("long_only", long_only)
    try:
        table = covariance.to_pandas() if isinstance(covariance, xr.DataArray) else covariance
        frame = pd.DataFrame(cast(pd.DataFrame, table))
        values = frame.to_numpy(float)
    except (TypeError, ValueError):
        raise DataError("covariance must be one square table of numbers.") from None
    if values.shape != values.T.shape or not np.abs(values - values.T).max() <= 1e-8 * values.max():
        raise DataError("covariance must be a symmetric matrix with no missing values.")
    own = np.diag(values)
    if not own.min() > 0 or np.linalg.eigvalsh(values / np.sqrt(np.outer(own, own)))[0] < 1e-12:
        raise DataError("covariance is not positive definite. Estimate it with poet.")
    root = linalg.cholesky(values / values.max())
    ones = linalg.solve_triangular(root, np.ones(len(root)), trans="T")
    weights = optimize.nnls(root, ones)[0] if long_only else linalg.solve_triangular(root, ones)
    return pd.Series(weights / weights.sum(), frame.columns, name="weight")


def idiosyncratic_network(fit: Result, *, penalty: float | None = None) -> pd.DataFrame:
    """Estimate sparse partial correlations among what the factors leave, by the graphical lasso.

    Parameters
    ----------
    fit : any result
    penalty : float, optional
        On the inverse of the correlation matrix. By default it is chosen by BIC.

    Returns
    -------
    DataFrame, shape (n, n)
        Zero on the diagonal and between unlinked series. Its ``attrs`` hold the ``penalty``.
    """
    if not isinstance(fit, Result):
        raise SpecificationError("fit must be a fitted model, such as PCA(3).fit(returns).")
    residuals = fit.idiosyncratic
    limits.check_matrix(residuals.shape[1])
    if (few := residuals.count() < 10).any() or len(few) < 2:
        raise DataError(
            f"A network needs two series of ten observations: see {listed(few.index[few])}."
        )
    scores = ((residuals - residuals.mean()) / residuals.std().clip(1e-300)).fillna(0).to_numpy()
    scores = scores / np.linalg.norm(scores, axis=0).clip(1e-300)
    correlation = scores.T @ scores
    np.fill_diagonal(correlation, 1)
    if penalty is not None:
        check.between("penalty", penalty)
    largest = max(np.abs(np.triu(correlation, 1)).max(), 1e-6)
    best = np.inf, np.eye(len(correlation)), largest, True
    for each in largest * np.geomspace(1, 0.03, 20) if penalty is None else [penalty]:
        try:
            precision, converged = _graphical_lasso(correlation, each)
        except FloatingPointError:
            if penalty is None:
                break
            raise SpecificationError(f"penalty={penalty} is too small for these data.") from None
        fit_term = (correlation * precision).sum() - np.linalg.slogdet(precision)[1]
        bic = len(scores) * fit_term + np.log(len(scores)) * np.count_nonzero(np.triu(precision, 1))
        if bic < best[0]:
            best = bic, precision, each, converged
        elif each < best[2] / 2:
            break
    _, precision, penalty, converged = best
    if not converged:
        warn("The graphical lasso did not converge. Raise penalty.", FitWarning)
    partial = 0.0 - precision / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
    np.fill_diagonal(partial, 0)
    out = pd.DataFrame(partial, residuals.columns, residuals.columns)
    out.attrs["penalty"] = float(penalty)
    return out


def _graphical_lasso(correlation: np.ndarray, penalty: float) -> tuple[np.ndarray, bool]:
    from sklearn.covariance import graphical_lasso
    from sklearn.exceptions import ConvergenceWarning

    with ignoring(ConvergenceWarning):
        _, precision, steps = graphical_lasso(
            correlation, penalty, tol=1e-3, enet_tol=1e-7, max_iter=200, return_n_iter=True
        )
    return precision, steps < 200
