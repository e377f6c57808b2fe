"""`collapse` for noise with `links`, and its gradient.

A period's standardised errors are ``u = y - R a``, for the state a. In every period the rows R are
the regular ones, but for its odd cells: an irregular cell has its own, and a missing one takes its
mean given the others. So the work that all periods share is done once, and the rest is
proportional to the number of odd cells. The gradient is the expected one of the complete data.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesdfm.internals.hints import Floats, Floats1, Floats2, Floats3, Ints
from bayesdfm.internals.jit import inlined, inner, kernel, reordered
from bayesdfm.primitives.small import add, add_row, apply, clear, copy, dot, multiply
from bayesdfm.primitives.statespace.collapse import regular_rows
from bayesdfm.primitives.statespace.links import (
    MISSING,
    Links,
    Precision,
    add_products,
    fill_periods,
    fill_rows,
    links_gradient,
    links_in,
    precision_of,
    whiten,
    whiten_back,
)
from bayesdfm.primitives.statespace.noise import INFLATION, noise_predictors
from bayesdfm.primitives.statespace.observations import Observations

_HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)
_RUN = 32  # periods that are transposed together, so that they stay in the cache


class Linked(NamedTuple):
    """What `collapse` gives, and what the gradient needs again."""

    score: Floats2  # (T, K)
    information: Floats3  # (G, K, K)
    constants: Floats1  # (T,)
    precision: Precision
    scale: Floats1  # (n,) one over the root of `noise_variance`
    weights: Floats2  # (n, p + 1) as in `regular_rows`
    rows: Floats2  # (n, k) the regular R
    values: Floats2  # (n, T) y, with the missing ones at their means
    changes: Floats2  # (odd cells, K) their rows, less the regular ones
    pulls: Floats2  # (irregular cells, K) their rows of the precision times R
    predictors: Floats2  # as `noise_predictors` gives them
    jacobian: Floats3


@kernel
def collapse_linked(
    data: Observations, loadings: Floats2, ar: Floats2, variance: Floats1, coefficients: Floats1
) -> Linked:
    """The arguments are those of `collapse`, and the links' coefficients."""
    (_, periods, n), (patterns, full) = data.lagged.shape, data.timeline.source.shape
    links, (rows, weights) = links_in(data.links), regular_rows(data, loadings, ar)
    predictors, jacobian = noise_predictors(data.kind_series, data.kind_lags, ar)
    k, scale, logs = rows.shape[1], np.empty(n), np.empty(n)
    for i in range(n):
        scale[i] = variance[i] ** -0.5
        logs[i] = math.log(scale[i]) - _HALF_LOG_2PI
        for u in range(k):
            rows[i, u] *= scale[i]
    out = Linked(
        np.zeros((periods, full)), np.empty((patterns, full, full)), np.empty(periods),
        precision_of(links, coefficients), scale, weights, rows, np.zeros((n, periods)),
        np.empty((len(links.odd_series), full)), np.empty((len(data.cell_period), full)),
        predictors, jacobian,
    )  # fmt: skip
    by_pattern, work = np.dot(data.regular, logs), np.zeros((4, n, full))
    for t in range(periods):
        g = links.pattern[t]
        out.constants[t] = by_pattern[g] - 0.5 * out.precision.log_determinants[g]
    _regular_values(data.lagged, weights, scale, out.values)
    _irregular_values(data, out)
    fill_periods(links, out.precision, out.values)
    white, white_rows = np.empty((n, periods)), np.empty((n, k))
    whiten(links, out.precision, out.values, white, periods)
    whiten(links, out.precision, rows, white_rows, k)
    _subtract_squares(white, out.constants)
    copy(np.dot(white.T, white_rows), out.score, periods, k)
    shared, pulled = np.zeros((full, full)), np.zeros((n, full))
    multiply(white_rows.T, white_rows, shared, k, n, k)
    whiten_back(links, out.precision, white_rows, pulled, k)
    _odd_rows(data, links, loadings, out, shared, pulled, work, np.empty((full, full)))
    return out


@reordered
def _regular_values(lagged: Floats, weights: Floats, scale: Floats, out: Floats) -> None:
    n, periods = out.shape
    for first in range(0, periods, _RUN):
        for i in range(n):
            for a in range(len(lagged)):
                weight, own = scale[i] * weights[i, a], out[i, first : first + _RUN]
                for t in range(len(own)):
                    own[t] += weight * lagged[a, first + t, i]


@reordered
def _subtract_squares(white: Floats, constants: Floats) -> None:
    for i in range(len(white)):
        for t in range(len(constants)):
            constants[t] -= 0.5 * white[i, t] ** 2


@inlined
def _cell_scale(x: Linked, i: int, kind: int) -> float:
    return x.scale[i] / math.sqrt(x.predictors[kind, INFLATION])


@inner
def _irregular_values(data: Observations, x: Linked) -> None:
    for cell in range(len(data.cell_period)):
        t, kind = data.cell_period[cell], data.cell_kind[cell]
        i = data.kind_series[kind]
        scale, terms = _cell_scale(x, i, kind), data.cell_values.shape[1]
        x.values[i, t] = scale * dot(x.predictors[kind], data.cell_values[cell], terms)
        x.constants[t] += math.log(scale) - _HALF_LOG_2PI


