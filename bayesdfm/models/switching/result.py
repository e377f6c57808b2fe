"""What a Markov-switching fit can tell, whether from one set of parameters or from many."""

from functools import partial
from typing import NoReturn, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesdfm import check, limits, plots
from bayesdfm.aliases import Axes, Date, Groups, Labelled, Name, Paths, Table, Tables
from bayesdfm.core import dating
from bayesdfm.core.checking.evidence import Modelled
from bayesdfm.core.coincident import scaled_index
from bayesdfm.core.drawing import canvas_for
from bayesdfm.core.draws import one_by_one
from bayesdfm.core.prediction.forecast import Forecast, Spread, tails
from bayesdfm.core.prediction.news import News
from bayesdfm.core.results.figures import Figures, paths_figure
from bayesdfm.core.results.intervals import Intervals, Pieces, mean_of, sampled_intervals
from bayesdfm.core.results.optimum import Optimum
from bayesdfm.core.results.posterior import Posterior, predictive_tree
from bayesdfm.core.results.statespace import StateSpaceResult
from bayesdfm.core.results.tables import Part, titled
from bayesdfm.data.calendar.periods import future_index
from bayesdfm.errors import Absent, SpecificationError
from bayesdfm.models.switching import describing, members
from bayesdfm.models.switching.choice import filter_at
from bayesdfm.models.switching.engine import MLEngine, SampledEngine, SwitchingEngine
from bayesdfm.models.switching.news import explain
from bayesdfm.models.switching.textbook.filtering import Filter
from bayesdfm.models.switching.textbook.structure import SECOND_REGIMES
from bayesdfm.models.switching.two_step import ComponentEngine
from bayesdfm.models.switching.wide.structure import WideStructure
from bayesdfm.streams import Stream, generator

_RECESSION = "recession_probability"
_OF_REGIMES = _RECESSION, "expected_durations", "var_coefficients", "regime_ar"


