"""The factors behind direct forecasts: targeted components, or those of the three-pass filter."""

import warnings

import numpy as np
import pandas as pd

from bayesdfm.errors import SpecificationError
from bayesdfm.models.regressions.direct import Index, Indexer
from bayesdfm.primitives.regression.components import principal_components, signs
from bayesdfm.primitives.regression.least_squares import residuals_on


def diffusion_indexer(
    n_factors: int, targeting: str | None, threshold: float, most: int
) -> Indexer:
    """Take components of all the predictors, of those beyond `threshold`, or of the first `most`."""
    known: dict[bytes, Index] = {}

    def choose(x: np.ndarray, later: np.ndarray, own: np.ndarray) -> np.ndarray:
        if targeting is None:
            return np.ones(x.shape[1], dtype=bool)
        used = ~np.isnan(later)
        both = residuals_on(own[used], np.column_stack([later, x])[used])
        both /= np.linalg.norm(both, axis=0).clip(1e-300)
        strength = np.abs(both[:, 0] @ both[:, 1:])  # partial correlations
        if targeting == "hard":
            room = used.sum() - own.shape[1] - 2
            kept = np.flatnonzero(strength**2 * (room + threshold**2) > threshold**2)
        else:
            kept = _first_in_lars(both[:, 1:], both[:, 0], most)
        chosen = np.isin(range(len(strength)), kept)
        ranked = np.argsort(-strength - chosen)
        chosen[ranked[:n_factors]] = True  # never fewer than there are factors
        return chosen

    def indexer(x: np.ndarray, later: np.ndarray, own: np.ndarray, late: int) -> Index:
        chosen = choose(x, later, own)
        if chosen.tobytes() not in known:
            factors = principal_components(x[:, chosen], n_factors).factors
            known[chosen.tobytes()] = Index(factors, chosen, _error(x[:, chosen], factors))
        return known[chosen.tobytes()]

    return indexer


def three_pass_indexer(n_factors: int, named: pd.DataFrame | None) -> Indexer:
    """Take factors for the `named` proxies, or else for automatic ones."""

    def indexer(x: np.ndarray, later: np.ndarray, own: np.ndarray, late: int) -> Index:
        proxies, used = (
            later[:, None] if named is None else named.shift(late).to_numpy(),
            ~np.isnan(later),
        )
        factors = _two_passes(x, proxies)
        while factors.shape[1] < n_factors:
            proxies = np.column_stack([proxies, later])
            proxies[used, -1] = residuals_on(factors[used], later[used])
            factors = _two_passes(x, proxies)
        factors = (factors - factors.mean(axis=0)) / factors.std(axis=0)
        factors *= signs(x.T @ factors)
        return Index(factors, np.ones(x.shape[1], dtype=bool), _error(x, factors))

    return indexer


def _two_passes(x: np.ndarray, proxies: np.ndarray) -> np.ndarray:
    """Regress over time and then across series, both with a constant; return (T, r) factors."""
    if x.shape[1] <= proxies.shape[1]:
        raise SpecificationError("The three-pass filter needs more predictors than factors.")
    used = ~np.isnan(proxies).any(axis=1)
    slopes = np.linalg.lstsq(proxies[used] - proxies[used].mean(axis=0), x[used], rcond=None)[0]
    return x @ np.linalg.pinv(slopes - slopes.mean(axis=1, keepdims=True))


def _error(x: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Return the covariance of the last factors' error, with heteroskedastic noise (Bai, 2003)."""
    loadings = np.linalg.lstsq(factors, x, rcond=None)[0]
    terms = np.linalg.pinv(loadings) * (x[-1] - factors[-1] @ loadings)[:, None]
    return terms.T @ terms


def _first_in_lars(x: np.ndarray, y: np.ndarray, count: int) -> np.ndarray:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lars_path

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # it skips collinear predictors
        return np.array(lars_path(x, y * len(y), max_iter=count, method="lar")[1], dtype=int)
