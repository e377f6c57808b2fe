"""Volatility that may jump, and that the filter learns from the data."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from bayesdfm.aliases import Named, Tensor
from bayesdfm.primitives.adaptive.paths import CRISIS, INFORMATION, MEMORY, ORDINARY, chain


@dataclass(frozen=True)
class Scales:
    """Markov chains of scales, for those of "factors" and "noise" that it lists."""

    jumping: Sequence[str] = ()
    period_months: float = 1.0

    def __contains__(self, part: str) -> bool:
        return part in self.jumping

    @property
    def memory(self) -> float:
        """The autoregression of a series' own log variance."""
        return MEMORY**self.period_months

    def chain(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the moves (K, K) among the scales, and their long-run shares."""
        return chain(self.period_months) if self.jumping else (np.ones((1, 1)), np.ones(1))

    def levels(self, named: Named, r: int, xp: ModuleType) -> Tensor:
        """Return the log scales (1 + r, K) of the noise, and of each factor's shock."""
        if not self.jumping:
            return np.zeros((1 + r, 1))
        noise = named["common_volatility_scale"] * np.ones(1) if "noise" in self else np.zeros(1)
        shocks = named["shock_volatility_scale"] if "factors" in self else np.zeros(r)
        moving = np.repeat([1.0 * ("noise" in self), 1.0 * ("factors" in self)], [1, r])
        ordinary = xp.concatenate([noise, shocks])[:, None] * ORDINARY
        return xp.concatenate([ordinary, np.outer(moving, CRISIS)], axis=1)

    def gains(self, named: Named, n: int) -> Tensor:
        """Return how far (n,) an error moves a series' own log variance, in the steady state."""
        if "noise" not in self:
            return np.zeros(n)
        loss = 1 - self.memory**2
        step = 4 * loss * named["noise_volatility_scale"] ** 2
        return step / (loss + (loss**2 + 4 * INFORMATION * step) ** 0.5)