class SwitchingResult(StateSpaceResult):
    """A fitted Markov-switching dynamic factor model.

    In the textbook model, factors are on the scale of the adjusted data, in which extreme periods
    are shrunk. The common component and the coincident index have those periods at their full
    size, and forecasts do not allow for more of them.
    """

    _state: SwitchingEngine

    @property
    def residuals(self) -> pd.DataFrame:
        """Each cell less its prediction from all earlier periods, in its units; shape (T, n)."""
        return self._panel.frame(self._structure.adjusted().scale * self._state.residuals())

    @property
    def filtered_factors(self) -> pd.DataFrame:
        """The factors given the data through each period, shape (T, r)."""
        return self._structure.by_factor(self._state.filtered_factors)

    @property
    def noise(self) -> pd.DataFrame:
        """Each modelled series' noise, scaled: its shock's ``variance``, and terms from ``ar1`` on.

        With fat tails the variance is the square of a Student-t's scale.
        """
        return self._parameters("noise")

    @property
    def var_coefficients(self) -> pd.DataFrame:
        """In the textbook model, the factors' autoregression; shape (r, r * lags)."""
        return self._parameters("var_coefficients")

    @property
    def regime_loadings(self) -> pd.DataFrame:
        """With ``switching_loadings``, those on the first factor in each regime; shape (n, M)."""
        return self._parameters("regime_loadings")

    @property
    def regime_ar(self) -> pd.DataFrame:
        """With ``switching_ar``, that factor's autoregression in each regime; shape (lags, M)."""
        return self._parameters("regime_ar")

    def interval(
        self, name: str, prob: float = 0.9, *, kind: str = "smoothed"
    ) -> tuple[Labelled, Labelled]:
        """Return the lower and upper ends of an attribute's interval, each shaped like it.

        Those of a maximum-likelihood fit come from 200 draws of the estimator's normal limit.

        Parameters
        ----------
        name : str
            ``"recession_probability"``, ``"expected_durations"``, ``"coincident_index"``, or any
            other table of estimates, such as ``"factors"`` or ``"loadings"``.
        prob : float
            The probability inside the interval.
        kind : {"smoothed", "filtered", "predicted"}
            Which recession probability. Its interval shows how far it depends on the parameters.
        """
        if kind == "smoothed":
            return super().interval(name, prob)
        if name != _RECESSION:
            raise SpecificationError(f"kind applies to 'recession_probability', not to {name!r}.")
        lower, upper = np.quantile(self._state.sampled.recession_draws(kind), tails(prob), axis=0)
        return self._structure.by_period(name, lower), self._structure.by_period(name, upper)

    def recession_probability(self, kind: str = "smoothed") -> pd.Series:
        """Return the probability of recession in each period, from 0 to 1.

        Parameters
        ----------
        kind : {"smoothed", "filtered", "predicted"}
            Given all the data, the data through that period, or the data before it. The
            parameters always come from all the data.
        """
        return self._structure.by_period(_RECESSION, self._state.recession_draws(kind).mean(axis=0))

    def regime_probabilities(self, kind: str = "smoothed", *, factor: str = "F1") -> pd.DataFrame:
        """Return the probability of every regime, shape (T, M), from the lowest mean up.

        A fit with ``second_factor`` has regimes for ``factor="F2"`` too.
        """
        found = self._state.filter
        second = isinstance(found, Filter) and found.structure.second_switches
        names = self._structure.factor_names[: 1 + second]
        factor = (
            dict(zip(["F1", "F2"], names, strict=False)).get(factor, factor)
            if factor not in names
            else factor
        )
        check.choice("factor", factor, names)
        if factor != names[0] and isinstance(found, Filter):
            check.choice("kind", kind, ["smoothed", "filtered", "predicted"])
            values = getattr(found.probabilities(second=True), kind).mean(axis=0)
            return pd.DataFrame(values, self._panel.index, SECOND_REGIMES)
        values = self._state.regime_draws(kind).mean(axis=0)
        return pd.DataFrame(values, self._panel.index, self._state.structure.regimes())

    def hazards(self, horizon: int) -> pd.DataFrame:
        """Return the chance that each regime ends at ages 1 to `horizon`, if it has lasted so long.

        It is for the textbook model, and is constant unless that has ``duration_dependence`` or a
        ``second_factor``.
        """
        check.count("horizon", horizon, 1, limits.MOST_AHEAD)
        if not isinstance(found := self._state.filter, Filter):
            raise SpecificationError("hazards needs the textbook model: see duration_dependence.")
        ages = pd.RangeIndex(1, horizon + 1, name="age")
        return pd.DataFrame(found.hazards(horizon).mean(axis=0), ages, found.structure.regimes())

    @property
    def series_used(self) -> pd.DataFrame:
        """The series that count, the heaviest first: each one's ``sign`` and ``weight``.

        The weights add up to one over the series of the data's own frequency. Where those were
        screened, ``index`` says which index a series is in, and ``correlation`` is that of its slow
        variation with the cycle's.
        """
        structure = self._state.structure
        signs, weights = np.sign(self._state.loadings[:, 0]), structure.series_weights()
        table = pd.DataFrame({"sign": signs, "weight": weights}, self._panel.columns)
        if isinstance(structure, WideStructure):
            screen = structure.screen
            table["sign"] = np.where(weights > 0, np.sign(screen.correlations), signs)
            table["index"] = (np.abs(screen.weights).argmax(axis=1) + 1) * (weights > 0)
            table["correlation"] = screen.correlations
            table = table[(weights > 0) | np.isin(range(len(table)), screen.kept)]
        return table.astype({"sign": int}).sort_values("weight", ascending=False, kind="stable")

    def recession_forecast(
        self,
        horizon: int,
        *,
        within: bool = False,
        covariates: Paths | None = None,
        leading: Paths | None = None,
    ) -> Forecast[pd.Series]:
        """Return the probability of being in recession 1 to `horizon` periods after the data.

        The interval reflects uncertainty about the parameters, so it has no width for a
        maximum-likelihood fit.

        Parameters
        ----------
        horizon : int
        within : bool
            Give the probability of recession in any period after the data, up to each date.
        covariates, leading : DataFrame, or dict from name to values, optional
            Paths to assume: dated values, or a list that starts after the last known one. Each is
            held at its last value.
        """
        check.count("horizon", horizon, 1, limits.MOST_AHEAD)
        check.flag("within", within)
        draws = self._along(covariates, leading).recession_ahead(horizon, within)
        index = future_index(self._panel.index, horizon)
        mean = pd.Series(draws.mean(axis=0), index, name=_RECESSION)
        so_far = self.recession_probability()
        return Forecast(mean, _spread=Spread(draws=draws), _history=so_far, _units="Probability")

    def forecast(
        self,
        horizon: int,
        *,
        given: Paths | None = None,
        exog: Table | None = None,
        covariates: Paths | None = None,
        leading: Paths | None = None,
    ) -> Forecast[pd.DataFrame]:
        """Forecast every series 1 to `horizon` periods after the data, in the input's units.

        `given` are paths of series to assume, and `exog` the future values of any regressors. Paths
        of `covariates` and `leading` are as in `recession_forecast`.
        """
        scenario = self._with(self._along(covariates, leading))
        return StateSpaceResult.forecast(scenario, horizon, given=given, exog=exog)

    def update(
        self,
        data: Table | None = None,
        *,
        quarterly: Table | None = None,
        slower: Tables | None = None,
        covariates: Table | None = None,
        exog: Table | None = None,
        leading: Table | None = None,
    ) -> Self:
        """Return this fit with new or revised data, and so with new probabilities.

        The parameters and scaling are kept. Data that reach back to the fit's first period replace
        the series they name; data that start later replace their own span. A fit with
        `covariates` needs them for all the periods; new values of `leading` are added to the old.
        Any one input may come alone.
        """
        panel = self._merged(data, quarterly, slower, covariates, exog, leading)
        latest = self._state.structure.covariates.updated(covariates, leading, panel.index)
        return self._with(self._state.with_covariates(latest).with_exog(exog).on(panel))

    def news(
        self,
        data: Table | None = None,
        *,
        quarterly: Table | None = None,
        slower: Tables | None = None,
        target: Name = None,
        period: Date | None = None,
        covariates: Table | None = None,
        exog: Table | None = None,
        leading: Table | None = None,
    ) -> News:
        """Explain how new data move the recession probability, a nowcast or a forecast.

        The probability's move is shared out in full among the new cells, the revised series and the
        covariates. A release counts even if it is just as expected, since it settles a doubt.

        Parameters
        ----------
        data, quarterly, slower, covariates, exog, leading : DataFrame
            The new vintage, as in `update`.
        target : series name or ``"recession_probability"``, optional
            By default the only slower series.
        period : date, optional
            By default the target's period that holds the new data's last row.
        """
        new = self._merged(data, quarterly, slower, covariates, exog, leading)
        if not (isinstance(target, str) and target == _RECESSION) or target in new.columns:
            target = new.columns[self._column(target)]
        latest = self._state.structure.covariates.updated(covariates, leading, new.index)
        return explain(self._state.with_exog(exog), new, latest, target, period)

    @property
    def expected_durations(self) -> pd.Series:
        """The mean length of each regime in periods, with covariates at their means."""
        return self._by_regime(self._state.filter.durations().mean(axis=0))

    @property
    def coincident_index(self) -> pd.Series:
        """The running sum of a weighted average of the common components.

        Each series weighs in by the inverse of its standard deviation, with the sign of its
        loading; slower ones are left out. For growth rates in percent this is 100 times the
        log of an index of activity that starts from zero.
        """
        growth = self._state.common @ self._state.index_weights()
        return self._structure.by_period("coincident_index", np.cumsum(growth))

    def scaled_index(self, like: Name | Table) -> pd.Series:
        """Return `coincident_index` with the mean and variance of growth of a series, such as GDP.

        `like` names a fitted series, or is a Series of growth rates, which may be slower than the
        data. The index is then in that series' cumulated units: for percent, 100 times a log level.
        """
        return scaled_index(self.coincident_index, self._panel, like)

    def turning_points(
        self, *, threshold: float = 0.8, min_length: int | None = None, prob: float | None = None
    ) -> pd.DataFrame:
        """Date recessions from the smoothed probabilities.

        A recession is a spell with probabilities above one half that reaches `threshold` and
        lasts `min_length` periods (by default two months, or one quarter). Spells fewer than
        `min_length` periods apart count as one.

        Returns
        -------
        DataFrame
            ``peak`` (the period before the spell), ``trough`` (its last period), ``length`` and
            ``max_probability``. A peak before the data, or a trough not yet seen, is missing.
            With `prob`, such as 0.9, also ``peak_lower``, ``peak_upper``, ``trough_lower`` and
            ``trough_upper``, and the ``probability`` that the spell held a recession at all. Those
            come from joint draws of the regimes.
        """
        probability = self.recession_probability()
        dated = dating.turning_points(probability, threshold, min_length)
        if prob is None:
            return dated
        check.between("prob", prob, 0, 1)
        paths = self._state.recession_paths()
        return dating.with_intervals(dated, paths, probability.index, prob, min_length)

    def score(
        self,
        reference: Table,
        *,
        kind: str = "smoothed",
        start: Date | None = None,
        end: Date | None = None,
    ) -> dating.Score:
        """Return the Brier score and AUROC of the recession probabilities.

        Parameters
        ----------
        reference : DataFrame or Series
            Columns ``peak`` and ``trough``, as in `datasets.nber_recessions`, or a dated series
            that is 1 in recessions and 0 otherwise.
        kind : {"smoothed", "filtered", "predicted"}
        start, end : date, optional
            The first and last periods to compare.
        """
        return dating.score(self.recession_probability(kind), reference, start, end)

    def plot(  # type: ignore[override]
        self,
        name: str = _RECESSION,
        *,
        kind: str = "smoothed",
        reference: Table | None = None,
        groups: Groups | Name = None,
        ax: Axes = None,
        start: Date | None = None,
        end: Date | None = None,
        recessions: Table | None = None,
    ) -> "plots.Figure":
        """Draw the recession probability above the coincident index, or what `Result.plot` does.

        `kind` is as in `recession_probability`, and `reference` another name for `recessions`.
        """
        shaded = reference if recessions is None else recessions
        if name != _RECESSION:
            return super().plot(name, groups=groups, ax=ax, start=start, end=end, recessions=shaded)
        return self._chart(canvas_for(ax, start, end, shaded), kind)

    def _chart(self, canvas: "plots.Canvas", kind: str = "smoothed") -> "plots.Figure":
        draws, band = self._state.recession_draws(kind), None
        if len(draws) > 1:
            band = pd.DataFrame(np.quantile(draws, [0.05, 0.95], axis=0).T, self._panel.index)
        paths = self.recession_probability(kind), band, self.coincident_index
        return plots.recessions.recession_chart(canvas, *paths, kind)

    def _figures(self, groups: pd.Series | None) -> Figures:
        filtered = partial(paths_figure, self, "filtered_factors", "factors" in self._banded())
        return {_RECESSION: self._chart, "filtered_factors": filtered, **super()._figures(groups)}

    def _need(self, name: str) -> None:
        if name == "var_coefficients" and not isinstance(self._state.filter, Filter):
            raise Absent("Only the textbook model has var_coefficients: here the regimes persist.")
        option = {"regime_loadings": "switching_loadings", "regime_ar": "switching_ar"}.get(name)
        if option and not getattr(self._structure, option, False):
            raise Absent(f"{name} needs a model with {option}=True.")

    def _parameters(self, name: str) -> pd.DataFrame:
        self._need(name)
        label, draws = members.parameter_tables(self._state.filter)[name]
        return pd.DataFrame(label(mean_of(draws())))

    def _intervals(self) -> Intervals:
        state, dated = self._state.sampled, self._structure.by_period
        return {
            **super()._intervals(),
            **sampled_intervals(state),
            **members.parameter_tables(state.filter),
            _RECESSION: (partial(dated, _RECESSION), lambda: [state.recession_draws("smoothed")]),
            "expected_durations": (self._by_regime, lambda: [state.filter.durations()]),
            "coincident_index": (partial(dated, "coincident_index"), lambda: [state.index_draws()]),
            "filtered_factors": (self._structure.by_factor, lambda: [state.filter.filtered()[1]]),
            "residuals": (self._panel.frame, lambda: [members.residual_draws(state.filter)]),
        }

    def _along(self, covariates: Paths | None, leading: Paths | None) -> SwitchingEngine:
        if covariates is None and leading is None:
            return self._state
        known = self._state.structure.covariates
        return self._state.with_covariates(known.ahead(covariates, leading, self._panel.index))

    def _modelled(self) -> Modelled:
        return describing.modelled(self._state.structure)

    def _by_regime(self, durations: np.ndarray) -> pd.Series:
        return pd.Series(durations, self._state.structure.regimes(), name="expected_durations")

    def _shares(self) -> np.ndarray:
        return self._state.shares()

    def _description(self) -> list[str]:
        return describing.description(self._state.structure, self.series_used)

    def _report(self) -> list[Part]:
        latest, means = self.recession_probability().iloc[-1:], self._state.filter.regime_means()
        table = {
            self._state.structure.switching: means.mean(axis=0),
            "duration": self.expected_durations,
        }
        regimes = pd.DataFrame(table).assign(share=self.regime_probabilities().mean())
        text = f"Recession probability in {latest.index[0]}: {latest.iloc[0]:.1%}"
        return [
            Part("latest", latest.to_frame(), text),
            titled("recessions", "Recessions", self.turning_points(), 2, index=False),
            titled("regimes", "Regimes", regimes, 2),
            *super()._report(),
        ]


