"""Principal components of a standardised panel, with or without gaps."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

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


def matching(loadings: np.ndarray, earlier: np.ndarray, groups: Sequence[np.ndarray]) -> np.ndarray:
    """Return the signed permutation (r, r) that gives factors the places of `earlier` ones.

    Both loadings are (n, r), with NaN for series that the earlier fit lacked. A factor stays
    within its group, and in its place if it has none.
    """
    common = ~np.isnan(earlier).any(axis=1)
    weights = np.linalg.lstsq(loadings[common], earlier[common], rcond=None)[0]
    order = np.arange(len(weights))
    for group in groups:
        shares = weights[np.ix_(group, group)] ** 2
        shares /= shares.sum(axis=0).clip(1e-300)
        order[group] = group[optimize.linear_sum_assignment(shares.T, maximize=True)[1]]
    return np.eye(len(order))[:, order] * np.where(np.diag(weights[order]) < 0, -1, 1)


def varimax(loadings: np.ndarray) -> np.ndarray:
    """Return the rotation that maximises the variance of the squared loadings (Kaiser, 1958).

    Pairs of factors are turned by their best angles, since steps in all at once can oscillate.
    """
    n, r = loadings.shape
    both = np.vstack([loadings, np.eye(r)])
    for _ in range(2000):
        largest = 0.0
        for j, k in itertools.combinations(range(r), 2):
            plane = both[:, j] + 1j * both[:, k]
            squares = plane[:n] ** 2
            angle = float(np.angle(squares @ squares - squares.sum() ** 2 / n)) / 4
            plane *= np.exp(-1j * angle)
            both[:, j], both[:, k], largest = plane.real, plane.imag, max(largest, abs(angle))
        if largest < 1e-12:
            break
    return both[n:, np.argsort(-(both[:n] ** 2).sum(axis=0))]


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
