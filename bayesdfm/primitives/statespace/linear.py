"""The likelihood of a linear model whose offsets alone may change over time, and its gradient."""

import math
from typing import NamedTuple

import numpy as np

from bayesdfm.internals.hints import Floats, Floats1, Floats2, Floats3
from bayesdfm.internals.jit import differentiable, kernel, on_demand
from bayesdfm.primitives.small import copy, dot
from bayesdfm.primitives.statespace.collapse import collapse, collapse_pullback, regular_rows
from bayesdfm.primitives.statespace.collapse_linked import Slopes, collapse_linked, linked_pullback
from bayesdfm.primitives.statespace.elimination import eliminate
from bayesdfm.primitives.statespace.kalman import (
    Smoothed,
    StateSpace,
    kalman_filter,
    kalman_smoother,
)
from bayesdfm.primitives.statespace.noise import INFLATION, noise_predictors
from bayesdfm.primitives.statespace.observations import Observations
from bayesdfm.primitives.statespace.start import initial_covariance, initial_pullback
from bayesdfm.primitives.statespace.sums import embed, embed_pullback
from bayesdfm.primitives.statespace.system import Dynamics, Measurement, System, no_gradient
from bayesdfm.primitives.statespace.timeline import Timeline

_embed, _embed_pullback = on_demand(embed), on_demand(embed_pullback)
_collapse_linked, _eliminate = on_demand(collapse_linked), on_demand(eliminate)
_OWN_SHARE = 0.05  # with more patterns than this for each period, elimination beats the filter


class LinearParameters(NamedTuple):
    """A constant `System` without offsets, as point estimates have it."""

    loadings: Floats2  # (n, r * (loading lags + 1))
    noise_ar: Floats2  # (n, p)
    noise_variance: Floats1  # (n,) of the noise's shocks, given those that they are linked to
    coefficients: Floats2  # (r, r * lags) of the factors' VAR
    shock: Floats2  # (r, r) covariance, which may be singular
    noise_links: Floats1 = np.zeros(0)  # (L,)


class LinearModel(NamedTuple):
    """A collapsed model, with the measurement equation it was collapsed from."""

    state_space: StateSpace
    constant: float  # of the log-likelihood
    design: Floats2  # (n, at most m) loadings on the leading entries of the state
    ar: Floats2  # (n, p) of the noise that is not in the state
    variance: Floats1  # (n,) of that noise's shocks


class Equations(NamedTuple):
    """The state's, and the arguments for `collapse`."""

    transition: Floats2  # (m, m)
    shocks: Floats3  # (1, m, m)
    design: Floats2
    ar: Floats2
    variance: Floats1


@kernel
def equations(data: Observations, parameters: LinearParameters) -> Equations:
    """Lay out the factors, their lags, and the noise of any sums."""
    loadings, noise_ar, noise_variance, coefficients, shock, _ = parameters
    r, m = data.n_factors, data.size
    transition, shocks = np.zeros((m, m)), np.zeros((1, m, m))
    copy(coefficients, transition, r, coefficients.shape[1])
    copy(shock, shocks[0], r, r)
    for i in range(r, data.stacked):
        transition[i, i - r] = 1.0
    design, ar, variance = loadings, noise_ar, noise_variance
    if len(data.summed):
        design, ar, variance = _embed((data, loadings, ar, variance, transition, shocks[0]))
    return Equations(transition, shocks, design, ar, variance)


@kernel
def _started(line: Timeline, x: Equations, score: Floats2, information: Floats3) -> StateSpace:
    index, cumulators = np.zeros(len(score), dtype=np.int64), line.cumulators
    initial = initial_covariance(cumulators, len(cumulators.lead), x.transition, x.shocks[0])
    return StateSpace(line, score, information, x.transition, x.shocks, index, initial)


@kernel
def linear_model(data: Observations, parameters: LinearParameters) -> LinearModel:
    """Return the collapsed model, started from its stationary distribution."""
    x = equations(data, parameters)
    if len(parameters.noise_links):
        linked = _collapse_linked((data, x.design, x.ar, x.variance, parameters.noise_links))
        score, information, constant = linked.score, linked.information, 0.0
        for value in linked.constants:
            constant += value
    else:
        score, information, constant = collapse(data, x.design, x.ar, x.variance)
    space = _started(data.timeline, x, score, information)
    return LinearModel(space, constant, x.design, x.ar, x.variance)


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
    """Return the gradient of the log-likelihood, for noise without links."""
    d_design, d_ar, d_variance = collapse_pullback(
        data, model.design, model.ar, model.variance, smoothed.means, smoothed.d_information
    )
    slopes = Slopes(d_design, d_ar, d_variance, np.zeros(0), np.zeros((0, 0)))
    return _for_parameters(data, parameters, model.state_space, smoothed, slopes)


@kernel
def _for_parameters(
    data: Observations,
    parameters: LinearParameters,
    space: StateSpace,
    smoothed: Smoothed,
    d: Slopes,
) -> LinearParameters:
    """Undo `equations` for the derivatives."""
    (r, columns), (d_design, d_ar, d_variance, d_links, _) = parameters.coefficients.shape, d
    d_transition, d_shocks = dynamics_gradient(space, smoothed)
    if len(data.summed):
        ar, variance = parameters.noise_ar, parameters.noise_variance
        given = data, ar, variance, d_design, d_ar, d_variance, d_transition, d_shocks
        d_design = _embed_pullback(given)
    d_coefficients, d_shock = np.empty((r, columns)), np.empty((r, r))
    copy(d_transition, d_coefficients, r, columns)
    copy(d_shocks, d_shock, r, r)
    return LinearParameters(d_design, d_ar, d_variance, d_coefficients, d_shock, d_links)


