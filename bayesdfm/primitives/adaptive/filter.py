"""A Kalman filter that estimates the scales of each period's shocks as it goes.

After a period the state is taken to be normal and independent of the scales, so the likelihood is
approximate.

Within a period the state runs on to the factors' standardised shocks. The filter takes `LEAD`
blank steps before the first period, so step k is period ``k - LEAD``.
"""

import math

from bayesdfm.internals.hints import Floats
from bayesdfm.internals.jit import inlined, inner, kernel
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
from bayesdfm.primitives.adaptive.period import (
    ROUNDS,
    settle,
    update_of,
)
from bayesdfm.primitives.adaptive.scales import PRECISION
from bayesdfm.primitives.adaptive.sums import LEAD, cumulate, sum_row
from bayesdfm.primitives.small import add, add_row, apply, clear, copy, dot, multiply, transpose
from bayesdfm.primitives.statespace.rows import (
    period_rows,
)
from bayesdfm.primitives.statespace.system import System
from bayesdfm.primitives.statespace.timeline import feed

LIMIT = 8.0  # of how far one error moves a series' own variance, in units of its gain


@kernel
def adaptive_filter(data: AdaptiveData, system: System) -> Adapted:
    """Run the filter."""
    model, x = set_up(data, system, min(data.room, 1))
    run_forward(model, x, len(x.loglikelihoods), len(x.loglikelihoods))
    return Adapted(
        x.means[LEAD:], x.covariances[LEAD:], x.probabilities[LEAD:], x.own[LEAD:],
        x.loglikelihoods[LEAD:], x.precisions[LEAD:], x.squares[LEAD:], x.carried[LEAD:],
        x.shocks[LEAD:],
    )  # fmt: skip


@inlined
def stage_at(x: Model, k: int) -> int:
    """Return the stage of the cumulators in step k, for a panel that has any."""
    line = x.data.panel.observations.timeline
    return line.stage[k - LEAD] if k >= LEAD else line.cumulators.lead[k - LEAD - 1]


@inlined
def transition_at(x: Model, k: int) -> tuple[Floats, int, int]:
    """Return the matrix that leads into step k, with its numbers of rows and of columns."""
    line, t = x.data.panel.observations.timeline, max(k - LEAD, 0)
    early = k < LEAD and line.cumulators.feeds
    transition = x.transitions.forward[stage_at(x, k) if early else x.transitions.which[t]]
    cumulate(x.data.sums, x.measurement, x.noise, k - LEAD, transition)
    return transition, line.size[t], line.previous[t]


@inner
def run_forward(x: Model, out: Adapted, count: int, stop: int) -> None:
    """Fill the output of `count` steps before `stop`, in one call as its arguments are many."""
    groups, levels = out.probabilities.shape[1:]
    for k in range(stop - count, stop):
        now = step_at(x, k)
        multiply(out.probabilities[k], x.data.markov, now.scales.priors, groups, levels, levels)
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
    root, shocks = x.shock_root, len(now.scales.priors) - 1
    (transition, size, before), covariance = transition_at(x, k), now.covariance
    transpose(transition, x.work[0], size, before)
    apply(out.means[k], x.work[0], now.mean, before, size)
    multiply(out.covariances[k], x.work[0], x.work[1], before, before, size)
    multiply(transition, x.work[1], covariance, size, before, size)
    cumulators, side = x.data.panel.observations.timeline.cumulators, size + shocks
    if cumulators.feeds:  # the shocks are fed to them before the rest is added again
        copy(covariance, x.work[0], size, size)
        clear(covariance, size, size)
    add(x.shock, 1.0, covariance, len(root), len(root))
    for q in range(len(x.data.carried)):
        i, entry = x.data.carried[q], x.data.carried_at[q]
        precision = dot(now.scales.priors[0], now.scales.grids[0, PRECISION], len(x.data.start))
        out.carried[k, i] = math.exp(out.own[k, i]) / precision
        covariance[entry, entry] += out.carried[k, i] * x.shock[entry, entry]
    for s in range(shocks):
        for u in range(size + shocks):
            value = root[u, s] if u < len(root) else 1.0 * (u == size + s)
            covariance[u, size + s] = covariance[size + s, u] = value
    if cumulators.feeds:
        feed(cumulators, stage_at(x, k), covariance, side, side)
        add(x.work[0], 1.0, covariance, size, size)
    return size


@inlined
def _gather(x: Model, t: int, now: Step, size: int) -> float:
    """List the rows of the observed cells and of the shocks, and return the cells' log Jacobian."""
    panel, sums, shocks = x.data.panel, x.data.sums, len(now.scales.priors) - 1
    count, total = 0, 0.0
    clear(now.rows, len(now.rows), size + shocks)
    if t >= 0:
        total = period_rows(panel, x.measurement, x.fixed, t, x.rows, x.values)
        width = panel.observations.timeline.width[t]
        for i in range(len(x.values)):
            if panel.kind[t, i] >= 0:
                add_row(1.0, x.rows, i, now.rows, count, width)
                now.series[count], now.errors[count] = (
                    i,
                    x.values[i] - dot(x.rows[i], now.mean, width),
                )
                count += 1
    now.counts[DIRECT] = count
    for q in range(len(sums.series) if t >= 0 else 0):
        if not math.isnan(sums.values[t, q]):
            value = sum_row(sums, x.measurement, x.noise, t, q, now.rows[count])
            now.series[count] = sums.series[q]
            now.errors[count] = value - dot(now.rows[count], now.mean, size)
            count, total = count + 1, total + math.log(x.noise.inverse_sd[q])
    for s in range(shocks):
        now.errors[count + s], now.rows[count + s, size + s] = 0.0, 1.0
    now.counts[USED], now.counts[SIZE] = count + shocks, size + shocks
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
        else:
            out.shocks[k, j - cells] = -found.errors[j]
