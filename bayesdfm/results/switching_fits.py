"""The Bayesian and the maximum-likelihood results of the switching model."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesdfm.data.adjustment import Adjusted
from bayesdfm.data.panel import Panel
from bayesdfm.errors import Absent, SpecificationError
from bayesdfm.primitives.regimes.switching import SwitchingParameters
from bayesdfm.primitives.statespace.cells import common_part, within
from bayesdfm.results import switching_paths
from bayesdfm.results.base import factor_names, variance_shares
from bayesdfm.results.forecast import tails
from bayesdfm.results.likelihood import LikelihoodFit
from bayesdfm.results.posterior import Posterior
from bayesdfm.results.switching import SwitchingResult
from bayesdfm.results.switching_setup import SwitchingSetup


class SwitchingPosterior(SwitchingResult, Posterior):
    """The posterior of a Markov-switching dynamic factor model."""

    _kind = "switching-posterior"
    _intervals = (
        *Posterior._intervals,
        "recession_probability",
        "expected_durations",
        "coincident_index",
    )

    def interval(self, name: str, prob: float = 0.9, *, kind: str = "smoothed") -> tuple[Any, Any]:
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
        if name == "recession_probability":
            lower, upper = np.quantile(self._recession_draws(kind), tails(prob), axis=0)
            return self._label(name, lower), self._label(name, upper)
        if kind != "smoothed":
            raise SpecificationError(f"kind applies to 'recession_probability', not to {name!r}.")
        return super().interval(name, prob)

    def paths(self) -> xr.Dataset:
        """Return joint draws of the paths, one for each of up to 1,000 parameter draws.

        Returns
        -------
        Dataset
            ``regime`` (sample, time), counted from 0 for the lowest mean, and ``factors``
            (sample, time, factor).
        """
        regimes, r = self._paths[0], self._setup["n_factors"]
        variables = {
            "regime": (("sample", "time"), regimes),
            "factors": (("sample", "time", "factor"), self._states[..., :r]),
        }
        coords = {"time": self._panel.index.rename("time"), "factor": factor_names(r)}
        return xr.Dataset(variables, coords).copy(deep=True)

    @cached_property
    def _parameter_sets(self) -> list[SwitchingParameters]:
        draws = {name: self._thinned[name] for name in self._setup.free_dims()}
        return [
            self._setup.parameters({name: values[d] for name, values in draws.items()})
            for d in range(len(draws["stay"]))
        ]

    @cached_property
    def _paths(self) -> tuple[np.ndarray, np.ndarray]:
        return switching_paths.state_draws(self._setup, self._parameter_sets)

    @property
    def _states(self) -> np.ndarray:
        return self._paths[1]

    @cached_property
    def _share_draws(self) -> np.ndarray:
        values, pairs = self._setup.values(), zip(self._states, self._parameter_sets, strict=True)
        return np.array(
            [variance_shares(values, switching_paths.common(self._setup, *pair)) for pair in pairs]
        )

    def _estimate(self, name: str) -> np.ndarray:
        if name == "variance_explained":
            return self._share_draws.mean(axis=0)
        if name == "loadings":
            return self._record.samples["posterior"]["loadings"].to_numpy().mean(axis=(0, 1))
        return super()._estimate(name)

    def _draws(self, name: str) -> Iterable[np.ndarray]:
        if name == "factors":
            return [self._states[..., : self._setup["n_factors"]]]
        if name == "loadings":
            return [self._thinned["loadings"]]
        if name == "variance_explained":
            return [self._share_draws]
        if name == "expected_durations":
            return [self._duration_draws()]
        adjusted = self._setup.adjusted()
        common = (
            self._common_draws(adjusted, slice(i, i + 1)) for i in range(len(adjusted.values.T))
        )
        if name == "common_component":
            return common
        growth = sum(w * x[..., 0] for w, x in zip(self._index_weights, common, strict=True))
        return [np.cumsum(growth, axis=1)]

    def _common_draws(self, adjusted: Adjusted, columns: slice) -> np.ndarray:
        r, sums = self._setup["n_factors"], within(self._setup.sums(), columns)
        common = [
            common_part(states, loadings[columns], r, sums, adjusted.shrinkage)
            for states, loadings in zip(self._states, self._thinned["loadings"], strict=True)
        ]
        return adjusted.location[:, columns] + adjusted.scale[:, columns] * common


class SwitchingMLResult(SwitchingResult, LikelihoodFit):
    """A Markov-switching dynamic factor model at its maximum-likelihood estimate."""

    _kind = "switching-ml"

    @property
    def parameters(self) -> pd.DataFrame:
        """Each parameter's ``estimate`` and ``std_error``, from the curvature of the likelihood.

        The standard errors are NaN if the likelihood is not curved downward in every direction.
        """
        coords, arrays, rows = self._setup.coords(), self._record.arrays, {}
        for name, dims in self._setup.free_dims().items():
            for at in np.ndindex(arrays[name].shape):
                labels = ", ".join(str(coords[dim][i]) for dim, i in zip(dims, at, strict=True))
                rows[f"{name}[{labels}]" if at else name] = (
                    arrays[name][at],
                    arrays[f"{name}_se"][at],
                )
        return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "std_error"])

    @cached_property
    def _parameter_sets(self) -> list[SwitchingParameters]:
        return [
            self._setup.parameters(
                {name: self._record.arrays[name] for name in self._setup.free_dims()}
            )
        ]


class SwitchingTwoStepResult(SwitchingMLResult):
    """A switching autoregression fitted to the first principal component.

    The likelihood and the parameters are those of that one series.
    """

    _kind = "switching-two-step"

    def _cells(
        self, rows: np.ndarray, columns: slice, simulate: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """Predict every series from the component, with white noise."""
        setup, arrays = SwitchingSetup(self._record), self._record.arrays
        horizon = setup.overrun(rows)
        adjusted, given = setup.adjusted(horizon), setup.padded(horizon)[rows]
        mean, draws = switching_paths.cells(self._setup, self._parameter_sets, rows, simulate)
        loadings, rng = arrays["component_loadings"].T, np.random.default_rng([setup["seed"], 3])
        noise_sd = np.nanstd(setup.values() - arrays["component"] @ loadings, axis=0)
        mean, draws = (
            np.where(np.isnan(given), adjusted.location[rows] + adjusted.scale[rows] * x, given)
            for x in (mean @ loadings, rng.normal(draws @ loadings, noise_sd))
        )
        return mean[:, columns], draws[..., columns]

    def _on(self, panel: Panel) -> Self:
        record = self._record.extended({}, panel=panel)
        values, loadings = SwitchingSetup(record).values(), record.arrays["component_loadings"]
        weight = ~np.isnan(values) @ loadings**2
        component = np.nan_to_num(values) @ loadings / np.where(weight > 0, weight, np.nan)
        return type(self)(record.extended({}, {"component": component}))

    @property
    def log_densities(self) -> Any:
        """Absent: this estimator has no density for the panel."""
        raise Absent("A two-step fit has no density for the panel.")

    @cached_property
    def _setup(self) -> SwitchingSetup:
        return SwitchingSetup(self._record).of_component()

    def _estimate(self, name: str) -> np.ndarray:
        component, loadings = (
            self._record.arrays[key] for key in ("component", "component_loadings")
        )
        component = np.where(np.isnan(component), self._moments.common_component, component)
        if name in ("factors", "loadings"):
            return component if name == "factors" else loadings
        adjusted, common = SwitchingSetup(self._record).adjusted(), component @ loadings.T
        if name == "variance_explained":
            return variance_shares(adjusted.values, common)
        return adjusted.location + adjusted.scale * common
