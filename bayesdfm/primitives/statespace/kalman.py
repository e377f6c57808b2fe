"""The Kalman filter and smoother in information form, with the gradient of the likelihood.

The state follows ``a[t] = A a[t-1] + shock`` from ``a[0] ~ N(0, P0)``, and the data enter through
the score ``b`` and information ``C`` of `collapse`. Only ``I + C P`` is inverted, so singular shock
covariances and empty periods are not special. The backward pass is that of Durbin and Koopman
(2012, section 4.4), whose ``r`` and ``N`` give the smoothed moments and the gradient at once.

Covariances do not depend on the data. A period whose covariances equal those of one or three
periods earlier, to twelve digits, shares that period's *node*; runs of periods with one node are
processed together.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesdfm.internals.hints import Floats, Floats1, Floats2, Floats3, Ints1
from bayesdfm.internals.jit import inlined, inner, kernel
from bayesdfm.primitives.small import (
    add,
    agree,
    apply,
    copy,
    invert_plus_identity,
    multiply,
    symmetrise,
    transpose,
)
from bayesdfm.primitives.statespace.timeline import (
    Timeline,
    Transitions,
    expand_transition,
    feed,
    feed_back,
)

_CYCLES = (1, 3)  # three, for quarterly series in a monthly panel


class StateSpace(NamedTuple):
    """A collapsed linear Gaussian model with a core state of m entries, K with its copies."""

    timeline: Timeline
    score: Floats2  # (T, K)
    information: Floats3  # (G, K, K)
    transition: Floats2  # (m, m)
    shocks: Floats3  # (S, m, m) covariances
    shock_index: Ints1  # (T,) which of them leads into each period
    initial: Floats2  # (m, m) covariance of the first state


class Filtered(NamedTuple):
    """Moments given the data so far. Covariances of period t are in row ``node[t]``."""

    loglikelihoods: Floats1  # (T,) without the constant of `collapse`
    predicted_means: Floats2  # (T, K)
    filtered_means: Floats2  # (T, K)
    innovations: Floats2  # (T, K) Z' F^-1 v
    node: Ints1  # (T,)
    filtered_covariances: Floats3  # (nodes, K, K)
    precisions: Floats3  # (nodes, K, K) Z' F^-1 Z
    retained: (
        Floats3  # (nodes, K, K) I - P Z' F^-1 Z, the weight that the update leaves on the past
    )


class Smoothed(NamedTuple):
    """Moments given all data, and derivatives of the log-likelihood.

    The derivative for the score is `means`. Covariances of period t are in row ``node[t]``.
    """

    means: Floats2  # (T, K)
    node: Ints1  # (T,)
    covariances: Floats3  # (nodes, K, K)
    d_information: Floats3  # (G, K, K) minus half the second moments, summed by pattern
    d_transition: Floats2  # (m, m)
    d_shocks: Floats3  # (S, m, m)
    d_initial: Floats2  # (m, m)


@kernel
def kalman_filter(model: StateSpace) -> Filtered:
    """Run the filter."""
    periods, full = model.score.shape
    transitions = expand_transition(model.timeline, model.transition)
    means, covariances = np.zeros((3, periods, full)), np.empty((4, periods, full, full))
    node, loglikelihoods = np.empty(periods, dtype=np.int64), np.empty(periods)
    out = Filtered(
        loglikelihoods, means[0], means[1], means[2],
        node, covariances[0], covariances[1], covariances[2],
    )  # fmt: skip
    log_determinants, work = np.empty(periods), np.empty((2, full, full))
    _filter_covariances(model, transitions, out, covariances[3], log_determinants, work)
    _filter_means(model, transitions, out, log_determinants, np.empty((periods, full)), work)
    return out


@inner
def _filter_covariances(
    model: StateSpace,
    transitions: Transitions,
    out: Filtered,
    predicted: Floats,
    log_determinants: Floats,
    work: Floats,
) -> None:
    line, node, shock = model.timeline, out.node, model.shock_index
    pattern, m, new = line.pattern, len(model.transition), 0
    first, gain = work[0], work[1]
    for t in range(len(node)):
        g, node[t] = pattern[t], -1
        for c in _CYCLES:
            repeats = t > c and pattern[t - c] == g and shock[t - c] == shock[t]
            if repeats and node[t - 1] == node[t - 1 - c]:
                node[t] = node[t - c]
        if node[t] >= 0:
            continue
        n, before, k, prior = line.size[g], line.previous[g], line.width[g], predicted[new]
        if t == 0:
            copy(model.initial, prior, m, m)
        else:
            earlier = out.filtered_covariances[node[t - 1]]
            multiply(transitions.forward[transitions.which[g]], earlier, first, n, before, before)
            multiply(first, transitions.backward[transitions.which[g]], prior, n, before, n)
            fresh = model.shocks[shock[t]]
            if line.cumulators.feeds:
                copy(fresh, first, m, m)
                feed(line.cumulators, line.stage[g], first, m, m)
                fresh = first
            add(fresh, 1.0, prior, m, m)
        for c in _CYCLES:
            alike = t >= c and node[t] < 0 and pattern[t - c] == g
            if alike and agree(prior, predicted[node[t - c]], n):
                node[t] = node[t - c]
        if node[t] >= 0:
            continue
        multiply(model.information[g], prior, first, k, k, k)
        log_determinants[new] = math.log(invert_plus_identity(first, gain, k))
        multiply(gain, model.information[g], out.precisions[new], k, k, k)
        # The observed block of `retained` is taken from the inverse itself: as a difference from
        # the identity it would lose its digits when a series is precise.
        retained = out.retained[new]
        multiply(prior, out.precisions[new], first, n, k, k)
        for i in range(n):
            for j in range(k):
                retained[i, j] = gain[j, i] if i < k else -first[i, j]
            for j in range(k, n):
                retained[i, j] = 1.0 if i == j else 0.0
        multiply(retained, prior, out.filtered_covariances[new], n, n, n)
        symmetrise(out.filtered_covariances[new], n)
        node[t] = new
        new += 1


@inner
def _filter_means(
    model: StateSpace,
    transitions: Transitions,
    out: Filtered,
    log_determinants: Floats,
    errors: Floats,
    work: Floats,
) -> None:
    line, score = model.timeline, model.score
    means, predicted = out.filtered_means, out.predicted_means
    carry, step, start = work[0], work[1, 0], 0
    while start < len(score):
        g, node, stop = line.pattern[start], out.node[start], start + 1
        while start > 0 and stop < len(score) and out.node[stop] == node:
            stop += 1
        n, before, k, length = line.size[g], line.previous[g], line.width[g], stop - start
        multiply(score[start:], out.filtered_covariances[node], means[start:], length, k, n)
        if start > 0:
            backward = transitions.backward[transitions.which[g]]
            if length > 1:
                transpose(out.retained[node], work[1], n, n)
                multiply(backward, work[1], carry, before, n, n)
                for t in range(start, stop - 1):
                    apply(means[t - 1], carry, step, before, n)
                    for i in range(n):
                        means[t, i] += step[i]
            multiply(means[start - 1 :], backward, predicted[start:], length, before, n)
            for i in range(n):
                for j in range(n):
                    means[stop - 1, i] += out.retained[node, i, j] * predicted[stop - 1, j]
        multiply(predicted[start:], model.information[g], errors[start:], length, k, k)
        for t in range(start, stop):
            total = -log_determinants[node]
            for i in range(k):
                errors[t, i] = score[t, i] - errors[t, i]
                total += score[t, i] * predicted[t, i] + errors[t, i] * means[t, i]
            out.loglikelihoods[t] = 0.5 * total
        multiply(errors[start:], out.retained[node], out.innovations[start:], length, k, k)
        start = stop


@kernel
def kalman_smoother(model: StateSpace, filtered: Filtered) -> Smoothed:
    """Run the backward pass over the output of `kalman_filter`."""
    (periods, full), m = model.score.shape, len(model.transition)
    transitions = expand_transition(model.timeline, model.transition)
    means, covariances = np.zeros((3, periods, full)), np.empty((3, periods, full, full))
    nodes, information = np.empty(periods, dtype=np.int64), np.zeros(model.information.shape)
    transition, shocks, initial = np.zeros((m, m)), np.zeros(model.shocks.shape), np.zeros((m, m))
    out = Smoothed(means[0], nodes, covariances[0], information, transition, shocks, initial)
    r, big_n, cross, work = means[1], covariances[1], covariances[2], np.empty((3, full, full))
    _smooth_means(model, transitions, filtered, out.means, r, means[2], work)
    _smooth_covariances(model, transitions, filtered, out, big_n, cross, work)
    _sum_gradient(model, out, r, big_n, cross, work)
    return out


@kernel
def smoothed_means(model: StateSpace, filtered: Filtered, score: Floats2) -> Floats:
    """Return the smoothed means for any score, with the covariances that `filtered` holds.

    The result is the states' joint covariance given the data, times the (T, K) score.
    """
    (periods, full), transitions = score.shape, expand_transition(model.timeline, model.transition)
    x = model.timeline  # a score may bear on cumulators where no data do
    width = x.size if x.cumulators.feeds else x.width
    line = Timeline(x.pattern, x.size, x.previous, width, x.source, x.stage, x.cumulators)
    model = StateSpace(
        line, score, model.information,
        model.transition, model.shocks, model.shock_index, model.initial,
    )  # fmt: skip
    means, work = np.zeros((6, periods, full)), np.empty((3, full, full))
    again = Filtered(
        np.empty(periods), means[0], means[1], means[2],
        filtered.node, filtered.filtered_covariances, filtered.precisions, filtered.retained,
    )  # fmt: skip
    _filter_means(model, transitions, again, np.zeros(periods), means[3], work)
    out = np.zeros((periods, full))
    _smooth_means(model, transitions, again, out, means[4], means[5], work)
    return out


@inner
def _smooth_means(
    model: StateSpace,
    transitions: Transitions,
    filtered: Filtered,
    means: Floats,
    r: Floats,
    ahead: Floats,
    work: Floats,
) -> None:
    """Fill the smoothed means, r, and ``A' r[t+1]`` as `ahead`."""
    line, carry, step, stop = model.timeline, work[0], work[1, 0], len(r)
    while stop > 0:
        g, node, start = line.pattern[stop - 1], filtered.node[stop - 1], stop - 1
        while start > 0 and filtered.node[start - 1] == node:
            start -= 1
        n, before, k, length = line.size[g], line.previous[g], line.width[g], stop - start
        forward, retained = transitions.forward[transitions.which[g]], filtered.retained[node]
        if length > 1:
            multiply(retained, forward, carry, n, n, n)
            multiply(filtered.innovations[start + 1 :], forward, ahead[start:], length - 1, k, n)
            for t in range(stop - 1, start, -1):
                apply(ahead[t], carry, step, n, n)
                for i in range(n):
                    ahead[t - 1, i] += step[i]
        multiply(ahead[start:], retained, r[start:], length, n, n)
        add(filtered.innovations[start:], 1.0, r[start:], length, k)
        multiply(ahead[start:], filtered.filtered_covariances[node], means[start:], length, n, n)
        add(filtered.filtered_means[start:], 1.0, means[start:], length, n)
        if start > 0:
            multiply(r[start:], forward, ahead[start - 1 :], 1, n, before)
        stop = start


