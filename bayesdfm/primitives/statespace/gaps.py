"""Autoregressive noise of any order at the dates where it was not seen."""

import numpy as np
from scipy import linalg

from bayesdfm.internals.jit import Floats, Ints
from bayesdfm.primitives.statespace.noise import autocovariances, bridge_noise
from bayesdfm.primitives.statespace.observations import window_starts


def fill_noise(
    noise: Floats, ar: Floats, sd: Floats, rng: np.random.Generator | None, first: int = 0
) -> Floats:
    """Fill the NaN cells of (T, n) noise from row `first` on, by a draw or else by their mean."""
    missing, shocks, p = np.isnan(noise), np.zeros(noise.shape), ar.shape[1]
    if rng is not None:
        shocks[missing] = rng.standard_normal(missing.sum())
    out = bridge_noise(np.ascontiguousarray(noise), ar[:, :1].sum(axis=1), sd, shocks)
    for i in np.flatnonzero(missing[first:].any(axis=0) & ar[:, 1:].any(axis=1)):
        if missing[:, i].all() and len(noise) > p:
            out[:, i] = sd[i] * _from_shocks(ar[i], shocks[:, i])
            continue
        # Given the cells within p periods of them, the missing ones do not depend on the rest.
        seen = np.flatnonzero(~missing[:first, i])
        if len(seen) >= p and (run := window_starts(seen, p)[-1]):
            missing[: seen[run], i] = False
        near = np.convolve(missing[:, i], np.ones(2 * p + 1))[p:-p] > 0
        dates = np.flatnonzero(near)
        gamma = autocovariances(ar[i : i + 1], int(np.ptp(dates)))[0, :, 0]
        precision, hidden = np.linalg.inv(gamma[np.abs(dates[:, None] - dates)]), missing[near, i]
        covariance = np.linalg.inv(precision[hidden][:, hidden])
        mean = -covariance @ precision[hidden][:, ~hidden] @ noise[dates[~hidden], i]
        root = sd[i] * np.linalg.cholesky(covariance)
        out[missing[:, i], i] = mean + root @ shocks[missing[:, i], i]
    return out


def _from_shocks(ar: Floats, shocks: Floats) -> Floats:
    """Return the stationary autoregression that has these standard normal shocks."""
    p, gamma = len(ar), autocovariances(ar[None].copy(), len(ar))[0, :-1, 0]
    first = np.linalg.cholesky(linalg.toeplitz(gamma)) @ shocks[:p]
    bands = np.outer(np.r_[1, -ar], np.ones(len(shocks)))
    bands[1:] *= np.arange(len(shocks)) + np.arange(1, p + 1)[:, None] >= p
    return linalg.solve_banded((p, 0), bands, np.r_[first, shocks[p:]])


def precision_times(noise: Floats, rho: Floats, sd: Floats) -> Floats:
    """Multiply (T, n) AR(1) noise by the inverse covariance of its observed cells."""
    whole = fill_noise(noise, rho[:, None], sd, None)
    shocks = np.vstack([(1 - rho**2) * whole[:1], whole[1:] - rho * whole[:-1]])
    shocks[:-1] -= rho * shocks[1:]
    return shocks / sd**2


def neighbours(seen: Ints, dates: Ints, rho: float) -> tuple[Ints, Floats, Floats]:
    """Predict AR(1) noise at unseen dates from the nearest seen dates before and after.

    Return those dates and their weights, both (2, dates), and the share of variance left over.
    """
    gap = np.searchsorted(seen, dates)
    ends = np.r_[0, seen, 0][[gap, gap + 1]]
    u, v = np.array([gap > 0, gap < len(seen)]) * rho ** np.abs(dates - ends)
    weights = np.array([u * (1 - v**2), v * (1 - u**2)]) / (1 - (u * v) ** 2)
    return ends, weights, 1 - weights[0] * u - weights[1] * v