class SwitchingPosterior(SwitchingResult, Posterior, kind="switching-posterior"):
    """The posterior of a Markov-switching dynamic factor model."""

    _state: SampledEngine

    def paths(self) -> xr.Dataset:
        """Return joint draws of the paths, one for each of up to 1,000 parameter draws.

        Returns
        -------
        Dataset
            ``regime`` (sample, time), counted from 0 for the lowest mean, and ``factors``
            (sample, time, factor).
        """
        variables = {
            "regime": (("sample", "time"), self._state.paths[0]),
            "factors": (("sample", "time", "factor"), self._state.factor_draws()),
        }
        coords = {"time": self._panel.index.rename("time"), "factor": self._structure.factor_names}
        return xr.Dataset(variables, coords).copy(deep=True)

    def posterior_predictive(self, draws: int = 100) -> xr.DataTree:
        """Simulate up to `draws` panels, with new regimes, factors and noise.

        Returns
        -------
        DataTree
            As `LinearPosterior.posterior_predictive` does.
        """
        check.count("draws", draws, 1)
        state, structure = self._state, self._state.structure
        limits.check_draws(min(draws, state.draws.size), self._panel.values.size, "Lower draws.")
        chosen = state.draws.thin(draws)
        sets = one_by_one({name: chosen[name] for name in structure.free_dims()})
        rng = generator(state.draws.seed, Stream.POSTERIOR_PANELS)
        panels = filter_at(structure, sets, state.draws.seed).replicates(rng)
        panels[:, np.isnan(self._panel.values)] = np.nan
        return predictive_tree(self._panel, "posterior", panels, state.draws.labelled(chosen))


