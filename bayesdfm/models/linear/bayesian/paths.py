"""Run the linear filter over draws of the parameters, and draw factors and cells."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from bayesdfm.core.draws import one_by_one
from bayesdfm.models.linear.bayesian.law import LinearLaw
from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
from bayesdfm.models.linear.smoother import Smoother
from bayesdfm.primitives.dynamics.walks import continued
from bayesdfm.primitives.statespace.varying import VaryingParameters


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
        law = LinearLaw(self.structure)
        states, noise = (np.random.default_rng([self.seed, stream, *x]) for x in ([], [1]))
        out = np.empty((len(self.draws["noise_sd"]), *self.structure.panel.values.shape))
        for panel, parameters in zip(out, self.parameters(), strict=True):
            panel[:] = law.simulate(parameters, states, noise)
        out[:, np.isnan(self.structure.panel.values)] = np.nan
        return out

    def log_densities(self) -> np.ndarray:
        """Return the (D, T) log densities of each adjusted period given the earlier ones."""
        law = LinearLaw(self.structure)
        data = law.data(self.structure.values())
        return np.array([law.by_period(data, law.for_kernel(x)) for x in self.parameters()])
