"""The Markov-switching factor model as a state-space model: likelihood, gradient and draws.

The first of r factors switches. With ``phi`` its autoregression and S the regime,

- switching intercept: ``f[t] = mean[S[t]] + phi(f[t-1], ...) + sd[S[t]] * shock``
- switching mean: ``f[t] = mean[S[t]] + g[t]`` and ``g[t] = phi(g[t-1], ...) + sd[S[t]] * shock``

The second factor may have an intercept for each regime too. A regime here is any state of the
chain, so it may stand for a pair of regimes, or for a phase of one.

The state stacks the factors and their lags, then what any slower series need, then, for a
switching mean, the lags of g.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesdfm.internals.hints import Floats, Floats1, Floats2, Ints
from bayesdfm.internals.jit import differentiable, kernel
from bayesdfm.primitives.regimes.kim import SwitchingStateSpace, draw_regimes, kim_filter
from bayesdfm.primitives.regimes.kim_gradient import SwitchingSmoothed, kim_gradient
from bayesdfm.primitives.regimes.markov import (
    log_transitions,
    log_transitions_pullback,
    stationary_distribution,
)
from bayesdfm.primitives.small import copy
from bayesdfm.primitives.statespace.collapse import collapse, collapse_pullback
from bayesdfm.primitives.statespace.kalman import StateSpace
from bayesdfm.primitives.statespace.observations import Observations, arrange, core_size
from bayesdfm.primitives.statespace.simulation import draw_states
from bayesdfm.primitives.statespace.start import held_level, initial_covariance, initial_pullback
from bayesdfm.primitives.statespace.sums import embed, embed_pullback
from bayesdfm.primitives.statespace.timeline import step_into
from bayesdfm.primitives.statespace.windows import Sums


class SwitchingData(NamedTuple):
    """Everything in the likelihood that is not a parameter."""

    observations: Observations
    covariates: Floats2  # (T, c) row t bears on the move into period t
    deviations: int  # entries at the end of the core state that are lags of g
    level: Floats1  # (m,) the state's first mean, for a first factor that has long been one
    second_level: Floats1  # (m,) the same for the second


class SwitchingParameters(NamedTuple):
    """Parameters for n series, r factors, M regimes and c covariates."""

    loadings: Floats2  # (n, r * (loading lags + 1))
    noise_ar: Floats2  # (n, p)
    noise_sd: Floats1  # (n,) of the noise's shocks
    factor_ar: Floats2  # (r, lags)
    regime_mean: Floats1  # (M,)
    regime_sd: Floats1  # (M,), or (1,) when the regimes share it
    transition: Floats2  # (M, M) from row to column, with the covariates at zero
    covariate_effect: Floats2  # (M, c) on the log odds of staying
    second_mean: Floats1 = np.zeros(0)  # (M,) the second factor's intercepts, if it switches


def switching_size(
    n_factors: int, lags: int, loading_lags: int, noise_order: int, switching_mean: bool
) -> int:
    """Return `core_size`. A lone factor with a switching mean keeps its lags in g."""
    own_lags = 0 if switching_mean and n_factors == 1 else lags
    return core_size(n_factors, own_lags, loading_lags, noise_order)


def arrange_switching(
    values: Floats,
    covariates: Floats | None = None,
    *,
    n_factors: int = 1,
    lags: int = 0,
    loading_lags: int = 0,
    noise_order: int = 0,
    switching_mean: bool = True,
    sums: Sums | None = None,
) -> SwitchingData:
    """Arrange (T, n) values, NaN where missing; `sums` is as in `arrange`."""
    deviations = lags if switching_mean else 0
    size = switching_size(n_factors, lags, loading_lags, noise_order, switching_mean)
    observations = arrange(
        values,
        n_factors=n_factors,
        size=size,
        loading_lags=loading_lags,
        noise_order=noise_order,
        sums=sums,
        extra=deviations,
    )
    covariates = np.zeros((len(values), 0)) if covariates is None else covariates
    places = (range(k, observations.stacked, n_factors) for k in (0, min(1, n_factors - 1)))
    marks = (np.isin(range(observations.size), x).astype(float) for x in places)
    first, second = (held_level(observations.timeline.cumulators, x) for x in marks)
    return SwitchingData(observations, np.array(covariates, order="C"), deviations, first, second)


@kernel
def measurement(
    data: SwitchingData, parameters: SwitchingParameters, transition: Floats2, shock: Floats2
) -> tuple[Floats, Floats, Floats]:
    """Return the arguments for `collapse`, and write quarterly noise into the (m, m) matrices."""
    loadings, ar, variance = parameters.loadings, parameters.noise_ar, _squares(parameters.noise_sd)
    return embed(data.observations, loadings, ar, variance, transition, shock)


@kernel
def switching_state_space(
    data: SwitchingData, parameters: SwitchingParameters
) -> tuple[SwitchingStateSpace, float]:
    """Return the collapsed model and the constant of its log-likelihood.

    Before the first period, the regime has its stationary distribution, and the state the one it
    would have if that regime had always held.
    """
    (r, lags), m = parameters.factor_ar.shape, data.observations.size
    regimes, kinds, g = len(parameters.regime_mean), len(parameters.regime_sd), m - data.deviations
    transition, shocks = np.zeros((m, m)), np.zeros((kinds, m, m))
    for i in range(r, data.observations.stacked):
        transition[i, i - r] = 1.0
    for i in range(g + 1, m):
        transition[i, i - 1] = 1.0
    design, ar, variance = measurement(data, parameters, transition, shocks[0])
    for k in range(r):
        for lag in range(lags):
            if k == 0 and g < m:
                transition[0, g + lag] = transition[g, g + lag] = parameters.factor_ar[0, lag]
            else:
                transition[k, lag * r + k] = parameters.factor_ar[k, lag]
    for j in range(kinds):
        for k in range(r):
            shocks[j, k, k] = 1.0
        for i in range(data.observations.stacked, g):
            shocks[j, i, i] = shocks[0, i, i]
        shared = g % m  # g has the first factor's shock; without g this is the factor itself
        shocks[j, 0, 0] = shocks[j, shared, shared] = parameters.regime_sd[j] ** 2
        shocks[j, 0, shared] = shocks[j, shared, 0] = parameters.regime_sd[j] ** 2

    probabilities = stationary_distribution(parameters.transition)[0]
    intercepts, means = np.zeros((regimes, m)), np.zeros((regimes, m))
    log_probabilities, covariances = np.empty(regimes), np.empty((regimes, m, m))
    multiplier = _multiplier(data, parameters.factor_ar)
    for j in range(regimes):
        intercepts[j, 0], log_probabilities[j] = (
            parameters.regime_mean[j],
            math.log(probabilities[j]),
        )
        for i in range(m):
            means[j, i] = multiplier * parameters.regime_mean[j] * data.level[i]
        if len(parameters.second_mean):
            intercepts[j, 1], held = parameters.second_mean[j], _held(parameters.factor_ar[1])
            for i in range(m):
                means[j, i] += held * parameters.second_mean[j] * data.second_level[i]
        shock, cumulators = shocks[min(j, kinds - 1)], data.observations.timeline.cumulators
        copy(
            initial_covariance(cumulators, len(cumulators.lead) - 1, transition, shock),
            covariances[j],
            m,
            m,
        )
    score, information, constant = collapse(data.observations, design, ar, variance)
    transitions = log_transitions(
        parameters.transition, parameters.covariate_effect, data.covariates
    )
    model = SwitchingStateSpace(
        data.observations.timeline, score, information, transition, intercepts, shocks, transitions,
        log_probabilities, means, covariances,
    )  # fmt: skip
    return model, constant


@differentiable
def switching_loglikelihood(
    data: SwitchingData, parameters: SwitchingParameters
) -> tuple[float, SwitchingParameters]:
    """Return Kim's log-likelihood, or -inf where it is undefined, and its gradient."""
    model, total = switching_state_space(data, parameters)
    filtered = kim_filter(model)
    for value in filtered.loglikelihoods:
        total += value
    d = kim_gradient(model, filtered)
    (r, lags), m = parameters.factor_ar.shape, data.observations.size
    regimes, kinds, g = len(parameters.regime_mean), len(parameters.regime_sd), m - data.deviations

    multiplier, d_persistence = _multiplier(data, parameters.factor_ar), 0.0
    d_regime_mean, d_initial = np.empty(regimes), np.empty((m, m))
    d_second_mean, d_second_persistence = np.empty(len(parameters.second_mean)), 0.0
    for j in range(regimes):
        d_regime_mean[j] = d.intercepts[j, 0]
        for i in range(m):
            d_regime_mean[j] += multiplier * d.means[0, j, i] * data.level[i]
            start = multiplier * parameters.regime_mean[j] * data.level[i]
            d_persistence += multiplier * d.means[0, j, i] * start
        if len(d_second_mean):
            held, d_start = _held(parameters.factor_ar[1]), 0.0
            for i in range(m):
                d_start += held * d.means[0, j, i] * data.second_level[i]
            d_second_mean[j] = d.intercepts[j, 1] + d_start
            d_second_persistence += held * parameters.second_mean[j] * d_start
        copy(d.covariances[0, j], d_initial, m, m)
        kind, cumulators = min(j, kinds - 1), model.timeline.cumulators
        initial_pullback(
            cumulators, len(cumulators.lead) - 1, model.transition, model.shocks[kind],
            model.initial_covariances[j], d_initial, d.transition, d.shocks[kind],
        )  # fmt: skip
    d_factor_ar, d_regime_sd = np.empty((r, lags)), np.empty(kinds)
    for k in range(r):
        for lag in range(lags):
            if k == 0 and g < m:
                d_factor_ar[k, lag] = d.transition[0, g + lag] + d.transition[g, g + lag]
            else:
                d_factor_ar[k, lag] = d.transition[k, lag * r + k] + (k == 0) * d_persistence
                d_factor_ar[k, lag] += (k == 1) * d_second_persistence
    for j in range(kinds):
        d_variance = d.shocks[j, 0, 0]
        if g < m:
            d_variance += 2.0 * d.shocks[j, 0, g] + d.shocks[j, g, g]
        d_regime_sd[j] = 2.0 * parameters.regime_sd[j] * d_variance

    probabilities, fundamental = stationary_distribution(parameters.transition)
    d_transition, d_effect = log_transitions_pullback(
        parameters.transition, data.covariates, model.log_transitions, d.log_transitions
    )
    for k in range(regimes):
        d_probability = d.log_probabilities[0, k] / probabilities[k]
        for i in range(regimes):
            for j in range(regimes):
                d_transition[i, j] += probabilities[i] * fundamental[j, k] * d_probability

    design, ar, variance = measurement(data, parameters, np.empty((m, m)), np.empty((m, m)))
    d_design, d_noise_ar, d_noise_sd = collapse_pullback(
        data.observations, design, ar, variance, d.score, d.information
    )
    for j in range(1, kinds):
        for i in range(data.observations.stacked, g):
            d.shocks[0, i, i] += d.shocks[j, i, i]
    d_loadings = embed_pullback(
        data.observations, parameters.noise_ar, _squares(parameters.noise_sd),
        d_design, d_noise_ar, d_noise_sd, d.transition, d.shocks[0],
    )  # fmt: skip
    for i in range(len(d_noise_sd)):
        d_noise_sd[i] *= 2.0 * parameters.noise_sd[i]
    gradient = SwitchingParameters(
        d_loadings, d_noise_ar, d_noise_sd, d_factor_ar,
        d_regime_mean, d_regime_sd, d_transition, d_effect, d_second_mean,
    )  # fmt: skip
    return total if math.isfinite(total) else -math.inf, gradient


