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

from bayesdfm.internals.hints import Floats
from bayesdfm.internals.jit import inlined, inner, kernel, unrolled
from bayesdfm.primitives.regimes.kim import (
    SwitchingFiltered,
    SwitchingStateSpace,
    expand_transitions,
)
from bayesdfm.primitives.small import add, apply, clear, multiply
from bayesdfm.primitives.statespace.timeline import (
    Cumulators,
    Transitions,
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
    intercepts: Floats
    shocks: Floats
    log_transitions: Floats
    log_probabilities: Floats
    means: Floats
    covariances: Floats


class _Pairs(NamedTuple):
    """Derivatives for each pair of yesterday's regime and today's."""

    log_weights: Floats  # (M, M)
    means: Floats  # (M, M, K)


class _Totals(NamedTuple):
    """Derivatives that are fed back through the cumulators period by period."""

    transition: Floats
    intercepts: Floats
    shocks: Floats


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
    each_period = np.broadcast_to(model.log_transitions, filtered.origins.shape).copy()
    gradient = kim_gradient(model._replace(log_transitions=each_period), filtered)
    pairs = gradient.log_transitions.clip(0) + 1e-200 * filtered.origins
    today = pairs.sum(axis=1)
    probabilities = today / today.sum(axis=1, keepdims=True)
    return SwitchingSmoothed(probabilities, pairs / today[:, None], gradient.score)


@kernel
def kim_gradient(model: SwitchingStateSpace, filtered: SwitchingFiltered) -> SwitchingGradient:
    """Differentiate the sum of ``filtered.loglikelihoods``."""
    full, regimes = model.score.shape[1], len(model.intercepts)
    out = SwitchingGradient(
        np.zeros(model.score.shape),
        np.zeros(model.information.shape),
        np.zeros(model.transition.shape),
        np.zeros(model.intercepts.shape),
        np.zeros(model.shocks.shape),
        np.zeros(model.log_transitions.shape),
        np.zeros((2, regimes)),
        np.zeros((2, regimes, full)),
        np.zeros((2, regimes, full, full)),
    )
    transitions = expand_transitions(model.timeline, model.transition)
    d_pairs = _Pairs(np.empty((regimes, regimes)), np.empty((regimes, regimes, full)))
    totals = _Totals(out.transition.copy(), out.intercepts.copy(), out.shocks.copy())
    work, vectors = np.empty((5, full, full)), np.empty((3, full))
    _run(model, transitions, filtered, out, totals, d_pairs, work, vectors)
    if model.timeline.cumulators.feeds:
        return SwitchingGradient(
            out.score, out.information, totals.transition, totals.intercepts, totals.shocks,
            out.log_transitions, out.log_probabilities, out.means, out.covariances,
        )  # fmt: skip
    return out


@unrolled
def _run(
    model: SwitchingStateSpace,
    transitions: Transitions,
    filtered: SwitchingFiltered,
    out: SwitchingGradient,
    totals: _Totals,
    d_pairs: _Pairs,
    work: Floats,
    vectors: Floats,
) -> None:
    line, (regimes, m) = model.timeline, model.intercepts.shape
    for t in range(len(model.score) - 1, -1, -1):
        n, before = line.size[line.pattern[t]], line.previous[line.pattern[t]]
        if regimes == m == n == before == 2:
            _unmerge(filtered, out, d_pairs, t, 2, 2)
            _unupdate(model, transitions, filtered, out, d_pairs, work, vectors, t, 2, 2, 2, 2)
        else:
            _unmerge(filtered, out, d_pairs, t, regimes, n)
            _unupdate(
                model, transitions, filtered, out, d_pairs, work, vectors, t, regimes, m, n, before
            )
        if line.cumulators.feeds:
            stage = line.stage[line.pattern[t]]
            for j in range(len(out.transition)):
                _move(line.cumulators, stage, out.transition[j], totals.transition[j], m, 0)
            _move(line.cumulators, stage, out.intercepts, totals.intercepts, 0, regimes)
            for j in range(len(out.shocks)):
                _move(line.cumulators, stage, out.shocks[j], totals.shocks[j], m, m)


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
    d_pairs: _Pairs,
    t: int,
    regimes: int,
    n: int,
) -> None:
    """Fill `d_pairs`."""
    now, then, kinds = (t + 1) & 1, t & 1, len(out.shocks)
    d_log_transitions, rest = out.log_transitions[min(t, len(out.log_transitions) - 1)], 1.0
    for j in range(regimes):
        rest -= out.log_probabilities[now, j]
        out.log_probabilities[then, j] = 0.0
    for j in range(regimes):
        mean, d_covariance = filtered.means[t + 1, j], out.covariances[now, j]
        later = math.exp(filtered.log_probabilities[t + 1, j])
        d_total = out.log_probabilities[now, j] + rest * later
        for i in range(regimes):
            x, weight, d_weight = filtered.pair_means[t, i, j], filtered.origins[t, i, j], 0.0
            posterior = filtered.pair_covariances[t, i, min(j, kinds - 1)]
            for a in range(n):
                pull = 0.0
                for c in range(n):
                    pull += d_covariance[a, c] * (x[c] - mean[c])
                    d_weight += d_covariance[a, c] * posterior[a, c]
                d_weight += (out.means[now, j, a] + pull) * (x[a] - mean[a])
                d_pairs.means[i, j, a] = weight * (out.means[now, j, a] + 2.0 * pull)
            d_pairs.log_weights[i, j] = d_weight
            d_total -= weight * d_weight
        for i in range(regimes):
            d_pairs.log_weights[i, j] = filtered.origins[t, i, j] * (
                d_total + d_pairs.log_weights[i, j]
            )
            d_log_transitions[i, j] += d_pairs.log_weights[i, j]
            out.log_probabilities[then, i] += d_pairs.log_weights[i, j]


