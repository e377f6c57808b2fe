"""One period of a model whose parameters change, as a regression on the state with unit noise.

``y[t, i] = offsets[t, i] + loadings[t, i] @ [f[t], f[t-1], ...] + exp(noise_volatility[t, i]) e``,
where e is an autoregression. Each cell's row is its error given the series' earlier cells, as in
`observations`, over that error's standard deviation.
"""

import math
from typing import NamedTuple

import numpy as np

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
from bayesdfm.primitives.small import copy
from bayesdfm.primitives.statespace.noise import noise_predictors
from bayesdfm.primitives.statespace.observations import Observations
from bayesdfm.primitives.statespace.sums import embed, embed_pullback


class VaryingData(NamedTuple):
    """T periods of n series, each period with a pattern of its own."""

    observations: Observations
    values: Floats2  # (T, n)
    kind: Ints2  # (T, n) of each cell, or -1 if it is missing
    cell: Ints2  # (T, n) its place among the irregular cells, or -1
    kind_series: Ints1  # as in `observations`, after n kinds for the regular cells
    kind_lags: Ints2
    summed: Ints1  # (n,) the row of a sum in `observations.summed`, or -1


class VaryingParameters(NamedTuple):
    """Parameters for n series and r factors. A path that is constant has one row, not T.

    Volatilities are logarithms of factors on standard deviations.
    """

    loadings: Floats3  # (T, n, r * (loading lags + 1))
    noise_ar: Floats2  # (n, p)
    noise_variance: Floats1  # (n,) of the shocks of e
    coefficients: Floats2  # (r, r * lags) of the factors' VAR
    shock_root: Floats2  # (r, r)
    noise_volatility: Floats2  # (T, n)
    shock_volatility: Floats2  # (T, r) of each column of the root
    offsets: Floats2  # (T, n)
    cell_volatility: Floats2  # (T, n) of the shocks of e since the cell before
    carried_volatility: Floats2  # (T, n) of those that the state holds, for sums


class Rows(NamedTuple):
    """What every period's regression is made from, with room for derivatives."""

    transition: Floats2  # (m, m)
    carried: Floats2  # (m, m) the variances of the shocks to the noise in the state
    design: Floats2  # (n, at most m) only its entries for that noise are used
    ar: Floats2  # (n, p) of the other noise
    variance: Floats1  # (n,) of its shocks
    predictors: Floats2  # (kinds, L + 2) as `noise_predictors` gives them
    jacobian: Floats3
    weights: Floats2  # (2, kinds) one over an error's standard deviation, and its logarithm
    shrink: Floats2  # (T, n) exp(-noise_volatility)
    damp: Floats2  # (T, n) exp(-cell_volatility)
    d_design: Floats2
    d_predictors: Floats2  # the last column gathers the derivative for the log weight


def arrange_varying(values: Floats, observations: Observations) -> VaryingData:
    """Extend the arrangement of (T, n) values."""
    line, terms, n = observations.timeline, len(observations.lagged), values.shape[1]
    summed = np.full(n, -1)
    summed[observations.summed[:, 0]] = np.arange(len(observations.summed))
    odd = observations.kind_lags
    lags = np.full((n + len(odd), max(terms, odd.shape[1])), -1)
    lags[:n, :terms], lags[n:, : odd.shape[1]] = np.arange(terms), odd
    lags[observations.summed[:, 0], 1:] = -1
    kind, cell = np.where(np.isnan(values), -1, np.arange(n)), np.full(values.shape, -1)
    cells = observations.cell_period, observations.kind_series[observations.cell_kind]
    kind[cells], cell[cells] = n + observations.cell_kind, np.arange(len(cells[0]))
    each = {name: getattr(line, name)[line.pattern] for name in line._fields[1:-1]}
    apart = line._replace(pattern=np.arange(len(values)), **each)
    series, values = np.r_[np.arange(n), observations.kind_series], np.array(values, order="C")
    observations = observations._replace(timeline=apart)
    return VaryingData(observations, values, np.ascontiguousarray(kind), cell, series, lags, summed)


