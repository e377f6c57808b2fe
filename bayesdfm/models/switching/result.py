"""What a Markov-switching fit can tell, whether from one set of parameters or from many."""

from functools import partial
from typing import NoReturn, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesdfm import check, limits, plots
from bayesdfm.aliases import Date, Labelled, Name, Paths, Table, Tables
from bayesdfm.core import dating
from bayesdfm.core.checking.evidence import Modelled
from bayesdfm.core.draws import one_by_one
from bayesdfm.core.prediction.forecast import Forecast, Spread, tails
from bayesdfm.core.prediction.news import News
from bayesdfm.core.results.optimum import Optimum
from bayesdfm.core.results.posterior import Intervals, Posterior, predictive_tree
from bayesdfm.core.results.statespace import StateSpaceResult
from bayesdfm.data.calendar.periods import future_index
from bayesdfm.errors import Absent, SpecificationError, listed
from bayesdfm.models.switching.choice import filter_at
from bayesdfm.models.switching.engine import MLEngine, SampledEngine, SwitchingEngine
from bayesdfm.models.switching.news import explain
from bayesdfm.models.switching.textbook.filtering import Filter
from bayesdfm.models.switching.textbook.structure import SECOND_REGIMES, SwitchingStructure
from bayesdfm.models.switching.two_step import ComponentEngine
from bayesdfm.models.switching.wide.structure import WideStructure
from bayesdfm.streams import Stream, generator

_RECESSION = "recession_probability"
_UNMODELLED = "shared noise", "persistent noise", "too few factors"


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
        check.choice("factor", factor, ["F1", "F2"][: 1 + second])
        if factor == "F2" and isinstance(found, Filter):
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
        return Forecast(mean, _spread=Spread(draws=draws), _history=self.recession_probability())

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

    def plot(self, *, kind: str = "smoothed", reference: Table | None = None) -> "plots.Figure":  # type: ignore[override]
        """Draw the recession probability above the coincident index.

        Parameters
        ----------
        kind : {"smoothed", "filtered", "predicted"}
        reference : DataFrame or Series, optional
            Recessions to shade, as in `score`.
        """
        shaded = None
        if reference is not None:
            name = getattr(reference, "attrs", {}).get("name", "Reference recessions")
            shaded = dating.reference_indicator(reference, self._panel.index).rename(name)
        draws = self._state.recession_draws(kind)
        band = np.quantile(draws, [0.05, 0.95], axis=0) if len(draws) > 1 else None
        probability = self.recession_probability(kind)
        index = self.coincident_index
        return plots.recessions.recession_chart(probability, band, index, shaded, kind)

    def _along(self, covariates: Paths | None, leading: Paths | None) -> SwitchingEngine:
        if covariates is None and leading is None:
            return self._state
        known = self._state.structure.covariates
        return self._state.with_covariates(known.ahead(covariates, leading, self._panel.index))

    def _modelled(self) -> Modelled:
        structure = self._state.structure
        fewer = "fewer series, without a total beside its parts"
        remedies = dict.fromkeys(
            ["shared noise", "factor is one series", "factor is one cluster"], fewer
        )
        remedies |= {
            "persistent noise": "idiosyncratic='ar1', or a higher order",
            "too few factors": "variant='textbook' with a larger n_factors",
            "weak anchor": "another procyclical series",
            "fat tails": "variant='business-cycle' with fat_tails=True",
            "changing volatility": "a shorter sample, or switching_variance",
        }
        return Modelled(
            persistence=bool(structure.noise_order),
            tails=structure.adjustment.tail.fat_tails,
            anchors=tuple(structure.anchors),
            remedies=remedies,
            # Screening takes the series as they are, and models only their indexes.
            meant=_UNMODELLED if isinstance(structure, WideStructure) else (),
        )

    def _by_regime(self, durations: np.ndarray) -> pd.Series:
        return pd.Series(durations, self._state.structure.regimes(), name="expected_durations")

    def _shares(self) -> np.ndarray:
        return self._state.shares()

    def _description(self) -> list[str]:
        adjustment = self._state.structure.adjustment
        if isinstance(self._structure, SwitchingStructure):
            adjusted = adjustment.mean.window or adjustment.tail.outlier_threshold
            return ["The textbook model" + ", on adjusted data" * bool(adjusted)]
        tails, mean = (
            "Fat" if adjustment.tail.fat_tails else "Normal",
            "drifting" if "trend_years" in self._state.structure.free_dims() else "constant",
        )
        return [*self._choice(), f"{tails} tails, a {mean} mean, and recessions of several depths"]

    def _choice(self) -> list[str]:
        """Say which series were taken as the cycle, if they were screened."""
        if not isinstance(structure := self._state.structure, WideStructure):
            return []
        used = self.series_used["correlation"].abs().sort_values(ascending=False).index
        n = len(self._panel.columns)
        count = f"{len(used)} series count and {n - len(used)} are left out: see series_used"
        if guide := structure.screen.guide:
            return [f"The cycle is that of {listed(self._panel.columns[guide])}. {count}"]
        return [
            f"The cycle is taken to be that of {listed(used, 5)}. If those are not measures of "
            "activity, name one as procyclical",
            count,
        ]

    def _report(self) -> list[str]:
        latest, dated = self.recession_probability(), self.turning_points()
        means = self._state.filter.regime_means().mean(axis=0)
        table = {self._state.structure.switching: means, "duration": self.expected_durations}
        regimes = pd.DataFrame(table).assign(share=self.regime_probabilities().mean())
        two_places = "{:.2f}".format
        return [
            f"Recession probability in {latest.index[-1]}: {latest.iloc[-1]:.1%}",
            "Recessions\n"
            + ("none" if dated.empty else dated.to_string(index=False, float_format=two_places)),
            "Regimes\n" + regimes.to_string(float_format=two_places),
            *super()._report(),
        ]


class SwitchingPosterior(SwitchingResult, Posterior, kind="switching-posterior"):
    """The posterior of a Markov-switching dynamic factor model."""

    _state: SampledEngine

    def interval(
        self, name: str, prob: float = 0.9, *, kind: str = "smoothed"
    ) -> tuple[Labelled, Labelled]:
        """Return the lower and upper ends of an equal-tailed posterior interval.

        Parameters
        ----------
        name : str
            ``"recession_probability"``, ``"expected_durations"``, ``"coincident_index"``,
            ``"factors"``, ``"loadings"``, ``"common_component"``, ``"idiosyncratic"`` or
            ``"variance_explained"``.
        prob : float
            The probability inside the interval.
        kind : {"smoothed", "filtered", "predicted"}
            Which recession probability. Its interval shows how far it depends on the parameters.
        """
        if kind == "smoothed":
            return super().interval(name, prob)
        if name != _RECESSION:
            raise SpecificationError(f"kind applies to 'recession_probability', not to {name!r}.")
        lower, upper = np.quantile(self._state.recession_draws(kind), tails(prob), axis=0)
        return self._structure.by_period(name, lower), self._structure.by_period(name, upper)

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

    def _intervals(self) -> Intervals:
        state, dated = self._state, self._structure.by_period
        return super()._intervals() | {
            _RECESSION: (partial(dated, _RECESSION), lambda: [state.recession_draws("smoothed")]),
            "expected_durations": (self._by_regime, lambda: [state.filter.durations()]),
            "coincident_index": (partial(dated, "coincident_index"), lambda: [state.index_draws()]),
        }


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
