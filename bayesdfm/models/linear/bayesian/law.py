"""The distribution of panels under a linear model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from bayesdfm.core.structure import Adjusted
from bayesdfm.models.linear.cells import filled
from bayesdfm.models.linear.smoother import Smoother
from bayesdfm.models.linear.structure import LinearStructure
from bayesdfm.primitives.statespace.collapse import period_constants
from bayesdfm.primitives.statespace.kalman import kalman_filter
from bayesdfm.primitives.statespace.linear import (
    LinearParameters,
    linear_loglikelihood,
    linear_model,
)
from bayesdfm.primitives.statespace.observations import Observations
from bayesdfm.primitives.statespace.parameters import as_varying, constant
from bayesdfm.primitives.statespace.varying import (
    VaryingData,
    VaryingParameters,
    varying_loglikelihood,
    varying_model,
)

Parameters = LinearParameters | VaryingParameters


@dataclass(frozen=True, eq=False)
class LinearLaw:
    """Meets `sampling.observed.Law`."""

    structure: LinearStructure

    @property
    def kernel(self) -> Callable[..., object]:
        return varying_loglikelihood if self.structure.varies else linear_loglikelihood

    def for_kernel(self, parameters: VaryingParameters) -> Parameters:
        """Return the parameters in the kernel's form."""
        return parameters if self.structure.varies else constant(parameters)

    def data(self, values: np.ndarray) -> Observations | VaryingData:
        return self.structure.likelihood_data(values)

    def by_period(self, data: Observations | VaryingData, parameters: Parameters) -> np.ndarray:
        if isinstance(data, VaryingData):
            model, constants = varying_model(data, cast(VaryingParameters, parameters))
        else:
            model = linear_model(data, cast(LinearParameters, parameters))
            constants = period_constants(data, model.ar, model.variance)
        return constants + kalman_filter(model.state_space).loglikelihoods

    def simulate(
        self,
        parameters: Parameters,
        rng: np.random.Generator,
        noise: np.random.Generator | None = None,
    ) -> np.ndarray:
        """Draw every cell. `noise` is a stream of its own for the series' noise."""
        full = as_varying(parameters) if isinstance(parameters, LinearParameters) else parameters
        (blank, data), every = self._blank, slice(0, len(self.structure.panel.columns))
        path = Smoother(self.structure, data, full).draw(rng)
        return filled(self.structure, blank, full, path, every, noise or rng)

    @cached_property
    def _blank(self) -> tuple[Adjusted, Observations | VaryingData]:
        blank = self.structure.adjusted().blank()
        return blank, self.data(blank.values)
