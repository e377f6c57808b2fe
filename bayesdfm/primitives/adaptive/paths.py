"""The dynamics of the scales, and draws of their paths."""

import math
from functools import cache

import numpy as np
from scipy import linalg, special

from bayesdfm.internals.hints import Floats, Floats1, Floats2, Floats3
from bayesdfm.internals.jit import inner, kernel
from bayesdfm.primitives.adaptive.model import Adapted
from bayesdfm.primitives.adaptive.scales import DF
from bayesdfm.primitives.small import apply

# Log scales. The ordinary ones are in standard deviations of a volatility, which is estimated.
ORDINARY, CRISIS = np.linspace(-2.5, 2.5, 16), np.linspace(0.7, 3.5, 8)
# By month:
_PERSISTENCE = 0.96  # the autoregression among ordinary scales, if they revert
_DRIFT, _BREADTH = 0.02, 1.5  # if they last: the chance of a step, and their standard deviation
_JUMP, _ONSET, _END = 0.01, 0.004, 0.05  # chances of a jump among those, a crisis, its sudden end
_EBB, _STEP = -0.2, 0.5  # the mean and standard deviation of a step within a crisis
_AS_T = 0.73  # the squared scale of the Student-t that is nearest a standard normal
MEMORY = 0.985  # by month, of a series' own log variance
INFORMATION = 0.3  # about that, in one cell


@cache
def chain(months: float, lasting: bool = False) -> tuple[Floats, Floats]:
    """Return the transitions (K, K) among the scales in so many months, and their usual shares."""
    u, count = ORDINARY, len(ORDINARY)
    usual, crises = special.softmax(-0.5 * u**2), special.softmax(-0.5 * CRISIS)
    steps = special.softmax(-0.5 * (u - _PERSISTENCE * u[:, None]) ** 2 / (1 - _PERSISTENCE**2), 1)
    jump = _JUMP
    if lasting:
        usual, jump = special.softmax(-0.5 * (u / _BREADTH) ** 2), _JUMP / 2
        steps = _DRIFT * (usual / usual[:, None]).clip(max=1) * linalg.toeplitz(np.eye(count)[1])
        steps += np.diag(1 - steps.sum(axis=1))
    calm = np.c_[(1 - jump - _ONSET) * steps + jump * usual, np.tile(_ONSET * crises, (count, 1))]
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
def refilter(found: Adapted, moves: Floats2, start: Floats1, levels: Floats2, fat: int) -> Floats:
    """Return the filtered probabilities (T, s, K) of the factors' scales, under another chain.

    Variational Bayes takes a shock's expected square for data, though where the cells say little
    that only repeats the scale which it began with. Here the evidence is what the cells alone say
    of the shock: an estimate, with an error of known variance.
    """
    out, size = found.probabilities[1:, 1:].copy(), levels.shape[1]
    n = found.squares.shape[1] - found.shocks.shape[1]
    for s in range(found.shocks.shape[1]):
        known, variances = start, np.exp(2.0 * levels[s])
        for t in range(len(out)):
            mean, now = found.shocks[t, s], out[t, s]
            apply(known, moves, now, size, size)
            spread = max(found.squares[t, n + s] - mean**2, 1e-12)
            information = 1.0 / spread - found.precisions[t, n + s]
            if information > 1e-8:
                _weigh(now, variances, (mean / spread / information) ** 2, information, fat)
            known = now
    return out


@inner
def _weigh(chances: Floats, variances: Floats, square: float, information: float, fat: int) -> None:
    total, top = 0.0, variances[len(variances) - 1] + 1.0 / information
    for k in range(len(chances)):
        whole = variances[k] + (_AS_T if fat else 1.0) / information
        shape = (
            (DF + square / whole) ** -3 if fat else math.exp(0.5 * (square / top - square / whole))
        )
        chances[k] *= shape / math.sqrt(whole)
        total += chances[k]
    for k in range(len(chances)):
        chances[k] /= total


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
