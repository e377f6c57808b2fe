"""Loadings that are free, but for their zeros and what identifies the factors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesdfm.aliases import Named, Tensor
from bayesdfm.core.parameters import Parameter, Restriction, one_or_each, prior
from bayesdfm.models.linear.parts.base import Part, Point, Stage
from bayesdfm.models.linear.structure import LinearStructure, mixable
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.system import System

if TYPE_CHECKING:
    from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
    from bayesdfm.models.linear.estimators.start import Start


@dataclass(frozen=True, eq=False)
class Loadings(Part):
    """Anchors hold some of them. Without any, their scale and rotation are held to the start's."""

    key = "loadings"
    stage = Stage.LOADINGS

    def parameters(self, structure: PosteriorStructure, start: Start) -> dict[str, Parameter]:
        r, first = structure.n_factors, start.parameters.loadings
        gain = one_or_each(structure.gain[:, None] * np.ones(r))
        default = prior("Normal", mu=0.0, sigma=1.0 / gain)
        if start.sparse:
            default = prior("StudentT", nu=1.5, mu=0.0, sigma=0.04 / gain)
        free = (structure.free_loadings > 0) & ~start.held
        zeros = Restriction(free, np.where(start.held, first, 0.0))
        steps = start.loading_steps[:, None] / np.sqrt(np.diag(start.state_covariance)[:r])
        return {"loadings": Parameter(("series", "factor"), default, first, zeros, steps)}

    def extend(
        self, structure: PosteriorStructure, start: Start, named: Named
    ) -> dict[str, Tensor]:
        import pymc as pm

        if not start.held.any():
            change = named["loadings"] - start.parameters.loadings
            turned = (_directions(start) * change[:, None]).sum(axis=0)
            pm.Potential("normalisation", -0.5 * (turned**2).sum())
        return {}

    def apply(self, structure: PosteriorStructure, system: System, at: Point) -> System:
        return system.changed(loadings=at.named["loadings"][None])

    def named(self, structure: LinearStructure, x: LinearParameters) -> dict[str, np.ndarray]:
        return {"loadings": x.loadings}

    def tables(self, structure: LinearStructure, x: LinearParameters) -> dict[str, pd.DataFrame]:
        return {"loadings": structure.by_loading(x.loadings)}

    def count(self, structure: LinearStructure) -> int:
        return int(structure.free_loadings.sum() - mixable(structure).sum())


def _directions(start: Start) -> np.ndarray:
    """Return weights (n, j, k) whose sums with a change in loadings (n, k) measure a rotation.

    The measure is in standard errors, and is zero for changes that the data can tell from none.
    """
    allowed, steps = mixable(start.structure), start.loading_steps[:, None]
    out = np.zeros((len(steps), *allowed.shape))
    for k, column in enumerate(allowed.T):
        out[:, column, k] = np.linalg.qr(start.parameters.loadings[:, column] / steps)[0] / steps
    return out * start.structure.free_loadings[:, None]
