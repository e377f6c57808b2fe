"""The Markov-switching factor model as a state-space model: its likelihood and gradient.

The first of r factors switches. With ``phi`` its autoregression and S the regime,

- switching intercept: ``f[t] = mean[S[t]] + phi(f[t-1], ...) + sd[S[t]] * shock``
- switching mean: ``f[t] = mean[S[t]] + g[t]`` and ``g[t] = phi(g[t-1], ...) + sd[S[t]] * shock``

The second factor may have an intercept for each regime too. A regime here is any state of the
chain, so it may stand for a pair of regimes, or for a phase of one.

``phi`` may depend on the regime. For loadings that do, the last factor is a copy of the first in
some regimes and zero in the others, so that the measurement itself stays constant.

The state stacks the factors and their lags, then what any slower series need, then, for a
switching mean, the lags of g.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesdfm.internals.hints import Floats, Floats1, Floats2, Floats3
from bayesdfm.internals.jit import differentiable, kernel
from bayesdfm.primitives.regimes.kim import SwitchingStateSpace, kim_filter
from bayesdfm.primitives.regimes.kim_gradient import kim_gradient
from bayesdfm.primitives.regimes.markov import (
    log_transitions,
    log_transitions_pullback,
    stationary_distribution,
)
from bayesdfm.primitives.small import add, copy
from bayesdfm.primitives.statespace.collapse import collapse, collapse_pullback
from bayesdfm.primitives.statespace.observations import Observations, arrange, core_size
from bayesdfm.primitives.statespace.start import held_level, initial_covariance, initial_pullback
from bayesdfm.primitives.statespace.sums import embed, embed_pullback
from bayesdfm.primitives.statespace.windows import Sums


class SwitchingData(NamedTuple):
    """Everything in the likelihood that is not a parameter."""

    observations: Observations
    covariates: Floats2  # (T, c) row t bears on the move into period t
    deviations: int  # entries at the end of the core state that are lags of g
    level: Floats2  # (M or 1, m) the state's first mean, for a first factor that has long been one
    second_level: Floats1  # (m,) the same for the second
    copied: Floats1  # (M or 0,) one in the regimes in which the last factor is the first


class SwitchingParameters(NamedTuple):
    """Parameters for n series, r factors, M regimes and c covariates."""

    loadings: Floats2  # (n, r * (loading lags + 1))
    noise_ar: Floats2  # (n, p)
    noise_sd: Floats1  # (n,) of the noise's shocks
    factor_ar: Floats2  # (r, lags)
    regime_mean: Floats1  # (M,)
    regime_sd: Floats1  # (M,), or (1,) when the regimes share it and their dynamics
    transition: Floats2  # (M, M) from row to column, with the covariates at zero
    covariate_effect: Floats2  # (M, c) on the log odds of staying
    second_mean: Floats1 = np.zeros(0)  # (M,) the second factor's intercepts, if it switches
    regime_ar: Floats2 = np.zeros((0, 0))  # (M, lags) in place of the first row of factor_ar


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
    copied: Floats | None = None,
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
    kinds = 0, min(1, n_factors - 1), n_factors - 1
    places = (range(k, observations.stacked, n_factors) for k in kinds)
    marks = (np.isin(range(observations.size), x).astype(float) for x in places)
    first, second, last = (held_level(observations.timeline.cumulators, x) for x in marks)
    level = first[None] if copied is None else first + np.outer(copied, last)
    copied = np.zeros(0) if copied is None else copied
    covariates = np.array(covariates, order="C")
    return SwitchingData(observations, covariates, deviations, level, second, copied)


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
    moves = regimes if len(parameters.regime_ar) or len(data.copied) else 1
    each, shocks = np.zeros((moves, m, m)), np.zeros((kinds, m, m))
    transition = each[0]
    for i in range(r, data.observations.stacked):
        transition[i, i - r] = 1.0
    for i in range(g + 1, m):
        transition[i, i - 1] = 1.0
    design, ar, variance = measurement(data, parameters, transition, shocks[0])
    for k in range(1, r):
        for lag in range(lags):
            transition[k, lag * r + k] = parameters.factor_ar[k, lag]
    for j in range(kinds):
        for k in range(r):
            shocks[j, k, k] = 1.0
        for i in range(data.observations.stacked, g):
            shocks[j, i, i] = shocks[0, i, i]
        shared = g % m  # g has the first factor's shock; without g this is the factor itself
        shocks[j, 0, 0] = shocks[j, shared, shared] = parameters.regime_sd[j] ** 2
        shocks[j, 0, shared] = shocks[j, shared, 0] = parameters.regime_sd[j] ** 2
    _switch(data, parameters, each, shocks)

    probabilities = stationary_distribution(parameters.transition)[0]
    intercepts, means = np.zeros((regimes, m)), np.zeros((regimes, m))
    log_probabilities, covariances = np.empty(regimes), np.empty((regimes, m, m))
    for j in range(regimes):
        multiplier, level = _multiplier(data, _ar(parameters, j)), data.level[j % len(data.level)]
        intercepts[j, 0], log_probabilities[j] = (
            parameters.regime_mean[j],
            math.log(probabilities[j]),
        )
        for i in range(m):
            means[j, i] = multiplier * parameters.regime_mean[j] * level[i]
        if len(data.copied):
            intercepts[j, r - 1] = data.copied[j] * parameters.regime_mean[j]
        if len(parameters.second_mean):
            intercepts[j, 1], held = parameters.second_mean[j], _held(parameters.factor_ar[1])
            for i in range(m):
                means[j, i] += held * parameters.second_mean[j] * data.second_level[i]
        shock, cumulators = shocks[min(j, kinds - 1)], data.observations.timeline.cumulators
        copy(
            initial_covariance(cumulators, len(cumulators.lead) - 1, each[j % moves], shock),
            covariances[j],
            m,
            m,
        )
    score, information, constant = collapse(data.observations, design, ar, variance)
    transitions = log_transitions(
        parameters.transition, parameters.covariate_effect, data.covariates
    )
    model = SwitchingStateSpace(
        data.observations.timeline, score, information, each, intercepts, shocks, transitions,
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

    moves, d_persistence = len(model.transition), np.zeros(len(model.transition))
    d_regime_mean, d_initial = np.empty(regimes), np.empty((m, m))
    d_second_mean, d_second_persistence = np.empty(len(parameters.second_mean)), 0.0
    for j in range(regimes):
        multiplier, level = _multiplier(data, _ar(parameters, j)), data.level[j % len(data.level)]
        d_regime_mean[j] = d.intercepts[j, 0]
        if len(data.copied):
            d_regime_mean[j] += data.copied[j] * d.intercepts[j, r - 1]
        for i in range(m):
            d_regime_mean[j] += multiplier * d.means[0, j, i] * level[i]
            start = multiplier * parameters.regime_mean[j] * level[i]
            d_persistence[j % moves] += multiplier * d.means[0, j, i] * start
        if len(d_second_mean):
            held, d_start = _held(parameters.factor_ar[1]), 0.0
            for i in range(m):
                d_start += held * d.means[0, j, i] * data.second_level[i]
            d_second_mean[j] = d.intercepts[j, 1] + d_start
            d_second_persistence += held * parameters.second_mean[j] * d_start
        copy(d.covariances[0, j], d_initial, m, m)
        kind, cumulators = min(j, kinds - 1), model.timeline.cumulators
        initial_pullback(
            cumulators, len(cumulators.lead) - 1, model.transition[j % moves], model.shocks[kind],
            model.initial_covariances[j], d_initial, d.transition[j % moves], d.shocks[kind],
        )  # fmt: skip
    d_factor_ar, d_regime_sd = np.zeros((r, lags)), np.empty(kinds)
    d_regime_ar = np.zeros(parameters.regime_ar.shape)
    for j in range(moves):
        d_first = d_regime_ar[j] if len(d_regime_ar) else d_factor_ar[0]
        weight = data.copied[j] if len(data.copied) else 0.0
        for lag in range(lags):
            column = g + lag if g < m else lag * r
            d_first[lag] += d.transition[j, 0, column] + weight * d.transition[j, r - 1, column]
            d_first[lag] += d.transition[j, g, column] if g < m else d_persistence[j]
    for j in range(1, moves):
        add(d.transition[j], 1.0, d.transition[0], m, m)
    for k in range(1, r - (len(data.copied) > 0)):
        for lag in range(lags):
            d_factor_ar[k, lag] = d.transition[0, k, lag * r + k] + (k == 1) * d_second_persistence
    for j in range(kinds):
        d_variance = d.shocks[j, 0, 0]
        if g < m:
            d_variance += 2.0 * d.shocks[j, 0, g] + d.shocks[j, g, g]
        if len(data.copied):
            shared = d.shocks[j, r - 1, 0] + (d.shocks[j, r - 1, g] if g < m else 0.0)
            d_variance += data.copied[j] * (2.0 * shared + d.shocks[j, r - 1, r - 1])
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
        d_design, d_noise_ar, d_noise_sd, d.transition[0], d.shocks[0],
    )  # fmt: skip
    for i in range(len(d_noise_sd)):
        d_noise_sd[i] *= 2.0 * parameters.noise_sd[i]
    gradient = SwitchingParameters(
        d_loadings, d_noise_ar, d_noise_sd, d_factor_ar,
        d_regime_mean, d_regime_sd, d_transition, d_effect, d_second_mean, d_regime_ar,
    )  # fmt: skip
    return total if math.isfinite(total) else -math.inf, gradient


@kernel
def _switch(
    data: SwitchingData, parameters: SwitchingParameters, transition: Floats3, shocks: Floats3
) -> None:
    """Give each regime the first factor's autoregression, and the rows of any copy."""
    (r, lags), m = parameters.factor_ar.shape, data.observations.size
    g = m - data.deviations
    for j in range(len(transition)):
        copy(transition[0], transition[j], m, m)
    for j in range(len(transition)):
        for lag in range(lags):
            column = g + lag if g < m else lag * r
            transition[j, 0, column] = transition[j, g % m, column] = _ar(parameters, j)[lag]
        if len(data.copied):
            for i in range(m):
                transition[j, r - 1, i] = data.copied[j] * transition[j, 0, i]
                shocks[j, r - 1, i] = shocks[j, i, r - 1] = data.copied[j] * shocks[j, 0, i]
            shocks[j, r - 1, r - 1] = data.copied[j] * shocks[j, 0, 0]


@kernel
def _ar(parameters: SwitchingParameters, regime: int) -> Floats:
    """Return the first factor's autoregression."""
    return parameters.regime_ar[regime] if len(parameters.regime_ar) else parameters.factor_ar[0]


@kernel
def _multiplier(data: SwitchingData, ar: Floats1) -> float:
    """Return the first factor's long-run mean per unit of drift."""
    return _held(ar) if data.deviations == 0 else 1.0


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
