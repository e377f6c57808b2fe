"""Direct forecasts: one regression of the target on factors and its own lags per horizon."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayesdfm.aliases import Name
from bayesdfm.core.balanced import BalancedStructure
from bayesdfm.data.checks import check_enough_series
from bayesdfm.data.mixed import quarterly_columns
from bayesdfm.errors import DataError
from bayesdfm.models.regressions.structure import DirectState
from bayesdfm.primitives.regression.hac import long_run_covariance
from bayesdfm.primitives.regression.least_squares import regress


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


def fit_direct(
    structure: BalancedStructure,
    target: Name,
    horizon: int,
    indexer: Indexer,
    sizes: Sequence[Orders],
) -> DirectState:
    """Fit the equation of each horizon, choosing among `sizes` by BIC."""
    most = Orders(*np.max(sizes, axis=0).tolist())
    panel, filled = structure.panel, structure.filled()
    i = panel.position(target, "target")
    check_enough_series(most.n_factors, len(panel.columns) - 1, "the predictors")
    y, predictors = structure.values()[:, i], np.delete(filled, i, axis=1)
    if quarterly_columns(panel.frame())[i]:
        raise DataError(f"Series '{target}' is quarterly. Use BridgeEquation or CollapsedDFM.")
    delay, late = int(np.isnan(y[::-1]).argmin()), _thin_rows(np.delete(panel.values, i, axis=1))
    aligned = np.pad(predictors, ((late, 0), (0, 0)))[: len(y)]
    own = _shifted(filled[:, i], range(delay, delay + most.own_lags))
    steps, found = np.arange(1 - delay, horizon + 1), []
    for step in steps:
        later = _shifted(y, [-step])[:, 0]
        later[: most.lags + late], later[np.isnan(own).any(axis=1)] = np.nan, np.nan
        needed = most.n_factors * (most.lags + 1) + most.own_lags + 6
        if (count := (~np.isnan(later)).sum()) < needed:
            raise DataError(
                f"Too few rows: series '{target}' has {count} for the equation of horizon "
                f"{step}, which needs {needed}. Lower the horizon, factors or lags."
            )
        index = indexer(aligned, later, own, late)
        found.append((index, _equation(later, index, own, sizes, max(0, step + delay - 1))))
    indexes, equations = zip(*found, strict=True)
    errors = np.array([x.residuals / np.linalg.norm(x.residuals) for x in equations])
    sd, factors = np.array([x.sd for x in equations]), indexes[delay].factors
    if late:
        factors = predictors @ np.linalg.lstsq(aligned, factors, rcond=None)[0]
    free = np.ones((len(panel.columns), factors.shape[1]))
    return DirectState(
        structure=structure.with_scree(filled),
        target=i,
        factors=factors,
        loadings=regress(structure.values(), factors, free)[0],
        steps=steps,
        prediction=np.array([x.prediction for x in equations]),
        prediction_covariance=sd[:, None] * (errors @ errors.T) * sd,
        orders=np.array([x.orders for x in equations]),
        r2=np.array([x.r2 for x in equations]),
        chosen=np.insert([x.chosen for x in indexes], i, False, axis=1).astype(int),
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
    later: np.ndarray, index: Index, own: np.ndarray, sizes: Sequence[Orders], overlap: int
) -> _Equation:
    """Regress, and add up the variances of Bai and Ng (2006): noise, coefficients and factors."""
    r, terms, used = index.factors.shape[1], 1 + max(x.lags for x in sizes), ~np.isnan(later)
    lagged = np.hstack([_shifted(factor, range(terms)) for factor in index.factors.T])
    z = np.column_stack([np.ones(len(own)), own, lagged])
    squares, moments, count = z[used].T @ z[used], z[used].T @ later[used], used.sum()
    squares += 1e-12 * np.diag(np.diag(squares) + 1e-100)
    place = 1 + own.shape[1] + np.arange(r * terms).reshape(r, terms)

    def solved(size: Orders) -> tuple[float, np.ndarray, np.ndarray]:
        columns = np.append(range(1 + size.own_lags), place[: size.n_factors, : size.lags + 1])
        slopes = np.linalg.solve(squares[columns][:, columns], moments[columns])
        left = max(later[used] @ later[used] - slopes @ moments[columns], 1e-300)
        return count * np.log(left) + len(columns) * np.log(count), columns, slopes

    size = min(sizes, key=lambda x: solved(x)[0])
    _, columns, slopes = solved(size)
    residuals = np.where(used, later - z[:, columns] @ slopes, 0)
    lever = z[used][:, columns] @ np.linalg.solve(squares[columns][:, columns], z[-1, columns])
    on_factors = slopes[1 + size.own_lags :].reshape(size.n_factors, -1)
    variance = (
        residuals @ residuals / (count - len(columns))
        + count * long_run_covariance((lever * residuals[used])[:, None], overlap).item()
        + np.trace(on_factors.T @ index.error[: size.n_factors, : size.n_factors] @ on_factors)
    )
    r2 = 1 - residuals[used].var() / later[used].var()
    return _Equation(size, z[-1, columns] @ slopes, np.sqrt(variance), r2, residuals)


def _thin_rows(values: np.ndarray) -> int:
    """Count the last rows in which a third of the current series are still to come."""
    counts = (~np.isnan(values[::-1])).sum(axis=1)
    return int((counts >= 2 / 3 * counts[counts > 0][:12].max()).argmax())


def _shifted(x: np.ndarray, lags: Sequence[int]) -> np.ndarray:
    """Return x at each lag, or lead, as columns with NaN beyond its ends."""
    rows = np.arange(len(x))[:, None] - np.array(lags, dtype=int)
    return np.where((rows >= 0) & (rows < len(x)), x[rows.clip(0, len(x) - 1)], np.nan)
