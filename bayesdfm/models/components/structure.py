"""Principal components of a panel, and their errors."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from bayesdfm.core.prediction.forecast import normal_widths
from bayesdfm.core.protocols import Refit
from bayesdfm.core.structure import Structure
from bayesdfm.primitives.regression.components import FILLS, principal_components
from bayesdfm.primitives.regression.hac import usual_lags
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.parameters import given_factors


@dataclass(frozen=True, eq=False)
class PCAState:
    """``scaled data = factors @ loadings.T + noise``."""

    structure: Structure
    factors: np.ndarray  # (T, r)
    loadings: np.ndarray  # (n, r)
    weights: np.ndarray  # (n,) of the series, when the components were taken

    loading_bands: ClassVar[bool] = True

    @property
    def common(self) -> np.ndarray:
        """The common component (T, n), in the input's units."""
        return self.structure.in_units(self.factors @ self.loadings.T)

    def factor_errors(self) -> np.ndarray:
        """Return standard errors (T, r)."""
        return _sandwich(self.loadings * self.weights[:, None], (self._noise() * self.weights).T, 0)

    def loading_errors(self) -> np.ndarray:
        """Return standard errors (n, r)."""
        return _sandwich(self.factors, self._noise(), usual_lags(len(self.factors)))

    def band_widths(self, rotation: np.ndarray, prob: float) -> np.ndarray:
        """See `Banded`."""
        return normal_widths(self.factor_errors() ** 2 @ rotation**2, prob)

    def refitter(self) -> Refit:
        """See `Refittable`."""
        return partial(_refit, self.weights)

    def _noise(self) -> np.ndarray:
        return (self.structure.panel.values - self.common) / self.structure.scale


@dataclass(frozen=True, eq=False)
class LocalState:
    """The same, with loadings for each period."""

    structure: Structure
    factors: np.ndarray  # (T, r)
    loading_paths: np.ndarray  # (T, n, r)
    bandwidth: float

    @property
    def loadings(self) -> np.ndarray:
        """The paths' means (n, r)."""
        return self.loading_paths.mean(axis=0)

    @property
    def common(self) -> np.ndarray:
        """The common component (T, n), in the input's units."""
        return self.structure.in_units(np.einsum("tk,tik->ti", self.factors, self.loading_paths))


def _refit(weights: np.ndarray, values: np.ndarray, start: LinearParameters) -> LinearParameters:
    r, columns = start.coefficients.shape
    return given_factors(
        values, principal_components(values * weights, r, FILLS).factors, columns // r
    )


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
