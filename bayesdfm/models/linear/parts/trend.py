"""A moving long-run mean that some series share (Antolin-Diaz, Drechsel and Petrella)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesdfm.core.draws import one_by_one
from bayesdfm.core.parameters import Parameter, around
from bayesdfm.core.results.figures import Figures, paths_figure
from bayesdfm.core.results.intervals import Pieces
from bayesdfm.models.linear.parts.base import Coords, Output, Part, Point, Stage
from bayesdfm.models.linear.parts.mean import effects_at
from bayesdfm.models.linear.parts.states import with_states
from bayesdfm.primitives.masks import spread
from bayesdfm.primitives.statespace.system import System
from bayesdfm.streams import Stream

if TYPE_CHECKING:
    from bayesdfm.models.linear.bayesian.engine import PosteriorEngine
    from bayesdfm.models.linear.bayesian.result import LinearPosterior
    from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
    from bayesdfm.models.linear.estimators.start import Start

MEMORY_YEARS = 20.0  # so long that the trend is all but a random walk


@dataclass(frozen=True, eq=False)
class Trend(Part):
    """One more entry of the state: an autoregression of unit variance."""

    key = "trend"
    stage = Stage.STATES
    states = 1

    trend_series: Sequence[int]
    trend_root: float

    def coords(self, structure: PosteriorStructure) -> Coords:
        return {"trend_series": structure.series_names(self.trend_series)}

    def parameters(self, structure: PosteriorStructure, start: Start) -> dict[str, Parameter]:
        return {"trend_sd": Parameter(("trend_series",), around(0.25), 0.25)}

    def apply(self, structure: PosteriorStructure, system: System, at: Point) -> System:
        own = np.isin(range(len(structure.mean)), self.trend_series)
        loadings = spread(at.named["trend_sd"], own, at.xp) / structure.panel.totals
        root = np.full((1, 1), self.trend_root)
        return with_states(
            self, structure, system, at,
            loadings=loadings[:, None], transition=root, shock_root=np.sqrt(1 - root**2),
        )  # fmt: skip

    def outputs(self, engine: PosteriorEngine) -> dict[str, Output]:
        panel = engine.structure.panel
        names = panel.columns[list(self.trend_series)]
        label = partial(pd.DataFrame, index=panel.index, columns=names)

        def draws() -> Pieces:
            errors = engine.sets().mean_errors(engine.rng(Stream.MEAN_ERRORS))
            errors = (engine.structure.scale * errors)[:, None, list(self.trend_series)]
            return [self._paths(engine) + errors]

        return {"trend": Output(label, draws, lambda: self._paths(engine).mean(axis=0))}

    def figures(self, fit: LinearPosterior) -> Figures:
        return {"trend": partial(paths_figure, fit, "trend", True)}

    def _paths(self, engine: PosteriorEngine) -> np.ndarray:
        """Draw the long-run means (D, T, its series) in units, taking sample means as known."""
        structure, series = engine.structure, list(self.trend_series)
        means = np.array([effects_at(structure, x)[series, 0] for x in one_by_one(engine.kept)])
        sizes = engine.kept["trend_sd"] * structure.scale[series]
        return means[:, None] + sizes[:, None] * engine.state_draws(self)
