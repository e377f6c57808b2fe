"""Two regimes in a MIDAS equation (after Bessec and Bouabdallah, 2015).

The target's constant switches. So does that of an autoregression for the factors' index, which
lets the period's own months bear on its regime. Errors are Student-t, and EM maximises the
likelihood.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from bayesdfm.primitives.regimes.hamilton import hamilton
from bayesdfm.primitives.regimes.markov import stationary_distribution

_DF, _ROUNDS = 5, 2000
_WILD = 3.0  # interquartile ranges; a fat tail would make nothing of an index beyond that
_PRIOR_MOVES = np.array([[3.0, 1.0], [0.2, 3.8]])  # counts; they keep each regime possible


class Regimes(NamedTuple):
    """An equation ``y = constant[regime] + x @ slopes``; the first regime is recession."""

    chances: np.ndarray  # (N,) of recession, given all the rows
    constants: np.ndarray  # (2,)
    slopes: np.ndarray  # (k,)
    loglikelihood: float
    converged: bool


def starts_for(y: np.ndarray, index: np.ndarray) -> list[np.ndarray]:
    """Guess the recessions (N,): the lowest values, or the lowest beside the index."""
    left = y - index
    return [
        np.where(x <= np.nanquantile(x, share), 0.9, 0.02)
        for x in (y, left)
        for share in (0.1, 0.25)
    ]


def fit_regimes(y: np.ndarray, x: np.ndarray, timely: bool, start: np.ndarray) -> Regimes:
    """Climb from some chances of recession. x (N, k) ends with the index, and may have gaps.

    The index says something of the regime only if it is `timely`: within the target's period.
    """
    low, middle, high = np.nanquantile(x[:, -1], [0.25, 0.5, 0.75])
    index = x[:, -1].clip(middle - _WILD * (high - low), middle + _WILD * (high - low))
    equations = [(y, x), (index, np.r_[np.nan, index[:-1]][:, None])][: 1 + timely]
    chances, before = np.array([start, 1 - start]), -np.inf
    moves = _PRIOR_MOVES + chances[:, :-1] @ chances[:, 1:].T
    precisions = [np.ones(1) for _ in equations]
    for _ in range(_ROUNDS):
        steps = [_step(*pair, chances, w) for pair, w in zip(equations, precisions, strict=True)]
        precisions, logs = [x[1] for x in steps], sum(x[2] for x in steps)
        transition = moves / moves.sum(axis=1, keepdims=True)
        first, top = stationary_distribution(transition)[0], np.max(logs, axis=0)
        chain = hamilton(np.exp(logs - top), transition[None], first)
        chances, moves = chain.smoothed, _PRIOR_MOVES + chain.counts[0]
        value = float(chain.loglikelihoods.sum() + top.sum())
        if converged := abs(value - before) < 1e-6:
            break
        before = value
    constants, slopes = np.split(steps[0][0], [2])
    known = ~np.isnan(x).any(axis=1)
    means = constants + chances[:, known] @ x[known] @ slopes / chances[:, known].sum(axis=1)
    order = np.argsort(means)
    return Regimes(chances[order[0]], constants[order], slopes, value, converged)


def _step(
    y: np.ndarray, x: np.ndarray, chances: np.ndarray, precisions: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return one equation's coefficients; and its errors' precisions and log densities, (2, N)."""
    used = ~np.isnan(np.c_[y, x]).any(axis=1)
    y, x = np.where(used, y, 0), np.nan_to_num(x)
    design = np.array([np.c_[np.tile(regime, (len(y), 1)), x] for regime in np.eye(2)])
    weights = (chances + 1e-9) * precisions * used
    roots = np.sqrt(weights)
    stacked = (design * roots[..., None]).reshape(2 * len(y), -1)
    coefficients = np.linalg.lstsq(stacked, (y * roots).ravel(), rcond=None)[0]
    errors = y - design @ coefficients
    scale = np.sqrt((weights * errors**2).sum() / used.sum()) + 1e-12
    logs = stats.t.logpdf(errors, _DF, scale=scale) * used
    return coefficients, (_DF + 1) / (_DF + (errors / scale) ** 2), logs
