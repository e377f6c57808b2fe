"""Shocks and responses from VARs for small blocks of common components."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse

from bayesdfm.primitives.components.extraction import principal_components
from bayesdfm.primitives.components.rotations import signs
from bayesdfm.primitives.spectral.spectra import Band

HORIZON = 120  # responses are cut off here


def one_sided_filters(
    values: np.ndarray,
    roots: np.ndarray,
    vectors: np.ndarray,
    rule: Band,
    lags: int,
    orders: Sequence[np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """Return the shocks' weights on the data (lags + 1, n, q), and responses (HORIZON + 1, n, q).

    Each ordering's shocks are rotated toward those before it, and then all are averaged.
    """
    n, q = vectors.shape[1:]
    filters, responses = np.zeros((lags + 1, n, q)), np.zeros((HORIZON + 1, n, q))
    total = np.zeros((len(values) - lags, q))
    root = vectors * np.sqrt(roots * rule.widths[:, None])[:, None]
    for order in orders:
        matrices = _block_var(root, rule, lags, order)
        errors = values[lags:] - sum(values[lags - k : -k] @ a.T for k, a in enumerate(matrices, 1))
        spread = np.sqrt((errors**2).mean(axis=0))[:, None]
        shocks, impact, *_ = principal_components(errors / spread.T, q)
        turn = linalg.orthogonal_procrustes(shocks, total)[0] if total.any() else np.eye(q)
        total += shocks @ turn
        weights, steps = np.linalg.pinv(impact @ turn).T / spread, [spread * impact @ turn]
        filters += [weights, *(-(a.T @ weights) for a in matrices)]
        for _ in range(HORIZON):
            steps.append(sum(a @ x for a, x in zip(matrices, steps[::-1], strict=False)))
        responses += steps
    turn = np.linalg.svd(responses[0], full_matrices=False)[2].T
    turn = turn * signs(responses[0] @ turn) / len(orders)
    return filters @ turn, responses @ turn


def _block_var(
    root: np.ndarray, rule: Band, lags: int, order: np.ndarray
) -> list[sparse.csr_array]:
    """Solve each block's Yule-Walker equations, and return an (n, n) matrix for each lag."""
    n, size = len(order), root.shape[2] + 1
    last = (n // size - 1) * size  # the last block takes the series that are left over
    rows, columns, entries = [], [], []
    shifts = np.exp(-1j * np.outer(rule.frequencies, np.arange(lags + 1)))
    for blocks in filter(np.size, [order[:last].reshape(-1, size), order[last:][None]]):
        count, k = blocks.shape
        stacked = np.einsum("fl,fbiq->blifq", shifts, root[:, blocks])
        stacked = stacked.reshape(count, (lags + 1) * k, -1)
        moments = (stacked @ stacked.conj().mT).real
        found = moments[:, :k, k:] @ np.linalg.pinv(moments[:, k:, k:], 1e-8, hermitian=True)
        entries.append(found.reshape(count, k, lags, k).transpose(2, 0, 1, 3).reshape(lags, -1))
        rows.append(np.repeat(blocks, k, axis=1).ravel())
        columns.append(np.tile(blocks, k).ravel())
    where = np.concatenate(rows), np.concatenate(columns)
    return [sparse.csr_array((x, where), shape=(n, n)) for x in np.hstack(entries)]
