"""A mean that drifts, as a part of the likelihood."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bayesdfm.aliases import Named, Tensor
from bayesdfm.data.panel import Panel
from bayesdfm.models.adjusting.mean import Mean
from bayesdfm.models.adjusting.tail import BOUND

TREND_YEARS = 10.0  # the memory of a trend, a priori


class MovingMeanData(NamedTuple):
    """The arguments of `moving_means` that are not parameters."""

    bounded: np.ndarray  # (n, T)
    steps: np.ndarray  # (n, T)
    start: np.ndarray  # (n,)


@dataclass(frozen=True, eq=False)
class MovingMean:
    """Each scaled series' trend follows its earlier values, with a memory of ``trend_years``."""

    trend_start: np.ndarray | None = None  # (n,); None for no drift

    @classmethod
    def fitted(cls, panel: Panel, values: np.ndarray) -> Self:
        """Start each trend at the mean of its first years of scaled (T, n) values."""
        window = max(2, round(TREND_YEARS * panel.per_year))
        return cls(Mean(window).start(values.clip(-BOUND, BOUND), panel.lengths))

    def __bool__(self) -> bool:
        return self.trend_start is not None

    def data(self, panel: Panel, values: np.ndarray) -> MovingMeanData:
        """Arrange scaled (T, n) values."""
        n = len(panel.columns)
        steps = ~np.isnan(values) * panel.lengths
        start = np.zeros(n) if self.trend_start is None else self.trend_start
        bounded = np.nan_to_num(values).clip(-BOUND, BOUND)
        return MovingMeanData(bounded.T.copy(), steps.T.copy(), start.copy())

    def gain(self, panel: Panel, named: Named) -> Tensor:
        """Return the share (1,) of the way that a trend moves in a period."""
        if not self:
            return np.zeros(1)
        return np.ones(1) / (1 + panel.per_year * named["trend_years"])
