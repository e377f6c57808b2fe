"""The linear model of data from which unknown offsets, such as means, are taken."""

import math
from typing import NamedTuple

import numpy as np

from bayesdfm.internals.calls import differentiable
from bayesdfm.internals.jit import Floats, Floats1, Floats2, Ints1, kernel
from bayesdfm.primitives.statespace.collapse import regular_rows
from bayesdfm.primitives.statespace.kalman import kalman_filter, kalman_smoother
from bayesdfm.primitives.statespace.linear import (
    LinearModel,
    LinearParameters,
    linear_gradient,
    linear_model,
)
from bayesdfm.primitives.statespace.noise import noise_predictors
from bayesdfm.primitives.statespace.observations import Observations


class ShiftedData(NamedTuple):
    """A panel, and those of its series that have offsets."""

    observations: Observations
    columns: Ints1


class ShiftedParameters(NamedTuple):
    """`LinearParameters`, and then the offsets."""

    loadings: Floats2
    noise_ar: Floats2
    noise_variance: Floats1
    coefficients: Floats2
    shock: Floats2
    offsets: Floats2  # (T or 1, n)


@kernel
def shifted(data: ShiftedData, offsets: Floats2) -> Observations:
    """Return the arrangement of the values less the offsets."""
    x, moves = data.observations, len(offsets) > 1
    lagged, gram, cells = x.lagged.copy(), x.gram.copy(), x.cell_values.copy()
    terms = _terms(data)
    for i in data.columns:
        gram[i].fill(0.0)
    for t in range(lagged.shape[1]):
        for i in data.columns:
            for a in range(terms[i] if x.regular[x.timeline.pattern[t], i] else 0):
                lagged[a, t, i] -= offsets[(t - a) * moves, i]
                for c in range(a + 1):
                    gram[i, a, c] += lagged[a, t, i] * lagged[c, t, i]
                    gram[i, c, a] = gram[i, a, c]
    for cell in range(len(cells)):
        lags, i = x.kind_lags[x.cell_kind[cell]], x.kind_series[x.cell_kind[cell]]
        for a in range(len(lags) if terms[i] else 0):
            if lags[a] >= 0:
                cells[cell, a] -= offsets[(x.cell_period[cell] - lags[a]) * moves, i]
    return Observations(
        x.timeline, lagged, gram, x.counts, x.regular, x.kind_series, x.kind_lags, x.cell_period,
        x.cell_kind, cells, x.cell_entries, x.summed, x.weights, x.n_factors, x.stacked, x.size,
    )  # fmt: skip


@kernel
def _terms(data: ShiftedData) -> Ints1:
    """Count the dates (n,) whose offsets enter a regular cell."""
    x = data.observations
    terms = np.zeros(len(x.counts), dtype=np.int64)
    for i in data.columns:
        terms[i] = len(x.lagged)
    for q in range(len(x.summed)):
        terms[x.summed[q, 0]] = min(terms[x.summed[q, 0]], 1)
    return terms


@kernel
def offset_gradient(data: ShiftedData, model: LinearModel, means: Floats2, periods: int) -> Floats:
    """Return the derivative for so many rows of offsets, given data that are `shifted`."""
    x, moves, terms = data.observations, periods > 1, _terms(data)
    out = np.zeros((periods, len(terms)))
    rows, weights = regular_rows(x, model.design, model.ar)
    for t in range(len(means)):
        for i in data.columns:
            if not x.regular[x.timeline.pattern[t], i]:
                continue
            error = 0.0
            for a in range(terms[i]):
                error += weights[i, a] * x.lagged[a, t, i]
            for u in range(rows.shape[1]):
                error -= rows[i, u] * means[t, u]
            for a in range(terms[i]):
                out[(t - a) * moves, i] += weights[i, a] * error / model.variance[i]
    predictors = noise_predictors(x.kind_series, x.kind_lags, model.ar)[0]
    for cell in range(len(x.cell_period)):
        t, kind, error = x.cell_period[cell], x.cell_kind[cell], 0.0
        lags, i = x.kind_lags[kind], x.kind_series[kind]
        for a in range(len(lags)):
            noise = x.cell_values[cell, a]
            for u in range(x.cell_entries.shape[2]):
                noise -= model.design[i, u] * means[t, x.cell_entries[cell, a, u]]
            error += predictors[kind, a] * noise / (model.variance[i] * predictors[kind, -1])
        for a in range(len(lags) if terms[i] else 0):
            if lags[a] >= 0:
                out[(t - lags[a]) * moves, i] += predictors[kind, a] * error
    return out


@differentiable
def shifted_loglikelihood(
    data: ShiftedData, parameters: ShiftedParameters
) -> tuple[float, ShiftedParameters]:
    """Return the log-likelihood, or -inf where it is undefined, and its gradient."""
    loadings, ar, variance, coefficients, shock, offsets = parameters
    seen, plain = (
        shifted(data, offsets),
        LinearParameters(loadings, ar, variance, coefficients, shock),
    )
    model = linear_model(seen, plain)
    filtered, total = kalman_filter(model.state_space), model.constant
    for value in filtered.loglikelihoods:
        total += value
    smoothed = kalman_smoother(model.state_space, filtered)
    d = linear_gradient(seen, plain, model, smoothed)
    moved = offset_gradient(ShiftedData(seen, data.columns), model, smoothed.means, len(offsets))
    gradient = ShiftedParameters(d[0], d[1], d[2], d[3], d[4], moved)
    return total if math.isfinite(total) else -math.inf, gradient
