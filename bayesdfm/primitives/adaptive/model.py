"""The data, the parameters and the working memory of the adaptive filter."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from bayesdfm.internals.hints import Floats, Floats1, Floats2, Floats3, Ints, Ints1
from bayesdfm.internals.jit import inlined, kernel
from bayesdfm.primitives.adaptive.period import (
    Rounds,
    Scales,
    room_for_rounds,
    rounds_at,
)
from bayesdfm.primitives.adaptive.scales import INVERSE, LOG, PRECISION
from bayesdfm.primitives.adaptive.sums import (
    ENTRIES,
    LEAD,
    MONTHS,
    Quarters,
    SumNoise,
    noise_weights,
)
from bayesdfm.primitives.adaptive.update import Problem
from bayesdfm.primitives.small import copy, dot
from bayesdfm.primitives.statespace.layout import sums_in
from bayesdfm.primitives.statespace.observations import arrange, core_size
from bayesdfm.primitives.statespace.rows import Rows, VaryingData, arrange_varying, prepare_rows
from bayesdfm.primitives.statespace.start import initial_covariance
from bayesdfm.primitives.statespace.system import Measurement, System
from bayesdfm.primitives.statespace.timeline import Transitions, expand_transition
from bayesdfm.primitives.statespace.windows import Sums, fixed_in, windows_in

_ROOM = 5_000_000
# What a step counts: its cells that are not sums, all its rows, and the entries of its state.
DIRECT, USED, SIZE = range(3)


class AdaptiveData(NamedTuple):
    """A panel, with the fixed parts of the scales' dynamics."""

    panel: VaryingData  # in which the quarterly sums with fixed weights are missing
    sums: Quarters
    carried: Ints1  # the series whose noise the state holds
    carried_at: Ints1  # the entries of its shocks
    markov: Floats2  # (K, K) the probability of going from each scale to each
    backward: Floats2  # its transpose
    start: Floats1  # (K,) the scales' long-run shares
    memory: Floats1  # (1,) the autoregression of a series' own log variance
    fat: int  # whether shocks are Student-t
    room: int  # about how many numbers the gradient may keep between its passes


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
    shocks: Floats2  # (T, s) the means of the factors' shocks


class Step(NamedTuple):
    """Room for the work of a step; or for several, along a first axis."""

    scales: Scales
    rounds: Rounds
    series: Ints  # (n,) of each cell
    counts: Ints  # (3,) as named above
    mean: Floats  # (K,) predicted
    covariance: Floats  # (K + s, K + s) predicted
    rows: Floats  # (n + s, K + s) of the cells, and then of the shocks
    errors: Floats  # (n + s,)


class Model(NamedTuple):
    """All that a pass needs."""

    data: AdaptiveData
    measurement: Measurement
    shock_root: Floats
    gains: Floats
    fixed: Rows
    noise: SumNoise
    transitions: Transitions
    shock: Floats  # (m, m) the state's, at unit scales
    steps: Step
    rows: Floats  # (n, K) room for `period_rows`
    values: Floats  # (n,)
    work: Floats  # (2, K + s, K + s)


