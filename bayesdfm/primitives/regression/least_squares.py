"""Regressions of many series with gaps, each over its own dates."""

import numpy as np


def masked_solve(matrices: np.ndarray, vectors: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Solve each series' normal equations with the loadings that are not free held at zero."""
    diagonal = np.einsum("iaa->ia", matrices)
    ridge = (1 - free + 1e-13 * diagonal + 1e-300)[:, None] * np.eye(free.shape[1])
    matrices = matrices * free[:, None] * free[..., None] + ridge
    return np.linalg.solve(matrices, (vectors * free)[..., None])[..., 0]


def outer_sums(weights: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the sums (m, k, k) of the outer products of rows x (T, k), with weights (m, T)."""
    k = x.shape[1]
    return (weights @ (x[:, :, None] * x[:, None]).reshape(len(x), k * k)).reshape(-1, k, k)


def regress(
    values: np.ndarray,
    x: np.ndarray,
    free: np.ndarray | None = None,
    weights: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return coefficients and residuals of each column's regression on x, over its own dates.

    Coefficients that are not `free` (n, k) are zero. The dates may have `weights` (T,).
    """
    k, counted = x.shape[1], ~np.isnan(values).T * (1.0 if weights is None else weights)
    free = np.ones((values.shape[1], k)) if free is None else free
    squares = outer_sums(counted, x) + 1e-8 * np.eye(k)
    coefficients = masked_solve(squares, (counted * np.nan_to_num(values).T) @ x, free)
    return coefficients, values - x @ coefficients.T


def residuals_on(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return what a constant and x leave of y."""
    x = np.column_stack([np.ones(len(x)), x])
    return y - x @ np.linalg.lstsq(x, y, rcond=None)[0]


def variance_shares(values: np.ndarray, common: np.ndarray) -> np.ndarray:
    """Return common over common plus residual variance, on the observed cells of each series."""
    missing = np.isnan(values)
    counts, squares = (len(values) - missing.sum(axis=0)).clip(1), []
    for part in (common.copy(), values - common):
        part[missing] = 0
        squares.append(np.einsum("ti,ti->i", part, part) - part.sum(axis=0) ** 2 / counts)
    return squares[0].clip(0) / (squares[0].clip(0) + squares[1].clip(1e-300))
