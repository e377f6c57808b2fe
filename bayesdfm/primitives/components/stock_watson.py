"""The classical fill of Stock and Watson (2002), kept for replications.

It fits each period's factors freely, however few cells that has, and then takes the fill for data.
"""

from enum import IntEnum

import numpy as np

from bayesdfm.primitives.components.eigen import leading_vectors

EXPECTED, CLASSICAL = FILLS = ("expected", "stock-watson")  # the choices of `fill`
_PLAIN_ROUNDS = 100


class Rounds(IntEnum):
    """The most that each use gives the classical fill. Saved fits and replications rely on them."""

    START = 10
    COUNT = 50
    FILTER = 100
    TWO_STEP = 500
    SETTLED = 2000


def iterate(values: np.ndarray, count: int, rounds: int) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return the leading left singular vectors, the filled values, and whether they settled."""
    rows, columns = np.nonzero(np.isnan(values))
    filled, converged = np.nan_to_num(values), not len(rows)
    basis = leading_vectors(filled, count)
    for iteration in range(0 if converged else rounds):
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
    return basis, filled, converged


def prefilled(
    values: np.ndarray, count: int, fill: str, rounds: Rounds = Rounds.SETTLED
) -> np.ndarray:
    """Return the values as they are, or if `fill` asks for it filled within each series' range."""
    if fill != CLASSICAL or not np.isnan(values).any():
        return values
    return within_range(iterate(values, count, rounds)[1], values)


def within_range(filled: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Keep fills inside the observed range, so that removed outliers do not return as variance."""
    return filled.clip(np.nanmin(values, axis=0), np.nanmax(values, axis=0))


def _refit(values: np.ndarray, basis: np.ndarray, old: np.ndarray) -> np.ndarray:
    """Regress each column on an orthonormal basis; what its cells cannot tell stays as it was."""
    r, products = basis.shape[1], basis[:, :, None] * basis[:, None]
    squares = (~np.isnan(values)).T @ products.reshape(len(basis), -1)
    moments = np.nan_to_num(values).T @ basis + 1e-4 * old
    return np.linalg.solve(squares.reshape(-1, r, r) + 1e-4 * np.eye(r), moments[..., None])[..., 0]
