"""Principal components of a panel with their errors, and local ones (Su and Wang, 2017)."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

from bayesdfm.core.prediction.forecast import normal_widths
from bayesdfm.core.protocols import Fitted, Refit
from bayesdfm.errors import SpecificationError
from bayesdfm.models.components.least_squares import alternate, filtered, unseen
from bayesdfm.primitives.regression.components import FILLS, principal_components
from bayesdfm.primitives.regression.variances import usual_lags
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.parameters import given_factors


class Restrictions(NamedTuple):
    """What sets components by alternating least squares apart."""

    pattern: np.ndarray  # (n, r) ones for the loadings that are free
    filter_terms: np.ndarray  # (n, p) of the noise's autoregressions


@dataclass(frozen=True, eq=False)
class PCAState(Fitted):
    """``scaled data = factors @ loadings.T + noise``."""

    factors: np.ndarray  # (T, r)
    loadings: np.ndarray  # (n, r)
    weights: np.ndarray  # (n,) of the series, when the components were taken
    least_squares: Restrictions | None = None

    loading_bands: ClassVar[bool] = True

    def factor_errors(self) -> np.ndarray:
        """Return standard errors (T, r)."""
        noise = self._noise() * self.weights
        errors = _sandwich(self.loadings * self.weights[:, None], noise.T, 0)
        if self.least_squares is not None:
            errors[unseen(noise, self.least_squares.pattern)] = np.nan
        return errors

    def loading_errors(self) -> np.ndarray:
        """Return standard errors (n, r)."""
        lags = usual_lags(len(self.factors))
        if self.least_squares is None:
            return _sandwich(self.factors, self._noise(), lags)
        free, out = self.least_squares.pattern > 0, np.zeros(self.loadings.shape)
        noise, factors = filtered(self._noise(), self.factors, self.least_squares.filter_terms)
        for i, own in enumerate(free):
            out[i, own] = _sandwich(factors[:, i, own], noise[:, [i]], lags)[0]
        return out

    def band_widths(self, rotation: np.ndarray, prob: float) -> np.ndarray:
        return normal_widths(self.factor_errors() ** 2 @ rotation**2, prob)

    def refitter(self) -> Refit:
        return partial(_refit, self.weights, self.least_squares)

    def _noise(self) -> np.ndarray:
        return (self.structure.panel.values - self.common) / self.structure.scale


@dataclass(frozen=True, eq=False)
class LocalState(Fitted):
    """The same, with loadings for each period."""

    factors: np.ndarray  # (T, r)
    loading_paths: np.ndarray  # (T, n, r)
    bandwidth: float

    @property
    def loadings(self) -> np.ndarray:
        """The paths' means (n, r)."""
        return self.loading_paths.mean(axis=0)

    @property
    def common(self) -> np.ndarray:
        return self.structure.in_units(np.einsum("tk,tik->ti", self.factors, self.loading_paths))


def _refit(
    weights: np.ndarray, how: Restrictions | None, values: np.ndarray, start: LinearParameters
) -> LinearParameters:
    r, columns = start.coefficients.shape
    if how is None:
        factors = principal_components(values * weights, r, FILLS).factors
    else:
        order, weighted = how.filter_terms.shape[1], bool(np.ptp(weights))
        factors = alternate(values, how.pattern, order, weighted).factors
    return given_factors(values, factors, columns // r)


def _sandwich(x: np.ndarray, residuals: np.ndarray, lags: int) -> np.ndarray:
    """Return Newey-West standard errors of the regression on x behind each column of residuals."""
    seen, residuals, (rows, r) = ~np.isnan(residuals), np.nan_to_num(residuals), x.shape

    def summed(weights: np.ndarray, lag: int) -> np.ndarray:
        products = x[lag:, :, None] * x[: rows - lag, None]
        return (weights.T @ products.reshape(rows - lag, -1)).reshape(-1, r, r)

    meat = summed(residuals**2, 0)
    for lag in range(1, lags + 1):
        term = (1 - lag / (lags + 1)) * summed(residuals[lag:] * residuals[:-lag], lag)
        meat += term + term.mT
    bread = np.linalg.pinv(summed(seen, 0), hermitian=True)
    errors = np.sqrt(np.einsum("iaa->ia", bread @ meat @ bread).clip(0))
    return np.where(seen.sum(axis=0)[:, None] > r, errors, np.nan)


def default_bandwidth(periods: int, n: int) -> float:
    """Return the rule of thumb of Su and Wang (2017)."""
    return 2.35 / np.sqrt(12) * periods**-0.2 * n**-0.1


def kernel_weights(periods: int, bandwidth: float) -> np.ndarray:
    """Return the (T, T) weights of each row's date on all dates. Rows add up to one."""
    distance = np.subtract.outer(np.arange(periods), np.arange(periods)) / (periods * bandwidth)
    weights = (1 - distance**2).clip(0)
    return weights / weights.sum(axis=1, keepdims=True)


def local_components(
    values: np.ndarray, count: int, bandwidth: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return factors (T, r) and loadings (T, n, r), each date's turned toward the constant ones."""
    if len(values) * bandwidth <= count:
        raise SpecificationError(
            f"bandwidth={bandwidth:.3g} covers too few periods for {count} factors."
        )
    constant = principal_components(values, count).loadings
    factors, loadings = np.empty((len(values), count)), np.empty((*values.shape, count))
    with threadpool_limits(1):
        for t, weights in enumerate(kernel_weights(len(values), bandwidth)):
            near = weights > 0
            weighted = values[near] * np.sqrt(near.sum() * weights[near, None])
            local = principal_components(weighted, count).loadings
            loadings[t] = local @ linalg.orthogonal_procrustes(local, constant)[0]
            factors[t] = np.linalg.lstsq(loadings[t], values[t], rcond=None)[0]
    return factors, loadings
