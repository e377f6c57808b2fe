"""The hierarchical model at draws of its parameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesdfm.errors import Absent
from bayesdfm.models.hierarchical.structure import HierarchyStructure, spread
from bayesdfm.models.linear.bayesian.engine import PosteriorEngine
from bayesdfm.models.linear.bayesian.variances import factor_variances, noise_variances
from bayesdfm.models.linear.cells import Path


@dataclass(frozen=True, eq=False)
class HierarchyEngine(PosteriorEngine):
    """The linear engine, whose state is each factor's own part."""

    structure: HierarchyStructure

    @property
    def loadings(self) -> np.ndarray:
        """Shape (n, r)."""
        return spread(self.draws.mean("loadings"), self.structure.direct)

    @cached_property
    def level_shares(self) -> np.ndarray:
        """Draws (D, n, levels + 1) of the shares that the parameters imply, at mean volatility."""
        structure, out = self.structure, []
        levels = np.array(structure.factor_levels)[:, None] == structure.levels
        for each in self.sets().parameters():
            variances = factor_variances(each) * np.exp(2 * each.shock_volatility).mean(axis=0)
            noise = noise_variances(each).mean(axis=0)
            parts = np.column_stack([each.loadings[0] ** 2 * variances @ levels, noise])
            out.append(parts / parts.sum(axis=1, keepdims=True))
        return np.array(out)

    def group_shares(self) -> np.ndarray:
        """Return the means (D, groups, levels + 1) of those over each block's series."""
        members = self.structure.free_loadings[:, [first for first, _, _ in self.structure.blocks]]
        return (members / members.sum(axis=0)).T @ self.level_shares

    def loading_draws(self) -> np.ndarray:
        """See `Sampled`."""
        return np.array([spread(x, self.structure.direct) for x in self.draws.thinned["loadings"]])

    def link_draws(self) -> np.ndarray:
        """Return the factors' loadings (D, r, r) on those above them."""
        if (draws := self.draws.thinned.get("factor_loadings")) is None:
            raise Absent("Only the nested structure has factor_loadings.")
        return np.array([spread(x, self.structure.links) for x in draws])

    def share_draws(self) -> np.ndarray:
        """See `Sampled`."""
        return 1 - self.level_shares[..., -1]

    def _shown_factors(self, draw: int, path: Path) -> np.ndarray:
        named = {name: x[draw] for name, x in self.draws.thinned.items()}
        return super()._shown_factors(draw, path) @ self.structure.multiplier(named).T