@inlined
def _unupdate(
    model: SwitchingStateSpace,
    transitions: Transitions,
    filtered: SwitchingFiltered,
    out: SwitchingGradient,
    d_pairs: _Pairs,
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
    moves = len(model.transition)
    first, second, d_posterior, d_prior, d_spread = work[0], work[1], work[2], work[3], work[4]
    y, z, d_centre, d_information = vectors[0], vectors[1], vectors[2], out.information[g]
    for i in range(regimes):
        for a in range(n):
            d_centre[a] = 0.0
            for c in range(n):
                d_spread[a, c] = d_prior[a, c] = d_posterior[a, c] = 0.0
        for a in range(before):
            out.means[then, i, a] = 0.0
        clear(out.covariances[then, i], before, before)
        d_density = 0.0
        for j in range(regimes):
            kind, d_pair = min(j, kinds - 1), d_pairs.log_weights[i, j]
            posterior = filtered.pair_covariances[t, i, kind]
            retained = filtered.retained[t, i, kind]
            x, u = filtered.pair_means[t, i, j], filtered.innovations[t, i, j]
            apply(d_pairs.means[i, j], posterior, y, n, n)
            apply(d_pairs.means[i, j], retained, z, n, n)
            d_density += d_pair
            add(out.covariances[now, j], filtered.origins[t, i, j], d_posterior, n, n)
            for a in range(n):
                d_score, d_mean = d_pair * x[a] + y[a], d_pair * u[a] + z[a]
                out.score[t, a] += d_score
                d_centre[a] += d_mean
                if a < m:
                    out.intercepts[j, a] += d_mean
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
            if moves == 1 and j < regimes - 1:
                continue  # and one prediction
            move = min(j, moves - 1)
            at = transitions.which[g] + move * (len(transitions.forward) // moves)
            apply(d_centre, transitions.forward[at], y, n, before)
            for a in range(before):
                out.means[then, i, a] += y[a]
            multiply(d_spread, transitions.forward[at], first, n, n, before)
            multiply(transitions.backward[at], first, second, before, n, before)
            add(second, 1.0, out.covariances[then, i], before, before)
            multiply(first, filtered.covariances[t, i], second, m, before, m)
            for a in range(m):
                for c in range(m):
                    slope = 2.0 * second[a, c] + d_centre[a] * filtered.means[t, i, c]
                    out.transition[move, a, c] += slope
            for a in range(n):
                d_centre[a] = 0.0
            clear(d_spread, n, n)
