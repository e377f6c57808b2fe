"""The likelihood of the business-cycle model, with its gradient.

In calm state j a series has the mean ``m = follows[j] * trend[t] + loading * levels[j]``, which it
approaches as its regressors x do. Its residual is::

    v = z - m - sum_k slopes[k] * (x[k] - covered[k] * m)

In a violent state it is z itself, on a wider scale; only a slower series keeps its regressors.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesdfm.internals.hints import Floats, Floats1, Floats2, Floats3, Ints1
from bayesdfm.internals.jit import differentiable, kernel, reordered
from bayesdfm.primitives.dynamics.moving_mean import MovingMeans, moving_means
from bayesdfm.primitives.regimes.hamilton import (
    Chain,
    chain_pullback,
    grouped_transitions,
    hamilton,
)
from bayesdfm.primitives.tails import (
    Densities,
    Precision,
    densities,
    densities_pullback,
    precision,
    total,
)

VIOLENCE = 8.0  # the scale of a violent period, over a calm one's


class CycleData(NamedTuple):
    """Everything in the likelihood that is not a parameter. Missing cells hold zero."""

    values: Floats2  # (n, T)
    seen: Floats2  # (n, T) one or zero
    regressors: Floats3  # (p, n, T)
    covered: Floats3  # (p, n, T) the share of each regressor that was observed
    slower: Floats1  # (n,) one or zero
    bounded: Floats2  # (n, T) the values that the trends follow
    steps: Floats2  # (n, T) as in `moving_means`
    start: Floats1  # (n,)
    tilt: Floats2  # (K, T) multiplies each state's density; the violent states come last
    groups: Ints1  # (K,) the regime of each state
    covariates: Floats2  # (T, c) row t bears on the move into period t
    df: int


class CycleParameters(NamedTuple):
    """Parameters for n series, p regressors, K states of which J are calm, and c covariates."""

    loadings: Floats1  # (n,)
    shocks: Floats2  # (n, 2) loadings on the factor's shock, and on shared noise
    variance: Floats1  # (n,)
    slopes: Floats2  # (n, p)
    levels: Floats1  # (J,)
    follows: Floats1  # (J,)
    gain: Floats1  # (1,)
    transition: Floats2  # (K, K)
    initial: Floats1  # (K,)
    effect: Floats2  # (K, c)


class CycleRun(NamedTuple):
    """One pass over the data."""

    trends: MovingMeans
    response: Floats  # (n, T) the share of m that shows at once
    residuals: Floats  # (J + 1, n, T) also in missing cells; the violent states share the last
    precision: Precision
    densities: Densities
    chain: Chain


@kernel
def run_cycle(data: CycleData, x: CycleParameters) -> CycleRun:
    """Filter and smooth. The chain's log-likelihoods are those of the whole model."""
    trends = moving_means(data.bounded, data.steps, data.start, x.gain[0])
    response, residuals = _residuals(data, x, trends.means)
    inverse = precision(data.seen, x.variance, x.shocks, data.df)
    found = densities(inverse, residuals)
    states, periods = data.tilt.shape
    weights = np.empty((states, periods))
    for j in range(states):
        row = min(j, len(x.levels))
        for t in range(periods):  # the floor keeps every state's probability from underflowing
            weights[j, t] = found.relative[row, t] * data.tilt[j, t] + 1e-290
    transitions = grouped_transitions(x.transition, data.groups, x.effect, data.covariates)
    chain = hamilton(weights, transitions, x.initial)
    for t in range(periods):
        chain.loglikelihoods[t] += found.log_scale[t]
    return CycleRun(trends, response, residuals, inverse, found, chain)


@differentiable
def cycle_loglikelihood(data: CycleData, x: CycleParameters) -> tuple[float, CycleParameters]:
    """Return the exact log-likelihood, or -inf where it is undefined, and its gradient."""
    run, calm, value = run_cycle(data, x), len(x.levels), 0.0
    weights, d_residuals = run.chain.smoothed, run.residuals
    d_transition, d_effect, d_initial = chain_pullback(
        run.chain, x.transition, data.groups, data.covariates
    )
    for t in range(weights.shape[1]):
        value += run.chain.loglikelihoods[t]
        for j in range(calm + 1, len(weights)):
            weights[calm, t] += weights[j, t]
    d_variance, d_shocks = densities_pullback(
        run.precision, x.shocks, run.densities, weights, d_residuals
    )
    d = CycleParameters(
        np.zeros(len(d_variance)), d_shocks, d_variance, np.zeros(x.slopes.shape), np.zeros(calm),
        np.zeros(calm), np.zeros(1), d_transition, d_initial, d_effect,
    )  # fmt: skip
    _residuals_pullback(data, x, run.trends, run.response, d_residuals, d)
    return value if math.isfinite(value) else -math.inf, d


@reordered
def _residuals(data: CycleData, x: CycleParameters, trends: Floats) -> tuple[Floats, Floats]:
    (n, periods), calm = data.values.shape, len(x.levels)
    response, out = np.ones((n, periods)), np.empty((calm + (data.df > 0), n, periods))
    for i in range(n):
        carried = np.zeros(periods)
        for k in range(len(data.regressors)):
            slope = x.slopes[i, k]
            for t in range(periods):
                carried[t] += slope * data.regressors[k, i, t]
                response[i, t] -= slope * data.covered[k, i, t]
        for j in range(calm):
            follows, level = x.follows[j], x.loadings[i] * x.levels[j]
            for t in range(periods):
                mean = follows * trends[i, t] + level
                out[j, i, t] = data.values[i, t] - carried[t] - response[i, t] * mean
        kept = data.slower[i]
        for t in range(periods if data.df else 0):
            out[calm, i, t] = (data.values[i, t] - kept * carried[t]) / VIOLENCE
    return response, out


@reordered
def _residuals_pullback(
    data: CycleData,
    x: CycleParameters,
    trends: MovingMeans,
    response: Floats,
    d_residuals: Floats,
    d: CycleParameters,
) -> None:
    (n, periods), calm = data.values.shape, len(x.levels)
    for i in range(n):
        d_carried, d_response = np.zeros(periods), np.zeros(periods)
        for j in range(calm):
            follows, level, u = x.follows[j], x.loadings[i] * x.levels[j], d_residuals[j, i]
            d_level = d_follows = d_gain = 0.0
            for t in range(periods):
                d_carried[t] -= u[t]
                d_response[t] -= u[t] * (follows * trends.means[i, t] + level)
                d_mean = -u[t] * response[i, t]
                d_level += d_mean
                d_follows += d_mean * trends.means[i, t]
                d_gain += d_mean * trends.slopes[i, t]
            d.loadings[i] += d_level * x.levels[j]
            d.levels[j] += d_level * x.loadings[i]
            d.follows[j] += d_follows
            d.gain[0] += d_gain * follows
        kept = data.slower[i] / VIOLENCE
        for t in range(periods if data.df else 0):
            d_carried[t] -= kept * d_residuals[calm, i, t]
        for k in range(len(data.regressors)):
            direct = total(d_carried, data.regressors[k, i])
            d.slopes[i, k] = direct - total(d_response, data.covered[k, i])