@inner
def _smooth_covariances(
    model: StateSpace,
    transitions: Transitions,
    filtered: Filtered,
    out: Smoothed,
    big_n: Floats,
    cross: Floats,
    work: Floats,
) -> None:
    """Fill, by node, the smoothed covariance, N, and ``N[t+1] A P[t|t]`` as `cross`."""
    line, node, last, new = model.timeline, out.node, len(out.node) - 1, 0
    first, second, ahead = work[0], work[1], work[2]
    for t in range(last, -1, -1):
        g, after, here = line.pattern[t], line.pattern[min(t + 1, last)], filtered.node[t]
        n, k, later = line.size[g], line.width[g], line.size[after] if t < last else 0
        node[t] = -1
        for c in _CYCLES:
            s = t + c
            if (
                node[t] < 0
                and s < last
                and filtered.node[s] == here
                and line.pattern[s + 1] == after
            ):
                one, other = node[t + 1], node[s + 1]
                if one == other or agree(big_n[one], big_n[other], later):
                    node[t] = node[s]
        if node[t] >= 0:
            continue
        node[t] = new
        posterior, retained = filtered.filtered_covariances[here], filtered.retained[here]
        following = big_n[node[min(t + 1, last)]]  # unread in the last period, where later is 0
        multiply(following, transitions.forward[transitions.which[after]], first, later, later, n)
        multiply(first, posterior, cross[new], later, n, n)
        if line.cumulators.feeds and later:
            feed_back(line.cumulators, line.stage[after], cross[new], n, 0)
        multiply(transitions.backward[transitions.which[after]], first, ahead, n, later, n)
        multiply(ahead, posterior, first, n, n, n)
        multiply(posterior, first, second, n, n, n)
        for i in range(n):
            for j in range(n):
                out.covariances[new, i, j] = posterior[i, j] - second[i, j]
        multiply(ahead, retained, first, n, n, n)
        multiply(retained.T, first, big_n[new], n, n, n)
        add(filtered.precisions[here], 1.0, big_n[new], k, k)
        new += 1


