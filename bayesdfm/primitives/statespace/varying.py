"""The Gaussian factor model whose loadings and volatilities change from period to period.

The cross products of each period's regression, from `rows`, are its score and information.
"""

import math

import numpy as np

from bayesdfm.internals.hints import Floats
from bayesdfm.internals.jit import differentiable, inlined, inner, kernel
from bayesdfm.primitives.small import apply, copy, multiply
from bayesdfm.primitives.statespace.kalman import StateSpace, kalman_filter, kalman_smoother
from bayesdfm.primitives.statespace.layout import sum_at
from bayesdfm.primitives.statespace.linear import LinearModel
from bayesdfm.primitives.statespace.links import (
    Links,
    Precision,
    add_products,
    fill_rows,
    links_gradient,
    links_in,
    precision_of,
    whiten,
    whiten_back,
)
from bayesdfm.primitives.statespace.rows import (
    Rows,
    VaryingData,
    finish_gradient,
    period_rows,
    prepare_rows,
    rows_pullback,
)
from bayesdfm.primitives.statespace.start import initial_covariance, initial_pullback
from bayesdfm.primitives.statespace.system import System, no_gradient
from bayesdfm.primitives.statespace.timeline import Timeline

HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)

_LEAST_VOLATILITY = -10.0  # in logarithms: below it, rounding can make the likelihood far too high


@kernel
def varying_model(data: VaryingData, system: System) -> tuple[LinearModel, Floats]:
    """Return the collapsed model, and each period's part of its constant.

    The state starts from the stationary distribution at the first period's volatility.
    """
    return collapse_rows(data, system, prepare_rows(data, system), len(data.values))


@kernel
def collapse_rows(
    data: VaryingData, system: System, x: Rows, periods: int
) -> tuple[LinearModel, Floats]:
    """Return `varying_model` of so many last periods, as if none came before."""
    seen, root, z = data.observations, system.dynamics.shock_root, system.measurement
    volatility, carried = system.dynamics.shock_volatility, z.carried_volatility
    r, m, (start, full), n = seen.n_factors, seen.size, seen.timeline.source.shape, len(x.ar)
    start -= periods
    shocks = np.zeros((periods if max(len(volatility), len(carried)) > 1 else 1, m, m))
    for t in range(len(shocks)):
        for q in range(len(seen.summed)):
            own = sum_at(seen.summed, q)
            i, first = own.series, own.noise
            scale = math.exp(2.0 * carried[(start + t) % len(carried), i])
            shocks[t, first, first] = scale * x.carried[first, first]
        for k in range(r):
            scale = math.exp(2.0 * volatility[(start + t) % len(volatility), k])
            for i in range(r):
                for j in range(r):
                    shocks[t, i, j] += scale * root[i, k] * root[j, k]
    score, information = np.zeros((periods, full)), np.zeros((periods, full, full))
    index, constants, total = np.empty(periods, dtype=np.int64), np.empty(periods), 0.0
    rows, values = np.empty((n, full)), np.empty(n)
    links, work = links_in(seen.links), np.empty((2, n, full + 1))
    precision = precision_of(links, z.noise_links)
    for t in range(periods):
        k, index[t] = seen.timeline.width[start + t], min(t, len(shocks) - 1)
        constants[t] = period_rows(data, z, x, start + t, rows, values)
        if len(z.noise_links):
            constants[t] += _link_rows(links, precision, start + t, k, rows, values, work)
        for i in range(n):
            constants[t] -= 0.5 * values[i] ** 2 + HALF_LOG_2PI * (data.kind[start + t, i] >= 0)
        apply(values, rows, score[t], n, k)
        multiply(rows.T, rows, information[t], k, n, k)
        total += constants[t]
    pattern, size, previous, width, source, stage, cumulators = seen.timeline
    initial = initial_covariance(cumulators, len(cumulators.lead), x.transition, shocks[0])
    line = Timeline(
        pattern[:periods], size[start:], previous[start:], width[start:], source[start:],
        stage[start:], cumulators,
    )  # fmt: skip
    space = StateSpace(line, score, information, x.transition, shocks, index, initial)
    return LinearModel(space, total, x.design, x.ar, x.variance), constants


@inner
def _link_rows(
    links: Links, precision: Precision, t: int, k: int, rows: Floats, values: Floats, work: Floats
) -> float:
    """Whiten a period's regression, and return what its constant gains.

    `work` is left with the rows and values side by side, the missing ones filled.
    """
    filled, white, g = work[0], work[1], links.pattern[t]
    _join(rows, values, filled, k)
    fill_rows(links, precision, g, filled, k + 1, white)
    whiten(links, precision, filled, white, k + 1)
    _split(white, rows, values, k)
    return -0.5 * precision.log_determinants[g]


