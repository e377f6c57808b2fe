"""The factors behind a direct forecast: targeted components, or the three-pass filter's."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesdfm.errors import SpecificationError, ignoring
from bayesdfm.primitives.components.extraction import principal_components
from bayesdfm.primitives.components.rotations import signs
from bayesdfm.primitives.regression.least_squares import regress, residuals_on


class Predictors(NamedTuple):
    """Scaled series (T, n), lagged by `late` periods so that the last row is not a thin one."""

    values: np.ndarray  # with gaps
    filled: np.ndarray
    sample: np.ndarray  # their stand-in
    known: np.ndarray  # (T,) the share of the factors that each row tells
    late: int


class Index(NamedTuple):
    """Factors for one horizon."""

    factors: np.ndarray  # (T, r)
    chosen: np.ndarray  # (predictors,) whether each went into them
    error: np.ndarray  # (r, r) covariance of their estimation error near the end of the data


# From the predictors, the later target (T,) and its own lags (T, p), with NaN where unknown.
Indexer = Callable[[Predictors, np.ndarray, np.ndarray], Index]


def diffusion_indexer(
    n_factors: int, targeting: str | None, threshold: float, most: int
) -> Indexer:
    """Take components of all predictors, of those beyond `threshold`, or of the first `most`."""
    known: dict[bytes, Index] = {}

    def choose(x: np.ndarray, later: np.ndarray, own: np.ndarray) -> np.ndarray:
        if targeting is None:
            return np.ones(x.shape[1], dtype=bool)
        used = ~np.isnan(later)
        table, terms = np.column_stack([later, x])[used], np.c_[np.ones(len(own)), own][used]
        room = (~np.isnan(table[:, 1:])).sum(axis=0) - own.shape[1] - 2
        both = np.nan_to_num(regress(table, terms)[1]) * np.r_[True, room > 0]
        both /= np.linalg.norm(both, axis=0).clip(1e-300)
        # Partial correlations, which are smaller for a series by the root of its share of the rows.
        strength = np.abs(both[:, 0] @ both[:, 1:])
        if targeting == "hard":
            room = used.sum() - own.shape[1] - 2
            kept = np.flatnonzero(strength**2 * (room + threshold**2) > threshold**2)
        else:
            kept = _first_in_lars(both[:, 1:], both[:, 0], most)
        chosen = np.isin(range(len(strength)), kept)
        ranked = np.argsort(-strength - chosen)
        chosen[ranked[:n_factors]] = True  # never fewer than there are factors
        return chosen

    def indexer(x: Predictors, later: np.ndarray, own: np.ndarray) -> Index:
        chosen = choose(x.values, later, own)
        if chosen.tobytes() not in known:
            loadings = principal_components(x.sample[:, chosen], n_factors).loadings
            factors = x.filled[:, chosen] @ np.linalg.pinv(loadings).T
            known[chosen.tobytes()] = Index(factors, chosen, _error(x, chosen, factors))
        return known[chosen.tobytes()]

    return indexer


def three_pass_indexer(
    n_factors: int, named: pd.DataFrame | None, constant: bool | None
) -> Indexer:
    """Take factors for the `named` proxies, or else for automatic ones."""

    def indexer(predictors: Predictors, later: np.ndarray, own: np.ndarray) -> Index:
        x, every = predictors.filled, np.ones(predictors.filled.shape[1], dtype=bool)
        proxies = later[:, None] if named is None else named.shift(predictors.late).to_numpy()
        used = ~np.isnan(later)
        factors = _two_passes(x, proxies, constant)
        while factors.shape[1] < n_factors:
            proxies = np.column_stack([proxies, later])
            proxies[used, -1] = residuals_on(factors[used], later[used])
            factors = _two_passes(x, proxies, constant)
        factors = (factors - factors.mean(axis=0)) / factors.std(axis=0)
        factors *= signs(x.T @ factors)
        return Index(factors, every, _error(predictors, every, factors))

    return indexer


def _two_passes(x: np.ndarray, proxies: np.ndarray, constant: bool | None) -> np.ndarray:
    """Regress over time and then across series; return (T, r) factors."""
    if x.shape[1] <= proxies.shape[1]:
        raise SpecificationError("The three-pass filter needs more predictors than factors.")
    used = ~np.isnan(proxies).any(axis=1)
    slopes = np.linalg.lstsq(proxies[used] - proxies[used].mean(axis=0), x[used], rcond=None)[0]
    alike = slopes.mean(axis=1, keepdims=True)
    if constant is None:
        constant = bool(alike[0, 0] ** 2 < (slopes[0] ** 2).mean() / 2)
    return x @ np.linalg.pinv(slopes - alike * constant)


def _error(predictors: Predictors, chosen: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Return the covariance of the last factors' error: from noise (Bai, 2003), and from gaps."""
    x, known = predictors.filled[:, chosen], predictors.known
    loadings = np.linalg.lstsq(factors, x, rcond=None)[0]
    terms = np.linalg.pinv(loadings) * (x[-1] - factors[-1] @ loadings)[:, None]
    return terms.T @ terms + (1 - known[-1]) * np.eye(len(loadings))


def _first_in_lars(x: np.ndarray, y: np.ndarray, count: int) -> np.ndarray:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lars_path

    with ignoring(ConvergenceWarning):  # it skips collinear predictors
        return np.array(lars_path(x, y * len(y), max_iter=count, method="lar")[1], dtype=int)
