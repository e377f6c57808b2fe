"""Direct forecasts: one regression of the target on factors and its own lags per horizon."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesdfm.aliases import Name
from bayesdfm.core.balanced import BalancedStructure
from bayesdfm.data.calendar.nesting import own_periods
from bayesdfm.data.calendar.periods import frequency_name
from bayesdfm.data.checks.usable import check_enough_series
from bayesdfm.errors import DataError, SpecificationError
from bayesdfm.models.regressions.indexes import Index, Indexer, Predictors
from bayesdfm.models.regressions.structure import DirectState
from bayesdfm.primitives.components.rows import well_seen_with_lags
from bayesdfm.primitives.regression.least_squares import regress
from bayesdfm.primitives.regression.variances import long_run_covariance


class Orders(NamedTuple):
    """The size of an equation."""

    n_factors: int
    lags: int  # of the factors, besides the current ones
    own_lags: int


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
    panel, cells = structure.panel, structure.counted()
    filled, known = structure.completed(cells)
    i = panel.position(target, "target")
    if i in design.observed:
        raise SpecificationError(
            f"exog or observed cannot name the target '{target}'. Use own_lags."
        )
    pooled = ~np.isin(range(len(panel.columns)), [i, *design.observed])
    check_enough_series(most.n_factors, pooled.sum(), "the predictors")
    y = structure.values()[:, i]
    if (slow := own_periods(panel.index, ~np.isnan(y))) is not None:
        raise DataError(
            f"Series '{target}' is {frequency_name(slow)}. Use BridgeEquation, CollapsedDFM or "
            "FactorMIDAS."
        )
    delay, late = int(np.isnan(y[::-1]).argmin()), _thin_rows(panel.values[:, pooled])

    def lagged(x: np.ndarray) -> np.ndarray:
        return np.pad(x[:, pooled], ((late, 0), (0, 0)))[: len(y)]

    known, sample = (
        np.pad(known, (late, 0), constant_values=1)[: len(y)],
        structure.standing_in(cells),
    )
    predictors = Predictors(lagged(cells), lagged(filled), lagged(sample), known, late)
    own = _shifted(filled[:, i], range(delay, delay + most.own_lags))
    own = np.hstack(
        [*(_latest(structure.values()[:, k], panel.index) for k in design.observed), own]
    )
    steps, found = np.arange(1 - delay, horizon + 1), []
    for step in steps.tolist():
        later = _shifted(y, range(-step, delay) if design.cumulative else [-step]).sum(axis=1)
        later[: max(most.lags + late, design.first)] = np.nan
        later[np.isnan(own).any(axis=1)] = np.nan
        needed = most.n_factors * (most.lags + 1) + own.shape[1] + 6
        if (count := (~np.isnan(later)).sum()) < needed:
            raise DataError(
                f"Too few rows: series '{target}' has {count} for the equation of horizon "
                f"{step}, which needs {needed}. Lower the horizon, factors or lags."
            )
        clear = well_seen_with_lags(known, most.lags, needed)
        if (clear & ~np.isnan(later)).sum() >= min(count, 2 * needed):
            later[~clear] = np.nan
        index = indexer(predictors, later, own)
        overlap, fixed = max(0, step + delay - 1), len(design.observed)
        found.append((index, _equation(later, index, own, fixed, sizes, overlap)))
    indexes, equations = zip(*found, strict=True)
    errors = np.array([x.residuals / np.linalg.norm(x.residuals) for x in equations])
    sd, factors = np.array([x.sd for x in equations]), indexes[delay].factors
    if late:
        factors = filled[:, pooled] @ np.linalg.lstsq(predictors.filled, factors, rcond=None)[0]
    # Sums are kept as their steps, which add up to the same predictions and variances.
    change = np.eye(len(steps)) - np.eye(len(steps), k=-1) * design.cumulative
    chosen = np.zeros((len(steps), len(pooled)), dtype=int)
    chosen[:, pooled] = [x.chosen for x in indexes]
    return DirectState(
        structure=structure.with_scree(cells),
        target=i,
        factors=factors,
        loadings=regress(structure.values(), factors)[0],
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
