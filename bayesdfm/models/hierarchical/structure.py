"""The structure of a hierarchical model.

Both structures have independent autoregressions u with unit shocks as their state. In the additive
one these are the factors. In the nested one, ``factors = links @ factors + u``.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import numpy as np

from bayesdfm.aliases import Name, Named, Tensor
from bayesdfm.errors import Absent
from bayesdfm.models.linear.bayesian.engine import PosteriorEngine
from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
from bayesdfm.models.linear.cells import Path
from bayesdfm.primitives.dynamics.var import ar_from_partial
from bayesdfm.primitives.masks import spread
from bayesdfm.primitives.statespace.parameters import common_variances, noise_variances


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
        orders = np.repeat(
            self.block_lags or self.lags,
            [b - a for a, b, _ in self.blocks] if self.block_lags else 1,
        )
        ar = ar_from_partial([named["factor_pacf"][:, k] * (orders > k) for k in range(self.lags)])
        coefficients = xp.concatenate([x * identity for x in ar], axis=1) if ar else identity[:, :0]
        return loadings, coefficients, identity

    def on_state(self, lagged: Tensor, named: Named, xp: ModuleType) -> Tensor:
        """Turn loadings on lags of the factors into those on lags of u."""
        turned = lagged.reshape((-1, self.n_factors)) @ self.multiplier(named, xp)
        return turned.reshape((len(self.mean), -1))


@dataclass(frozen=True, eq=False)
class HierarchyEngine(PosteriorEngine):
    """The linear engine, whose state is each factor's own part."""

    structure: HierarchyStructure

    @cached_property
    def level_shares(self) -> np.ndarray:
        """Draws (D, n, levels + 1) of the shares that the parameters imply, at mean volatility."""
        structure, out = self.structure, []
        levels = np.array(structure.factor_levels)[:, None] == structure.levels
        for each in self.sets().parameters():
            noise = noise_variances(each).mean(axis=0)
            parts = np.column_stack([common_variances(each).mean(axis=0) @ levels, noise])
            out.append(parts / parts.sum(axis=1, keepdims=True))
        return np.array(out)

    def group_shares(self) -> np.ndarray:
        """Return the means (D, groups, levels + 1) of those over each block's series."""
        members = self.structure.free_loadings[:, [first for first, _, _ in self.structure.blocks]]
        return (members / members.sum(axis=0)).T @ self.level_shares

    def with_lags(self, loadings: np.ndarray, named: Named) -> np.ndarray:
        return super().with_lags(spread(loadings, self.structure.direct), named)

    def link_draws(self) -> np.ndarray:
        """Return the factors' loadings (D, r, r) on those above them."""
        if (draws := self.kept.get("factor_loadings")) is None:
            raise Absent("Only the nested structure has factor_loadings.")
        return np.array([spread(x, self.structure.links) for x in draws])

    def share_draws(self) -> np.ndarray:
        return 1 - self.level_shares[..., -1]

    def _shown_factors(self, draw: int, path: Path) -> np.ndarray:
        named = {name: x[draw] for name, x in self.kept.items()}
        return super()._shown_factors(draw, path) @ self.structure.multiplier(named).T
