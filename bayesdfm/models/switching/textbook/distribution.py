"""The distribution of panels under the textbook switching model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesdfm.core.structure import Adjusted
from bayesdfm.models.switching.textbook.structure import SwitchingStructure
from bayesdfm.primitives.regimes.kim import kim_filter
from bayesdfm.primitives.regimes.kim_gradient import kim_smoother
from bayesdfm.primitives.regimes.kim_paths import draw_paths
from bayesdfm.primitives.regimes.switching import (
    SwitchingData,
    SwitchingParameters,
    measurement,
    switching_loglikelihood,
    switching_state_space,
)
from bayesdfm.primitives.statespace.cells import common_part
from bayesdfm.primitives.statespace.collapse import period_constants
from bayesdfm.primitives.statespace.gaps import fill_noise


@dataclass(frozen=True, eq=False)
class TextbookDistribution:
    """Meets `sampling.observed.Distribution`. Draws are exact, and densities are Kim's."""

    structure: SwitchingStructure

    @property
    def kernel(self) -> Callable[..., object]:
        return switching_loglikelihood

    def data(self, values: np.ndarray) -> SwitchingData:
        return self.structure.arranged(values)

    def by_period(self, data: SwitchingData, parameters: SwitchingParameters) -> np.ndarray:
        _, ar, variance = _measurement(data, parameters)
        run = kim_filter(switching_state_space(data, parameters)[0])
        return run.loglikelihoods + period_constants(data.observations, ar, variance)

    def simulate(self, parameters: SwitchingParameters, rng: np.random.Generator) -> np.ndarray:
        blank, data = self._blank
        model = switching_state_space(data, parameters)[0]
        states = draw_paths(model, kim_smoother(model, kim_filter(model)), rng)[1]
        return self.filled(blank, data, parameters, states, rng)

    def filled(
        self,
        adjusted: Adjusted,
        data: SwitchingData,
        parameters: SwitchingParameters,
        states: np.ndarray,
        rng: np.random.Generator | None,
        first: int = 0,
    ) -> np.ndarray:
        """Return cells in the input's units; the missing from row `first` on as in `fill_noise`."""
        design, ar, variance = _measurement(data, parameters)
        known = states[:, : design.shape[1]] @ design.T
        noise = fill_noise(adjusted.values - known, ar, np.sqrt(variance), rng, first)
        given = states, parameters.loadings, self.structure.stack(len(states))
        regrown = common_part(*given, adjusted.shrinkage) - common_part(*given)
        return adjusted.location + adjusted.scale * (known + regrown + noise)

    @cached_property
    def _blank(self) -> tuple[Adjusted, SwitchingData]:
        blank = self.structure.adjusted().blank()
        return blank, self.data(blank.values)


def _measurement(data: SwitchingData, parameters: SwitchingParameters) -> tuple[np.ndarray, ...]:
    return measurement(data, parameters, *np.empty((2, *(data.observations.size,) * 2)))
