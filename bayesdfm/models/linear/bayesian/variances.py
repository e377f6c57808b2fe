"""The variances that one set of parameters implies."""

import numpy as np

from bayesdfm.primitives.dynamics.var import companion, stationary_covariance
from bayesdfm.primitives.statespace.varying import VaryingParameters


def noise_variances(parameters: VaryingParameters) -> np.ndarray:
    """Return the variance of the noise itself, shape (T or 1, n)."""
    stationary = parameters.noise_variance / (1 - parameters.noise_ar.sum(axis=1) ** 2)
    return stationary * np.exp(2 * parameters.noise_volatility)


def factor_variances(parameters: VaryingParameters) -> np.ndarray:
    """Return the factors' stationary variances (r,), without their changes in volatility."""
    return np.diag(_covariance(parameters.coefficients, parameters.shock_root))


def common_variances(parameters: VaryingParameters) -> np.ndarray:
    """Return the common variances (T or 1, n) if each period's parameters held for good."""
    loadings, total = parameters.loadings, np.zeros(1)
    for impact, volatility in zip(
        parameters.shock_root.T, parameters.shock_volatility.T, strict=True
    ):
        covariance = _covariance(parameters.coefficients, impact[:, None])
        total = total + np.exp(2 * volatility)[:, None] * (loadings @ covariance * loadings).sum(-1)
    return total


def _covariance(coefficients: np.ndarray, impact: np.ndarray) -> np.ndarray:
    transition, r = companion(coefficients), len(impact)
    shock = np.zeros(transition.shape)
    shock[:r, :r] = impact @ impact.T
    return stationary_covariance(transition, shock)[:r, :r]
