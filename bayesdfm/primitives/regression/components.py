"""Principal components of a standardised panel, with or without gaps."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

FILLS = 10  # rounds for gaps, where an estimate is only a start or one of many
_PLAIN_ROUNDS = 100


class Components(NamedTuple):
    """Factors with ``F'F / T = I``, and the panel they were taken from."""

    factors: np.ndarray  # (T, r)
    loadings: np.ndarray  # (n, r)
    filled: np.ndarray  # (T, n) gaps replaced by the common component
    converged: bool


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


def principal_components(values: np.ndarray, count: int, max_iter: int = 2000) -> Components:
    """Take components, filling gaps by the iteration of Stock and Watson (2002)."""
    rows, columns = np.nonzero(np.isnan(values))
    filled, converged = np.nan_to_num(values), not len(rows)
    basis = _leading(filled, count)
    for iteration in range(0 if converged else max_iter):
        # One step of subspace iteration keeps up with the fill, at a fraction of the cost.
        basis = np.linalg.qr(filled @ (filled.T @ basis))[0]
        loadings = filled.T @ basis
        if iteration >= _PLAIN_ROUNDS:
            # Long gaps make that slow. Regressions on the observed cells have the same fixed point.
            loadings = _refit(values, basis, loadings)
            turned, triangle = np.linalg.qr(loadings)
            fitted = _refit(values.T, turned, basis @ triangle.T)
            fill = np.einsum("ik,ik->i", fitted[rows], turned[columns])
        else:
            fill = np.einsum("ik,ik->i", basis[rows], loadings[columns])
        converged = bool(np.abs(fill - filled[rows, columns]).max() <= 1e-7 * np.abs(fill).max())
        filled[rows, columns] = fill
        if converged:
            break
    if len(rows):
        basis = basis @ np.linalg.svd(basis.T @ filled, full_matrices=False)[0]
    loadings = filled.T @ basis / np.sqrt(len(values))
    flip = signs(loadings)
    return Components(flip * np.sqrt(len(values)) * basis, flip * loadings, filled, converged)


def within_range(filled: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Keep fills inside the observed range, so that removed outliers do not return as variance."""
    return filled.clip(np.nanmin(values, axis=0), np.nanmax(values, axis=0))


def signs(loadings: np.ndarray) -> np.ndarray:
    """Return the signs that make each factor's positive loadings outweigh its negative ones."""
    return np.where((loadings * np.abs(loadings)).sum(axis=0) < 0, -1.0, 1.0)


def varimax(loadings: np.ndarray) -> np.ndarray:
    """Return the rotation that maximises the variance of the squared loadings (Kaiser, 1958)."""
    rotation = np.eye(loadings.shape[1])
    for _ in range(5000):
        rotated = loadings @ rotation
        slope = loadings.T @ (rotated**3 - rotated * (rotated**2).mean(axis=0))
        left, _, right = np.linalg.svd(slope)
        rotation, before = left @ right, rotation
        if np.abs(rotation - before).max() < 1e-12:
            break
    return rotation[:, np.argsort(-((loadings @ rotation) ** 2).sum(axis=0))]


def _refit(values: np.ndarray, basis: np.ndarray, old: np.ndarray) -> np.ndarray:
    """Regress each column on an orthonormal basis; what its cells cannot tell stays as it was."""
    r, products = basis.shape[1], basis[:, :, None] * basis[:, None]
    squares = (~np.isnan(values)).T @ products.reshape(len(basis), -1)
    moments = np.nan_to_num(values).T @ basis + 1e-4 * old
    return np.linalg.solve(squares.reshape(-1, r, r) + 1e-4 * np.eye(r), moments[..., None])[..., 0]


def _leading(values: np.ndarray, count: int) -> np.ndarray:
    """Return the leading left singular vectors."""
    size = min(values.shape)
    vectors = linalg.eigh(gram(values), subset_by_index=[size - count, size - 1])[1][:, ::-1]
    return vectors if values.shape[1] > len(values) else np.linalg.qr(values @ vectors)[0]