@inner
def _odd_rows(
    data: Observations,
    links: Links,
    loadings: Floats,
    x: Linked,
    shared: Floats,
    pulled: Floats,
    work: Floats,
    product: Floats,
) -> None:
    """Fill the information. It is R'PR = shared + changes' pulled + pulls' changes."""
    rows, spare, k = work[1], work[0], x.rows.shape[1]
    (_, terms, span), values = data.cell_entries.shape, x.precision.values
    copy(x.rows, rows, len(rows), k)
    for g in range(len(x.information)):
        first, width = links.odd_starts[g], max(data.timeline.width[g], k)
        count, changes = links.odd_starts[g + 1] - first, x.changes[first:]
        irregular = 0  # they come first
        while irregular < count and links.odd_cell[first + irregular] != MISSING:
            i, cell = links.odd_series[first + irregular], links.odd_cell[first + irregular]
            kind = data.cell_kind[cell]
            scale, irregular = _cell_scale(x, i, kind), irregular + 1
            clear(rows[i:], 1, k)
            for a in range(terms):
                for u in range(span):
                    entry = data.cell_entries[cell, a, u]
                    rows[i, entry] += scale * x.predictors[kind, a] * loadings[i, u]
        fill_rows(links, x.precision, g, rows, width, spare)
        for o in range(count):
            i, cell = links.odd_series[first + o], links.odd_cell[first + o]
            for u in range(width):
                changes[o, u] = rows[i, u] - x.rows[i, u] if u < k else rows[i, u]
                work[2, o, u], work[3, o, u] = pulled[i, u], 0.0
            if cell != MISSING:
                t, slope = data.cell_period[cell], 0.0
                for e in range(links.starts[i], links.starts[i + 1]):
                    add_row(values[e], rows, links.neighbours[e], work[3], o, width)
                    slope += values[e] * x.values[links.neighbours[e], t]
                add_row(slope, changes, o, x.score, t, width)
                copy(work[3, o:], x.pulls[cell:], 1, width)
        copy(shared, x.information[g], len(shared), len(shared))
        multiply(changes.T, work[2], product, width, count, k)
        add(product, 1.0, x.information[g], width, k)
        multiply(work[3].T, changes, product, width, irregular, width)
        add(product, 1.0, x.information[g], width, width)
        for o in range(count):
            i = links.odd_series[first + o]
            clear(rows[i:], 1, width)
            copy(x.rows[i:], rows[i:], 1, k)


class Slopes(NamedTuple):
    """Derivatives for the arguments of `collapse_linked`, and for the data's offsets."""

    loadings: Floats2
    ar: Floats2
    variance: Floats1
    coefficients: Floats1
    offsets: Floats2  # (T or 1, n)


@kernel
def linked_pullback(
    data: Observations,
    loadings: Floats2,
    x: Linked,
    means: Floats2,
    d_information: Floats3,
    d: Slopes,
) -> None:
    """Add to `d`, given the smoother's output. `d_information` is spoilt."""
    links, (n, k), (periods, full) = links_in(data.links), x.rows.shape, means.shape
    leading, covariances = np.empty((periods, k)), d_information
    copy(means, leading, periods, k)
    errors, white = np.dot(x.rows, leading.T), np.empty((n, periods))
    _expected_errors(data, links, x, means, covariances, errors)
    whiten(links, x.precision, errors, white, periods)
    add_products(links, 1.0, white, errors, periods, d.coefficients)
    pull = errors  # from here on, the precision times the errors
    whiten_back(links, x.precision, white, pull, periods)
    d_rows, half = np.dot(pull, leading), np.zeros(len(links.neighbours))
    total, moved = np.zeros((k, k)), np.zeros((n, k))
    d_log_scale, d_predictors = data.counts.copy(), np.zeros(x.predictors.shape)
    _odd_pullback(
        data, links, loadings, x, means, covariances, pull, d, d_rows, d_log_scale, d_predictors,
        half, total, moved, np.empty((n + 1, full)), np.zeros(n, np.int64),
    )  # fmt: skip
    spread = np.dot(x.rows, total)
    for i in range(n):
        for e in range(links.starts[i], links.starts[i + 1]):
            j = links.neighbours[e]
            for u in range(k):
                half[e] += (0.5 * spread[i, u] + moved[i, u]) * x.rows[j, u]
                d_rows[i, u] -= x.precision.values[e] * (spread[j, u] + moved[j, u])
    links_gradient(links, x.precision, half, d.coefficients)
    _regular_pullback(data, links, loadings, x, pull, d_rows, d_log_scale, d)
    for kind in range(len(d_predictors)):
        for j in range(d.ar.shape[1]):
            slope = dot(d_predictors[kind], x.jacobian[kind, j], len(d_predictors[kind]))
            d.ar[data.kind_series[kind], j] += slope
    for i in range(n):
        d.variance[i] -= 0.5 * d_log_scale[i] * x.scale[i] ** 2


