"""Kim's (1994) filter for a state whose drift, dynamics and shocks switch between M regimes.

Each period, every pair of yesterday's regime i and today's regime j gets a Kalman update, and the
results are merged over i into one Gaussian per j. That merging is the approximation. Probabilities
are kept as logarithms, so no observation, however extreme, can make them underflow.

`kim_gradient` runs the same steps in reverse and is the exact derivative of that approximation.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesdfm.internals.hints import Floats, Floats1, Floats2, Floats3, Floats4, Floats5
from bayesdfm.internals.jit import inlined, inner, kernel, unrolled
from bayesdfm.primitives.small import add, apply, copy, invert_plus_identity, multiply
from bayesdfm.primitives.statespace.timeline import (
    Cumulators,
    Timeline,
    Transitions,
    expand_transition,
    feed,
)


class SwitchingStateSpace(NamedTuple):
    """A collapsed switching model. The initial values describe the period before the first."""

    timeline: Timeline
    score: Floats2  # (T, K)
    information: Floats3  # (G, K, K)
    transition: Floats3  # (1, m, m); or (M, m, m), and then so are the shocks
    intercepts: Floats2  # (M, m)
    shocks: Floats3  # (M, m, m), or (1, m, m) when the regimes share it
    log_transitions: Floats3  # (T, M, M) or (1, M, M): log probability of going from i to j
    initial_log_probabilities: Floats1  # (M,)
    initial_means: Floats2  # (M, m)
    initial_covariances: Floats3  # (M, m, m)


class SwitchingFiltered(NamedTuple):
    """Output of the filter. Arrays with T + 1 rows start with the initial values."""

    loglikelihoods: Floats1  # (T,) without the constant of `collapse`
    log_probabilities: Floats2  # (T + 1, M)
    origins: Floats3  # (T, M, M) probability of i yesterday, given j today and the data so far
    means: Floats3  # (T + 1, M, K)
    covariances: Floats4  # (T + 1, M, K, K)
    pair_means: Floats4  # (T, M, M, K) the updated mean x
    innovations: Floats4  # (T, M, M, K) u
    pair_covariances: Floats5  # (T, M, shocks, K, K) the updated covariance V
    retained: Floats5  # (T, M, shocks, K, K) (I + P C)^-1


@kernel
def expand_transitions(timeline: Timeline, transition: Floats3) -> Transitions:
    """Do as `expand_transition` does, with each regime's matrices after the last one's."""
    first = expand_transition(timeline, transition[0])
    count, full = first.forward.shape[:2]
    forward = np.empty((len(transition) * count, full, full))
    backward = np.empty(forward.shape)
    for j in range(len(transition)):
        own = expand_transition(timeline, transition[j]) if j else first
        for c in range(count):
            copy(own.forward[c], forward[j * count + c], full, full)
            copy(own.backward[c], backward[j * count + c], full, full)
    return Transitions(forward, backward, first.which)


@kernel
def kim_filter(model: SwitchingStateSpace) -> SwitchingFiltered:
    """Run the filter."""
    (periods, full), (regimes, m) = model.score.shape, model.intercepts.shape
    out = SwitchingFiltered(
        np.empty(periods),
        np.empty((periods + 1, regimes)),
        np.empty((periods, regimes, regimes)),
        np.empty((periods + 1, regimes, full)),
        np.empty((periods + 1, regimes, full, full)),
        np.empty((periods, regimes, regimes, full)),
        np.empty((periods, regimes, regimes, full)),
        np.empty((periods, regimes, len(model.shocks), full, full)),
        np.empty((periods, regimes, len(model.shocks), full, full)),
    )
    copy(model.initial_means, out.means[0], regimes, m)
    for i in range(regimes):
        out.log_probabilities[0, i] = model.initial_log_probabilities[i]
        copy(model.initial_covariances[i], out.covariances[0, i], m, m)
    transitions = expand_transitions(model.timeline, model.transition)
    fed = SwitchingStateSpace(
        model.timeline, model.score, model.information, model.transition,
        model.intercepts.copy(), model.shocks.copy(), model.log_transitions,
        model.initial_log_probabilities, model.initial_means, model.initial_covariances,
    )  # fmt: skip
    _run(
        fed,
        model.intercepts,
        model.shocks,
        transitions,
        out,
        np.empty((3, full, full)),
        np.empty((4, full)),
    )
    return out


@unrolled
def _run(
    model: SwitchingStateSpace,
    intercepts: Floats,
    shocks: Floats,
    transitions: Transitions,
    out: SwitchingFiltered,
    work: Floats,
    vectors: Floats,
) -> None:
    """The model holds each period's `intercepts` and `shocks`, as they reach any cumulators."""
    line, (regimes, m) = model.timeline, model.intercepts.shape
    for t in range(len(model.score)):
        n, before = line.size[line.pattern[t]], line.previous[line.pattern[t]]
        if line.cumulators.feeds:
            _feed(
                line.cumulators,
                line.stage[line.pattern[t]],
                intercepts,
                shocks,
                model.intercepts,
                model.shocks,
            )
        if regimes == m == n == before == 2:  # the usual model, compiled with known sizes
            _update(model, transitions, out, work, vectors, t, 2, 2, 2, 2)
            _merge(out, t, 2, 2)
        else:
            _update(model, transitions, out, work, vectors, t, regimes, m, n, before)
            _merge(out, t, regimes, n)


