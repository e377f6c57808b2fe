"""Autoregressive noise seen at uneven dates."""

import math

import numpy as np

from bayesdfm.internals.hints import Floats, Floats1, Floats2, Ints, Ints1, Ints2
from bayesdfm.internals.jit import inner, kernel
from bayesdfm.primitives.small import invert

VALUE = 0  # in `autocovariances`; the derivatives follow
INFLATION = -1  # in a row of predictors, after the weights: an error's variance over a shock's


@kernel
def autocovariances(ar: Floats2, longest: int) -> Floats:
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
            out[i, k, VALUE] = inverse[k, 0]
            for j in range(p):
                for c in range(p + 1):
                    out[i, k, j + 1] += inverse[k, c] * inverse[abs(c - j - 1), 0]
        for k in range(p + 1, longest + 1):
            for j in range(p):
                out[i, k, j + 1] += out[i, k - j - 1, VALUE]
                for c in range(p + 1):
                    out[i, k, c] += ar[i, j] * out[i, k - j - 1, c]
    return out


@kernel
def noise_predictors(series: Ints1, lags: Ints2, ar: Floats2) -> tuple[Floats, Floats]:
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
            system[a - 1, c - 1] = gamma[abs(lags[a] - lags[c]), VALUE]
    invert(system, inverse, used - 1)
    weights[0], weights[INFLATION] = 1.0, gamma[0, VALUE]
    for a in range(1, used):
        for c in range(1, used):
            weights[a] -= inverse[a - 1, c - 1] * gamma[lags[c], VALUE]
        weights[INFLATION] += weights[a] * gamma[lags[a], VALUE]
    for j in range(len(jacobian)):
        for c in range(used):
            moved = 0.0
            for a in range(used):
                moved += gamma[abs(lags[a] - lags[c]), j + 1] * weights[a]
            jacobian[j, INFLATION] += weights[c] * moved
            if c > 0:
                for a in range(1, used):
                    jacobian[j, a] -= inverse[a - 1, c - 1] * moved


@kernel
def bridge_noise(noise: Floats2, rho: Floats1, sd: Floats1, shocks: Floats2) -> Floats:
    """Fill the NaN cells of (T, n) AR(1) noise, given the rest and standard normal `shocks`.

    Zero shocks give the conditional mean.
    """
    out, (periods, n) = noise.copy(), noise.shape
    for i in range(n):
        stationary, following = sd[i] ** 2 / (1.0 - rho[i] ** 2), 0
        for t in range(periods):
            while following < periods and (following < t or math.isnan(noise[following, i])):
                following += 1
            if following == t:
                continue
            mean, variance = (rho[i] * out[t - 1, i], sd[i] ** 2) if t else (0.0, stationary)
            if following < periods:
                decay = rho[i] ** (following - t)
                gain = decay * variance / (decay**2 * variance + stationary * (1.0 - decay**2))
                mean += gain * (noise[following, i] - decay * mean)
                variance *= 1.0 - gain * decay
            out[t, i] = mean + math.sqrt(variance) * shocks[t, i]
    return out
