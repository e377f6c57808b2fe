"""What a Markov-switching fit can tell, whether from one set of parameters or from many."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayesdfm.data.calendar.periods import future_index, periods_per_year
from bayesdfm.data.covariates import new_covariates
from bayesdfm.errors import DataError, check_choice, check_count
from bayesdfm.limits import MOST_AHEAD
from bayesdfm.primitives.regimes.switching import SwitchingParameters
from bayesdfm.results import dating, switching_paths
from bayesdfm.results.forecast import Forecast, Spread
from bayesdfm.results.nowcasting import Nowcasting
from bayesdfm.results.switching_setup import SwitchingSetup
from bayesdfm.results.vintage import merged

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KINDS = ("smoothed", "filtered", "predicted")


class SwitchingResult(Nowcasting):
    """A fitted Markov-switching dynamic factor model.

    Factors are on the scale of the adjusted data, in which extreme periods are shrunk. The common
    component and the coincident index have those periods at their full size. Forecasts do not
    allow for a future period so extreme that it would have been shrunk.
    """

    _other_targets = ("recession_probability",)

    def recession_probability(self, kind: str = "smoothed") -> pd.Series:
        """Return the probability of recession in each period, from 0 to 1.

        Parameters
        ----------
        kind : {"smoothed", "filtered", "predicted"}
            Given all the data, the data through that period, or the data before it. The
            parameters always come from all the data.
        """
        return self._label("recession_probability", self._recession_draws(kind).mean(axis=0))

    def regime_probabilities(self, kind: str = "smoothed") -> pd.DataFrame:
        """Return the probability of every regime, shape (T, M), from the lowest mean up."""
        check_choice("kind", kind, KINDS)
        values = getattr(self._moments, kind).mean(axis=0)
        return pd.DataFrame(values, self._panel.index, self._setup.regimes())

    def recession_forecast(self, horizon: int) -> Forecast:
        """Return the probability of being in recession 1 to `horizon` periods after the data.

        The interval reflects uncertainty about the parameters, so it has no width for a
        maximum-likelihood fit. Covariates are held at their last values.
        """
        check_count("horizon", horizon, 1, MOST_AHEAD)
        last = self._moments.filtered[:, -1]
        ahead = switching_paths.probabilities_ahead(
            self._setup, self._parameter_sets, last, horizon
        )
        draws = ahead[..., : self._setup["recession_regimes"]].sum(axis=-1)
        index = future_index(self._panel.index, horizon)
        return Forecast(
            pd.Series(draws.mean(axis=0), index, name="recession_probability"),
            _spread=Spread(draws=draws),
            _history=self.recession_probability(),
        )

    def update(self, data: Any, *, quarterly: Any = None, covariates: Any = None) -> Self:
        """Return this fit with new or revised data, and so with new probabilities.

        The parameters and scaling are kept. Data that reach back to the fit's first period replace
        the series they name; data that start later replace their own span. A fit with
        `covariates` needs them for all the periods.
        """
        panel, names = (
            merged(SwitchingSetup(self._record), data, quarterly),
            self._setup["covariates"],
        )
        if covariates is None:
            if names and len(panel.index) > len(self._record.arrays["covariates"]):
                raise DataError(f"This fit needs covariates through {panel.index[-2]}.")
            return self._on(panel)
        moments = self._record.arrays["covariate_moments"]
        arrays = {"covariates": new_covariates(covariates, panel.index, names, moments)}
        return type(self)(self._record.extended({}, arrays))._on(panel)

    @property
    def expected_durations(self) -> pd.Series:
        """The mean length of each regime in periods, with covariates at their means."""
        return self._label("expected_durations", self._duration_draws().mean(axis=0))

    @property
    def coincident_index(self) -> pd.Series:
        """The running sum of a weighted average of the common components.

        Each series weighs in by the inverse of its standard deviation, with the sign of its
        loading; ``quarterly`` ones are left out. For growth rates in percent this is 100 times the
        log of an index of activity that starts from zero.
        """
        growth = self._estimate("common_component") @ self._index_weights
        return self._label("coincident_index", np.cumsum(growth))

    def turning_points(
        self, *, threshold: float = 0.8, min_length: int | None = None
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
        """
        return dating.turning_points(self.recession_probability(), threshold, min_length)

    def score(
        self, reference: Any, *, kind: str = "smoothed", start: Any = None, end: Any = None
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

    def plot(self, *, kind: str = "smoothed", reference: Any = None) -> Figure:
        """Draw the recession probability above the coincident index.

        Parameters
        ----------
        kind : {"smoothed", "filtered", "predicted"}
        reference : DataFrame or Series, optional
            Recessions to shade, as in `score`.
        """
        from bayesdfm.plots.recessions import recession_chart

        shaded = None
        if reference is not None:
            name = getattr(reference, "attrs", {}).get("name", "Reference recessions")
            shaded = dating.reference_indicator(reference, self._panel.index).rename(name)
        draws = self._recession_draws(kind)
        band = np.quantile(draws, [0.05, 0.95], axis=0) if len(draws) > 1 else None
        probability = self.recession_probability(kind)
        return recession_chart(probability, band, self.coincident_index, shaded, kind)

    @property
    def _parameter_sets(self) -> list[SwitchingParameters]:
        raise NotImplementedError

    @cached_property
    def _setup(self) -> SwitchingSetup:
        return SwitchingSetup(self._record)

    @cached_property
    def _moments(self) -> switching_paths.Moments:
        return switching_paths.moments(self._setup, self._parameter_sets)

    @cached_property
    def _index_weights(self) -> np.ndarray:
        total = self._estimate("loadings")[:, :: self._setup["n_factors"]].sum(axis=1)
        spread = self._record.arrays["scale" if self._setup["standardize"] else "spread"]
        weights = (
            ~np.isin(range(len(spread)), list(SwitchingSetup(self._record).quarterly())) / spread
        )
        return np.sign(total) * weights / weights.sum()

    def _cells(
        self, rows: np.ndarray, columns: slice, simulate: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        mean, draws = switching_paths.cells(self._setup, self._parameter_sets, rows, simulate)
        return mean[:, columns], draws[..., columns]

    def _quantity(self, target: Any, row: int) -> float:
        if target in self._panel.columns:
            return super()._quantity(target, row)
        return float(self.recession_probability().iloc[row])

    def _log_densities(self) -> np.ndarray:
        return switching_paths.log_densities(self._setup, self._parameter_sets)

    def _recession_draws(self, kind: str) -> np.ndarray:
        check_choice("kind", kind, KINDS)
        total = getattr(self._moments, kind)[..., : self._setup["recession_regimes"]].sum(axis=-1)
        return total.clip(0, 1)

    def _duration_draws(self) -> np.ndarray:
        return np.array([1 / (1 - np.diag(each.transition)) for each in self._parameter_sets])

    def _estimate(self, name: str) -> np.ndarray:
        if name == "loadings":
            return np.mean([each.loadings for each in self._parameter_sets], axis=0)
        return getattr(self._moments, name)

    def _label(self, name: str, values: np.ndarray) -> Any:
        if name == "expected_durations":
            return pd.Series(values, self._setup.regimes(), name=name)
        return super()._label(name, values)

    def _report(self) -> list[str]:
        latest, dated = self.recession_probability(), self.turning_points()
        means = np.mean([each.regime_mean for each in self._parameter_sets], axis=0)
        regimes = pd.DataFrame(
            {
                self._setup["switching"]: means,
                "duration": self.expected_durations,
                "share": self.regime_probabilities().mean(),
            }
        )
        two_places = "{:.2f}".format
        return [
            f"Recession probability in {latest.index[-1]}: {latest.iloc[-1]:.1%}",
            "Recessions\n"
            + ("none" if dated.empty else dated.to_string(index=False, float_format=two_places)),
            "Regimes\n" + regimes.to_string(float_format=two_places),
            *super()._report(),
        ]


def cycle_faults(result: SwitchingResult) -> list[str]:
    """Say in which ways the regimes do not look like a business cycle."""
    probabilities, recession = result.regime_probabilities(), result.recession_probability()
    if empty := [name for name, highest in probabilities.max().items() if highest < 0.8]:
        return [
            f"Regime '{name}' is empty: its probability never reaches 0.8. The data may have "
            "fewer regimes than the model."
            for name in empty
        ]
    years = len(recession) / periods_per_year(recession.index)
    share, count, faults = recession.mean(), len(result.turning_points()), []
    if share > 0.4:
        faults.append(
            f"recessions take up {share:.0%} of the sample. The model may have found a change in "
            "trend or volatility, or booms: check local_mean_years and procyclical"
        )
    if share < 0.03 or count < years // 20:
        faults.append(
            f"recessions take up {share:.1%} of {years:.0f} years, in {count} dated spells. The "
            "model may have found a few extreme periods: check outlier_threshold and lags"
        )
    if len(dating.runs((recession > 0.5).to_numpy())) > 2 + years / 2:
        faults.append("a recession begins more often than every second year")
    return [f"The regimes do not look like a business cycle: {fault}." for fault in faults]