@inner
def _feed(
    c: Cumulators,
    stage: int,
    intercepts: Floats,
    shocks: Floats,
    fed_intercepts: Floats,
    fed: Floats,
) -> None:
    regimes, m = intercepts.shape
    copy(intercepts, fed_intercepts, regimes, m)
    feed(c, stage, fed_intercepts, 0, regimes)
    for j in range(len(shocks)):
        copy(shocks[j], fed[j], m, m)
        feed(c, stage, fed[j], m, m)


@inlined
def _update(
    model: SwitchingStateSpace,
    transitions: Transitions,
    out: SwitchingFiltered,
    work: Floats,
    vectors: Floats,
    t: int,
    regimes: int,
    m: int,
    n: int,
    before: int,
) -> None:
    """Update every pair of regimes, and leave the pairs' log weights in `origins`."""
    g, kinds, moves = model.timeline.pattern[t], len(model.shocks), len(model.transition)
    information, log_transitions = (
        model.information[g],
        model.log_transitions[min(t, len(model.log_transitions) - 1)],
    )
    first, spread, prior = work[0], work[1], work[2]
    centre, mean, error = vectors[0], vectors[1], vectors[2]
    for i in range(regimes):
        log_determinant = 0.0
        for j in range(regimes):
            if j < moves:
                at = transitions.which[g] + j * (len(transitions.forward) // moves)
                multiply(transitions.forward[at], out.covariances[t, i], first, n, before, before)
                multiply(first, transitions.backward[at], spread, n, before, n)
                apply(out.means[t, i], transitions.backward[at], centre, before, n)
            kind = min(j, kinds - 1)
            posterior = out.pair_covariances[t, i, kind]
            retained = out.retained[t, i, kind]
            if j < kinds:
                copy(spread, prior, n, n)
                add(model.shocks[j], 1.0, prior, m, m)
                multiply(prior, information, first, n, n, n)
                log_determinant = math.log(invert_plus_identity(first, retained, n))
                multiply(retained, prior, posterior, n, n, n)
            updated, innovation = out.pair_means[t, i, j], out.innovations[t, i, j]
            for a in range(n):
                mean[a] = centre[a] + model.intercepts[j, a] if a < m else centre[a]
            apply(mean, information, error, n, n)
            for a in range(n):
                error[a] = model.score[t, a] - error[a]
            apply(error, retained, innovation, n, n)
            apply(innovation, prior, updated, n, n)
            total = -log_determinant
            for a in range(n):
                updated[a] += mean[a]
                total += model.score[t, a] * mean[a] + error[a] * updated[a]
            out.origins[t, i, j] = out.log_probabilities[t, i] + log_transitions[i, j] + 0.5 * total


@inlined
def _merge(out: SwitchingFiltered, t: int, regimes: int, n: int) -> None:
    """Turn log weights into probabilities, and match moments over yesterday's regime."""
    log_probabilities, kinds = out.log_probabilities[t + 1], out.pair_covariances.shape[2]
    for j in range(regimes):
        top, total = -math.inf, 0.0
        for i in range(regimes):
            top = max(top, out.origins[t, i, j])
        for i in range(regimes):
            weight = out.origins[t, i, j]
            out.origins[t, i, j] = 1.0 if weight == top else math.exp(weight - top)
            total += out.origins[t, i, j]
        log_probabilities[j] = top + math.log(total)
        for i in range(regimes):
            out.origins[t, i, j] /= total
        for a in range(n):
            mean = 0.0
            for i in range(regimes):
                mean += out.origins[t, i, j] * out.pair_means[t, i, j, a]
            out.means[t + 1, j, a] = mean
            for c in range(a + 1):
                value = 0.0
                for i in range(regimes):
                    x = out.pair_means[t, i, j]
                    between = (x[a] - mean) * (x[c] - out.means[t + 1, j, c])
                    within = out.pair_covariances[t, i, min(j, kinds - 1), a, c]
                    value += out.origins[t, i, j] * (within + between)
                out.covariances[t + 1, j, a, c] = out.covariances[t + 1, j, c, a] = value
    top, total = -math.inf, 0.0
    for j in range(regimes):
        top = max(top, log_probabilities[j])
    for j in range(regimes):
        total += 1.0 if log_probabilities[j] == top else math.exp(log_probabilities[j] - top)
    out.loglikelihoods[t] = top + math.log(total)
    for j in range(regimes):
        log_probabilities[j] -= out.loglikelihoods[t]


@kernel
def draw_regimes(last: Floats1, origins: Floats3, uniforms: Floats1) -> np.ndarray:
    """Turn T + 1 uniform numbers into a path of regimes; the first is the initial period's."""
    periods, regimes = origins.shape[:2]
    path = np.empty(periods + 1, dtype=np.int64)
    for t in range(periods, -1, -1):
        left, i = uniforms[t], 0
        while i < regimes - 1:
            left -= last[i] if t == periods else origins[t, i, path[t + 1]]
            if left < 0.0:
                break
            i += 1
        path[t] = i
    return path
