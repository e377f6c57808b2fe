"""The likelihood of a linear model whose offsets alone may change over time, and its gradient."""

import math
from typing import NamedTuple

import numpy as np

from bayesdfm.internals.hints import Floats, Floats1, Floats2, Ints1
from bayesdfm.internals.jit import differentiable, kernel, on_demand
from bayesdfm.primitives.small import copy, dot
from bayesdfm.primitives.statespace.collapse import collapse, collapse_pullback, regular_rows
from bayesdfm.primitives.statespace.kalman import (
    Smoothed,
    StateSpace,
    kalman_filter,
    kalman_smoother,
)
from bayesdfm.primitives.statespace.layout import sum_at
from bayesdfm.primitives.statespace.noise import INFLATION, noise_predictors
from bayesdfm.primitives.statespace.observations import Observations
from bayesdfm.primitives.statespace.start import initial_covariance, initial_pullback
from bayesdfm.primitives.statespace.sums import embed, embed_pullback
from bayesdfm.primitives.statespace.system import Dynamics, Measurement, System, no_gradient

_embed, _embed_pullback = on_demand(embed), on_demand(embed_pullback)


class LinearParameters(NamedTuple):
    """A constant `System` without offsets, as point estimates have it."""

    loadings: Floats2  # (n, r * (loading lags + 1))
    noise_ar: Floats2  # (n, p)
    noise_variance: Floats1  # (n,) of the noise's shocks
    coefficients: Floats2  # (r, r * lags) of the factors' VAR
    shock: Floats2  # (r, r) covariance, which may be singular


class LinearModel(NamedTuple):
    """A collapsed model, with the measurement equation it was collapsed from."""

    state_space: StateSpace
    constant: float  # of the log-likelihood
    design: Floats2  # (n, at most m) loadings on the leading entries of the state
    ar: Floats2  # (n, p) of the noise that is not in the state
    variance: Floats1  # (n,) of that noise's shocks


@kernel
def linear_model(data: Observations, parameters: LinearParameters) -> LinearModel:
    """Return the collapsed model, started from its stationary distribution."""
    loadings, noise_ar, noise_variance, coefficients, shock = parameters
    r, m = data.n_factors, data.size
    transition, shocks = np.zeros((m, m)), np.zeros((1, m, m))
    copy(coefficients, transition, r, coefficients.shape[1])
    copy(shock, shocks[0], r, r)
    for i in range(r, data.stacked):
        transition[i, i - r] = 1.0
    design, ar, variance = loadings, noise_ar, noise_variance
    if len(data.summed):
        design, ar, variance = _embed((data, loadings, ar, variance, transition, shocks[0]))
    score, information, constant = collapse(data, design, ar, variance)
    index = np.zeros(len(score), dtype=np.int64)
    cumulators = data.timeline.cumulators
    initial = initial_covariance(cumulators, len(cumulators.lead), transition, shocks[0])
    space = StateSpace(data.timeline, score, information, transition, shocks, index, initial)
    return LinearModel(space, constant, design, ar, variance)


@kernel
def dynamics_gradient(space: StateSpace, smoothed: Smoothed) -> tuple[Floats, Floats]:
    """Return the derivatives (m, m) for the transition and the shocks, with the start's part."""
    d_transition, d_shocks = smoothed.d_transition.copy(), smoothed.d_shocks[0].copy()
    cumulators = space.timeline.cumulators
    initial_pullback(
        cumulators, len(cumulators.lead), space.transition, space.shocks[0], space.initial,
        smoothed.d_initial, d_transition, d_shocks,
    )  # fmt: skip
    return d_transition, d_shocks


@kernel
def linear_gradient(
    data: Observations, parameters: LinearParameters, model: LinearModel, smoothed: Smoothed
) -> LinearParameters:
    """Return the gradient of the log-likelihood."""
    r, columns = parameters.coefficients.shape
    d_transition, d_shocks = dynamics_gradient(model.state_space, smoothed)
    d_design, d_ar, d_variance = collapse_pullback(
        data, model.design, model.ar, model.variance, smoothed.means, smoothed.d_information
    )
    if len(data.summed):
        ar, variance = parameters.noise_ar, parameters.noise_variance
        given = data, ar, variance, d_design, d_ar, d_variance, d_transition, d_shocks
        d_design = _embed_pullback(given)
    d_coefficients, d_shock = np.empty((r, columns)), np.empty((r, r))
    copy(d_transition, d_coefficients, r, columns)
    copy(d_shocks, d_shock, r, r)
    return LinearParameters(d_design, d_ar, d_variance, d_coefficients, d_shock)


@kernel
def shifted(x: Observations, offsets: Floats2) -> Observations:
    """Return the arrangement of the values less the offsets."""
    offset_step = len(offsets) > 1
    lagged, gram, cells = x.lagged.copy(), x.gram.copy(), x.cell_values.copy()
    terms = _terms(x)
    for i in x.shifted:
        gram[i].fill(0.0)
    for t in range(lagged.shape[1]):
        for i in x.shifted:
            for a in range(terms[i] if x.regular[x.timeline.pattern[t], i] else 0):
                lagged[a, t, i] -= offsets[(t - a) * offset_step, i]
                for c in range(a + 1):
                    gram[i, a, c] += lagged[a, t, i] * lagged[c, t, i]
                    gram[i, c, a] = gram[i, a, c]
    for cell in range(len(cells)):
        lags, i = x.kind_lags[x.cell_kind[cell]], x.kind_series[x.cell_kind[cell]]
        for a in range(len(lags) if terms[i] else 0):
            if lags[a] >= 0:
                cells[cell, a] -= offsets[(x.cell_period[cell] - lags[a]) * offset_step, i]
    return Observations(
        x.timeline, lagged, gram, x.counts, x.regular, x.kind_series, x.kind_lags, x.cell_period,
        x.cell_kind, cells, x.cell_entries, x.summed, x.weights, x.shares, x.shifted,
        x.n_factors, x.stacked, x.size,
    )  # fmt: skip


