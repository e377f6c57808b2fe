"""The states of principal components, with their standard errors."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

import numpy as np

from bayesdfm.core.prediction.forecast import normal_widths
from bayesdfm.core.protocols import Fitted, Refit
from bayesdfm.data.panel import Panel
from bayesdfm.models.components.least_squares import alternate, filtered, unseen
from bayesdfm.primitives.components.extraction import principal_components
from bayesdfm.primitives.components.rows import row_weights
from bayesdfm.primitives.components.stock_watson import Rounds
from bayesdfm.primitives.regression.least_squares import regress
from bayesdfm.primitives.regression.shared_noise import excess_of_projection
from bayesdfm.primitives.regression.variances import slope_covariances, usual_lags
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
    doubt: np.ndarray | None = None  # (T, r) the variance that gaps add to the factors

    loading_bands: ClassVar[bool] = True

    def factor_errors(self, robust: bool = True) -> np.ndarray:
        """Return standard errors (T, r); if `robust`, with noise that series share."""
        noise = self._noise() * self.weights
        loadings = self.loadings * self.weights[:, None]
        if self.doubt is None:
            errors = _sandwich(loadings, noise.T, 0)
        else:  # those of the complete panel's components, and of not having seen it
            usual = np.where(np.isnan(noise), np.sqrt(np.nanmean(noise**2, axis=0)), noise)
            errors = np.sqrt(_sandwich(loadings, usual.T, 0) ** 2 + self.doubt)
        if robust:
            errors = np.sqrt(errors**2 + np.diag(self._shared))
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

    def common_errors(self, robust: bool = True) -> np.ndarray:
        """Return standard errors (T, n) of the scaled common component, with that of its mean."""
        noise, n = self._noise(), len(self.loadings)
        weighted = self.loadings * self.weights[:, None]
        usual = np.where(np.isnan(noise), np.sqrt(np.nanmean(noise**2, axis=0)), noise)
        variance = (usual * self.weights) ** 2 @ ((self.loadings @ np.linalg.pinv(weighted)) ** 2).T
        if self.doubt is not None:
            variance += self.doubt @ self.loadings.T**2
        if robust:
            variance += (self.loadings @ self._shared * self.loadings).sum(axis=1)
        free = np.c_[np.full(n, self.structure.standardize), self.loadings != 0]
        x = np.c_[np.ones(len(noise)), self.factors][:, None] * free
        own = np.einsum("tia,iab,tib->ti", x, slope_covariances(x, noise), x, optimize=True)
        return np.sqrt(variance + own)

    def loading_biases(self) -> np.ndarray:
        """Return what the loadings (n, r) gain from shared noise that the factors have taken up."""
        weights = np.where(self.weights, self.weights, 1.0)
        return self._taken[1] / weights[:, None] * (self.loadings != 0)

    @cached_property
    def _taken(self) -> tuple[np.ndarray, np.ndarray]:
        """The factors' weights (r, n), and their covariances (n, r) with the shared noise."""
        noise, loadings = self._noise() * self.weights, self.loadings * self.weights[:, None]
        gain = np.linalg.pinv(loadings)
        used, excess = self.weights > 0, np.zeros(loadings.shape)
        excess[used] = excess_of_projection(noise[:, used], loadings[used]) @ gain.T[used]
        return gain, excess

    @property
    def _shared(self) -> np.ndarray:
        """What correlated noise adds to the factors' covariance (r, r)."""
        values, vectors = np.linalg.eigh(np.matmul(*self._taken))
        return vectors * values.clip(0) @ vectors.T

    def band_widths(self, rotation: np.ndarray, prob: float) -> np.ndarray:
        return normal_widths(self.factor_errors() ** 2 @ rotation**2, prob)

    @property
    def known(self) -> np.ndarray:
        """The share (T,) of the factors that each period's cells tell."""
        doubt = np.zeros(len(self.factors)) if self.doubt is None else self.doubt.sum(axis=1)
        return (1 - doubt / ((self.factors**2).sum(axis=1) + doubt).mean()).clip(0)

    def with_var(self, lags: int) -> LinearParameters:
        """Return the linear model of these factors, with a VAR of so many lags."""
        return given_factors(self.structure.values(), self.factors, lags, self.known)

    def with_others(self, panel: Panel, kept: np.ndarray, free: np.ndarray) -> "PCAState":
        """Regress the rest of a panel, whose `kept` series are these, with `free` loadings."""
        own, how = self.structure, self.least_squares
        mean, scale = panel.moments(own.standardize)
        x, constant = (
            np.c_[np.ones(len(self.factors)), self.factors],
            np.full(len(free), own.standardize),
        )
        slopes = regress(
            (panel.values - mean) / scale, x, np.c_[constant, free], row_weights(self.known)
        )[0]
        mean, loadings, weights = mean + scale * slopes[:, 0], slopes[:, 1:], np.zeros(len(free))
        mean[kept], loadings[kept], weights[kept] = own.mean, self.loadings, self.weights
        if how is not None:
            how, terms = Restrictions(free, np.zeros((len(free), len(how[1].T)))), how.filter_terms
            how.filter_terms[kept] = terms
        structure = replace(own, panel=panel, mean=mean, scale=scale)
        return PCAState(structure, self.factors, loadings.copy(), weights, how, self.doubt)

    def refitter(self) -> Refit:
        return partial(_refit, self.weights, self.least_squares, self.structure.fill)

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
    weights: np.ndarray,
    how: Restrictions | None,
    fill: str,
    values: np.ndarray,
    start: LinearParameters,
) -> LinearParameters:
    r, columns = start.coefficients.shape
    used = weights > 0
    own, weights = values[:, used], weights[used]
    found = principal_components(own * weights, min(r, *own.shape), fill, Rounds.START)
    factors = found.factors
    if how is not None:
        order, weighted = how.filter_terms.shape[1], bool(np.ptp(weights))
        factors = alternate(own, how.pattern[used], order, weighted, fill).factors
    return given_factors(values, factors, columns // r, found.known)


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
