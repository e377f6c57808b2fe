"""A drifting long-run mean that some series share."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from bayesdfm.aliases import Named
from bayesdfm.data.panel import Panel
from bayesdfm.primitives.masks import spread
from bayesdfm.primitives.statespace.rows import VaryingParameters

MEMORY_YEARS = 20.0  # so long that the trend is all but a random walk


@dataclass(frozen=True)
class Trend:
    """One more factor in the state: an autoregression of unit variance, with normal shocks."""

    trend_series: Sequence[int] = ()
    trend_root: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.trend_series)

    def added(
        self, x: VaryingParameters, panel: Panel, named: Named, shape: Sequence[int], xp: ModuleType
    ) -> VaryingParameters:
        """Return the parameters with the trend last among the factors.

        `shape` has the number of factors, and the lags in their VAR and in their loadings.
        """
        if not self:
            return x
        (r, lags, late), n = shape, len(panel.columns)
        own = spread(named["trend_sd"], np.isin(range(n), self.trend_series), xp) / panel.totals
        blank = xp.zeros_like(x.loadings[:, :, :1])
        loadings = xp.concatenate([x.loadings, blank + own[:, None], blank], axis=2)
        order = np.c_[np.arange(r * (late + 1)).reshape(-1, r), [-2] + [-1] * late].ravel()
        place, last = np.eye(r + 1, r), np.eye(r + 1)[-1]
        corner = np.outer(last, last)
        coefficients = np.kron(np.eye(1, max(lags, 1)), self.trend_root * corner)
        if lags:
            coefficients = coefficients + place @ x.coefficients @ np.kron(np.eye(lags), place.T)
        return x._replace(
            loadings=loadings[:, :, order % (r * (late + 1) + 2)],
            coefficients=coefficients,
            shock_root=place @ x.shock_root @ place.T + np.sqrt(1 - self.trend_root**2) * corner,
            shock_volatility=x.shock_volatility @ place.T,
        )
