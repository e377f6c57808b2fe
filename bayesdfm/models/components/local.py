"""Principal components around each date (Su and Wang, 2017)."""

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

from bayesdfm.errors import SpecificationError
from bayesdfm.primitives.components.eigen import leading_vectors, matrix_power
from bayesdfm.primitives.components.extraction import Components
from bayesdfm.primitives.components.rows import row_weights
from bayesdfm.primitives.regression.least_squares import outer_sums

_PULL = 3  # periods' worth, of a series with gaps toward its constant loadings


def default_bandwidth(periods: int, n: int) -> float:
    """Return the rule of thumb of Su and Wang (2017)."""
    return 2.35 / np.sqrt(12) * periods**-0.2 * n**-0.1


def kernel_weights(periods: int, bandwidth: float) -> np.ndarray:
    """Return the (T, T) weights of each row's date on all dates. Rows add up to one."""
    distance = np.subtract.outer(np.arange(periods), np.arange(periods)) / (periods * bandwidth)
    weights = (1 - distance**2).clip(0)
    return weights / weights.sum(axis=1, keepdims=True)


def local_components(
    values: np.ndarray, constant: Components, bandwidth: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return factors (T, r) and loadings (T, n, r), each date's turned toward the constant ones."""
    count = constant.factors.shape[1]
    if len(values) * bandwidth <= count:
        raise SpecificationError(
            f"bandwidth={bandwidth:.3g} covers too few periods for {count} factors."
        )
    values, filled = values - constant.mean, constant.filled - constant.mean
    factors, loadings = np.empty((len(values), count)), np.empty((*values.shape, count))
    kernels = kernel_weights(len(values), bandwidth) * row_weights(constant.known)
    with threadpool_limits(1):
        for t, weights in enumerate(kernels):
            local = _local_loadings(values, filled, constant, weights / weights.sum())
            loadings[t] = local @ linalg.orthogonal_procrustes(local, constant.loadings)[0]
            factors[t] = np.linalg.lstsq(loadings[t], filled[t], rcond=None)[0]
    return factors, loadings


def _local_loadings(
    values: np.ndarray, filled: np.ndarray, constant: Components, weights: np.ndarray
) -> np.ndarray:
    """Take components of the expected moments, and then correct them by the observed cells."""
    near, count = weights > 0, constant.factors.shape[1]
    roots = np.sqrt(weights[near, None])
    unseen = matrix_power(np.tensordot(weights, constant.doubt, 1), 0.5) @ constant.loadings.T
    rows = np.vstack([roots * filled[near], unseen])
    basis = leading_vectors(rows, count)
    loadings, basis = rows.T @ basis, basis[:-count]
    gappy = np.isnan(values[near]).any(axis=0)
    errors = roots * values[np.ix_(near, gappy)] - basis @ loadings[gappy].T
    squares = outer_sums(1.0 * ~np.isnan(errors).T, basis) + _PULL * weights.max() * np.eye(count)
    loadings[gappy] += np.linalg.solve(squares, (np.nan_to_num(errors).T @ basis)[..., None])[
        ..., 0
    ]
    return loadings
