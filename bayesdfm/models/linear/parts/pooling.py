"""The loadings of a hierarchy: by group, and drawn from one distribution in each."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesdfm.aliases import Named, Tensor
from bayesdfm.core.parameters import Parameter, prior
from bayesdfm.core.results.figures import Figures
from bayesdfm.errors import as_text
from bayesdfm.models.linear.parts.base import Coords, Output, Part, Point, Stage
from bayesdfm.models.linear.parts.shares import level_figures, level_outputs
from bayesdfm.primitives.components.rotations import signs
from bayesdfm.primitives.masks import spread
from bayesdfm.primitives.statespace.system import System

if TYPE_CHECKING:
    from bayesdfm.models.linear.bayesian.engine import PosteriorEngine
    from bayesdfm.models.linear.bayesian.result import LinearPosterior
    from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
    from bayesdfm.models.linear.estimators.start import Start


@dataclass(frozen=True, eq=False)
class Pooling(Part):
    """Each of the structure's blocks is a group's factors, from the top down."""

    key = "pooling"
    stage = Stage.LOADINGS

    levels: list[str]
    block_names: list[str]
    factor_levels: list[str]
    lowest: list[str]  # each series' lowest group
    pooling: bool  # or else each loading has a standard normal prior
    direct: np.ndarray  # (n, r) marks the series' loadings that are estimated

    def coords(self, structure: PosteriorStructure) -> Coords:
        return {
            "loading": loading_names(structure, self.direct),
            "pool": self.pools(structure, self.direct)[0],
        }

    def parameters(self, structure: PosteriorStructure, start: Start) -> dict[str, Parameter]:
        import pymc as pm

        series, factor = np.nonzero(self.direct)
        first, steps = start.levels.loadings[series, factor], start.loading_steps[series]
        normal, pool = prior("Normal", mu=0.0, sigma=1.0), self.pools(structure, self.direct)[1]
        if not self.pooling:
            return {"loadings": Parameter(("loading",), normal, first, steps=steps)}

        def pooled(name: str, dims: tuple[str, ...]) -> Tensor:
            model = pm.modelcontext(None)
            mean, sd = model["loading_mean"][pool], model["loading_sd"][factor]
            return pm.Normal(name, mean, sd, dims=dims)

        means = np.bincount(pool, first) / np.bincount(pool)
        return {
            "loading_mean": Parameter(("pool",), normal, means),
            "loading_sd": Parameter(("factor",), prior("InverseGamma", alpha=4.0, beta=1.0), 0.2),
            "loadings": Parameter(("loading",), pooled, first, steps=steps),
        }

    def extend(
        self, structure: PosteriorStructure, start: Start, named: Named
    ) -> dict[str, Tensor]:
        """Pick each factor's sign.

        A factor and its mirror image fit equally well. The weights of the two add up to one, so
        this changes nothing that does not depend on the sign.
        """
        import pymc as pm
        import pytensor.tensor as pt

        first, free, n = start.levels.loadings, start.levels.free > 0, len(self.direct)
        unit = first / np.linalg.norm(first, axis=0).clip(1e-12)
        equal = free / np.sqrt(free.sum(axis=0))
        balance = (unit * equal).sum(axis=0)  # if loadings of both signs cancel, follow the start
        weights = np.sqrt(len(structure.panel.index)) * np.where(balance > 0.25, equal, unit)
        agreement = named["loadings"] @ _by_factor(weights[:n], free[:n])
        if "factor_loadings" in named:
            agreement += named["factor_loadings"] @ _by_factor(weights[n:], free[n:])
        pm.Potential("signs", -pt.softplus(-agreement).sum())
        return {}

    def apply(self, structure: PosteriorStructure, system: System, at: Point) -> System:
        return system.changed(loadings=spread(at.named["loadings"], self.direct, at.xp)[None])

    def mirrored(self, structure: PosteriorStructure) -> dict[str, np.ndarray]:
        factors = np.argwhere(self.direct)[:, 1:]
        if not self.pooling:
            return {"loadings": factors}
        firsts = np.unique(self.pools(structure, self.direct)[1], return_index=True)[1]
        return {"loadings": factors, "loading_mean": factors[firsts]}

    def outputs(self, engine: PosteriorEngine) -> dict[str, Output]:
        return level_outputs(engine, self)

    def figures(self, fit: LinearPosterior) -> Figures:
        return level_figures(fit, self)

    def pools(
        self, structure: PosteriorStructure, marked: np.ndarray
    ) -> tuple[list[str], np.ndarray]:
        """Name each pair of a lowest group and a factor, and say which a marked loading is in."""
        pairs = np.argwhere(marked)
        labels = [f"{self.lowest[i]}, {structure.factor_names[k]}" for i, k in pairs]
        names = list(dict.fromkeys(labels))
        return names, np.array([names.index(label) for label in labels])


def loading_names(structure: PosteriorStructure, marked: np.ndarray) -> list[str]:
    """Name the marked loadings (n, r)."""
    series, factors = structure.panel.columns, structure.factor_names
    return [f"{as_text(series[i])}, {factors[k]}" for i, k in np.argwhere(marked)]


def with_common_signs(structure: PosteriorStructure, posterior: xr.Dataset) -> xr.Dataset:
    """Mirror the draws in which a factor's loadings oppose their main direction in the posterior.

    No rule fixed beforehand can do this for a weak factor, whose direction is not yet known.
    """
    follows = structure.mirrored()
    draws = {name: posterior[name].to_numpy().copy() for name in follows}
    deciding = [name for name in ("loadings", "factor_loadings") if name in draws]
    for k in reversed(range(structure.n_factors)):
        on = np.concatenate([draws[x][..., follows[x][:, -1] == k] for x in deciding], axis=-1)
        flat = on.reshape(-1, on.shape[-1])
        main = np.linalg.eigh(flat.T @ flat)[1][:, -1:]
        opposed = (on @ (main * signs(main)))[..., 0] < 0
        for name, x in draws.items():
            x[opposed] *= np.where((follows[name] == k).any(axis=1), -1, 1)
    return posterior.assign({name: posterior[name].copy(data=x) for name, x in draws.items()})


def _by_factor(weights: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Return the matrix that adds up the weighted free loadings of each factor."""
    return weights[free][:, None] * np.eye(free.shape[1])[np.argwhere(free)[:, 1]]
