"""Common random walks, and each series' line, for data in levels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bayesdfm.core.parameters import Parameter, Restriction, prior
from bayesdfm.core.results.intervals import Pieces
from bayesdfm.models.linear.levels.estimate import UNIT_ROOT
from bayesdfm.models.linear.parts.base import Coords, Output, Part, Point, Stage
from bayesdfm.models.linear.parts.noise import Noise
from bayesdfm.models.linear.parts.states import with_states
from bayesdfm.primitives.statespace.system import System

if TYPE_CHECKING:
    from bayesdfm.models.linear.bayesian.engine import PosteriorEngine
    from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
    from bayesdfm.models.linear.estimators.start import Start

_FLAT = prior("Normal", mu=0.0, sigma=100.0)


@dataclass(frozen=True, eq=False)
class CommonTrends(Part):
    """The factors are the cycles. Each trend has a unit shock of its own."""

    key = "common_trends"
    stage = Stage.STATES

    trend_anchors: Sequence[int]  # series that fix the trends' rotation, level and drift
    walking: Sequence[int]  # the series whose noise is a random walk
    trend_start: np.ndarray  # (n, d) EM's loadings
    fitted_periods: int

    @property
    def states(self) -> int:  # type: ignore[override]
        return len(self.trend_anchors)

    def coords(self, structure: PosteriorStructure) -> Coords:
        return {"trend": [f"T{k + 1}" for k in range(self.states)]}

    def parameters(self, structure: PosteriorStructure, start: Start) -> dict[str, Parameter]:
        n, unit = len(structure.mean), prior("Normal", mu=0.0, sigma=1.0)
        free = np.ones((n, self.states), bool)
        free[list(self.trend_anchors)] = np.tri(self.states, dtype=bool)
        shifted = Restriction(~np.isin(range(n), [*self.trend_anchors, *self.walking]))
        drifting = Restriction(~np.isin(range(n), self.trend_anchors))
        loadings, steps = self.trend_start, start.loading_steps
        usual, own = (
            Noise().parameters(structure, start)["noise_ar"],
            ~np.isin(range(n), self.walking),
        )
        return {
            "noise_ar": usual._replace(restriction=Restriction(own)),
            "trend_loadings": Parameter(
                ("series", "trend"), unit, loadings, Restriction(free), steps[:, None] * free
            ),
            "level_shift": Parameter(("series",), _FLAT, np.zeros(n), shifted, steps),
            "drift_shift": Parameter(("series",), _FLAT, np.zeros(n), drifting, steps),
            "trend_drift": Parameter(("trend",), _FLAT, 0.0),
        }

    def apply(self, structure: PosteriorStructure, system: System, at: Point) -> System:
        d, named = self.states, at.named
        system = with_states(
            self, structure, system, at,
            loadings=named["trend_loadings"],
            transition=UNIT_ROOT * np.eye(d), shock_root=np.eye(d),
        )  # fmt: skip
        time = np.arange(at.periods)[:, None] / self.fitted_periods - 0.5
        drifts = named["drift_shift"] + (named["trend_loadings"] * named["trend_drift"]).sum(axis=1)
        walks = np.isin(range(len(structure.mean)), self.walking)[:, None]
        return system.changed(
            offsets=named["level_shift"][None] + time * drifts[None],
            noise_ar=system.measurement.noise_ar * (1.0 - walks) + UNIT_ROOT * walks,
        )

    def outputs(self, engine: PosteriorEngine) -> dict[str, Output]:
        frame = engine.structure.panel.frame
        return {
            "cycle": Output(frame, partial(_cycles, engine), by_series=True),
            "trend": Output(frame, partial(self._trends, engine), by_series=True),
        }

    def _trends(self, engine: PosteriorEngine) -> Pieces:
        walks = np.isin(range(len(engine.structure.mean)), self.walking)
        pieces = engine.common_draws(), engine.imputed_draws(), _cycles(engine)
        for columns, common, whole, cycle in zip(engine.runs_of_columns(), *pieces, strict=True):
            yield np.where(walks[columns], whole, common) - cycle


def _cycles(engine: PosteriorEngine) -> Pieces:
    factors, loadings = engine.factor_draws(), engine.loading_draws()
    for columns in engine.runs_of_columns():
        yield engine.structure.scale[columns] * (factors @ loadings[:, columns].mT)
