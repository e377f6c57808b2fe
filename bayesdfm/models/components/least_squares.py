"""Components by alternating least squares: with zeros in the loadings, and with AR noise.

The first is the multi-level estimator of Breitung and Eickmeier (2016), and the second the GLS
estimator of Breitung and Tenhofen (2011).
"""

import itertools
from typing import NamedTuple

import numpy as np

from bayesdfm.primitives.dynamics.var import complete_lags, damped
from bayesdfm.primitives.regression.components import FILLS, principal_components
from bayesdfm.primitives.regression.least_squares import masked_solve, regress

_MOST_ROUNDS, _MOST_AR = 1000, 0.98


class Solution(NamedTuple):
    """The estimates, before any normalisation."""

    factors: np.ndarray  # (T, r)
    loadings: np.ndarray  # (n, r)
    weights: np.ndarray  # (n,) one over the noise's standard deviation, or ones
    noise_ar: np.ndarray  # (n, p)
    converged: bool


def groups_of(free: np.ndarray) -> list[np.ndarray]:
    """Return the runs of factors that load on the same series, the widest first."""
    runs = itertools.groupby(range(free.shape[1]), lambda k: free[:, k].tobytes())
    return sorted((np.array(list(x)) for _, x in runs), key=lambda x: -free[:, x[0]].sum())


def unseen(values: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Mark the factors (T, r) in the periods in which none of their series has a value."""
    return ~np.isnan(values) @ (1.0 * free) == 0


def alternate(values: np.ndarray, free: np.ndarray, order: int, weighted: bool) -> Solution:
    """Regress the (T, n) values on the factors, and each period on the loadings, in turn.

    The noise's weights and terms are estimated once, from the unweighted solution. Estimating them
    again and again would let one series' weight grow without bound.
    """
    weights, ar = np.ones(len(free)), np.zeros((len(free), 0))
    factors, loadings, converged = _rounds(values, _start(values, free), free, weights, ar)
    if weighted or order:
        weights = noise_weights(values, common := factors @ loadings.T)
        ar = np.array([_autoregression(x, order) for x in (values - common).T])
        factors, loadings, converged = _rounds(values, factors, free, weights, ar)
    return Solution(factors, loadings, weights, ar, converged)


def noise_weights(values: np.ndarray, common: np.ndarray) -> np.ndarray:
    """Return one over the standard deviation (n,) of what a common component leaves."""
    residual = np.nanmean((values - common) ** 2, axis=0)
    return np.maximum(residual, 1e-4 * np.nanmean(values**2, axis=0)) ** -0.5


def filtered(
    values: np.ndarray, factors: np.ndarray, ar: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the series (T - p, n) and each one's factors (T - p, n, r), net of its AR terms."""
    p, stop = ar.shape[1], len(values)
    y, x = values[p:].copy(), np.tile(factors[p:, None], (1, len(ar), 1))
    for lag, terms in enumerate(ar.T, 1):
        y -= np.where(terms != 0, terms * values[p - lag : stop - lag], 0)
        x -= terms[:, None] * factors[p - lag : stop - lag, None]
    return y, x


def _rounds(
    values: np.ndarray, factors: np.ndarray, free: np.ndarray, weights: np.ndarray, ar: np.ndarray
) -> tuple[np.ndarray, np.ndarray, bool]:
    common, every = np.zeros(values.shape), np.ones(factors.shape)
    for _ in range(_MOST_ROUNDS):
        loadings = _loadings(values, factors, free, ar)
        common, before = factors @ loadings.T, common
        if np.linalg.norm(common - before) <= 1e-6 * np.linalg.norm(common):
            return factors, loadings, True
        factors = regress((values * weights).T, loadings * weights[:, None], every)[0]
        factors /= np.sqrt((factors**2).mean(axis=0)).clip(1e-12)
    return factors, _loadings(values, factors, free, ar), False


def _loadings(
    values: np.ndarray, factors: np.ndarray, free: np.ndarray, ar: np.ndarray
) -> np.ndarray:
    if not ar.size:
        return regress(values, factors, free)[0]
    y, x = filtered(values, factors, ar)
    x = (x * ~np.isnan(y)[..., None]).swapaxes(0, 1)
    return masked_solve(x.mT @ x, (x.mT @ np.nan_to_num(y).T[..., None])[..., 0], free)


def _start(values: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Take each block's components from what the wider blocks leave."""
    left, factors = values.copy(), np.zeros((len(values), free.shape[1]))
    for group in groups_of(free):
        members = free[:, group[0]] > 0
        found = principal_components(left[:, members], len(group), FILLS)
        factors[:, group] = found.factors
        left[:, members] -= found.factors @ found.loadings.T
    return factors


def _autoregression(noise: np.ndarray, order: int) -> np.ndarray:
    """A series that is seldom seen twice in a row keeps white noise."""
    if not order or len(rows := complete_lags(noise, order)) < 5 * (order + 1):
        return np.zeros(order)
    return damped(np.linalg.lstsq(rows[:, 1:], rows[:, 0], rcond=None)[0][None], _MOST_AR)[0]


def separated(
    factors: np.ndarray, loadings: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Clear each block's factors of the blocks that contain it, and make them orthonormal."""
    factors, loadings, done = factors.copy(), loadings.copy(), list[int]()
    for group in groups_of(free):
        above = [k for k in done if (free[:, k] >= free[:, group[0]]).all()]
        slopes = np.linalg.lstsq(factors[:, above], factors[:, group], rcond=None)[0]
        loadings[:, above] += loadings[:, group] @ slopes.T
        own, triangle = np.linalg.qr(factors[:, group] - factors[:, above] @ slopes)
        factors[:, group] = own * len(own) ** 0.5
        loadings[:, group] = loadings[:, group] @ triangle.T / len(own) ** 0.5
        done += group.tolist()
    return factors, loadings
