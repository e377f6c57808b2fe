"""The structure of a Bayesian linear model, shared by its PyMC graph and its engine."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import ModuleType

import numpy as np

from bayesdfm.aliases import Name, Named, Tensor
from bayesdfm.core.saving.fields import saved_as
from bayesdfm.core.structure import Adjusted, with_lags
from bayesdfm.models.linear.structure import Data, LinearStructure
from bayesdfm.models.parts.paths import Extend, Walk
from bayesdfm.models.parts.structure import Parts
from bayesdfm.models.parts.tail import ordinary_moments
from bayesdfm.primitives.adaptive.model import AdaptiveData, AdaptiveParameters, arrange_adaptive
from bayesdfm.primitives.dynamics.var import ar_from_partial, partial_from_ar, spectral_radius
from bayesdfm.primitives.masks import spread
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.parameters import steady
from bayesdfm.primitives.statespace.rows import VaryingParameters, arrange_varying
from bayesdfm.primitives.statespace.shifts import ShiftedData
from bayesdfm.primitives.statespace.windows import fixed_in

_CLIP = 4.0  # ordinary standard deviations


@dataclass(frozen=True, eq=False, kw_only=True)
class PosteriorStructure(LinearStructure):
    """Turns named parameters into the likelihood's; `xp` is NumPy or pytensor.tensor."""

    mean: np.ndarray = saved_as("start")
    parts: Parts
    free_lags: np.ndarray | None = None  # (n, r * loading_lags); `free_loadings` has just r columns

    @property
    def has_walks(self) -> bool:
        return bool(self.parts.volatility.volatility)

    @property
    def varies(self) -> bool:
        return self.has_walks or bool(self.parts.scales.jumping)

    @property
    def adaptive(self) -> bool:
        """Whether the filter estimates the scales of the shocks."""
        return self.parts.tail.fat_tails or bool(self.parts.scales.jumping)

    @property
    def stride(self) -> int:
        return self.n_factors + bool(self.parts.trend)

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The entries below the diagonal of the shocks' Cholesky factor that are not zero."""
        return [(i, j) for a, b, _ in self.blocks for i in range(a, b) for j in range(a, i)]

    def adjusted(self, horizon: int = 0) -> Adjusted:
        return self.parts.adjust_net(self, horizon)

    def calm(self) -> LinearStructure:
        """Return the plain model of the adjusted data, any outliers clipped, for EM to start on."""
        values = self.values()
        if self.adaptive:
            centre, size = ordinary_moments(values, self.panel.values / self.scale)
            values = values.clip(centre - _CLIP * size, centre + _CLIP * size)
        fields = {x.name: getattr(self, x.name) for x in dataclasses.fields(LinearStructure)}
        return replace(LinearStructure(**fields), loading_lags=0, estimated_means=()).holding(
            values
        )

    def likelihood_data(self, values: np.ndarray) -> Data:
        """Arrange adjusted values for the kernel that suits the model."""
        data = self.arranged(values)
        if self.has_walks or self.adaptive:
            return arrange_varying(values, data)
        return ShiftedData(data, self.shifted) if len(self.shifted) else data

    def adaptive_data(self, values: np.ndarray) -> AdaptiveData:
        """Arrange them for the adaptive filter."""
        panel, scales, fat = self.panel, self.parts.scales, self.parts.tail.fat_tails
        shape = self.stride, self.lags, self.loading_lags, self.noise_order
        wait = int(panel.between(2)[:, list(fixed_in(panel.sums))].any(axis=1).argmin())
        chain = *scales.chain(), scales.memory
        return arrange_adaptive(
            values, shape, panel.sums_over(len(values)), wait, chain, fat, panel.indirect
        )

    def coords(self) -> dict[str, Sequence[Name]]:
        """Return the labels of every dimension that a parameter can have."""
        names, series = self.factor_names, [str(name) for name in self.panel.columns]
        terms = with_lags(names, self.loading_lags)[len(names) :]
        late = () if self.free_lags is None else np.argwhere(self.free_lags)
        return {
            "series": series,
            "lagged_loading": [f"{series[i]}, {terms[k]}" for i, k in late],
            "noise_lag": list(range(1, self.noise_order + 1)) * (self.noise_order > 1),
            "estimated_mean": [series[i] for i in self.estimated_means],
            "regressor": self.exog.exog_names if self.exog else [],
            "trend_series": [series[i] for i in self.parts.trend.trend_series],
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
            "noise_ar": x.noise_ar[:, : int(self.noise_order == 1)].ravel(),
            "noise_pacf": partial_from_ar(x.noise_ar)[: None if self.noise_order > 1 else 0],
        }
        return {name: value for name, value in named.items() if value.size}

    def loading_paths(self, mean: Tensor, named: Named, walk: Walk) -> Tensor:
        """Return the loadings in each period, or as one row if they are constant."""
        return mean[None]

    def lagged_loadings(self, named: Named, xp: ModuleType = np) -> Tensor:
        """Return the loadings (n, r * loading_lags) on lags of the factors that results show."""
        if self.free_lags is None:
            return np.zeros((len(self.mean), 0))
        return spread(named["lagged_loadings"], self.free_lags > 0, xp)

    def on_state(self, lagged: Tensor, named: Named, xp: ModuleType) -> Tensor:
        """Turn those into loadings on the state."""
        return lagged

    def effects(self, named: Named, xp: ModuleType = np) -> tuple[Tensor, Tensor]:
        """Return what is added to the scaled series' means (n,), and to their effects (n, k)."""
        shifts, n = np.zeros(len(self.mean)), len(self.mean)
        if self.estimated_means:
            shifts = spread(named["mean_shift"], np.isin(range(n), self.estimated_means), xp)
        if self.exog is None:
            return shifts, np.zeros((n, 0))
        known = self.exog.exog_effects / self.scale[:, None]
        return shifts, (named["exog_effects"] - known) * self.exog.exog_free

    def assemble(
        self, named: Named, xp: ModuleType = np, extend: Extend | None = None, periods: int = 0
    ) -> VaryingParameters:
        """Return the parameters without any trend, for the panel's or so many periods."""
        loadings, coefficients, root = self.factor_parameters(named, xp)
        n, r, walk = len(self.panel.columns), self.n_factors, self.parts.walks.walk(xp, extend)
        loadings = self.loading_paths(loadings, named, walk)
        if self.loading_lags:
            lagged = self.on_state(self.lagged_loadings(named, xp), named, xp)
            loadings = xp.concatenate(
                [loadings, xp.zeros_like(loadings[:, :, :1]) + lagged], axis=2
            )
        ar = named["noise_ar"][:, None] if self.noise_order == 1 else np.zeros((n, 0))
        if self.noise_order > 1:
            partial = named["noise_pacf"] * self.free_ar
            ar = xp.stack(ar_from_partial([partial[:, k] for k in range(self.noise_order)]), axis=1)
        shifts, effects = self.effects(named, xp)
        offsets = shifts[None]
        if self.exog:
            offsets = offsets + self.exog.path(
                self.panel, periods or len(self.panel.index), effects
            )
        return steady(loadings, ar, named["noise_sd"] ** 2, coefficients, root, n, r)._replace(
            noise_volatility=self.parts.volatility.log_sd(named, "noise", n, walk),
            shock_volatility=self.parts.volatility.log_sd(named, "shock", r, walk),
            offsets=offsets,
        )

    def with_trend(
        self, x: VaryingParameters, named: Named, xp: ModuleType = np
    ) -> VaryingParameters:
        """Add any trend to what `assemble` gave."""
        shape = self.n_factors, self.lags, self.loading_lags
        return self.parts.trend.added(x, self.panel, named, shape, xp)

    def with_scales(
        self, x: VaryingParameters, named: Named, xp: ModuleType = np
    ) -> AdaptiveParameters:
        """Add the parameters of the scales to what `with_trend` gave."""
        scales = self.parts.scales
        own = scales.levels(named, self.n_factors, xp), scales.gains(named, len(self.mean))
        return AdaptiveParameters(*x[:5], x.offsets, *own)

    def is_stationary(self, named: Mapping[str, np.ndarray]) -> bool:
        """Tell whether the factors and the noise are, at one set of parameters."""
        roots = [spectral_radius(self.factor_parameters(named)[1]), *named.get("noise_ar", [])]
        roots += np.ravel(named.get("noise_pacf", [])).tolist()
        return bool(np.abs(roots).max() < 1)
