"""The business-cycle model's regressors, and the recursion that fills in missing cells."""

from typing import NamedTuple

import numpy as np
from scipy import signal, sparse

from bayesdfm.internals.hints import Floats, Floats1, Floats2, Ints1
from bayesdfm.internals.jit import inner, kernel
from bayesdfm.primitives.regimes.cycle import CycleData, CycleParameters

LAST, RECENT, INDEX = range(3)  # a series' regressors


class Memory(NamedTuple):
    """How regressors follow from the series.

    A series has three, made of values kept within `bound`: its last value, an exponential average
    of its earlier ones, and the last value of an index of all. A slower series has one, that
    index without the bound, averaged over its periods.
    """

    bound: float
    decay: float  # of the average's weights, per period
    falls: Floats1  # (n,) each series' expected move for a unit of the index
    # The weights of those averages, as a sparse matrix (n T, T) with a row for each cell.
    starts: Ints1
    periods: Ints1
    weights: Floats1


@inner
def _average(memory: Memory, cell: int, index: Floats) -> float:
    total = 0.0
    for k in range(memory.starts[cell], memory.starts[cell + 1]):
        total += memory.weights[k] * index[memory.periods[k]]
    return total


def regressors(memory: Memory, values: Floats, seen: Floats) -> tuple[Floats, Floats]:
    """Return those (3, n, T) of values that are zero where not `seen`, and the shares observed."""
    out, covered = both = np.zeros((2, 3, *values.shape))
    both[:, LAST, :, 1:] = values.clip(-memory.bound, memory.bound)[:, :-1], seen[:, :-1]
    both[:, RECENT] = signal.lfilter([1 - memory.decay], [1, -memory.decay], both[:, LAST])
    n, periods = values.shape
    slower = np.diff(memory.starts[::periods]) > 0
    weights = memory.falls * ~slower
    total = weights**2 @ seen
    divisor = np.where(total > 0, total, 1)
    index = np.array([weights @ values / divisor, total > 0])
    out[INDEX, :, 1:] = np.outer(memory.falls, weights @ out[LAST, :, 1:] / divisor[:-1])
    covered[INDEX, :, 1:] = total[:-1] > 0
    matrix = sparse.csr_array(
        (memory.weights, memory.periods, memory.starts), (n * periods, periods)
    )
    summed = (matrix @ index.T).reshape(n, periods, 2)
    for i in np.flatnonzero(slower):
        both[:, LAST, i], both[:, RECENT:, i] = summed[i].T * [[memory.falls[i]], [1]], 0
    return out, covered


@kernel
def fill_cells(
    data: CycleData, x: CycleParameters, memory: Memory, weights: Floats2, noise: Floats2
) -> Floats:
    """Return the values (n, T), with each missing one predicted from those before, plus its noise.

    `weights` (J, T) are those of the calm states. Filled values move the regressors, and after a
    series' last observation its trend too.
    """
    (n, periods), out = data.values.shape, data.values.copy()
    last, recent, trend, index = np.zeros(n), np.zeros(n), data.start.copy(), np.zeros(periods)
    ends, moved, total = np.zeros(n), np.zeros(n), 1e-300
    for i in range(n):
        total += memory.falls[i] ** 2 * (1.0 - data.slower[i])
        for t in range(periods):
            ends[i] = t if data.seen[i, t] else ends[i]
    for t in range(periods):
        calm = level = follows = before = 0.0
        for i in range(n):
            before += (1.0 - data.slower[i]) * memory.falls[i] * last[i] / total
        for j in range(len(weights)):
            calm += weights[j, t]
            level += weights[j, t] * x.levels[j]
            follows += weights[j, t] * x.follows[j]
        for k in range(2 * n):  # the others first, since they make the index
            i, slower = k % n, k // n
            if data.slower[i] != slower:
                continue
            first, second, third = x.slopes[i, LAST], x.slopes[i, RECENT], x.slopes[i, INDEX]
            carried = calm * (
                first * last[i] + second * recent[i] + third * memory.falls[i] * before
            )
            if slower:
                cell = i * periods + t
                if memory.starts[cell] == memory.starts[cell + 1]:
                    continue
                carried = first * memory.falls[i] * _average(memory, cell, index)
            if not data.seen[i, t]:
                mean = follows * trend[i] + x.loadings[i] * level
                out[i, t] = carried + (1.0 - first - second - third) * mean + noise[i, t]
            index[t] += (1 - slower) * memory.falls[i] * out[i, t] / total
            last[i] = min(max(out[i, t], -memory.bound), memory.bound)
            recent[i] += (1.0 - memory.decay) * (last[i] - recent[i])
            step, moved[i] = t - moved[i] if t > ends[i] else data.steps[i, t], t
            trend[i] += x.gain[0] * step * (last[i] - trend[i])
    return out


@kernel
def simulate_cells(
    data: CycleData, x: CycleParameters, memory: Memory, states: Ints1, residuals: Floats2
) -> Floats:
    """Return the values (n, T) that have these residuals in these states, with the data's gaps.

    It undoes the likelihood's steps, so a missing cell moves neither regressors nor trends.
    """
    (n, periods), calm = data.values.shape, len(x.levels)
    out, index, last, recent = np.zeros((n, periods)), np.zeros(periods), np.zeros(n), np.zeros(n)
    trend, before = data.start.copy(), 0.0
    for t in range(periods):
        total, bounded = 1e-300, 0.0
        for i in range(n):
            total += data.seen[i, t] * (1.0 - data.slower[i]) * memory.falls[i] ** 2
        for k in range(2 * n):  # the others first, since they make the index
            i, slower, state = k % n, k // n, states[t]
            if data.slower[i] != slower:
                continue
            carried = x.slopes[i, INDEX] * memory.falls[i] * before
            carried += x.slopes[i, LAST] * last[i] + x.slopes[i, RECENT] * recent[i]
            if slower:
                carried = (
                    x.slopes[i, LAST] * memory.falls[i] * _average(memory, i * periods + t, index)
                )
            value = residuals[i, t] + (carried if slower or state < calm else 0.0)
            if state < calm:
                response = 1.0
                for a in range(len(data.covered)):
                    response -= x.slopes[i, a] * data.covered[a, i, t]
                value += response * (x.follows[state] * trend[i] + x.loadings[i] * x.levels[state])
            out[i, t] = data.seen[i, t] * value
            last[i] = min(max(out[i, t], -memory.bound), memory.bound)
            recent[i] += (1.0 - memory.decay) * (last[i] - recent[i])
            trend[i] += x.gain[0] * data.steps[i, t] * (last[i] - trend[i])
            index[t] += (1 - slower) * memory.falls[i] * out[i, t] / total
            bounded += (1 - slower) * memory.falls[i] * last[i] / total
        before = bounded
    return out
