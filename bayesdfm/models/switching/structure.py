"""What the structures of both switching models have."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesdfm.aliases import Name
from bayesdfm.core.saving.fields import saved_as
from bayesdfm.core.structure import Adjusted, Structure
from bayesdfm.errors import as_text
from bayesdfm.models.adjusting.adjustment import Adjustment
from bayesdfm.models.switching.covariates import Covariates


@dataclass(frozen=True, eq=False, kw_only=True)
class RegimeStructure(Structure):
    """A factor model whose first factor has a mean for each regime of a Markov chain."""

    mean: np.ndarray = saved_as("start")
    adjustment: Adjustment
    n_regimes: int
    recession_regimes: int
    switching: str
    noise_order: int
    anchors: list[int]  # for each factor, a series that loads positively on it
    covariates: Covariates

    def adjusted(self, horizon: int = 0) -> Adjusted:
        """Return the data as modelled, followed by `horizon` blank rows."""
        return self.adjustment.adjust_net(self, horizon)

    def regimes(self) -> list[str]:
        """Name the regimes, from the lowest mean up."""
        low, count = self.recession_regimes, self.n_regimes
        sizes = {"recession": low, "expansion": count - low}
        return [f"{x}_{i + 1}" if n > 1 else x for x, n in sizes.items() for i in range(n)]

    def coords(self) -> dict[str, Sequence[Name]]:
        """Return the labels of every dimension that a parameter can have."""
        regimes, leading = self.regimes(), self.covariates.leading
        return {
            "series": list(map(as_text, self.panel.columns)),
            "factor": self.factor_names,
            "noise_lag": list(range(1, self.noise_order + 1)),
            "regime": regimes,
            "lower_regime": regimes[:-1],
            "covariate": self.covariates.names,
            **({"indicator": leading.indicators} if leading else {}),
        }

    def of_series(self, loadings: np.ndarray) -> np.ndarray:
        """Turn the estimated loadings (..., any, r) into those (..., n, r) of the scaled series."""
        return loadings

    def series_weights(self) -> np.ndarray:
        """Return how much each series (n,) counts in the index of the cycle. Slower ones do not."""
        direct = ~np.isin(range(len(self.mean)), self.panel.indirect)
        return direct / direct.sum()

    def free_dims(self) -> dict[str, tuple[str, ...]]:
        """Return the dimensions of each parameter that is estimated."""
        raise NotImplementedError