class SwitchingMLResult(SwitchingResult, Optimum, kind="switching-ml"):
    """A Markov-switching dynamic factor model at its maximum-likelihood estimate."""

    _state: MLEngine

    @property
    def parameters(self) -> pd.DataFrame:
        """Each parameter's ``estimate`` and ``std_error``, from the curvature of the likelihood.

        The standard errors are NaN if the likelihood is not curved downward in every direction.
        They take a parameter that is on its bound as known.
        """
        return self._state.table()

    def _intervals(self) -> Intervals:
        """This fit's shares are those of the factors' means, not of drawn paths."""

        def shares() -> Pieces:
            draws = self._state.sampled.share_draws()
            return [(draws - draws.mean(axis=0) + self._shares()).clip(0, 1)]

        found = super()._intervals()
        return found | {"variance_explained": (found["variance_explained"][0], shares)}


class SwitchingTwoStepResult(SwitchingResult, Optimum, kind="switching-two-step"):
    """A switching autoregression fitted to the first principal component.

    The likelihood and the parameters are those of that one series.
    """

    _state: ComponentEngine

    @property
    def parameters(self) -> pd.DataFrame:
        """Each parameter's ``estimate`` and ``std_error``, as in `SwitchingMLResult`."""
        return self._state.table()

    @property
    def log_densities(self) -> NoReturn:
        """Absent: this estimator has no density for the panel."""
        raise Absent("A two-step fit has no density for the panel.")

    def _need(self, name: str) -> None:
        if name == "noise":
            raise Absent("A two-step fit has no model of the noise.")
        super()._need(name)

    def _intervals(self) -> Intervals:
        """The component is taken as data."""
        return {k: x for k, x in super()._intervals().items() if k in (*_OF_REGIMES, "imputed")}
