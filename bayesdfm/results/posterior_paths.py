"""Run the linear filter over draws of the parameters, and draw factors and cells."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from bayesdfm.data.adjustment import Adjusted
from bayesdfm.primitives.collapse import period_constants
from bayesdfm.primitives.gaps import fill_noise
from bayesdfm.primitives.kalman import kalman_filter, kalman_smoother
from bayesdfm.primitives.linear import LinearModel, linear_model
from bayesdfm.primitives.observations import Observations
from bayesdfm.primitives.simulation import draw_states
from bayesdfm.primitives.varying import VaryingData, VaryingParameters, varying_model
from bayesdfm.primitives.walks import continued
from bayesdfm.results.cells import common_part, within
from bayesdfm.results.posterior_setup import PosteriorSetup, constant

Draws = Mapping[str, np.ndarray]  # each parameter's D draws along the first axis


class Path(NamedTuple):
    """One path of the state, or its mean, with what else turns it into cells."""

    factors: np.ndarray  # (T, k) with the lags that quarterly sums need
    carried: np.ndarray  # (T, sums) the part of their noise that the state holds
    rho: np.ndarray  # (n,) of the rest of the noise
    sd: np.ndarray  # (n,) of its shocks


def parameter_sets(
    setup: PosteriorSetup, draws: Draws, periods: int
) -> Iterator[VaryingParameters]:
    """Give each draw's parameters. Past the fitted periods, paths go on as random walks."""
    for d in range(len(draws["noise_sd"])):
        streams = np.random.SeedSequence([setup["seed"], 4, d])

        def extend(walks: np.ndarray, streams: np.random.SeedSequence = streams) -> np.ndarray:
            return continued(walks, periods, np.random.default_rng(streams.spawn(1)[0]))

        named = {name: x[d] for name, x in draws.items()}
        parameters = setup.assemble(named, extend=None if periods == setup["periods"] else extend)
        yield VaryingParameters(*(np.array(x, dtype=float, order="C") for x in parameters))


def collapsed(data: Observations | VaryingData, parameters: VaryingParameters) -> LinearModel:
    """Return the model at one set of parameters."""
    if isinstance(data, VaryingData):
        return varying_model(data, parameters)[0]
    return linear_model(data, constant(parameters))


def paths(
    setup: PosteriorSetup, draws: Draws, values: np.ndarray, stream: int
) -> Iterator[tuple[VaryingParameters, Path, Path]]:
    """Give each draw's parameters, and the state's mean and a draw of it given `values`."""
    data, rng = setup.likelihood_data(values), np.random.default_rng([setup["seed"], stream])
    for parameters in parameter_sets(setup, draws, len(values)):
        model = collapsed(data, parameters)
        space = model.state_space
        mean = kalman_smoother(space, kalman_filter(space)).means
        drawn = draw_states(space, rng)[0]
        yield parameters, as_path(setup, model, mean), as_path(setup, model, drawn)


def as_path(setup: PosteriorSetup, model: LinearModel, states: np.ndarray) -> Path:
    """Keep what matters of (T, m) states."""
    sums = setup.sums()
    width, end = setup["n_factors"] * max(map(len, sums.values()), default=1), len(model.design.T)
    start = end - sum(map(len, sums.values()))
    carried = states[:, start:end] @ model.design[list(sums), start:].T
    return Path(states[:, :width].copy(), carried, model.ar.sum(axis=1), np.sqrt(model.variance))


def common(
    setup: PosteriorSetup,
    parameters: VaryingParameters,
    path: Path,
    columns: slice,
    shrinkage: np.ndarray | None = None,
) -> np.ndarray:
    """Return `common_part` for a run of columns."""
    sums = within(setup.sums(), columns)
    return common_part(
        path.factors, parameters.loadings[:, columns], setup["n_factors"], sums, shrinkage
    )


def filled(
    setup: PosteriorSetup,
    adjusted: Adjusted,
    parameters: VaryingParameters,
    path: Path,
    columns: slice,
    rng: np.random.Generator | None,
) -> np.ndarray:
    """Return cells in the input's units, the missing ones drawn, or else at their mean."""
    values, stretch = adjusted.values[:, columns], np.exp(parameters.noise_volatility[:, columns])
    carried = np.zeros(values.shape)
    for q, i in enumerate(setup.sums()):
        if columns.start <= i < columns.stop:
            carried[:, i - columns.start] = path.carried[:, q]
    noise = (values - common(setup, parameters, path, columns)) / stretch - carried
    noise = fill_noise(noise, path.rho[columns, None], path.sd[columns], rng)
    whole = common(setup, parameters, path, columns, adjusted.shrinkage) + stretch * (
        noise + carried
    )
    return adjusted.location[:, columns] + adjusted.scale[:, columns] * whole


def replicates(setup: PosteriorSetup, draws: Draws, stream: int) -> np.ndarray:
    """Simulate a new panel (D, T, n) from each draw, with the data's units and missing cells."""
    adjusted, rng = setup.adjusted(), np.random.default_rng([setup["seed"], stream, 1])
    blank = adjusted._replace(values=np.full(adjusted.values.shape, np.nan))
    out = np.empty((len(draws["noise_sd"]), *blank.values.shape))
    for panel, (parameters, _, path) in zip(
        out, paths(setup, draws, blank.values, stream), strict=True
    ):
        panel[:] = filled(setup, blank, parameters, path, slice(0, panel.shape[1]), rng)
    out[:, np.isnan(setup.record.panel.values)] = np.nan
    return out


def log_densities(setup: PosteriorSetup, draws: Draws) -> np.ndarray:
    """Return the (D, T) log densities of each adjusted period given the earlier ones."""
    values = setup.values()
    data, out = setup.likelihood_data(values), []
    for parameters in parameter_sets(setup, draws, len(values)):
        if isinstance(data, VaryingData):
            model, constants = varying_model(data, parameters)
        else:
            model = collapsed(data, parameters)
            constants = period_constants(data, model.ar, model.variance)
        out.append(constants + kalman_filter(model.state_space).loglikelihoods)
    return np.array(out)
