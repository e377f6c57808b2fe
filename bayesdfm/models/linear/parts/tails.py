"""Student-t shocks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bayesdfm import plots
from bayesdfm.core.results.figures import Figures
from bayesdfm.models.linear.parts.base import Output, Part, Stage
from bayesdfm.streams import Stream

if TYPE_CHECKING:
    from bayesdfm.models.linear.bayesian.engine import PosteriorEngine
    from bayesdfm.models.linear.bayesian.result import LinearPosterior


@dataclass(frozen=True, eq=False)
class FatTails(Part):
    """The adaptive filter does the work, so this adds nothing to the system."""

    key = "tails"
    stage = Stage.SCALES

    def outputs(self, engine: PosteriorEngine) -> dict[str, Output]:
        structure, n = engine.structure, len(engine.structure.mean)
        weights = partial(engine.remembered, _weights)
        return {
            "cell_weights": Output(structure.panel.frame, mean=lambda: weights()[:, :n]),
            "shock_weights": Output(structure.by_factor, mean=lambda: weights()[:, n:]),
        }

    def figures(self, fit: LinearPosterior) -> Figures:
        return {"cell_weights": lambda x: plots.factors.weight_map(x, fit.cell_weights)}


def _weights(engine: PosteriorEngine) -> np.ndarray:
    """Return the mean weights (T, n + r) of the cells, and of the factors' shocks."""
    values, sets, rng = engine.structure.values(), engine.predicting, engine.rng(Stream.WEIGHTS)
    mean = np.asarray(sum(x.weights(rng) for x in sets.filter_runs(values))) / sets.size
    missing = np.isnan(values)
    blank = np.repeat(missing.all(axis=1, keepdims=True), engine.structure.n_factors, axis=1)
    return np.where(np.hstack([missing, blank]), np.nan, mean)
