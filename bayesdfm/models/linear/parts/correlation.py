"""Noise that is correlated across series: each one's shock has a few parents."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesdfm.core.parameters import Parameter, prior
from bayesdfm.core.results.intervals import Pieces
from bayesdfm.models.linear.parts.base import Coords, Output, Part, Point, Stage
from bayesdfm.models.linear.structure import LinearStructure
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.links import scale_ratios, shock_covariance
from bayesdfm.primitives.statespace.system import Measurement, System

if TYPE_CHECKING:
    from bayesdfm.models.linear.bayesian.engine import PosteriorEngine
    from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
    from bayesdfm.models.linear.estimators.start import Start


@dataclass(frozen=True, eq=False)
class CorrelatedNoise(Part):
    """The slopes of the structure's `noise_pairs`.

    A child's variance given its parents is ``noise_sd**2`` plus a floor, without which an identity
    among the series would have no bound on its likelihood.
    """

    key = "correlation"
    stage = Stage.NOISE

    link_floor: np.ndarray  # (n,) zero for a series without parents

    def coords(self, structure: PosteriorStructure) -> Coords:
        children, parents = (structure.series_names(x) for x in structure.pairs.T)
        return {"noise_link": [f"{x}, {y}" for x, y in zip(children, parents, strict=True)]}

    def parameters(self, structure: PosteriorStructure, start: Start) -> dict[str, Parameter]:
        first, x = self.named(structure, start.parameters)["noise_slopes"], start.parameters
        child, parent = structure.pairs.T
        sizes = structure.marginal_variances(x.noise_variance, x.noise_links)[parent]
        steps = np.sqrt(x.noise_variance[child] / sizes / len(structure.panel.index))
        wide = prior("StudentT", nu=4.0, mu=0.0, sigma=1.0)
        return {"noise_slopes": Parameter(("noise_link",), wide, first, steps=steps)}

    def apply(self, structure: PosteriorStructure, system: System, at: Point) -> System:
        variance = system.measurement.noise_variance + self.link_floor
        links = at.named["noise_slopes"] * scale_ratios(structure.pairs, variance**0.5)
        return system.changed(noise_variance=variance, noise_links=links)

    def outputs(self, engine: PosteriorEngine) -> dict[str, Output]:
        def draws() -> Pieces:
            each = (x.measurement for x in engine.sets().systems(through=Stage.NOISE))
            return [np.array([_correlations(engine.structure, x) for x in each])]

        return {"noise_links": Output(partial(links_table, engine.structure), draws)}

    def named(self, structure: LinearStructure, x: LinearParameters) -> dict[str, np.ndarray]:
        ratios = scale_ratios(structure.pairs, np.sqrt(x.noise_variance))
        return {"noise_slopes": x.noise_links / ratios}

    def tables(self, structure: LinearStructure, x: LinearParameters) -> dict[str, pd.DataFrame]:
        return {"noise_links": links_table(structure, _correlations(structure, x))}

    def count(self, structure: LinearStructure) -> int:
        return len(structure.pairs)


def links_table(structure: LinearStructure, correlations: np.ndarray) -> pd.DataFrame:
    """Label one for each link."""
    series, linked_to = (structure.panel.columns[x] for x in structure.pairs.T)
    return pd.DataFrame({"series": series, "linked_to": linked_to, "correlation": correlations})


def _correlations(structure: LinearStructure, x: LinearParameters | Measurement) -> np.ndarray:
    covariance = shock_covariance(structure.pairs, x.noise_links, x.noise_variance)
    (child, parent), sd = structure.pairs.T, np.sqrt(np.diag(covariance))
    return covariance[child, parent] / sd[child] / sd[parent]
