"""Find the series that carry the cycle, and weigh them into a few indexes.

Series are compared by their slow variation. The cycle is that of a guide, such as GDP; or, without
one, that which most series share once near copies count as one.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from bayesdfm.data.panel import Panel
from bayesdfm.models.adjusting.tail import BOUND

WITH_GUIDE, WITHOUT = 0.45, 0.55  # the least correlation with the cycle
FEWEST = 3  # series are used, however weak
_SLOW_YEARS, _LONG_YEARS = 13 / 12, 12
_TWINS = 0.6  # a correlation of changes
_LEVEL = 0.8  # an autocorrelation over a quarter: a series beyond it is no rate of growth
_PER_INDEX = 7  # series, about
_FRINGE = 0.65  # a sum of correlations, in which near copies count once
_THIN = 1 / 3  # of the weight that an index lately had


class Guide(NamedTuple):
    """A series that stands for the cycle."""

    column: int
    sign: float  # -1 if it rises in recessions


def screen(
    panel: Panel, values: np.ndarray, guide: Guide | None, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return signed weights (n, up to `most`), and correlations (n,) with the cycle."""
    bounded = pd.DataFrame(values.clip(-BOUND, BOUND))
    window = max(1, round(_SLOW_YEARS * panel.per_year))
    slow, quarter = _slow(panel, bounded, window), max(1, round(panel.per_year / 4))
    direct = ~np.isin(range(values.shape[1]), panel.indirect)
    rates = direct & ~(bounded.corrwith(bounded.shift(quarter)).to_numpy() > _LEVEL)
    usable = rates if rates.sum() >= FEWEST else direct
    twins = (bounded.diff().corr(min_periods=window).abs() > _TWINS).sum().clip(1).to_numpy()

    def compared(cycle: pd.Series, least: float) -> tuple[np.ndarray, np.ndarray]:
        found = slow.corrwith(cycle).fillna(0).to_numpy()
        counts = slow[cycle.notna()].count().to_numpy()
        chance = 2 * np.sqrt(window / counts.clip(1))  # a short series must show more
        margins = np.where(usable, np.abs(found) - np.maximum(least, chance), -np.inf)
        chosen = usable & (margins >= min(0, np.sort(margins)[-FEWEST:][0]))
        return found, found * chosen / twins

    filled = slow.fillna(0).to_numpy()
    if guide is not None:
        found, weights = compared(guide.sign * slow[guide.column], WITH_GUIDE)
        if direct[guide.column]:  # one indicator is noisy, so those that it picks get half a say
            picked = filled @ weights / np.abs(weights).sum().clip(1e-12)
            found, weights = compared(
                pd.Series(picked + guide.sign * filled[:, guide.column]), WITHOUT
            )
    else:
        cycle = np.linalg.svd(filled * usable / np.sqrt(twins), full_matrices=False)[0][:, 0]
        for _ in range(10):
            found, weights = compared(pd.Series(cycle), WITHOUT)
            cycle = filled @ (np.sign(weights) / twins)
        turn = np.copysign(1, weights.sum())  # most series rise with the cycle
        found, weights = turn * found, turn * weights
    count = min(most, max(2, round(np.count_nonzero(weights) / _PER_INDEX)))
    return _grouped(bounded, weights, count), found


def _slow(panel: Panel, bounded: pd.DataFrame, window: int) -> pd.DataFrame:
    """Return averages over about a year around those over twelve, in standard deviations."""
    bounded = bounded.copy()
    for i in panel.slower:  # to the middle of the rows behind each value
        bounded[i] = bounded[i].shift(-round(2 * panel.lengths[i] / 3))
    long = bounded.rolling(round(_LONG_YEARS * panel.per_year), 1, center=True).mean()
    rolling = (bounded - long).rolling(window, 1, center=True)
    slow = rolling.mean().where(rolling.count() >= np.minimum(2, window // panel.lengths))
    return ((slow - slow.mean()) / slow.std()).clip(-2, 2)  # one deep slump decides nothing


def _grouped(bounded: pd.DataFrame, weights: np.ndarray, count: int) -> np.ndarray:
    """Give series that move alike one column, whose sizes add up to one."""
    used, labels = np.flatnonzero(weights), np.zeros(len(weights), dtype=int)
    if count > 1 and len(used) > 1:
        apart = 1 - (bounded[used] * np.sign(weights[used])).corr().fillna(0).to_numpy()
        tree = hierarchy.linkage(squareform(apart.clip(0), checks=False), "ward")
        labels[used] = hierarchy.fcluster(tree, count, "maxclust")
    out = weights[:, None] * (labels[:, None] == np.unique(labels[used]))
    sizes = np.abs(out).sum(axis=0)
    # One series on the fringe, or its copies, would count as much as a whole index.
    kept = (sizes >= _FRINGE) | (sizes.sum() < 4 * _FRINGE) | (sizes == sizes.max())
    return (out / sizes)[:, kept][:, np.argsort(-sizes[kept], kind="stable")]


def indexes(values: np.ndarray, weights: np.ndarray, per_year: float) -> np.ndarray:
    """Average each row's observed cells, shape (T, k). A row with too few of them has none."""
    present = ~np.isnan(values) @ np.abs(weights)
    lately = pd.DataFrame(present).rolling(max(2, round(per_year)), 1).max().to_numpy()
    return np.nan_to_num(values) @ weights / np.where(present > _THIN * lately, present, np.nan)
