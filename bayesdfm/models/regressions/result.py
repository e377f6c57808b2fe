"""The results of regressions on factors."""

from collections.abc import Collection
from functools import cached_property
from typing import NoReturn

import numpy as np
import pandas as pd

from bayesdfm import check
from bayesdfm.aliases import Date, Labelled, Name, Paths, Table
from bayesdfm.core.checking.evidence import Modelled
from bayesdfm.core.prediction.forecast import Forecast, Spread
from bayesdfm.core.prediction.levels import Joint
from bayesdfm.core.prediction.predicting import locate
from bayesdfm.core.prediction.record import leads_of
from bayesdfm.core.prediction.scenarios import assumed
from bayesdfm.core.protocols import Engine
from bayesdfm.core.results.base import Result
from bayesdfm.core.results.optimum import Optimum
from bayesdfm.core.results.tables import Part, titled
from bayesdfm.core.structure import with_lags
from bayesdfm.errors import SpecificationError
from bayesdfm.models.linear.result import LinearResult
from bayesdfm.models.regressions.bridge import BridgeEngine
from bayesdfm.models.regressions.collapsed import CollapsedEngine
from bayesdfm.models.regressions.favar import FAVAREngine
from bayesdfm.models.regressions.midas import MIDASState
from bayesdfm.models.regressions.ridge import RidgeEngine
from bayesdfm.models.regressions.structure import DirectState
from bayesdfm.primitives.dynamics.var import leading_root
from bayesdfm.streams import fixed_generator

_OF_SMALL = "factors", "filtered_factors", "var_coefficients", "shock_covariance"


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
        (mean, sd, joint), history = (
            self._predict(horizon, target),
            self.data.iloc[:, self._state.target],
        )
        spread, leads = Spread(sd=sd[:, 0]), leads_of(self._panel, self._state.target, mean.index)
        return Forecast(
            mean.iloc[:, 0], _spread=spread, _history=history, _joint=joint, _leads=leads
        )

    def cumulated(self, horizon: int) -> Forecast[pd.Series]:
        """Predict the target's sum from its last release on, to `horizon` periods after the data.

        For a growth rate that is growth over those periods. The intervals are those of the sums.
        """
        state, i = self._state, self._state.target
        _check_request(self._target, None, horizon, self._steps[-1])
        if not (count := int((state.steps <= horizon).sum())):
            raise SpecificationError("The target is released through the data. Raise horizon.")
        whole, _, joint = self._predict(horizon)
        mean = whole.iloc[-count:, 0].cumsum()
        variances = np.diag(state.prediction_covariance.cumsum(axis=0).cumsum(axis=1))[:count]
        sd = self._structure.scale[i] * np.sqrt(variances)
        spread = Spread(sd=sd, simulate=lambda: joint()[1][:, 1 : 1 + count, 0].cumsum(axis=1))
        return Forecast(mean, _spread=spread, _history=0.0 * self._panel.series(i).iloc[-1:])

    @property
    def _steps(self) -> pd.Index:
        return pd.Index(self._state.steps, name="horizon")

    @property
    def _target(self) -> Name:
        return self._panel.columns[self._state.target]

    def _predict(self, horizon: int, target: Name = None) -> tuple[pd.DataFrame, np.ndarray, Joint]:
        """Return the target through `horizon` after the data, its sd, and its joint draws."""
        state, i, last = self._state, self._state.target, self._steps[-1]
        _check_request(self._target, target, horizon, last)
        known = self._panel.holding(self._panel.padded(last)).frame().iloc[:, [i]]
        scale, stop = self._structure.scale[i], len(self._panel.index) + horizon
        prediction = self._structure.mean[i] + scale * state.prediction
        whole, sd, joint = _continued(known, prediction, scale**2 * state.prediction_covariance)
        return whole.iloc[:stop], sd[:stop], joint

    def _report(self) -> list[Part]:
        return [titled("equations", f"Equations for {self._target}", self.equations)]


