"""Autoregressive noise of any order at the dates where it was not seen."""

import numpy as np

from bayesdfm.primitives.jit import Floats
from bayesdfm.primitives.noise import autocovariances, bridge_noise
from bayesdfm.primitives.observations import window_starts


def fill_noise(
    noise: Floats, ar: Floats, sd: Floats, rng: np.random.Generator | None, first: int = 0
) -> Floats:
    """Fill the NaN cells of (T, n) noise from row `first` on, by a draw or else by their mean."""
    missing, shocks, p = np.isnan(noise), np.zeros(noise.shape), ar.shape[1]
    if rng is not None:
        shocks[missing] = rng.standard_normal(missing.sum())
    out = bridge_noise(np.ascontiguousarray(noise), ar[:, :1].sum(axis=1), sd, shocks)
    for i in np.flatnonzero(missing[first:].any(axis=0) & ar[:, 1:].any(axis=1)):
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
        out[missing[:, i], i] = (
            mean + sd[i] * np.linalg.cholesky(covariance) @ shocks[missing[:, i], i]
        )
    return out