def arrange_adaptive(
    values: Floats,
    shape: Sequence[int],
    given: Sums,
    wait: int,
    chain: tuple[Floats, Floats, float],
    fat: bool,
    simple: Collection[int] = (),
    orders: Sequence[int] = (),
) -> AdaptiveData:
    """Arrange (T, n) values, whose first quarter ends after `wait` more months.

    `shape` has the arguments of `core_size`, and `chain` the transitions, the start and the memory.
    """
    sums = fixed_in(given)
    (r, _, late, order), size, series = shape, core_size(*shape), np.array(list(sums), np.int64)
    monthly = np.where(np.isin(range(values.shape[1]), series), np.nan, values)
    seen = arrange(
        monthly, n_factors=r, size=size, loading_lags=late, noise_order=order,
        sums=windows_in(given), extra=ENTRIES * len(sums), simple=simple, orders=orders,
    )  # fmt: skip
    weights = np.array([np.pad(x, (0, MONTHS - len(x))) for x in sums.values()]).reshape(-1, MONTHS)
    middle = np.array([len(x) // 2 for x in sums.values()], np.int64)
    summed = Quarters(series, middle, weights, values[:, series].copy(), int(size), int(wait))
    markov, start, memory = chain
    dynamics = markov.copy(), markov.T.copy(), start.copy(), np.array([memory])
    held = {x.series: x.noise for x in sums_in(seen.summed)}
    held |= {i: size + ENTRIES * q for q, i in enumerate(sums)}
    carried = np.array(list(held), np.int64), np.array(list(held.values()), np.int64)
    return AdaptiveData(
        arrange_varying(monthly, seen), summed, *carried, *dynamics, int(fat), _ROOM
    )


@kernel
def set_up(data: AdaptiveData, system: System, room: int) -> tuple[Model, Adapted]:
    """Return the model, and its output by step with the first row filled.

    It keeps the work of as many steps as fit in about `room` numbers.
    """
    z, root, p = system.measurement, system.dynamics.shock_root, system.adaptation
    seen, (groups, levels), n = data.panel.observations, p.levels.shape, len(p.gains)
    r, full, count = seen.n_factors, seen.timeline.source.shape[1], n + groups - 1
    steps, side = len(data.panel.values) + LEAD, full + groups - 1
    fixed, grids = prepare_rows(data.panel, system), np.empty((groups, 3, levels))
    out = Adapted(
        np.zeros((steps + 1, full)), np.empty((steps + 1, full, full)),
        np.empty((steps + 1, groups, levels)), np.zeros((steps + 1, n)), np.empty(steps),
        np.empty((steps, count)), np.zeros((steps, count)), np.empty((steps, n)),
        np.zeros((steps, groups - 1)),
    )  # fmt: skip
    out.precisions.fill(1.0)
    out.carried.fill(1.0)
    for group in range(groups):
        for k in range(levels):
            inverse = math.exp(-p.levels[group, k])
            grids[group, LOG, k], grids[group, INVERSE, k] = p.levels[group, k], inverse
            grids[group, PRECISION, k], out.probabilities[0, group, k] = inverse**2, data.start[k]
    shock = fixed.carried.copy()
    noise = noise_weights(data.sums, z, fixed.transition, shock)
    for i in range(r):
        for j in range(r):
            shock[i, j] = dot(root[i], root[j], r)
    cumulators = seen.timeline.cumulators
    initial = initial_covariance(
        cumulators, len(cumulators.lead) - LEAD - 1, fixed.transition, shock
    )
    copy(initial, out.covariances[0], seen.size, seen.size)
    slots = max(1, min(steps, room // (8 * side * (count + side))))
    work = Step(
        Scales(grids, np.empty((slots, groups, levels)), np.empty((slots, count)), data.fat),
        room_for_rounds(slots, count, side, groups, levels),
        np.empty((slots, n), np.int64), np.empty((slots, 3), np.int64), np.empty((slots, full)),
        np.empty((slots, side, side)), np.empty((slots, count, side)), np.empty((slots, count)),
    )  # fmt: skip
    model = Model(
        data, z, root, p.gains, fixed, noise, expand_transition(seen.timeline, fixed.transition),
        shock, work, np.empty((n, side)), np.empty(n), np.empty((2, side, side)),
    )  # fmt: skip
    return model, out


@inlined
def step_at(x: Model, k: int) -> Step:
    """Return the room that step k uses."""
    each, s = x.steps, k % len(x.steps.mean)
    scales = Scales(each.scales.grids, each.scales.priors[s], each.scales.own[s], x.data.fat)
    return Step(
        scales, rounds_at(each.rounds, s), each.series[s], each.counts[s], each.mean[s],
        each.covariance[s], each.rows[s], each.errors[s],
    )  # fmt: skip


@inlined
def problem_of(now: Step) -> Problem:
    """Return what a step's update is made from."""
    return Problem(now.rows, now.errors, now.covariance, now.counts[USED], now.counts[SIZE])
