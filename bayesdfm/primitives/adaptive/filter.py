"""A Kalman filter that estimates the scales of each period's shocks as it goes.

The noise of all series shares one Markov chain of scales, and each factor's shock has its own. A
series also has a slow log variance of its own, which follows its past errors. After a period the
state is taken to be normal and independent of the scales, so the likelihood is approximate.

Within a period the state runs on to the factors' standardised shocks. The filter takes `LEAD`
blank steps before the first period, so step k is period ``k - LEAD``.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayesdfm.internals.jit import Floats, Floats1, Floats2, Floats3, Ints, inlined, inner, kernel
from bayesdfm.primitives.adaptive.period import (
    ROUNDS,
    Rounds,
    Scales,
    room_for_rounds,
    rounds_at,
    settle,
    update_of,
)
from bayesdfm.primitives.adaptive.sums import ENTRIES, LEAD, Sums, cumulate, noise_weights, sum_row
from bayesdfm.primitives.adaptive.update import Problem
from bayesdfm.primitives.dynamics.var import stationary_covariance
from bayesdfm.primitives.small import add, add_row, apply, clear, copy, dot, multiply, transpose
from bayesdfm.primitives.statespace.observations import arrange, core_size
from bayesdfm.primitives.statespace.rows import (
    Rows,
    VaryingData,
    VaryingParameters,
    arrange_varying,
    period_rows,
    prepare_rows,
)
from bayesdfm.primitives.statespace.timeline import Transitions, expand_transition

_ROOM = 5_000_000
LIMIT = 8.0  # of how far one error moves a series' own variance, in units of its gain


class AdaptiveData(NamedTuple):
    """A panel, with the fixed parts of the scales' dynamics."""

    panel: VaryingData  # in which the sums are missing
    sums: Sums
    moves: Floats2  # (K, K) from each scale to each
    backward: Floats2  # its transpose
    start: Floats1  # (K,) the scales' long-run shares
    memory: Floats1  # (1,) the autoregression of a series' own log variance
    fat: int  # whether shocks are Student-t
    room: int  # about how many numbers the gradient may keep between its passes


class AdaptiveParameters(NamedTuple):
    """The first six are those of `VaryingParameters`."""

    loadings: Floats3
    noise_ar: Floats2
    noise_variance: Floats1
    coefficients: Floats2
    shock_root: Floats2
    offsets: Floats2
    levels: Floats2  # (1 + s, K) the log scales of the noise, then of the first s shocks
    gains: Floats1  # (n,) of the series' own log variances


class Adapted(NamedTuple):
    """What the filter found. Row t of the first four is what is known before period t."""

    means: Floats2  # (T + 1, K) of the state in the period before
    covariances: Floats3
    probabilities: Floats3  # (T + 1, 1 + s, K) of the scales in the period before
    own: Floats2  # (T + 1, n) log variances
    loglikelihoods: Floats1  # (T,)
    precisions: Floats2  # (T, n + s) of the cells and shocks, as the state was updated; or one
    squares: Floats2  # (T, n + s) expected of those, over their own variances
    carried: Floats2  # (T, n) factors on the variances of the noise in the state


class Step(NamedTuple):
    """Room for the work of a step; or for several, along a first axis."""

    scales: Scales
    rounds: Rounds
    series: Ints  # (n + 3,) of each cell; then the cells that are not sums, all rows, and entries
    mean: Floats  # (K,) predicted
    covariance: Floats  # (K + s, K + s) predicted
    rows: Floats  # (n + s, K + s) of the cells, and then of the shocks
    errors: Floats  # (n + s,)


class Model(NamedTuple):
    """All that a pass needs."""

    data: AdaptiveData
    parameters: VaryingParameters
    gains: Floats
    fixed: Rows
    noise: Floats  # as `noise_weights` gives them
    moves: Transitions
    shock: Floats  # (m, m) the state's, at unit scales
    steps: Step
    rows: Floats  # (n, K) room for `period_rows`
    values: Floats  # (n,)
    work: Floats  # (2, K + s, K + s)


