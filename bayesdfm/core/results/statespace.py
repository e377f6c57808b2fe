"""The result of any model whose state is an engine."""

from collections.abc import Collection
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesdfm import check, limits
from bayesdfm.aliases import Date, Labelled, Name, Paths, Table, Tables
from bayesdfm.core.checking.findings import weak_shares
from bayesdfm.core.checking.report import Checked
from bayesdfm.core.prediction import predicting
from bayesdfm.core.prediction.forecast import Forecast, tails
from bayesdfm.core.prediction.news import News
from bayesdfm.core.prediction.scenarios import assumed
from bayesdfm.core.prediction.updating import merged
from bayesdfm.core.protocols import Engine, Extrapolating, State
from bayesdfm.core.results.intervals import Intervals, cell_draws, ends_of
from bayesdfm.core.structure import Adjusted
from bayesdfm.data.calendar.periods import future_index
from bayesdfm.data.panel import Panel
from bayesdfm.errors import Absent, FitWarning, SpecificationError, is_quiet, listed, warn


class StateSpaceResult(Checked):
    """A result that can predict any cell from all the others."""

    _state: Engine

    @property
    def imputed(self) -> pd.DataFrame:
        """The data with each missing cell at its mean given all the others, shape (T, n)."""
        periods, n = self._panel.values.shape
        return self._panel.frame(self._state.cells(np.arange(periods), slice(0, n), False).mean)

    def interval(self, name: str, prob: float = 0.9) -> tuple[Labelled, Labelled]:
        """Return the lower and upper ends of an attribute's interval, each shaped like it.

        Parameters
        ----------
        name : str
            Any table of estimates, such as ``"factors"``, ``"loadings"``, ``"var_coefficients"``,
            ``"noise"`` or ``"variance_explained"``.
        prob : float
            The probability inside the interval.
        """
        self._need(name)
        check.choice("name", name, self._banded())
        (label, draws), levels = self._intervals()[name], tails(prob)
        lower, upper = ends_of(draws(), levels)
        return label(lower), label(upper)

    def forecast(
        self, horizon: int, *, given: Paths | None = None, exog: Table | None = None
    ) -> Forecast[pd.DataFrame]:
        """Forecast every series 1 to `horizon` periods after the data, in the input's units.

        Slower series have values in the last row of each of their periods. A posterior's intervals
        allow for uncertain parameters and for further drift.

        Parameters
        ----------
        horizon : int
        given : DataFrame, or dict from series to values, optional
            Paths to assume: dated values, or a list that starts at the first unreleased period.
            They inform the other series as data would, and leave the parameters as they are.
        exog : DataFrame or array, optional
            Future values of any regressors, unless the fit has them. An array's rows are the
            periods after the data.
        """
        check.count("horizon", horizon, 1, limits.MOST_AHEAD)
        return predicting.forecast(self._assuming(given, exog), self._panel, horizon)

    def forecast_factors(self, horizon: int) -> Forecast[pd.DataFrame]:
        """Forecast the factors 1 to `horizon` periods after the data."""
        check.count("horizon", horizon, 1, limits.MOST_AHEAD)
        if not isinstance(self._state, Extrapolating):
            raise SpecificationError("This model forecasts its target alone.")
        mean, spread = self._state.factors_ahead(horizon)
        index, names = future_index(self._panel.index, horizon), self._structure.factor_names
        ahead, units = pd.DataFrame(mean, index, names), "Standardised units"
        return Forecast(ahead, _spread=spread, _history=self.factors, _units=units)

    def nowcast(
        self,
        target: Name = None,
        *,
        horizon: int = 0,
        given: Paths | None = None,
        exog: Table | None = None,
    ) -> Forecast[pd.Series]:
        """Estimate a series from every released cell, in the input's units.

        There is one row for each period of the series' own frequency, through the one that holds
        the data's last row. Released values are returned as they are, with no uncertainty.

        Parameters
        ----------
        target : series name, optional
            By default the only slower series.
        horizon : int
            Further periods of the series' own frequency.
        given, exog : optional
            As in `forecast`.
        """
        check.count("horizon", horizon, 0, limits.MOST_AHEAD)
        column = self._target(target)
        return predicting.nowcast(self._assuming(given, exog), self._panel, column, horizon)

    def update(
        self,
        data: Table | None = None,
        *,
        quarterly: Table | None = None,
        slower: Tables | None = None,
        exog: Table | None = None,
    ) -> Self:
        """Return this fit with new or revised data, keeping its parameters and scaling.

        Series are matched by name and rows by date. Data that reach back to the fit's first period
        replace the series they name. Data that start later replace their own span, and leave the
        rest. Rows before the fit's first period are not used.

        Parameters
        ----------
        data : DataFrame, optional
            Some or all of the fitted series, transformed as they were.
        quarterly, slower : DataFrame, or for `slower` a list of them, optional
            The same for the slower series.
        exog : DataFrame, optional
            New or revised values of any regressors. Any one input may come alone.
        """
        return self._with(
            self._state.with_exog(exog).on(self._merged(data, quarterly, slower, exog))
        )

    def news(
        self,
        data: Table | None = None,
        *,
        quarterly: Table | None = None,
        slower: Tables | None = None,
        target: Name = None,
        period: Date | None = None,
        exog: Table | None = None,
    ) -> News:
        """Explain how new data move a nowcast or forecast (Banbura and Modugno, 2014).

        Parameters
        ----------
        data, quarterly, slower : DataFrame
            The new vintage, as in `update`.
        target : series name, optional
            By default the only slower series.
        period : date, optional
            By default the target's period that holds the new data's last row.
        exog : DataFrame, optional
            As in `update`. The old prediction takes these values too.

        Notes
        -----
        For a posterior each number is a mean over the draws, so an impact is close to, but not
        exactly, the product of the weight and the surprise shown. The remainder is zero for linear
        models, unless the new data change the weights of fat tails or volatility, or
        `outlier_threshold` adjusts a changed period.

        Switching and collapsed fits are not linear in the data. A cell's impact is then the effect
        of moving it from its expected to its actual value, with the other changed cells halfway.
        The revisions of a series are taken together. The remainder holds what is left, and can be
        large near a turning point.

        A switching fit also explains `target="recession_probability"`, with no remainder. The cells
        arrive one by one, and a cell's impact is its effect averaged over orders of arrival; for up
        to three cells these are Shapley values. So even a value that is just as expected has an
        impact, since it rules out a surprise, and the impact is not the weight times the surprise.
        `news` takes `covariates` and `leading` as `update` does, and gives each a row.
        """
        new, state = self._merged(data, quarterly, slower, exog), self._state.with_exog(exog)
        return predicting.news(state, new, new.columns[self._column(target)], period, None)

    def log_densities(self) -> xr.DataArray:
        """Return the log density of each period given the earlier ones, in the input's units.

        Periods that the model shrank as outliers have none. The parameters come from the whole
        fitted sample, so only periods added by `update` are out of sample; see `rank_models`.

        Returns
        -------
        DataArray, shape (sample, time)
            One row for a point estimate, or for each of up to 1,000 posterior draws.
        """
        adjusted, given = self._structure.adjusted(), ~np.isnan(self._panel.values)
        values = self._state.log_densities() - (np.log(adjusted.scale) * given).sum(axis=1)
        values[:, self._edited(adjusted)] = np.nan
        coords = {"time": self._panel.index.rename("time")}
        return xr.DataArray(values, coords, ("sample", "time"), name="log_density")

    @property
    def exog_effects(self) -> pd.DataFrame:
        """The change in each series, in its units, for a unit of each regressor; shape (n, k)."""
        return self._by_regressor(self._effects())

    def _intervals(self) -> Intervals:
        """Return those that come from draws."""
        return {"imputed": (self._panel.frame, lambda: cell_draws(self._state))}

    def _banded(self) -> Collection[str]:
        return list(self._intervals())

    def _edited(self, adjusted: Adjusted) -> np.ndarray:
        """Mark the periods (T,) whose data the model shrank or left out."""
        blanked = ~np.isnan(self._panel.values) & np.isnan(adjusted.values)
        return (adjusted.shrinkage > 1) | blanked.any(axis=1)

    def _effects(self) -> np.ndarray:
        """Return those (n, k) of the scaled regressors."""
        return self._structure.exog.exog_effects if self._structure.exog else np.zeros(0)

    def _by_regressor(self, effects: np.ndarray) -> pd.DataFrame:
        if (exog := self._structure.exog) is None:
            raise Absent("exog_effects needs a fit with exog.")
        return pd.DataFrame(effects / exog.exog_moments[1], self._panel.columns, exog.exog_names)

    def _merged(
        self,
        data: Table | None,
        quarterly: Table | None,
        slower: Tables | None,
        *others: Table | None,
    ) -> Panel:
        none = data is None and quarterly is None and slower is None
        alone = none and any(x is not None for x in others)
        return self._panel if alone else merged(self._panel, data, quarterly, slower)

    def _with(self, state: State) -> Self:
        state.structure.regression()  # refuses regressors that end too soon
        return super()._with(state)

    def _assuming(self, given: Paths | None, exog: Table | None) -> Engine:
        state = self._state.with_exog(exog, ahead=True)
        return state if given is None else state.on(assumed(self._panel, given))

    def _target(self, target: Name) -> int:
        """Return the column of a nowcast, and say if the factors hardly bear on it."""
        column = self._column(target)
        if (
            column in self._panel.slower
            and not is_quiet()
            and self._rough_share(column)
            < weak_shares(self._panel, self._structure.n_factors)[column]
        ):
            warn(
                f"The factors explain next to none of series '{self._panel.columns[column]}', "
                "so its nowcast is little more than its mean. See check().",
                FitWarning,
            )
        return column

    def _rough_share(self, column: int) -> float:
        """Return about how much of a series the factors explain, where that is quick to tell."""
        return 1.0

    def _column(self, target: Name) -> int:
        if target is not None:
            return self._panel.position(target, "target")
        if len(slow := list(self._panel.slower)) != 1:
            choices = self._panel.columns[slow] if slow else self._panel.columns
            raise SpecificationError(f"Name the target: one of {listed(choices)}.")
        return slow[0]
