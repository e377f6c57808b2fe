"""The posteriors of the linear models. Their parts supply what only some models have."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesdfm import check, limits
from bayesdfm.aliases import Date
from bayesdfm.core.checking.evidence import Modelled
from bayesdfm.core.draws import one_by_one
from bayesdfm.core.prediction.forecast import tails
from bayesdfm.core.protocols import State
from bayesdfm.core.results.figures import Figures
from bayesdfm.core.results.intervals import Intervals, Pieces, mean_of
from bayesdfm.core.results.levels import NO_CHECK
from bayesdfm.core.results.posterior import Posterior, predictive_tree
from bayesdfm.core.results.tables import Part, titled
from bayesdfm.data.calendar.lookup import locate
from bayesdfm.errors import Absent, FitWarning, counted, warn
from bayesdfm.models.linear.bayesian.engine import PosteriorEngine, rough_shares
from bayesdfm.models.linear.outputs import KalmanResult
from bayesdfm.models.linear.parts.drift import Drift
from bayesdfm.models.linear.parts.mean import effects_at
from bayesdfm.models.linear.parts.observed import Observed
from bayesdfm.models.linear.parts.pooling import Pooling
from bayesdfm.models.linear.parts.scales import Cosines, Jumps
from bayesdfm.models.linear.parts.tails import FatTails
from bayesdfm.streams import Stream

_RESIDUAL_SETS = 200
_NEEDS = {
    "factor_volatility": "a model with that stochastic_volatility",
    "noise_volatility": "a model with that stochastic_volatility",
    "trend": "a model with a trend",
    "cycle": "a model of levels, with n_trends",
    "cell_weights": "a model with fat_tails=True",
    "shock_weights": "a model with fat_tails=True",
    "factor_loadings": "the nested structure of a hierarchy",
    "loading_paths": "drifting loadings",
    "variance_share_paths": "drifting loadings",
    "variance_decomposition_paths": "a hierarchy with drifting or stochastic_volatility",
    "group_variance_decomposition_paths": "a hierarchy with drifting or stochastic_volatility",
}


class LinearPosterior(KalmanResult, Posterior, kind="linear-posterior"):
    """The posterior of a `BayesianDFM`.

    Where the model has them, ``"trend"``, ``"exog_effects"``, ``"factor_volatility"`` and
    ``"noise_volatility"`` have intervals, and ``"trend"``, both volatilities and ``"cell_weights"``
    have figures.
    """

    _state: PosteriorEngine

    @property
    def factor_volatility(self) -> pd.DataFrame:
        """The standard deviation of each factor's shock in each period, shape (T, r)."""
        return self._output("factor_volatility")

    @property
    def noise_volatility(self) -> pd.DataFrame:
        """The standard deviation of each standardised series' noise, shape (T, n)."""
        return self._output("noise_volatility")

    @property
    def trend(self) -> pd.DataFrame:
        """The long-run mean of each series that has the trend, in its units; a row per period.

        With ``n_trends`` it is each series' stochastic trend, as in `LevelsResult`.
        """
        return self._output("trend")

    @property
    def cycle(self) -> pd.DataFrame:
        """With ``n_trends``, each series' common cycle in its units, shape (T, n)."""
        return self._output("cycle")

    @property
    def cell_weights(self) -> pd.DataFrame:
        """How much each cell counts, shape (T, n): about one if ordinary, near zero if an outlier.

        It is the posterior mean of the factor on the cell's precision. With autoregressive noise it
        belongs to the cell's shock, so the cell after a spike has a low weight too.
        """
        return self._output("cell_weights")

    @property
    def shock_weights(self) -> pd.DataFrame:
        """The same for the factors' shocks, shape (T, r). A low weight lets a factor jump."""
        return self._output("shock_weights")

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
        sets = self._state.sets(draws)
        parameters = self._state.draws.labelled(sets.draws)
        return predictive_tree(
            self._panel, "posterior", sets.replicates(Stream.POSTERIOR_PANELS), parameters
        )

    if not TYPE_CHECKING:  # or a checker would let any misspelt member pass

        def __getattr__(self, name: str) -> Any:
            """Give a part's output that the class does not declare."""
            if name[0] != "_" and name in self._state.outputs():
                return self._output(name)
            return object.__getattribute__(self, name)

    def _need(self, name: str) -> None:
        if name in _NEEDS and name not in self._state.outputs():
            raise Absent(f"{name} needs {_NEEDS[name]}.")

    def _output(self, name: str) -> Any:
        self._need(name)
        label, draws, mean, _ = self._state.outputs()[name]
        return label(np.array(mean()) if mean else mean_of(cast(Callable[[], Pieces], draws)()))

    def _modelled(self) -> Modelled:
        structure, loadings = self._state.structure, self._state.kept["loadings"]
        if structure.drifts is not None:
            raise Absent(NO_CHECK)
        held = (loadings == 1).all(axis=0)
        usual = super()._modelled()
        if structure.part(Observed):
            usual = usual._replace(blocks=True, meant=("factor is one series",))
        return usual._replace(
            tails=bool(structure.part(FatTails)),
            volatility=bool(structure.part(Jumps) or structure.part(Cosines)),
            anchors=tuple(np.flatnonzero(held.any(axis=1))) if held.ndim == 2 else (),
        )

    def _estimate(self, name: str) -> pd.DataFrame:
        return self._output(name)

    def _rough_share(self, column: int) -> float:
        return float(self._state.remembered(rough_shares)[column])

    def _by_series(self) -> list[str]:
        return [name for name, x in self._state.outputs().items() if x.by_series]

    def _intervals(self) -> Intervals:
        own: Intervals = {
            "exog_effects": (self._by_regressor, self._effect_draws),
            "imputed": (self._panel.frame, self._state.imputed_draws),
            "residuals": (self._panel.frame, self._residual_draws),
            "noise_links": (lambda _: self.noise_links, lambda: [np.zeros((1, 0))]),
        }
        own |= {name: (x.label, x.draws) for name, x in self._state.outputs().items() if x.draws}
        return super()._intervals() | own

    def _residual_draws(self) -> Pieces:
        smoothers = self._state.sets(_RESIDUAL_SETS).smoothers(self._structure.values())
        return [np.array(list(self._residuals(smoothers)))]

    def _figures(self, groups: pd.Series | None) -> Figures:
        figures = super()._figures(groups)
        for part in self._state.structure.parts:
            figures |= part.figures(self)
        return figures

    def _with(self, state: State) -> Self:
        """Say so when new data go further than paths that are parameters can follow."""
        walks, periods = self._state.structure.walks, len(state.structure.panel.index)
        if self._structure.has_walks and periods - walks.periods > walks.periods / walks.n_basis:
            warn(
                f"It is time to refit: the drifting parameters have learnt nothing from the last "
                f"{periods - walks.periods} periods. They go on as random walks.",
                FitWarning,
            )
        return super()._with(state)

    def _effect_draws(self) -> Pieces:
        structure, sets = self._state.structure, one_by_one(self._state.kept)
        return [np.array([effects_at(structure, x)[:, 1:] for x in sets])]

    def _description(self) -> list[str]:
        return [counted(self._structure.n_factors, "factor")]  # shares would take a long pass


