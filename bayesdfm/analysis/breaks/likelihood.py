"""The Gaussian likelihood of factors whose covariance changes at some dates.

After a large break some directions of the whole sample's factors have no variance, so this sees
far more than a comparison of second moments does.
"""

import numpy as np

from bayesdfm.primitives.dynamics import var
from bayesdfm.streams import fixed_generator

_DRAWS, _AT_ONCE, _BURN, _DATES = 999, 50, 50, 150


def _cost(squares: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Return minus twice the log-likelihood of stretches, from sums of squares (..., r, r)."""
    r = squares.shape[-1]
    return count * (np.linalg.slogdet(squares + 1e-12 * np.eye(r))[1] - r * np.log(count))


def _running(factors: np.ndarray) -> np.ndarray:
    """Return the sums of outer products (..., T + 1, r, r) before each row."""
    products = factors[..., None] * factors[..., None, :]
    return np.concatenate([0 * products[..., :1, :, :], products.cumsum(axis=-3)], axis=-3)


def likelihood_ratios(factors: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the statistic of Bai, Duan and Han (2024) at each row, for factors (..., T, r)."""
    sums, periods = _running(factors), factors.shape[-2]
    whole, before = sums[..., -1:, :, :], sums[..., rows, :, :]
    return (
        _cost(whole, np.array(periods))
        - _cost(before, rows)
        - _cost(whole - before, periods - rows)
    )


def bootstrap_ratios(factors: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return sorted draws of the largest of those with no break.

    The limiting distribution is too narrow for persistent factors, so they are drawn from a VAR
    whose shocks are resampled in short blocks.
    """
    (periods, r), rng = factors.shape, fixed_generator()
    coefficients = var.fit_var(factors, 1)[0]
    shocks = factors[1:] - factors[:-1] @ coefficients.T
    coefficients = var.damped(coefficients + (np.eye(r) + (r + 2) * coefficients) / periods, 0.99)
    length, found = max(1, round(periods**0.25)), []
    for first in range(0, _DRAWS, _AT_ONCE):
        shape = (periods + _BURN) // length + 1, min(_AT_ONCE, _DRAWS - first)
        picks = rng.integers(len(shocks), size=shape)[:, None] + np.arange(length)[:, None]
        paths = var.run_var(coefficients, shocks[picks.reshape(-1, shape[1]) % len(shocks)])
        paths = paths[-periods:] - paths[-periods:].mean(axis=0)
        some = np.unique(np.linspace(rows[0], rows[-1], _DATES).round().astype(int))
        found.append(likelihood_ratios(paths.swapaxes(0, 1), some).max(axis=1))
    return np.sort(np.concatenate(found))


def best_splits(factors: np.ndarray, most: int, least: int) -> tuple[np.ndarray, list[list[int]]]:
    """Return the costs and rows of the best 0 to `most` breaks, `least` periods or more apart."""
    sums, periods = _running(factors), len(factors)
    best = np.full((most + 1, periods + 1), np.inf)
    previous = np.zeros(best.shape, dtype=int)
    for stop in range(least, periods + 1):
        starts = np.arange(stop - least + 1)
        costs = _cost(sums[stop] - sums[starts], stop - starts)
        totals = best[:-1, starts] + costs
        best[:, stop], previous[1:, stop] = (
            np.r_[costs[0], totals.min(axis=1)],
            totals.argmin(axis=1),
        )
    splits = []
    for count in range(most + 1):
        rows = [periods]
        for k in range(count, 0, -1):
            rows.insert(0, int(previous[k, rows[0]]))
        splits.append(rows[:-1])
    return best[:, -1], splits


def break_penalty(factors: np.ndarray, n: int) -> float:
    """Return what a break must gain, by Duan, Bai and Han's (2025) criterion for n series."""
    periods, r = factors.shape
    return (
        (1 + var.spectral_radius(var.fit_var(factors, 1)[0]))
        * r**2
        * float(np.log(min(n, periods)))
    )
