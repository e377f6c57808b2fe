"""One period of a model whose parameters change, as a regression on the state with unit noise.

Each cell's row is its error given the series' earlier cells, as in `observations`, over that
error's standard deviation.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesdfm.internals.hints import Floats, Floats1, Floats2, Floats3, Ints1, Ints2
from bayesdfm.internals.jit import inlined, kernel
from bayesdfm.primitives.small import copy
from bayesdfm.primitives.statespace.layout import PlacedSum, series_in, sum_at
from bayesdfm.primitives.statespace.noise import INFLATION, noise_predictors
from bayesdfm.primitives.statespace.observations import Observations
from bayesdfm.primitives.statespace.sums import embed, embed_pullback
from bayesdfm.primitives.statespace.system import Measurement, System
from bayesdfm.primitives.statespace.timeline import BY_PATTERN


class VaryingData(NamedTuple):
    """T periods of n series, each period with a pattern of its own."""

    observations: Observations
    values: Floats2  # (T, n)
    kind: Ints2  # (T, n) of each cell, or -1 if it is missing
    cell: Ints2  # (T, n) its place among the irregular cells, or -1
    kind_series: Ints1  # as in `observations`, after n kinds for the regular cells
    kind_lags: Ints2
    summed: Ints1  # (n,) the row of a sum in `observations.summed`, or -1


class Rows(NamedTuple):
    """What every period's regression is made from, with room for derivatives."""

    transition: Floats2  # (m, m)
    carried: Floats2  # (m, m) the variances of the shocks to the noise in the state
    design: Floats2  # (n, at most m) only its entries for that noise are used
    ar: Floats2  # (n, p) of the other noise
    variance: Floats1  # (n,) of its shocks
    predictors: Floats2  # (kinds, L + 2) as `noise_predictors` gives them
    jacobian: Floats3
    weights: Floats1  # (kinds,) one over an error's standard deviation
    log_weights: Floats1
    inverse_scale: Floats2  # (T, n) exp(-noise_volatility)
    inverse_cell_scale: Floats2  # (T, n) exp(-cell_volatility)
    d_design: Floats2
    d_predictors: Floats2  # the column `INFLATION` gathers the derivative for the log weight


def arrange_varying(values: Floats, observations: Observations) -> VaryingData:
    """Extend the arrangement of (T, n) values."""
    line, terms, n = observations.timeline, len(observations.lagged), values.shape[1]
    summed, columns = np.full(n, -1), series_in(observations.summed)
    summed[columns] = np.arange(len(columns))
    odd = observations.kind_lags
    lags = np.full((n + len(odd), max(terms, odd.shape[1])), -1)
    lags[:n, :terms], lags[n:, : odd.shape[1]] = np.arange(terms), odd
    lags[:n][np.arange(lags.shape[1]) > observations.orders[:, None]] = -1
    kind, cell = np.where(np.isnan(values), -1, np.arange(n)), np.full(values.shape, -1)
    cells = observations.cell_period, observations.kind_series[observations.cell_kind]
    kind[cells], cell[cells] = n + observations.cell_kind, np.arange(len(cells[0]))
    each = {name: getattr(line, name)[line.pattern] for name in BY_PATTERN}
    apart = line._replace(pattern=np.arange(len(values)), **each)
    series, values = np.r_[np.arange(n), observations.kind_series], np.array(values, order="C")
    observations = observations._replace(timeline=apart)
    return VaryingData(observations, values, np.ascontiguousarray(kind), cell, series, lags, summed)


