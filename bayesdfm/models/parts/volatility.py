"""The standard deviations of the shocks, over time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesdfm.aliases import Named, Tensor
from bayesdfm.models.parts.paths import Walk


@dataclass(frozen=True)
class Volatility:
    """Constant, or random walks in logarithms for those of "factors" and "noise" that it lists."""

    volatility: Sequence[str] = ()

    def __contains__(self, part: str) -> bool:
        return part in self.volatility

    def log_sd(self, named: Named, shocks: str, count: int, walk: Walk) -> Tensor:
        """Return the paths (T or 1, count) of the "shock" or the "noise" parameters."""
        if f"{shocks}_volatility_z" not in named:
            return np.zeros((1, count))
        scale = named[f"{shocks}_volatility_scale"]
        return walk(named[f"{shocks}_volatility_z"], lambda z: z * scale, (count,))
