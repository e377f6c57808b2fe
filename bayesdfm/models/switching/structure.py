"""The structure of a switching model, shared by its estimators and its engines."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Self

import numpy as np
import pandas as pd

from bayesdfm.aliases import Name, Named, Table, Tensor
from bayesdfm.core.saving.fields import saved_as
from bayesdfm.core.structure import Adjusted, Structure, with_lags
from bayesdfm.data.frames import as_frame
from bayesdfm.data.panel import Moments, Panel
from bayesdfm.errors import DataError, listed
from bayesdfm.models.parts.mean import Mean
from bayesdfm.models.parts.structure import Parts
from bayesdfm.models.parts.tail import Tail
from bayesdfm.primitives.dynamics.var import ar_from_partial
from bayesdfm.primitives.regimes.switching import (
    SwitchingData,
    SwitchingParameters,
    arrange_switching,
)


@dataclass(frozen=True, eq=False)
class Covariates:
    """Series that shift the odds of staying in each regime. There may be none."""

    covariate_moments: np.ndarray  # (2, c) mean and sd
    names: list[str] = saved_as("covariates")
    rows: np.ndarray = saved_as("covariates")  # (T + 1, c) scaled; row t holds period t - 1

    def replaced(self, covariates: Table, index: pd.Index) -> Self:
        """Return other values of the same series, with the fitted scaling."""
        frame = _dated(covariates, index)
        if set(frame.columns) != set(self.names):
            raise DataError(f"covariates must be those of the fit: {listed(self.names) or 'none'}.")
        return replace(self, rows=_rows(frame[self.names], self.covariate_moments))

    def held(self, periods: int) -> np.ndarray:
        """Return the values behind each of so many moves, held at the last that are known."""
        return self.rows[np.minimum(np.arange(periods), len(self.rows) - 1)]


def fit_covariates(covariates: Table | None, index: pd.Index) -> Covariates:
    """Check and scale a table on the panel's dates."""
    frame = pd.DataFrame(index=index) if covariates is None else _dated(covariates, index)
    for name in frame.columns[frame.iloc[:-1].nunique() == 1]:
        raise DataError(f"Covariate '{name}' is constant. Drop it.")
    moments = np.array([frame.mean(), frame.std()], dtype=float)
    return Covariates(moments, list(frame.columns), _rows(frame, moments))


def _dated(covariates: Table, index: pd.Index) -> pd.DataFrame:
    frame = as_frame(covariates).rename(columns=str)
    if frame.index.dtype != index.dtype:
        raise DataError(f"covariates must be dated like the data, which start at {index[0]}.")
    return frame.reindex(index)


def _rows(frame: pd.DataFrame, moments: np.ndarray) -> np.ndarray:
    """Return T + 1 standardised rows; row t holds the values of period t - 1."""
    for name, needed in frame.iloc[:-1].items():
        if needed.hasnans:
            raise DataError(
                f"Covariate '{name}' is missing at {needed.index[needed.isna()][0]}. Fill it, or "
                "shorten the data to the dates it covers."
            )
    scores = (frame.ffill().to_numpy(dtype=float) - moments[0]) / moments[1]
    return np.vstack([np.zeros(frame.shape[1]), scores])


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
}


@dataclass(frozen=True, eq=False, kw_only=True)
class SwitchingStructure(Structure):
    """A factor model whose first factor has a mean for each regime of a Markov chain."""

    mean: np.ndarray = saved_as("start")
    parts: Parts
    n_regimes: int
    recession_regimes: int
    switching: str
    switching_variance: bool
    lags: int
    loading_lags: int
    noise_order: int
    anchors: list[int]  # for each factor, a series that loads positively on it
    free_loadings: np.ndarray  # (n, r * (loading_lags + 1)) of 0 and 1
    covariates: Covariates

    def adjusted(self, horizon: int = 0) -> Adjusted:
        return self.parts.adjust(self.panel, Moments(self.mean, self.scale), horizon)

    def free_noise(self) -> np.ndarray:
        """Return one for each noise term (n, p) in use: a quarterly sum has one lag at most."""
        free = np.ones((len(self.panel.columns), self.noise_order))
        free[list(self.panel.sums), 1:] = 0
        return free

    def data(self, horizon: int = 0) -> SwitchingData:
        """Return the likelihood's data, followed by `horizon` blank rows."""
        return arrange_switching(
            self.adjusted(horizon).values,
            self.covariates.held(len(self.panel.index) + horizon),
            n_factors=self.n_factors,
            lags=self.lags,
            loading_lags=self.loading_lags,
            noise_order=self.noise_order,
            switching_mean=self.switching == "mean",
            sums=self.panel.sums,
        )

    def of_component(self, component: np.ndarray) -> Self:
        """Return the structure of one principal component (T, 1), which needs no adjustment."""
        panel = Panel(component, self.panel.index, pd.Index(["F1"]))
        zero, one = panel.moments(standardize=False)
        parts = Parts(Mean(), Tail(zero, one))
        plain = replace(self, panel=panel, mean=zero, scale=one, parts=parts)
        return replace(plain, anchors=[0], free_loadings=one[None])

    def regimes(self) -> list[str]:
        """Name the regimes, from the lowest mean up."""
        low, count = self.recession_regimes, self.n_regimes
        sizes = {"recession": low, "expansion": count - low}
        return [f"{x}_{i + 1}" if n > 1 else x for x, n in sizes.items() for i in range(n)]

    def coords(self) -> dict[str, Sequence[Name]]:
        """Return the labels of every dimension that a parameter can have."""
        regimes = self.regimes()
        return {
            "series": [str(name) for name in self.panel.columns],
            "factor": self.factor_names,
            "term": with_lags(self.factor_names, self.loading_lags),
            "lag": list(range(1, self.lags + 1)),
            "noise_lag": list(range(1, self.noise_order + 1)),
            "regime": regimes,
            "next_regime": regimes,
            "lower_regime": regimes[:-1],
            "other_regime": list(range(1, len(regimes))),
            "covariate": self.covariates.names,
            **self.parts.coords(),
        }

    def free_dims(self) -> dict[str, tuple[str, ...]]:
        """Return the dimensions of each parameter that is estimated."""
        dims = FREE_DIMS | {"loadings": ("series", "term" if self.loading_lags else "factor")}
        absent = {
            "noise_pacf": not self.noise_order,
            "factor_pacf": not self.lags,
            "relative_sd": not self.switching_variance,
            "destination": self.n_regimes == 2,
            "covariate_effect": not self.covariates.names,
        }
        return {name: value for name, value in dims.items() if not absent.get(name)}

    def parameters(self, free: Named, xp: ModuleType = np) -> SwitchingParameters:
        """Turn estimated parameters into the likelihood's; `xp` is NumPy or pytensor.tensor."""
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
        return SwitchingParameters(
            loadings=free["loadings"] if mask.all() else free["loadings"] * mask,
            noise_ar=autoregression("noise_pacf", len(mask), self.noise_order),
            noise_sd=free["noise_sd"],
            factor_ar=autoregression("factor_pacf", self.n_factors, self.lags),
            regime_mean=free["expansion_mean"] - (below * free["regime_gap"]).sum(axis=1),
            regime_sd=xp.concatenate(scales) if scales else np.ones(1),
            transition=stay * identity + (1 - stay) * leave,
            covariate_effect=free.get("covariate_effect", np.zeros((count, 0))),
        )
