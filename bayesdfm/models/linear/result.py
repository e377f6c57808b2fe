"""The results of linear models at one set of parameters."""

from collections.abc import Callable, Collection
from functools import cache, partial
from typing import cast

import numpy as np
import pandas as pd

from bayesdfm import check, limits, plots
from bayesdfm.aliases import Labelled, Name, Paths, Table
from bayesdfm.core.checking.evidence import Modelled
from bayesdfm.core.checking.findings import WITHOUT_SCALES
from bayesdfm.core.prediction import predicting
from bayesdfm.core.prediction.forecast import Forecast, Spread, normal_interval
from bayesdfm.core.protocols import Engine
from bayesdfm.core.results.figures import Figures
from bayesdfm.core.results.intervals import Intervals, cell_draws
from bayesdfm.core.results.optimum import Optimum
from bayesdfm.core.structure import Adjusted
from bayesdfm.data.frames import as_frame
from bayesdfm.errors import SpecificationError
from bayesdfm.models.linear import block_shares, flows
from bayesdfm.models.linear.engine import EMEngine, LinearEngine, TwoStepEngine, Widened
from bayesdfm.models.linear.estimators.bai_li import bartlett_scores
from bayesdfm.models.linear.outputs import KalmanResult
from bayesdfm.models.linear.smoother import Smoother
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.parameters import as_system, noise_variances

_BY_FORMULA = ("factors", "filtered_factors", "loadings", "common_component", "idiosyncratic")
_PARAMETERS = ("loadings", "noise", "var_coefficients", "shock_covariance")


