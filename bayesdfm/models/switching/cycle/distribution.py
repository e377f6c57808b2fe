"""The distribution of panels under the business-cycle model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesdfm.models.switching.cycle.structure import CycleStructure
from bayesdfm.primitives.regimes.cycle import (
    VIOLENCE,
    CycleData,
    CycleParameters,
    cycle_loglikelihood,
    run_cycle,
)
from bayesdfm.primitives.regimes.cycle_paths import simulate_cells
from bayesdfm.primitives.regimes.hamilton import grouped_transitions
from bayesdfm.primitives.regimes.kim import draw_regimes
from bayesdfm.primitives.tail_shocks import draw_residuals


@dataclass(frozen=True, eq=False)
class CycleDistribution:
    """Meets `sampling.observed.Distribution`."""

    structure: CycleStructure

    @property
    def kernel(self) -> Callable[..., object]:
        return cycle_loglikelihood

    def data(self, values: np.ndarray) -> CycleData:
        return self.structure.arranged(values)

    def by_period(self, data: CycleData, parameters: CycleParameters) -> np.ndarray:
        return run_cycle(data, parameters).chain.loglikelihoods

    def simulate(self, parameters: CycleParameters, rng: np.random.Generator) -> np.ndarray:
        data, x, periods = self._data, parameters, len(self.structure.panel.index)
        transitions = grouped_transitions(x.transition, data.groups, x.effect, data.covariates)
        # `draw_regimes` goes backward in time, so it is given the chain the other way round.
        backward = np.broadcast_to(transitions[::-1].mT, (periods, *x.transition.shape)).copy()
        states = draw_regimes(x.initial, backward, rng.random(periods + 1))[-2::-1].copy()
        noise = draw_residuals(data.seen, x.variance, x.shocks, data.df, rng)
        violent, side = states >= len(x.levels), 2 * data.groups[states] - 1
        turned = np.where(side * (self.structure.upward @ noise) < 0, -VIOLENCE, VIOLENCE)
        noise *= np.where(violent, turned, 1.0)
        values = simulate_cells(data, x, self.structure.memory(periods), states, noise)
        return self.structure.in_units(values.T)

    @cached_property
    def _data(self) -> CycleData:
        return self.structure.data()
