"""The posterior of a linear dynamic factor model."""

from functools import partial
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesdfm import check, limits, plots
from bayesdfm.aliases import Groups
from bayesdfm.core.draws import one_by_one
from bayesdfm.core.protocols import State
from bayesdfm.core.results.base import Figures, paths_figure
from bayesdfm.core.results.posterior import Intervals, Pieces, Posterior, mean_of, predictive_tree
from bayesdfm.errors import FitWarning, counted, warn
from bayesdfm.models.linear.bayesian.engine import PosteriorEngine
from bayesdfm.models.linear.outputs import KalmanResult


class LinearPosterior(KalmanResult, Posterior, kind="linear-posterior"):
    """The posterior of a `BayesianDFM`.

    ``"imputed"`` has intervals too. Where the model has them, ``"trend"``, ``"exog_effects"``,
    ``"factor_volatility"`` and ``"noise_volatility"`` have intervals, and ``"trend"``,
    ``"factor_volatility"`` and ``"cell_weights"`` have figures.
    """

    _state: PosteriorEngine

    @property
    def imputed(self) -> pd.DataFrame:
        """The data with each missing cell at its posterior mean, shape (T, n)."""
        return self._panel.frame(self._state.imputed)

    @property
    def factor_volatility(self) -> pd.DataFrame:
        """The standard deviation of each factor's shock in each period, shape (T, r)."""
        return self._structure.by_factor(mean_of(self._state.factor_volatility_draws()))

    @property
    def noise_volatility(self) -> pd.DataFrame:
        """The standard deviation of each standardised series' noise, shape (T, n)."""
        return self._panel.frame(mean_of(self._state.noise_volatility_draws()))

    @property
    def trend(self) -> pd.DataFrame:
        """The long-run mean of each series that has the trend, in its units; a row per period."""
        return self._by_trend(self._state.trend[0])

    @property
    def cell_weights(self) -> pd.DataFrame:
        """How much each cell counts, shape (T, n): about one if ordinary, near zero if an outlier.

        It is the posterior mean of the factor on the cell's precision. With autoregressive noise it
        belongs to the cell's shock, so the cell after a spike has a low weight too.
        """
        return self._panel.frame(self._state.weights[:, : len(self._panel.columns)])

    @property
    def shock_weights(self) -> pd.DataFrame:
        """The same for the factors' shocks, shape (T, r). A low weight lets a factor jump."""
        return self._structure.by_factor(self._state.weights[:, len(self._panel.columns) :])

    def paths(self) -> xr.Dataset:
        """Return a joint path of ``factors`` (sample, time, factor) for up to 1,000 draws."""
        coords = {"time": self._panel.index.rename("time"), "factor": self._structure.factor_names}
        return xr.Dataset({"factors": (("sample", *coords), self._state.factor_draws())}, coords)

    def posterior_predictive(self, draws: int = 100) -> xr.DataTree:
        """Simulate up to `draws` panels, with new factors and noise, for predictive checks.

        Returns
        -------
        DataTree
            ``y`` (chain, draw, time, series) in the group ``posterior_predictive``, in the input's
            units, with the data in ``observed_data`` and the parameters in ``posterior``.
        """
        check.count("draws", draws, 1)
        count = min(draws, self._state.draws.size)
        limits.check_draws(count, self._panel.values.size, "Lower draws.")
        sets, posterior = self._state.sets(draws), self._state.draws.posterior
        variables = {name: (posterior[name].dims, x[None]) for name, x in sets.draws.items()}
        parameters = xr.Dataset(variables, posterior.drop_vars(["chain", "draw"]).coords)
        return predictive_tree(self._panel, "posterior", sets.replicates(5), parameters)

    def _intervals(self) -> Intervals:
        return super()._intervals() | {
            "trend": (self._by_trend, lambda: [self._state.trend[1]]),
            "exog_effects": (self._by_regressor, self._effect_draws),
            "imputed": (self._panel.frame, self._state.imputed_draws),
            "factor_volatility": (self._structure.by_factor, self._state.factor_volatility_draws),
            "noise_volatility": (self._panel.frame, self._state.noise_volatility_draws),
        }

    def _figures(self, groups: Groups | None) -> Figures:
        volatility = partial(paths_figure, self, "factor_volatility", banded=True)
        figures, parts = super()._figures(groups), self._state.structure.parts
        if parts.trend:
            figures["trend"] = partial(paths_figure, self, "trend", banded=True)
        if parts.tail.fat_tails:
            figures["cell_weights"] = lambda: plots.factors.weight_map(self.cell_weights)
        return figures | {"factor_volatility": volatility}

    def _with(self, state: State) -> Self:
        """Say so when new data go further than paths that are parameters can follow."""
        walks, periods = self._state.structure.parts.walks, len(state.structure.panel.index)
        if self._structure.has_walks and periods - walks.periods > walks.periods / walks.n_basis:
            warn(
                f"It is time to refit: the drifting parameters have learnt nothing from the last "
                f"{periods - walks.periods} periods. They go on as random walks.",
                FitWarning,
            )
        return super()._with(state)

    def _by_trend(self, values: np.ndarray) -> pd.DataFrame:
        names = self._panel.columns[list(self._state.structure.parts.trend.trend_series)]
        return pd.DataFrame(values, self._panel.index, names, copy=True)

    def _effect_draws(self) -> Pieces:
        return [np.array([self._state.effects_at(x)[:, 1:] for x in one_by_one(self._state.kept)])]

    def _description(self) -> list[str]:
        return [counted(self._structure.n_factors, "factor")]  # shares would take a long pass
