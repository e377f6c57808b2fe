"""The likelihood of the adaptive filter, with its gradient by a pass in reverse.

Where the work of all steps would take too much memory, runs of them are done again.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesdfm.internals.hints import Floats
from bayesdfm.internals.jit import differentiable, inlined, inner
from bayesdfm.primitives.adaptive.filter import LIMIT, run_forward, stage_at, transition_at
from bayesdfm.primitives.adaptive.model import (
    DIRECT,
    SIZE,
    USED,
    Adapted,
    AdaptiveData,
    Model,
    Step,
    problem_of,
    set_up,
    step_at,
)
from bayesdfm.primitives.adaptive.period import ROUNDS, Scales, settle_pullback
from bayesdfm.primitives.adaptive.scales import LOG, PRECISION
from bayesdfm.primitives.adaptive.sums import (
    LEAD,
    SumNoise,
    cumulate_pullback,
    noise_weights_pullback,
    sum_row_pullback,
)
from bayesdfm.primitives.adaptive.update import Problem
from bayesdfm.primitives.small import add, add_row, apply, clear, copy, dot, multiply
from bayesdfm.primitives.statespace.rows import finish_gradient, rows_pullback
from bayesdfm.primitives.statespace.start import initial_pullback
from bayesdfm.primitives.statespace.system import Measurement, System, no_gradient
from bayesdfm.primitives.statespace.timeline import feed_back


class _Slopes(NamedTuple):
    """Derivatives. The first three are for what a step hands on to the next."""

    state: Floats  # (K + s + 1, K + s) for the covariance, and in the last row for the mean
    probabilities: Floats
    own: Floats
    measurement: Measurement
    shock_root: Floats
    gains: Floats
    noise: SumNoise
    transition: Floats
    shock: Floats
    scales: Scales
    rows: Floats  # (n + s, K + s)
    covariance: Floats  # predicted
    errors: Floats  # (n + s,)
    precisions: Floats  # of the last round
    squares: Floats


@differentiable
def adaptive_loglikelihood(data: AdaptiveData, system: System) -> tuple[float, System]:
    """Return the log-likelihood, or -inf where it is undefined, and its gradient."""
    (x, out), total = set_up(data, system, data.room), 0.0
    steps, (slots, rows, side), n = len(out.loglikelihoods), x.steps.rows.shape, len(x.values)
    run_forward(x, out, steps, steps)
    for value in out.loglikelihoods:
        total += value
    m, r, chains, g = (
        len(x.shock),
        len(x.shock_root),
        system.adaptation.levels.shape,
        no_gradient(system),
    )
    d = _Slopes(
        np.zeros((side + 1, side)), np.zeros(chains), np.zeros(n), g.measurement,
        g.dynamics.shock_root, g.adaptation.gains,
        SumNoise(np.zeros(x.noise.weights.shape), np.zeros(len(x.noise.weights))),
        np.zeros((m, m)), np.zeros((m, m)),
        Scales(np.zeros(x.steps.scales.grids.shape), np.empty(chains), np.empty(rows), data.fat),
        np.empty((rows, side)), np.empty((side, side)), np.empty(rows), np.empty(rows),
        np.empty(rows),
    )  # fmt: skip
    for stop in range(steps, 0, -slots):
        if stop < steps:
            run_forward(x, out, min(slots, stop), stop)
        _run_backward(x, out, d, min(slots, stop), stop)
    first, d_first = np.empty((m, m)), np.empty((m, m))
    copy(out.covariances[0], first, m, m)
    copy(d.state, d_first, m, m)
    cumulators = data.panel.observations.timeline.cumulators
    initial_pullback(
        cumulators,
        len(cumulators.lead) - LEAD - 1,
        x.fixed.transition,
        x.shock,
        first,
        d_first,
        d.transition,
        d.shock,
    )
    multiply(d.shock, x.shock_root, first, r, r, r)
    add(first, 2.0, d.shock_root, r, r)
    finish_gradient(data.panel, x.measurement, x.fixed, d.transition, d.shock, g)
    noise_weights_pullback(data.sums, x.measurement, d.noise, d.transition, d.shock, d.measurement)
    copy(d.scales.grids[:, LOG], g.adaptation.levels, chains[0], chains[1])
    return total if math.isfinite(total) else -math.inf, g


@inner
def _run_backward(x: Model, out: Adapted, d: _Slopes, count: int, stop: int) -> None:
    groups, levels = d.probabilities.shape
    for k in range(stop - 1, stop - count - 1, -1):
        now = step_at(x, k)
        p = problem_of(now)
        cells = p.used - groups + 1
        _conclude_pullback(x, now, d)
        clear(d.rows, p.used, p.size)
        clear(d.covariance, p.size, p.size)
        d_p = Problem(d.rows, d.errors, d.covariance, p.used, p.size)
        settle_pullback(
            p, now.scales, now.rounds, 1.0 * (cells > 0), d.precisions, d.squares,
            d.probabilities, d.state, d_p, d.scales,
        )  # fmt: skip
        for j in range(cells):
            d.own[now.series[j]] -= d.scales.own[j] + 0.5
        if cells:
            _gather_pullback(x, k - LEAD, now, d)
        _predict_pullback(x, k, now, out, d)
        for group in range(groups):
            for level in range(levels):
                d.scales.priors[group, level] /= now.scales.priors[group, level]
        multiply(d.scales.priors, x.data.backward, d.probabilities, groups, levels, levels)


@inlined
def _conclude_pullback(x: Model, now: Step, d: _Slopes) -> None:
    (groups, levels), p = d.probabilities.shape, problem_of(now)
    cells = p.used - groups + 1
    for s in range(p.size - groups + 1, p.size):
        d.state[-1, s] = 0.0
        for u in range(p.size):
            d.state[u, s] = d.state[s, u] = 0.0
    for j in range(p.used):
        d.scales.own[j] = d.errors[j] = d.precisions[j] = d.squares[j] = 0.0
    for j in range(cells):
        i, precision, square = (
            now.series[j],
            now.rounds.precisions[ROUNDS, j],
            now.rounds.squares[ROUNDS, j],
        )
        excess = precision * square - 1.0
        shrink = 1.0 / math.sqrt(1.0 + (excess / LIMIT) ** 2)
        d.gains[i] += d.own[i] * excess * shrink
        slope = d.own[i] * x.gains[i] * shrink**3
        d.precisions[j], d.squares[j] = slope * square, slope * precision
    for i in range(len(d.own)):
        d.own[i] *= x.data.memory[0]
    for group in range(groups):
        for k in range(levels):
            passed = 0.0 if cells else d.probabilities[group, k]
            d.scales.priors[group, k] = passed * now.scales.priors[group, k]
            d.probabilities[group, k] -= passed


@inlined
def _gather_pullback(x: Model, t: int, now: Step, d: _Slopes) -> None:
    """The model's room for rows and values takes their derivatives."""
    sums, shocks, d_errors = x.data.sums, len(d.probabilities) - 1, d.errors
    direct, cells, size = now.counts[DIRECT], now.counts[USED] - shocks, now.counts[SIZE] - shocks
    q, width = 0, x.data.panel.observations.timeline.width[t]
    for j in range(cells):
        i, slope = now.series[j], d_errors[j]
        add_row(-slope, now.rows, j, d.state, len(d.state) - 1, size)
        if j < direct:
            x.values[i] = slope
            for u in range(width):
                x.rows[i, u] = d.rows[j, u] - slope * now.mean[u]
            continue
        while sums.series[q] != i:
            q += 1
        d.noise.inverse_sd[q] += 1.0 + slope * now.errors[j] + dot(d.rows[j], now.rows[j], size)
        add_row(-slope, now.mean, 0, d.rows, j, size)
        sum_row_pullback(sums, x.noise, t, q, d.rows[j], slope, d.noise, d.measurement)
    rows_pullback(x.data.panel, x.measurement, x.fixed, t, x.rows, x.values, d.measurement)


