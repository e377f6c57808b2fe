"""Conditional covariances from GARCH models of principal components."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesdfm import check
from bayesdfm.aliases import Date, Table
from bayesdfm.analysis.finance.correlations import correlation_paths, fit_dcc
from bayesdfm.analysis.finance.covariances import warn_of_zeros
from bayesdfm.core.structure import factor_names
from bayesdfm.data.calendar.lookup import locate
from bayesdfm.data.calendar.periods import future_index
from bayesdfm.data.checks.usable import as_panel, check_enough_series, refuse_gaps
from bayesdfm.errors import FitWarning, SpecificationError, listed, warn
from bayesdfm.limits import MOST_AHEAD
from bayesdfm.primitives.components.extraction import principal_components


@dataclass(frozen=True, eq=False, repr=False)
class FactorGARCH:
    """Covariances given the past, in the input's units, squared.

    Attributes
    ----------
    loadings : DataFrame, shape (n, r)
        On factors of unit variance, in the input's units.
    parameters : DataFrame
        ``omega``, ``alpha``, ``beta`` and ``converged``, for each factor and each series' noise.
        With dynamic correlations, the row ``("factors", "correlation")`` has theirs.
    """

    loadings: pd.DataFrame
    parameters: pd.DataFrame
    _variances: np.ndarray  # (T + 1, r + n) of the factors, then the noise
    _index: pd.Index
    _correlations: np.ndarray  # (T + 1, r, r) of the factors

    @property
    def volatility(self) -> pd.DataFrame:
        """Each series' conditional standard deviation, shape (T, n)."""
        common, noise = np.split(self._variances[:-1], [self.loadings.shape[1]], axis=1)
        scaled = np.sqrt(common)[:, None] * self.loadings.to_numpy()
        values = np.sqrt((scaled @ self._correlations[:-1] * scaled).sum(axis=2) + noise)
        return pd.DataFrame(values, self._index, self.loadings.index)

    @property
    def correlations(self) -> xr.DataArray:
        """The factors' conditional correlations (time, factor, other)."""
        names = list(self.loadings.columns)
        coords = {"time": self._index.rename("time"), "factor": names, "other": names}
        return xr.DataArray(self._correlations[:-1].copy(), coords, tuple(coords), "correlations")

    def covariance(self, date: Date | None = None) -> pd.DataFrame:
        """Return the (n, n) covariance at a date; by default in the period after the data."""
        row = -1 if date is None else locate(self._index, date, "date")
        names = self.loadings.index
        return pd.DataFrame(
            self._matrix(self._variances[row], self._correlations[row]), names, names
        )

    def forecast(self, horizon: int) -> xr.DataArray:
        """Return the covariances (time, series, other) of each of the next `horizon` periods."""
        check.count("horizon", horizon, 1, MOST_AHEAD)
        table = self.parameters[["omega", "alpha", "beta"]].to_numpy()
        own, shared = np.split(table, [self._variances.shape[1]])
        (omega, alpha, beta), (usual, last) = own.T, self._correlations[[0, -1]]
        decay = shared[:, 1:].sum() ** np.arange(horizon)
        variances = [self._variances[-1]]
        for _ in range(horizon - 1):
            variances.append(omega + (alpha + beta) * variances[-1])
        names = np.array(self.loadings.index, dtype=object)
        coords = {
            "time": future_index(self._index, horizon).rename("time"),
            "series": names,
            "other": names,
        }
        matrices = [
            self._matrix(x, usual + k * (last - usual))
            for x, k in zip(variances, decay, strict=True)
        ]
        return xr.DataArray(matrices, coords, tuple(coords), "covariance")

    def _matrix(self, variances: np.ndarray, correlations: np.ndarray) -> np.ndarray:
        loadings, r = self.loadings.to_numpy(), self.loadings.shape[1]
        scaled = loadings * np.sqrt(variances[:r])
        return scaled @ correlations @ scaled.T + np.diag(variances[r:])

    def __repr__(self) -> str:
        return f"Factor GARCH of {len(self.loadings)} series\n{self.parameters.loc['factor']}"


