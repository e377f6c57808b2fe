"""The structure of a hierarchical model.

Both structures have independent autoregressions u with unit shocks as their state. In the additive
one these are the factors. In the nested one, ``factors = links @ factors + u``.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesdfm.primitives.dynamics.var import ar_from_partial
from bayesdfm.results.posterior_setup import PosteriorSetup


@dataclass(frozen=True, eq=False)
class HierarchySetup(PosteriorSetup):
    """The arrays ``direct`` (n, r) and ``links`` (r, r) mark the loadings that are estimated."""

    def coords(self) -> dict[str, list[Any]]:
        """Return the labels of every dimension that a parameter can have."""
        coords, arrays = super().coords(), self.record.arrays
        series, names = coords["series"], coords["factor"]
        return coords | {
            "loading": [f"{series[i]}, {names[k]}" for i, k in np.argwhere(arrays["direct"])],
            "link": [f"{names[j]}, {names[k]}" for j, k in np.argwhere(arrays["links"])],
            "pool": self.pools()[0],
            "lag": list(range(1, self["lags"] + 1)),
        }

    def pools(self) -> tuple[list[str], np.ndarray]:
        """Name each pair of a lowest group and a factor, and say which each loading is in."""
        pairs = np.argwhere(self.record.arrays["direct"])
        labels = [f"{self['lowest'][i]}, {self['factor_names'][k]}" for i, k in pairs]
        names = list(dict.fromkeys(labels))
        return names, np.array([names.index(label) for label in labels])

    def matrix(self, name: str, values: Any, xp: Any = np) -> Any:
        """Spread a vector over the marked entries of ``direct`` or ``links``."""
        mask = self.record.arrays[name]
        place = (np.cumsum(mask) * mask.ravel()).astype(int)
        return xp.concatenate([np.zeros(1), values])[place].reshape(mask.shape)

    def multiplier(self, named: Mapping[str, Any], xp: Any = np) -> Any:
        """Return the (r, r) matrix that turns u into the factors."""
        out = identity = np.eye(self["n_factors"])
        if "factor_loadings" in named:
            links = self.matrix("links", named["factor_loadings"], xp)
            out = identity + (links if len(self["levels"]) == 2 else links + links @ links)
        return out

    def factor_parameters(self, named: Mapping[str, Any], xp: Any = np) -> tuple[Any, Any, Any]:
        """Return the loadings on u, its VAR's coefficients and the root of its shocks."""
        loadings, identity = self.matrix("direct", named["loadings"], xp), np.eye(self["n_factors"])
        if "factor_loadings" in named:
            loadings = loadings @ self.multiplier(named, xp)
        ar = ar_from_partial([named["factor_pacf"][:, lag] for lag in range(self["lags"])])
        coefficients = xp.concatenate([x * identity for x in ar], axis=1) if ar else identity[:, :0]
        return loadings, coefficients, identity
