"""A linear model whose loadings follow random walks, and its engine."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from bayesdfm.aliases import Name, Named, Tensor
from bayesdfm.core.draws import one_by_one
from bayesdfm.core.results.posterior import Pieces
from bayesdfm.models.linear.bayesian.engine import PosteriorEngine
from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
from bayesdfm.models.parts.paths import Walk
from bayesdfm.primitives.dynamics.walks import omitted_part
from bayesdfm.primitives.statespace.parameters import common_variances, noise_variances


@dataclass(frozen=True, eq=False, kw_only=True)
class DriftStructure(PosteriorStructure):
    """``loadings[t] = loadings + drift_scale * relative_drift * walk[t]``."""

    drifting: list[int]  # the series whose loadings move
    drift_pin: np.ndarray | None  # (n, r) of unit length: the direction in which they may not

    @property
    def has_walks(self) -> bool:
        return True

    def coords(self) -> dict[str, Sequence[Name]]:
        """Return the labels of every dimension that a parameter can have."""
        names = [str(name) for name in self.panel.columns[self.drifting]]
        return super().coords() | {"drifting_series": names}

    def loading_paths(self, mean: Tensor, named: Named, walk: Walk) -> Tensor:
        """Return the loadings (T, n, r)."""
        shape = self.free_loadings.shape
        return mean[None] + walk(named["drift_z"], partial(self.drift, named), shape)

    def drift(self, named: Named, unit: Tensor) -> Tensor:
        """Scale unit drifts (k, drifting series, r) into those of all loadings, (k, n, r)."""
        free, rows = self.free_loadings, self.drifting
        scale = named["drift_scale"] * named["relative_drift"][:, None]
        scale = scale if free[rows].all() else scale * free[rows]
        drift = scale * unit
        if (pin := self.drift_pin) is not None:
            # Rescaling a factor is its volatility's job, so that part of the drift is taken out.
            drift = drift - (drift * pin).sum(axis=1, keepdims=True) * pin
        if len(rows) == len(free):
            return drift
        place = np.zeros(len(free), dtype=int)
        place[rows] = range(len(rows))
        return drift[:, place] * np.isin(range(len(free)), rows)[:, None].astype(float)


@dataclass(frozen=True, eq=False)
class DriftEngine(PosteriorEngine):
    """The linear engine, which also draws the paths of the loadings."""

    structure: DriftStructure

    @cached_property
    def mean_paths(self) -> np.ndarray:
        """The loadings' posterior means, shape (T, n, r)."""
        r = self.structure.n_factors
        total = np.asarray(sum(x.loadings[..., :r] for x in self.sets().assembled()))
        return total / len(self.kept["noise_sd"])

    def drawn_paths(self) -> Iterator[np.ndarray]:
        """Give paths (T, n, r), with the fast movements that the cosines omit drawn a priori."""
        structure, rng = self.structure, self.rng(7)
        sets = zip(one_by_one(self.kept), self.sets().assembled(), strict=True)
        for named, each in sets:
            rest = omitted_part(structure.parts.walks.basis, named["drift_z"].shape[1:], rng)
            rows = np.arange(len(each.loadings)).clip(max=len(rest) - 1)
            yield each.loadings[..., : structure.n_factors] + structure.drift(named, rest[rows])

    def path_draws(self) -> Pieces:
        """Give those paths as (D, T, some series * r)."""
        for columns in self.runs_of_columns():
            yield np.array([x[:, columns].reshape(len(x), -1).copy() for x in self.drawn_paths()])

    def share_path_draws(self) -> Pieces:
        """Give the common shares (D, T, some series) of variance at each period's parameters."""
        return self.in_pieces(
            lambda x: 1 / (1 + noise_variances(x) / common_variances(x).sum(axis=2).clip(1e-300))
        )
