"""The result of direct forecasting regressions."""

from typing import Any

import numpy as np
import pandas as pd

from bayesdfm.errors import SpecificationError, check_count
from bayesdfm.primitives.dynamics.var import leading_root
from bayesdfm.results.figures import Plotted
from bayesdfm.results.forecast import Forecast, Spread
from bayesdfm.results.setup import Setup


class DirectResult(Plotted):
    """Forecasts of one series. The factors and loadings are those behind the first horizon.

    Horizons below one are the last periods of the data, where the target is not yet released.
    """

    _kind = "direct"

    @property
    def equations(self) -> pd.DataFrame:
        """Each horizon's ``n_factors``, ``lags``, ``own_lags``, ``n_predictors`` and ``r2``."""
        arrays = self._record.arrays
        table = pd.DataFrame(arrays["orders"], self._steps, ["n_factors", "lags", "own_lags"])
        return table.assign(n_predictors=arrays["chosen"].sum(axis=1), r2=arrays["r2"])

    @property
    def predictors(self) -> pd.DataFrame:
        """Whether each series went into each horizon's factors, shape (n, horizons)."""
        return pd.DataFrame(self._record.arrays["chosen"].T > 0, self._panel.columns, self._steps)

    def forecast(self, horizon: int) -> Forecast:
        """Forecast the target, as a table of one column, 1 to `horizon` periods after the data."""
        check_count("horizon", horizon, 1)
        return self._predict(horizon, np.s_[-horizon:, :])

    def nowcast(self, target: Any = None, *, horizon: int = 0) -> Forecast:
        """Return the target as released and then as predicted, to `horizon` after the data."""
        check_count("horizon", horizon)
        if target not in (None, self._target):
            raise SpecificationError(f"This fit predicts only its target, '{self._target}'.")
        return self._predict(horizon, np.s_[:, 0])

    @property
    def _steps(self) -> pd.Index:
        return pd.Index(self._record.arrays["steps"], name="horizon")

    @property
    def _target(self) -> Any:
        return self._panel.columns[self._record.settings["target"]]

    def _predict(self, horizon: int, part: Any) -> Forecast:
        arrays, i, last = self._record.arrays, self._record.settings["target"], self._steps[-1]
        if horizon > last:
            raise SpecificationError(
                f"horizon={horizon} is beyond the fit's {last}. Give the model horizon={horizon}."
            )
        padded = Setup(self._record).padded(last)
        whole = self._panel.holding(padded).frame().iloc[:, [i]]
        ahead, scale = slice(-len(self._steps), None), arrays["scale"][i]
        covariance, sd = scale**2 * arrays["prediction_covariance"], np.zeros(whole.shape)
        whole.iloc[ahead, 0] = arrays["mean"][i] + scale * arrays["prediction"]
        sd[ahead, 0], stop = np.sqrt(np.diag(covariance)), len(self._panel.index) + horizon

        def joint() -> tuple[pd.DataFrame, np.ndarray]:
            shocks = np.random.default_rng(0).standard_normal((1000, len(covariance)))
            errors = shocks @ leading_root(covariance, len(covariance)).T
            return whole, whole.to_numpy()[ahead] + np.r_[errors, -errors][..., None]

        history = self.data.iloc[:, [i]].iloc[:, part[1]]
        return Forecast(
            whole.iloc[:stop].iloc[part],
            _spread=Spread(sd=sd[:stop][part]),
            _history=history,
            _joint=joint,
        )

    def _report(self) -> list[str]:
        return [
            f"Equations for {self._target}\n"
            + self.equations.to_string(float_format="{:.3f}".format)
        ]
