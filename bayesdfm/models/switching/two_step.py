"""A switching autoregression for the first principal component (Diebold and Rudebusch, 1996)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np

from bayesdfm.core.prediction.forecast import Cells, Spread
from bayesdfm.core.saving.fields import saved_as
from bayesdfm.data.panel import Panel
from bayesdfm.models.switching.choice import AnyFilter, Estimated, filter_at
from bayesdfm.models.switching.engine import MLEngine
from bayesdfm.models.switching.ml import maximise
from bayesdfm.models.switching.search import Search
from bayesdfm.models.switching.textbook.start import textbook_search
from bayesdfm.models.switching.textbook.structure import SwitchingStructure
from bayesdfm.primitives.components.completion import GapModel, complete
from bayesdfm.primitives.components.extraction import (
    gap_model,
    noise_variances,
    principal_components,
)
from bayesdfm.primitives.components.rows import well_seen
from bayesdfm.primitives.components.stock_watson import CLASSICAL
from bayesdfm.primitives.regression.least_squares import variance_shares
from bayesdfm.streams import Stream, generator


@dataclass(frozen=True, eq=False)
class ComponentEngine(MLEngine):
    """Hamilton's filter on the component. The series are that times their loadings, plus noise."""

    structure: SwitchingStructure
    component: np.ndarray  # (T, 1)
    component_loadings: np.ndarray  # (n, 1)
    gap_model: GapModel | None = saved_as("gap_{}")  # none for the classical fill

    @cached_property
    def filter(self) -> AnyFilter:
        single = self.structure.of_component(self.component)
        return filter_at(single, [self.estimate.values], self.estimate.seed)

    @property
    def factors(self) -> np.ndarray:
        """The component, at its mean in periods with too few data."""
        return np.where(np.isnan(self.component), self.smoothed.common, self.component)

    @property
    def filtered_factors(self) -> np.ndarray:
        """The component, at its prediction in periods with too few data."""
        path = self.filter.filtered()[0] * self.estimate.values["loadings"][0, 0]
        return np.where(np.isnan(self.component), path, self.component)

    def _search(self, core: Estimated) -> Search:
        return textbook_search(cast(SwitchingStructure, core), noiseless=True)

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

    def residuals(self) -> np.ndarray:
        """A series is predicted by its part in the component's prediction."""
        surprise = np.nan_to_num(self.filter.residuals())
        return self.structure.values() - (self.factors - surprise) @ self.loadings.T

    def on(self, panel: Panel) -> Self:
        structure = self.structure.on(panel)
        component = _component(structure.values(), self.loadings, self.gap_model)
        return replace(self, structure=structure, component=component)

    def factors_ahead(self, horizon: int) -> tuple[np.ndarray, Spread]:
        rows = len(self.component) + np.arange(horizon)
        return self.filter.cells(rows, slice(None), True).with_spread()

    def cells(self, rows: np.ndarray, columns: slice, simulate: bool = True) -> Cells:
        structure, loadings = self.structure, self.loadings.T
        horizon, rng = structure.panel.overrun(rows), generator(self.estimate.seed, Stream.NOISE)
        adjusted, given = structure.adjusted(horizon), structure.panel.padded(horizon)[rows]
        mean, draws = super().cells(rows, slice(None), simulate)
        noise_sd = np.nanstd(structure.values() - self.component @ loadings, axis=0)
        mean, draws = (
            np.where(np.isnan(given), adjusted.location[rows] + adjusted.scale[rows] * x, given)
            for x in (mean @ loadings, rng.normal(draws @ loadings, noise_sd))
        )
        draws += np.isnan(given) * structure.mean_errors(len(draws), self.estimate.seed)
        return Cells(mean[:, columns], draws[..., columns])


def _component(values: np.ndarray, loadings: np.ndarray, model: GapModel | None) -> np.ndarray:
    """Return it (T, 1). Hamilton's filter takes it as exact, so a thin period has none."""
    if model is None:
        weight = ~np.isnan(values) @ loadings**2
        return np.nan_to_num(values) @ loadings / np.where(weight > 0, weight, np.nan)
    done = complete(values, model)
    component = done.filled @ np.linalg.pinv(loadings).T
    return np.where(well_seen(done.known())[:, None], component, np.nan)


def two_step(
    structure: SwitchingStructure, starts: int, max_iter: int, seed: int, fill: str
) -> ComponentEngine:
    """Take the component, and maximise its likelihood."""
    values, model = structure.adjusted().values, None
    found = principal_components(values, 1, fill)
    loadings = found.loadings * np.copysign(1, found.loadings[structure.anchors[0], 0])
    if fill != CLASSICAL:
        model = gap_model(loadings, noise_variances(values - found.common, loadings, found.known))
    single = structure.of_component(component := _component(values, loadings, model))
    estimate = maximise(single, textbook_search(single, noiseless=True), starts, max_iter, seed)
    return ComponentEngine(structure, estimate, component, loadings, model)
