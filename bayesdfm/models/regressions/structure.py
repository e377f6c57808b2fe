"""What the regressions on factors add to the structures that they are built on."""

from dataclasses import dataclass

import numpy as np

from bayesdfm.core.protocols import Fitted
from bayesdfm.core.structure import Adjusted
from bayesdfm.models.linear.structure import LinearStructure


@dataclass(frozen=True, eq=False)
class DirectState(Fitted):
    """One equation for each of H horizons, of the scaled target."""

    target: int
    factors: np.ndarray  # (T, r) those behind the first horizon
    loadings: np.ndarray  # (n, r)
    steps: np.ndarray  # (H,) periods after the data; below one where the target is not yet released
    prediction: np.ndarray  # (H,)
    prediction_covariance: np.ndarray  # (H, H)
    orders: np.ndarray  # (H, 3) factors, their lags, and the target's own
    r2: np.ndarray  # (H,)
    chosen: np.ndarray  # (H, n) whether each series went into the factors


class BridgeStructure(LinearStructure):
    """A linear model whose filter does not see the slower series."""

    def adjusted(self, horizon: int = 0) -> Adjusted:
        adjusted = super().adjusted(horizon)
        adjusted.values[:, self.panel.indirect] = np.nan
        return adjusted


@dataclass(frozen=True, eq=False, kw_only=True)
class FAVARStructure(LinearStructure):
    """A linear model whose last factors are some of its series."""

    observed: list[int]
    slow: list[int]  # the series that do not respond to those within the period
