"""The dynamics of the scales, and draws of their paths."""

import math
from functools import cache

import numpy as np
from scipy import linalg, special

from bayesdfm.internals.hints import Floats, Floats1, Floats2, Floats3
from bayesdfm.internals.jit import kernel

# Log scales. The ordinary ones are in standard deviations of a volatility, which is estimated.
ORDINARY, CRISIS = np.linspace(-2.5, 2.5, 16), np.linspace(0.7, 3.5, 8)
# By month:
_PERSISTENCE = 0.96  # the autoregression among ordinary scales
_JUMP, _ONSET, _END = 0.01, 0.004, 0.05  # chances of a jump among those, a crisis, its sudden end
_EBB, _STEP = -0.2, 0.5  # the mean and standard deviation of a step within a crisis
MEMORY = 0.985  # by month, of a series' own log variance
INFORMATION = 0.3  # about that, in one cell


@cache
def chain(months: float) -> tuple[Floats, Floats]:
    """Return the transitions (K, K) among the scales in so many months, and their usual shares."""
    u, count = ORDINARY, len(ORDINARY)
    usual, crises = special.softmax(-0.5 * u**2), special.softmax(-0.5 * CRISIS)
    steps = special.softmax(-0.5 * (u - _PERSISTENCE * u[:, None]) ** 2 / (1 - _PERSISTENCE**2), 1)
    calm = np.c_[(1 - _JUMP - _ONSET) * steps + _JUMP * usual, np.tile(_ONSET * crises, (count, 1))]
    # A step below the lowest crisis leads to the upper ordinary scales.
    below = np.r_[CRISIS[:2] - 2 * (CRISIS[1] - CRISIS[0]), CRISIS]
    within = special.softmax(-0.5 * ((below - CRISIS[:, None] - _EBB) / _STEP) ** 2, 1) * (1 - _END)
    ends = np.outer(within[:, :2].sum(axis=1), special.softmax(-0.5 * (u - 1) ** 2)) + _END * usual
    transitions = np.r_[calm, np.c_[ends, within[:, 2:]]]
    shares = linalg.null_space(transitions.T - np.eye(len(transitions)), 1e-10)[:, 0]
    if months < 1:
        return np.eye(len(transitions)) + months * (
            transitions - np.eye(len(transitions))
        ), shares / shares.sum()
    return np.linalg.matrix_power(transitions, round(months)), shares / shares.sum()


@kernel
def draw_levels(
    filtered: Floats3, transitions: Floats2, levels: Floats2, uniforms: Floats2
) -> Floats:
    """Draw each chain's log scales (T, chains), backward from its filtered probabilities."""
    periods, chains, size = filtered.shape
    out, sums = np.empty((periods, chains)), np.empty(size)
    for c in range(chains):
        later = -1
        for t in range(periods - 1, -1, -1):
            total = 0.0
            for k in range(size):
                total += filtered[t, c, k] * (1.0 if later < 0 else transitions[k, later])
                sums[k] = total
            later = 0
            while later < size - 1 and sums[later] < uniforms[t, c] * total:
                later += 1
            out[t, c] = levels[c, later]
    return out


@kernel
def draw_own(
    predicted: Floats2, gains: Floats1, memory: float, informed: int, normals: Floats2
) -> Floats:
    """Draw the series' own log variances (T, n), given the filter's (T + 1, n) predictions.

    That filter is taken as the steady state of a linear one, in its first `informed` periods.
    """
    periods, n = normals.shape
    out = np.zeros((periods, n))
    for i in range(n):
        known = 2.0 * gains[i]
        step = known * (INFORMATION * known + 1.0 - memory**2)
        if step == 0.0:
            continue
        carry, last = memory * known / (memory**2 * known + step), max(informed - 1, 0)
        spread = math.sqrt(known if informed else step / (1.0 - memory**2))
        out[last, i] = predicted[last + 1, i] / memory + spread * normals[last, i]
        for t in range(last + 1, periods):
            out[t, i] = memory * out[t - 1, i] + math.sqrt(step) * normals[t, i]
        spread = math.sqrt(known * (1.0 - carry * memory))
        for t in range(last - 1, -1, -1):
            mean = predicted[t + 1, i] / memory + carry * (out[t + 1, i] - predicted[t + 1, i])
            out[t, i] = mean + spread * normals[t, i]
    return out
