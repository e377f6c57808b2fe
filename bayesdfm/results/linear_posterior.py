"""The posterior of a linear dynamic factor model."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesdfm import limits
from bayesdfm.errors import Absent, check_count
from bayesdfm.primitives.statespace.varying import VaryingParameters
from bayesdfm.results import cell_paths, posterior_paths
from bayesdfm.results.base import variance_shares
from bayesdfm.results.cell_paths import Path
from bayesdfm.results.figures import Plotted
from bayesdfm.results.nowcasting import LinearNowcasting
from bayesdfm.results.posterior import Posterior
from bayesdfm.results.posterior_setup import PosteriorSetup
from bayesdfm.results.predictive import predictive_tree
from bayesdfm.results.variances import noise_variances

_CELLS_AT_ONCE = 2e7  # of draws of a (T, n) quantity


class _Smoothed(NamedTuple):
    drawn: list[Path]
    shares: np.ndarray  # (D, n)
    means: dict[str, np.ndarray]


class LinearPosterior(Plotted, Posterior, LinearNowcasting):
    """The posterior of a `BayesianDFM`.

    ``"imputed"`` has intervals too. With stochastic volatility, ``"factor_volatility"`` and
    ``"noise_volatility"`` have intervals, and the first a figure.
    """

    _kind = "linear-posterior"
    _intervals = (*Posterior._intervals, "imputed", "factor_volatility", "noise_volatility")
    _figures = (*Plotted._figures, "factor_volatility")

    @property
    def imputed(self) -> pd.DataFrame:
        """The data with each missing cell at its posterior mean, shape (T, n)."""
        return self._label("imputed", self._estimate("imputed"))

    @property
    def factor_volatility(self) -> pd.DataFrame:
        """The standard deviation of each factor's shock in each period, shape (T, r)."""
        return self._label("factor_volatility", self._estimate("factor_volatility"))

    @property
    def noise_volatility(self) -> pd.DataFrame:
        """The standard deviation of each standardised series' noise, shape (T, n)."""
        return self._label("noise_volatility", self._estimate("noise_volatility"))

    def paths(self) -> xr.Dataset:
        """Return a joint path of ``factors`` (sample, time, factor) for up to 1,000 draws."""
        (factors,) = self._draws("factors")
        coords = {"time": self._panel.index.rename("time"), "factor": self._factor_names}
        return xr.Dataset({"factors": (("sample", "time", "factor"), factors)}, coords)

    def posterior_predictive(self, draws: int = 100) -> xr.DataTree:
        """Simulate up to `draws` panels, with new factors and noise, for predictive checks.

        Returns
        -------
        DataTree
            ``y`` (chain, draw, time, series) in the group ``posterior_predictive``, in the input's
            units, with the data in ``observed_data`` and the parameters in ``posterior``.
        """
        check_count("draws", draws, 1)
        limits.check_draws(min(draws, self._size), self._panel.values.size, "Lower draws.")
        chosen, posterior = self._thin(draws), self._record.samples["posterior"]
        parameters = xr.Dataset(
            {name: (posterior[name].dims, x[None]) for name, x in chosen.items()},
            posterior.drop_vars(["chain", "draw"]).coords,
        )
        panels = posterior_paths.replicates(self._setup, chosen, 5)
        return predictive_tree(self._panel, "posterior", panels, parameters)

    @cached_property
    def _setup(self) -> PosteriorSetup:
        return PosteriorSetup(self._record)

    def _sets(self, periods: int = 0) -> Iterator[VaryingParameters]:
        periods = periods or len(self._panel.index)
        return posterior_paths.parameter_sets(self._setup, self._thinned, periods)

    def _log_densities(self) -> np.ndarray:
        return posterior_paths.log_densities(self._setup, self._thinned)

    def _cells(
        self, rows: np.ndarray, columns: slice, simulate: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        setup, kinds = self._setup, ["mean", "draw"][: 1 + simulate]
        adjusted = setup.adjusted(setup.overrun(rows))
        rng, total = np.random.default_rng([setup["seed"], 2, 1]), 0.0
        draws: list[np.ndarray] = []
        for parameters, paths in posterior_paths.paths(
            setup, self._thinned, adjusted.values, 2, kinds
        ):
            mean, *drawn = (
                cell_paths.filled(setup, adjusted, parameters, path, columns, random)[rows]
                for path, random in zip(paths, [None, rng], strict=False)
            )
            total, draws = total + mean, draws + drawn
        both = setup.as_released(
            np.array([total / len(self._thinned["noise_sd"]), *draws]), rows, columns
        )
        return both[0], both[1:]

    @cached_property
    def _smoothed(self) -> _Smoothed:
        setup, adjusted = self._setup, self._setup.adjusted()
        values, every = adjusted.values, slice(0, len(self._panel.columns))
        factors, common = np.zeros((len(values), setup["n_factors"])), np.zeros(values.shape)
        drawn, shares = [], []
        run = posterior_paths.paths(setup, self._thinned, values, 1, ["mean", "draw"])
        for d, (parameters, (mean, path)) in enumerate(run):
            drawn.append(path)
            shares.append(
                variance_shares(values, cell_paths.common(setup, parameters, path, every))
            )
            factors += self._shown_factors(d, mean)
            common += cell_paths.common(setup, parameters, mean, every, adjusted.shrinkage)
        common = adjusted.location + adjusted.scale * common / len(drawn)
        means = {"factors": factors / len(drawn), "common_component": common}
        return _Smoothed(drawn, np.array(shares), means)

    @cached_property
    def _imputed(self) -> np.ndarray:
        periods, n = self._panel.values.shape
        return self._cells(np.arange(periods), slice(0, n), simulate=False)[0]

    def _shown_factors(self, draw: int, path: Path) -> np.ndarray:
        return path.factors[:, : self._setup["n_factors"]]

    def _estimate(self, name: str) -> np.ndarray:
        if name == "loadings":
            return self._record.samples["posterior"]["loadings"].to_numpy().mean(axis=(0, 1))
        if name == "imputed":
            return self._imputed
        if name in ("factors", "common_component"):
            return self._smoothed.means[name]
        return np.concatenate([x.mean(axis=0) for x in self._draws(name)], axis=-1)

    def _draws(self, name: str) -> Iterable[np.ndarray]:
        if name == "loadings":
            return [self._thinned["loadings"]]
        if name == "variance_explained":
            return [self._smoothed.shares]
        if name == "factors":
            return [np.array([self._shown_factors(*x) for x in enumerate(self._smoothed.drawn)])]
        if name.endswith("_volatility"):
            return self._volatility_draws(name)
        return (self._cell_draws(name, columns) for columns in self._runs_of_columns())

    def _runs_of_columns(self) -> list[slice]:
        periods, n = self._panel.values.shape
        width = max(1, int(_CELLS_AT_ONCE / periods / len(self._thinned["noise_sd"])))
        return [slice(start, min(start + width, n)) for start in range(0, n, width)]

    def _cell_draws(self, name: str, columns: slice) -> np.ndarray:
        setup, adjusted, given = self._setup, self._setup.adjusted(), self._panel.values[:, columns]
        rng, drawn = np.random.default_rng([setup["seed"], 3, columns.start]), self._smoothed.drawn
        out, counts = np.empty((len(drawn), *given.shape)), (~np.isnan(given)).sum(axis=0).clip(1)
        for cells, parameters, path in zip(out, self._sets(), drawn, strict=True):
            if name == "imputed":
                cells[:] = cell_paths.filled(setup, adjusted, parameters, path, columns, rng)
                np.copyto(cells, given, where=~np.isnan(given))
                continue
            common = cell_paths.common(setup, parameters, path, columns, adjusted.shrinkage)
            if setup["standardize"]:  # the mean that was taken out holds the noise's own mean
                rho, sd = path.rho[columns], path.sd[columns]
                common += rng.normal(0, sd / np.sqrt(counts * (1 - rho) ** 2 + 1 - rho**2))
            cells[:] = adjusted.location[:, columns] + adjusted.scale[:, columns] * common
        if name == "imputed":
            out[:, setup.between_quarters()[:, columns]] = np.nan
        return out

    def _volatility_draws(self, name: str) -> Iterable[np.ndarray]:
        if ("factors" if name == "factor_volatility" else "noise") not in self._setup["volatility"]:
            raise Absent(f"{name} needs a model with that stochastic_volatility.")
        if name == "factor_volatility":
            variances = [np.exp(2 * x.shock_volatility) @ x.shock_root.T**2 for x in self._sets()]
            return [np.sqrt(variances)]
        return (
            np.array([np.sqrt(noise_variances(x)[:, columns]) for x in self._sets()])
            for columns in self._runs_of_columns()
        )

    def _label(self, name: str, values: np.ndarray) -> Any:
        return super()._label("factors" if name == "factor_volatility" else name, values)

    def _explained(self) -> str:
        return ""  # that would take a pass over all the draws
