"""Each series' own noise: white, or an autoregression."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesdfm.aliases import Named
from bayesdfm.core.parameters import PARTIAL_AUTOCORRELATION, Parameter, one_or_each, prior
from bayesdfm.models.linear.parts.base import Coords, Output, Part, Point, Stage
from bayesdfm.models.linear.parts.correlation import CorrelatedNoise
from bayesdfm.models.linear.structure import LinearStructure
from bayesdfm.primitives.dynamics import var
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.system import System

if TYPE_CHECKING:
    from bayesdfm.models.linear.bayesian.engine import PosteriorEngine
    from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
    from bayesdfm.models.linear.estimators.start import Start


@dataclass(frozen=True, eq=False)
class Noise(Part):
    """Past the first order, its parameters are partial autocorrelations."""

    key = "noise"
    stage = Stage.NOISE

    def coords(self, structure: PosteriorStructure) -> Coords:
        order = structure.noise_order
        out: Coords = {"noise_lag": list(range(1, order + 1))} if order > 1 else {}
        if structure.noise_orders:
            out["ar_series"] = structure.series_names(_having(structure))
        return out

    def parameters(self, structure: PosteriorStructure, start: Start) -> dict[str, Parameter]:
        first = self.named(structure, start.parameters)
        sd = prior("InverseGamma", alpha=2.0, beta=0.5 / one_or_each(structure.spread))
        out = {"noise_sd": Parameter(("series",), sd, first["noise_sd"])}
        own = "ar_series" if structure.noise_orders else "series"
        for name, dims in [("noise_ar", (own,)), ("noise_pacf", (own, "noise_lag"))]:
            if name in first:
                out[name] = Parameter(dims, PARTIAL_AUTOCORRELATION, first[name])
        return out

    def apply(self, structure: PosteriorStructure, system: System, at: Point) -> System:
        ar, order = system.measurement.noise_ar, structure.noise_order
        if order:
            partials = at.named["noise_ar"][:, None] if order == 1 else at.named["noise_pacf"]
            if structure.noise_orders:
                partials = partials[(np.cumsum(structure.free_ar[:, 0]) - 1).clip(0).astype(int)]
            partials = partials if structure.free_ar.all() else partials * structure.free_ar
            by_lag = var.ar_from_partial([partials[:, k] for k in range(order)])
            ar = partials if order == 1 else at.xp.stack(by_lag, axis=1)
        return system.changed(noise_ar=ar, noise_variance=at.named["noise_sd"] ** 2)

    def is_stationary(self, structure: PosteriorStructure, named: Named) -> bool:
        return bool((np.abs(named.get("noise_ar", named.get("noise_pacf", 0))) < 1).all())

    def outputs(self, engine: PosteriorEngine) -> dict[str, Output]:
        return {
            "noise": Output(partial(_table, engine.structure), lambda: [engine.remembered(_draws)])
        }

    def named(self, structure: LinearStructure, x: LinearParameters) -> dict[str, np.ndarray]:
        floor = links.link_floor if (links := structure.part(CorrelatedNoise)) else 0.0
        out = {"noise_sd": np.sqrt(np.maximum(x.noise_variance - floor, 0.05 * floor))}
        if structure.noise_order == 1:
            out["noise_ar"] = x.noise_ar[_having(structure), 0]
        elif structure.noise_order:
            out["noise_pacf"] = var.partial_from_ar(x.noise_ar)[_having(structure)]
        return out

    def tables(self, structure: LinearStructure, x: LinearParameters) -> dict[str, pd.DataFrame]:
        return {"noise": _table(structure, np.c_[structure.unlinked(x).noise_variance, x.noise_ar])}

    def count(self, structure: LinearStructure) -> int:
        return int(structure.free_ar.sum()) + len(structure.mean)


def _table(structure: LinearStructure, values: np.ndarray) -> pd.DataFrame:
    terms = ["variance", *(f"ar{k}" for k in range(1, values.shape[1]))]
    return pd.DataFrame(values, structure.panel.columns, terms)


def _draws(engine: PosteriorEngine) -> np.ndarray:
    each, whole = (
        (x.measurement for x, _ in engine.every_system(Stage.NOISE)),
        engine.structure.marginal_variances,
    )
    return np.array([np.c_[whole(z.noise_variance, z.noise_links), z.noise_ar] for z in each])


def _having(structure: LinearStructure) -> np.ndarray:
    """Return the series whose noise is not white."""
    return np.flatnonzero(structure.free_ar.any(axis=1))
