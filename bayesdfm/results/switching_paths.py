"""Run the switching filter over sets of parameters."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bayesdfm.primitives.kim import (
    SwitchingFiltered,
    SwitchingStateSpace,
    kim_filter,
)
from bayesdfm.primitives.kim_gradient import kim_smoother
from bayesdfm.primitives.markov import log_moves
from bayesdfm.primitives.noise import extend_noise
from bayesdfm.primitives.switching import SwitchingParameters, draw_paths, switching_state_space
from bayesdfm.results.base import variance_shares
from bayesdfm.results.switching_setup import SwitchingSetup

_FORECAST_PATHS = 2000


class Moments(NamedTuple):
    """Regime probabilities for each of D parameter sets, and means over the sets."""

    smoothed: np.ndarray  # (D, T, M)
    filtered: np.ndarray
    predicted: np.ndarray
    factors: np.ndarray  # (T, r)
    common_component: np.ndarray  # (T, n) in the input's units
    variance_explained: np.ndarray  # (n,) of that mean


def moments(setup: SwitchingSetup, sets: Sequence[SwitchingParameters]) -> Moments:
    """Filter and smooth."""
    adjusted, kinds = setup.adjusted(), []
    factors, common = (
        np.zeros((len(adjusted.values), setup["n_factors"])),
        np.zeros(adjusted.values.shape),
    )
    for parameters, model, run in _filters(setup, sets):
        known = np.exp(run.log_probabilities)
        predicted = (known[:-1, :, None] * np.exp(model.log_moves)).sum(axis=1)
        probabilities, _, states = kim_smoother(model, run)
        kinds.append((probabilities, known[1:], predicted))
        factors += states[:, : factors.shape[1]] / len(sets)
        common += _common(states, parameters) / len(sets)
    smoothed, filtered, predicted = np.array(kinds).swapaxes(0, 1)
    shares = variance_shares(adjusted.values, common)
    return Moments(
        smoothed, filtered, predicted, factors, adjusted.location + adjusted.scale * common, shares
    )


def state_draws(
    setup: SwitchingSetup, sets: Sequence[SwitchingParameters]
) -> tuple[np.ndarray, np.ndarray]:
    """Draw for each set a path of regimes (D, T) and of factors with their lags (D, T, span)."""
    rng, span = np.random.default_rng([setup["seed"], 1]), sets[0].loadings.shape[1]
    paths = [
        draw_paths(model, kim_smoother(model, run), rng) for _, model, run in _filters(setup, sets)
    ]
    return np.array([path[0] for path in paths]), np.array([path[1][:, :span] for path in paths])


def probabilities_ahead(
    setup: SwitchingSetup, sets: Sequence[SwitchingParameters], last: np.ndarray, horizon: int
) -> np.ndarray:
    """Carry each set's last regime probabilities (D, M) forward; shape (D, horizon, M)."""
    covariates = setup.covariates(horizon)[-horizon:]
    moves = np.exp([log_moves(each.transition, each.covariate_effect, covariates) for each in sets])
    steps = [last]
    for h in range(horizon):
        steps.append(np.einsum("di,dij->dj", steps[-1], moves[:, h % moves.shape[1]]))
    return np.stack(steps[1:], axis=1)


def forecast(
    setup: SwitchingSetup, sets: Sequence[SwitchingParameters], horizon: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean (horizon, n) and draws of the future data, in the input's units."""
    adjusted, rng = setup.adjusted(horizon), np.random.default_rng([setup["seed"], 2])

    def future(states: np.ndarray, parameters: SwitchingParameters, random: bool) -> np.ndarray:
        common = _common(states, parameters)
        past = (adjusted.values - common)[:-horizon]
        noise = extend_noise(
            past, parameters.noise_ar, parameters.noise_sd, horizon, rng if random else None
        )
        return adjusted.location[-horizon:] + adjusted.scale[-horizon:] * (
            common[-horizon:] + noise
        )

    means, draws = [], []
    for parameters, model, run in _filters(setup, sets, horizon):
        smoothed = kim_smoother(model, run)
        means.append(future(smoothed.means, parameters, random=False))
        for _ in range(max(1, _FORECAST_PATHS // len(sets))):
            draws.append(future(draw_paths(model, smoothed, rng)[1], parameters, random=True))
    return np.mean(means, axis=0), np.array(draws)


def _filters(
    setup: SwitchingSetup, sets: Sequence[SwitchingParameters], horizon: int = 0
) -> Iterator[tuple[SwitchingParameters, SwitchingStateSpace, SwitchingFiltered]]:
    data = setup.data(horizon)
    for parameters in sets:
        model = switching_state_space(data, parameters)[0]
        yield parameters, model, kim_filter(model)


def _common(states: np.ndarray, parameters: SwitchingParameters) -> np.ndarray:
    return states[:, : parameters.loadings.shape[1]] @ parameters.loadings.T
