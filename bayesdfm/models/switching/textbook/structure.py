"""The structure of the textbook switching model, shared by its estimators and its engines."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Self

import numpy as np
import pandas as pd

from bayesdfm.aliases import Name, Named, Tensor
from bayesdfm.core.structure import with_lags
from bayesdfm.models.adjusting.adjustment import Adjustment
from bayesdfm.models.adjusting.mean import Mean
from bayesdfm.models.adjusting.tail import Tail
from bayesdfm.models.switching.structure import RegimeStructure
from bayesdfm.models.switching.textbook.chain import PHASES, aged, paired
from bayesdfm.primitives.dynamics.var import ar_from_partial
from bayesdfm.primitives.regimes.switching import (
    SwitchingData,
    SwitchingParameters,
    arrange_switching,
    switching_size,
)
from bayesdfm.primitives.statespace.cells import Stack
from bayesdfm.primitives.statespace.observations import stacked_size
from bayesdfm.streams import Stream, generator

# The dimensions of every parameter that may be estimated.
FREE_DIMS: dict[str, tuple[str, ...]] = {
    "loadings": ("series", "factor"),
    "noise_sd": ("series",),
    "noise_pacf": ("series", "noise_lag"),
    "factor_pacf": ("factor", "lag"),
    "expansion_mean": (),
    "regime_gap": ("lower_regime",),
    "relative_sd": ("lower_regime",),
    "stay": ("regime",),
    "destination": ("regime", "other_regime"),
    "covariate_effect": ("regime", "covariate"),
    "duration_effect": ("regime",),
    "second_mean": (),
    "second_gap": (),
    "second_stay": ("second_regime",),
    "second_effect": ("regime",),
    "loading_shift": ("series",),
    "recession_pacf": ("lag",),
}
SECOND_REGIMES = ["low", "high"]


@dataclass(frozen=True, eq=False, kw_only=True)
class SwitchingStructure(RegimeStructure):
    """Any number of factors, regimes and lags, with Kim's approximate likelihood."""

    switching_variance: bool
    lags: int
    loading_lags: int
    free_loadings: np.ndarray  # (n, r * (loading_lags + 1)) of 0 and 1
    # Whether the odds that a regime ends depend on its age. A file may fix each one's pace.
    ageing: bool | Sequence[float] = False
    second_switches: bool = False  # whether the second factor has two regimes of its own
    switching_loadings: bool = False  # whether those on the first factor differ in recessions
    switching_ar: bool = False  # and its autoregression
    mean_sd: np.ndarray | None = None  # (n,) the standard errors of short series' means, in units

    @property
    def stride(self) -> int:
        """The state's entries for a period: the factors, then any first one in recessions alone."""
        return self.n_factors + self.switching_loadings

    def in_recession(self) -> np.ndarray:
        """Return one for each state (K,) of the chain that counts as recession."""
        return self.members()[:, : self.recession_regimes].sum(axis=1)

    def free_shifts(self) -> np.ndarray:
        """Mark the loadings (n,) that switch. If the variance does too, the anchor's is held."""
        free = self.free_loadings[:, 0].copy()
        free[self.anchors[0]] = not self.switching_variance
        return free

    def members(self, second: bool = False) -> np.ndarray:
        """Return ones (K, M) for the regime of each state of the chain, or the `second`'s."""
        each = PHASES if self.ageing else 2 if self.second_switches else 1
        return np.tile(np.eye(2), (2, 1)) if second else np.repeat(np.eye(self.n_regimes), each, 0)

    def free_noise(self) -> np.ndarray:
        """Return one for each noise term (n, p) in use: a sum has one lag at most."""
        free = np.ones((len(self.panel.columns), self.noise_order))
        free[list(self.panel.sums), 1:] = 0
        return free

    def stack(self, periods: int = 0) -> Stack:
        """Say where the state holds the factors' sums, over the panel's or so many periods."""
        r, sums = self.stride, self.panel.sums_over(periods or len(self.panel.index))
        size = switching_size(
            r, self.lags, self.loading_lags, self.noise_order, self.switching == "mean"
        )
        return Stack(r, stacked_size(size, r, self.loading_lags, sums), sums)

    def data(self, horizon: int = 0) -> SwitchingData:
        """Return the likelihood's data, followed by `horizon` blank rows."""
        return self.arranged(self.values(horizon))

    def arranged(self, values: np.ndarray) -> SwitchingData:
        """Arrange (T, n) adjusted values for this model."""
        return arrange_switching(
            values,
            self.covariates.held(len(values)),
            n_factors=self.stride,
            lags=self.lags,
            loading_lags=self.loading_lags,
            noise_order=self.noise_order,
            switching_mean=self.switching == "mean",
            sums=self.panel.sums_over(len(values)),
            copied=self.in_recession() if self.switching_loadings else None,
        )

    def of_component(self, component: np.ndarray) -> Self:
        """Return the structure of one principal component (T, 1), which needs no adjustment."""
        panel = replace(self.panel, values=component, columns=pd.Index(["F1"]))
        zero, one = panel.moments(standardize=False)
        adjustment = Adjustment(Mean(), Tail(zero, one))
        plain = replace(self, panel=panel, mean=zero, scale=one, adjustment=adjustment)
        return replace(plain, anchors=[0], free_loadings=one[None], mean_sd=None)

    def mean_errors(self, count: int, seed: int) -> np.ndarray:
        """Draw errors (count, 1, n) of the means, in the input's units: one for a whole path."""
        sd = np.zeros(len(self.mean)) if self.mean_sd is None else self.mean_sd
        return generator(seed, Stream.MEAN_ERRORS).normal(0, sd, (count, 1, len(sd)))

    def coords(self) -> dict[str, Sequence[Name]]:
        return super().coords() | {
            "term": with_lags(self.factor_names, self.loading_lags),
            "lag": list(range(1, self.lags + 1)),
            "next_regime": self.regimes(),
            "other_regime": list(range(1, self.n_regimes)),
            **({"second_regime": SECOND_REGIMES} if self.second_switches else {}),
        }

    def free_dims(self) -> dict[str, tuple[str, ...]]:
        dims = FREE_DIMS | {"loadings": ("series", "term" if self.loading_lags else "factor")}
        absent = {
            "noise_pacf": not self.noise_order,
            "factor_pacf": not self.lags,
            "relative_sd": not self.switching_variance,
            "destination": self.n_regimes == 2,
            "covariate_effect": not self.covariates.names,
            "duration_effect": not self.ageing,
            "loading_shift": not self.switching_loadings,
            "recession_pacf": not self.switching_ar,
            **{x: not self.second_switches for x in dims if x.startswith("second_")},
        }
        return {name: value for name, value in dims.items() if not absent.get(name)}

    def parameters(self, free: Named, xp: ModuleType = np) -> SwitchingParameters:
        """Turn estimated parameters into the likelihood's; `xp` is NumPy or pytensor.tensor."""
        x = self.outside_recessions(free, xp)
        if not (self.switching_loadings or self.switching_ar):
            return x
        low = self.in_recession()[:, None]
        x = x._replace(regime_sd=x.regime_sd + np.zeros(len(low)))
        if self.switching_ar:
            terms = ar_from_partial([free["recession_pacf"][k] for k in range(self.lags)])
            x = x._replace(regime_ar=low * xp.stack(terms) + (1 - low) * x.factor_ar[0])
        if not self.switching_loadings:
            return x
        kept = np.eye(self.n_factors, self.stride)
        places = np.kron(np.eye(self.loading_lags + 1), kept)
        shifts = (free["loading_shift"] * self.free_shifts())[:, None]
        loadings = x.loadings @ places + shifts * np.eye(1, len(places.T), self.n_factors)
        factor_ar = kept.T @ x.factor_ar if self.lags else np.zeros((self.stride, 0))
        return x._replace(loadings=loadings, factor_ar=factor_ar)

    def outside_recessions(self, free: Named, xp: ModuleType = np) -> SwitchingParameters:
        """Return them as if neither loadings nor autoregression switched."""
        mask, count = self.free_loadings, self.n_regimes

        def autoregression(name: str, rows: int, order: int) -> Tensor:
            if order < 2:
                return free.get(name, np.zeros((rows, 0)))
            partial = free[name] * self.free_noise() if name == "noise_pacf" else free[name]
            return xp.stack(ar_from_partial([partial[:, lag] for lag in range(order)]), axis=1)

        # Sums with constant matrices keep the symbolic graph small.
        stay, identity = free["stay"][:, None], np.eye(count)
        below = np.triu(np.ones((count, count - 1)))
        leave = 1 - identity
        if count > 2:
            others = np.array([np.delete(identity, i, axis=0) for i in range(count)])
            leave = (free["destination"][:, :, None] * others).sum(axis=1)
        scales = [free["relative_sd"], np.ones(1)] if "relative_sd" in free else None
        plain = SwitchingParameters(
            loadings=free["loadings"] if mask.all() else free["loadings"] * mask,
            noise_ar=autoregression("noise_pacf", len(mask), self.noise_order),
            noise_sd=free["noise_sd"],
            factor_ar=autoregression("factor_pacf", self.n_factors, self.lags),
            regime_mean=free["expansion_mean"] - (below * free["regime_gap"]).sum(axis=1),
            regime_sd=xp.concatenate(scales) if scales else np.ones(1),
            transition=stay * identity + (1 - stay) * leave,
            covariate_effect=free.get("covariate_effect", np.zeros((count, 0))),
        )
        return self._expanded(plain, free, xp) if self.ageing or self.second_switches else plain

    def _expanded(self, x: SwitchingParameters, free: Named, xp: ModuleType) -> SwitchingParameters:
        """Give every state of a larger chain the parameters of its regime."""
        own = self.members()
        x = x._replace(
            regime_mean=(own * x.regime_mean).sum(axis=1),
            regime_sd=(own * x.regime_sd).sum(axis=1) if self.switching_variance else x.regime_sd,
            covariate_effect=np.zeros((len(own), 0)),
        )
        if self.ageing:
            fixed = () if isinstance(self.ageing, bool) else self.ageing
            return x._replace(transition=aged(free, xp, fixed))
        means = free["second_mean"] - free["second_gap"] * self.members(second=True)[:, 0]
        return x._replace(transition=paired(free, xp), second_mean=means)
