"""The factor model whose loadings and volatilities change from period to period.

``y[t, i] = loadings[t, i] @ f[t] + exp(noise_volatility[t, i]) * e[t, i]``, with e white or AR(1).
The factors' shocks are ``shock_root @ (exp(shock_volatility[t]) * standard normal)``. Each period
is turned into a regression with unit noise, whose cross products are the score and information.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesdfm.internals.calls import differentiable
from bayesdfm.internals.jit import (
    Floats,
    Floats1,
    Floats2,
    Floats3,
    Ints1,
    Ints2,
    inlined,
    kernel,
)
from bayesdfm.primitives.dynamics.var import stationary_covariance, stationary_covariance_pullback
from bayesdfm.primitives.small import apply, copy, multiply
from bayesdfm.primitives.statespace.kalman import StateSpace, kalman_filter, kalman_smoother
from bayesdfm.primitives.statespace.linear import LinearModel
from bayesdfm.primitives.statespace.observations import Observations
from bayesdfm.primitives.statespace.quarterly import embed, embed_pullback
from bayesdfm.primitives.statespace.timeline import Timeline

_HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)


class VaryingData(NamedTuple):
    """T periods of n series, each period with a pattern of its own."""

    observations: Observations
    values: Floats2  # (T, n)
    gap: (
        Ints2  # (T, n) periods since the cell that predicts the noise; 0 without one, -1 if missing
    )
    place: Ints2  # (T, n) where the state holds the factors of that cell
    summed: Ints1  # (n,) the row of a quarterly series in `observations.summed`, or -1


class VaryingParameters(NamedTuple):
    """Parameters for n series and r factors. A path that is constant has one row, not T."""

    loadings: Floats3  # (T, n, r)
    noise_ar: Floats2  # (n, 0 or 1)
    noise_variance: Floats1  # (n,) of the shocks of e
    coefficients: Floats2  # (r, r * lags) of the factors' VAR
    shock_root: Floats2  # (r, r)
    noise_volatility: Floats2  # (T, n)
    shock_volatility: Floats2  # (T, r)


class _Work(NamedTuple):
    """What the regression of a period is made from, and the regression itself."""

    design: Floats  # (n, at most m) only its entries for the noise in the state are used
    rho: Floats  # (n,)
    log_weight: Floats  # (n,) minus the log of the sd of the noise's shock
    weight: Floats  # (n,) one over that sd
    shrink: Floats  # (T, n) exp(-noise_volatility)
    rows: Floats  # (n, K) regressors
    cells: Floats  # (3, n) regressand, its weight, and the weight on the earlier cell


def arrange_varying(values: Floats, observations: Observations) -> VaryingData:
    """Extend the arrangement of (T, n) values, made with no lagged loadings and AR(1) at most."""
    line, order, r = observations.timeline, len(observations.lagged) - 1, observations.n_factors
    gap, place = np.full(values.shape, order), np.full(values.shape, r)
    if order and len(observations.cell_kind):
        cells = observations.cell_period, observations.kind_series[observations.cell_kind]
        gap[cells] = observations.kind_lags[observations.cell_kind, -1].clip(0)
        place[cells] = observations.cell_entries[:, -1, 0]
    summed = np.full(values.shape[1], -1)
    summed[observations.summed[:, 0]] = np.arange(len(observations.summed))
    gap[:, summed >= 0] = 0
    gap[np.isnan(values)] = -1
    apart = Timeline(np.arange(len(values)), *(x[line.pattern] for x in line[1:]))
    observations = observations._replace(timeline=apart)
    return VaryingData(observations, np.array(values, order="C"), gap, place, summed)


@kernel
def varying_model(data: VaryingData, parameters: VaryingParameters) -> tuple[LinearModel, Floats]:
    """Return the collapsed model, and each period's part of its constant.

    The state starts from the stationary distribution at the first period's volatility.
    """
    seen, root, volatility = data.observations, parameters.shock_root, parameters.shock_volatility
    r, m, (periods, full) = seen.n_factors, seen.size, seen.timeline.source.shape
    transition, shocks = np.zeros((m, m)), np.zeros((len(volatility), m, m))
    copy(parameters.coefficients, transition, r, parameters.coefficients.shape[1])
    for i in range(r, seen.stacked):
        transition[i, i - r] = 1.0
    design, ar, variance = embed(
        seen, parameters.loadings[0], parameters.noise_ar, parameters.noise_variance,
        transition, shocks[0],
    )  # fmt: skip
    for t in range(len(shocks)):
        for i in range(seen.stacked, m):
            shocks[t, i, i] = shocks[0, i, i]
        for k in range(r):
            scale = math.exp(2.0 * volatility[t, k])
            for i in range(r):
                for j in range(r):
                    shocks[t, i, j] += scale * root[i, k] * root[j, k]
    score, information = np.zeros((periods, full)), np.zeros((periods, full, full))
    index, constants, total = np.empty(periods, dtype=np.int64), np.empty(periods), 0.0
    work = _work(parameters, design, ar, variance, full)
    for t in range(periods):
        k, n, index[t] = seen.timeline.width[t], len(design), min(t, len(shocks) - 1)
        constants[t] = _regression(data, parameters, work, t)
        apply(work.cells[0], work.rows, score[t], n, k)
        multiply(work.rows.T, work.rows, information[t], k, n, k)
        total += constants[t]
    initial = stationary_covariance(transition, shocks[0])
    space = StateSpace(seen.timeline, score, information, transition, shocks, index, initial)
    return LinearModel(space, total, design, ar, variance), constants


@differentiable
def varying_loglikelihood(
    data: VaryingData, parameters: VaryingParameters
) -> tuple[float, VaryingParameters]:
    """Return the log-likelihood, or -inf where it is undefined, and its gradient."""
    space, total, design, ar, variance = varying_model(data, parameters)[0]
    filtered = kalman_filter(space)
    for value in filtered.loglikelihoods:
        total += value
    smoothed, seen = kalman_smoother(space, filtered), data.observations
    (n, p), r, m = ar.shape, seen.n_factors, seen.size
    d = VaryingParameters(
        np.zeros(parameters.loadings.shape), np.zeros((n, p)), np.zeros(n),
        np.empty(parameters.coefficients.shape), np.zeros((r, r)),
        np.zeros(parameters.noise_volatility.shape), np.zeros(parameters.shock_volatility.shape),
    )  # fmt: skip
    work = _work(parameters, design, ar, variance, space.score.shape[1])
    d_rows, d_design = np.empty(work.rows.shape), np.zeros(design.shape)
    for t in range(len(space.score)):
        k = seen.timeline.width[t]
        _regression(data, parameters, work, t)
        multiply(work.rows, smoothed.d_information[t], d_rows, n, k, k)
        _regression_pullback(data, parameters, work, t, smoothed.means[t], d_rows, d_design, d)

    d_transition, d_shocks = smoothed.d_transition, smoothed.d_shocks
    stationary_covariance_pullback(
        space.transition, space.initial, smoothed.d_initial, d_transition, d_shocks[0]
    )
    copy(d_transition, d.coefficients, r, d.coefficients.shape[1])
    root = parameters.shock_root
    for t in range(len(d_shocks)):
        for k in range(r):
            scale = 2.0 * math.exp(2.0 * parameters.shock_volatility[t, k])
            for i in range(r):
                for j in range(r):
                    d.shock_root[i, k] += scale * d_shocks[t, i, j] * root[j, k]
                    d.shock_volatility[t, k] += scale * d_shocks[t, i, j] * root[j, k] * root[i, k]
        for i in range(seen.stacked, m if t else 0):
            d_shocks[0, i, i] += d_shocks[t, i, i]
    embed_pullback(
        seen, parameters.noise_ar, parameters.noise_variance,
        d_design, d.noise_ar, d.noise_variance, d_transition, d_shocks[0],
    )  # fmt: skip
    return total if math.isfinite(total) else -math.inf, d


@kernel
def _work(
    parameters: VaryingParameters, design: Floats2, ar: Floats2, variance: Floats1, full: int
) -> _Work:
    n, volatility = len(design), parameters.noise_volatility
    work = _Work(
        design, np.empty(n), np.empty(n), np.empty(n),
        np.empty(volatility.shape), np.empty((n, full)), np.empty((3, n)),
    )  # fmt: skip
    for i in range(n):
        work.rho[i] = ar[i, 0] if ar.shape[1] else 0.0
        work.log_weight[i], work.weight[i] = -0.5 * math.log(variance[i]), variance[i] ** -0.5
    for t in range(len(volatility)):
        for i in range(n):
            work.shrink[t, i] = math.exp(-volatility[t, i])
    return work


@inlined
def _regression(data: VaryingData, parameters: VaryingParameters, work: _Work, t: int) -> float:
    """Fill the rows and cells of period t, and return its part of the constant."""
    seen, loadings, shrink, rows = data.observations, parameters.loadings, work.shrink, work.rows
    r, drifts, swings, constant = seen.n_factors, len(loadings) > 1, len(shrink) > 1, 0.0
    for u in range(seen.timeline.width[t]):
        for i in range(len(rows)):
            rows[i, u] = 0.0
    for i in range(len(rows)):
        gap, q, rho, weight = data.gap[t, i], data.summed[i], work.rho[i], work.weight[i]
        work.cells[0, i] = 0.0
        if gap < 0:
            continue
        decay = rho if gap == 1 else rho**gap if gap else 0.0
        if gap != 1 and rho != 0.0:
            relative = math.sqrt((1.0 - rho**2) / (1.0 - decay**2))
            weight *= relative
            constant += math.log(relative)
        now = weight * shrink[t * swings, i]
        value = now * data.values[t, i]
        if q < 0:
            for u in range(r):
                rows[i, u] = now * loadings[t * drifts, i, u]
        else:
            first = seen.summed[q, 1]
            for month in range(seen.summed[q, 2]):
                rows[i, first + month] = weight * work.design[i, first + month]
                for u in range(r):
                    scaled = now * seen.weights[q, month]
                    rows[i, month * r + u] = scaled * loadings[t * drifts, i, u]
        if gap:
            before = weight * decay * shrink[(t - gap) * swings, i]
            value -= before * data.values[t - gap, i]
            for u in range(r):
                rows[i, data.place[t, i] + u] = -before * loadings[(t - gap) * drifts, i, u]
        work.cells[0, i], work.cells[1, i], work.cells[2, i] = value, weight, decay
        constant += work.log_weight[i] - parameters.noise_volatility[t * swings, i]
        constant -= 0.5 * value**2 + _HALF_LOG_2PI
    return constant


@inlined
def _regression_pullback(
    data: VaryingData,
    parameters: VaryingParameters,
    work: _Work,
    t: int,
    d_score: Floats,
    d_rows: Floats,
    d_design: Floats,
    d: VaryingParameters,
) -> None:
    """Add period t to the gradient. `d_rows` arrives as the rows times `d_information`."""
    seen, loadings, shrink, rows = data.observations, parameters.loadings, work.shrink, work.rows
    r, drifts, swings = seen.n_factors, len(loadings) > 1, len(shrink) > 1
    for i in range(len(rows)):
        gap, q, rho = data.gap[t, i], data.summed[i], work.rho[i]
        if gap < 0:
            continue
        value, weight, decay = work.cells[0, i], work.cells[1, i], work.cells[2, i]
        d_value, d_log_weight = -value, 1.0
        for u in range(seen.timeline.width[t]):
            d_rows[i, u] = 2.0 * d_rows[i, u] + value * d_score[u]
            d_value += rows[i, u] * d_score[u]
            d_log_weight += rows[i, u] * d_rows[i, u]
        d_log_weight += value * d_value
        now, d_now = weight * shrink[t * swings, i], d_value * data.values[t, i]
        for month in range(1 if q < 0 else seen.summed[q, 2]):
            share = 1.0
            if q >= 0:
                share, entry = seen.weights[q, month], seen.summed[q, 1] + month
                d_design[i, entry] += weight * d_rows[i, entry]
            for u in range(r):
                d.loadings[t * drifts, i, u] += now * share * d_rows[i, month * r + u]
                d_now += share * loadings[t * drifts, i, u] * d_rows[i, month * r + u]
        d.noise_volatility[t * swings, i] -= 1.0 + now * d_now
        d.noise_variance[i] -= 0.5 * d_log_weight * work.weight[i] ** 2
        if gap:
            s, place = t - gap, data.place[t, i]
            before, d_before = weight * shrink[s * swings, i], d_value * data.values[s, i]
            for u in range(r):
                d.loadings[s * drifts, i, u] -= before * decay * d_rows[i, place + u]
                d_before += loadings[s * drifts, i, u] * d_rows[i, place + u]
            d.noise_volatility[s * swings, i] += before * decay * d_before
            d_decay = -before * d_before
            if gap > 1:
                d_decay += d_log_weight * decay / (1.0 - decay**2)
                d_decay *= gap * rho ** (gap - 1)
            d.noise_ar[i, 0] += d_decay
        if gap != 1 and rho != 0.0:
            d.noise_ar[i, 0] -= d_log_weight * rho / (1.0 - rho**2)
