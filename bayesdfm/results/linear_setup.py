"""The structure of a linear state-space model, shared by its estimators and its results."""

from dataclasses import dataclass

import numpy as np

from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.observations import Observations, arrange, core_size
from bayesdfm.primitives.statespace.varying import VaryingData
from bayesdfm.results.base import with_lags
from bayesdfm.results.setup import Setup


@dataclass(frozen=True, eq=False)
class LinearSetup(Setup):
    """A view of the record of a linear model."""

    def data(self, horizon: int = 0) -> Observations:
        """Return the likelihood's data, followed by `horizon` blank rows."""
        return self.arranged(self.values(horizon))

    def arranged(self, values: np.ndarray) -> Observations:
        """Arrange (T, n) standardised values for this model."""
        r, loading_lags, order = self["n_factors"], self["loading_lags"], self["noise_order"]
        return arrange(
            values,
            n_factors=r,
            size=core_size(r, self["lags"], loading_lags, order),
            loading_lags=loading_lags,
            noise_order=order,
            sums=self.sums(),
        )

    def likelihood_data(self, values: np.ndarray) -> Observations | VaryingData:
        """Arrange adjusted values for the kernel that suits the model."""
        return self.arranged(values)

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
