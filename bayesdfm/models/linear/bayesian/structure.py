"""The structure of a Bayesian linear model, shared by its PyMC graph and its engine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from bayesdfm.aliases import Name, Named, Tensor
from bayesdfm.core.saving.fields import saved_as
from bayesdfm.core.structure import Adjusted
from bayesdfm.data.panel import Moments
from bayesdfm.models.linear.structure import LinearStructure
from bayesdfm.models.parts.paths import Extend, Walk
from bayesdfm.models.parts.structure import Parts
from bayesdfm.primitives.dynamics.var import spectral_radius
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.observations import Observations
from bayesdfm.primitives.statespace.varying import VaryingData, VaryingParameters, arrange_varying


@dataclass(frozen=True, eq=False, kw_only=True)
class PosteriorStructure(LinearStructure):
    """Turns named parameters into the likelihood's; `xp` is NumPy or pytensor.tensor."""

    mean: np.ndarray = saved_as("start")
    parts: Parts

    @property
    def varies(self) -> bool:
        return bool(self.parts.volatility.volatility)

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The entries below the diagonal of the shocks' Cholesky factor that are not zero."""
        return [(i, j) for a, b, _ in self.blocks for i in range(a, b) for j in range(a, i)]

    def adjusted(self, horizon: int = 0) -> Adjusted:
        return self.parts.adjust(self.panel, Moments(self.mean, self.scale), horizon)

    def likelihood_data(self, values: np.ndarray) -> Observations | VaryingData:
        """Arrange adjusted values for the kernel that suits the model."""
        data = self.arranged(values)
        return arrange_varying(values, data) if self.varies else data

    def coords(self) -> dict[str, Sequence[Name]]:
        """Return the labels of every dimension that a parameter can have."""
        names = self.factor_names
        return {
            "series": [str(name) for name in self.panel.columns],
            "factor": names,
            "other_factor": names,
            "lagged_factor": self.lag_names(),
            "factor_pair": [f"{names[i]}, {names[j]}" for i, j in self.pairs],
            **self.parts.coords(),
        }

    def factor_parameters(self, named: Named, xp: ModuleType = np) -> tuple[Tensor, Tensor, Tensor]:
        """Return the mean loadings, the VAR's coefficients and the root of its shocks."""
        r = self.n_factors
        root = named["shock_sd"] * np.eye(r)
        if self.pairs:
            places = np.zeros((len(self.pairs), r, r))
            places[range(len(places)), *np.transpose(self.pairs)] = 1
            root = root + (named["shock_cross"][:, None, None] * places).sum(axis=0)
        return named["loadings"], named.get("var_coefficients", np.zeros((r, 0))), root

    def named(self, x: LinearParameters) -> dict[str, np.ndarray]:
        """Return an estimate under the names of the parameters that it has."""
        root = np.linalg.cholesky(x.shock)
        named = {
            "loadings": x.loadings,
            "shock_sd": np.diag(root),
            "shock_cross": np.array([root[pair] for pair in self.pairs]),
            "var_coefficients": x.coefficients,
            "noise_sd": np.sqrt(x.noise_variance),
            "noise_ar": x.noise_ar.ravel(),
        }
        return {name: value for name, value in named.items() if value.size}

    def loading_paths(self, mean: Tensor, named: Named, walk: Walk) -> Tensor:
        """Return the loadings in each period, or as one row if they are constant."""
        return mean[None]

    def assemble(
        self, named: Named, xp: ModuleType = np, extend: Extend | None = None
    ) -> VaryingParameters:
        """Return all the parameters of the likelihood."""
        loadings, coefficients, root = self.factor_parameters(named, xp)
        n, walk = len(self.panel.columns), self.parts.walks.walk(xp, extend)
        return VaryingParameters(
            loadings=self.loading_paths(loadings, named, walk),
            noise_ar=named["noise_ar"][:, None] if self.noise_order else np.zeros((n, 0)),
            noise_variance=named["noise_sd"] ** 2,
            coefficients=coefficients,
            shock_root=root,
            noise_volatility=self.parts.volatility.log_sd(named, "noise", n, walk),
            shock_volatility=self.parts.volatility.log_sd(named, "shock", self.n_factors, walk),
        )

    def is_stationary(self, named: Mapping[str, np.ndarray]) -> bool:
        """Tell whether the factors and the noise are, at one set of parameters."""
        roots = [spectral_radius(self.factor_parameters(named)[1]), *named.get("noise_ar", [])]
        return bool(np.abs(roots).max() < 1)
