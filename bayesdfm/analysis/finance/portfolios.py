"""Portfolios of the least variance."""

from typing import cast

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg, optimize

from bayesdfm import check
from bayesdfm.data.frames import refuse_repeated
from bayesdfm.errors import DataError, SpecificationError, listed


def minimum_variance(
    covariance: pd.DataFrame | xr.DataArray | np.ndarray,
    *,
    long_only: bool = False,
    means: pd.Series | np.ndarray | None = None,
    target: float | None = None,
) -> pd.Series:
    """Return the weights, which add up to one, of the portfolio with the least variance.

    Parameters
    ----------
    covariance : DataFrame or array, shape (n, n)
    long_only : bool
        Allow no negative weight.
    means : Series or array, shape (n,), optional
    target : float, optional
        Expected returns, and the one that the portfolio must have, in the same units.

    References
    ----------
    - Markowitz (1952), Portfolio selection.

    Examples
    --------
    >>> bd.minimum_variance([[1.0, 0.0], [0.0, 3.0]]).round(2).tolist()
    [0.75, 0.25]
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
    gains = np.ones(len(root))
    if means is not None or target is not None:
        excess = _excess(means, target, frame.columns, long_only)
        if excess.any():
            excess = excess / np.abs(excess).max()
            gains += _multiplier(root, excess, long_only) * excess
    weights = _tilted(root, gains, long_only)
    return pd.Series(weights / weights.sum(), frame.columns, name="weight")


def _excess(
    means: pd.Series | np.ndarray | None, target: float | None, names: pd.Index, long_only: bool
) -> np.ndarray:
    """Return each asset's expected return less the target, which some portfolio must reach."""
    if means is None or target is None:
        raise SpecificationError("means and target must be passed together.")
    check.between("target", target, -np.inf)
    if not isinstance(means, pd.Series):
        if np.shape(means) != (len(names),):
            raise DataError(f"means must have one number for each of the {len(names)} series.")
        means = pd.Series(means, names)
    refuse_repeated(means.index)
    values = pd.to_numeric(means.reindex(names), errors="coerce").to_numpy(float)
    if (unknown := ~np.isfinite(values)).any():
        raise DataError(f"means has no number for series {listed(names[unknown])}.")
    if not values.min() <= target <= values.max() and (long_only or not np.ptp(values)):
        raise SpecificationError(
            f"target={target:g} is out of reach: the means run from {values.min():g} to "
            f"{values.max():g}."
        )
    return values - target


def _tilted(root: np.ndarray, gains: np.ndarray, long_only: bool) -> np.ndarray:
    """Return the holdings, of any sum, that maximise ``gains @ x`` less half their variance."""
    scaled = linalg.solve_triangular(root, gains, trans="T")
    return optimize.nnls(root, scaled)[0] if long_only else linalg.solve_triangular(root, scaled)


def _multiplier(root: np.ndarray, excess: np.ndarray, long_only: bool) -> float:
    """Find the tilt towards high means that leaves no excess return, which rises with it."""

    def gap(tilt: float) -> float:
        return float(excess @ _tilted(root, 1 + tilt * excess, long_only))

    reach = 1.0
    while np.sign(gap(-reach)) * np.sign(gap(reach)) > 0:
        reach *= 4
    return float(optimize.brentq(gap, -reach, reach, xtol=1e-15, maxiter=500))