class LinearResult(KalmanResult):
    """A linear dynamic factor model with Kalman-smoothed factors of unit variance.

    The intervals of the factors, loadings, common component and links come from formulas, and the
    others from a bootstrap that is run once. A slower series has a common component where its
    periods end; if all are quarterly and the data monthly, for any three months.
    """

    _state: LinearEngine

    @property
    def loglikelihood(self) -> float:
        """The Gaussian log-likelihood of the data as modelled, that is, after standardising."""
        return self._state.run.loglikelihood

    def standard_errors(self, name: str, *, robust: bool = True) -> pd.DataFrame:
        """Return the standard errors of an attribute that has an `interval`.

        They allow for estimated parameters, and for noise that is correlated over time and among
        some series. Unless `robust`, the parameters are taken as known and the model as true.
        """
        check.choice("name", name, [x for x in self._banded() if x != "noise_links"])
        check.flag("robust", robust)
        if name not in _BY_FORMULA:
            label, draws = self._intervals()[name]
            return pd.DataFrame(label(np.concatenate([x.std(axis=0) for x in draws()], axis=-1)))
        state, structure, every = self._state, self._structure, slice(0, len(self._panel.columns))
        if name == "loadings":
            if not robust:
                raise SpecificationError("Loadings that are taken as known have no errors.")
            variances = np.einsum("iaa->ia", state.doubts.slopes(every))[:, 1:]
            return structure.by_loading(np.sqrt(variances.clip(0)))
        if name in ("common_component", "idiosyncratic"):
            variances = state.variances(state.common_weights, robust=robust)
            if robust:
                variances += state.doubts.of_regressions(state.run.smoothed.means, every)
            return self._as_common(structure.scale * np.sqrt(variances))
        variances = state.variances(np.eye(structure.n_factors), name == "filtered_factors", robust)
        return structure.by_factor(np.sqrt(variances))

    def interval(
        self, name: str, prob: float = 0.9, *, robust: bool = True
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the lower and upper ends of an attribute's interval, each shaped like it.

        `name` is any table of estimates, such as ``"factors"`` or ``"var_coefficients"``. `robust`
        is as in `standard_errors`, and bears on the formulas alone.
        """
        if name == "noise_links":
            return self._link_interval(prob)
        if name in self._by_formula():
            errors = self.standard_errors(name, robust=robust)
            return normal_interval(getattr(self, name), errors, prob)
        return cast(tuple[pd.DataFrame, pd.DataFrame], super().interval(name, prob))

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

    def bartlett_scores(self) -> pd.DataFrame:
        """Return each period's factors (T, r) from its own data, by weighted least squares.

        They are unbiased, and noisier than the smoother's. Periods with too few series have none.
        """
        structure = self._state.structure
        if structure.loading_lags:
            raise SpecificationError("Bartlett's scores need a model without loading_lags.")
        return structure.by_factor(bartlett_scores(structure, self._state.parameters))

    def _edited(self, adjusted: Adjusted) -> np.ndarray:
        """The filter may not see some series, but they have their densities."""
        return adjusted.shrinkage > 1

    def _predictor(self, given: Paths | None, exog: Table | None, robust: bool) -> Engine:
        check.flag("robust", robust)
        engine = self._assuming(given, exog)
        return cast(Engine, Widened(cast(LinearEngine, engine))) if robust else engine

    def _rough_share(self, column: int) -> float:
        return float(self._shares()[column])

    def _modelled(self) -> Modelled:
        modelled = super()._modelled()
        return modelled._replace(remedies=modelled.remedies | WITHOUT_SCALES)

    def _estimate(self, name: str) -> pd.DataFrame:
        state, structure = self._state, self._state.structure
        if name == "filtered_factors":
            return structure.by_factor(state.run.filtered.filtered_means[:, : structure.n_factors])
        if not name.endswith("variance_decomposition"):
            return self._tables(state.parameters)[name]
        shares = block_shares.split(structure, self._shares(), state.parameters)
        label, values = block_shares.share_intervals(structure, lambda: shares)[name]
        return pd.DataFrame(label(*values()))

    def _by_formula(self) -> Collection[str]:
        return _BY_FORMULA

    def _banded(self) -> Collection[str]:
        return [*dict.fromkeys([*self._by_formula(), *self._intervals(), "noise_links"])]

    def _intervals(self) -> Intervals:
        """Move each estimate as the bootstrap's parameters move what it estimates."""
        state, structure = self._state, self._state.structure
        fitted = structure.unlinked(state.parameters)

        def moved(name: str, at: Callable[[LinearParameters], object]) -> np.ndarray:
            draws = np.array([at(x) for x in state.replications])
            draws += np.asarray(getattr(self, name)) - np.asarray(at(fitted))
            return draws

        def common(x: LinearParameters) -> np.ndarray:
            variance = block_shares.block_variances(structure, x).sum(axis=1) * structure.gain**2
            noise = noise_variances(as_system(x))[0] * structure.spread**2
            return variance / (variance + noise)

        def shares() -> np.ndarray:
            pairs = zip(explained(), state.replications, strict=True)
            return np.array([block_shares.split(structure, *pair) for pair in pairs])

        def explained() -> np.ndarray:
            return moved("variance_explained", common).clip(0, 1)

        def errors(x: LinearParameters) -> np.ndarray:
            return next(self._residuals([Smoother(structure, data(), as_system(x))]))

        def table(name: str) -> tuple[Callable[[np.ndarray], Labelled], Callable[[], list]]:
            def label(values: np.ndarray) -> pd.DataFrame:
                return 0 * getattr(self, name) + values

            return label, lambda: [moved(name, lambda x: self._tables(x)[name])]

        data = cache(structure.data)
        return {
            **{name: table(name) for name in ("var_coefficients", "shock_covariance", "noise")},
            **block_shares.share_intervals(structure, shares),
            "variance_explained": (
                partial(structure.by_series, "variance_explained"),
                lambda: [explained()],
            ),
            "residuals": (self._panel.frame, lambda: [moved("residuals", errors)]),
            "imputed": (self._panel.frame, lambda: cell_draws(self._predictor(None, None, True))),
        }

    def _link_interval(self, prob: float) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Fisher's, over the periods that have both series."""
        links, seen = self.noise_links, ~np.isnan(self._panel.values)
        counts = seen[:, self._state.structure.pairs].all(axis=2).sum(axis=0)
        z = np.arctanh(links["correlation"].to_numpy())
        lower, upper = np.tanh(normal_interval(z, (counts - 3).clip(1) ** -0.5, prob))
        return links.assign(correlation=lower), links.assign(correlation=upper)

    def _tables(self, parameters: LinearParameters) -> dict[str, pd.DataFrame]:
        structure = self._state.structure
        parts = [
            x for x in structure.parts if len(parameters.noise_links) or x.key != "correlation"
        ]
        return {k: x for part in parts for k, x in part.tables(structure, parameters).items()}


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
        """Return the standard errors of an attribute that has an `interval`."""
        self._need(name)
        if self._state.errors is None or name not in (*_PARAMETERS, "exog_effects"):
            return super().standard_errors(name, robust=robust)
        if name == "exog_effects":
            errors = self._state.effect_errors  # a file of format 1 has none, nor any regressors
            errors = self._state.effects if errors is None else errors
            return self._by_regressor(errors[:, 1:] * self._structure.scale[:, None])
        return self._tables(self._state.errors)[name]

    def monthly_levels(self, levels: Table, target: Name = None) -> Forecast[pd.Series]:
        """Estimate a slower flow, such as GDP, in levels for each row (Proietti and Moauro, 2006).

        Those of each period add up exactly to its published level. If that is stated at an annual
        rate, three times a month's is at an annual rate too.

        Parameters
        ----------
        levels : Series or DataFrame
            The levels, of which the fitted series is the growth rate, by logarithms.
        target : series name, optional
            By default the only slower series.
        """
        i, panel = self._column(target), self._panel
        if not any(x.column == i and x.how == "growth" for x in panel.aggregated):
            raise SpecificationError(f"'{panel.columns[i]}' is not a slower series' growth rate.")
        name, frame = panel.columns[i], as_frame(levels, panel.series(i).index)
        if frame.shape[1] > 1 and name not in frame:
            raise SpecificationError(f"levels must be one series, or have a column '{name}'.")
        own = frame.iloc[:, list(frame).index(name) if name in frame else 0]
        mean, draws = flows.exact_levels(self._state, i, own)
        path = self._structure.by_period(name, mean)
        return Forecast(path, _spread=Spread(draws=draws), _history=path * np.nan)

    def _by_formula(self) -> Collection[str]:
        curved = [*_PARAMETERS, *["exog_effects"] * bool(self._structure.exog)]
        return _BY_FORMULA if self._state.errors is None else [*_BY_FORMULA, *curved]

    def _need(self, name: str) -> None:
        if name == "exog_effects" and self._state.errors is None:
            raise SpecificationError(f"Standard errors of '{name}' need fit(..., polish=True).")

    def _figures(self, groups: pd.Series | None) -> Figures:
        draw = partial(plots.factors.convergence, path=self.loglikelihood_path)
        return super()._figures(groups) | {"convergence": draw}
