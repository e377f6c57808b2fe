"""Joint draws of the regimes and the states of a switching model."""

import numpy as np

from bayesdfm.internals.hints import Floats, Ints
from bayesdfm.primitives.regimes.kim import (
    SwitchingStateSpace,
    draw_regimes,
    expand_transitions,
    kim_filter,
)
from bayesdfm.primitives.regimes.kim_gradient import SwitchingSmoothed, kim_gradient
from bayesdfm.primitives.statespace.kalman import StateSpace
from bayesdfm.primitives.statespace.simulation import draw_states
from bayesdfm.primitives.statespace.timeline import step_into

_NEVER = -1e6  # a log probability


def draw_paths(
    model: SwitchingStateSpace, smoothed: SwitchingSmoothed, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Draw regimes (T,) backward in time, and then states (T, m) exactly, given those regimes."""
    uniforms = rng.random(len(model.score) + 1)
    path = draw_regimes(smoothed.probabilities[-1], smoothed.origins, uniforms)
    first, regimes, transition = path[0], path[1:], model.transition[0]
    if len(model.transition) > 1:
        return regimes, _along(model, path, rng)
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


def _along(model: SwitchingStateSpace, path: Ints, rng: np.random.Generator) -> Floats:
    """Where the dynamics switch too: Kim's filter is exact once it is held to one path."""
    line, (regimes, m) = model.timeline, model.intercepts.shape

    def normal(covariances: Floats, which: Ints) -> Floats:
        values, vectors = np.linalg.eigh(covariances)
        roots = (vectors * np.sqrt(values.clip(0))[:, None])[which]
        return (roots @ rng.standard_normal((*roots.shape[:2], 1)))[..., 0]

    states, shocks = np.zeros((len(path), model.score.shape[1])), normal(model.shocks, path[1:])
    if line.cumulators.feeds:
        _, firsts, stage = np.unique(line.stage[line.pattern], True, True)
        feeding = np.array([step_into(line, t, model.transition[0])[1] for t in firsts])
        shocks = (feeding[stage] @ shocks[..., None])[..., 0]
    states[:, :m] = np.r_[normal(model.initial_covariances, path[:1]), shocks]
    forward, _, which = expand_transitions(line, model.transition)
    for t, step in enumerate(which[line.pattern] + path[1:] * (len(forward) // regimes)):
        states[t + 1] += forward[step] @ states[t]
    score = (model.information[line.pattern] @ states[1:, :, None])[..., 0]
    held = _NEVER * (np.arange(regimes) != path[:, None])
    given = model._replace(
        score=model.score - score - normal(model.information, line.pattern),
        log_transitions=np.repeat(held[1:, None], regimes, axis=1),
        initial_log_probabilities=held[0],
    )
    return (states[1:] + kim_gradient(given, kim_filter(given)).score)[:, :m]
