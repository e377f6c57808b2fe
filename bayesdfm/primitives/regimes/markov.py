"""Markov chains whose transition probabilities may depend on covariates."""

import math

import numpy as np

from bayesdfm.internals.hints import Floats, Floats2, Floats3
from bayesdfm.internals.jit import kernel
from bayesdfm.primitives.small import invert_plus_identity


@kernel
def stationary_distribution(transition: Floats2) -> tuple[Floats, Floats]:
    """Return the stationary probabilities p, and Z such that ``dp = p @ d(transition) @ Z``."""
    regimes = len(transition)
    system, inverse = np.empty((regimes, regimes)), np.empty((regimes, regimes))
    for i in range(regimes):
        for j in range(regimes):
            system[i, j] = 1.0 - transition[i, j]
    invert_plus_identity(system, inverse, regimes)
    probabilities = np.zeros(regimes)
    for i in range(regimes):
        for j in range(regimes):
            probabilities[j] += inverse[i, j]
    return probabilities, inverse


@kernel
def log_transitions(transition: Floats2, effect: Floats2, covariates: Floats2) -> Floats:
    """Return log transition probabilities: (T, M, M), or (1, M, M) without covariates.

    ``effect[i] @ covariates[t]`` is added to the log odds of staying in regime i.
    """
    regimes, count = effect.shape
    out = np.empty((len(covariates) if count else 1, regimes, regimes))
    for i in range(regimes):
        leave = 0.0
        for j in range(regimes):
            leave += transition[i, j] if j != i else 0.0
        log_stay, log_leave = math.log(transition[i, i]), math.log(leave)
        for t in range(len(out)):
            stay = log_stay
            for c in range(count):
                stay += effect[i, c] * covariates[t, c]
            total = max(stay, log_leave) + math.log1p(math.exp(-abs(stay - log_leave)))
            for j in range(regimes):
                out[t, i, j] = (stay if j == i else math.log(transition[i, j])) - total
    return out


@kernel
def log_transitions_pullback(
    transition: Floats2, covariates: Floats2, logs: Floats3, d_logs: Floats3
) -> tuple[Floats, Floats]:
    """Return derivatives for the transition matrix and the covariates' effects."""
    regimes, count = len(transition), covariates.shape[1]
    d_transition, d_effect = np.zeros((regimes, regimes)), np.zeros((regimes, count))
    for t in range(len(logs)):
        for i in range(regimes):
            total = 0.0
            for j in range(regimes):
                total += d_logs[t, i, j]
            for j in range(regimes):
                d_odds = d_logs[t, i, j] - total * math.exp(logs[t, i, j])
                if transition[i, j] > 0.0:
                    d_transition[i, j] += d_odds / transition[i, j]
                for c in range(count if j == i else 0):
                    d_effect[i, c] += d_odds * covariates[t, c]
    return d_transition, d_effect