class MIDASResult(Result, kind="midas"):
    """Predictions of one slower series, with an equation for each of its unreleased periods."""

    _state: MIDASState

    @property
    def coefficients(self) -> pd.DataFrame:
        """A row per period: the ``constant``, the target's ``own_1`` and so on, and the factors'.

        ``F1_lag0`` multiplies the factor ``lead`` rows before the period ends; see `equations`.
        """
        x, names = self._state, self._structure.factor_names
        lags = (x.slopes.shape[1] - 1 - x.own_lags) // len(names)
        own = (f"own_{k + 1}" for k in range(x.own_lags))
        terms = ["constant", *own, *(f"{name}_lag{k}" for name in names for k in range(lags))]
        return pd.DataFrame(x.slopes, self._periods, terms, copy=True)

    @property
    def equations(self) -> pd.DataFrame:
        """Each period's ``horizon``, the ``lead`` in rows of the data, and ``r2``.

        With regimes, the constant is lower by ``regime_gap`` in recession than in expansion.
        """
        x = self._state
        table = pd.DataFrame({"horizon": x.steps, "lead": x.leads, "r2": x.r2}, self._periods)
        return table if x.regime_gaps is None else table.assign(regime_gap=x.regime_gaps)

    def recession_probability(self) -> pd.Series:
        """With ``switching``, return it for each of the target's periods, through the horizon."""
        x = self._state
        if x.recession is None:
            raise SpecificationError("recession_probability needs FactorMIDAS(switching=True).")
        index = self._panel.own_periods(x.target, int(x.steps.max(initial=0)))[1]
        return pd.Series(x.recession, index, name="recession_probability", copy=True)

    def nowcast(self, target: Name = None, *, horizon: int = 0) -> Forecast[pd.Series]:
        """Return the target as released and then as predicted, to `horizon` after the present."""
        x, panel, name = self._state, self._panel, self._panel.columns[self._state.target]
        _check_request(name, target, horizon, int(x.steps.max(initial=0)))
        (rows, index), ahead = panel.own_periods(x.target, horizon), x.steps <= horizon
        known = pd.Series(panel.padded(panel.overrun(rows))[rows, x.target], index, name=name)
        covariance = x.prediction_covariance[np.ix_(ahead, ahead)]
        mean, sd, joint = _continued(known.to_frame(), x.prediction[ahead], covariance)
        spread, leads = Spread(sd=sd[:, 0]), leads_of(panel, x.target, index)
        return Forecast(mean.iloc[:, 0], _spread=spread, _history=known, _joint=joint, _leads=leads)

    @property
    def _periods(self) -> pd.Index:
        x = self._state
        index = self._panel.own_periods(x.target, int(x.steps.max(initial=0)))[1]
        return index[len(index) - len(x.steps) :]

    def _report(self) -> list[Part]:
        target = self._panel.columns[self._state.target]
        return [titled("equations", f"Equations for {target}", self.equations)]


def _check_request(own: Name, target: Name, horizon: int, last: int) -> None:
    check.count("horizon", horizon)
    if target not in (None, own):
        raise SpecificationError(f"This fit predicts only its target, '{own}'.")
    if horizon > last:
        raise SpecificationError(
            f"horizon={horizon} is beyond the fit's {last}. Give the model horizon={horizon}."
        )


def _continued(
    known: pd.DataFrame, prediction: np.ndarray, covariance: np.ndarray
) -> tuple[pd.DataFrame, np.ndarray, Joint]:
    """Put normal predictions in the last rows of a column; give it with its sd and joint draws."""
    whole, sd, first = known.copy(), np.zeros(known.shape), len(known) - len(prediction)
    whole.iloc[first:, 0], sd[first:, 0] = prediction, np.sqrt(np.diag(covariance))

    def joint() -> tuple[pd.DataFrame, np.ndarray]:
        shocks = fixed_generator().standard_normal((1000, len(covariance)))
        errors = np.pad(shocks @ leading_root(covariance, len(covariance)).T, ((0, 0), (1, 0)))
        return whole, whole.to_numpy()[first - 1 :] + np.r_[errors, -errors][..., None]

    return whole, sd, joint


class BridgeResult(LinearResult, kind="bridge"):
    """Monthly factors in two steps. A quarterly series' loadings are its regression slopes."""

    _state: BridgeEngine


