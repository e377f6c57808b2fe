"""From n series to the few numbers per period that the filters need, and back for the gradient.

With independent noise, the log density of the data given the states ``a[t]`` is
``constant + sum(b[t] @ a[t] - a[t] @ C[t] @ a[t] / 2)`` (Jungbacker and Koopman, 2015, in
information form). `b` is called the score and `C` the information.
"""

import math

import numpy as np

from bayesdfm.internals.hints import Floats, Floats1, Floats2, Floats3
from bayesdfm.internals.jit import kernel
from bayesdfm.primitives.small import copy
from bayesdfm.primitives.statespace.irregular import add_irregular, pull_irregular
from bayesdfm.primitives.statespace.noise import INFLATION, noise_predictors
from bayesdfm.primitives.statespace.observations import Observations


@kernel
def collapse(
    data: Observations, loadings: Floats2, ar: Floats2, variance: Floats1
) -> tuple[Floats, Floats, float]:
    """Return the score (T, K), the information (G, K, K) and the constant.

    `loadings` apply to the leading entries of the state; `ar` (n, p) and the shocks' `variance`
    (n,) describe the noise. Series with AR noise may load on the first `span` entries only.
    """
    terms, periods, n = data.lagged.shape
    patterns, full = data.timeline.source.shape
    rows, weights = regular_rows(data, loadings, ar)
    k = rows.shape[1]
    scaled, outer, constant = np.empty((terms, n, k)), np.empty((n, k * k)), 0.0
    for i in range(n):
        precision = 1.0 / variance[i]
        constant -= 0.5 * data.counts[i] * math.log(2.0 * math.pi * variance[i])
        for a in range(terms):
            for c in range(terms):
                constant -= 0.5 * precision * weights[i, a] * data.gram[i, a, c] * weights[i, c]
        for u in range(k):
            for a in range(terms):
                scaled[a, i, u] = precision * weights[i, a] * rows[i, u]
            for v in range(k):
                outer[i, u * k + v] = precision * rows[i, u] * rows[i, v]
    score, information = np.zeros((periods, full)), np.zeros((patterns, full, full))
    for a in range(terms):
        part = np.dot(data.lagged[a], scaled[a])
        for t in range(periods):
            for u in range(k):
                score[t, u] += part[t, u]
    shared = np.dot(data.regular, outer).reshape(patterns, k, k)
    for g in range(patterns):
        copy(shared[g], information[g], k, k)
    if len(data.cell_period):
        constant += add_irregular((data, loadings, ar, variance, score, information))
    return score, information, constant


def period_constants(data: Observations, ar: Floats, variance: Floats) -> Floats:
    """Split the constant of `collapse` by period."""
    errors = data.lagged[0] - np.einsum("atn,na->tn", data.lagged[1:], ar)
    logs = (data.regular @ np.log(2 * np.pi * variance))[data.timeline.pattern]
    predictors = noise_predictors(data.kind_series, data.kind_lags, ar)[0][data.cell_kind]
    spread = variance[data.kind_series[data.cell_kind]] * predictors[:, INFLATION]
    cells = (predictors[:, :INFLATION] * data.cell_values).sum(axis=1) ** 2 / spread
    irregular = np.bincount(data.cell_period, cells + np.log(2 * np.pi * spread), len(logs))
    return -0.5 * (errors**2 @ (1 / variance) + logs + irregular)


@kernel
def collapse_pullback(
    data: Observations,
    loadings: Floats2,
    ar: Floats2,
    variance: Floats1,
    d_score: Floats2,
    d_information: Floats3,
) -> tuple[Floats, Floats, Floats]:
    """Return derivatives for loadings, AR coefficients and variances, the constant's included."""
    terms, periods, n = data.lagged.shape
    patterns, span, r = len(data.regular), data.cell_entries.shape[2], data.n_factors
    rows, weights = regular_rows(data, loadings, ar)
    k = rows.shape[1]
    first, second = np.empty((periods, k)), np.empty((patterns, k, k))
    copy(d_score, first, periods, k)
    for g in range(patterns):
        copy(d_information[g], second[g], k, k)
    cross = np.empty((terms, n, k))
    for a in range(terms):
        np.dot(data.lagged[a].T, first, cross[a])
    square = np.dot(data.regular.T, second.reshape(patterns, k * k))

    d_loadings, d_ar, d_variance = np.zeros(loadings.shape), np.zeros(ar.shape), np.empty(n)
    d_row = np.empty(k)
    for i in range(n):
        precision, fit = 1.0 / variance[i], 0.0
        for u in range(k):
            linear = quadratic = 0.0
            for a in range(terms):
                linear += weights[i, a] * cross[a, i, u]
            for v in range(k):
                quadratic += square[i, u * k + v] * rows[i, v]
            d_row[u] = precision * (linear + 2.0 * quadratic)
            fit += rows[i, u] * (linear + quadratic)
        for a in range(terms):
            d_weight = 0.0
            for c in range(terms):
                d_weight -= precision * data.gram[i, a, c] * weights[i, c]
                fit -= 0.5 * weights[i, a] * data.gram[i, a, c] * weights[i, c]
            for u in range(k):
                d_weight += precision * rows[i, u] * cross[a, i, u]
            for u in range(span if a else loadings.shape[1]):
                d_weight += d_row[a * r + u] * loadings[i, u]
                d_loadings[i, u] += weights[i, a] * d_row[a * r + u]
            if a > 0:
                d_ar[i, a - 1] = -d_weight
        d_variance[i] = -precision * (precision * fit + 0.5 * data.counts[i])
    if len(data.cell_period):
        given = data, loadings, ar, variance, d_score, d_information, d_loadings, d_ar, d_variance
        pull_irregular(given)
    return d_loadings, d_ar, d_variance


@kernel
def regular_rows(data: Observations, loadings: Floats2, ar: Floats2) -> tuple[Floats, Floats]:
    """Return the quasi-differenced loadings and the weights ``(1, -ar)`` that make them."""
    (n, p), span, r = ar.shape, data.cell_entries.shape[2], data.n_factors
    rows, weights = np.zeros((n, max(span + p * r, loadings.shape[1]))), np.empty((n, p + 1))
    for i in range(n):
        for a in range(p + 1):
            weights[i, a] = 1.0 if a == 0 else -ar[i, a - 1]
            for u in range(span if a else loadings.shape[1]):
                rows[i, a * r + u] += weights[i, a] * loadings[i, u]
    return rows, weights