@kernel
def shifted(x: Observations, offsets: Floats2) -> Observations:
    """Return the arrangement of the values less the offsets."""
    offset_step = len(offsets) > 1
    lagged, gram, cells = x.lagged.copy(), x.gram.copy(), x.cell_values.copy()
    for i in x.shifted:
        gram[i].fill(0.0)
    for t in range(lagged.shape[1]):
        for i in x.shifted:
            for a in range(x.orders[i] + 1 if x.regular[x.timeline.pattern[t], i] else 0):
                lagged[a, t, i] -= offsets[(t - a) * offset_step, i]
                for c in range(a + 1):
                    gram[i, a, c] += lagged[a, t, i] * lagged[c, t, i]
                    gram[i, c, a] = gram[i, a, c]
    moved = np.zeros(len(x.counts), dtype=np.int64)
    for i in x.shifted:
        moved[i] = 1
    for cell in range(len(cells)):
        lags, i = x.kind_lags[x.cell_kind[cell]], x.kind_series[x.cell_kind[cell]]
        for a in range(len(lags) * moved[i]):
            if lags[a] >= 0:
                cells[cell, a] -= offsets[(x.cell_period[cell] - lags[a]) * offset_step, i]
    return Observations(
        x.timeline, lagged, gram, x.counts, x.regular, x.kind_series, x.kind_lags, x.cell_period,
        x.cell_kind, cells, x.cell_entries, x.summed, x.weights, x.shares, x.shifted,
        x.orders, x.links, x.n_factors, x.stacked, x.size,
    )  # fmt: skip


@kernel
def offset_gradient(x: Observations, model: LinearModel, means: Floats2, periods: int) -> Floats2:
    """Return the derivative for so many rows of offsets, given data that are `shifted`."""
    offset_step, terms = periods > 1, np.zeros(len(x.counts), dtype=np.int64)
    out = np.zeros((periods, len(terms)))
    for i in x.shifted:
        terms[i] = x.orders[i] + 1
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


@kernel
def _smoothed(data: Observations, space: StateSpace) -> tuple[float, Smoothed]:
    """Return the log-likelihood less its constant, and what the gradient needs."""
    own_periods = len(space.information) > _OWN_SHARE * len(space.score)
    if own_periods and len(data.cell_period) and not len(data.summed):
        total, smoothed = _eliminate((space, data.n_factors))
        if math.isfinite(total):
            return total, smoothed
    filtered, total = kalman_filter(space), 0.0
    for value in filtered.loglikelihoods:
        total += value
    return total, kalman_smoother(space, filtered)


@kernel
def linked_value_and_gradient(
    data: Observations, parameters: LinearParameters, periods: int
) -> tuple[float, LinearParameters, Floats2]:
    """Do as `value_and_gradient` does, for data that are `shifted` by so many rows of offsets."""
    x, links = equations(data, parameters), parameters.noise_links
    linked = collapse_linked(data, x.design, x.ar, x.variance, links)
    space, n = _started(data.timeline, x, linked.score, linked.information), len(x.variance)
    total, smoothed = _smoothed(data, space)
    for value in linked.constants:
        total += value
    d = Slopes(
        np.zeros(x.design.shape), np.zeros(x.ar.shape), np.zeros(n), np.zeros(len(links)),
        np.zeros((periods, n)),
    )  # fmt: skip
    linked_pullback(data, x.design, linked, smoothed.means, smoothed.d_information, d)
    gradient = _for_parameters(data, parameters, space, smoothed, d)
    return total if math.isfinite(total) else -math.inf, gradient, d.offsets


_shifted, _offset_gradient = on_demand(shifted), on_demand(offset_gradient)
_linked_value_and_gradient = on_demand(linked_value_and_gradient)


@kernel
def value_and_gradient(
    data: Observations, parameters: LinearParameters, offsets: Floats2
) -> tuple[float, LinearParameters, Floats]:
    """Return the log-likelihood, or -inf where it is undefined, and its two gradients."""
    seen = _shifted((data, offsets)) if len(data.shifted) else data
    if len(parameters.noise_links):
        return _linked_value_and_gradient((seen, parameters, len(offsets)))
    model, d_offsets = linear_model(seen, parameters), np.zeros(offsets.shape)
    total, smoothed = _smoothed(seen, model.state_space)
    total += model.constant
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
    plain = LinearParameters(
        z.loadings[0], z.noise_ar, z.noise_variance, f.coefficients, shock, z.noise_links
    )
    value, d, d_offsets = value_and_gradient(data, plain, z.offsets)
    d_f, d_z = gradient.dynamics, gradient.measurement
    for i in range(r):
        for j in range(r):
            for k in range(r):
                d_f.shock_root[i, k] += (d.shock[i, j] + d.shock[j, i]) * f.shock_root[j, k]
    d_z = Measurement(
        d.loadings.reshape(z.loadings.shape), d_offsets, d.noise_ar, d.noise_variance,
        d.noise_links,        d_z.noise_volatility, d_z.cell_volatility, d_z.carried_volatility,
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
