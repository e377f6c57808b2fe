"""What the irregular cells of `observations` add in `collapse`. White noise has none."""

import math

import numpy as np

from bayesdfm.internals.hints import Floats, Floats1, Floats2, Floats3
from bayesdfm.internals.jit import inner, kernel, on_demand
from bayesdfm.primitives.statespace.noise import INFLATION, noise_predictors
from bayesdfm.primitives.statespace.observations import Observations


@inner
def _add_cells(
    data: Observations,
    loadings: Floats,
    variance: Floats,
    predictors: Floats,
    score: Floats,
    information: Floats,
) -> float:
    terms, span = data.cell_entries.shape[1:]
    constant = 0.0
    for cell in range(len(data.cell_period)):
        t, kind, entries = data.cell_period[cell], data.cell_kind[cell], data.cell_entries[cell]
        g, i, weights = data.timeline.pattern[t], data.kind_series[kind], predictors[kind]
        precision, value = 1.0 / (variance[i] * weights[INFLATION]), 0.0
        for a in range(terms):
            value += weights[a] * data.cell_values[cell, a]
        constant -= 0.5 * (precision * value**2 + math.log(2.0 * math.pi / precision))
        for a in range(terms):
            for u in range(span):
                scaled = precision * weights[a] * loadings[i, u]
                score[t, entries[a, u]] += scaled * value
                for c in range(terms):
                    for v in range(span):
                        product = scaled * weights[c] * loadings[i, v]
                        information[g, entries[a, u], entries[c, v]] += product
    return constant


@inner
def _pull_cells(
    data: Observations,
    loadings: Floats,
    variance: Floats,
    predictors: Floats,
    d_score: Floats,
    d_information: Floats,
    d_loadings: Floats,
    d_variance: Floats,
    d_predictors: Floats,
) -> None:
    terms, span = data.cell_entries.shape[1:]
    for cell in range(len(data.cell_period)):
        t, kind, entries = data.cell_period[cell], data.cell_kind[cell], data.cell_entries[cell]
        g, i, weights = data.timeline.pattern[t], data.kind_series[kind], predictors[kind]
        precision, value = 1.0 / (variance[i] * weights[INFLATION]), 0.0
        for a in range(terms):
            value += weights[a] * data.cell_values[cell, a]
        fit, error = -0.5 * value**2, -value
        for a in range(terms):
            for u in range(span):
                linear, quadratic = d_score[t, entries[a, u]], 0.0
                for c in range(terms):
                    for v in range(span):
                        entry = weights[c] * loadings[i, v]
                        quadratic += d_information[g, entries[a, u], entries[c, v]] * entry
                d_entry = precision * (value * linear + 2.0 * quadratic)
                d_loadings[i, u] += d_entry * weights[a]
                d_predictors[kind, a] += d_entry * loadings[i, u]
                fit += weights[a] * loadings[i, u] * (value * linear + quadratic)
                error += weights[a] * loadings[i, u] * linear
        for a in range(terms):
            d_predictors[kind, a] += precision * error * data.cell_values[cell, a]
        d_log_variance = -precision * fit - 0.5
        d_variance[i] += d_log_variance / variance[i]
        d_predictors[kind, INFLATION] += d_log_variance / weights[INFLATION]


@kernel
def collapse_irregular(
    data: Observations,
    loadings: Floats2,
    ar: Floats2,
    variance: Floats1,
    score: Floats2,
    information: Floats3,
) -> float:
    """Add to the score and the information, and return what the constant gains."""
    predictors = noise_predictors(data.kind_series, data.kind_lags, ar)[0]
    return _add_cells(data, loadings, variance, predictors, score, information)


@kernel
def collapse_irregular_pullback(
    data: Observations,
    loadings: Floats2,
    ar: Floats2,
    variance: Floats1,
    d_score: Floats2,
    d_information: Floats3,
    d_loadings: Floats2,
    d_ar: Floats2,
    d_variance: Floats1,
) -> None:
    """Add to the last three derivatives."""
    predictors, jacobian = noise_predictors(data.kind_series, data.kind_lags, ar)
    d_predictors = np.zeros(predictors.shape)
    _pull_cells(
        data, loadings, variance, predictors, d_score, d_information,
        d_loadings, d_variance, d_predictors,
    )  # fmt: skip
    for kind in range(len(predictors)):
        for j in range(ar.shape[1]):
            for a in range(predictors.shape[1]):
                d_ar[data.kind_series[kind], j] += d_predictors[kind, a] * jacobian[kind, j, a]


add_irregular, pull_irregular = map(on_demand, [collapse_irregular, collapse_irregular_pullback])