def factor_garch(
    data: Table,
    *,
    n_factors: int = 1,
    idiosyncratic: str = "garch",
    correlation: str = "none",
    standardize: bool | None = None,
) -> FactorGARCH:
    """Give each principal component a GARCH(1, 1) variance. This needs the ``arch`` package.

    Factors and noise are taken to be uncorrelated given the past.

    Parameters
    ----------
    data : DataFrame, shape (T, n)
        Returns, without gaps.
    n_factors : int
    idiosyncratic : {"garch", "constant"}
        The variance of each series' noise.
    correlation : {"none", "dcc"}
        Between two or more factors, given the past: zero, or Engle's (2002) dynamic one.
    standardize : bool, optional
        Whether the components are those of the standardised returns. By default they are where a
        component would otherwise be mostly one volatile series.

    Notes
    -----
    A series is most of a component if it holds over 30% of it. The noise stays uncorrelated.
    Forecasts let dynamic correlations decay geometrically, which is approximate.

    References
    ----------
    - Alessi, Barigozzi and Capasso (2009), ECB working paper 1115.
    - Engle (2002), Dynamic conditional correlation.

    Examples
    --------
    >>> returns = bd.simulate.forni("M1", n_series=10, seed=1).data
    >>> bd.factor_garch(returns, n_factors=2).covariance().shape
    (10, 10)
    """
    check.choice("standardize", standardize, [None, True, False])
    check.count("n_factors", n_factors, 1)
    check.choice("idiosyncratic", idiosyncratic, ["garch", "constant"])
    check.choice("correlation", correlation, ["none", "dcc"])
    if correlation == "dcc" and n_factors < 2:
        raise SpecificationError("correlation='dcc' needs n_factors of at least 2.")
    panel = as_panel(data, min_periods=max(30, n_factors + 2))
    check_enough_series(n_factors + 1, len(panel.columns))
    refuse_gaps(panel, "Drop those series or periods.")
    values = panel.values - panel.values.mean(axis=0)
    warn_of_zeros(panel)
    factors, loadings, *_ = principal_components(values, n_factors)
    largest = (loadings**2 / (loadings**2).sum(axis=0)).max()
    if standardize or (standardize is None and largest > max(0.3, 3 / len(loadings))):
        factors = principal_components(values / values.std(axis=0), n_factors).factors
        loadings = values.T @ factors / len(values)
    found = [_garch(x, True) for x in factors.T]
    found += [_garch(x, idiosyncratic == "garch") for x in (values - factors @ loadings.T).T]
    names = factor_names(n_factors)
    labels = [("factor", x) for x in names] + [("noise", x) for x in panel.columns]
    estimates, variances = [x for x, _ in found], np.column_stack([x for _, x in found])
    paths = np.tile(np.eye(n_factors), (len(variances), 1, 1))
    if correlation == "dcc":
        a, b, converged = fit_dcc(scores := factors / np.sqrt(variances[:-1, :n_factors]))
        paths = correlation_paths(scores, a, b)
        estimates.append((1 - a - b, a, b, converged))
        labels.append(("factors", "correlation"))
    rows, columns = pd.MultiIndex.from_tuples(labels), ["omega", "alpha", "beta", "converged"]
    parameters = pd.DataFrame(estimates, rows, columns)
    if len(failed := parameters.index[~parameters["converged"]]):
        warn(f"The GARCH fit of {listed(x for _, x in failed)} did not converge.", FitWarning)
    table = pd.DataFrame(loadings, panel.columns, names)
    return FactorGARCH(table, parameters, variances, panel.index, paths)


def _garch(x: np.ndarray, varies: bool) -> tuple[tuple[float, float, float, bool], np.ndarray]:
    """Return the parameters, and the variance in each period and in the next."""
    try:
        from arch import arch_model
    except ImportError:
        raise ImportError("factor_garch needs arch: pip install 'bayesdfm[garch]'.") from None

    size = float(np.mean(x**2))
    if not (varies and size):
        return (size, 0.0, 0.0, True), np.full(len(x) + 1, size)
    fit = arch_model(x / size**0.5, mean="Zero", rescale=False).fit(disp="off", show_warning=False)
    (omega, alpha, beta), variances = fit.params, size * np.asarray(fit.conditional_volatility) ** 2
    following = size * omega + alpha * x[-1] ** 2 + beta * variances[-1]
    return (size * omega, alpha, beta, fit.convergence_flag == 0), np.r_[variances, following]