class _MayDrift(LinearPosterior):
    """The members of a model with drifting loadings."""

    @property
    def loading_paths(self) -> xr.DataArray:
        """The loadings of the standardised series, with dimensions (time, series, factor)."""
        return self._output("loading_paths")

    @property
    def variance_share_paths(self) -> pd.DataFrame:
        """The common share of each series' variance at each period's parameters, shape (T, n)."""
        return self._output("variance_share_paths")

    def loading_change(self, start: Date, end: Date, *, prob: float = 0.9) -> pd.DataFrame:
        """Return the posterior of each loading at date `end` less its value at date `start`.

        Returns
        -------
        DataFrame
            A row per series and factor: the ``mean``, the ``lower`` and ``upper`` ends of an
            interval with probability `prob`, and the ``probability_of_rise``.
        """
        index, paths = self._panel.index, self.loading_paths.to_numpy()
        first, last = locate(index, start, "start"), locate(index, end, "end")
        drawn = cast(Drift, self._state.structure.part(Drift)).drawn_paths(self._state)
        draws = np.array([(x[last] - x[first]).ravel() for x in drawn])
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


class TimeVaryingPosterior(_MayDrift, kind="time-varying-posterior"):
    """The posterior of a `TimeVaryingDFM`. Its `loadings` are their paths' means over time.

    ``"loading_paths"``, ``"variance_share_paths"`` and any volatilities have intervals and figures.
    """


class HierarchicalPosterior(_MayDrift, kind="hierarchical-posterior"):
    """The posterior of a `HierarchicalDFM`.

    In the nested structure a group's factor includes what it takes from the level above, by the
    ``"factor_loadings"``, and the series load on their own group's factors only.

    Where the model has them, the paths of loadings and of shares have intervals and figures too.
    """

    @property
    def factor_loadings(self) -> pd.DataFrame:
        """In the nested structure, each factor's loadings on those above it, shape (r, r)."""
        return self._output("factor_loadings")

    @property
    def variance_decomposition_paths(self) -> xr.DataArray:
        """Those shares at each period's loadings and volatilities: (time, series, level)."""
        return self._output("variance_decomposition_paths")

    @property
    def group_variance_decomposition_paths(self) -> xr.DataArray:
        """Their means over all series, and over each group's: (time, group, level)."""
        return self._output("group_variance_decomposition_paths")

    def _figures(self, groups: pd.Series | None) -> Figures:
        lowest = cast(Pooling, self._state.structure.part(Pooling)).lowest
        return super()._figures(
            pd.Series(lowest, self._panel.columns) if groups is None else groups
        )

    def _shares(self) -> np.ndarray:
        return self._output("variance_explained").to_numpy()

    def _report(self) -> list[Part]:
        shares = self.group_variance_decomposition
        return [titled("shares", "Shares of variance", shares, 2, max_rows=40)]