@kernel
def prepare_rows(data: VaryingData, parameters: VaryingParameters) -> Rows:
    """Work out what does not depend on the period."""
    seen = data.observations
    r, m = seen.n_factors, seen.size
    transition, carried = np.zeros((m, m)), np.zeros((m, m))
    copy(parameters.coefficients, transition, r, parameters.coefficients.shape[1])
    for i in range(r, seen.stacked):
        transition[i, i - r] = 1.0
    design, ar, variance = embed(
        seen, parameters.loadings[0], parameters.noise_ar, parameters.noise_variance,
        transition, carried,
    )  # fmt: skip
    predictors, jacobian = noise_predictors(data.kind_series, data.kind_lags, ar)
    weights = np.empty((2, len(predictors)))
    for kind in range(len(predictors)):
        weights[0, kind] = (variance[data.kind_series[kind]] * predictors[kind, -1]) ** -0.5
        weights[1, kind] = math.log(weights[0, kind])
    return Rows(
        transition, carried, design, ar, variance, predictors, jacobian, weights,
        _inverse_scales(parameters.noise_volatility), _inverse_scales(parameters.cell_volatility),
        np.zeros(design.shape), np.zeros(predictors.shape),
    )  # fmt: skip


@kernel
def _inverse_scales(volatility: Floats2) -> Floats2:
    out = np.empty(volatility.shape)
    for t in range(len(out)):
        for i in range(volatility.shape[1]):
            out[t, i] = math.exp(-volatility[t, i])
    return out


@kernel
def no_gradient(p: VaryingParameters) -> VaryingParameters:
    """Return zeros, for `rows_pullback` to add to."""
    return VaryingParameters(
        np.zeros(p.loadings.shape), np.zeros(p.noise_ar.shape), np.zeros(len(p.noise_variance)),
        np.zeros(p.coefficients.shape), np.zeros(p.shock_root.shape),
        np.zeros(p.noise_volatility.shape), np.zeros(p.shock_volatility.shape),
        np.zeros(p.offsets.shape), np.zeros(p.cell_volatility.shape),
        np.zeros(p.carried_volatility.shape),
    )  # fmt: skip


@inlined
def period_rows(
    data: VaryingData, parameters: VaryingParameters, x: Rows, t: int, rows: Floats, values: Floats
) -> float:
    """Fill the regressors (n, K) and the regressands (n,), and return the log Jacobian."""
    seen, loadings, offsets = data.observations, parameters.loadings, parameters.offsets
    r, span, total = seen.n_factors, loadings.shape[2], 0.0
    drifts, swings, moves = len(loadings) > 1, len(x.shrink) > 1, len(offsets) > 1
    now = t * (len(x.damp) > 1)
    for u in range(seen.timeline.width[t]):
        for i in range(len(values)):
            rows[i, u] = 0.0
    for i in range(len(values)):
        kind, cell, q, values[i] = data.kind[t, i], data.cell[t, i], data.summed[i], 0.0
        if kind < 0:
            continue
        weight = x.weights[0, kind] * x.damp[now, i]
        total += x.weights[1, kind] - parameters.cell_volatility[now, i]
        total -= parameters.noise_volatility[t * swings, i]
        for a in range(data.kind_lags.shape[1]):
            s = t - data.kind_lags[kind, a]
            if s > t:
                break
            scale = weight * x.predictors[kind, a] * x.shrink[s * swings, i]
            values[i] += scale * (data.values[s, i] - offsets[s * moves, i])
            for u in range(span if q < 0 else 0):
                entry = a * r + u if cell < 0 else seen.cell_entries[cell, a, u]
                rows[i, entry] += scale * loadings[s * drifts, i, u]
            if q < 0:
                continue
            for entry in range(seen.summed[q, 1], seen.summed[q, 1] + seen.summed[q, 2]):
                rows[i, entry] = weight * x.design[i, entry]
            for month in range(seen.summed[q, 3]):
                share, first = scale * seen.weights[q, month], seen.summed[q, 4] + month * r
                for u in range(span):
                    rows[i, first + u] += share * loadings[t * drifts, i, u]
    return total


