"""Slow, obvious reference computations that share no code with the package."""

import numpy as np
from scipy import linalg, stats


def state_covariance(transition, shocks, initial):
    """Covariance of all states stacked; shocks[t] leads into period t."""
    periods, m = len(shocks), len(transition)
    response = np.zeros((periods, m, periods, m))
    for t in range(periods):
        for s in range(t + 1):
            response[t, :, s] = np.linalg.matrix_power(transition, t - s)
    response = response.reshape(periods * m, periods * m)
    return response @ linalg.block_diag(initial, *shocks[1:]) @ response.T


def noise_covariance(ar, variance, periods):
    """Covariance of the noise, stacked period by period, from long moving-average sums."""
    n = len(variance)
    out = np.zeros((periods, n, periods, n))
    for i in range(n):
        psi = np.zeros(1500)
        psi[0] = 1
        for k in range(1, len(psi)):
            psi[k] = sum(a * psi[k - j - 1] for j, a in enumerate(ar[i]) if k > j)
        gamma = [psi[: len(psi) - k] @ psi[k:] for k in range(periods)]
        out[:, i, :, i] = variance[i] * linalg.toeplitz(gamma)
    return out.reshape(periods * n, periods * n)


def condition(values, design, noise, covariance, mean=None):
    """Log density of the observed cells, and the mean and covariance of the states given them."""
    periods, seen = len(values), ~np.isnan(values).ravel()
    mean = np.zeros(len(covariance)) if mean is None else mean
    if not seen.any():
        return 0.0, mean.reshape(periods, -1), covariance
    m = len(covariance) // periods
    z = np.kron(np.eye(periods), np.pad(design, ((0, 0), (0, m - design.shape[1]))))[seen]
    total = z @ covariance @ z.T + noise[np.ix_(seen, seen)]
    error = values.ravel()[seen] - z @ mean
    gain = np.linalg.solve(total, z @ covariance).T
    density = stats.multivariate_normal(cov=total).logpdf(error)
    return density, (mean + gain @ error).reshape(periods, m), covariance - gain @ z @ covariance


def linear(values, loadings, ar, variance, transition, shock):
    """`condition` for a stationary linear factor model."""
    periods = len(values)
    initial = linalg.solve_discrete_lyapunov(transition, shock)
    covariance = state_covariance(transition, [shock] * periods, initial)
    return condition(values, loadings, noise_covariance(ar, variance, periods), covariance)


def directional_derivative(function, point, direction, step=1e-5):
    """Fourth-order central difference of a function of several arrays."""

    def at(h):
        return function(*(x + h * d for x, d in zip(point, direction, strict=True)))

    return (8 * (at(step) - at(-step)) - (at(2 * step) - at(-2 * step))) / (12 * step)