@kernel
def _terms(x: Observations) -> Ints1:
    """Count the dates (n,) whose offsets enter a regular cell."""
    terms = np.zeros(len(x.counts), dtype=np.int64)
    for i in x.shifted:
        terms[i] = len(x.lagged)
    for q in range(len(x.summed)):
        i = sum_at(x.summed, q).series
        terms[i] = min(terms[i], 1)
    return terms


@kernel
def offset_gradient(x: Observations, model: LinearModel, means: Floats2, periods: int) -> Floats2:
    """Return the derivative for so many rows of offsets, given data that are `shifted`."""
    offset_step, terms = periods > 1, _terms(x)
    out = np.zeros((periods, len(terms)))
    rows, weights = regular_rows(x, model.design, model.ar)
    for t in range(len(means)):
        for i in x.shifted:
            if not x.regular[x.timeline.pattern[t], i]:
                continue
            error = 0.0
            for a in range(terms[i]):
                error += weights[i, a] * x.lagged[a, t, i]
            for u in range(rows.shape[1]):
                error -= rows[i, u] * means[t, u]
            for a in range(terms[i]):
                out[(t - a) * offset_step, i] += weights[i, a] * error / model.variance[i]
    predictors = noise_predictors(x.kind_series, x.kind_lags, model.ar)[0]
    for cell in range(len(x.cell_period)):
        t, kind, error = x.cell_period[cell], x.cell_kind[cell], 0.0
        lags, i = x.kind_lags[kind], x.kind_series[kind]
        for a in range(len(lags)):
            noise = x.cell_values[cell, a]
            for u in range(x.cell_entries.shape[2]):
                noise -= model.design[i, u] * means[t, x.cell_entries[cell, a, u]]
            error += predictors[kind, a] * noise / (model.variance[i] * predictors[kind, INFLATION])
        for a in range(len(lags) if terms[i] else 0):
            if lags[a] >= 0:
                out[(t - lags[a]) * offset_step, i] += predictors[kind, a] * error
    return out


_shifted, _offset_gradient = on_demand(shifted), on_demand(offset_gradient)


@kernel
def value_and_gradient(
    data: Observations, parameters: LinearParameters, offsets: Floats2
) -> tuple[float, LinearParameters, Floats]:
    """Return the log-likelihood, or -inf where it is undefined, and its two gradients."""
    seen = _shifted((data, offsets)) if len(data.shifted) else data
    model = linear_model(seen, parameters)
    filtered, total = kalman_filter(model.state_space), model.constant
    for value in filtered.loglikelihoods:
        total += value
    smoothed, d_offsets = kalman_smoother(model.state_space, filtered), np.zeros(offsets.shape)
    if len(data.shifted):
        d_offsets = _offset_gradient((seen, model, smoothed.means, len(offsets)))
    gradient = linear_gradient(seen, parameters, model, smoothed)
    return total if math.isfinite(total) else -math.inf, gradient, d_offsets


@differentiable
def linear_loglikelihood(data: Observations, system: System) -> tuple[float, System]:
    """Return the same for a system."""
    f, z, gradient = system.dynamics, system.measurement, no_gradient(system)
    if len(z.loadings) + len(z.noise_volatility) + len(f.shock_volatility) > 3:
        raise ValueError("The linear kernel takes no paths of loadings or volatility.")
    r, shock = data.n_factors, np.empty(f.shock_root.shape)
    for i in range(r):
        for j in range(r):
            shock[i, j] = dot(f.shock_root[i], f.shock_root[j], r)
    plain = LinearParameters(z.loadings[0], z.noise_ar, z.noise_variance, f.coefficients, shock)
    value, d, d_offsets = value_and_gradient(data, plain, z.offsets)
    d_f, d_z = gradient.dynamics, gradient.measurement
    for i in range(r):
        for j in range(r):
            for k in range(r):
                d_f.shock_root[i, k] += (d.shock[i, j] + d.shock[j, i]) * f.shock_root[j, k]
    d_z = Measurement(
        d.loadings.reshape(z.loadings.shape), d_offsets, d.noise_ar, d.noise_variance,
        d_z.noise_volatility, d_z.cell_volatility, d_z.carried_volatility,
    )  # fmt: skip
    d_f = Dynamics(d.coefficients, d_f.shock_root, d_f.shock_volatility)
    return value, System(d_f, d_z, gradient.adaptation)


@differentiable
def covariance_loglikelihood(
    data: Observations, parameters: LinearParameters
) -> tuple[float, LinearParameters]:
    """Return the same where the shocks' covariance is the parameter: it may have no smooth root."""
    value, gradient, _ = value_and_gradient(data, parameters, np.zeros((1, len(data.counts))))
    return value, gradient
