"""Loadings on lags of the factors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayesdfm.core.parameters import Parameter, prior
from bayesdfm.core.structure import with_lags
from bayesdfm.models.linear.parts.base import Coords, Part, Point, Stage
from bayesdfm.primitives.masks import spread
from bayesdfm.primitives.statespace.system import System

if TYPE_CHECKING:
    from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
    from bayesdfm.models.linear.estimators.start import Start


@dataclass(frozen=True, eq=False)
class LaggedLoadings(Part):
    """They are constant, and shrunk more at longer lags."""

    key = "lags"
    stage = Stage.LAGS

    free_lags: np.ndarray  # (n, r * loading_lags) of 0 and 1

    def coords(self, structure: PosteriorStructure) -> Coords:
        terms = with_lags(structure.factor_names, structure.loading_lags)[structure.n_factors :]
        series, cells = structure.panel.columns, np.argwhere(self.free_lags)
        return {"lagged_loading": [f"{series[i]}, {terms[k]}" for i, k in cells]}

    def parameters(self, structure: PosteriorStructure, start: Start) -> dict[str, Parameter]:
        series, terms = np.nonzero(self.free_lags)
        lag = 1 + terms // structure.n_factors
        shrunk = prior("Normal", mu=0.0, sigma=0.3 / lag / structure.gain[series])
        return {"lagged_loadings": Parameter(("lagged_loading",), shrunk, 0.0)}

    def apply(self, structure: PosteriorStructure, system: System, at: Point) -> System:
        xp, loadings = at.xp, system.measurement.loadings
        lagged = spread(at.named["lagged_loadings"], self.free_lags > 0, xp)
        lagged = xp.zeros_like(loadings[:, :, :1]) + lagged
        return system.changed(loadings=xp.concatenate([loadings, lagged], axis=2))

    def mirrored(self, structure: PosteriorStructure) -> dict[str, np.ndarray]:
        return {"lagged_loadings": np.argwhere(self.free_lags)[:, 1:] % structure.n_factors}