def arrange_adaptive(
    values: Floats,
    shape: Sequence[int],
    sums: Mapping[int, Sequence[float]],
    wait: int,
    chain: tuple[Floats, Floats, float],
    fat: bool,
    simple: Collection[int] = (),
) -> AdaptiveData:
    """Arrange (T, n) values, whose first quarter ends after `wait` more months.

    `shape` has the arguments of `core_size`, and `chain` the moves, the start and the memory.
    """
    (r, _, late, order), size, series = shape, core_size(*shape), np.array(list(sums), np.int64)
    monthly = np.where(np.isin(range(values.shape[1]), series), np.nan, values)
    seen = arrange(
        monthly, n_factors=r, size=size, loading_lags=late, noise_order=order,
        extra=ENTRIES * len(sums), simple=simple,
    )  # fmt: skip
    weights = np.array([np.pad(x, (0, 7 - len(x))) for x in sums.values()]).reshape(-1, 7)
    middle = np.array([len(x) // 2 for x in sums.values()], np.int64)
    summed = Sums(series, middle, weights, values[:, series].copy(), int(size), int(wait))
    moves, start, memory = chain
    dynamics = moves.copy(), moves.T.copy(), start.copy(), np.array([memory])
    return AdaptiveData(arrange_varying(monthly, seen), summed, *dynamics, int(fat), _ROOM)


@kernel
def set_up(data: AdaptiveData, p: AdaptiveParameters, room: int) -> tuple[Model, Adapted]:
    """Return the model, and its output by step with the first row filled.

    It keeps the work of as many steps as fit in about `room` numbers.
    """
    seen, (groups, levels), n = data.panel.observations, p.levels.shape, len(p.gains)
    r, full, count = seen.n_factors, seen.timeline.source.shape[1], n + groups - 1
    none, steps, side = np.zeros((1, n)), len(data.panel.values) + LEAD, full + groups - 1
    parameters = VaryingParameters(
        p.loadings, p.noise_ar, p.noise_variance, p.coefficients, p.shock_root,
        none, np.zeros((1, r)), p.offsets, none, none,
    )  # fmt: skip
    fixed, grids = prepare_rows(data.panel, parameters), np.empty((groups, 3, levels))
    out = Adapted(
        np.zeros((steps + 1, full)), np.empty((steps + 1, full, full)),
        np.empty((steps + 1, groups, levels)), np.zeros((steps + 1, n)), np.empty(steps),
        np.empty((steps, count)), np.zeros((steps, count)), np.empty((steps, n)),
    )  # fmt: skip
    out.precisions.fill(1.0)
    out.carried.fill(1.0)
    for group in range(groups):
        for k in range(levels):
            inverse = math.exp(-p.levels[group, k])
            grids[group, 0, k], grids[group, 1, k] = p.levels[group, k], inverse
            grids[group, 2, k], out.probabilities[0, group, k] = inverse**2, data.start[k]
    shock = np.zeros((seen.size, seen.size))
    noise = noise_weights(data.sums, parameters, fixed.transition, shock)
    for i in range(r):
        for j in range(r):
            shock[i, j] = dot(p.shock_root[i], p.shock_root[j], r)
    copy(stationary_covariance(fixed.transition, shock), out.covariances[0], seen.size, seen.size)
    slots = max(1, min(steps, room // (8 * side * (count + side))))
    work = Step(
        Scales(grids, np.empty((slots, groups, levels)), np.empty((slots, count)), data.fat),
        room_for_rounds(slots, count, side, groups, levels),
        np.empty((slots, n + 3), dtype=np.int64), np.empty((slots, full)),
        np.empty((slots, side, side)), np.empty((slots, count, side)), np.empty((slots, count)),
    )  # fmt: skip
    model = Model(
        data, parameters, p.gains, fixed, noise, expand_transition(seen.timeline, fixed.transition),
        shock, work, np.empty((n, side)), np.empty(n), np.empty((2, side, side)),
    )  # fmt: skip
    return model, out


@kernel
def adaptive_filter(data: AdaptiveData, parameters: AdaptiveParameters) -> Adapted:
    """Run the filter."""
    model, x = set_up(data, parameters, min(data.room, 1))
    run_forward(model, x, len(x.loglikelihoods), len(x.loglikelihoods))
    return Adapted(
        x[0][LEAD:], x[1][LEAD:], x[2][LEAD:], x[3][LEAD:],
        x[4][LEAD:], x[5][LEAD:], x[6][LEAD:], x[7][LEAD:],
    )  # fmt: skip


@inlined
def step_at(x: Model, k: int) -> Step:
    """Return the room that step k uses."""
    each, s = x.steps, k % len(x.steps.mean)
    scales = Scales(each.scales.grids, each.scales.priors[s], each.scales.own[s], x.data.fat)
    return Step(
        scales, rounds_at(each.rounds, s), each.series[s], each.mean[s],
        each.covariance[s], each.rows[s], each.errors[s],
    )  # fmt: skip


@inlined
def problem_of(now: Step) -> Problem:
    """Return what a step's update is made from."""
    return Problem(now.rows, now.errors, now.covariance, now.series[-2], now.series[-1])


@inlined
def transition_at(x: Model, k: int) -> tuple[Floats, int, int]:
    """Return the matrix that leads into step k, with its numbers of rows and of columns."""
    line, t = x.data.panel.observations.timeline, max(k - LEAD, 0)
    transition = x.moves.forward[x.moves.which[t]]
    cumulate(x.data.sums, x.parameters, x.noise, k - LEAD, transition)
    return transition, line.size[t], line.previous[t]


@inner
def run_forward(x: Model, out: Adapted, count: int, stop: int) -> None:
    """Fill the output of `count` steps before `stop`, in one call as its arguments are many."""
    groups, levels = out.probabilities.shape[1:]
    for k in range(stop - count, stop):
        now = step_at(x, k)
        multiply(out.probabilities[k], x.data.moves, now.scales.priors, groups, levels, levels)
        total = _gather(x, k - LEAD, now, _predict(x, k, now, out))
        p = problem_of(now)
        for j in range(p.used):
            own = out.own[k, now.series[j]] if j <= p.used - groups else 0.0
            now.scales.own[j] = math.exp(-own)
            total -= 0.5 * own
        total += settle(p, now.scales, now.rounds)
        out.loglikelihoods[k] = total if p.used >= groups else 0.0
        _conclude(x, k, now, out)


@inlined
def _predict(x: Model, k: int, now: Step, out: Adapted) -> int:
    """Return the size of the state."""
    sums, root, shocks = x.data.sums, x.parameters.shock_root, len(now.scales.priors) - 1
    (transition, size, before), covariance = transition_at(x, k), now.covariance
    transpose(transition, x.work[0], size, before)
    apply(out.means[k], x.work[0], now.mean, before, size)
    multiply(out.covariances[k], x.work[0], x.work[1], before, before, size)
    multiply(transition, x.work[1], covariance, size, before, size)
    add(x.shock, 1.0, covariance, len(root), len(root))
    for q in range(len(sums.series)):
        i, entry = sums.series[q], sums.first + ENTRIES * q
        precision = dot(now.scales.priors[0], now.scales.grids[0, 2], len(x.data.start))
        out.carried[k, i] = math.exp(out.own[k, i]) / precision
        covariance[entry, entry] += out.carried[k, i] * x.shock[entry, entry]
    for s in range(shocks):
        for u in range(size + shocks):
            value = root[u, s] if u < len(root) else 1.0 * (u == size + s)
            covariance[u, size + s] = covariance[size + s, u] = value
    return size


@inlined
def _gather(x: Model, t: int, now: Step, size: int) -> float:
    """List the rows of the observed cells and of the shocks, and return the cells' log Jacobian."""
    panel, sums, shocks = x.data.panel, x.data.sums, len(now.scales.priors) - 1
    count, total = 0, 0.0
    clear(now.rows, len(now.rows), size + shocks)
    if t >= 0:
        total = period_rows(panel, x.parameters, x.fixed, t, x.rows, x.values)
        width = panel.observations.timeline.width[t]
        for i in range(len(x.values)):
            if panel.kind[t, i] >= 0:
                add_row(1.0, x.rows, i, now.rows, count, width)
                now.series[count], now.errors[count] = (
                    i,
                    x.values[i] - dot(x.rows[i], now.mean, width),
                )
                count += 1
    now.series[-3] = count
    for q in range(len(sums.series) if t >= 0 else 0):
        if not math.isnan(sums.values[t, q]):
            value = sum_row(sums, x.parameters, x.noise, t, q, now.rows[count])
            now.series[count] = sums.series[q]
            now.errors[count] = value - dot(now.rows[count], now.mean, size)
            count, total = count + 1, total + math.log(x.noise[q, 7])
    for s in range(shocks):
        now.errors[count + s], now.rows[count + s, size + s] = 0.0, 1.0
    now.series[-2], now.series[-1] = count + shocks, size + shocks
    return total


@inlined
def _conclude(x: Model, k: int, now: Step, out: Adapted) -> None:
    """Keep the state and the scales. A period without data tells nothing of the scales."""
    (groups, levels), p, n = now.scales.priors.shape, problem_of(now), len(x.values)
    found, cells, covariance = (
        update_of(now.rounds, ROUNDS - 1),
        p.used - groups + 1,
        out.covariances[k + 1],
    )
    for u in range(p.size - groups + 1):
        out.means[k + 1, u] = now.mean[u] + found.mean[u]
        for v in range(u + 1):
            covariance[u, v] = covariance[v, u] = 0.5 * (
                found.covariance[u, v] + found.covariance[v, u]
            )
    known = now.rounds.posteriors[ROUNDS] if cells else now.scales.priors
    copy(known, out.probabilities[k + 1], groups, levels)
    for i in range(n):
        out.own[k + 1, i] = x.data.memory[0] * out.own[k, i]
    for j in range(p.used):
        i = now.series[j] if j < cells else n + j - cells
        out.precisions[k, i] = now.rounds.precisions[ROUNDS - 1, j] * now.scales.own[j]
        out.squares[k, i] = now.rounds.squares[ROUNDS, j]
        if j < cells:
            excess = now.rounds.precisions[ROUNDS, j] * out.squares[k, i] - 1.0
            out.own[k + 1, i] += x.gains[i] * excess / math.sqrt(1.0 + (excess / LIMIT) ** 2)
