"""The results of linear state-space models at one set of parameters."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesdfm.data.panel import Panel
from bayesdfm.errors import SpecificationError
from bayesdfm.primitives.dynamics.var import leading_root
from bayesdfm.primitives.statespace.collapse import period_constants
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.varying import VaryingParameters
from bayesdfm.results import cell_paths, linear_paths
from bayesdfm.results.base import variance_shares
from bayesdfm.results.forecast import Spread
from bayesdfm.results.likelihood import LikelihoodFit
from bayesdfm.results.linear_setup import LinearSetup
from bayesdfm.results.nowcasting import LinearNowcasting
from bayesdfm.results.point import PointResult
from bayesdfm.results.smoother import Smoother

_PAIRS = 500  # of mirrored paths, behind forecasts in levels


class StateSpaceResult(PointResult, LinearNowcasting):
    """A linear dynamic factor model with Kalman-smoothed factors of unit variance.

    ``"factors"``, ``"filtered_factors"`` and ``"common_component"`` have standard errors, which
    take the parameters as known. A quarterly series' common component is given in every month, for
    the three months that end there. ``"filtered_factors"`` has a figure too.
    """

    _intervals = ("factors", "filtered_factors", "common_component")
    _figures = (*PointResult._figures, "filtered_factors")

    @property
    def filtered_factors(self) -> pd.DataFrame:
        """The factors given the data through each period, shape (T, r)."""
        return self._label("filtered_factors", self._estimate("filtered_factors"))

    @property
    def loglikelihood(self) -> float:
        """The Gaussian log-likelihood of the data as modelled, that is, after standardising."""
        return self._run.loglikelihood

    @property
    def var_coefficients(self) -> pd.DataFrame:
        """The factors' autoregression, one equation per row, shape (r, r * lags)."""
        return self._tables(self._setup.parameters())["var_coefficients"]

    @property
    def shock_covariance(self) -> pd.DataFrame:
        """The covariance of the factors' shocks, shape (r, r), of rank ``n_shocks``."""
        return self._tables(self._setup.parameters())["shock_covariance"]

    @property
    def noise(self) -> pd.DataFrame:
        """Each standardised series' noise: its shock's ``variance``, and any ``ar1`` term."""
        return self._tables(self._setup.parameters())["noise"]

    @cached_property
    def _setup(self) -> LinearSetup:
        return LinearSetup(self._record)

    @cached_property
    def _run(self) -> linear_paths.Run:
        return linear_paths.run(self._setup.data(), self._setup.parameters())

    @property
    def _common_weights(self) -> np.ndarray:
        """The loadings on the stacked factors, with quarterly series summed over their months."""
        months = max(map(len, self._setup.quarterly().values()), default=1)
        return self._run.model.design[
            :, : self._setup["n_factors"] * (self._setup["loading_lags"] + months)
        ]

    def _sets(self, periods: int) -> Iterable[VaryingParameters]:
        loadings, ar, variance, coefficients, shock = self._setup.parameters()
        n, r = len(variance), len(shock)
        parts = loadings[None], ar, variance, coefficients, leading_root(shock, r)
        steady = np.zeros((1, n)), np.zeros((1, r))
        return [VaryingParameters(*(np.array(x, order="C") for x in (*parts, *steady)))]

    def _smoothers(self, panel: Panel) -> Iterator[Smoother]:
        """Keep the last one for further news. It is resumed in place, so it is lent, not shared."""
        key, kept = panel.values.tobytes(), vars(self).pop("_kept", (b"", None))
        smoother = kept[1] if kept[0] == key else next(super()._smoothers(panel))
        yield smoother
        self._kept = key, smoother

    def _cells(
        self, rows: np.ndarray, columns: slice, simulate: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        setup, rng = self._setup, np.random.default_rng(0)
        adjusted = setup.adjusted(setup.overrun(rows))
        (parameters,) = self._sets(len(adjusted.values))
        smoother = Smoother(setup, setup.arranged(adjusted.values), parameters)

        def fill(path: cell_paths.Path, rng: np.random.Generator | None) -> np.ndarray:
            cells = cell_paths.filled(setup, adjusted, parameters, path, columns, rng)
            return cells[rows]

        mean = fill(smoother.mean(), None)
        draws = np.empty((_PAIRS * simulate, *mean.shape))
        for draw in draws:
            draw[:] = fill(smoother.draw(rng), rng)
        both = np.concatenate([mean[None], draws, 2 * mean - draws])
        both = setup.as_released(both, rows, columns)
        return both[0], both[1:]

    def _predict(self, rows: np.ndarray, columns: slice) -> tuple[np.ndarray, Spread]:
        sd = self._record.arrays["scale"][columns] * linear_paths.cell_sd(
            self._setup, rows, columns
        )
        unknown = np.isnan(self._setup.padded(self._setup.overrun(rows))[rows, columns])
        return self._cells(rows, columns, simulate=False)[0], Spread(sd=sd * unknown)

    def _log_densities(self) -> np.ndarray:
        model = self._run.model
        constants = period_constants(self._setup.data(), model.ar, model.variance)
        return (constants + self._run.filtered.loglikelihoods)[None]

    def _tables(self, parameters: LinearParameters) -> dict[str, pd.DataFrame]:
        names, noise = (
            self._factor_names,
            np.column_stack([parameters.noise_variance, parameters.noise_ar]),
        )
        return {
            "loadings": self._label("loadings", parameters.loadings),
            "noise": pd.DataFrame(
                noise, self._panel.columns, ["variance", "ar1"][: noise.shape[1]]
            ),
            "var_coefficients": pd.DataFrame(
                parameters.coefficients.copy(), names, self._setup.lag_names()
            ),
            "shock_covariance": pd.DataFrame(parameters.shock.copy(), names, names),
        }

    def _estimate(self, name: str) -> np.ndarray:
        arrays, r = self._record.arrays, self._setup["n_factors"]
        if name == "loadings":
            return arrays["loadings"]
        if name.endswith("factors"):
            return (
                self._run.smoothed.means if name == "factors" else self._run.filtered.filtered_means
            )[:, :r]
        weights = self._common_weights
        common = arrays["mean"] + arrays["scale"] * (
            self._run.smoothed.means[:, : weights.shape[1]] @ weights.T
        )
        return common if name == "common_component" else variance_shares(self._panel.values, common)

    def _errors(self, name: str) -> np.ndarray:
        filtered, smoothed = self._run.filtered, self._run.smoothed
        weights, moments = np.eye(self._setup["n_factors"]), (smoothed.covariances, smoothed.node)
        if name == "filtered_factors":
            moments = filtered.filtered_covariances, filtered.node
        if name == "common_component":
            weights = self._record.arrays["scale"][:, None] * self._common_weights
        return np.sqrt(linear_paths.combination_variance(weights, *moments))


class TwoStepResult(StateSpaceResult):
    """The two-step estimate: parameters from principal components, factors from the smoother."""

    _kind = "two-step"


class FAVARResult(StateSpaceResult):
    """A factor-augmented VAR. The last factors are the observed series, standardised."""

    _kind = "favar"


class EMResult(StateSpaceResult, LikelihoodFit):
    """The quasi-maximum-likelihood estimate.

    After ``polish=True``, ``"loadings"``, ``"noise"``, ``"var_coefficients"`` and
    ``"shock_covariance"`` have standard errors too. They assume that the model is true.
    ``"convergence"`` is a further figure.
    """

    _kind = "em"
    _figures = (*StateSpaceResult._figures, "convergence")

    def standard_errors(self, name: str) -> pd.DataFrame:
        """Return the standard errors of an attribute; the class says which have them."""
        if name not in self._tables(self._setup.parameters()):
            return super().standard_errors(name)
        if "se_loadings" not in self._record.arrays:
            raise SpecificationError(f"Standard errors of '{name}' need fit(..., polish=True).")
        return self._tables(self._setup.parameters("se_"))[name]

    def _figure(self, name: str) -> Any:
        from bayesdfm.plots.factors import convergence

        return (
            convergence(self.loglikelihood_path) if name == "convergence" else super()._figure(name)
        )
