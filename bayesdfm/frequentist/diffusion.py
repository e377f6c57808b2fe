"""Diffusion indexes, with or without targeted predictors, and the three-pass regression filter."""

import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from bayesdfm.data.panel import as_frame, as_names
from bayesdfm.errors import SpecificationError, check_between, check_choice, check_count, check_flag
from bayesdfm.frequentist.direct import Index, Orders, candidates, fit_direct, residuals_on
from bayesdfm.primitives.regression.components import principal_components, signs
from bayesdfm.results.direct import DirectResult


@dataclass(frozen=True)
class _Direct:
    target: Any
    _: KW_ONLY
    n_factors: int = 1
    own_lags: int = 6
    horizon: int = 12
    selection: str | None = "bic"
    standardize: bool = True

    def __post_init__(self) -> None:
        check_count("n_factors", self.n_factors, 1)
        check_count("own_lags", self.own_lags)
        check_count("horizon", self.horizon, 1)
        check_choice("selection", self.selection, ["bic", None])
        check_flag("standardize", self.standardize)


@dataclass(frozen=True, kw_only=True)
class DiffusionIndex(_Direct):
    """Regress a series' future on principal components (Stock and Watson, 2002).

    The predictors are all the other series, with gaps filled from their components. Intervals are
    those of Bai and Ng (2006), and allow for estimated factors and coefficients.

    Parameters
    ----------
    target : series name
    n_factors, lags, own_lags : int
        The most factors, lags of the factors, and latest values of the target in an equation.
    horizon : int
        Each horizon up to this has an equation of its own.
    selection : {"bic", None}
        None uses the most of each.
    targeting : {None, "hard", "soft"}
        Take the components of the predictors that bear on the target, given its own lags (Bai and
        Ng, 2008): those with a t-ratio beyond `threshold`, or the first `n_predictors` in LARS.
    threshold : float
    n_predictors : int
    standardize : bool
        Centre and scale each series. False does neither.
    """

    n_factors: int = 4
    lags: int = 2
    targeting: str | None = None
    threshold: float = 1.65
    n_predictors: int = 30

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("lags", self.lags)
        check_choice("targeting", self.targeting, [None, "hard", "soft"])
        check_between("threshold", self.threshold)
        check_count("n_predictors", self.n_predictors, self.n_factors if self.targeting else 1)

    def fit(self, data: Any) -> DirectResult:
        """Estimate the equations from (T, n) data, with NaN for missing cells."""
        known: dict[bytes, Index] = {}

        def indexer(x: np.ndarray, later: np.ndarray, own: np.ndarray, late: int) -> Index:
            chosen = self._chosen(x, later, own)
            if chosen.tobytes() not in known:
                factors = principal_components(x[:, chosen], self.n_factors).factors
                known[chosen.tobytes()] = Index(factors, chosen, _error(x[:, chosen], factors))
            return known[chosen.tobytes()]

        sizes = candidates(Orders(self.n_factors, self.lags, self.own_lags), self.selection)
        return fit_direct(self, data, "Diffusion index", indexer, sizes)

    def _chosen(self, x: np.ndarray, later: np.ndarray, own: np.ndarray) -> np.ndarray:
        if self.targeting is None:
            return np.ones(x.shape[1], dtype=bool)
        used = ~np.isnan(later)
        both = residuals_on(own[used], np.column_stack([later, x])[used])
        both /= np.linalg.norm(both, axis=0).clip(1e-300)
        strength = np.abs(both[:, 0] @ both[:, 1:])  # partial correlations
        if self.targeting == "hard":
            room = used.sum() - own.shape[1] - 2
            kept = np.flatnonzero(strength**2 * (room + self.threshold**2) > self.threshold**2)
        else:
            kept = _first_in_lars(both[:, 1:], both[:, 0], self.n_predictors)
        chosen = np.isin(range(len(strength)), kept)
        ranked = np.argsort(-strength - chosen)
        chosen[ranked[: self.n_factors]] = True  # never fewer than there are factors
        return chosen


@dataclass(frozen=True, kw_only=True)
class ThreePassFilter(_Direct):
    """The three-pass regression filter (Kelly and Pruitt, 2015).

    Predictors are regressed on proxies, each period's predictors on those slopes, and the target's
    future on the resulting factors. Intervals ignore that the target chose the factors.

    Parameters
    ----------
    target, own_lags, horizon, standardize
        As in `DiffusionIndex`.
    n_factors : int
        The number of automatic proxies: the target's future, then each fit's residual.
    selection : {"bic", None}
        How to choose the number of the target's own lags.
    proxies : list of series, optional
        Series to use as the proxies, one for each factor.
    """

    proxies: Sequence[Any] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.proxies is not None:
            object.__setattr__(self, "proxies", tuple(as_names(self.proxies)))
            if self.n_factors not in (1, len(self.proxies)) or not self.proxies:
                raise SpecificationError("proxies must name one series for each factor.")
            object.__setattr__(self, "n_factors", len(self.proxies))

    def fit(self, data: Any) -> DirectResult:
        """Estimate the equations from (T, n) data, with NaN for missing cells."""
        frame, named = as_frame(data), None
        if self.proxies is not None:
            for name in self.proxies:
                check_choice("proxies", name, frame.columns)
            named = frame[list(self.proxies)]

        def indexer(x: np.ndarray, later: np.ndarray, own: np.ndarray, late: int) -> Index:
            proxies, used = (
                later[:, None] if named is None else named.shift(late).to_numpy(),
                ~np.isnan(later),
            )
            factors = _two_passes(x, proxies)
            while factors.shape[1] < self.n_factors:
                proxies = np.column_stack([proxies, later])
                proxies[used, -1] = residuals_on(factors[used], later[used])
                factors = _two_passes(x, proxies)
            factors = (factors - factors.mean(axis=0)) / factors.std(axis=0)
            factors *= signs(x.T @ factors)
            return Index(factors, np.ones(x.shape[1], dtype=bool), _error(x, factors))

        sizes = candidates(Orders(self.n_factors, 0, self.own_lags), self.selection)
        sizes = [x for x in sizes if x.n_factors == self.n_factors]
        return fit_direct(self, frame, "Three-pass regression filter", indexer, sizes)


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
