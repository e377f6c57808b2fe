"""Results whose loadings change over time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdfm.data.calendar.periods import locate
from bayesdfm.errors import SpecificationError
from bayesdfm.primitives.dynamics.walks import omitted_part
from bayesdfm.results.base import variance_shares
from bayesdfm.results.figures import Plotted
from bayesdfm.results.forecast import tails
from bayesdfm.results.linear_posterior import LinearPosterior
from bayesdfm.results.variances import common_variances, noise_variances

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANELS = 12


class Drifting(Plotted):
    """A result with paths of loadings. Its `loadings` are their means over time."""

    @property
    def loading_paths(self) -> xr.DataArray:
        """The loadings of the standardised series, with dimensions (time, series, factor)."""
        return self._label("loading_paths", self._estimate("loading_paths"))

    def plot(self, name: str = "factors", *, groups: Any = None, series: Any = None) -> Figure:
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
        if name not in self._figures or not (name.endswith("_paths") or name == "noise_volatility"):
            if series is not None:
                raise SpecificationError(f"series applies to paths of series, not to {name!r}.")
            return super().plot(name, groups=groups)
        from bayesdfm.plots.levels import paths_by_series

        tables = [getattr(self, name)]
        if name in getattr(self, "_intervals", ()):
            tables += self.interval(name)  # type: ignore[attr-defined]
        paths = np.stack([np.atleast_3d(x) for x in tables])
        chosen = np.argsort(-np.ptp(paths[0], axis=0).max(axis=1), kind="stable")[:_PANELS]
        if series is not None:
            names = [series] if np.ndim(series) == 0 else series
            chosen = np.array([self._panel.position(x, "series") for x in names])
        title = name.replace("_", " ").capitalize() + " with 90% bands" * (len(paths) > 1)
        lines = self._factor_names if name == "loading_paths" else []
        return paths_by_series(
            paths[:, :, chosen], self._panel.index, self._panel.columns[chosen], lines, title
        )

    def _label(self, name: str, values: np.ndarray) -> Any:
        if name != "loading_paths":
            return super()._label(name, values)
        coords = {
            "time": self._panel.index.rename("time"),
            "series": np.array(self._panel.columns, dtype=object),
            "factor": self._factor_names,
        }
        return xr.DataArray(
            values.reshape([len(x) for x in coords.values()]).copy(), coords, tuple(coords), name
        )


class TimeVaryingPosterior(Drifting, LinearPosterior):
    """The posterior of a `TimeVaryingDFM`.

    ``"loading_paths"``, ``"variance_share_paths"`` and any volatilities have intervals and figures.
    """

    _kind = "time-varying-posterior"
    _intervals = (*LinearPosterior._intervals, "loading_paths", "variance_share_paths")
    _figures = (
        *LinearPosterior._figures,
        "loading_paths",
        "variance_share_paths",
        "noise_volatility",
    )

    @property
    def variance_share_paths(self) -> pd.DataFrame:
        """The common share of each series' variance at each period's parameters, shape (T, n)."""
        return self._label("variance_share_paths", self._estimate("variance_share_paths"))

    def loading_change(self, start: Any, end: Any, *, prob: float = 0.9) -> pd.DataFrame:
        """Return the posterior of each loading at date `end` less its value at date `start`.

        Returns
        -------
        DataFrame
            A row per series and factor: the ``mean``, the ``lower`` and ``upper`` ends of an
            interval with probability `prob`, and the ``probability_of_rise``.
        """
        first, last = (
            locate(self._panel.index, start, "start"),
            locate(self._panel.index, end, "end"),
        )
        draws = np.array([(x[last] - x[first]).ravel() for x in self._loading_draws()])
        lower, upper = np.quantile(draws, tails(prob), axis=0)
        mean = self._mean_paths[last] - self._mean_paths[first]
        table = {
            "mean": mean.ravel(),
            "lower": lower,
            "upper": upper,
            "probability_of_rise": (draws > 0).mean(axis=0),
        }
        rows = pd.MultiIndex.from_product(
            [self._panel.columns, self._factor_names], names=["series", "factor"]
        )
        return pd.DataFrame(table, rows)

    def _loading_draws(self) -> Iterator[np.ndarray]:
        """Give paths (T, n, r), with the fast movements that the cosines omit drawn a priori."""
        setup, rng = self._setup, np.random.default_rng([self._setup["seed"], 7])
        for d, parameters in enumerate(self._sets()):
            named, paths = {name: x[d] for name, x in self._thinned.items()}, parameters.loadings
            rest = omitted_part(setup.basis, named["drift_z"].shape[1:], rng)
            yield paths + setup.drift(named, rest[np.arange(len(paths)).clip(max=len(rest) - 1)])

    @cached_property
    def _mean_paths(self) -> np.ndarray:
        return np.asarray(sum(x.loadings for x in self._sets())) / len(self._thinned["noise_sd"])

    def _estimate(self, name: str) -> np.ndarray:
        return self._mean_paths if name == "loading_paths" else super()._estimate(name)

    def _draws(self, name: str) -> Iterable[np.ndarray]:
        runs, periods = self._runs_of_columns(), len(self._panel.index)
        if name == "loading_paths":
            return (
                np.array([x[:, columns].reshape(periods, -1).copy() for x in self._loading_draws()])
                for columns in runs
            )
        if name == "variance_share_paths":
            return (
                np.array(
                    [
                        1
                        / (1 + (noise_variances(x) / common_variances(x).clip(1e-300))[:, columns])
                        for x in self._sets()
                    ]
                )
                for columns in runs
            )
        return super()._draws(name)


class LocalPCAResult(Drifting):
    """Local principal components. The factors have unit variance around each date."""

    _kind = "local-pca"
    _figures = (*Plotted._figures, "loading_paths")

    @property
    def bandwidth(self) -> float:
        """The kernel's half width, as a share of the sample."""
        return float(self._record.settings["bandwidth"])

    def _estimate(self, name: str) -> np.ndarray:
        arrays = self._record.arrays
        if name in arrays:
            return arrays[name]
        if name == "loadings":
            return arrays["loading_paths"].mean(axis=0)
        common = np.einsum("tk,tik->ti", arrays["factors"], arrays["loading_paths"])
        common = arrays["mean"] + arrays["scale"] * common
        return common if name == "common_component" else variance_shares(self._panel.values, common)