class RidgeResult(LinearResult, kind="ridge-bridge"):
    """A ridge bridge. The factor model's tables describe what fills the indicators' gaps."""

    _state: RidgeEngine

    @property
    def coefficients(self) -> pd.DataFrame:
        """Each slower series' slopes on the indicators' sums, a column each, in their units."""
        panel = self._panel
        table = pd.DataFrame(
            self._state.equations.slopes.T, panel.columns, panel.columns[panel.indirect]
        )
        return table.drop(index=table.columns)

    def contributions(
        self, target: Name = None, *, period: Date | None = None, exog: Table | None = None
    ) -> pd.Series:
        """Split a slower series' prediction into its ``"(mean)"``, and each indicator's term."""
        i, panel, x = self._column(target), self._panel, self._state.with_exog(exog).equations
        if i not in panel.indirect:
            return super().contributions(target, period=period)
        (row, label), k = locate(panel, i, period), panel.indirect.index(i)
        terms = self._state.terms(k, panel.overrun(np.array([row])))[row] * x.slopes[k]
        return pd.Series([x.means[k], *terms], pd.Index(["(mean)", *panel.columns]), name=label)

    def monthly_path(self, target: Name = None) -> NoReturn:
        """Refuse: the equation is of whole periods."""
        raise SpecificationError("A ridge bridge has no path within the periods. Use EM.")

    def _predictor(self, given: Paths | None, exog: Table | None, robust: bool) -> Engine:
        return super()._predictor(given, exog, robust=False)

    def _rough_share(self, column: int) -> float:
        return 1.0

    def _report(self) -> list[Part]:
        return [
            titled("coefficients", "Slopes", self.coefficients, max_rows=30),
            *super()._report(),
        ]


class FAVARResult(LinearResult, kind="favar"):
    """A factor-augmented VAR. The last factors are the observed series, standardised."""

    _state: FAVAREngine

    def _modelled(self) -> Modelled:
        return super()._modelled()._replace(blocks=True, meant=("factor is one series",))


class CollapsedResult(Optimum, kind="collapsed"):
    """The collapsed model. Its likelihood is that of the components and the target.

    The factors are the smoothed components. Other series are predicted from them, with white noise.
    """

    _state: CollapsedEngine

    @property
    def filtered_factors(self) -> pd.DataFrame:
        """The factors given the data through each period, shape (T, r)."""
        return self._of_small("filtered_factors", self._small.filtered_factors)

    @property
    def var_coefficients(self) -> pd.DataFrame:
        """The factors' autoregression, one equation per row, shape (r, r * lags)."""
        return self._of_small("var_coefficients", self._small.var_coefficients)

    @property
    def shock_covariance(self) -> pd.DataFrame:
        """The covariance of the factors' shocks, shape (r, r)."""
        return self._of_small("shock_covariance", self._small.shock_covariance)

    def interval(self, name: str, prob: float = 0.9) -> tuple[Labelled, Labelled]:
        """Return the ends of an interval of the factors, their dynamics, or ``"imputed"``."""
        if name not in _OF_SMALL:
            return super().interval(name, prob)
        a, b = (self._of_small(name, x) for x in self._small.interval(name, prob))
        return a.clip(upper=b), a.clip(lower=b)

    @cached_property
    def _small(self) -> LinearResult:
        return LinearResult(self._state.inner)

    def _of_small(self, name: str, table: Labelled) -> pd.DataFrame:
        """Restate a table of the small model, whose last factor is the target's own cycle."""
        inner, names, values = self._state.inner, self._structure.factor_names, np.asarray(table)
        r, lags = len(names), inner.structure.lags
        size = (inner.structure.scale * np.diag(inner.loadings))[:r]
        if name == "shock_covariance":
            return pd.DataFrame(values[:r, :r] * np.outer(size, size), names, names)
        if name == "var_coefficients":
            own = values[:r].reshape(r, lags, -1)[..., :r] * size[:, None, None] / size
            return pd.DataFrame(own.reshape(r, -1), names, with_lags(names, lags)[r:])
        return self._structure.by_factor(inner.structure.mean[:r] + values[:, :r] * size)

    def _banded(self) -> Collection[str]:
        return [*_OF_SMALL, *super()._banded()]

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
