"""Autoregressive noise of any order at the dates where it was not seen."""

import numpy as np
from scipy import linalg

from bayesdfm.internals.hints import Floats, Ints
from bayesdfm.primitives.statespace.noise import autocovariances, bridge_noise


def fill_noise(
    noise: Floats,
    ar: Floats,
    sd: Floats,
    rng: np.random.Generator | None,
    first: int = 0,
    scales: Floats | float = 1.0,
) -> Floats:
    """Fill the NaN cells of (T, n) noise from row `first` on, by a draw or else by their mean.

    `scales` (T, n) multiply the shocks. They must be constant within a gap and its closing cell.
    """
    missing, shocks = np.isnan(noise), np.zeros(noise.shape)
    if rng is not None:
        shocks[missing] = rng.standard_normal(missing.sum())
        shocks *= scales
    out = bridge_noise(np.ascontiguousarray(noise), ar[:, :1].sum(axis=1), sd, shocks)
    for i in np.flatnonzero(missing[first:].any(axis=0) & ar[:, 1:].any(axis=1)):
        # In reverse, so that a cell's draw depends on its own shock and on earlier ones.
        dates, known = np.flatnonzero(missing[:, i])[::-1], np.nan_to_num(noise[:, i])
        root = linalg.cholesky_banded(_bands(ar[i], len(noise), dates))
        reach = (dates[:, None] + np.arange(-ar.shape[1], ar.shape[1] + 1)).T
        pull = _precision(ar[i], len(noise), dates, reach) * known[reach % len(noise)]
        mean = linalg.cho_solve_banded((root, False), -pull.sum(axis=0))
        # Older releases of SciPy's solve_banded get a single equation wrong.
        out[dates, i] = mean + sd[i] * linalg.lapack.dtbtrs(root, shocks[dates, i, None])[0][:, 0]
    return out


def _precision(ar: Floats, periods: int, rows: Ints, columns: Ints) -> Floats:
    """Return entries of the inverse covariance for unit shocks (Galbraith and Galbraith, 1974)."""
    p, c = len(ar), np.r_[1, -ar, np.zeros(len(ar) + 1)]
    sums = np.cumsum([np.r_[0, c[: p + 1] * c[k : k + p + 1]] for k in range(p + 2)], axis=1)
    early, late = np.minimum(rows, columns), np.maximum(rows, columns)
    lag = (late - early).clip(max=p + 1)
    head, tail = sums[lag, (early + 1).clip(0, p + 1)], sums[lag, (periods - late).clip(0, p + 1)]
    return np.where((early < 0) | (late >= periods), 0.0, head + tail - sums[lag, -1])


def _bands(ar: Floats, periods: int, dates: Ints) -> Floats:
    """Return that matrix at some dates, in the banded form of its upper triangle."""
    earlier = np.arange(len(dates)) - np.arange(len(ar), -1, -1)[:, None]
    return _precision(ar, periods, dates, dates[earlier.clip(0)]) * (earlier >= 0)


def precision_times(noise: Floats, ar: Floats, sd: Floats, weights: Floats | float = 1.0) -> Floats:
    """Multiply (T, n) noise by the inverse covariance of its observed cells.

    `weights` (T, n) multiply the precisions of the shocks, as the scales of `fill_noise` may.
    """
    p, weights = ar.shape[1], np.broadcast_to(weights / sd**2, noise.shape)
    if not p:
        return np.nan_to_num(noise) * weights
    whole, periods, out = fill_noise(noise, ar, sd, None), len(noise), np.zeros(noise.shape)
    lags = [(slice(p - k, periods - k), c) for k, c in enumerate([1.0, *-ar.T])]
    shocks = weights[p:] * sum(c * whole[rows] for rows, c in lags)
    for rows, c in lags:
        out[rows] += c * shocks
    gamma = autocovariances(np.ascontiguousarray(ar), p)[:, linalg.toeplitz(np.arange(p)), 0]
    inverse = np.linalg.inv(np.linalg.cholesky(gamma))
    first = weights[:p] * np.einsum("iab,bi->ai", inverse, whole[:p])
    out[:p] += np.einsum("iba,bi->ai", inverse, first)
    return out


def neighbours(missing: np.ndarray, dates: Ints, ar: Floats) -> tuple[Ints, Floats, Floats]:
    """Predict one series' noise at some of its missing dates, from the seen dates around them.

    Return those (k,), their weights (dates, k), and the variances left over, for unit shocks.
    """
    hidden, periods, p = np.flatnonzero(missing), len(missing), len(ar)
    chosen = (hidden[:, None] == dates).astype(float)
    root = linalg.cholesky_banded(_bands(ar, periods, hidden))
    covariances = linalg.cho_solve_banded((root, False), chosen)
    bearing = hidden[covariances.any(axis=1)]
    near = np.intersect1d(bearing[:, None] + np.arange(-p, p + 1), np.flatnonzero(~missing))
    weights = -covariances.T @ _precision(ar, periods, hidden[:, None], near)
    return near, weights, (chosen * covariances).sum(axis=0)
