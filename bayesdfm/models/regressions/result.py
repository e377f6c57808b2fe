"""The results of regressions on factors."""

from typing import NoReturn

import numpy as np
import pandas as pd

from bayesdfm import check
from bayesdfm.aliases import Name, Paths, Table
from bayesdfm.core.prediction.forecast import Forecast, Joint, Spread
from bayesdfm.core.prediction.updating import assumed
from bayesdfm.core.protocols import Engine
from bayesdfm.core.results.base import Result
from bayesdfm.core.results.optimum import Optimum
from bayesdfm.errors import SpecificationError
from bayesdfm.models.linear.result import LinearResult
from bayesdfm.models.regressions.bridge import BridgeEngine
from bayesdfm.models.regressions.collapsed import CollapsedEngine
from bayesdfm.models.regressions.favar import FAVAREngine
from bayesdfm.models.regressions.structure import DirectState
from bayesdfm.primitives.dynamics.var import leading_root


class DirectResult(Result, kind="direct"):
    """Forecasts of one series. The factors and loadings are those behind the first horizon.

    Horizons below one are the last periods of the data, where the target is not yet released.
    """

    _state: DirectState

    @property
    def equations(self) -> pd.DataFrame:
        """Each horizon's ``n_factors``, ``lags``, ``own_lags``, ``n_predictors`` and ``r2``."""
        table = pd.DataFrame(self._state.orders, self._steps, ["n_factors", "lags", "own_lags"])
        return table.assign(n_predictors=self._state.chosen.sum(axis=1), r2=self._state.r2)

    @property
    def predictors(self) -> pd.DataFrame:
        """Whether each series went into each horizon's factors, shape (n, horizons)."""
        return pd.DataFrame(self._state.chosen.T > 0, self._panel.columns, self._steps)

    def forecast(self, horizon: int) -> Forecast[pd.DataFrame]:
        """Forecast the target, as a table of one column, 1 to `horizon` periods after the data."""
        check.count("horizon", horizon, 1)
        (mean, sd, joint), history = self._predict(horizon), self.data[[self._target]]
        spread = Spread(sd=sd[-horizon:])
        return Forecast(mean.iloc[-horizon:], _spread=spread, _history=history, _joint=joint)

    def nowcast(self, target: Name = None, *, horizon: int = 0) -> Forecast[pd.Series]:
        """Return the target as released and then as predicted, to `horizon` after the data."""
        check.count("horizon", horizon)
        if target not in (None, self._target):
            raise SpecificationError(f"This fit predicts only its target, '{self._target}'.")
        (mean, sd, joint), history = self._predict(horizon), self.data.iloc[:, self._state.target]
        spread = Spread(sd=sd[:, 0])
        return Forecast(mean.iloc[:, 0], _spread=spread, _history=history, _joint=joint)

    @property
    def _steps(self) -> pd.Index:
        return pd.Index(self._state.steps, name="horizon")

    @property
    def _target(self) -> Name:
        return self._panel.columns[self._state.target]

    def _predict(self, horizon: int) -> tuple[pd.DataFrame, np.ndarray, Joint]:
        """Return the target through `horizon` after the data, its sd, and its joint draws."""
        state, i, last = self._state, self._state.target, self._steps[-1]
        if horizon > last:
            raise SpecificationError(
                f"horizon={horizon} is beyond the fit's {last}. Give the model horizon={horizon}."
            )
        whole = self._panel.holding(self._panel.padded(last)).frame().iloc[:, [i]]
        ahead, scale = slice(-len(self._steps), None), self._structure.scale[i]
        covariance, sd = scale**2 * state.prediction_covariance, np.zeros(whole.shape)
        whole.iloc[ahead, 0] = self._structure.mean[i] + scale * state.prediction
        sd[ahead, 0], stop = np.sqrt(np.diag(covariance)), len(self._panel.index) + horizon

        def joint() -> tuple[pd.DataFrame, np.ndarray]:
            shocks = np.random.default_rng(0).standard_normal((1000, len(covariance)))
            errors = shocks @ leading_root(covariance, len(covariance)).T
            return whole, whole.to_numpy()[ahead] + np.r_[errors, -errors][..., None]

        return whole.iloc[:stop], sd[:stop], joint

    def _report(self) -> list[str]:
        table = self.equations.to_string(float_format="{:.3f}".format)
        return [f"Equations for {self._target}\n{table}"]


class BridgeResult(LinearResult, kind="bridge"):
    """Monthly factors in two steps. A quarterly series' loadings are its regression slopes."""

    _state: BridgeEngine


class FAVARResult(LinearResult, kind="favar"):
    """A factor-augmented VAR. The last factors are the observed series, standardised."""

    _state: FAVAREngine


class CollapsedResult(Optimum, kind="collapsed"):
    """The collapsed model. Its likelihood is that of the components and the target.

    The factors are the smoothed components. Other series are predicted from them, with white noise.
    """

    _state: CollapsedEngine

    @property
    def log_densities(self) -> NoReturn:
        """Absent: this estimator has no density for the panel."""
        self._state.log_densities()

    def _assuming(self, given: Paths | None, exog: Table | None) -> Engine:
        if given is None:
            return super()._assuming(given, exog)
        engine = self._state.with_exog(exog).on(panel := assumed(self._panel, given))
        added = np.isnan(self._panel.at(panel.index).values) & ~np.isnan(panel.values)
        lost = np.delete(added, engine.target, axis=1).any(axis=1)
        if (lost := lost & np.isnan(engine.inner.structure.panel.values[:, 0])).any():
            raise SpecificationError(
                f"given has too few series at {panel.index[lost][0]}: a collapsed fit needs a "
                "third of the predictors in a period. Use EM for such scenarios."
            )
        return engine

    def _column(self, target: Name) -> int:
        return self._state.target if target is None else super()._column(target)
