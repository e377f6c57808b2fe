"""Run the switching filter over sets of parameters."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bayesdfm.models.switching.structure import SwitchingStructure
from bayesdfm.primitives.regimes.kim import SwitchingFiltered, SwitchingStateSpace, kim_filter
from bayesdfm.primitives.regimes.kim_gradient import kim_smoother
from bayesdfm.primitives.regimes.markov import log_moves
from bayesdfm.primitives.regimes.switching import (
    SwitchingParameters,
    draw_paths,
    measurement,
    switching_state_space,
)
from bayesdfm.primitives.regression.least_squares import variance_shares
from bayesdfm.primitives.statespace.cells import common_part
from bayesdfm.primitives.statespace.collapse import period_constants
from bayesdfm.primitives.statespace.gaps import fill_noise

_FORECAST_PATHS = 2000


class Smoothing(NamedTuple):
    """Regime probabilities for each of D parameter sets, and means over the sets."""

    smoothed: np.ndarray  # (D, T, M)
    filtered: np.ndarray
    predicted: np.ndarray
    factors: np.ndarray  # (T, r)
    common: np.ndarray  # (T, n) in the input's units
    shares: np.ndarray  # (n,) of that mean


def smooth(structure: SwitchingStructure, sets: Sequence[SwitchingParameters]) -> Smoothing:
    """Filter and smooth."""
    adjusted, kinds = structure.adjusted(), []
    factors = np.zeros((len(adjusted.values), structure.n_factors))
    shrunk, whole = np.zeros((2, *adjusted.values.shape))
    for parameters, model, run in _filters(structure, sets):
        known = np.exp(run.log_probabilities)
        predicted = (known[:-1, :, None] * np.exp(model.log_moves)).sum(axis=1)
        probabilities, _, states = kim_smoother(model, run)
        kinds.append((probabilities, known[1:], predicted))
        factors += states[:, : factors.shape[1]] / len(sets)
        shrunk += common(structure, states, parameters) / len(sets)
        whole += common(structure, states, parameters, adjusted.shrinkage) / len(sets)
    smoothed, filtered, predicted = np.array(kinds).swapaxes(0, 1)
    shares = variance_shares(adjusted.values, shrunk)
    return Smoothing(
        smoothed, filtered, predicted, factors, adjusted.location + adjusted.scale * whole, shares
    )


def state_draws(
    structure: SwitchingStructure, sets: Sequence[SwitchingParameters], seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Draw for each set a path of regimes (D, T) and of factors with their lags (D, T, span)."""
    rng, span = np.random.default_rng([seed, 1]), structure.data().observations.stacked
    paths = [
        draw_paths(model, kim_smoother(model, run), rng)
        for _, model, run in _filters(structure, sets)
    ]
    return np.array([path[0] for path in paths]), np.array([path[1][:, :span] for path in paths])


def probabilities_ahead(
    structure: SwitchingStructure,
    sets: Sequence[SwitchingParameters],
    last: np.ndarray,
    horizon: int,
) -> np.ndarray:
    """Carry each set's last regime probabilities (D, M) forward; shape (D, horizon, M)."""
    covariates = structure.covariates.held(len(structure.panel.index) + horizon)[-horizon:]
    moves = np.exp([log_moves(each.transition, each.covariate_effect, covariates) for each in sets])
    steps = [last]
    for h in range(horizon):
        steps.append(np.einsum("di,dij->dj", steps[-1], moves[:, h % moves.shape[1]]))
    return np.stack(steps[1:], axis=1)


def cells(
    structure: SwitchingStructure,
    sets: Sequence[SwitchingParameters],
    seed: int,
    rows: np.ndarray,
    simulate: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean (rows, n) and draws of cells, in the input's units. `rows` may run on."""
    horizon = structure.panel.overrun(rows)
    adjusted, rng = structure.adjusted(horizon), np.random.default_rng([seed, 2])
    data = structure.data(horizon)
    m = data.observations.size

    def fill(states: np.ndarray, parameters: SwitchingParameters, random: bool) -> np.ndarray:
        design, ar, variance = measurement(data, parameters, np.empty((m, m)), np.empty((m, m)))
        known = states[:, : design.shape[1]] @ design.T
        noise = fill_noise(
            adjusted.values - known, ar, np.sqrt(variance), rng if random else None, rows.min()
        )
        regrown = common(structure, states, parameters, adjusted.shrinkage) - common(
            structure, states, parameters
        )
        return (adjusted.location + adjusted.scale * (known + regrown + noise))[rows]

    means, draws = [], []
    for parameters, model, run in _filters(structure, sets, horizon):
        smoothed = kim_smoother(model, run)
        means.append(fill(smoothed.means, parameters, random=False))
        for _ in range(simulate * max(1, _FORECAST_PATHS // len(sets))):
            draws.append(fill(draw_paths(model, smoothed, rng)[1], parameters, random=True))
    both = structure.panel.as_released(
        np.array([np.mean(means, axis=0), *draws]), rows, slice(None)
    )
    return both[0], both[1:]


def log_densities(structure: SwitchingStructure, sets: Sequence[SwitchingParameters]) -> np.ndarray:
    """Return the (D, T) log densities of each adjusted period given the earlier ones."""
    data, out = structure.data(), []
    work = np.empty((data.observations.size,) * 2)
    for parameters, _, run in _filters(structure, sets):
        _, ar, variance = measurement(data, parameters, work, work)
        out.append(run.loglikelihoods + period_constants(data.observations, ar, variance))
    return np.array(out)


def common(
    structure: SwitchingStructure,
    states: np.ndarray,
    parameters: SwitchingParameters,
    shrinkage: np.ndarray | None = None,
) -> np.ndarray:
    """Return `common_part` for one path of the state."""
    return common_part(
        states, parameters.loadings, structure.n_factors, structure.panel.sums, shrinkage
    )


def _filters(
    structure: SwitchingStructure, sets: Sequence[SwitchingParameters], horizon: int = 0
) -> Iterator[tuple[SwitchingParameters, SwitchingStateSpace, SwitchingFiltered]]:
    data = structure.data(horizon)
    for parameters in sets:
        model = switching_state_space(data, parameters)[0]
        yield parameters, model, kim_filter(model)
