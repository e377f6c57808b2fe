"""Parameters of a linear model: from known factors, in other forms, and their variances."""

import numpy as np

from bayesdfm.primitives.components.rows import mean_squares, row_weights
from bayesdfm.primitives.dynamics import var
from bayesdfm.primitives.dynamics.var import companion, stationary_covariance
from bayesdfm.primitives.regression.least_squares import regress
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.system import System, blank_system

MAX_ROOT = 0.999
_PATHS = (
    "loadings", "offsets", "shock_volatility", "noise_volatility", "cell_volatility",
    "carried_volatility",
)  # fmt: skip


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
    """Return the same model for some of its series, which must have no links."""
    x = parameters
    own = x.loadings[rows], x.noise_ar[rows], x.noise_variance[rows]
    return LinearParameters(*own, x.coefficients, x.shock)


def constant(system: System) -> LinearParameters:
    """Return a system that does not change over time, without its offsets."""
    f, z = system.dynamics, system.measurement
    shock = f.shock_root @ f.shock_root.T
    return LinearParameters(
        z.loadings[0], z.noise_ar, z.noise_variance, f.coefficients, shock, z.noise_links
    )


def as_system(x: LinearParameters) -> System:
    """Undo `constant`."""
    r = len(x.shock)
    system = blank_system(len(x.loadings), r).changed(
        loadings=x.loadings[None],
        noise_ar=x.noise_ar,
        noise_variance=x.noise_variance,
        noise_links=x.noise_links,
        coefficients=x.coefficients,
        shock_root=var.leading_root(x.shock, r),
    )
    return system.as_arrays()


def from_row(system: System, start: int) -> System:
    """Return a system with its paths cut to begin at a row."""
    fields = system.dynamics._asdict() | system.measurement._asdict()
    return system.changed(**{x: fields[x][start:] for x in _PATHS if len(fields[x]) > 1})


def frozen(system: System, row: int | None = None) -> LinearParameters:
    """Hold loadings and variances at one row of their paths, or else at their means."""
    f, z = system.dynamics, system.measurement
    paths = z.loadings, np.exp(2 * z.noise_volatility), np.exp(2 * f.shock_volatility)
    loadings, noise, shock = (p.mean(axis=0) if row is None else p[row % len(p)] for p in paths)
    covariance = f.shock_root * shock @ f.shock_root.T
    variance = z.noise_variance * noise
    return LinearParameters(loadings, z.noise_ar, variance, f.coefficients, covariance)


def noise_variances(system: System) -> np.ndarray:
    """Return the variance of the noise itself, shape (T or 1, n)."""
    z = system.measurement
    stationary = z.noise_variance / (1 - var.partial_from_ar(z.noise_ar) ** 2).prod(axis=1)
    return stationary * np.exp(2 * z.noise_volatility)


def common_variances(system: System) -> np.ndarray:
    """Return each shock's common variance (T or 1, n, r), were a period's parameters to last."""
    f, loadings, parts = system.dynamics, system.measurement.loadings, []
    (r, lagged), span = f.coefficients.shape, loadings.shape[2]
    transition = companion(f.coefficients, max(span, lagged))
    for impact in np.pad(f.shock_root.T, ((0, 0), (0, len(transition) - r))):
        covariance = stationary_covariance(transition, np.outer(impact, impact))[:span, :span]
        used = np.flatnonzero(np.diag(covariance))  # in a hierarchy, a shock reaches few entries
        own = loadings[..., used]
        parts.append((own @ covariance[np.ix_(used, used)] * own).sum(axis=-1))
    return np.dstack(parts) * np.exp(2 * f.shock_volatility)[:, None]
