"""Series at their own frequencies, on a scale that a few extreme periods do not set."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesdfm.data.calendar.regular import regularised
from bayesdfm.data.mixed import slow_columns
from bayesdfm.data.panel import Panel

_CLIP = 4.0  # standard deviations


class Block(NamedTuple):
    """Series of one frequency."""

    columns: np.ndarray  # (k,) of the panel
    values: np.ndarray  # (periods, k)
    dates: pd.Index


def blocks(panel: Panel) -> Iterator[Block]:
    """Give the series of the panel's own frequency together, and then each slower one."""
    sparse = slow_columns(pd.DataFrame(panel.values, panel.index, copy=False))
    slow = sparse | {i: panel.series(i) for i in panel.slower}
    if len(fast := np.setdiff1d(np.arange(len(panel.columns)), list(slow))):
        yield Block(fast, panel.values[:, fast] if slow else panel.values, panel.index)
    for i, series in slow.items():
        if len(series):
            own = regularised(series.to_frame())
            yield Block(np.array([i]), own.to_numpy(), own.index)


def usual(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's median, and a standard deviation from its outer deciles."""
    ordered, last = np.sort(values, axis=0), (~np.isnan(values)).sum(axis=0) - 1
    places = np.round(np.outer([0, 0.1, 0.5, 0.9, 1], last.clip(0))).astype(int)
    least, low, median, high, most = np.take_along_axis(ordered, places, axis=0)
    spread = np.where(high > low, (high - low) / 2.563, (most - least) / 2)
    return median, np.where(spread > 0, spread, np.nan)


def clipped(values: np.ndarray) -> np.ndarray:
    """Return standard scores that are cut off, so that 2020 decides nothing, with mean zero."""
    median, spread = usual(values)
    scores = ((values - median) / spread).clip(-_CLIP, _CLIP)
    return scores - mean_of(scores)


def mean_of(values: np.ndarray) -> np.ndarray:
    """Return the means of the columns' known values, or NaN."""
    seen = ~np.isnan(values)
    return ratio(np.where(seen, values, 0).sum(axis=0), seen.sum(axis=0))


def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Divide, with NaN for a division by zero."""
    return above / np.where(below != 0, below, np.nan)
