"""Kernel-weighted principal components (Su and Wang, 2017)."""

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

from bayesdfm.errors import SpecificationError
from bayesdfm.primitives.regression.components import principal_components


def default_bandwidth(periods: int, n: int) -> float:
    """Return the rule of thumb of Su and Wang (2017)."""
    return 2.35 / np.sqrt(12) * periods**-0.2 * n**-0.1


def kernel_weights(periods: int, bandwidth: float) -> np.ndarray:
    """Return the (T, T) weights of each row's date on all dates. Rows add up to one."""
    distance = np.subtract.outer(np.arange(periods), np.arange(periods)) / (periods * bandwidth)
    weights = (1 - distance**2).clip(0)
    return weights / weights.sum(axis=1, keepdims=True)


def local_components(
    values: np.ndarray, count: int, bandwidth: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return factors (T, r) and loadings (T, n, r), each date's turned toward the constant ones."""
    if len(values) * bandwidth <= count:
        raise SpecificationError(
            f"bandwidth={bandwidth:.3g} covers too few periods for {count} factors."
        )
    constant = principal_components(values, count).loadings
    factors, loadings = np.empty((len(values), count)), np.empty((*values.shape, count))
    with threadpool_limits(1):
        for t, weights in enumerate(kernel_weights(len(values), bandwidth)):
            near = weights > 0
            local = principal_components(
                values[near] * np.sqrt(near.sum() * weights[near, None]), count
            ).loadings
            loadings[t] = local @ linalg.orthogonal_procrustes(local, constant)[0]
            factors[t] = np.linalg.lstsq(loadings[t], values[t], rcond=None)[0]
    return factors, loadings
