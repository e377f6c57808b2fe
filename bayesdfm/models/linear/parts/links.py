"""The links of a nested hierarchy: factors that load on those of the level above."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from bayesdfm.aliases import Named, Tensor
from bayesdfm.core.parameters import Parameter, prior
from bayesdfm.core.results.intervals import Pieces
from bayesdfm.errors import listed
from bayesdfm.models.linear import cells
from bayesdfm.models.linear.parts.base import Coords, Output, Part, Point, Stage
from bayesdfm.models.linear.parts.pooling import Pooling
from bayesdfm.primitives.masks import spread
from bayesdfm.primitives.regression.variances import long_run_covariance
from bayesdfm.primitives.statespace.system import System

if TYPE_CHECKING:
    from bayesdfm.models.linear.bayesian.engine import PosteriorEngine
    from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
    from bayesdfm.models.linear.estimators.start import Start

_DRAWS = 20
_CHANCE, _SHARE = 6.0, 0.01  # mean squared t-ratio and share of variance, both of which must pass


@dataclass(frozen=True, eq=False)
class Links(Part):
    """``factors = links @ factors + u``. The state holds u, each factor's own part."""

    key = "links"
    stage = Stage.LINKS

    links: np.ndarray  # (r, r) marks those that are estimated

    def multiplier(self, named: Named, xp: ModuleType = np) -> Tensor:
        """Return the (r, r) matrix that turns u into the factors."""
        links = spread(named["factor_loadings"], self.links, xp)
        deep = (self.links @ self.links).any()  # there are three levels at most
        return np.eye(len(self.links)) + (links + links @ links if deep else links)

    def coords(self, structure: PosteriorStructure) -> Coords:
        names = structure.factor_names
        return {"link": [f"{names[j]}, {names[k]}" for j, k in np.argwhere(self.links)]}

    def parameters(self, structure: PosteriorStructure, start: Start) -> dict[str, Parameter]:
        first = start.levels.loadings[len(structure.mean) :][self.links > 0]
        return {"factor_loadings": Parameter(("link",), prior("Normal", mu=0.0, sigma=1.0), first)}

    def apply(self, structure: PosteriorStructure, system: System, at: Point) -> System:
        n, r = structure.free_loadings.shape
        turned = system.measurement.loadings.reshape((-1, r)) @ self.multiplier(at.named, at.xp)
        return system.changed(loadings=turned.reshape((-1, n, r * (structure.loading_lags + 1))))

    def mirrored(self, structure: PosteriorStructure) -> dict[str, np.ndarray]:
        return {"factor_loadings": np.argwhere(self.links)}

    def outputs(self, engine: PosteriorEngine) -> dict[str, Output]:
        def draws() -> Pieces:
            return [np.array([spread(x, self.links) for x in engine.kept["factor_loadings"]])]

        names = engine.structure.factor_names
        return {"factor_loadings": Output(partial(pd.DataFrame, index=names, columns=names), draws)}

    def faults(self, engine: PosteriorEngine, start: Start) -> list[str]:
        return _misfit(engine, start.levels.additive)


def _misfit(engine: PosteriorEngine, own: np.ndarray) -> list[str]:
    """Name the groups whose series still move with the factors above, in what the fit leaves.

    Nesting makes a series' exposure to those proportional to its loading on its own group's. A
    nested fit bends the factors to suit that, so these (T, r) are the additive estimate's.
    """
    structure, values = engine.structure, engine.structure.values()
    pooling = cast(Pooling, structure.part(Pooling))
    n, sets, noise = values.shape[1], engine.sets(_DRAWS), values.copy()
    for x in sets.smoothers(values):
        noise -= cells.common(structure, x.system, x.mean(), slice(0, n)) / sets.size
    above = (structure.free_loadings > 0) & (pooling.direct == 0)
    ratios, shares = np.full((2, n), np.nan)
    for i in np.setdiff1d(np.flatnonzero(above.any(axis=1)), structure.panel.indirect):
        seen = ~np.isnan(values[:, i])
        x, y = own[np.ix_(seen, above[i])], noise[seen, i]
        x, terms = x - x.mean(axis=0), (x - x.mean(axis=0)) * (y - y.mean())[:, None]
        score, variance = terms.mean(axis=0), long_run_covariance(terms - terms.mean(axis=0))
        ratios[i] = len(y) * score @ np.linalg.pinv(variance) @ score / len(score)
        shares[i] = score @ np.linalg.pinv(x.T @ x / len(y)) @ score / values[seen, i].var()
    table = pd.DataFrame({"ratio": ratios, "share": shares}).groupby(pooling.lowest).mean()
    if (faulty := table.index[(table["ratio"] > _CHANCE) & (table["share"] > _SHARE)]).empty:
        return []
    return [
        f"The nested structure does not fit group {listed(faulty)}: its series differ in their "
        "exposure to the factors above it, so the shares of variance and their bands are off. Use "
        "structure='additive'."
    ]
