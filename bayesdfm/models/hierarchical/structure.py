"""The structure of a hierarchical model.

Both structures have independent autoregressions u with unit shocks as their state. In the additive
one these are the factors. In the nested one, ``factors = links @ factors + u``.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from bayesdfm.aliases import Name, Named, Tensor
from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
from bayesdfm.primitives.dynamics.var import ar_from_partial


@dataclass(frozen=True, eq=False, kw_only=True)
class HierarchyStructure(PosteriorStructure):
    """Each of its `blocks` is a group's factors, from the top down."""

    levels: list[str]
    block_names: list[str]
    factor_levels: list[str]
    lowest: list[str]  # each series' lowest group
    pooling: bool
    direct: np.ndarray  # (n, r) marks the series' loadings that are estimated
    links: np.ndarray  # (r, r) and those of factors on factors

    def coords(self) -> dict[str, Sequence[Name]]:
        """Return the labels of every dimension that a parameter can have."""
        coords = super().coords()
        series, names = coords["series"], coords["factor"]
        return coords | {
            "loading": [f"{series[i]}, {names[k]}" for i, k in np.argwhere(self.direct)],
            "link": [f"{names[j]}, {names[k]}" for j, k in np.argwhere(self.links)],
            "pool": self.pools()[0],
            "lag": list(range(1, self.lags + 1)),
        }

    def pools(self) -> tuple[list[str], np.ndarray]:
        """Name each pair of a lowest group and a factor, and say which each loading is in."""
        pairs = np.argwhere(self.direct)
        labels = [f"{self.lowest[i]}, {self.factor_names[k]}" for i, k in pairs]
        names = list(dict.fromkeys(labels))
        return names, np.array([names.index(label) for label in labels])

    def multiplier(self, named: Named, xp: ModuleType = np) -> Tensor:
        """Return the (r, r) matrix that turns u into the factors."""
        out = identity = np.eye(self.n_factors)
        if "factor_loadings" in named:
            links = spread(named["factor_loadings"], self.links, xp)
            out = identity + (links if len(self.levels) == 2 else links + links @ links)
        return out

    def factor_parameters(self, named: Named, xp: ModuleType = np) -> tuple[Tensor, Tensor, Tensor]:
        """Return the loadings on u, its VAR's coefficients and the root of its shocks."""
        loadings, identity = spread(named["loadings"], self.direct, xp), np.eye(self.n_factors)
        if "factor_loadings" in named:
            loadings = loadings @ self.multiplier(named, xp)
        ar = ar_from_partial([named["factor_pacf"][:, lag] for lag in range(self.lags)])
        coefficients = xp.concatenate([x * identity for x in ar], axis=1) if ar else identity[:, :0]
        return loadings, coefficients, identity


def spread(values: Tensor, mask: np.ndarray, xp: ModuleType = np) -> Tensor:
    """Spread a vector over the marked entries of a matrix."""
    place = (np.cumsum(mask) * mask.ravel()).astype(int)
    return xp.concatenate([np.zeros(1), values])[place].reshape(mask.shape)
