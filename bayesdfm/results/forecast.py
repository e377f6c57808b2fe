"""Predictions with their uncertainty."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesdfm.errors import check_between


def tails(prob: float) -> list[float]:
    """Return the two quantile levels of an equal-tailed interval."""
    check_between("prob", prob, 0, 1)
    return [(1 - prob) / 2, (1 + prob) / 2]


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """A prediction, with one row per period.

    Attributes
    ----------
    mean : DataFrame or Series
        In the input's units.
    """

    mean: pd.DataFrame | pd.Series
    _draws: np.ndarray = field(kw_only=True)

    def interval(self, prob: float = 0.9) -> tuple[Any, Any]:
        """Return the lower and upper ends of the equal-tailed interval, shaped like `mean`."""
        lower, upper = np.quantile(self._draws, tails(prob), axis=0)
        return 0 * self.mean + lower, 0 * self.mean + upper

    def __repr__(self) -> str:
        return f"Forecast with mean\n{self.mean}"
