"""The structure of a linear state-space model, shared by its estimators and its results."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesdfm.data.mixed import WEIGHTS
from bayesdfm.primitives.linear import LinearParameters
from bayesdfm.primitives.observations import Observations, arrange, core_size
from bayesdfm.results.base import with_lags
from bayesdfm.results.storage import Record


@dataclass(frozen=True, eq=False)
class LinearSetup:
    """A view of the record of a linear model, which exists before any estimate does."""

    record: Record

    def __getitem__(self, setting: str) -> Any:
        return self.record.settings[setting]

    def values(self, horizon: int = 0) -> np.ndarray:
        """Return the standardised data, followed by `horizon` blank rows."""
        scores = (self.record.panel.values - self.record.arrays["mean"]) / self.record.arrays[
            "scale"
        ]
        return np.pad(scores, ((0, horizon), (0, 0)), constant_values=np.nan) if horizon else scores

    def quarterly(self) -> dict[int, tuple[float, ...]]:
        """Return the column and the monthly weights of each quarterly series; they come last."""
        first = len(self.record.panel.columns) - len(self["aggregation"])
        return {first + q: WEIGHTS[how] for q, how in enumerate(self["aggregation"])}

    def data(self, horizon: int = 0) -> Observations:
        """Return the likelihood's data, followed by `horizon` blank rows."""
        r, loading_lags, order = self["n_factors"], self["loading_lags"], self["noise_order"]
        return arrange(
            self.values(horizon),
            n_factors=r,
            size=core_size(r, self["lags"], loading_lags, order),
            loading_lags=loading_lags,
            noise_order=order,
            sums={i: weights for i, weights in self.quarterly().items() if len(weights) > 1},
        )

    def blocks(self) -> list[tuple[slice, np.ndarray, int]]:
        """Return each independent block's factors, their columns in the VAR, and its shocks."""
        lags = self["n_factors"] * np.arange(self["lags"])[:, None]
        return [(slice(a, b), (lags + np.arange(a, b)).ravel(), q) for a, b, q in self["blocks"]]

    def parameters(self, prefix: str = "") -> LinearParameters:
        """Return the stored estimates, or with the prefix ``"se_"`` their standard errors."""
        return LinearParameters(
            *(self.record.arrays[prefix + name] for name in LinearParameters._fields)
        )

    def lag_names(self) -> list[str]:
        """Name the columns of the VAR's coefficients."""
        return with_lags(self["factor_names"], self["lags"])[self["n_factors"] :]
