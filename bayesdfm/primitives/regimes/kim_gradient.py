"""The exact gradient of Kim's likelihood, by running the filter's steps in reverse.

For one update from ``N(a, P)`` to ``N(x, V)`` with log density l, ``J = (I + P C)^-1`` and
innovation u, the differentials are::

    dx = V db - V dC x + J da + J dP u
    dV = J dP J' - V dC V
    dl = x'db - <V + x x', dC> / 2 + u'da + <u u' - C J, dP> / 2
"""

import math
from typing import NamedTuple

import numpy as np

from bayesdfm.internals.jit import Floats, inlined, inner, kernel, unrolled
from bayesdfm.primitives.regimes.kim import SwitchingFiltered, SwitchingStateSpace
from bayesdfm.primitives.small import add, apply, clear, multiply
from bayesdfm.primitives.statespace.timeline import (
    Cumulators,
    Transitions,
    expand_transition,
    feed_back,
)


class SwitchingGradient(NamedTuple):
    """Derivatives of the log-likelihood for the fields of `SwitchingStateSpace`.

    The derivative for the score is the mean of the state given all data. The last three have a
    leading axis of two, of which row 0 is the answer, and K in place of m.
    """

    score: Floats
    information: Floats
    transition: Floats
    drifts: Floats
    shocks: Floats
    log_moves: Floats
    log_probabilities: Floats
    means: Floats
    covariances: Floats


class SwitchingSmoothed(NamedTuple):
    """Estimates given all the data."""

    probabilities: Floats  # (T, M)
    origins: Floats  # (T, M, M) probability of i yesterday, given j today
    means: Floats  # (T, K) of the state


def kim_smoother(model: SwitchingStateSpace, filtered: SwitchingFiltered) -> SwitchingSmoothed:
    """Smooth by differentiating.

    The derivative of an exact log-likelihood for one period's log transition probability is the
    posterior probability of that transition. Kim's likelihood is nearly exact, so this is more
    accurate than his backward recursion, which ignores what later data say through the state.
    """
    each_period = np.broadcast_to(model.log_moves, filtered.origins.shape).copy()
    gradient = kim_gradient(model._replace(log_moves=each_period), filtered)
    pairs = gradient.log_moves.clip(0) + 1e-200 * filtered.origins
    today = pairs.sum(axis=1)
    probabilities = today / today.sum(axis=1, keepdims=True)
    return SwitchingSmoothed(probabilities, pairs / today[:, None], gradient.score)


@kernel
def kim_gradient(model: SwitchingStateSpace, filtered: SwitchingFiltered) -> SwitchingGradient:
    """Differentiate the sum of ``filtered.loglikelihoods``."""
    full, regimes = model.score.shape[1], len(model.drifts)
    out = SwitchingGradient(
        np.zeros(model.score.shape),
        np.zeros(model.information.shape),
        np.zeros(model.transition.shape),
        np.zeros(model.drifts.shape),
        np.zeros(model.shocks.shape),
        np.zeros(model.log_moves.shape),
        np.zeros((2, regimes)),
        np.zeros((2, regimes, full)),
        np.zeros((2, regimes, full, full)),
    )
    moves = expand_transition(model.timeline, model.transition)
    d_pairs = np.empty((regimes, regimes, full + 1))
    totals = out.transition.copy(), out.drifts.copy(), out.shocks.copy()
    work, vectors = np.empty((5, full, full)), np.empty((3, full))
    _run(model, moves, filtered, out, totals, d_pairs, work, vectors)
    if model.timeline.cumulators.feeds:
        return SwitchingGradient(
            out[0], out[1], totals[0], totals[1], totals[2], out[5], out[6], out[7], out[8]
        )
    return out


@unrolled
def _run(
    model: SwitchingStateSpace,
    moves: Transitions,
    filtered: SwitchingFiltered,
    out: SwitchingGradient,
    totals: tuple[Floats, Floats, Floats],
    d_pairs: Floats,
    work: Floats,
    vectors: Floats,
) -> None:
    line, (regimes, m) = model.timeline, model.drifts.shape
    for t in range(len(model.score) - 1, -1, -1):
        n, before = line.size[line.pattern[t]], line.previous[line.pattern[t]]
        if regimes == m == n == before == 2:
            _unmerge(filtered, out, d_pairs, t, 2, 2)
            _unupdate(model, moves, filtered, out, d_pairs, work, vectors, t, 2, 2, 2, 2)
        else:
            _unmerge(filtered, out, d_pairs, t, regimes, n)
            _unupdate(model, moves, filtered, out, d_pairs, work, vectors, t, regimes, m, n, before)
        if line.cumulators.feeds:
            stage = line.stage[line.pattern[t]]
            _move(line.cumulators, stage, out.transition, totals[0], m, 0)
            _move(line.cumulators, stage, out.drifts, totals[1], 0, regimes)
            for j in range(len(out.shocks)):
                _move(line.cumulators, stage, out.shocks[j], totals[2][j], m, m)


@inner
def _move(c: Cumulators, stage: int, slope: Floats, total: Floats, columns: int, rows: int) -> None:
    """Feed one period's derivative back, and move it to a total."""
    feed_back(c, stage, slope, columns, rows)
    add(slope, 1.0, total, len(slope), slope.shape[1])
    clear(slope, len(slope), slope.shape[1])