@inner
def _sum_gradient(
    model: StateSpace, out: Smoothed, r: Floats, big_n: Floats, cross: Floats, work: Floats
) -> None:
    """Add up the gradient, one run of periods with the same node and shock at a time."""
    line, m, periods, start = model.timeline, len(model.transition), len(r), 0
    product = work[0]
    for t in range(1, periods if line.cumulators.feeds else 0):
        feed_back(line.cumulators, line.stage[line.pattern[t]], r[t:], 0, 1)
    multiply(r[1:].T, out.means, out.d_transition, m, periods - 1, m)
    while start < periods:
        node, shock, stop = out.node[start], model.shock_index[start], start + 1
        while start > 0 and stop < periods:
            if out.node[stop] != node or model.shock_index[stop] != shock:
                break
            stop += 1
        g, length = line.pattern[start], stop - start
        k, d_shock = line.width[g], out.d_shocks[shock] if start > 0 else out.d_initial
        multiply(out.means[start:].T, out.means[start:], product, k, length, k)
        _accumulate(out.d_information[g], -0.5, product, length, out.covariances[node], k)
        multiply(r[start:].T, r[start:], product, m, length, m)
        known = big_n[node]
        if line.cumulators.feeds and start > 0:
            copy(known, work[1], m, m)
            feed_back(line.cumulators, line.stage[g], work[1], m, m)
            known = work[1]
        _accumulate(d_shock, 0.5, product, -length, known, m)
        if stop < periods:
            add(cross[node], -float(length), out.d_transition, m, m)
        start = stop


@inlined
def _accumulate(total: Floats, scale: float, a: Floats, times: int, b: Floats, n: int) -> None:
    for i in range(n):
        for j in range(n):
            total[i, j] += scale * (a[i, j] + times * b[i, j])
