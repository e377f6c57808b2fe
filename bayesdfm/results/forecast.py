"""Predictions with their uncertainty."""

from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from bayesdfm.errors import check_between


def tails(prob: float) -> list[float]:
    """Return the two quantile levels of an equal-tailed interval."""
    check_between("prob", prob, 0, 1)
    return [(1 - prob) / 2, (1 + prob) / 2]


def normal_interval(mean: Any, sd: Any, prob: float) -> tuple[Any, Any]:
    """Return the equal-tailed interval of a normal distribution."""
    width = NormalDist().inv_cdf(tails(prob)[1]) * sd
    return mean - width, mean + width


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """A prediction, with one row per period.

    Attributes
    ----------
    mean : DataFrame or Series
        In the input's units.
    """

    mean: pd.DataFrame | pd.Series
    _draws: np.ndarray | None = field(default=None, kw_only=True)
    _sd: np.ndarray | float = field(default=0.0, kw_only=True)  # of a normal, without draws

    def interval(self, prob: float = 0.9) -> tuple[Any, Any]:
        """Return the lower and upper ends of the equal-tailed interval, shaped like `mean`."""
        if self._draws is None:
            return normal_interval(self.mean, self._sd, prob)
        lower, upper = np.quantile(self._draws, tails(prob), axis=0)
        return 0 * self.mean + lower, 0 * self.mean + upper

    def __repr__(self) -> str:
        return f"Forecast with mean\n{self.mean}"
