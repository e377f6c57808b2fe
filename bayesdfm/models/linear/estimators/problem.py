"""A linear model's likelihood as EM and quasi-Newton steps see it."""

from typing import NamedTuple

import numpy as np

from bayesdfm.errors import SpecificationError
from bayesdfm.models.linear.estimators.noise_step import Groups, admissible
from bayesdfm.models.linear.estimators.residuals import linked, shocks_of
from bayesdfm.models.linear.filtering import Run, run
from bayesdfm.models.linear.parts.mean import designs, free_effects
from bayesdfm.models.linear.structure import LinearStructure
from bayesdfm.primitives.dynamics import var
from bayesdfm.primitives.regression.parents import Errors
from bayesdfm.primitives.statespace.linear import LinearParameters, shifted
from bayesdfm.primitives.statespace.observations import Observations


class Estimate(NamedTuple):
    """`LinearParameters`, and what is to be added to the structure's means and effects."""

    loadings: np.ndarray
    noise_ar: np.ndarray
    noise_variance: np.ndarray
    coefficients: np.ndarray
    shock: np.ndarray
    noise_links: np.ndarray
    effects: np.ndarray  # (n, 1 + k) on the scaled series

    @property
    def linear(self) -> LinearParameters:
        """The parameters without the effects."""
        return LinearParameters._make(getattr(self, name) for name in LinearParameters._fields)


class Point(NamedTuple):
    """An estimate, with the data less its effects and the smoother's pass over them."""

    parameters: Estimate
    data: Observations
    run: Run
    loglikelihood: float


class Problem:
    """What stays fixed while the parameters move."""

    def __init__(self, structure: LinearStructure) -> None:
        self.structure, self.data, self.blocks = structure, structure.data(), structure.spans()
        self.values = structure.values()
        self.free, self.floor = structure.free_loadings, structure.noise_floor()
        self.clear_of_floor = structure.clear_of_floor()
        self.groups = Groups(self.data)
        self.cells, self.free_effects = self.groups.cells, free_effects(structure)
        self.shifted = self.data.shifted
        self.design = designs(structure, self.shifted)

    def offsets(self, effects: np.ndarray) -> np.ndarray:
        """Return the part (T or 1, n) of the scaled series that is due to effects."""
        design = self.design if self.structure.exog else self.design[:1]
        out = np.zeros((len(design), len(effects)))
        out[:, self.shifted] = np.einsum("tic,ic->ti", design, effects[self.shifted])
        return out

    def shocks(self, point: Point) -> Errors:
        """Return those of the noise."""
        values = self.values - self.offsets(point.parameters.effects)
        return shocks_of(self.structure, point.data, values, point.run)

    def relinked(self, unlinked: Estimate, shocks: Errors) -> Point | None:
        """Give an estimate without links this problem's, by regressions among its shocks."""
        found = linked(self.structure, unlinked.linear, shocks)
        return self.evaluate(Estimate(*found, unlinked.effects))

    def begin(self, parameters: LinearParameters) -> Point:
        """Evaluate a start, which must be admissible."""
        if (first := self.evaluate(Estimate(*parameters, 0 * self.free_effects))) is None:
            raise SpecificationError(
                "The model has no likelihood at its start. Try fewer factors or lags."
            )
        return first

    def evaluate(self, parameters: Estimate) -> Point | None:
        """Run the smoother at the nearest admissible parameters, if there are any."""
        if not all(np.isfinite(x).all() for x in parameters):
            return None
        shock, data = np.zeros(parameters.shock.shape), self.data
        for block, _, rank in self.blocks:
            root = var.leading_root(parameters.shock[block, block], rank)
            if not root[:, -1].any():
                return None
            shock[block, block] = root @ root.T
        ar = admissible(parameters.noise_ar)
        variance = np.maximum(parameters.noise_variance, self.floor)
        nearest = parameters._replace(noise_ar=ar, noise_variance=variance, shock=shock)
        if len(self.shifted):
            data = shifted(data, self.offsets(parameters.effects))
        result = run(data, nearest.linear)
        point = Point(
            Estimate(*result.parameters, parameters.effects), data, result, result.loglikelihood
        )
        return point if np.isfinite(result.loglikelihood) else None
