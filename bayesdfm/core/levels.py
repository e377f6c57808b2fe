"""Series in levels: their options, and the components of their changes (Bai and Ng, 2004)."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from bayesdfm import check
from bayesdfm.core.options import ignored, refuse_with
from bayesdfm.core.protocols import Fitted
from bayesdfm.core.structure import Structure
from bayesdfm.data.checks.faults import warn_of_faults
from bayesdfm.data.checks.usable import check_enough_series, check_usable
from bayesdfm.data.frames import as_names
from bayesdfm.data.panel import Panel
from bayesdfm.errors import DataError, DataWarning, SpecificationError, listed, warn
from bayesdfm.primitives.components.extraction import principal_components
from bayesdfm.primitives.components.rotations import signs
from bayesdfm.primitives.components.stock_watson import EXPECTED
from bayesdfm.primitives.dynamics.cointegration import (
    count_trends,
    moments_of,
    split,
    straight_lines,
)
from bayesdfm.primitives.dynamics.var import complete_lags
from bayesdfm.primitives.regression.least_squares import regress

# Dickey and Fuller's value at 5% with a time trend, and about what each random walk among the
# regressors adds to it (MacKinnon, 2010).
_CRITICAL, _FOR_EACH = -3.41, -0.35
_WILD = 6.0  # standard deviations


@dataclass(frozen=True, eq=False)
class Panic(Fitted):
    """``scaled data = factors @ loadings.T + noise``, with the cycles before the trends."""

    factors: np.ndarray  # (T, r)
    loadings: np.ndarray  # (n, r)
    n_trends: int
    walking: list[int]  # the series whose noise is a random walk
    wild: list[int]  # the rows that are left out of the estimates

    def calm(self) -> Panel:
        """Return the panel without those."""
        panel = self.structure.panel
        left_out = np.isin(range(len(panel.index)), self.wild)[:, None]
        return panel.holding(np.where(left_out, np.nan, panel.values))


def settle_levels(model: Any, allowed: Collection[str] = ()) -> None:
    """Check a model's `n_trends` and `random_walks`. Only the `allowed` options go with them."""
    if not (isinstance(model.random_walks, str) and model.random_walks == "auto"):
        object.__setattr__(model, "random_walks", tuple(as_names(model.random_walks)))
    if model.n_trends is None:
        ignored(model, "without n_trends", "random_walks")
        return
    check.count("With n_trends, n_factors", model.n_factors, 1)
    check.count("With n_trends, lags", getattr(model, "lags", 1), 1)
    if model.n_trends != "auto":
        check.count("n_trends", model.n_trends, 1, model.n_factors)
    # Stationary noise is AR(1) there in any case.
    noise = ["idiosyncratic"] if model.idiosyncratic == "ar1" else []
    refuse_with(model, "n_trends", ["n_factors", "lags", "random_walks", *noise, *allowed])


def panic(model: Any, panel: Panel, title: str, lags: int, exog: object = None) -> Panic:
    """Add up the components of the changes, and test what they leave of each series."""
    if panel.indirect or exog is not None:
        raise SpecificationError("n_trends takes series of one frequency, and no exog.")
    r, lines = model.n_factors, straight_lines(len(panel.index))
    check_usable(panel, 3 * r * (lags + 1) + 20)
    check_enough_series(r + 1, len(panel.columns))
    wild = _wild_rows(panel.values)
    calm = pd.DataFrame(panel.values).drop(index=wild).reindex(range(len(lines)))
    bridged = calm.interpolate(limit_area="inside").mask(np.isnan(panel.values)).to_numpy()
    levels = np.where(np.isin(range(len(lines)), wild)[:, None], bridged, panel.values)
    changes = replace(panel, values=np.diff(levels, axis=0), index=panel.index[1:])
    if (few := np.isfinite(changes.values).sum(axis=0) < r + 10).any():
        raise DataError(f"Series {listed(panel.columns[few])} has too few values in a row.")
    check_usable(changes, 1)
    warn_of_faults(changes, r + 4)
    scores, scale = changes.scores(), changes.moments(True).scale
    if np.median(np.nanstd(panel.values, axis=0) / scale) < 1.2:
        warn("Most series look like changes, not levels. Leave out n_trends.", DataWarning)
    found = principal_components(scores, r, centred=True)
    factors = np.pad((found.factors - found.factors.mean(axis=0)).cumsum(axis=0), ((1, 0), (0, 0)))
    walking, count = _unit_roots(model, panel, levels / scale, factors, found.loadings, lags)
    parts = split(moments_of(factors, lags), r, count)
    loadings = found.loadings @ np.linalg.inv(parts.turn)
    axes = principal_axes(loadings, count)
    factors, loadings = parts.applied(factors) @ axes, loadings @ axes
    fitted = regress(levels / scale - factors @ loadings.T, lines)[0]
    left = panel.values / scale - lines @ fitted.T - factors @ loadings.T
    away = np.where(np.isnan(levels), left, (panel.values - levels) / scale)
    factors[wild] += regress(away[wild].T, loadings)[0]
    names = [f"{x}{k + 1}" for x, size in [("C", r - count), ("T", count)] for k in range(size)]
    mean, drifts = scale * fitted.T
    structure = Structure(panel, title, r, names, mean, scale, False, fill=EXPECTED, drifts=drifts)
    return Panic(
        structure.with_scree(np.nan_to_num(scores)), factors, loadings, count, walking, wild
    )


