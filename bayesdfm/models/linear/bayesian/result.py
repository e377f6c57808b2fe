"""The posterior of a linear dynamic factor model."""

from functools import partial

import pandas as pd
import xarray as xr

from bayesdfm import check, limits
from bayesdfm.aliases import Groups
from bayesdfm.core.results.base import Figures, paths_figure
from bayesdfm.core.results.posterior import Intervals, Posterior, mean_of, predictive_tree
from bayesdfm.errors import counted
from bayesdfm.models.linear.bayesian.engine import PosteriorEngine


class LinearPosterior(Posterior, kind="linear-posterior"):
    """The posterior of a `BayesianDFM`.

    ``"imputed"`` has intervals too. With stochastic volatility, ``"factor_volatility"`` and
    ``"noise_volatility"`` have intervals, and the first a figure.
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
            "imputed": (self._panel.frame, self._state.imputed_draws),
            "factor_volatility": (self._structure.by_factor, self._state.factor_volatility_draws),
            "noise_volatility": (self._panel.frame, self._state.noise_volatility_draws),
        }

    def _figures(self, groups: Groups | None) -> Figures:
        volatility = partial(paths_figure, self, "factor_volatility", banded=True)
        return super()._figures(groups) | {"factor_volatility": volatility}

    def _description(self) -> list[str]:
        return [counted(self._structure.n_factors, "factor")]  # shares would take a long pass
