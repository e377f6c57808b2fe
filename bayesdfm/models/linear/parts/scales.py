"""The standard deviations of the shocks over time: smooth paths, or scales that may jump."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bayesdfm.aliases import Named, Tensor
from bayesdfm.core.parameters import Parameter, around, prior
from bayesdfm.core.results.figures import Figures, paths_figure
from bayesdfm.core.results.intervals import Pieces
from bayesdfm.models.linear.parts.base import Output, Part, Point, Stage
from bayesdfm.primitives.adaptive.paths import CRISIS, INFORMATION, MEMORY, ORDINARY
from bayesdfm.primitives.statespace.parameters import noise_variances
from bayesdfm.primitives.statespace.system import System

if TYPE_CHECKING:
    from bayesdfm.models.linear.bayesian.engine import PosteriorEngine
    from bayesdfm.models.linear.bayesian.result import LinearPosterior
    from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
    from bayesdfm.models.linear.estimators.start import Start

_USUAL = 0.2  # the standard deviation of a smooth log volatility


@dataclass(frozen=True, eq=False)
class Cosines(Part):
    """Random walks in logarithms, for those of "factors" and "noise" that it lists."""

    key = "cosines"
    stage = Stage.SCALES

    volatility: Sequence[str]

    def parameters(self, structure: PosteriorStructure, start: Start) -> dict[str, Parameter]:
        out, scale = {}, prior("HalfNormal", sigma=0.4)
        if "factors" in self.volatility:
            out["shock_volatility_scale"] = Parameter(("factor",), scale, _USUAL)
        if "noise" in self.volatility:
            out["noise_volatility_scale"] = Parameter(("series",), scale, _USUAL)
        return out

    def extend(
        self, structure: PosteriorStructure, start: Start, named: Named
    ) -> dict[str, Tensor]:
        import pymc as pm

        from bayesdfm.sampling.variables import add_weights

        out = {}
        if "factors" in self.volatility:
            out["shock_volatility_z"] = pm.Normal("shock_volatility_z", dims=("wave", "factor"))
        if "noise" in self.volatility:
            errors, seen = start.noise, ~np.isnan(start.noise)
            squares = np.nan_to_num(errors / (np.nanstd(errors, axis=0) + 1e-8)) ** 2
            shares = structure.walks.data_share(squares.clip(max=9) - seen, 2.0 * seen)
            scale, dims = named["noise_volatility_scale"] / _USUAL, ("wave", "series")
            out["noise_volatility_z"] = add_weights("noise_volatility_z", dims, scale, shares)
        return out

    def apply(self, structure: PosteriorStructure, system: System, at: Point) -> System:
        def path(name: str, count: int) -> Tensor:
            scale = at.named[f"{name}_scale"]
            return at.walk(at.named[f"{name}_z"], lambda z: z * scale, (count,))

        if "noise" in self.volatility:
            system = system.changed(noise_volatility=path("noise_volatility", len(structure.mean)))
        if "factors" in self.volatility:
            system = system.changed(shock_volatility=path("shock_volatility", structure.n_factors))
        return system

    def outputs(self, engine: PosteriorEngine) -> dict[str, Output]:
        return _outputs(engine, self.volatility)

    def figures(self, fit: LinearPosterior) -> Figures:
        return _figures(fit, self.volatility)


@dataclass(frozen=True, eq=False)
class Jumps(Part):
    """Markov chains of scales that the filter learns, for those of the two that it lists."""

    key = "jumps"
    stage = Stage.SCALES

    jumping: Sequence[str]
    period_months: float = 1.0
    lasting_jumps: bool = False  # whether the factors' scales are read by a chain that lasts

    @property
    def memory(self) -> float:
        """The autoregression of a series' own log variance."""
        return MEMORY**self.period_months

    def parameters(self, structure: PosteriorStructure, start: Start) -> dict[str, Parameter]:
        out = {}
        if "factors" in self.jumping:
            out["shock_volatility_scale"] = Parameter(("factor",), around(0.3), 0.3)
        if "noise" in self.jumping:
            out["common_volatility_scale"] = Parameter((), around(0.15), 0.15)
            out["noise_volatility_scale"] = Parameter(("series",), around(0.15), 0.15)
        return out

    def apply(self, structure: PosteriorStructure, system: System, at: Point) -> System:
        noise, factors, r = "noise" in self.jumping, "factors" in self.jumping, structure.n_factors
        common = at.named["common_volatility_scale"] * np.ones(1) if noise else np.zeros(1)
        shocks = at.named["shock_volatility_scale"] if factors else np.zeros(r)
        ordinary = at.xp.concatenate([common, shocks])[:, None] * ORDINARY
        crises = np.outer(np.repeat([noise, factors], [1, r]), CRISIS)
        system = system.changed(levels=at.xp.concatenate([ordinary, crises], axis=1))
        if not noise:
            return system
        # How far an error moves a series' own log variance, in a linear filter's steady state.
        loss = 1 - self.memory**2
        step = 4 * loss * at.named["noise_volatility_scale"] ** 2
        return system.changed(gains=step / (loss + (loss**2 + 4 * INFORMATION * step) ** 0.5))

    def outputs(self, engine: PosteriorEngine) -> dict[str, Output]:
        return _outputs(engine, self.jumping)

    def figures(self, fit: LinearPosterior) -> Figures:
        return _figures(fit, self.jumping)


def _outputs(engine: PosteriorEngine, moving: Sequence[str]) -> dict[str, Output]:
    def of_factors() -> Pieces:
        each = (x.dynamics for x in engine.sets().dated())
        return [np.sqrt([np.exp(2 * x.shock_volatility) @ x.shock_root.T**2 for x in each])]

    out, structure = {}, engine.structure
    if "factors" in moving:
        out["factor_volatility"] = Output(structure.by_factor, of_factors)
    if "noise" in moving:
        of_noise = partial(engine.in_pieces, lambda x: np.sqrt(noise_variances(x)))
        out["noise_volatility"] = Output(structure.panel.frame, of_noise, by_series=True)
    return out


def _figures(fit: LinearPosterior, moving: Sequence[str]) -> Figures:
    figure = partial(paths_figure, fit, "factor_volatility", True)
    return {"factor_volatility": figure} if "factors" in moving else {}
