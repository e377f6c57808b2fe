"""How alike two estimates of the factors are."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import linalg

from bayesdfm import plots
from bayesdfm.aliases import Table
from bayesdfm.analysis.protocols import WithIntervals
from bayesdfm.core.prediction.forecast import tails
from bayesdfm.core.protocols import Banded
from bayesdfm.core.results.base import Result, as_html, state_of
from bayesdfm.core.results.posterior import Posterior
from bayesdfm.data.frames import as_frame
from bayesdfm.errors import Absent, DataError, SpecificationError


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Two estimates side by side. Each row of `table` is an attribute too.

    The *reference* is the one with posterior bands, or else the first. The other is aligned to it.

    Attributes
    ----------
    trace_r2 : float
        The share of the second's factor variance that the first's factors span.
    canonical_correlations : ndarray
        Largest first.
    rotation : DataFrame
        Turns the other's centred factors into `aligned`: a Procrustes rotation between the two
        after each is made uncorrelated with unit variance.
    aligned : DataFrame
        The other's factors on the reference's axes.
    table : Series
        Also, where both sides have what it takes: ``common_distance``, the root mean square
        difference of the common components in standard deviations of the data;
        ``factor_coverage`` and ``loading_coverage``, the other's share inside the reference's
        bands; and ``band_width_ratio``, the reference's factor bands over the other's. These two
        are of the directions that both have.
    """

    trace_r2: float
    canonical_correlations: np.ndarray
    rotation: pd.DataFrame
    aligned: pd.DataFrame
    table: pd.Series
    _reference: pd.DataFrame
    _band: tuple[pd.DataFrame, pd.DataFrame] | None
    _names: tuple[str, str]

    def __getattr__(self, name: str) -> float:
        if name[0] == "_" or name == "table" or name not in self.table:
            raise Absent(f"This comparison has no {name}.")
        return float(self.table[name])

    def plot(self) -> "plots.Figure":
        """Draw the reference's factors with their bands, and the other's over them."""
        title, draw = f"Aligned factors: trace R² {self.trace_r2:.3f}", plots.factors.factor_paths
        return draw(self._reference, self._band, title, self.aligned, self._names)

    def __repr__(self) -> str:
        table = self.table.to_string(float_format="{:.4f}".format)
        return " against\n".join(self._names) + "\n\n" + table

    _repr_html_ = as_html


def compare(a: Result | Table, b: Result | Table, *, prob: float = 0.9) -> Comparison:
    """Compare two results, or a result and known factors, on the dates and series they share.

    Parameters
    ----------
    a, b : result, DataFrame or array of shape (T, r)
        An array is matched by position.
    prob : float
        The probability inside the bands.
    """
    tails(prob)
    first, second = _factors(a, b), _factors(b, a)
    dates = first.dropna().index.intersection(second.dropna().index)
    if len(dates) <= max(first.shape[1], second.shape[1]) + 1:
        raise DataError(
            f"The two have {len(dates)} dates in common: one starts at {first.index[0]}, and the "
            f"other at {second.index[0]}."
        )
    first, second = first.loc[dates], second.loc[dates]
    correlations = canonical_correlations(first, second)
    rows = {"trace_r2": trace_r2(second, first)}
    rows |= {f"canonical_correlation_{k}": x for k, x in enumerate(correlations, 1)}
    ranks = [(isinstance(x, Posterior), isinstance(x, Result)) for x in (a, b)]
    if ranks[1] > ranks[0]:
        a, b, first, second = b, a, second, first
    rotation = _procrustes(second.to_numpy(), first.to_numpy())
    aligned = first.mean() + ((second - second.mean()) @ rotation).set_axis(first.columns, axis=1)
    band = None
    if _banded(a) and isinstance(a, WithIntervals):
        lower, upper = a.interval("factors", prob)
        band = lower.loc[dates], upper.loc[dates]
        if first.shape[1] <= second.shape[1]:
            turns, widths = (np.eye(first.shape[1]), rotation), band[1] - band[0]
            inside = (band[0] <= aligned) & (aligned <= band[1])
        else:  # the other has nothing to say of the directions that it lacks
            turns = _procrustes(first.to_numpy(), second.to_numpy()), np.eye(second.shape[1])
            widths = _widths(a, turns[0], prob).loc[dates]
            gaps = (first - first.mean()) @ turns[0] - (second - second.mean()).to_numpy()
            inside = gaps.abs() <= widths / 2
        rows["factor_coverage"] = inside.mean(axis=None)
        if _banded(b):
            other = _widths(b, turns[1], prob).loc[dates]
            rows["band_width_ratio"] = (widths.mean().to_numpy() / other.mean().to_numpy()).mean()
    if isinstance(a, Result) and isinstance(b, Result):
        rows |= _by_series(a, b, dates, rotation, prob)
    names = _title(a), _title(b)
    table = pd.Series(rows, dtype=float, name="value")
    turn = pd.DataFrame(rotation, second.columns, first.columns)
    return Comparison(rows["trace_r2"], correlations, turn, aligned, table, first, band, names)


def _banded(x: Result | Table) -> Banded | None:
    return state if isinstance(x, Result) and isinstance(state := state_of(x), Banded) else None


def _widths(x: Any, turn: np.ndarray, prob: float) -> pd.DataFrame:
    """Return those (T, k) of the bands of a result's turned factors."""
    return pd.DataFrame(cast(Banded, state_of(x)).band_widths(turn, prob), x.data.index)


def _title(x: Result | Table) -> str:
    return state_of(x).structure.title if isinstance(x, Result) else "Given factors"


def _factors(x: Result | Table, other: Result | Table) -> pd.DataFrame:
    if isinstance(x, Result):
        return x.factors
    if hasattr(x, "fit"):
        raise SpecificationError("compare takes results, not models. Call fit first.")
    frame = as_frame(x, other.factors.index if isinstance(other, Result) else None)
    if isinstance(x, np.ndarray | list) and isinstance(other, Result):
        if len(frame) != len(other.factors):
            raise DataError(
                f"The factors have {len(frame)} rows, and the fit {len(other.factors)}."
            )
        frame.index = other.factors.index
    if len(flat := frame.columns[~(frame.std() > 0)]):
        raise DataError(f"Factor '{flat[0]}' is constant or empty.")
    return frame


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
    alike = a.loadings.shape[1] == b.loadings.shape[1] == len(rotation) == len(rotation.T)
    if alike and (state := _banded(a)) and state.loading_bands and isinstance(a, WithIntervals):
        scales = [pd.Series(state_of(x).structure.scale, x.data.columns)[series] for x in (a, b)]
        loadings = b.loadings.loc[series].mul(scales[1] / scales[0], axis=0).to_numpy()
        loadings = loadings @ np.linalg.pinv(rotation).T
        lower, upper = (x.loc[series].to_numpy() for x in a.interval("loadings", prob))
        rows["loading_coverage"] = ((lower <= loadings) & (loadings <= upper))[lower < upper].mean()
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
