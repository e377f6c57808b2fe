"""Measures of agreement between arrays."""

import numpy as np
import pandas as pd


def span(x: np.ndarray | pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the singular value decomposition of centred columns, cut to their rank."""
    x = np.asarray(x, dtype=float)
    u, s, v = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)
    kept = s > 1e-10 * s[0]
    return u[:, kept], s[kept], v[kept]


def trace_r2(truth: np.ndarray | pd.DataFrame, estimate: np.ndarray | pd.DataFrame) -> float:
    """Return the share of the variance of `truth` that a regression on `estimate` explains."""
    u, s, _ = span(truth)
    return float(((span(estimate)[0].T @ u * s) ** 2).sum() / (s**2).sum())


def canonical_correlations(
    x: np.ndarray | pd.DataFrame, y: np.ndarray | pd.DataFrame
) -> np.ndarray:
    """Return them, largest first."""
    return np.linalg.svd(span(x)[0].T @ span(y)[0], compute_uv=False).clip(max=1)