def draw_paths(
    model: SwitchingStateSpace, smoothed: SwitchingSmoothed, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Draw regimes (T,) backward in time, and then states (T, m) exactly, given those regimes."""
    uniforms = rng.random(len(model.score) + 1)
    path = draw_regimes(smoothed.probabilities[-1], smoothed.origins, uniforms)
    first, regimes, transition = path[0], path[1:], model.transition
    kind = np.minimum(regimes, len(model.shocks) - 1)
    forward, feeding = step_into(model.timeline, 0, transition)
    initial = forward @ model.initial_covariances[first] @ forward.T
    initial += feeding @ model.shocks[kind[0]] @ feeding.T
    intercept = model.intercepts[regimes]
    intercept[0] = feeding @ intercept[0] + forward @ model.initial_means[first]
    given = StateSpace(
        model.timeline, model.score, model.information, transition, model.shocks, kind, initial
    )
    return regimes, draw_states(given, rng, intercept=intercept)[0]


@kernel
def _multiplier(data: SwitchingData, factor_ar: Floats2) -> float:
    """Return the first factor's long-run mean per unit of drift."""
    return _held(factor_ar[0]) if data.deviations == 0 else 1.0


@kernel
def _held(ar: Floats1) -> float:
    """Return an autoregression's mean per unit of intercept."""
    rest = 1.0
    for coefficient in ar:
        rest -= coefficient
    return 1.0 / rest


@kernel
def _squares(x: Floats1) -> Floats:
    out = np.empty(len(x))
    for i in range(len(x)):
        out[i] = x[i] ** 2
    return out