@inlined
def _unmerge(
    filtered: SwitchingFiltered,
    out: SwitchingGradient,
    d_pairs: Floats,
    t: int,
    regimes: int,
    n: int,
) -> None:
    """Fill `d_pairs` with the derivatives for each pair's log weight and then its mean."""
    now, then, kinds = (t + 1) & 1, t & 1, len(out.shocks)
    d_log_moves, rest = out.log_moves[min(t, len(out.log_moves) - 1)], 1.0
    for j in range(regimes):
        rest -= out.log_probabilities[now, j]
        out.log_probabilities[then, j] = 0.0
    for j in range(regimes):
        mean, d_covariance = filtered.means[t + 1, j], out.covariances[now, j]
        later = math.exp(filtered.log_probabilities[t + 1, j])
        d_total = out.log_probabilities[now, j] + rest * later
        for i in range(regimes):
            x, weight, d_weight = filtered.pair_means[t, i, j, 0], filtered.origins[t, i, j], 0.0
            posterior = filtered.pair_covariances[t, i, min(j, kinds - 1), 0]
            for a in range(n):
                pull = 0.0
                for c in range(n):
                    pull += d_covariance[a, c] * (x[c] - mean[c])
                    d_weight += d_covariance[a, c] * posterior[a, c]
                d_weight += (out.means[now, j, a] + pull) * (x[a] - mean[a])
                d_pairs[i, j, a + 1] = weight * (out.means[now, j, a] + 2.0 * pull)
            d_pairs[i, j, 0] = d_weight
            d_total -= weight * d_weight
        for i in range(regimes):
            d_pairs[i, j, 0] = filtered.origins[t, i, j] * (d_total + d_pairs[i, j, 0])
            d_log_moves[i, j] += d_pairs[i, j, 0]
            out.log_probabilities[then, i] += d_pairs[i, j, 0]


@inlined
def _unupdate(
    model: SwitchingStateSpace,
    moves: Transitions,
    filtered: SwitchingFiltered,
    out: SwitchingGradient,
    d_pairs: Floats,
    work: Floats,
    vectors: Floats,
    t: int,
    regimes: int,
    m: int,
    n: int,
    before: int,
) -> None:
    """Carry `d_pairs` back through the updates and predictions, to yesterday's moments."""
    g, kinds, now, then = model.timeline.pattern[t], len(model.shocks), (t + 1) & 1, t & 1
    forward, backward = moves.forward[moves.which[g]], moves.backward[moves.which[g]]
    first, second, d_posterior, d_prior, d_spread = work[0], work[1], work[2], work[3], work[4]
    y, z, d_centre, d_information = vectors[0], vectors[1], vectors[2], out.information[g]
    for i in range(regimes):
        for a in range(n):
            d_centre[a] = 0.0
            for c in range(n):
                d_spread[a, c] = d_prior[a, c] = d_posterior[a, c] = 0.0
        d_density = 0.0
        for j in range(regimes):
            kind, d_pair = min(j, kinds - 1), d_pairs[i, j, 0]
            posterior = filtered.pair_covariances[t, i, kind, 0]
            retained = filtered.pair_covariances[t, i, kind, 1]
            x, u = filtered.pair_means[t, i, j, 0], filtered.pair_means[t, i, j, 1]
            apply(d_pairs[i, j, 1:], posterior, y, n, n)
            apply(d_pairs[i, j, 1:], retained, z, n, n)
            d_density += d_pair
            add(out.covariances[now, j], filtered.origins[t, i, j], d_posterior, n, n)
            for a in range(n):
                d_score, d_mean = d_pair * x[a] + y[a], d_pair * u[a] + z[a]
                out.score[t, a] += d_score
                d_centre[a] += d_mean
                if a < m:
                    out.drifts[j, a] += d_mean
                for c in range(n):
                    d_information[a, c] -= 0.5 * (d_score * x[c] + x[a] * y[c])
                    d_prior[a, c] += 0.5 * (d_mean * u[c] + u[a] * z[c])
            if kinds == 1 and j < regimes - 1:
                continue  # the regimes share one covariance update
            multiply(d_posterior, posterior, first, n, n, n)
            multiply(posterior, first, second, n, n, n)
            for a in range(n):
                for c in range(n):
                    d_information[a, c] -= second[a, c] + 0.5 * d_density * posterior[a, c]
            multiply(retained.T, d_posterior, first, n, n, n)
            add(model.information[g], -0.5 * d_density, first, n, n)
            multiply(first, retained, second, n, n, n)
            for a in range(n):
                for c in range(n):
                    value = d_prior[a, c] + 0.5 * (second[a, c] + second[c, a])
                    d_spread[a, c] += value
                    if a < m and c < m:
                        out.shocks[kind, a, c] += value
                    d_prior[a, c] = d_posterior[a, c] = 0.0
            d_density = 0.0
        apply(d_centre, forward, out.means[then, i], n, before)
        multiply(d_spread, forward, first, n, n, before)
        multiply(backward, first, out.covariances[then, i], before, n, before)
        multiply(first, filtered.covariances[t, i], second, m, before, m)
        for a in range(m):
            for c in range(m):
                out.transition[a, c] += 2.0 * second[a, c] + d_centre[a] * filtered.means[t, i, c]
