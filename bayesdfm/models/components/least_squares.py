"""Components by alternating least squares: with zeros in the loadings, and with AR noise.

The first is the multi-level estimator of Breitung and Eickmeier (2016), and the second the GLS
estimator of Breitung and Tenhofen (2011).
"""

import itertools
from typing import NamedTuple

import numpy as np

from bayesdfm.primitives.components.extraction import principal_components
from bayesdfm.primitives.components.rows import mean_squares, row_weights, well_seen
from bayesdfm.primitives.components.stock_watson import CLASSICAL, Rounds
from bayesdfm.primitives.dynamics.var import complete_lags, damped
from bayesdfm.primitives.regression.least_squares import masked_solve, regress

_MOST_ROUNDS, _MOST_AR = 1000, 0.98


class Solution(NamedTuple):
    """The estimates, before any normalisation."""

    factors: np.ndarray  # (T, r)
    loadings: np.ndarray  # (n, r)
    doubt: np.ndarray  # (T, r, r) the covariance that gaps leave in the factors
    known: np.ndarray  # (T,) the share of them that a period tells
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


def alternate(
    values: np.ndarray, free: np.ndarray, order: int, weighted: bool, fill: str
) -> Solution:
    """Regress the (T, n) values on the factors, and each period on the loadings, in turn.

    The noise's weights and terms are estimated once, from the unweighted solution. Estimating them
    again and again would let one series' weight grow without bound.
    """
    weights, ar = np.ones(len(free)), np.zeros((len(free), 0))
    found = _rounds(values, _start(values, free, fill), free, weights, ar, fill)
    if weighted or order:
        noise = values - found.factors @ found.loadings.T
        weights = noise_weights(noise, values, found.known)
        ar = np.array([_autoregression(x, order) for x in noise[well_seen(found.known)].T])
        found = _rounds(values, found.factors, free, weights, ar, fill)
    return found


def noise_weights(noise: np.ndarray, values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return one over the standard deviation (n,) of the noise in (T, n) values."""
    return np.maximum(mean_squares(noise, known), 1e-4 * np.nanmean(values**2, axis=0)) ** -0.5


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
    values: np.ndarray,
    factors: np.ndarray,
    free: np.ndarray,
    weights: np.ndarray,
    ar: np.ndarray,
    fill: str,
) -> Solution:
    """Take loadings from the observed cells, and factors from rows that have their gaps filled.

    A thin row's own regression could give anything.
    """
    rows, known, plain = values * weights, np.ones(len(values)), None
    if fill != CLASSICAL and np.isnan(values).any():
        plain = principal_components(rows, min(free.shape[1], *values.shape))
        rows, known = plain.filled, plain.known
    common, converged = np.zeros(values.shape), False
    for _ in range(_MOST_ROUNDS):
        loadings = _loadings(values, factors, free, ar, known)
        common, before = factors @ loadings.T, common
        if converged := bool(np.linalg.norm(common - before) <= 1e-6 * np.linalg.norm(common)):
            break
        factors = regress(rows.T, loadings * weights[:, None])[0]
        factors /= np.sqrt((factors**2).mean(axis=0)).clip(1e-12)
    loadings, r = _loadings(values, factors, free, ar, known), free.shape[1]
    doubt = np.zeros((len(values), r, r)) if plain is None else plain.doubt_of(factors)
    return Solution(factors, loadings, doubt, known, weights, ar, converged)


def _loadings(
    values: np.ndarray, factors: np.ndarray, free: np.ndarray, ar: np.ndarray, known: np.ndarray
) -> np.ndarray:
    if not ar.size:
        return regress(values, factors, free, row_weights(known))[0]
    (y, x), p = filtered(values, factors, ar), ar.shape[1]
    roots = np.sqrt(row_weights(known, p)[p:, None]) * ~np.isnan(y)
    x, y = (x * roots[..., None]).swapaxes(0, 1), roots * np.nan_to_num(y)
    return masked_solve(x.mT @ x, (x.mT @ y.T[..., None])[..., 0], free)


def _start(values: np.ndarray, free: np.ndarray, fill: str) -> np.ndarray:
    """Take each block's components from what the wider blocks leave."""
    left, factors = values.copy(), np.zeros((len(values), free.shape[1]))
    for group in groups_of(free):
        members = free[:, group[0]] > 0
        found = principal_components(left[:, members], len(group), fill, Rounds.START)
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
    """Clear each block's factors of the blocks that contain it, and make them orthonormal.

    Any root of their second moments can stand for the factors.
    """
    factors, loadings, done = factors.copy(), loadings.copy(), list[int]()
    for group in groups_of(free):
        above = [k for k in done if (free[:, k] >= free[:, group[0]]).all()]
        slopes = np.linalg.lstsq(factors[:, above], factors[:, group], rcond=None)[0]
        loadings[:, above] += loadings[:, group] @ slopes.T
        own, triangle = np.linalg.qr(factors[:, group] - factors[:, above] @ slopes)
        factors[:, group] = own
        loadings[:, group] = loadings[:, group] @ triangle.T
        done += group.tolist()
    return factors, loadings
