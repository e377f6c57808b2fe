"""Factors that are some of the series themselves (Bernanke, Boivin and Eliasz, 2005)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayesdfm.core.parameters import Parameter, Restriction
from bayesdfm.models.linear.parts.base import Part, Stage
from bayesdfm.models.linear.parts.noise import Noise

if TYPE_CHECKING:
    from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
    from bayesdfm.models.linear.estimators.start import Start

NOISE_SD = 0.01  # of such a series, standardised


@dataclass(frozen=True, eq=False)
class Observed(Part):
    """They come last. Each has a loading of one on its own factor, and a small fixed noise."""

    key = "observed"
    stage = Stage.NOISE

    observed_series: Sequence[int]
    slow_series: Sequence[int]  # which do not load on them

    def parameters(self, structure: PosteriorStructure, start: Start) -> dict[str, Parameter]:
        free = ~np.isin(range(len(structure.mean)), self.observed_series)
        usual = Noise().parameters(structure, start)["noise_sd"]
        first = np.where(free, usual.start, 0.25)  # the rest are drawn from the prior, and not used
        return {"noise_sd": usual._replace(start=first, restriction=Restriction(free, NOISE_SD))}
