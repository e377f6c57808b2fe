"""Direct forecasts: one regression of the target on factors and its own lags per horizon."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesdfm.aliases import Name
from bayesdfm.core.balanced import BalancedStructure
from bayesdfm.data.calendar.nesting import own_periods
from bayesdfm.data.calendar.periods import frequency_name
from bayesdfm.data.checks.usable import check_enough_series
from bayesdfm.errors import DataError, SpecificationError, ignoring
from bayesdfm.models.regressions.structure import DirectState
from bayesdfm.primitives.regression.components import principal_components, signs
from bayesdfm.primitives.regression.least_squares import regress, residuals_on
from bayesdfm.primitives.regression.variances import long_run_covariance


class Index(NamedTuple):
    """Factors for one horizon."""

    factors: np.ndarray  # (T, r)
    chosen: np.ndarray  # (predictors,) whether each went into them
    error: np.ndarray  # (r, r) covariance of their estimation error near the end of the data


class Orders(NamedTuple):
    """The size of an equation."""

    n_factors: int
    lags: int  # of the factors, besides the current ones
    own_lags: int


# From predictors (T, n), the later target (T,) and its own lags (T, p), with NaN where unknown,
# and the number of periods by which the predictors are lagged.
Indexer = Callable[[np.ndarray, np.ndarray, np.ndarray, int], Index]


class Design(NamedTuple):
    """What an equation predicts, from what besides the factors, and on which periods."""

    observed: list[int]  # columns that enter as they are
    cumulative: bool  # whether each horizon predicts the sum of the target up to it
    first: int  # the earliest origin


def fit_direct(
    structure: BalancedStructure,
    target: Name,
    horizon: int,
    indexer: Indexer,
    sizes: Sequence[Orders],
    design: Design,
) -> DirectState:
    """Fit the equation of each horizon, choosing among `sizes` by BIC."""
    most = Orders(*np.max(sizes, axis=0).tolist())
    panel, filled = structure.panel, structure.filled()
    i = panel.position(target, "target")
    if i in design.observed:
        raise SpecificationError(f"observed cannot name the target '{target}'. Use own_lags.")
    pooled = ~np.isin(range(len(panel.columns)), [i, *design.observed])
    check_enough_series(most.n_factors, pooled.sum(), "the predictors")
    y, predictors = structure.values()[:, i], filled[:, pooled]
    if (slow := own_periods(panel.index, ~np.isnan(y))) is not None:
        raise DataError(
            f"Series '{target}' is {frequency_name(slow)}. Use BridgeEquation, CollapsedDFM or "
            "FactorMIDAS."
        )
    delay, late = int(np.isnan(y[::-1]).argmin()), _thin_rows(panel.values[:, pooled])
    aligned = np.pad(predictors, ((late, 0), (0, 0)))[: len(y)]
    own = _shifted(filled[:, i], range(delay, delay + most.own_lags))
    own = np.hstack(
        [*(_latest(structure.values()[:, k], panel.index) for k in design.observed), own]
    )
    steps, found = np.arange(1 - delay, horizon + 1), []
    for step in steps.tolist():
        later = _shifted(y, range(-step, delay) if design.cumulative else [-step]).sum(axis=1)
        later[: max(most.lags + late, design.first)], later[np.isnan(own).any(axis=1)] = (
            np.nan,
            np.nan,
        )
        needed = most.n_factors * (most.lags + 1) + own.shape[1] + 6
        if (count := (~np.isnan(later)).sum()) < needed:
            raise DataError(
                f"Too few rows: series '{target}' has {count} for the equation of horizon "
                f"{step}, which needs {needed}. Lower the horizon, factors or lags."
            )
        index = indexer(aligned, later, own, late)
        overlap, fixed = max(0, step + delay - 1), len(design.observed)
        found.append((index, _equation(later, index, own, fixed, sizes, overlap)))
    indexes, equations = zip(*found, strict=True)
    errors = np.array([x.residuals / np.linalg.norm(x.residuals) for x in equations])
    sd, factors = np.array([x.sd for x in equations]), indexes[delay].factors
    if late:
        factors = predictors @ np.linalg.lstsq(aligned, factors, rcond=None)[0]
    free = np.ones((len(panel.columns), factors.shape[1]))
    # Sums are kept as their steps, which add up to the same predictions and variances.
    change = np.eye(len(steps)) - np.eye(len(steps), k=-1) * design.cumulative
    chosen = np.zeros((len(steps), len(pooled)), dtype=int)
    chosen[:, pooled] = [x.chosen for x in indexes]
    return DirectState(
        structure=structure.with_scree(filled),
        target=i,
        factors=factors,
        loadings=regress(structure.values(), factors, free)[0],
        steps=steps,
        prediction=change @ np.array([x.prediction for x in equations]),
        prediction_covariance=change @ (sd[:, None] * (errors @ errors.T) * sd) @ change.T,
        orders=np.array([x.orders for x in equations]),
        r2=np.array([x.r2 for x in equations]),
        chosen=chosen,
    )


def candidates(most: Orders, selection: str | None) -> list[Orders]:
    """Return every size up to the largest, or without `selection` just that one."""
    ranges = range(1, most.n_factors + 1), range(most.lags + 1), range(most.own_lags + 1)
    return [Orders(*x) for x in itertools.product(*ranges)] if selection else [most]


class _Equation(NamedTuple):
    orders: Orders
    prediction: float
    sd: float
    r2: float
    residuals: np.ndarray  # (T,) by origin, and zero outside the sample


def _equation(
    later: np.ndarray,
    index: Index,
    own: np.ndarray,
    fixed: int,
    sizes: Sequence[Orders],
    overlap: int,
) -> _Equation:
    """Regress, and add up the variances of Bai and Ng (2006): noise, coefficients and factors.

    The first `fixed` columns of `own` are in every equation.
    """
    r, terms, used = index.factors.shape[1], 1 + max(x.lags for x in sizes), ~np.isnan(later)
    lagged = np.hstack([_shifted(factor, range(terms)) for factor in index.factors.T])
    z = np.column_stack([np.ones(len(own)), own, lagged])
    squares, moments, count = z[used].T @ z[used], z[used].T @ later[used], used.sum()
    squares += 1e-12 * np.diag(np.diag(squares) + 1e-100)
    place = 1 + own.shape[1] + np.arange(r * terms).reshape(r, terms)

    def solved(size: Orders) -> tuple[float, np.ndarray, np.ndarray]:
        columns = np.append(
            range(1 + fixed + size.own_lags), place[: size.n_factors, : size.lags + 1]
        )
        slopes = np.linalg.solve(squares[columns][:, columns], moments[columns])
        left = max(later[used] @ later[used] - slopes @ moments[columns], 1e-300)
        return count * np.log(left) + len(columns) * np.log(count), columns, slopes

    size = min(sizes, key=lambda x: solved(x)[0])
    _, columns, slopes = solved(size)
    residuals = np.where(used, later - z[:, columns] @ slopes, 0)
    lever = z[used][:, columns] @ np.linalg.solve(squares[columns][:, columns], z[-1, columns])
    on_factors = slopes[1 + fixed + size.own_lags :].reshape(size.n_factors, -1)
    variance = (
        residuals @ residuals / (count - len(columns))
        + count * long_run_covariance((lever * residuals[used])[:, None], overlap).item()
        + np.trace(on_factors.T @ index.error[: size.n_factors, : size.n_factors] @ on_factors)
    )
    r2 = 1 - residuals[used].var() / later[used].var()
    return _Equation(size, z[-1, columns] @ slopes, np.sqrt(variance), r2, residuals)


def _latest(x: np.ndarray, index: pd.Index) -> np.ndarray:
    """Return a predictor (T, 1) at its present delay; a slower one stands until its next."""
    late = _shifted(x, [int(np.isnan(x[::-1]).argmin())])
    return late if own_periods(index, ~np.isnan(x)) is None else pd.DataFrame(x).ffill().to_numpy()


def _thin_rows(values: np.ndarray) -> int:
    """Count the last rows in which a third of the current series are still to come."""
    counts = (~np.isnan(values[::-1])).sum(axis=1)
    return int((counts >= 2 / 3 * counts[counts > 0][:12].max()).argmax())


def _shifted(x: np.ndarray, lags: Sequence[int]) -> np.ndarray:
    """Return x at each lag, or lead, as columns with NaN beyond its ends."""
    rows = np.arange(len(x))[:, None] - np.array(lags, dtype=int)
    return np.where((rows >= 0) & (rows < len(x)), x[rows.clip(0, len(x) - 1)], np.nan)


def diffusion_indexer(
    n_factors: int, targeting: str | None, threshold: float, most: int
) -> Indexer:
    """Take components of all predictors, of those beyond `threshold`, or of the first `most`."""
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
        proxies = later[:, None] if named is None else named.shift(late).to_numpy()
        used = ~np.isnan(later)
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

    with ignoring(ConvergenceWarning):  # it skips collinear predictors
        return np.array(lars_path(x, y * len(y), max_iter=count, method="lar")[1], dtype=int)