@inlined
def _predict_pullback(x: Model, k: int, now: Step, out: Adapted, d: _Slopes) -> None:
    sums, r, (transition, size, before) = (
        x.data.sums,
        len(x.shock_root),
        transition_at(x, k),
    )
    d_covariance, d_mean, moved, d_transition = d.covariance, d.state[-1], x.work[0], x.work[1]
    for u in range(now.counts[SIZE]):
        for v in range(u):
            d_covariance[u, v] = d_covariance[v, u] = 0.5 * (
                d_covariance[u, v] + d_covariance[v, u]
            )
    multiply(d_covariance, transition, moved, size, size, before)
    multiply(moved, out.covariances[k], d_transition, len(x.shock), before, before)
    for u in range(len(x.shock)):
        add_row(1.0, d_transition, u, d_transition, u, len(x.shock))
        add_row(d_mean[u], out.means, k, d_transition, u, len(x.shock))
    cumulators, side = x.data.panel.observations.timeline.cumulators, now.counts[SIZE]
    if cumulators.feeds:
        feed_back(cumulators, stage_at(x, k), d_transition, len(x.shock), 0)
        feed_back(cumulators, stage_at(x, k), d_covariance, side, side)
    add(d_covariance, 1.0, d.shock, r, r)
    add(d_transition, 1.0, d.transition, r, len(x.shock))
    cumulate_pullback(sums, k - LEAD, d_transition, d.noise, d.measurement)
    for i in range(r):
        for s in range(len(d.probabilities) - 1):
            d.shock_root[i, s] += 2.0 * d_covariance[i, size + s]
    for q in range(len(x.data.carried)):
        i, e, priors = x.data.carried[q], x.data.carried_at[q], now.scales.priors[0]
        d.transition[e, e] += d_transition[e, e]
        d.shock[e, e] += d_covariance[e, e] * out.carried[k, i]
        slope = d_covariance[e, e] * out.carried[k, i] * x.shock[e, e]
        d.own[i] += slope
        slope /= dot(priors, now.scales.grids[0, PRECISION], len(priors))
        for level in range(len(priors)):
            share = slope * priors[level] * now.scales.grids[0, PRECISION, level]
            d.scales.priors[0, level] -= share
            d.scales.grids[0, LOG, level] += 2.0 * share
    multiply(transition.T, moved, d.state, before, size, before)
    apply(d_mean, transition, moved[0], size, before)
    for u in range(before):
        d_mean[u] = moved[0, u]
