"""The structure of a linear state-space model, shared by its estimators and its engines."""

from dataclasses import dataclass

import numpy as np

from bayesdfm.core.structure import Structure, with_lags
from bayesdfm.primitives.statespace.observations import Observations, arrange, core_size
from bayesdfm.primitives.statespace.varying import VaryingData


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearStructure(Structure):
    """``y[t] = loadings @ [f[t], f[t-1], ...] + noise[t]``, where the factors f follow a VAR."""

    blocks: list[list[int]]  # each independent VAR's first factor, its stop and its shocks
    lags: int
    loading_lags: int
    noise_order: int
    free_loadings: np.ndarray  # (n, r * (loading_lags + 1)) of 0 and 1

    @property
    def rank(self) -> int:
        """The number of the factors' shocks."""
        return sum(shocks for _, _, shocks in self.blocks)

    def data(self, horizon: int = 0) -> Observations:
        """Return the likelihood's data, followed by `horizon` blank rows."""
        return self.arranged(self.values(horizon))

    def arranged(self, values: np.ndarray) -> Observations:
        """Arrange (T, n) standardised values for this model."""
        r, loading_lags, order = self.n_factors, self.loading_lags, self.noise_order
        return arrange(
            values,
            n_factors=r,
            size=core_size(r, self.lags, loading_lags, order),
            loading_lags=loading_lags,
            noise_order=order,
            sums=self.panel.sums,
        )

    def likelihood_data(self, values: np.ndarray) -> Observations | VaryingData:
        """Arrange adjusted values for the kernel that suits the model."""
        return self.arranged(values)

    def spans(self) -> list[tuple[slice, np.ndarray, int]]:
        """Return each independent block's factors, their columns in the VAR, and its shocks."""
        lags = self.n_factors * np.arange(self.lags)[:, None]
        return [(slice(a, b), (lags + np.arange(a, b)).ravel(), q) for a, b, q in self.blocks]

    def lag_names(self) -> list[str]:
        """Name the columns of the VAR's coefficients."""
        return with_lags(self.factor_names, self.lags)[self.n_factors :]
