"""A switching autoregression for the first principal component (Diebold and Rudebusch, 1996)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayesdfm.core.prediction.forecast import Cells, Spread
from bayesdfm.data.panel import Panel
from bayesdfm.models.switching.choice import AnyFilter, filter_at
from bayesdfm.models.switching.engine import MLEngine
from bayesdfm.models.switching.ml import maximise
from bayesdfm.models.switching.textbook.start import textbook_search
from bayesdfm.models.switching.textbook.structure import SwitchingStructure
from bayesdfm.primitives.regression.components import principal_components
from bayesdfm.primitives.regression.least_squares import variance_shares


@dataclass(frozen=True, eq=False)
class ComponentEngine(MLEngine):
    """Hamilton's filter on the component. The series are that times their loadings, plus noise."""

    structure: SwitchingStructure
    component: np.ndarray  # (T, 1)
    component_loadings: np.ndarray  # (n, 1)

    @cached_property
    def filter(self) -> AnyFilter:
        single = self.structure.of_component(self.component)
        return filter_at(single, [self.estimate.values], self.estimate.seed)

    @property
    def factors(self) -> np.ndarray:
        """The component, at its mean in periods without data."""
        return np.where(np.isnan(self.component), self.smoothed.common, self.component)

    @property
    def loadings(self) -> np.ndarray:
        """Shape (n, 1)."""
        return self.component_loadings

    @property
    def common(self) -> np.ndarray:
        adjusted = self.structure.adjusted()
        return adjusted.location + adjusted.scale * (self.factors @ self.loadings.T)

    def shares(self) -> np.ndarray:
        """Return the common shares (n,) of the adjusted data's variance."""
        return variance_shares(self.structure.values(), self.factors @ self.loadings.T)

    def on(self, panel: Panel) -> Self:
        structure, loadings = self.structure.on(panel), self.loadings
        values = structure.values()
        weight = ~np.isnan(values) @ loadings**2
        component = np.nan_to_num(values) @ loadings / np.where(weight > 0, weight, np.nan)
        return replace(self, structure=structure, component=component)

    def factors_ahead(self, horizon: int) -> tuple[np.ndarray, Spread]:
        rows = len(self.component) + np.arange(horizon)
        return self.filter.cells(rows, slice(None), True).with_spread()

    def cells(self, rows: np.ndarray, columns: slice, simulate: bool = True) -> Cells:
        structure, loadings = self.structure, self.loadings.T
        horizon, rng = structure.panel.overrun(rows), np.random.default_rng([self.estimate.seed, 3])
        adjusted, given = structure.adjusted(horizon), structure.panel.padded(horizon)[rows]
        mean, draws = super().cells(rows, slice(None), simulate)
        noise_sd = np.nanstd(structure.values() - self.component @ loadings, axis=0)
        mean, draws = (
            np.where(np.isnan(given), adjusted.location[rows] + adjusted.scale[rows] * x, given)
            for x in (mean @ loadings, rng.normal(draws @ loadings, noise_sd))
        )
        return Cells(mean[:, columns], draws[..., columns])


def two_step(
    structure: SwitchingStructure, starts: int, max_iter: int, seed: int
) -> ComponentEngine:
    """Take the component, and maximise its likelihood."""
    values = structure.adjusted().values
    factors, loadings, *_ = principal_components(values, 1)
    sign = np.copysign(1, loadings[structure.anchors[0], 0])
    component = np.where(np.isnan(values).all(axis=1, keepdims=True), np.nan, sign * factors)
    single = structure.of_component(component)
    estimate = maximise(single, textbook_search(single, noiseless=True), starts, max_iter, seed)
    return ComponentEngine(structure, estimate, component, sign * loadings)
