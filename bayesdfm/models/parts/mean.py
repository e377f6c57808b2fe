"""The mean that each series moves around."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Mean:
    """A constant, or with a `window` the mean of so many earlier periods."""

    window: int | None = None

    def start(self, values: np.ndarray, quarterly: Collection[int]) -> np.ndarray:
        """Return the means (n,) that hold until a full window exists."""
        seen = (x[~np.isnan(x)] for x in values.T)
        return np.array([x[: self._count(i in quarterly)].mean() for i, x in enumerate(seen)])

    def path(self, values: np.ndarray, start: np.ndarray, quarterly: Collection[int]) -> np.ndarray:
        """Return the means (T, n), each from earlier periods only."""
        mean = np.tile(start, (len(values), 1))
        for i, series in enumerate(values.T):
            if window := self._count(i in quarterly):
                seen = ~np.isnan(series)
                sums, earlier = np.r_[0, np.cumsum(series[seen])], np.cumsum(seen) - seen
                full = earlier[earlier >= window]
                mean[earlier >= window, i] = (sums[full] - sums[full - window]) / window
        return mean

    def _count(self, quarterly: bool) -> int | None:
        """Return the number of observations in a series' window."""
        return max(2, self.window // 3) if self.window and quarterly else self.window
