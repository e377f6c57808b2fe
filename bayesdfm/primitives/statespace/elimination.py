"""The likelihood and its gradient by eliminating each period's factors in turn.

Where gaps keep old factors in the state, no two periods share their covariances, and the Kalman
filter pays the cube of the state's size in each. But such a state is only a list of factors. Their
joint precision gains one block in each period, and loses on average one by Gaussian elimination,
at the square of the size. Going back restores the moments (Takahashi, Fagan and Chin, 1973).
"""

import math
from typing import NamedTuple

import numpy as np

from bayesdfm.internals.hints import Floats, Floats2, Ints
from bayesdfm.internals.jit import inlined, inner, kernel
from bayesdfm.primitives.small import add, add_row, apply, clear, copy, dot, invert, multiply
from bayesdfm.primitives.statespace.kalman import Smoothed, StateSpace
from bayesdfm.primitives.statespace.timeline import Timeline

_WORST = 1e4  # condition of the shocks or the first state: rounding grows with its square


class _Pivots(NamedTuple):
    """Each entry given those before it in the front: ``level - slopes @ those + noise``."""

    slopes: Floats  # (pivots, K + r)
    levels: Floats
    variances: Floats


@kernel
def eliminate(model: StateSpace, r: int) -> tuple[float, Smoothed]:
    """Return the log-likelihood less its constant, or NaN if the model is too near singular.

    The state must hold r factors and their lags alone. The result has no covariances.
    """
    (periods, full), m, side = model.score.shape, len(model.transition), model.score.shape[1] + r
    out = Smoothed(
        np.zeros((periods, full)), np.empty(0, np.int64), np.empty((0, full, full)),
        np.zeros(model.information.shape), np.zeros((m, m)), np.zeros((1, m, m)), np.zeros((m, m)),
    )  # fmt: skip
    first, shock, work = np.empty((m, m)), np.empty((r, r)), np.empty((3, side, side))
    total = -0.5 * _inverse(model.initial, first, work[0])
    total -= 0.5 * (periods - 1) * _inverse(model.shocks[0], shock, work[0])
    for i in range(r):
        total = total if shock[i, i] * model.initial[i, i] < _WORST else math.nan
    if math.isnan(total):
        return total, out
    # The shock is `residual` @ [f[t], the earlier state], and `prior` is the precision it adds.
    residual, weighted, prior = np.zeros((r, r + m)), np.empty((r, r + m)), np.empty((r + m, r + m))
    for i in range(r):
        residual[i, i] = 1.0
        for j in range(m):
            residual[i, r + j] = -model.transition[i, j]
    multiply(shock, residual, weighted, r, r, r + m)
    multiply(residual.T, weighted, prior, r + m, r, r + m)
    count, places = m + (periods - 1) * r, np.empty((len(model.information), side), np.int64)
    pivots = _Pivots(np.empty((count, side)), np.empty(count), np.empty(count))
    vectors, moments = np.empty((2, side)), np.zeros((r + m, r + m))
    _place(model.timeline, m, r, places)
    total += _forward(model, r, first, prior, places, pivots, work, vectors)
    _backward(model, r, places, pivots, out, moments, work, vectors)

    multiply(first, out.d_initial, work[0], m, m, m)
    multiply(work[0], first, out.d_initial, m, m, m)
    for i in range(m):
        for j in range(m):
            out.d_initial[i, j] = 0.5 * (out.d_initial[i, j] - first[i, j])
    multiply(weighted, moments, work[1], r, r + m, r + m)
    for i in range(r):
        for j in range(m):
            out.d_transition[i, j] = work[1, i, r + j]
        for j in range(r):
            slope = dot(work[1, i], weighted[j], r + m) - (periods - 1) * shock[i, j]
            out.d_shocks[0, i, j] = 0.5 * slope
    return total, out


@inner
def _inverse(covariance: Floats2, out: Floats2, work: Floats2) -> float:
    """Invert a leading block. Return its log determinant, or NaN if it is near singular."""
    n = len(out)
    copy(covariance, work, n, n)
    determinant = invert(work, out, n)
    for i in range(n):
        if not (determinant > 0.0 and 0.0 < out[i, i] * covariance[i, i] < _WORST):
            return math.nan
    return math.log(determinant)


@inner
def _place(line: Timeline, m: int, r: int, places: Ints) -> None:
    """Say where [f[t], the earlier state] go in the front: first the new state, then the rest."""
    for g in range(len(places)):
        own = places[g]
        for j in range(r + line.previous[g]):
            own[j] = j if j < m else -1
        for i in range(m, line.size[g]):
            own[r + line.source[g, i]] = i
        last = line.size[g]
        for j in range(m, r + line.previous[g]):
            if own[j] < 0:
                own[j], last = last, last + 1


