"""The distribution of panels under a linear model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesdfm.core.structure import Adjusted
from bayesdfm.models.linear.bayesian.adapting import FilterRun, Gaps
from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
from bayesdfm.models.linear.cells import filled
from bayesdfm.models.linear.smoother import Smoother
from bayesdfm.models.linear.structure import Data, LinearStructure
from bayesdfm.primitives.statespace.system import System


@dataclass(frozen=True, eq=False)
class LinearDistribution:
    """Meets `sampling.observed.Distribution`."""

    structure: PosteriorStructure

    @property
    def kernel(self) -> Callable[..., object]:
        return self.structure.kernel.loglikelihood

    def data(self, values: np.ndarray) -> Any:
        return self.structure.kernel.arrange(self.structure, values)

    def by_period(self, data: Any, system: System) -> np.ndarray:
        return self.structure.kernel.by_period(data, system)

    def simulate(
        self, system: System, rng: np.random.Generator, noise: np.random.Generator | None = None
    ) -> np.ndarray:
        """Draw every cell. `noise` is a stream of its own for the series' noise."""
        if self.structure.adaptive:
            system = FilterRun(self._gaps, system).scenario(rng)
        return drawn_panel(self.structure, self._blank, self._no_data, system, rng, noise or rng)

    @cached_property
    def _blank(self) -> Adjusted:
        return self.structure.adjusted().blank()

    @cached_property
    def _no_data(self) -> Data:
        return self.structure.likelihood_data(self._blank.values)

    @cached_property
    def _gaps(self) -> Gaps:
        return Gaps(self.structure, self._blank.values)


def drawn_panel(
    structure: LinearStructure,
    blank: Adjusted,
    no_data: Data,
    system: System,
    rng: np.random.Generator,
    noise: np.random.Generator,
) -> np.ndarray:
    """Draw a panel (T, n) in the input's units, as the smoother does when it has no data."""
    path = Smoother(structure, no_data, system).draw(rng)
    return filled(structure, blank, system, path, slice(0, len(structure.mean)), noise)
