"""Eigenvalues and singular vectors of a (T, n) panel without gaps."""

import numpy as np
from scipy import linalg


def gram(values: np.ndarray) -> np.ndarray:
    """Return the smaller of ``X'X`` and ``XX'``, over the number of cells."""
    wide = values.shape[1] > len(values)
    return (values @ values.T if wide else values.T @ values) / values.size


def eigenvalues(values: np.ndarray) -> np.ndarray:
    """Return the eigenvalues of `gram`, largest first. They add up to the mean square."""
    return np.linalg.eigvalsh(gram(values))[::-1].clip(0)


def eigenvalue_shares(values: np.ndarray, count: int) -> np.ndarray:
    """Return the shares of variance for a scree plot of a model with `count` factors."""
    spectrum = eigenvalues(values)
    return spectrum[: max(20, 2 * count)] / spectrum.sum()


def matrix_power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    """Return that power of covariance matrices (..., r, r), which is symmetric."""
    sizes, axes = np.linalg.eigh(matrix)
    sizes = np.maximum(sizes, 1e-12 * sizes[..., -1:]).clip(0)
    return (axes * sizes[..., None, :] ** exponent) @ axes.mT


def leading_vectors(values: np.ndarray, count: int) -> np.ndarray:
    """Return the leading left singular vectors."""
    size = min(values.shape)
    vectors = linalg.eigh(gram(values), subset_by_index=[size - count, size - 1])[1][:, ::-1]
    return vectors if values.shape[1] > len(values) else np.linalg.qr(values @ vectors)[0]