@inlined
def _drop(front: Floats, score: Floats, size: int, kept: int, pivots: _Pivots, at: int) -> float:
    """Eliminate the last entries, and return what the log-likelihood gains."""
    total, product = 0.0, 1.0
    for p in range(size - 1, kept - 1, -1):
        variance, slopes = 1.0 / front[p, p], pivots.slopes[at]
        pivots.variances[at], pivots.levels[at] = variance, variance * score[p]
        total, product = total + score[p] * pivots.levels[at], product * variance
        for i in range(p):
            slopes[i] = variance * front[p, i]
            score[i] -= slopes[i] * score[p]
            add_row(-slopes[i], front, p, front, i, p)
        at += 1
    return 0.5 * (total + math.log(product))


@inner
def _forward(
    model: StateSpace,
    r: int,
    first: Floats,
    prior: Floats,
    places: Ints,
    pivots: _Pivots,
    work: Floats,
    vectors: Floats,
) -> float:
    line, m, total, at = model.timeline, len(first), 0.0, 0
    front, score = work[0], vectors[0]
    copy(first, front, m, m)
    clear(vectors, 1, m)
    for t in range(len(model.score)):
        g = line.pattern[t]
        if t:
            old, old_score, front, score = front, score, work[t & 1], vectors[t & 1]
            before, own = line.previous[g], places[g]
            clear(front, r, r + before)
            for a in range(r):
                score[a] = 0.0
            for a in range(before):
                row, score[own[r + a]] = front[own[r + a]], old_score[a]
                for c in range(r):
                    row[c] = 0.0
                for c in range(before):
                    row[own[r + c]] = old[a, c]
            for a in range(r + m):
                for c in range(r + m):
                    front[own[a], own[c]] += prior[a, c]
            total += _drop(front, score, r + before, line.size[g], pivots, at)
            at += r + before - line.size[g]
        for a in range(line.width[g]):
            add_row(1.0, model.information[g], a, front, a, line.width[g])
            score[a] += model.score[t, a]
    return total + _drop(front, score, line.size[line.pattern[-1]], 0, pivots, at)


@inlined
def _restore(
    covariance: Floats, mean: Floats, kept: int, size: int, pivots: _Pivots, at: int
) -> None:
    """Undo `_drop`, given the number of pivots up to its last."""
    for p in range(kept, size):
        at -= 1
        slopes, row = pivots.slopes[at], covariance[p]
        mean[p] = pivots.levels[at] - dot(slopes, mean, p)
        apply(slopes, covariance, row, p, p)
        row[p] = pivots.variances[at] + dot(slopes, row, p)
        for i in range(p):
            row[i] = covariance[i, p] = -row[i]


@inner
def _backward(
    model: StateSpace,
    r: int,
    places: Ints,
    pivots: _Pivots,
    out: Smoothed,
    moments: Floats,
    work: Floats,
    vectors: Floats,
) -> None:
    """Fill the means and `d_information`; the first state's second moments go in `d_initial`."""
    line, m, last = model.timeline, len(model.transition), len(model.score) - 1
    covariance, mean, at = work[last & 1], vectors[last & 1], len(pivots.levels)
    _restore(covariance, mean, 0, line.size[line.pattern[last]], pivots, at)
    at -= line.size[line.pattern[last]]
    for t in range(last, -1, -1):
        g = line.pattern[t]
        size, width, before, own = line.size[g], line.width[g], line.previous[g], places[g]
        add_row(1.0, mean, 0, out.means, t, size)
        for a in range(width):
            add_row(-0.5, covariance, a, out.d_information[g], a, width)
            add_row(-0.5 * mean[a], mean, 0, out.d_information[g], a, width)
        if not t:
            break
        _restore(covariance, mean, size, r + before, pivots, at)
        at -= r + before - size
        for a in range(r + m):
            for c in range(r + m):
                moments[a, c] += covariance[own[a], own[c]] + mean[own[a]] * mean[own[c]]
        whole, whole_mean = covariance, mean
        covariance, mean = work[(t - 1) & 1], vectors[(t - 1) & 1]
        for a in range(before):
            mean[a], row = whole_mean[own[r + a]], whole[own[r + a]]
            for c in range(before):
                covariance[a, c] = row[own[r + c]]
    add(covariance, 1.0, out.d_initial, m, m)
    for a in range(m):
        add_row(mean[a], mean, 0, out.d_initial, a, m)
