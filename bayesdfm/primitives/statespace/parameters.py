"""Parameters of a linear model: from known factors, in other forms, and their variances."""

import numpy as np

from bayesdfm.aliases import Tensor
from bayesdfm.primitives.components.rows import mean_squares, row_weights
from bayesdfm.primitives.dynamics import var
from bayesdfm.primitives.dynamics.var import companion, stationary_covariance
from bayesdfm.primitives.regression.least_squares import regress
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.rows import VaryingParameters

MAX_ROOT = 0.999


def variance_floor(values: np.ndarray) -> np.ndarray:
    """Return the least noise variance of each series; without one the likelihood is unbounded."""
    return 1e-6 * np.nanmean(values**2, axis=0)


def given_factors(
    values: np.ndarray, factors: np.ndarray, lags: int, known: np.ndarray
) -> LinearParameters:
    """Return the least-squares parameters, with white noise, for (T, r) factors.

    A period counts by the share (T,) of them that is `known` in it.
    """
    loadings, residuals = regress(values, factors, weights=row_weights(known))
    variance = np.maximum(mean_squares(residuals, known), variance_floor(values) / 100)
    coefficients, shock = var.fit_var(factors, lags, weights := row_weights(known, lags))
    periods = weights[lags:].sum() / weights[lags:].max()
    shock *= periods / max(1, periods - coefficients.shape[1])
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


def steady(
    loadings: Tensor,
    ar: Tensor,
    variance: Tensor,
    coefficients: Tensor,
    root: Tensor,
    n: int,
    r: int,
) -> VaryingParameters:
    """Return parameters of n series and r factors, with no volatilities and no offsets."""
    none = np.zeros((1, n))
    return VaryingParameters(
        loadings, ar, variance, coefficients, root, none, np.zeros((1, r)), none, none, none
    )


def as_varying(parameters: LinearParameters) -> VaryingParameters:
    """Undo `constant`."""
    loadings, ar, variance, coefficients, shock = parameters
    n, r = len(variance), len(shock)
    parts = steady(loadings[None], ar, variance, coefficients, var.leading_root(shock, r), n, r)
    return VaryingParameters(*(np.array(x, order="C") for x in parts))


def from_row(parameters: VaryingParameters, start: int) -> VaryingParameters:
    """Return the parameters with their paths cut to begin at a row."""
    paths = {x: getattr(parameters, x) for x in ("loadings", *parameters._fields[5:])}
    return parameters._replace(**{name: x[start:] for name, x in paths.items() if len(x) > 1})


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
    stationary = parameters.noise_variance / (
        1 - var.partial_from_ar(parameters.noise_ar) ** 2
    ).prod(1)
    return stationary * np.exp(2 * parameters.noise_volatility)


def common_variances(parameters: VaryingParameters) -> np.ndarray:
    """Return each shock's common variance (T or 1, n, r), were a period's parameters to last."""
    loadings, (r, lagged), parts = parameters.loadings, parameters.coefficients.shape, []
    span = loadings.shape[2]
    transition = companion(parameters.coefficients, max(span, lagged))
    for impact in np.pad(parameters.shock_root.T, ((0, 0), (0, len(transition) - r))):
        covariance = stationary_covariance(transition, np.outer(impact, impact))[:span, :span]
        parts.append((loadings @ covariance * loadings).sum(axis=-1))
    return np.dstack(parts) * np.exp(2 * parameters.shock_volatility)[:, None]
