"""The likelihood of the linear dynamic factor model, and its gradient."""

import math
from typing import NamedTuple

import numpy as np

from bayesdfm.internals.calls import differentiable, on_demand
from bayesdfm.internals.jit import Floats, Floats1, Floats2, kernel
from bayesdfm.primitives.small import copy
from bayesdfm.primitives.statespace.collapse import collapse, collapse_pullback
from bayesdfm.primitives.statespace.kalman import (
    Smoothed,
    StateSpace,
    kalman_filter,
    kalman_smoother,
)
from bayesdfm.primitives.statespace.observations import Observations
from bayesdfm.primitives.statespace.start import initial_covariance, initial_pullback
from bayesdfm.primitives.statespace.sums import embed, embed_pullback

_embed, _embed_pullback = on_demand(embed), on_demand(embed_pullback)


class LinearParameters(NamedTuple):
    """Parameters for n series and r factors."""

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


@differentiable
def linear_loglikelihood(
    data: Observations, parameters: LinearParameters
) -> tuple[float, LinearParameters]:
    """Return the log-likelihood, or -inf where it is undefined, and its gradient."""
    model = linear_model(data, parameters)
    filtered, total = kalman_filter(model.state_space), model.constant
    for value in filtered.loglikelihoods:
        total += value
    smoothed = kalman_smoother(model.state_space, filtered)
    gradient = linear_gradient(data, parameters, model, smoothed)
    return total if math.isfinite(total) else -math.inf, gradient
