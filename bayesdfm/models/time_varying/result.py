"""The posterior of a model with drifting loadings."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from bayesdfm import plots
from bayesdfm.aliases import Date, Groups, Names
from bayesdfm.core.prediction.forecast import tails
from bayesdfm.core.results.base import Figures, refuse_series, series_figure
from bayesdfm.core.results.posterior import Intervals, mean_of
from bayesdfm.data.calendar.lookup import locate
from bayesdfm.models.linear.bayesian.result import LinearPosterior
from bayesdfm.models.time_varying.structure import DriftEngine

_BY_SERIES = ("loading_paths", "variance_share_paths", "noise_volatility")


class TimeVaryingPosterior(LinearPosterior, kind="time-varying-posterior"):
    """The posterior of a `TimeVaryingDFM`. Its `loadings` are their paths' means over time.

    ``"loading_paths"``, ``"variance_share_paths"`` and any volatilities have intervals and figures.
    """

    _state: DriftEngine

    @property
    def loading_paths(self) -> xr.DataArray:
        """The loadings of the standardised series, with dimensions (time, series, factor)."""
        return self._structure.by_path(self._state.mean_paths)

    @property
    def variance_share_paths(self) -> pd.DataFrame:
        """The common share of each series' variance at each period's parameters, shape (T, n)."""
        return self._panel.frame(mean_of(self._state.share_path_draws()))

    def loading_change(self, start: Date, end: Date, *, prob: float = 0.9) -> pd.DataFrame:
        """Return the posterior of each loading at date `end` less its value at date `start`.

        Returns
        -------
        DataFrame
            A row per series and factor: the ``mean``, the ``lower`` and ``upper`` ends of an
            interval with probability `prob`, and the ``probability_of_rise``.
        """
        index, paths = self._panel.index, self._state.mean_paths
        first, last = locate(index, start, "start"), locate(index, end, "end")
        draws = np.array([(x[last] - x[first]).ravel() for x in self._state.drawn_paths()])
        lower, upper = np.quantile(draws, tails(prob), axis=0)
        table = {
            "mean": (paths[last] - paths[first]).ravel(),
            "lower": lower,
            "upper": upper,
            "probability_of_rise": (draws > 0).mean(axis=0),
        }
        labels = [self._panel.columns, pd.Index(self._structure.factor_names)]
        rows = pd.MultiIndex.from_product(labels, names=["series", "factor"])
        return pd.DataFrame(table, rows)

    def plot(
        self, name: str = "factors", *, groups: Groups | None = None, series: Names | None = None
    ) -> "plots.Figure":
        """Draw one aspect of the fit.

        Parameters
        ----------
        name : str
            ``"factors"``, ``"loading_paths"``, ``"loadings"``, ``"variance_explained"``,
            ``"scree"``, or another that the result's class lists.
        groups : Series or dict from series to group, optional
            Arranges the loadings and the variance explained.
        series : list, optional
            Whose paths to draw; by default the twelve that move most.
        """
        if name in _BY_SERIES:
            return series_figure(self, self._structure, name, series, banded=True)
        refuse_series(name, series)
        return super().plot(name, groups=groups)

    def _figures(self, groups: Groups | None) -> Figures:
        return super()._figures(groups) | {x: partial(self.plot, x) for x in _BY_SERIES}

    def _intervals(self) -> Intervals:
        return super()._intervals() | {
            "loading_paths": (self._structure.by_path, self._state.path_draws),
            "variance_share_paths": (self._panel.frame, self._state.share_path_draws),
        }
