"""The result of the distributed-lag estimator."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesdfm.primitives.dynamics.var import lag_matrix
from bayesdfm.results.balanced import OneSided
from bayesdfm.results.point import PointResult


class DistributedLagResult(OneSided, PointResult):
    """Regressions on principal components and their lags, which count as zero before the data.

    ``"loadings"`` have Newey-West standard errors, NaN for lags that were dropped. After the lasso
    these and `weak_factor_test` are optimistic: they ignore that the data chose the lags.
    ``"variance_decomposition"`` has a figure.
    """

    _kind = "distributed-lag"
    _intervals = ("loadings",)
    _figures = (*OneSided._figures, "variance_decomposition")

    @property
    def static_component(self) -> pd.DataFrame:
        """The mean plus the regression on the current factors, in the input's units."""
        arrays = self._record.arrays
        return self._panel.frame(arrays["mean"] + arrays["scale"] * self._static())

    @property
    def weak_component(self) -> pd.DataFrame:
        """The rest of the common component, which is uncorrelated with the current factors."""
        return self.common_component - self.static_component

    @property
    def variance_decomposition(self) -> pd.DataFrame:
        """Each series' ``static``, ``weak`` and ``idiosyncratic`` shares; rows add up to one."""
        static, common = self._static(), self._common()
        parts = {"static": static, "weak": common - static, "idiosyncratic": self._values - common}
        squares = {name: (x[self._setup["lags"] :] ** 2).sum(axis=0) for name, x in parts.items()}
        table = pd.DataFrame(squares, self._panel.columns)
        return table.div(table.sum(axis=1), axis=0)

    @property
    def weak_factor_test(self) -> pd.DataFrame:
        """The Wald ``statistic`` that a series' ``n_lags`` lags are zero, and its ``p_value``."""
        arrays = self._record.arrays
        count = np.isfinite(arrays["standard_errors"]).sum(axis=1) - self._setup["n_factors"]
        p_value = np.where(count > 0, special.chdtrc(count.clip(1), arrays["wald"]), 1.0)
        return pd.DataFrame(
            {"statistic": arrays["wald"], "n_lags": count, "p_value": p_value}, self._panel.columns
        )

    def _static(self) -> np.ndarray:
        return self._factors() @ self._record.arrays["static_loadings"].T

    def _common(self) -> np.ndarray:
        factors, lags = self._factors(), self._setup["lags"]
        past = lag_matrix(np.pad(factors, ((lags, 0), (0, 0))), lags)
        return np.hstack([factors, past]) @ self._record.arrays["loadings"].T

    def _errors(self, name: str) -> np.ndarray:
        return self._record.arrays["standard_errors"]

    def _figure(self, name: str) -> Any:
        from bayesdfm.plots.levels import share_bars

        return share_bars(getattr(self, name), None) if name != "factors" else super()._figure(name)

    def _report(self) -> list[str]:
        table = self.variance_decomposition.join(self.weak_factor_test).nlargest(15, "weak")
        return ["The largest weak shares\n" + table.to_string(float_format="{:.3f}".format)]
