"""Penalised maximum likelihood for factors and a sparse noise covariance (Bai and Liao, 2016)."""

import numpy as np
from scipy import linalg

from bayesdfm.errors import FitWarning, warn
from bayesdfm.primitives.components.extraction import principal_components

_MOST_STEPS, _TOLERANCE, _LEAST_EIGENVALUE = 2000, 1e-7, 0.05


def bai_liao(values: np.ndarray, count: int, cutoff: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the loadings (n, r) and the noise's covariance (n, n) of centred (T, n) values.

    Each EM step for the loadings is followed by a proximal gradient step for the noise. The series
    are in units of their first residuals, whose correlations set the lasso's weights so that those
    below about `cutoff` vanish.
    """
    sd = values.std(axis=0)
    factors, loadings, *_ = principal_components(values / sd, count)
    residuals = values / sd - factors @ loadings.T
    spread = residuals.std(axis=0).clip(0.01)
    scores, loadings, n = values / sd / spread, loadings / spread[:, None], len(sd)
    sample, noise = scores.T @ scores / len(scores), np.eye(n)
    first = np.abs(residuals.T @ residuals) / len(scores) / np.outer(spread, spread)
    weights = cutoff**2 / first.clip(1e-8) * (1 - np.eye(n))
    step, cost = 1.0, np.inf
    for _ in range(_MOST_STEPS):
        weighted = np.linalg.solve(noise, loadings)
        doubt = np.linalg.inv(np.eye(count) + loadings.T @ weighted)
        cross = sample @ (gain := weighted @ doubt)
        now, before = objective(sample, loadings, noise, weights), cost
        if before - (cost := now) < _TOLERANCE * n:
            break
        loadings = cross @ np.linalg.inv(doubt + gain.T @ cross)
        noise, step = _descend(noise, sample - loadings @ cross.T, weights, 2 * step)
    else:
        warn("The penalised likelihood did not converge. Raise threshold.", FitWarning)
    units = sd * spread
    return loadings * units[:, None], noise * np.outer(units, units)


def objective(
    sample: np.ndarray, loadings: np.ndarray, noise: np.ndarray, weights: np.ndarray
) -> float:
    """Return minus twice the log-likelihood of a period, up to a constant, plus the penalty."""
    root = linalg.cho_factor(loadings @ loadings.T + noise)
    volume = 2 * np.log(np.diag(root[0])).sum()
    return float(
        volume + np.trace(linalg.cho_solve(root, sample)) + (weights * np.abs(noise)).sum()
    )


def _descend(
    noise: np.ndarray, left: np.ndarray, weights: np.ndarray, step: float
) -> tuple[np.ndarray, float]:
    """Move toward the covariance that the factors are expected to leave, by a step that gains.

    With few periods the likelihood has no bound, so the noise is kept clear of singularity.
    """
    inverse, none = np.linalg.inv(noise), np.zeros((len(noise), 0))
    slope, cost = inverse - inverse @ left @ inverse, objective(left, none, noise, weights)
    while step > 1e-8:
        moved = noise - step * (slope + slope.T) / 2
        trial = np.sign(moved) * (np.abs(moved) - step * weights).clip(0)
        clear = linalg.lapack.dpotrf(trial - _LEAST_EIGENVALUE * np.eye(len(trial)))[1] == 0
        if clear and objective(left, none, trial, weights) < cost:
            return trial, step
        step /= 2
    return noise, 1e-3