@kernel
def prepare_rows(data: VaryingData, system: System) -> Rows:
    """Work out what does not depend on the period."""
    seen, z, coefficients = data.observations, system.measurement, system.dynamics.coefficients
    r, m = seen.n_factors, seen.size
    transition, carried = np.zeros((m, m)), np.zeros((m, m))
    copy(coefficients, transition, r, coefficients.shape[1])
    for i in range(r, seen.stacked):
        transition[i, i - r] = 1.0
    design, ar, variance = embed(
        seen, z.loadings[0], z.noise_ar, z.noise_variance, transition, carried
    )
    predictors, jacobian = noise_predictors(data.kind_series, data.kind_lags, ar)
    weights, logs = np.empty(len(predictors)), np.empty(len(predictors))
    for kind in range(len(predictors)):
        weights[kind] = (variance[data.kind_series[kind]] * predictors[kind, INFLATION]) ** -0.5
        logs[kind] = math.log(weights[kind])
    return Rows(
        transition, carried, design, ar, variance, predictors, jacobian, weights, logs,
        _inverse_scales(z.noise_volatility), _inverse_scales(z.cell_volatility),
        np.zeros(design.shape), np.zeros(predictors.shape),
    )  # fmt: skip


@kernel
def _inverse_scales(volatility: Floats2) -> Floats2:
    out = np.empty(volatility.shape)
    for t in range(len(out)):
        for i in range(volatility.shape[1]):
            out[t, i] = math.exp(-volatility[t, i])
    return out


@inlined
def period_rows(
    data: VaryingData, z: Measurement, x: Rows, t: int, rows: Floats, values: Floats
) -> float:
    """Fill the regressors (n, K) and the regressands (n,), and return the log Jacobian."""
    seen, loadings, offsets = data.observations, z.loadings, z.offsets
    r, span, total = seen.n_factors, loadings.shape[2], 0.0
    # A path has a step of one row for each period, and a constant has none.
    loading_step, scale_step, offset_step = (
        len(loadings) > 1,
        len(x.inverse_scale) > 1,
        len(offsets) > 1,
    )
    now = t * (len(x.inverse_cell_scale) > 1)
    for u in range(seen.timeline.width[t]):
        for i in range(len(values)):
            rows[i, u] = 0.0
    for i in range(len(values)):
        kind, cell, q, values[i] = data.kind[t, i], data.cell[t, i], data.summed[i], 0.0
        if kind < 0:
            continue
        weight = x.weights[kind] * x.inverse_cell_scale[now, i]
        total += x.log_weights[kind] - z.cell_volatility[now, i]
        total -= z.noise_volatility[t * scale_step, i]
        for a in range(data.kind_lags.shape[1]):
            s = t - data.kind_lags[kind, a]
            if s > t:
                break
            scale = weight * x.predictors[kind, a] * x.inverse_scale[s * scale_step, i]
            values[i] += scale * (data.values[s, i] - offsets[s * offset_step, i])
            for u in range(span if q < 0 else 0):
                entry = a * r + u if cell < 0 else seen.cell_entries[cell, a, u]
                rows[i, entry] += scale * loadings[s * loading_step, i, u]
            if q < 0:
                continue
            own = sum_at(seen.summed, q)
            for entry in range(own.noise, own.noise + own.noise_entries):
                rows[i, entry] = weight * x.design[i, entry]
            for month in range(own.months):
                share, first = scale * seen.weights[q, month], own.factors + month * r
                for u in range(span):
                    rows[i, first + u] += share * loadings[t * loading_step, i, u]
    return total