def _wild_rows(values: np.ndarray) -> list[int]:
    """Return those in which a quarter of the series change by many times their usual spread."""
    changes = pd.DataFrame(values).diff()
    distances = (changes - changes.median()).abs()
    spread = distances.quantile(0.8) / 1.28
    far = distances > _WILD * spread.where(spread > 0)
    return np.flatnonzero(far.sum(axis=1) > (changes.count(axis=1) / 4).clip(lower=1)).tolist()


def _unit_roots(
    model: Any,
    panel: Panel,
    values: np.ndarray,
    factors: np.ndarray,
    loadings: np.ndarray,
    lags: int,
) -> tuple[list[int], int]:
    """Return the series whose noise is a random walk, and the number of trends.

    Added-up components hold a little of every such walk, which would pass for a trend. So the
    factors are taken again, from the levels of the series whose noise is stationary.
    """
    lines, r = straight_lines(len(values)), factors.shape[1]
    noise = regress(values - factors @ loadings.T, lines)[1]
    steady = np.array([_dickey_fuller(x) < _CRITICAL for x in noise.T])
    if given := model.random_walks != "auto":
        steady = ~np.isin(
            range(len(steady)), [panel.position(x, "random_walks") for x in model.random_walks]
        )
    for _ in range(2):
        if steady.sum() > r:
            told = np.isfinite(noise[:, steady]).sum(axis=1, keepdims=True) > r
            weights = steady / np.nanvar(noise, axis=0).clip(0.05)
            factors = factors + told * regress(noise.T, loadings, weights=weights)[0]
        count = count_trends(factors, max(lags, 2)) if model.n_trends == "auto" else model.n_trends
        slopes, noise = regress(values, np.c_[lines, factors])
        loadings, critical = slopes[:, 2:], _CRITICAL + _FOR_EACH * count
        steady = steady if given else np.array([_dickey_fuller(x) < critical for x in noise.T])
    return np.flatnonzero(~steady).tolist(), count


def principal_axes(loadings: np.ndarray, n_trends: int) -> np.ndarray:
    """Return the rotation (r, r) that makes the cycles' loadings orthogonal, and the trends'."""
    blocks = np.hsplit(loadings, [loadings.shape[1] - n_trends])
    axes = linalg.block_diag(*(np.linalg.eigh(x.T @ x)[1][:, ::-1] for x in blocks))
    return axes * signs(loadings @ axes)


def _dickey_fuller(noise: np.ndarray) -> float:
    """Return the augmented statistic."""
    rows = complete_lags(noise, 1 + int(2 * (np.isfinite(noise).sum() / 100) ** 0.25))
    if len(rows) < 4 * rows.shape[1] + 4:
        return 0.0
    changes = -np.diff(rows, axis=1)
    x = np.c_[rows[:, 1], changes[:, 1:], straight_lines(len(rows))]
    slopes = (solver := np.linalg.pinv(x)) @ changes[:, 0]
    variance = ((changes[:, 0] - x @ slopes) ** 2).sum() / (len(x) - len(x.T))
    return float(slopes[0] / np.sqrt(variance * solver[0] @ solver[0]).clip(1e-300))
