"""Run the linear filter over draws of the parameters, and draw factors and cells."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from bayesdfm.primitives.dynamics.walks import continued
from bayesdfm.primitives.statespace.collapse import period_constants
from bayesdfm.primitives.statespace.kalman import kalman_filter
from bayesdfm.primitives.statespace.varying import VaryingData, VaryingParameters, varying_model
from bayesdfm.results.cell_paths import Path, collapsed, filled
from bayesdfm.results.posterior_setup import PosteriorSetup
from bayesdfm.results.smoother import Smoother

Draws = Mapping[str, np.ndarray]  # each parameter's D draws along the first axis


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


def paths(
    setup: PosteriorSetup, draws: Draws, values: np.ndarray, stream: int, kinds: Sequence[str]
) -> Iterator[tuple[VaryingParameters, list[Path]]]:
    """Give each draw's parameters, with the state's "mean" or a "draw" of it given `values`."""
    data, rng = setup.likelihood_data(values), np.random.default_rng([setup["seed"], stream])
    for parameters in parameter_sets(setup, draws, len(values)):
        smoother = Smoother(setup, data, parameters)
        yield parameters, [smoother.mean() if x == "mean" else smoother.draw(rng) for x in kinds]


def replicates(setup: PosteriorSetup, draws: Draws, stream: int) -> np.ndarray:
    """Simulate a new panel (D, T, n) from each draw, with the data's units and missing cells."""
    adjusted, rng = setup.adjusted(), np.random.default_rng([setup["seed"], stream, 1])
    blank = adjusted._replace(values=np.full(adjusted.values.shape, np.nan))
    out = np.empty((len(draws["noise_sd"]), *blank.values.shape))
    for panel, (parameters, (path,)) in zip(
        out, paths(setup, draws, blank.values, stream, ["draw"]), strict=True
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
