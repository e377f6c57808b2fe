"""Joint draws of the states given the data (Durbin and Koopman, 2002)."""

import numpy as np

from bayesdfm.internals.hints import Floats, Floats2
from bayesdfm.internals.jit import inner, kernel
from bayesdfm.primitives.small import apply, square_root
from bayesdfm.primitives.statespace.kalman import (
    Filtered,
    StateSpace,
    kalman_filter,
    smoothed_means,
)
from bayesdfm.primitives.statespace.timeline import expand_transition, feed


def draw_states(
    model: StateSpace,
    rng: np.random.Generator,
    count: int = 1,
    intercept: Floats | None = None,
    filtered: Filtered | None = None,
) -> Floats:
    """Return `count` paths of the core state, shape (count, T, m).

    `intercept` (T, m) is added to the state equation; its first row is the first state's mean.
    `filtered` saves running the filter again.
    """
    (periods, full), m = model.score.shape, len(model.transition)
    intercept = np.zeros((periods, m)) if intercept is None else np.ascontiguousarray(intercept)
    paths, filtered = np.empty((count, periods, m)), filtered or kalman_filter(model)
    for path in paths:
        shocks, noise = rng.standard_normal((periods, m)), rng.standard_normal((periods, full))
        states, score = _simulate(model, intercept, shocks, noise)
        path[:] = (states + smoothed_means(model, filtered, model.score - score))[:, :m]
    return paths


@kernel
def _simulate(
    model: StateSpace, intercept: Floats2, shocks: Floats2, noise: Floats2
) -> tuple[Floats, Floats]:
    """Return states from the prior, and the score that data drawn with them would have."""
    line, m, kinds = model.timeline, len(model.transition), len(model.shocks)
    _, backward, which = expand_transition(line, model.transition)
    shock_roots, noise_roots = np.zeros((kinds + 1, m, m)), np.zeros(model.information.shape)
    for s in range(kinds + 1):
        square_root((model.shocks[s] if s < kinds else model.initial).copy(), shock_roots[s], m)
    for g in range(len(noise_roots)):
        square_root(model.information[g].copy(), noise_roots[g], line.width[g])
    states, score = np.zeros(noise.shape), np.zeros(noise.shape)
    _run(
        model, backward, which, shock_roots, noise_roots, intercept, shocks, noise, states, score,
        np.empty(noise.shape[1]),
    )  # fmt: skip
    return states, score


@inner
def _run(
    model: StateSpace,
    backward: Floats,
    which: np.ndarray,
    shock_roots: Floats,
    noise_roots: Floats,
    intercept: Floats,
    shocks: Floats,
    noise: Floats,
    states: Floats,
    score: Floats,
    carried: Floats,
) -> None:
    line, m = model.timeline, len(model.transition)
    for t in range(len(states)):
        g = line.pattern[t]
        root = shock_roots[model.shock_index[t] if t > 0 else -1]
        for i in range(m):
            states[t, i] += intercept[t, i]
            for j in range(m):
                states[t, i] += root[i, j] * shocks[t, j]
        if t > 0:
            if line.cumulators.feeds:
                feed(line.cumulators, line.stage[g], states[t:], 0, 1)
            apply(states[t - 1], backward[which[g]], carried, line.previous[g], line.size[g])
            for i in range(line.size[g]):
                states[t, i] += carried[i]
        for i in range(line.width[g]):
            for j in range(line.width[g]):
                score[t, i] += model.information[g, i, j] * states[t, j]
                score[t, i] += noise_roots[g, i, j] * noise[t, j]