@inner
def _expected_errors(
    data: Observations, links: Links, x: Linked, means: Floats, moments: Floats, fitted: Floats
) -> None:
    """Turn the regular `fitted` values into errors, and the `moments` into sums of covariances."""
    k = x.rows.shape[1]
    for i in range(len(fitted)):
        add_row(-2.0, fitted, i, fitted, i, len(means))  # changes its sign
        add_row(1.0, x.values, i, fitted, i, len(means))
    for g in range(len(moments)):
        for u in range(data.timeline.width[g]):
            add_row(-3.0, moments[g], u, moments[g], u, data.timeline.width[g])  # times -2
    for t in range(len(means)):
        g = links.pattern[t]
        width = data.timeline.width[g]
        for u in range(width):
            add_row(-means[t, u], means, t, moments[g], u, width)
        for o in range(links.odd_starts[g], links.odd_starts[g + 1]):
            fitted[links.odd_series[o], t] -= dot(x.changes[o], means[t], max(width, k))


@inner
def _odd_pullback(
    data: Observations,
    links: Links,
    loadings: Floats,
    x: Linked,
    means: Floats,
    covariances: Floats,
    pull: Floats,
    d: Slopes,
    d_rows: Floats,
    d_log_scale: Floats,
    d_predictors: Floats,
    half: Floats,
    total: Floats,
    moved: Floats,
    work: Floats,
    slot: Ints,
) -> None:
    """Add up the covariances in `total`, and their products with the changes in `moved`."""
    k, (_, terms, span), d_row = x.rows.shape[1], data.cell_entries.shape, work[-1]
    offset_step = len(d.offsets) > 1
    for g in range(len(covariances)):
        first, width = links.odd_starts[g], max(data.timeline.width[g], k)
        count, changes = links.odd_starts[g + 1] - first, x.changes[first:]
        add(covariances[g], 1.0, total, k, k)
        multiply(changes, covariances[g], work, count, width, width)
        for o in range(count):
            slot[links.odd_series[first + o]] = o + 1
        for o in range(count):
            i, cell = links.odd_series[first + o], links.odd_cell[first + o]
            add_row(1.0, work, o, moved, i, k)
            for e in range(links.starts[i], links.starts[i + 1]):
                if slot[links.neighbours[e]]:
                    half[e] += 0.5 * dot(work[o], changes[slot[links.neighbours[e]] - 1], width)
            if cell == MISSING:
                continue
            t, kind = data.cell_period[cell], data.cell_kind[cell]
            scale, d_scale = _cell_scale(x, i, kind), 1.0  # the latter for its logarithm
            apply(x.pulls[cell], covariances[g], d_row, width, width)
            add_row(-pull[i, t], means, t, d_row, 0, width)  # now minus the derivative for its row
            add_row(1.0, d_row, 0, d_rows, i, k)
            for a in range(terms):
                weight, slope = (
                    scale * x.predictors[kind, a],
                    -pull[i, t] * data.cell_values[cell, a],
                )
                for u in range(span):
                    slope -= d_row[data.cell_entries[cell, a, u]] * loadings[i, u]
                    d.loadings[i, u] -= weight * d_row[data.cell_entries[cell, a, u]]
                d_predictors[kind, a] += scale * slope
                d_scale += weight * slope
                if data.kind_lags[kind, a] >= 0:
                    d.offsets[(t - data.kind_lags[kind, a]) * offset_step, i] += weight * pull[i, t]
            d_log_scale[i] += d_scale
            d_predictors[kind, INFLATION] -= 0.5 * d_scale / x.predictors[kind, INFLATION]
        for o in range(count):
            slot[links.odd_series[first + o]] = 0


@reordered
def _regular_pullback(
    data: Observations,
    links: Links,
    loadings: Floats,
    x: Linked,
    pull: Floats,
    d_rows: Floats,
    d_log_scale: Floats,
    d: Slopes,
) -> None:
    span, r, offset_step = data.cell_entries.shape[2], data.n_factors, len(d.offsets) > 1
    slopes = np.zeros(x.weights.shape)
    for first in range(0, pull.shape[1], _RUN):
        for i in range(len(pull)):
            for a in range(data.orders[i] + 1):
                own, slope = pull[i, first : first + _RUN], 0.0
                for t in range(len(own)):
                    slope -= own[t] * data.lagged[a, first + t, i]
                slopes[i, a] += slope
    for i in range(len(pull)):
        for a in range(data.orders[i] + 1):
            slope = slopes[i, a]
            for u in range(span if a else loadings.shape[1]):
                slope += d_rows[i, a * r + u] * loadings[i, u]
                d.loadings[i, u] += x.scale[i] * x.weights[i, a] * d_rows[i, a * r + u]
            d_log_scale[i] += x.scale[i] * x.weights[i, a] * slope
            if a:
                d.ar[i, a - 1] -= x.scale[i] * slope
    for i in data.shifted:
        for t in range(pull.shape[1]):
            for a in range(data.orders[i] + 1 if data.regular[links.pattern[t], i] else 0):
                d.offsets[(t - a) * offset_step, i] += x.scale[i] * x.weights[i, a] * pull[i, t]
