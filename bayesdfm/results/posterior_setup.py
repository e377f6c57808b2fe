"""The structure of a Bayesian linear model, shared by its PyMC graph and its results."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesdfm.data.adjustment import Adjusted, Adjustment, Rule, adjust
from bayesdfm.primitives.dynamics.var import spectral_radius
from bayesdfm.primitives.dynamics.walks import cosine_basis
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.observations import Observations
from bayesdfm.primitives.statespace.varying import VaryingData, VaryingParameters, arrange_varying
from bayesdfm.results.linear_setup import LinearSetup


@dataclass(frozen=True, eq=False)
class PosteriorSetup(LinearSetup):
    """Turns named parameters into the likelihood's; `xp` is NumPy or pytensor.tensor."""

    def rule(self) -> Rule:
        """Return the treatment of outliers."""
        return Rule(
            self["outlier_threshold"], quarterly=self.quarterly(), quantile=0.75, blank=10.0
        )

    def adjusted(self, horizon: int = 0) -> Adjusted:
        """Return the data as modelled, followed by `horizon` blank rows."""
        fitted = Adjustment(*(self.record.arrays[name] for name in Adjustment._fields))
        return adjust(self.padded(horizon), fitted, self.rule())

    @property
    def varies(self) -> bool:
        """Whether any parameter changes over time."""
        return bool(self["volatility"] or self["drifting"])

    def likelihood_data(self, values: np.ndarray) -> Observations | VaryingData:
        """Arrange adjusted values for the kernel that suits the model."""
        data = self.arranged(values)
        return arrange_varying(values, data) if self.varies else data

    @cached_property
    def basis(self) -> np.ndarray:
        """The cosines that paths are made of, over the periods that were fitted."""
        return cosine_basis(self["periods"], self["n_basis"])

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """The entries below the diagonal of the shocks' Cholesky factor that are not zero."""
        return [(i, j) for a, b, _ in self["blocks"] for i in range(a, b) for j in range(a, i)]

    def coords(self) -> dict[str, list[Any]]:
        """Return the labels of every dimension that a parameter can have."""
        series, names = [str(name) for name in self.record.panel.columns], self["factor_names"]
        return {
            "series": series,
            "factor": names,
            "other_factor": names,
            "lagged_factor": self.lag_names(),
            "factor_pair": [f"{names[i]}, {names[j]}" for i, j in self.pairs],
            "drifting_series": [series[i] for i in self["drifting"]],
            "wave": list(range(1, self["n_basis"] + 1)),
        }

    def factor_parameters(self, named: Mapping[str, Any], xp: Any = np) -> tuple[Any, Any, Any]:
        """Return the mean loadings, the VAR's coefficients and the root of its shocks."""
        r = self["n_factors"]
        root = named["shock_sd"] * np.eye(r)
        if self.pairs:
            places = np.zeros((len(self.pairs), r, r))
            places[range(len(places)), *np.transpose(self.pairs)] = 1
            root = root + (named["shock_cross"][:, None, None] * places).sum(axis=0)
        return named["loadings"], named.get("var_coefficients", np.zeros((r, 0))), root

    def assemble(
        self, named: Mapping[str, Any], xp: Any = np, extend: Callable[[Any], Any] | None = None
    ) -> VaryingParameters:
        """Return all parameters. `extend` carries unit walks (T, ...) to other dates."""
        loadings, coefficients, root = self.factor_parameters(named, xp)
        n, r = len(self.record.panel.columns), self["n_factors"]
        basis = named.get("basis", self.basis)

        def path(name: str, scaled: Callable[[Any], Any], shape: tuple[int, ...]) -> Any:
            if extend is not None:
                return scaled(extend(np.tensordot(basis, named[name], 1)))
            weights = scaled(named[name]).reshape((-1, math.prod(shape)))
            return xp.dot(basis, weights).reshape((-1, *shape))

        def volatility(part: str, count: int) -> Any:
            if f"{part}_volatility_z" not in named:
                return np.zeros((1, count))
            return path(
                f"{part}_volatility_z", lambda z: z * named[f"{part}_volatility_scale"], (count,)
            )

        loadings = loadings[None]
        if self["drifting"]:
            loadings = loadings + path("drift_z", lambda z: self.drift(named, z), (n, r))
        return VaryingParameters(
            loadings=loadings,
            noise_ar=named["noise_ar"][:, None] if self["noise_order"] else np.zeros((n, 0)),
            noise_variance=named["noise_sd"] ** 2,
            coefficients=coefficients,
            shock_root=root,
            noise_volatility=volatility("noise", n),
            shock_volatility=volatility("shock", r),
        )

    def is_stationary(self, named: Mapping[str, np.ndarray]) -> bool:
        """Tell whether the factors and the noise are, at one set of parameters."""
        roots = [spectral_radius(self.factor_parameters(named)[1]), *named.get("noise_ar", [])]
        return bool(np.abs(roots).max() < 1)

    def drift(self, named: Mapping[str, Any], unit: Any) -> Any:
        """Scale unit drifts (k, drifting series, r) into those of all loadings, (k, n, r)."""
        free, rows = self.record.arrays["free_loadings"], self["drifting"]
        scale = named["drift_scale"] * named["relative_drift"][:, None]
        scale = scale if free[rows].all() else scale * free[rows]
        drift = scale * unit
        if "drift_pin" in self.record.arrays:
            # Rescaling a factor is its volatility's job, so that part of the drift is taken out.
            pin = named.get("drift_pin", self.record.arrays["drift_pin"])
            drift = drift - (drift * pin).sum(axis=1, keepdims=True) * pin
        if len(rows) == len(free):
            return drift
        place = np.zeros(len(free), dtype=int)
        place[rows] = range(len(rows))
        return drift[:, place] * np.isin(range(len(free)), rows)[:, None].astype(float)


def constant(parameters: VaryingParameters) -> LinearParameters:
    """Return parameters that do not change over time in the form of the faster kernel."""
    loadings, ar, variance, coefficients, root = parameters[:5]
    shock = (root[:, None] * root[None]).sum(axis=2) if hasattr(root, "owner") else root @ root.T
    return LinearParameters(loadings[0], ar, variance, coefficients, shock)


def frozen(parameters: VaryingParameters, row: int | None = None) -> LinearParameters:
    """Hold loadings and variances at one row of their paths, or else at their means."""
    x = parameters
    loadings, noise, shock = (
        path.mean(axis=0) if row is None else path[row % len(path)]
        for path in (x.loadings, np.exp(2 * x.noise_volatility), np.exp(2 * x.shock_volatility))
    )
    covariance = x.shock_root * shock @ x.shock_root.T
    return LinearParameters(
        loadings, x.noise_ar, x.noise_variance * noise, x.coefficients, covariance
    )
