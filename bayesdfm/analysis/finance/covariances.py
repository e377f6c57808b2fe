"""Large covariance matrices, as factors plus sparse noise."""

import numpy as np
import pandas as pd

from bayesdfm import check, limits
from bayesdfm.aliases import Table
from bayesdfm.analysis.finance.penalised import bai_liao
from bayesdfm.core.options import warn_unused
from bayesdfm.data.checks.usable import as_panel, check_enough_series, refuse_gaps
from bayesdfm.data.panel import Panel
from bayesdfm.errors import DataWarning, listed, warn
from bayesdfm.primitives.components.counting import default_factors
from bayesdfm.primitives.components.extraction import principal_components
from bayesdfm.primitives.components.rows import row_weights
from bayesdfm.primitives.components.stock_watson import CLASSICAL, FILLS

_LEAST_EIGENVALUE = 0.05  # of the noise's correlation matrix
_FEWEST = 10  # periods that two series must share, for their noise to be linked


def poet(
    data: Table,
    *,
    n_factors: int | None = None,
    threshold: float = 0.5,
    rule: str = "soft",
    method: str = "components",
    fill: str = "expected",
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
    method : {"components", "bai-liao"}
        The second estimates the loadings and the noise together, by a Gaussian likelihood with an
        adaptive lasso (Bai and Liao, 2016). It needs a panel without gaps, ignores `rule`, and
        drops correlations below about twice `threshold` times that rate.
    fill : str
        As in `PCA`.

    Returns
    -------
    DataFrame, shape (n, n)
        In the input's units, squared. Its ``attrs`` hold the ``n_factors`` and ``threshold`` used.

    Notes
    -----
    The threshold rises by steps of 10% until the residuals' correlation matrix has no eigenvalue
    below 0.05. A step of ``"bai-liao"`` costs the cube of n.

    References
    ----------
    - Fan, Liao and Mincheva (2013), Large covariance estimation by thresholding principal
      orthogonal complements, JRSS B 75, 603.
    - Bai and Liao (2016), Efficient estimation of approximate factor models via penalized maximum
      likelihood, J. Econometrics 191, 1.

    Examples
    --------
    >>> returns = bd.simulate.forni("M1", n_series=100, n_periods=60, seed=1).data
    >>> covariance = bd.poet(returns)
    >>> covariance.shape, covariance.attrs["n_factors"]
    ((100, 100), 2)
    """
    check.between("threshold", threshold)
    check.choice("rule", rule, ["soft", "hard"])
    check.choice("method", method, ["components", "bai-liao"])
    check.choice("fill", fill, FILLS)
    panel = as_panel(data, min_periods=6)
    warn_of_zeros(panel)
    values = panel.values - np.nanmean(panel.values, axis=0)
    periods, n = values.shape
    limits.check_matrix(n)
    if n_factors is None:
        n_factors = max(1, default_factors(values, fill))
    check.count("n_factors", n_factors, 1, periods - 3)
    check_enough_series(n_factors + 1, n)
    if method == "bai-liao":
        warn_unused("with method='bai-liao'", rule=(rule, "soft"))
        refuse_gaps(panel, "Use method='components', or drop those series or periods.")
        cutoff = 2 * threshold * (n**-0.5 + np.sqrt(np.log(n) / periods))
        loadings, noise = bai_liao(values, n_factors, cutoff)
    else:
        loadings, noise, threshold = _thresholded(values, n_factors, threshold, rule, fill)
    out = pd.DataFrame(loadings @ loadings.T + noise, panel.columns, panel.columns)
    out.attrs.update(n_factors=n_factors, threshold=threshold)
    return out


def warn_of_zeros(panel: Panel) -> None:
    """Name the series that stand still at either end, and seldom otherwise. They look safe."""
    zero, faulty = panel.values == 0, np.zeros(len(panel.columns), dtype=bool)
    for side in (zero, zero[::-1]):
        run = side.cumprod(axis=0).sum(axis=0)
        faulty |= (run >= 6) & (zero.sum(axis=0) - run < 0.2 * (len(zero) - run))
    if faulty.any():
        warn(
            f"Series {listed(panel.columns[faulty])} begins or ends with a run of zeros, which "
            "understates its risk. If it was not traded then, make those values NaN.",
            DataWarning,
        )


def _thresholded(
    values: np.ndarray, n_factors: int, threshold: float, rule: str, fill: str
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the loadings, the noise's covariance, and the threshold that was enough."""
    n = values.shape[1]
    found = principal_components(values, n_factors, fill, centred=True)
    residuals, seen = np.nan_to_num(values - found.common), 1.0 * ~np.isnan(values)
    weights = row_weights(found.known)[:, None]  # a thin period's residuals hold its factors too
    counts = (seen.T @ (weights * seen)).clip(1e-6)
    noise = residuals.T @ (weights * residuals) / counts
    spread = np.sqrt(((residuals**2).T @ (weights * residuals**2) / counts - noise**2).clip(0))
    if fill != CLASSICAL:
        noise[(counts < min(_FEWEST, len(values))) & ~np.eye(n, dtype=bool)] = 0
    sd = np.sqrt(np.diag(noise).clip(1e-10 * np.nanvar(values, axis=0)))
    unit = np.maximum(spread, 1e-3 * np.outer(sd, sd)) * (n**-0.5 + np.sqrt(np.log(n) / counts))
    while True:
        left = (np.abs(noise) - threshold * unit).clip(0)
        sparse = np.sign(noise) * left if rule == "soft" else noise * (left > 0)
        np.fill_diagonal(sparse, sd**2)
        if np.linalg.eigvalsh(sparse / np.outer(sd, sd))[0] > _LEAST_EIGENVALUE:
            return found.loadings, sparse, threshold
        threshold *= 1.1