@inlined
def rows_pullback(
    data: VaryingData,
    z: Measurement,
    x: Rows,
    t: int,
    d_rows: Floats,
    d_values: Floats,
    d: Measurement,
) -> None:
    """Add the derivatives of period t, its log Jacobian's too, to `d` and to those in `x`."""
    seen, loadings, offsets = data.observations, z.loadings, z.offsets
    r, span = seen.n_factors, loadings.shape[2]
    # A path has a step of one row for each period, and a constant has none.
    loading_step, scale_step, offset_step = (
        len(loadings) > 1,
        len(x.inverse_scale) > 1,
        len(offsets) > 1,
    )
    now = t * (len(x.inverse_cell_scale) > 1)
    for i in range(len(d_values)):
        kind, cell, q = data.kind[t, i], data.cell[t, i], data.summed[i]
        if kind < 0:
            continue
        weight, d_log_weight = x.weights[kind] * x.inverse_cell_scale[now, i], 1.0
        d.noise_volatility[t * scale_step, i] -= 1.0
        for a in range(data.kind_lags.shape[1]):
            s = t - data.kind_lags[kind, a]
            if s > t:
                break
            unit = weight * x.inverse_scale[s * scale_step, i]
            scale = unit * x.predictors[kind, a]
            d_scale = d_values[i] * (data.values[s, i] - offsets[s * offset_step, i])
            d.offsets[s * offset_step, i] -= scale * d_values[i]
            for u in range(span if q < 0 else 0):
                slope = d_rows[i, a * r + u if cell < 0 else seen.cell_entries[cell, a, u]]
                d.loadings[s * loading_step, i, u] += scale * slope
                d_scale += loadings[s * loading_step, i, u] * slope
            own = sum_at(seen.summed, q) if q >= 0 else PlacedSum(i, 0, 0, 0, 0, 0, 0)
            for entry in range(own.noise, own.noise + own.noise_entries):
                x.d_design[i, entry] += weight * d_rows[i, entry]
                d_log_weight += weight * x.design[i, entry] * d_rows[i, entry]
            for month in range(own.months):
                for u in range(span):
                    slope = seen.weights[q, month] * d_rows[i, own.factors + month * r + u]
                    d.loadings[t * loading_step, i, u] += scale * slope
                    d_scale += loadings[t * loading_step, i, u] * slope
            d.noise_volatility[s * scale_step, i] -= scale * d_scale
            x.d_predictors[kind, a] += unit * d_scale
            d_log_weight += scale * d_scale
        d.cell_volatility[now, i] -= d_log_weight
        x.d_predictors[kind, INFLATION] += d_log_weight


@kernel
def finish_gradient(
    data: VaryingData,
    z: Measurement,
    x: Rows,
    d_transition: Floats2,
    d_carried: Floats2,
    gradient: System,
) -> None:
    """Pass the derivatives for what `prepare_rows` made on to `gradient`."""
    d, d_coefficients = gradient.measurement, gradient.dynamics.coefficients
    for kind in range(len(x.predictors)):
        i, d_log_variance = data.kind_series[kind], -0.5 * x.d_predictors[kind, INFLATION]
        d.noise_variance[i] += d_log_variance / x.variance[i]
        x.d_predictors[kind, INFLATION] = d_log_variance / x.predictors[kind, INFLATION]
        for j in range(x.ar.shape[1]):
            for a in range(x.predictors.shape[1]):
                d.noise_ar[i, j] += x.d_predictors[kind, a] * x.jacobian[kind, j, a]
    copy(d_transition, d_coefficients, len(d_coefficients), d_coefficients.shape[1])
    embed_pullback(
        data.observations, z.noise_ar, z.noise_variance,
        x.d_design, d.noise_ar, d.noise_variance, d_transition, d_carried,
    )  # fmt: skip


@kernel
def cell_errors(data: VaryingData, system: System, states: Floats2) -> Floats2:
    """Return each cell (T, n) less its mean given a state and the series' earlier cells."""
    x, (periods, n) = prepare_rows(data, system), data.values.shape
    out, rows = np.empty((periods, n)), np.empty((n, states.shape[1]))
    for t in range(periods):
        period_rows(data, system.measurement, x, t, rows, out[t])
        for i in range(n):
            for u in range(data.observations.timeline.width[t]):
                out[t, i] -= rows[i, u] * states[t, u]
            scale = (
                x.inverse_cell_scale[t % len(x.inverse_cell_scale), i]
                * x.inverse_scale[t % len(x.inverse_scale), i]
            )
            kind = data.kind[t, i]
            out[t, i] = out[t, i] / (x.weights[kind] * scale) if kind >= 0 else math.nan
    return out
