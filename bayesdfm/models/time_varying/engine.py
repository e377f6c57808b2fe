"""The time-varying model at draws of its parameters."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesdfm.core.draws import one_by_one
from bayesdfm.core.results.posterior import Pieces
from bayesdfm.models.linear.bayesian.engine import PosteriorEngine
from bayesdfm.models.linear.bayesian.variances import common_variances, noise_variances
from bayesdfm.models.time_varying.structure import DriftStructure
from bayesdfm.primitives.dynamics.walks import omitted_part


@dataclass(frozen=True, eq=False)
class DriftEngine(PosteriorEngine):
    """The linear engine, which also draws the paths of the loadings."""

    structure: DriftStructure

    @cached_property
    def mean_paths(self) -> np.ndarray:
        """The loadings' posterior means, shape (T, n, r)."""
        total = np.asarray(sum(x.loadings for x in self.sets().parameters()))
        return total / len(self.draws.thinned["noise_sd"])

    def drawn_paths(self) -> Iterator[np.ndarray]:
        """Give paths (T, n, r), with the fast movements that the cosines omit drawn a priori."""
        structure, rng = self.structure, self.rng(7)
        for named, each in zip(
            one_by_one(self.draws.thinned), self.sets().parameters(), strict=True
        ):
            rest = omitted_part(structure.parts.walks.basis, named["drift_z"].shape[1:], rng)
            rows = np.arange(len(each.loadings)).clip(max=len(rest) - 1)
            yield each.loadings + structure.drift(named, rest[rows])

    def path_draws(self) -> Pieces:
        """Give those paths as (D, T, some series * r)."""
        for columns in self.runs_of_columns():
            yield np.array([x[:, columns].reshape(len(x), -1).copy() for x in self.drawn_paths()])

    def share_path_draws(self) -> Pieces:
        """Give the common shares (D, T, some series) of variance at each period's parameters."""
        return self.in_pieces(
            lambda x: 1 / (1 + noise_variances(x) / common_variances(x).clip(1e-300))
        )
