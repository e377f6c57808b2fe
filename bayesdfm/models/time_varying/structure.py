"""The structure of a linear model whose loadings follow random walks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayesdfm.aliases import Name, Named, Tensor
from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
from bayesdfm.models.parts.paths import Walk


@dataclass(frozen=True, eq=False, kw_only=True)
class DriftStructure(PosteriorStructure):
    """``loadings[t] = loadings + drift_scale * relative_drift * walk[t]``."""

    drifting: list[int]  # the series whose loadings move
    drift_pin: np.ndarray | None  # (n, r) of unit length: the direction in which they may not

    @property
    def varies(self) -> bool:
        """Whether any parameter changes over time."""
        return True

    def coords(self) -> dict[str, Sequence[Name]]:
        """Return the labels of every dimension that a parameter can have."""
        names = [str(name) for name in self.panel.columns[self.drifting]]
        return super().coords() | {"drifting_series": names}

    def loading_paths(self, mean: Tensor, named: Named, walk: Walk) -> Tensor:
        """Return the loadings (T, n, r)."""
        return mean[None] + walk(
            named["drift_z"], partial(self.drift, named), self.free_loadings.shape
        )

    def drift(self, named: Named, unit: Tensor) -> Tensor:
        """Scale unit drifts (k, drifting series, r) into those of all loadings, (k, n, r)."""
        free, rows = self.free_loadings, self.drifting
        scale = named["drift_scale"] * named["relative_drift"][:, None]
        scale = scale if free[rows].all() else scale * free[rows]
        drift = scale * unit
        if self.drift_pin is not None:
            # Rescaling a factor is its volatility's job, so that part of the drift is taken out.
            pin = named.get("drift_pin", self.drift_pin)
            drift = drift - (drift * pin).sum(axis=1, keepdims=True) * pin
        if len(rows) == len(free):
            return drift
        place = np.zeros(len(free), dtype=int)
        place[rows] = range(len(rows))
        return drift[:, place] * np.isin(range(len(free)), rows)[:, None].astype(float)
