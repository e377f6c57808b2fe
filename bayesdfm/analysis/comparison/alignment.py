"""How alike two estimates of the factors are, once one is turned to the other's axes."""

from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy import linalg

from bayesdfm.aliases import Table
from bayesdfm.analysis.protocols import WithIntervals
from bayesdfm.core.protocols import Banded
from bayesdfm.core.results.base import Result, state_of

Band = tuple[pd.DataFrame, pd.DataFrame]


class Pair(NamedTuple):
    """One estimate against the reference."""

    table: pd.Series
    canonical_correlations: np.ndarray
    rotation: pd.DataFrame
    aligned: pd.DataFrame


def paired(
    sides: tuple[Result | Table, Result | Table],
    factors: tuple[pd.DataFrame, pd.DataFrame],
    band: Band | None,
    prob: float,
    swapped: bool,
) -> Pair:
    """Align the second to the first. If `swapped`, the user gave them in the other order."""
    (a, b), (first, second), dates = sides, factors, factors[0].index
    correlations = canonical_correlations(first, second)
    rows = {"trace_r2": trace_r2(first, second) if swapped else trace_r2(second, first)}
    rows |= {f"canonical_correlation_{k}": x for k, x in enumerate(correlations, 1)}
    rotation = _procrustes(second.to_numpy(), first.to_numpy())
    aligned = first.mean() + ((second - second.mean()) @ rotation).set_axis(first.columns, axis=1)
    if band:
        if first.shape[1] <= second.shape[1]:
            turns, widths = (np.eye(first.shape[1]), rotation), band[1] - band[0]
            inside = (band[0] <= aligned) & (aligned <= band[1])
        else:  # the other has nothing to say of the directions that it lacks
            turns = _procrustes(first.to_numpy(), second.to_numpy()), np.eye(second.shape[1])
            widths = _widths(a, turns[0], prob).loc[dates]
            gaps = (first - first.mean()) @ turns[0] - (second - second.mean()).to_numpy()
            inside = gaps.abs() <= widths / 2
        rows["factor_coverage"] = inside.mean(axis=None)
        if banded(b):
            other = _widths(b, turns[1], prob).loc[dates]
            rows["band_width_ratio"] = (widths.mean().to_numpy() / other.mean().to_numpy()).mean()
    if isinstance(a, Result) and isinstance(b, Result):
        rows |= _by_series(a, b, dates, rotation, prob)
    turn = pd.DataFrame(rotation, second.columns, first.columns)
    return Pair(pd.Series(rows, dtype=float, name="value"), correlations, turn, aligned)


def banded(x: Result | Table) -> Banded | None:
    """Return the state of a fit whose factors have bands."""
    return state if isinstance(x, Result) and isinstance(state := state_of(x), Banded) else None


def turned_loadings(a: Result, b: Result, rotation: np.ndarray) -> pd.DataFrame | None:
    """Return b's loadings on a's axes and scales, if the two have the same terms."""
    r, series = len(rotation), a.data.columns.intersection(b.data.columns)
    if rotation.shape != (r, r) or a.loadings.shape[1] != b.loadings.shape[1] or series.empty:
        return None
    scales = [pd.Series(state_of(x).structure.scale, x.data.columns)[series] for x in (a, b)]
    loadings = b.loadings.loc[series].mul(scales[1] / scales[0], axis=0).to_numpy()
    turn = np.kron(np.eye(loadings.shape[1] // r), np.linalg.pinv(rotation).T)
    return pd.DataFrame(loadings @ turn, series, a.loadings.columns)


def _widths(x: Any, turn: np.ndarray, prob: float) -> pd.DataFrame:
    """Return those (T, k) of the bands of a result's turned factors."""
    return pd.DataFrame(cast(Banded, state_of(x)).band_widths(turn, prob), x.data.index)


def _procrustes(x: np.ndarray, target: np.ndarray) -> np.ndarray:
    (u, s, v), (target_u, target_s, target_v) = (span(each) for each in (x, target))
    left, _, right = linalg.svd(u.T @ target_u, full_matrices=False)
    return v.T / s @ left @ right * target_s @ target_v


def _by_series(
    a: Result, b: Result, dates: pd.Index, rotation: np.ndarray, prob: float
) -> dict[str, float]:
    series = a.data.columns.intersection(b.data.columns)
    if series.empty:
        return {}
    gaps = (a.common_component - b.common_component).loc[dates, series] / a.data[series].std()
    rows = {"common_distance": float(np.sqrt(np.nanmean(gaps**2)))}
    loadings, state = turned_loadings(a, b, rotation), banded(a)
    if loadings is not None and state and state.loading_bands and isinstance(a, WithIntervals):
        lower, upper = (x.loc[series].to_numpy() for x in a.interval("loadings", prob))
        inside = (lower <= loadings.to_numpy()) & (loadings.to_numpy() <= upper)
        rows["loading_coverage"] = inside[lower < upper].mean()
    return rows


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