@inner
def _link_pullback(
    links: Links,
    precision: Precision,
    k: int,
    d_rows: Floats,
    d_values: Floats,
    work: Floats,
    d_links: Floats,
) -> None:
    """The filled rows are at an optimum, so their own changes do not count."""
    filled, d_white, d_filled = work[0], work[1], work[2]
    _join(d_rows, d_values, d_white, k)
    add_products(links, -1.0, d_white, filled, k + 1, d_links)
    whiten_back(links, precision, d_white, d_filled, k + 1)
    _split(d_filled, d_rows, d_values, k)


@inlined
def _join(rows: Floats, values: Floats, out: Floats, k: int) -> None:
    copy(rows, out, len(values), k)
    for i in range(len(values)):
        out[i, k] = values[i]


@inlined
def _split(both: Floats, rows: Floats, values: Floats, k: int) -> None:
    copy(both, rows, len(values), k)
    for i in range(len(values)):
        values[i] = both[i, k]


@differentiable
def varying_loglikelihood(data: VaryingData, system: System) -> tuple[float, System]:
    """Return the log-likelihood, or -inf where it is undefined, and its gradient."""
    x, gradient, seen = prepare_rows(data, system), no_gradient(system), data.observations
    f, z, d_f, d_z = system.dynamics, system.measurement, gradient.dynamics, gradient.measurement
    model = collapse_rows(data, system, x, len(data.values))[0]
    space, total = model.state_space, model.constant
    filtered = kalman_filter(space)
    for value in filtered.loglikelihoods:
        total += value
    smoothed, n, r = kalman_smoother(space, filtered), len(x.ar), seen.n_factors
    rows, d_rows = np.empty((n, space.score.shape[1])), np.empty((n, space.score.shape[1]))
    values, d_values, links = np.empty(n), np.empty(n), links_in(seen.links)
    precision, work = precision_of(links, z.noise_links), np.empty((3, n, rows.shape[1] + 1))
    for t in range(len(space.score)):
        k = seen.timeline.width[t]
        period_rows(data, z, x, t, rows, values)
        if len(z.noise_links):
            _link_rows(links, precision, t, k, rows, values, work)
        multiply(rows, smoothed.d_information[t], d_rows, n, k, k)
        for i in range(n):
            d_values[i] = -values[i]
            for u in range(k):
                d_rows[i, u] = 2.0 * d_rows[i, u] + values[i] * smoothed.means[t, u]
                d_values[i] += rows[i, u] * smoothed.means[t, u]
        if len(z.noise_links):
            _link_pullback(links, precision, k, d_rows, d_values, work, d_z.noise_links)
        rows_pullback(data, z, x, t, d_rows, d_values, d_z)
    links_gradient(links, precision, np.zeros(len(links.neighbours)), d_z.noise_links)

    d_transition, d_shocks = smoothed.d_transition, smoothed.d_shocks
    cumulators = space.timeline.cumulators
    initial_pullback(
        cumulators, len(cumulators.lead), space.transition, space.shocks[0], space.initial,
        smoothed.d_initial, d_transition, d_shocks[0],
    )  # fmt: skip
    root, d_carried = f.shock_root, np.zeros(x.carried.shape)
    for t in range(len(d_shocks)):
        row = t % len(d_f.shock_volatility)
        for k in range(r):
            scale = 2.0 * math.exp(2.0 * f.shock_volatility[row, k])
            for i in range(r):
                for j in range(r):
                    slope = scale * d_shocks[t, i, j] * root[j, k]
                    d_f.shock_root[i, k] += slope
                    d_f.shock_volatility[row, k] += slope * root[i, k]
        for q in range(len(seen.summed)):
            own = sum_at(seen.summed, q)
            i, first = own.series, own.noise
            slope = d_shocks[t, first, first] * space.shocks[t, first, first]
            d_z.carried_volatility[t % len(d_z.carried_volatility), i] += 2.0 * slope
            d_carried[first, first] += slope / x.carried[first, first]
    finish_gradient(data, z, x, d_transition, d_carried, gradient)
    for t in range(len(z.noise_volatility)):
        for i in range(n):
            total = total if z.noise_volatility[t, i] > _LEAST_VOLATILITY else math.nan
    return total if math.isfinite(total) else -math.inf, gradient
