"""The distribution of panels under a linear model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any, cast

import numpy as np

from bayesdfm.aliases import Named
from bayesdfm.core.structure import Adjusted
from bayesdfm.models.linear.bayesian.adapting import Gaps, Pass
from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
from bayesdfm.models.linear.cells import filled
from bayesdfm.models.linear.smoother import Smoother
from bayesdfm.models.linear.structure import Data, LinearStructure
from bayesdfm.primitives.adaptive.filter import adaptive_filter
from bayesdfm.primitives.adaptive.gradient import adaptive_loglikelihood
from bayesdfm.primitives.adaptive.model import AdaptiveData, AdaptiveParameters
from bayesdfm.primitives.statespace.collapse import period_constants
from bayesdfm.primitives.statespace.kalman import kalman_filter
from bayesdfm.primitives.statespace.linear import (
    LinearParameters,
    linear_loglikelihood,
    linear_model,
)
from bayesdfm.primitives.statespace.parameters import as_varying, constant
from bayesdfm.primitives.statespace.rows import VaryingData, VaryingParameters
from bayesdfm.primitives.statespace.shifts import (
    ShiftedData,
    ShiftedParameters,
    shifted,
    shifted_loglikelihood,
)
from bayesdfm.primitives.statespace.varying import varying_loglikelihood, varying_model

Parameters = LinearParameters | ShiftedParameters | VaryingParameters | AdaptiveParameters


@dataclass(frozen=True, eq=False)
class LinearLaw:
    """Meets `sampling.observed.Law`."""

    structure: LinearStructure

    @property
    def kernel(self) -> Callable[..., object]:
        if self._adaptive:
            return adaptive_loglikelihood
        if self.structure.has_walks:
            return varying_loglikelihood
        return shifted_loglikelihood if len(self.structure.shifted) else linear_loglikelihood

    def for_kernel(
        self, parameters: VaryingParameters, named: Named, xp: ModuleType = np
    ) -> Parameters:
        """Return the parameters in the kernel's form."""
        if self._adaptive:
            return self._adaptive.with_scales(parameters, named, xp)
        if self.structure.has_walks:
            return parameters
        plain = constant(parameters)
        return (
            ShiftedParameters(*plain, parameters.offsets) if len(self.structure.shifted) else plain
        )

    def data(self, values: np.ndarray) -> Data | AdaptiveData:
        if self._adaptive:
            return self._adaptive.adaptive_data(values)
        return self.structure.likelihood_data(values)

    def by_period(self, data: Any, parameters: Any) -> np.ndarray:
        if isinstance(data, AdaptiveData):
            return adaptive_filter(data, parameters).loglikelihoods
        if isinstance(data, VaryingData):
            model, constants = varying_model(data, parameters)
        else:
            data = shifted(data, parameters.offsets) if isinstance(data, ShiftedData) else data
            model = linear_model(data, LinearParameters(*parameters[:5]))
            constants = period_constants(data, model.ar, model.variance)
        return constants + kalman_filter(model.state_space).loglikelihoods

    def simulate(
        self,
        parameters: Parameters,
        rng: np.random.Generator,
        noise: np.random.Generator | None = None,
    ) -> np.ndarray:
        """Draw every cell. `noise` is a stream of its own for the series' noise."""
        (blank, data), every = self._blank, slice(0, len(self.structure.panel.columns))
        if isinstance(parameters, AdaptiveParameters):
            full = Pass(self._gaps, parameters).scenario(rng)
        elif isinstance(parameters, ShiftedParameters):
            full = as_varying(LinearParameters(*parameters[:5]))._replace(
                offsets=parameters.offsets
            )
        else:
            full = (
                as_varying(parameters) if isinstance(parameters, LinearParameters) else parameters
            )
        path = Smoother(self.structure, data, full).draw(rng)
        return filled(self.structure, blank, full, path, every, noise or rng)

    @property
    def _adaptive(self) -> PosteriorStructure | None:
        """The structure, if its filter estimates scales."""
        x = self.structure
        return x if isinstance(x, PosteriorStructure) and x.adaptive else None

    @cached_property
    def _blank(self) -> tuple[Adjusted, Data]:
        blank = self.structure.adjusted().blank()
        return blank, self.structure.likelihood_data(blank.values)

    @cached_property
    def _gaps(self) -> Gaps:
        return Gaps(cast(PosteriorStructure, self.structure), self._blank[0].values)
