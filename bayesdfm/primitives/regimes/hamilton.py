"""Hamilton's (1989) filter, and its exact smoother, for a chain whose states form groups.

Covariates shift the odds of staying in a group: ``effect[k] @ covariates[t]`` is added to their
logarithm for the move out of state k into period t.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesdfm.internals.hints import Floats, Floats1, Floats2, Floats3, Ints1
from bayesdfm.internals.jit import kernel


class Chain(NamedTuple):
    """The probabilities of K states."""

    loglikelihoods: Floats1  # (T,)
    filtered: Floats2  # (T + 1, K) starting with the period before the first
    smoothed: Floats2  # (K, T)
    transitions: Floats3  # (T or 1, K, K) from row to column
    counts: Floats3  # like moves: how often each was made, given all the data


@kernel
def grouped_transitions(
    transition: Floats2, groups: Ints1, effect: Floats2, covariates: Floats2
) -> Floats:
    """Return the transition matrices (T, K, K), or just one without covariates."""
    states, count = effect.shape
    out = np.empty((len(covariates) if count else 1, states, states))
    for t in range(len(out)):
        for k in range(states):
            shift, total = 0.0, 0.0
            for c in range(count):
                shift += effect[k, c] * covariates[t, c]
            odds = math.exp(min(shift, 500.0))
            for j in range(states):
                out[t, k, j] = transition[k, j] * (odds if groups[j] == groups[k] else 1.0)
                total += out[t, k, j]
            for j in range(states):
                out[t, k, j] /= total
    return out


@kernel
def hamilton(densities: Floats2, transitions: Floats3, initial: Floats1) -> Chain:
    """Filter and smooth, given each state's density (K, T)."""
    states, periods = densities.shape
    out = Chain(
        np.empty(periods), np.empty((periods + 1, states)), np.empty((states, periods)),
        transitions, np.zeros(transitions.shape),
    )  # fmt: skip
    inverse, later, weights = np.empty(periods), np.ones(states), np.empty(states)
    for k in range(states):
        out.filtered[0, k] = initial[k]
    for t in range(periods):
        at, total = min(t, len(transitions) - 1), 0.0
        for j in range(states):
            value = 0.0
            for k in range(states):
                value += out.filtered[t, k] * transitions[at, k, j]
            out.filtered[t + 1, j] = value * densities[j, t]
            total += out.filtered[t + 1, j]
        inverse[t], out.loglikelihoods[t] = 1.0 / total, math.log(total)
        for j in range(states):
            out.filtered[t + 1, j] *= inverse[t]
    for t in range(periods - 1, -1, -1):
        at = min(t, len(transitions) - 1)
        for j in range(states):
            out.smoothed[j, t] = out.filtered[t + 1, j] * later[j]
            weights[j] = densities[j, t] * later[j] * inverse[t]
        for k in range(states):
            value, known = 0.0, out.filtered[t, k]
            for j in range(states):
                onward = transitions[at, k, j] * weights[j]
                out.counts[at, k, j] += known * onward
                value += onward
            later[k] = value
    return out


@kernel
def chain_pullback(
    chain: Chain, transition: Floats2, groups: Ints1, covariates: Floats2
) -> tuple[Floats, Floats, Floats]:
    """Return the log-likelihood's derivatives for the transitions, the effects and the start."""
    states, count = len(transition), covariates.shape[1]
    d_transition, d_effect = np.zeros((states, states)), np.zeros((states, count))
    for t in range(len(chain.transitions)):
        for k in range(states):
            visits = 0.0
            for j in range(states):
                visits += chain.counts[t, k, j]
            for j in range(states):
                excess = chain.counts[t, k, j] - visits * chain.transitions[t, k, j]
                d_transition[k, j] += excess / transition[k, j] if transition[k, j] > 0 else 0.0
                for c in range(count if groups[j] == groups[k] else 0):
                    d_effect[k, c] += excess * covariates[t, c]
    d_initial = np.zeros(states)
    for j in range(states):
        predicted = 0.0
        for k in range(states):
            predicted += chain.filtered[0, k] * chain.transitions[0, k, j]
        for k in range(states):
            d_initial[k] += chain.transitions[0, k, j] * chain.smoothed[j, 0] / predicted
    return d_transition, d_effect, d_initial
