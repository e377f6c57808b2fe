"""Autoregressive noise seen at uneven dates."""

import numpy as np

from bayesdfm.primitives.jit import Floats, Ints, inner, kernel
from bayesdfm.primitives.observations import window_starts
from bayesdfm.primitives.small import invert


@kernel
def autocovariances(ar: Floats, longest: int) -> Floats:
    """Return autocovariances up to lag `longest` of each row of `ar`, for unit shocks.

    The shape is (n, longest + 1, p + 1): the value, then its derivative for each coefficient.
    """
    n, p = ar.shape
    out = np.zeros((n, max(longest, p) + 1, p + 1))
    system, inverse = np.empty((p + 1, p + 1)), np.empty((p + 1, p + 1))
    for i in range(n):
        # Lags 0 to p solve the Yule-Walker equations; later ones follow the recursion.
        for k in range(p + 1):
            for j in range(p + 1):
                system[k, j] = 1.0 if j == k else 0.0
            for j in range(p):
                system[k, abs(k - j - 1)] -= ar[i, j]
        invert(system, inverse, p + 1)
        for k in range(p + 1):
            out[i, k, 0] = inverse[k, 0]
            for j in range(p):
                for c in range(p + 1):
                    out[i, k, j + 1] += inverse[k, c] * inverse[abs(c - j - 1), 0]
        for k in range(p + 1, longest + 1):
            for j in range(p):
                out[i, k, j + 1] += out[i, k - j - 1, 0]
                for c in range(p + 1):
                    out[i, k, c] += ar[i, j] * out[i, k - j - 1, c]
    return out


@kernel
def noise_predictors(series: Ints, lags: Ints, ar: Floats) -> tuple[Floats, Floats]:
    """Predict noise from its values at given lags (rows of `lags`: zero, lags, then -1s).

    Returns
    -------
    predictors : (kinds, L + 2)
        Weights that turn the values into the prediction error, then that error's variance as a
        multiple of the shock variance.
    jacobian : (kinds, p, L + 2)
        Their derivatives for the AR coefficients.
    """
    (kinds, terms), p = lags.shape, ar.shape[1]
    predictors, jacobian = np.zeros((kinds, terms + 1)), np.zeros((kinds, p, terms + 1))
    system, inverse = np.empty((terms, terms)), np.empty((terms, terms))
    for kind in range(kinds):
        used = 1
        while used < terms and lags[kind, used] > 0:
            used += 1
        gamma = autocovariances(ar[series[kind] : series[kind] + 1], lags[kind, used - 1])[0]
        _predict(gamma, lags[kind], used, system, inverse, predictors[kind], jacobian[kind])
    return predictors, jacobian


@inner
def _predict(
    gamma: Floats,
    lags: Ints,
    used: int,
    system: Floats,
    inverse: Floats,
    weights: Floats,
    jacobian: Floats,
) -> None:
    for a in range(1, used):
        for c in range(1, used):
            system[a - 1, c - 1] = gamma[abs(lags[a] - lags[c]), 0]
    invert(system, inverse, used - 1)
    weights[0], weights[-1] = 1.0, gamma[0, 0]
    for a in range(1, used):
        for c in range(1, used):
            weights[a] -= inverse[a - 1, c - 1] * gamma[lags[c], 0]
        weights[-1] += weights[a] * gamma[lags[a], 0]
    for j in range(len(jacobian)):
        for c in range(used):
            moved = 0.0
            for a in range(used):
                moved += gamma[abs(lags[a] - lags[c]), j + 1] * weights[a]
            jacobian[j, -1] += weights[c] * moved
            if c > 0:
                for a in range(1, used):
                    jacobian[j, a] -= inverse[a - 1, c - 1] * moved


def extend_noise(
    noise: Floats, ar: Floats, sd: Floats, horizon: int, rng: np.random.Generator | None = None
) -> Floats:
    """Continue (T, n) noise, NaN where unseen, by a draw or, without `rng`, by its mean."""
    (periods, n), p = noise.shape, ar.shape[1]
    path = np.vstack([np.full((p, n), np.nan), noise, np.zeros((horizon, n))])[periods:]
    for i in np.flatnonzero(np.isnan(path[:p]).any(axis=0)):
        dates = np.flatnonzero(~np.isnan(noise[:, i]))
        known = dates[window_starts(dates, p)[-1] :]
        both = np.r_[known, np.arange(periods - p, periods)]
        gamma = autocovariances(ar[i : i + 1], int(np.ptp(both)))[0, :, 0]
        covariance, k = gamma[np.abs(both[:, None] - both)], len(known)
        weights = np.linalg.solve(covariance[:k, :k], covariance[:k, k:])
        path[:p, i] = noise[known, i] @ weights
        if rng is not None:
            values, vectors = np.linalg.eigh(covariance[k:, k:] - covariance[k:, :k] @ weights)
            path[:p, i] += sd[i] * vectors @ (np.sqrt(values.clip(0)) * rng.standard_normal(p))
    if rng is not None:
        path[p:] = sd * rng.standard_normal((horizon, n))
    for t in range(p, p + horizon if p else 0):
        path[t] += np.einsum("ij,ji->i", ar, path[t - p : t][::-1])
    return path[p:]
