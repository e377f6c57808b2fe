"""Run the linear filter over draws of the parameters, and draw factors and cells."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from bayesdfm.core.draws import one_by_one
from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
from bayesdfm.models.linear.cells import collapsed, filled
from bayesdfm.models.linear.smoother import Smoother
from bayesdfm.primitives.dynamics.walks import continued
from bayesdfm.primitives.statespace.collapse import period_constants
from bayesdfm.primitives.statespace.kalman import kalman_filter
from bayesdfm.primitives.statespace.varying import VaryingData, VaryingParameters, varying_model


class Sets(NamedTuple):
    """Draws of a structure's parameters, with the seed of all that is drawn from them."""

    structure: PosteriorStructure
    draws: Mapping[str, np.ndarray]  # each parameter's D draws, along the first axis
    seed: int

    def parameters(self, periods: int = 0) -> Iterator[VaryingParameters]:
        """Give each draw's parameters. Past the fitted periods, paths go on as random walks."""
        periods = periods or len(self.structure.panel.index)
        for d, named in enumerate(one_by_one(self.draws)):
            streams = np.random.SeedSequence([self.seed, 4, d])

            def extend(walks: np.ndarray, streams: np.random.SeedSequence = streams) -> np.ndarray:
                return continued(walks, periods, np.random.default_rng(streams.spawn(1)[0]))

            fitted = periods == self.structure.parts.walks.periods
            parameters = self.structure.assemble(named, extend=None if fitted else extend)
            yield VaryingParameters(*(np.array(x, dtype=float, order="C") for x in parameters))

    def smoothers(self, values: np.ndarray) -> Iterator[Smoother]:
        """Give each draw's smoother of (T, n) adjusted values."""
        data = self.structure.likelihood_data(values)
        return (Smoother(self.structure, data, x) for x in self.parameters(len(values)))

    def replicates(self, stream: int) -> np.ndarray:
        """Simulate a new panel (D, T, n) from each draw, with the data's units and gaps."""
        structure, adjusted = self.structure, self.structure.adjusted()
        blank = adjusted._replace(values=np.full(adjusted.values.shape, np.nan))
        states, noise = (np.random.default_rng([self.seed, stream, *x]) for x in ([], [1]))
        out = np.empty((len(self.draws["noise_sd"]), *blank.values.shape))
        for panel, smoother in zip(out, self.smoothers(blank.values), strict=True):
            path, every = smoother.draw(states), slice(0, panel.shape[1])
            panel[:] = filled(structure, blank, smoother.parameters, path, every, noise)
        out[:, np.isnan(structure.panel.values)] = np.nan
        return out

    def log_densities(self) -> np.ndarray:
        """Return the (D, T) log densities of each adjusted period given the earlier ones."""
        data, out = self.structure.likelihood_data(self.structure.values()), []
        for parameters in self.parameters():
            if isinstance(data, VaryingData):
                model, constants = varying_model(data, parameters)
            else:
                model = collapsed(data, parameters)
                constants = period_constants(data, model.ar, model.variance)
            out.append(constants + kalman_filter(model.state_space).loglikelihoods)
        return np.array(out)
