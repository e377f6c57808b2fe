"""The random walks that a part's parameters may follow."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import numpy as np

from bayesdfm.aliases import Tensor
from bayesdfm.primitives.dynamics.walks import cosine_basis

# From standard normal weights, a function that scales them, and a shape, to paths (T, *shape).
Walk = Callable[[Tensor, Callable[[Tensor], Tensor], tuple[int, ...]], Tensor]
Extend = Callable[[np.ndarray], np.ndarray]  # carries unit walks (T, ...) to other dates


@dataclass(frozen=True)
class Walks:
    """Sums of `n_basis` cosines, over the periods that were fitted."""

    periods: int
    n_basis: int

    @cached_property
    def basis(self) -> np.ndarray:
        """The cosines, shape (T, n_basis)."""
        return cosine_basis(self.periods, self.n_basis)

    def walk(self, xp: ModuleType, extend: Extend | None) -> Walk:
        """Return the function that makes paths."""

        def paths(z: Tensor, scaled: Callable[[Tensor], Tensor], shape: tuple[int, ...]) -> Tensor:
            if extend is not None:
                return scaled(extend(np.tensordot(self.basis, z, 1)))
            weights = scaled(z).reshape((-1, math.prod(shape)))
            return xp.dot(self.basis, weights).reshape((-1, *shape))

        return paths

    def data_share(self, score: np.ndarray, information: np.ndarray) -> np.ndarray:
        """Return the data's share, from 0 to 1, in the precision of each weight.

        It takes each period's score and information for a path, and the least scale they allow.
        """
        basis = self.basis
        score = np.tensordot(basis.T, score, 1)
        information = np.tensordot(basis.T**2, information, 1)
        ratios = np.multiply.outer(np.r_[0, np.geomspace(0.01, 1, 20)] ** 2, information)
        gains = score**2 / (information + 1e-12) * ratios / (1 + ratios) - np.log1p(ratios)
        fit = gains.sum(axis=1)
        least = (fit >= fit.max(axis=0) - 8).argmax(axis=0)
        ratio = np.take_along_axis(ratios, least[None, None], axis=0)[0]
        return ratio / (1 + ratio)
