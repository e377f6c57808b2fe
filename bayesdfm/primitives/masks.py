"""Vectors that stand for the marked entries of a matrix."""

from types import ModuleType

import numpy as np

from bayesdfm.aliases import Tensor


def spread(values: Tensor, mask: np.ndarray, xp: ModuleType = np) -> Tensor:
    """Spread a vector over the marked entries of a matrix."""
    place = (np.cumsum(mask) * mask.ravel()).astype(int)
    return xp.concatenate([np.zeros(1), values])[place].reshape(mask.shape)
