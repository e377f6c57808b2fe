"""Parameters of a linear model: from known factors, in other forms, and their variances."""

import numpy as np

from bayesdfm.primitives.dynamics import var
from bayesdfm.primitives.dynamics.var import companion, stationary_covariance
from bayesdfm.primitives.regression.least_squares import regress
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.varying import VaryingParameters

MAX_ROOT = 0.999


def variance_floor(values: np.ndarray) -> np.ndarray:
    """Return the least noise variance of each series; without one the likelihood is unbounded."""
    return 1e-6 * np.nanmean(values**2, axis=0)


def given_factors(values: np.ndarray, factors: np.ndarray, lags: int) -> LinearParameters:
    """Return the least-squares parameters, with white noise, for known (T, r) factors."""
    loadings, residuals = regress(values, factors, np.ones((values.shape[1], factors.shape[1])))
    variance = np.maximum(np.nanmean(residuals**2, axis=0), variance_floor(values) / 100)
    coefficients, shock = var.fit_var(factors, lags)
    shock *= (len(factors) - lags) / max(1, len(factors) - lags - coefficients.shape[1])
    no_ar = np.zeros((len(variance), 0))
    return LinearParameters(loadings, no_ar, variance, var.damped(coefficients, MAX_ROOT), shock)


def rotated(parameters: LinearParameters, basis: np.ndarray) -> LinearParameters:
    """Return the same model for new factors, with ``old factors = basis @ new factors``."""
    inverse, r = np.linalg.inv(basis), len(basis)
    terms, lags = parameters.loadings.shape[1] // r, parameters.coefficients.shape[1] // r
    shock = inverse @ parameters.shock @ inverse.T
    return parameters._replace(
        loadings=parameters.loadings @ np.kron(np.eye(terms), basis),
        coefficients=inverse @ parameters.coefficients @ np.kron(np.eye(lags), basis),
        shock=(shock + shock.T) / 2,
    )


def scaled(parameters: LinearParameters, scale: np.ndarray) -> LinearParameters:
    """Return the same model for series that are multiplied by `scale` (n,)."""
    loadings, variance = parameters.loadings * scale[:, None], parameters.noise_variance * scale**2
    return parameters._replace(loadings=loadings, noise_variance=variance)


def for_series(parameters: LinearParameters, rows: np.ndarray) -> LinearParameters:
    """Return the same model for some of its series."""
    loadings, ar, variance, coefficients, shock = parameters
    return LinearParameters(loadings[rows], ar[rows], variance[rows], coefficients, shock)


def constant(parameters: VaryingParameters) -> LinearParameters:
    """Return parameters that do not change over time in the form of the faster kernel."""
    loadings, ar, variance, coefficients, root = parameters[:5]
    shock = (root[:, None] * root[None]).sum(axis=2) if hasattr(root, "owner") else root @ root.T
    return LinearParameters(loadings[0], ar, variance, coefficients, shock)


def as_varying(parameters: LinearParameters) -> VaryingParameters:
    """Undo `constant`."""
    loadings, ar, variance, coefficients, shock = parameters
    n, r = len(variance), len(shock)
    parts = loadings[None], ar, variance, coefficients, var.leading_root(shock, r)
    steady = np.zeros((1, n)), np.zeros((1, r))
    return VaryingParameters(*(np.array(x, order="C") for x in (*parts, *steady)))


def frozen(parameters: VaryingParameters, row: int | None = None) -> LinearParameters:
    """Hold loadings and variances at one row of their paths, or else at their means."""
    x = parameters
    paths = x.loadings, np.exp(2 * x.noise_volatility), np.exp(2 * x.shock_volatility)
    loadings, noise, shock = (p.mean(axis=0) if row is None else p[row % len(p)] for p in paths)
    covariance = x.shock_root * shock @ x.shock_root.T
    variance = x.noise_variance * noise
    return LinearParameters(loadings, x.noise_ar, variance, x.coefficients, covariance)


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
    shocks = zip(parameters.shock_root.T, parameters.shock_volatility.T, strict=True)
    for impact, volatility in shocks:
        covariance = _covariance(parameters.coefficients, impact[:, None])
        total = total + np.exp(2 * volatility)[:, None] * (loadings @ covariance * loadings).sum(-1)
    return total


def _covariance(coefficients: np.ndarray, impact: np.ndarray) -> np.ndarray:
    transition, r = companion(coefficients), len(impact)
    shock = np.zeros(transition.shape)
    shock[:r, :r] = impact @ impact.T
    return stationary_covariance(transition, shock)[:r, :r]
