"""The likelihood of the linear dynamic factor model, and its gradient."""

import math
from typing import NamedTuple

import numpy as np

from bayesdfm.primitives.collapse import collapse, collapse_pullback
from bayesdfm.primitives.jit import Floats, kernel
from bayesdfm.primitives.kalman import StateSpace, kalman_filter, kalman_smoother
from bayesdfm.primitives.observations import Observations
from bayesdfm.primitives.small import copy
from bayesdfm.primitives.var import stationary_covariance, stationary_covariance_pullback


class LinearParameters(NamedTuple):
    """Parameters for n series and a core state of m entries."""

    loadings: Floats  # (n, span) on the leading entries of the state
    noise_ar: Floats  # (n, p)
    noise_variance: Floats  # (n,) of the noise's shocks
    transition: Floats  # (m, m)
    shock: Floats  # (m, m) covariance, which may be singular


@kernel
def linear_state_space(
    data: Observations, parameters: LinearParameters
) -> tuple[StateSpace, float]:
    """Return the collapsed model, started from its stationary distribution, and its constant."""
    loadings, noise_ar, noise_variance, transition, shock = parameters
    score, information, constant = collapse(data, loadings, noise_ar, noise_variance)
    shocks = np.empty((1, len(shock), len(shock)))
    copy(shock, shocks[0], len(shock), len(shock))
    index = np.zeros(len(score), dtype=np.int64)
    initial = stationary_covariance(transition, shock)
    return StateSpace(
        data.timeline, score, information, transition, shocks, index, initial
    ), constant


@kernel
def linear_loglikelihood(
    data: Observations, parameters: LinearParameters
) -> tuple[float, LinearParameters]:
    """Return the log-likelihood, or -inf where it is undefined, and its gradient."""
    model, total = linear_state_space(data, parameters)
    filtered = kalman_filter(model)
    for value in filtered.loglikelihoods:
        total += value
    smoothed = kalman_smoother(model, filtered)
    d_transition, d_shock = smoothed.d_transition, smoothed.d_shocks[0]
    stationary_covariance_pullback(
        model.transition, model.initial, smoothed.d_initial, d_transition, d_shock
    )
    d_loadings, d_ar, d_variance = collapse_pullback(
        data, parameters.loadings, parameters.noise_ar, parameters.noise_variance,
        smoothed.means, smoothed.d_information,
    )  # fmt: skip
    gradient = LinearParameters(d_loadings, d_ar, d_variance, d_transition, d_shock)
    return total if math.isfinite(total) else -math.inf, gradient