@inlined
def rows_pullback(
    data: VaryingData,
    parameters: VaryingParameters,
    x: Rows,
    t: int,
    d_rows: Floats,
    d_values: Floats,
    d: VaryingParameters,
) -> None:
    """Add the derivatives of period t, its log Jacobian's too, to `d` and to those in `x`."""
    seen, loadings, offsets = data.observations, parameters.loadings, parameters.offsets
    r, span = seen.n_factors, loadings.shape[2]
    drifts, swings, moves = len(loadings) > 1, len(x.shrink) > 1, len(offsets) > 1
    now = t * (len(x.damp) > 1)
    for i in range(len(d_values)):
        kind, cell, q = data.kind[t, i], data.cell[t, i], data.summed[i]
        if kind < 0:
            continue
        weight, d_log_weight = x.weights[0, kind] * x.damp[now, i], 1.0
        d.noise_volatility[t * swings, i] -= 1.0
        for a in range(data.kind_lags.shape[1]):
            s = t - data.kind_lags[kind, a]
            if s > t:
                break
            unit = weight * x.shrink[s * swings, i]
            scale = unit * x.predictors[kind, a]
            d_scale = d_values[i] * (data.values[s, i] - offsets[s * moves, i])
            d.offsets[s * moves, i] -= scale * d_values[i]
            for u in range(span if q < 0 else 0):
                slope = d_rows[i, a * r + u if cell < 0 else seen.cell_entries[cell, a, u]]
                d.loadings[s * drifts, i, u] += scale * slope
                d_scale += loadings[s * drifts, i, u] * slope
            for k in range(0 if q < 0 else seen.summed[q, 2]):
                entry = seen.summed[q, 1] + k
                x.d_design[i, entry] += weight * d_rows[i, entry]
                d_log_weight += weight * x.design[i, entry] * d_rows[i, entry]
            for month in range(0 if q < 0 else seen.summed[q, 3]):
                for u in range(span):
                    slope = seen.weights[q, month] * d_rows[i, seen.summed[q, 4] + month * r + u]
                    d.loadings[t * drifts, i, u] += scale * slope
                    d_scale += loadings[t * drifts, i, u] * slope
            d.noise_volatility[s * swings, i] -= scale * d_scale
            x.d_predictors[kind, a] += unit * d_scale
            d_log_weight += scale * d_scale
        d.cell_volatility[now, i] -= d_log_weight
        x.d_predictors[kind, -1] += d_log_weight


@kernel
def finish_gradient(
    data: VaryingData,
    parameters: VaryingParameters,
    x: Rows,
    d_transition: Floats2,
    d_carried: Floats2,
    d: VaryingParameters,
) -> None:
    """Pass the derivatives for what `prepare_rows` made on to `d`."""
    for kind in range(len(x.predictors)):
        i, d_log_variance = data.kind_series[kind], -0.5 * x.d_predictors[kind, -1]
        d.noise_variance[i] += d_log_variance / x.variance[i]
        x.d_predictors[kind, -1] = d_log_variance / x.predictors[kind, -1]
        for j in range(x.ar.shape[1]):
            for a in range(x.predictors.shape[1]):
                d.noise_ar[i, j] += x.d_predictors[kind, a] * x.jacobian[kind, j, a]
    copy(d_transition, d.coefficients, len(d.coefficients), d.coefficients.shape[1])
    embed_pullback(
        data.observations, parameters.noise_ar, parameters.noise_variance,
        x.d_design, d.noise_ar, d.noise_variance, d_transition, d_carried,
    )  # fmt: skip


@kernel
def cell_errors(data: VaryingData, parameters: VaryingParameters, states: Floats2) -> Floats2:
    """Return each cell (T, n) less its mean given a state and the series' earlier cells."""
    x, (periods, n) = prepare_rows(data, parameters), data.values.shape
    out, rows = np.empty((periods, n)), np.empty((n, states.shape[1]))
    for t in range(periods):
        period_rows(data, parameters, x, t, rows, out[t])
        for i in range(n):
            for u in range(data.observations.timeline.width[t]):
                out[t, i] -= rows[i, u] * states[t, u]
            scale = x.damp[t % len(x.damp), i] * x.shrink[t % len(x.shrink), i]
            kind = data.kind[t, i]
            out[t, i] = out[t, i] / (x.weights[0, kind] * scale) if kind >= 0 else math.nan
    return out
