"""The results of linear models at one set of parameters."""

from functools import partial

import numpy as np
import pandas as pd

from bayesdfm import check, plots
from bayesdfm.aliases import Groups
from bayesdfm.core.prediction.forecast import normal_interval
from bayesdfm.core.results.base import Figures, paths_figure
from bayesdfm.core.results.optimum import Optimum
from bayesdfm.errors import SpecificationError
from bayesdfm.models.linear.engine import EMEngine, LinearEngine, TwoStepEngine
from bayesdfm.models.linear.outputs import KalmanResult
from bayesdfm.primitives.statespace.linear import LinearParameters

_PARAMETERS = ("loadings", "noise", "var_coefficients", "shock_covariance")


class LinearResult(KalmanResult):
    """A linear dynamic factor model with Kalman-smoothed factors of unit variance.

    ``"factors"``, ``"filtered_factors"`` and ``"common_component"`` have standard errors, which
    take the parameters as known. A slower series has a common component where its periods end; if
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

    def standard_errors(self, name: str) -> pd.DataFrame:
        """Return the standard errors of an attribute; the result's class says which have them."""
        check.choice("name", name, ["factors", "filtered_factors", "common_component"])
        state, structure = self._state, self._structure
        if name == "common_component":
            weights = structure.scale[:, None] * state.common_weights
            return self._as_common(np.sqrt(state.variances(weights)))
        variances = state.variances(np.eye(structure.n_factors), name == "filtered_factors")
        return structure.by_factor(np.sqrt(variances))

    def interval(self, name: str, prob: float = 0.9) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the lower and upper ends of a normal interval, from `standard_errors`."""
        errors = self.standard_errors(name)
        return normal_interval(getattr(self, name), errors, prob)

    def _figures(self, groups: Groups | None) -> Figures:
        filtered = partial(paths_figure, self, "filtered_factors", banded=True)
        return super()._figures(groups) | {"filtered_factors": filtered}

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
    ``"shock_covariance"`` and ``"exog_effects"`` have standard errors too, if the model is true.
    ``"convergence"`` is a further figure.
    """

    _state: EMEngine

    def standard_errors(self, name: str) -> pd.DataFrame:
        """Return the standard errors of an attribute; the class says which have them."""
        if name not in (*_PARAMETERS, "exog_effects"):
            return super().standard_errors(name)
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
