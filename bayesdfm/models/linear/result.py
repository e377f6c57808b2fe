"""The results of linear models at one set of parameters."""

from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from bayesdfm import check, limits, plots
from bayesdfm.aliases import Groups, Name, Paths, Table
from bayesdfm.core.checking.evidence import Modelled
from bayesdfm.core.checking.findings import WITHOUT_SCALES
from bayesdfm.core.prediction import predicting
from bayesdfm.core.prediction.forecast import Forecast, normal_interval
from bayesdfm.core.protocols import Engine
from bayesdfm.core.results.base import Figures, paths_figure
from bayesdfm.core.results.optimum import Optimum
from bayesdfm.errors import SpecificationError
from bayesdfm.models.linear.engine import EMEngine, LinearEngine, TwoStepEngine, Widened
from bayesdfm.models.linear.outputs import KalmanResult
from bayesdfm.primitives.statespace.linear import LinearParameters

_PARAMETERS = ("loadings", "noise", "var_coefficients", "shock_covariance")


class LinearResult(KalmanResult):
    """A linear dynamic factor model with Kalman-smoothed factors of unit variance.

    ``"factors"``, ``"filtered_factors"``, ``"loadings"`` and ``"common_component"`` have standard
    errors. A slower series has a common component where its periods end; if
    all are quarterly and the data monthly, for any three months.
    ``"filtered_factors"`` has a figure too.
    """

    _state: LinearEngine

    @property
    def filtered_factors(self) -> pd.DataFrame:
        """The factors given the data through each period, shape (T, r)."""
        means = self._state.run.filtered.filtered_means
        return self._structure.by_factor(means[:, : self._structure.n_factors])

    @property
    def loglikelihood(self) -> float:
        """The Gaussian log-likelihood of the data as modelled, that is, after standardising."""
        return self._state.run.loglikelihood

    @property
    def var_coefficients(self) -> pd.DataFrame:
        """The factors' autoregression, one equation per row, shape (r, r * lags)."""
        return self._tables(self._state.parameters)["var_coefficients"]

    @property
    def shock_covariance(self) -> pd.DataFrame:
        """The covariance of the factors' shocks, shape (r, r), of rank ``n_shocks``."""
        return self._tables(self._state.parameters)["shock_covariance"]

    @property
    def noise(self) -> pd.DataFrame:
        """Each standardised series' noise: its shock's ``variance``, and terms from ``ar1`` on."""
        return self._tables(self._state.parameters)["noise"]

    def standard_errors(self, name: str, *, robust: bool = True) -> pd.DataFrame:
        """Return the standard errors of an attribute; the result's class says which have them.

        They allow for estimated parameters, and for noise that is correlated over time and among
        some series. Unless `robust`, the parameters are taken as known and the model as true.
        """
        check.choice("name", name, ["factors", "filtered_factors", "loadings", "common_component"])
        check.flag("robust", robust)
        state, structure, every = self._state, self._structure, slice(0, len(self._panel.columns))
        if name == "loadings":
            if not robust:
                raise SpecificationError("Loadings that are taken as known have no errors.")
            variances = np.einsum("iaa->ia", state.doubts.slopes(every))[:, 1:]
            return structure.by_loading(np.sqrt(variances.clip(0)))
        if name == "common_component":
            variances = state.variances(state.common_weights, robust=robust)
            if robust:
                variances += state.doubts.of_regressions(state.run.smoothed.means, every)
            return self._as_common(structure.scale * np.sqrt(variances))
        variances = state.variances(np.eye(structure.n_factors), name == "filtered_factors", robust)
        return structure.by_factor(np.sqrt(variances))

    def interval(
        self, name: str, prob: float = 0.9, *, robust: bool = True
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the lower and upper ends of a normal interval, from `standard_errors`."""
        errors = self.standard_errors(name, robust=robust)
        return normal_interval(getattr(self, name), errors, prob)

    def forecast(
        self,
        horizon: int,
        *,
        given: Paths | None = None,
        exog: Table | None = None,
        robust: bool = True,
    ) -> Forecast[pd.DataFrame]:
        """Forecast every series 1 to `horizon` periods after the data, in the input's units.

        `given` are paths to assume, and `exog` the future values of any regressors, as for a
        posterior. The intervals are `robust` as `standard_errors` are.
        """
        check.count("horizon", horizon, 1, limits.MOST_AHEAD)
        return predicting.forecast(self._predictor(given, exog, robust), self._panel, horizon)

    def nowcast(
        self,
        target: Name = None,
        *,
        horizon: int = 0,
        given: Paths | None = None,
        exog: Table | None = None,
        robust: bool = True,
    ) -> Forecast[pd.Series]:
        """Estimate a series, by default the only slower one, to `horizon` of its periods ahead.

        Released values are returned as they are. The other arguments are as in `forecast`.
        """
        check.count("horizon", horizon, 0, limits.MOST_AHEAD)
        column, engine = self._target(target), self._predictor(given, exog, robust)
        return predicting.nowcast(engine, self._panel, column, horizon)

    def _predictor(self, given: Paths | None, exog: Table | None, robust: bool) -> Engine:
        check.flag("robust", robust)
        engine = self._assuming(given, exog)
        return cast(Engine, Widened(cast(LinearEngine, engine))) if robust else engine

    def _rough_share(self, column: int) -> float:
        return float(self._shares()[column])

    def _figures(self, groups: Groups | None) -> Figures:
        filtered = partial(paths_figure, self, "filtered_factors", banded=True)
        return super()._figures(groups) | {"filtered_factors": filtered}

    def _modelled(self) -> Modelled:
        modelled = super()._modelled()
        return modelled._replace(remedies=modelled.remedies | WITHOUT_SCALES)

    def _links(self) -> pd.DataFrame:
        return self._tables(self._state.parameters)["noise_links"]

    def _tables(self, parameters: LinearParameters) -> dict[str, pd.DataFrame]:
        structure = self._state.structure
        return {
            k: x for part in structure.parts for k, x in part.tables(structure, parameters).items()
        }


class TwoStepResult(LinearResult, kind="two-step"):
    """The two-step estimate: parameters from principal components, factors from the smoother."""

    _state: TwoStepEngine


class EMResult(LinearResult, Optimum, kind="em"):
    """The quasi-maximum-likelihood estimate.

    After ``polish=True``, ``"loadings"``, ``"noise"``, ``"var_coefficients"``,
    ``"shock_covariance"`` and ``"exog_effects"`` have standard errors from the likelihood's
    curvature, which hold if the model is true.
    ``"convergence"`` is a further figure.
    """

    _state: EMEngine

    def standard_errors(self, name: str, *, robust: bool = True) -> pd.DataFrame:
        """Return the standard errors of an attribute; the class says which have them."""
        plain = name == "loadings" and robust and self._state.errors is None
        if plain or name not in (*_PARAMETERS, "exog_effects"):
            return super().standard_errors(name, robust=robust)
        if self._state.errors is None:
            raise SpecificationError(f"Standard errors of '{name}' need fit(..., polish=True).")
        if name == "exog_effects":
            errors = self._state.effect_errors  # a file of format 1 has none, nor any regressors
            errors = self._state.effects if errors is None else errors
            return self._by_regressor(errors[:, 1:] * self._structure.scale[:, None])
        return self._tables(self._state.errors)[name]

    def _figures(self, groups: Groups | None) -> Figures:
        path = self.loglikelihood_path
        return super()._figures(groups) | {"convergence": lambda: plots.factors.convergence(path)}
