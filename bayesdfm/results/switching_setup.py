"""The structure of a switching model, shared by its estimators and its results."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesdfm.data.adjustment import Adjusted, Adjustment, Rule, adjust
from bayesdfm.data.panel import Panel
from bayesdfm.primitives.dynamics.var import ar_from_partial
from bayesdfm.primitives.regimes.switching import (
    SwitchingData,
    SwitchingParameters,
    arrange_switching,
)
from bayesdfm.results.base import factor_names, with_lags
from bayesdfm.results.setup import Setup


@dataclass(frozen=True, eq=False)
class SwitchingSetup(Setup):
    """A view of the record of a switching model."""

    def adjusted(self, horizon: int = 0) -> Adjusted:
        """Return the data as modelled, followed by `horizon` blank rows."""
        fitted = Adjustment(*(self.record.arrays[name] for name in Adjustment._fields))
        return adjust(self.padded(horizon), fitted, self.rule())

    def rule(self) -> Rule:
        """Return the treatment of extreme periods and of the mean."""
        return Rule(self["outlier_threshold"], self["window"], self.quarterly())

    def free_noise(self) -> np.ndarray:
        """Return one for each noise term (n, p) in use: a quarterly sum has one lag at most."""
        free = np.ones((len(self.record.panel.columns), self["noise_order"]))
        free[list(self.sums()), 1:] = 0
        return free

    def covariates(self, horizon: int = 0) -> np.ndarray:
        """Return the standardised covariates behind each move, held at their last values."""
        known = self.record.arrays["covariates"]
        return known[np.minimum(np.arange(len(self.record.panel.index) + horizon), len(known) - 1)]

    def data(self, horizon: int = 0) -> SwitchingData:
        """Return the likelihood's data, followed by `horizon` blank rows."""
        return arrange_switching(
            self.adjusted(horizon).values,
            self.covariates(horizon),
            n_factors=self["n_factors"],
            lags=self["lags"],
            loading_lags=self["loading_lags"],
            noise_order=self["noise_order"],
            switching_mean=self["switching"] == "mean",
            sums=self.sums(),
        )

    def of_component(self) -> "SwitchingSetup":
        """Return the setup of the stored principal component alone, which needs no adjustment."""
        panel = Panel(self.record.arrays["component"], self.record.panel.index, pd.Index(["F1"]))
        zero, one = np.zeros(1), np.ones(1)
        arrays = Adjustment(zero, one, zero, one)._asdict() | {"free_loadings": np.ones((1, 1))}
        settings = {"window": None, "outlier_threshold": None, "anchors": [0], "aggregation": []}
        return SwitchingSetup(self.record.extended(settings, arrays, panel=panel))

    def regimes(self) -> list[str]:
        """Name the regimes, from the lowest mean up."""
        low, count = self["recession_regimes"], self["n_regimes"]
        return [
            f"{name}_{i + 1}" if size > 1 else name
            for name, size in [("recession", low), ("expansion", count - low)]
            for i in range(size)
        ]

    def coords(self) -> dict[str, list[Any]]:
        """Return the labels of every dimension that a parameter can have."""
        regimes = self.regimes()
        return {
            "series": [str(name) for name in self.record.panel.columns],
            "factor": factor_names(self["n_factors"]),
            "term": with_lags(factor_names(self["n_factors"]), self["loading_lags"]),
            "lag": list(range(1, self["lags"] + 1)),
            "noise_lag": list(range(1, self["noise_order"] + 1)),
            "regime": regimes,
            "next_regime": regimes,
            "lower_regime": regimes[:-1],
            "other_regime": list(range(1, len(regimes))),
            "covariate": list(self["covariates"]),
        }

    def free_dims(self) -> dict[str, tuple[str, ...]]:
        """Return the dimensions of each parameter that is estimated."""
        dims = {
            "loadings": ("series", "term" if self["loading_lags"] else "factor"),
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
        absent = {
            "noise_pacf": not self["noise_order"],
            "factor_pacf": not self["lags"],
            "relative_sd": not self["switching_variance"],
            "destination": self["n_regimes"] == 2,
            "covariate_effect": not self["covariates"],
        }
        return {name: value for name, value in dims.items() if not absent.get(name)}

    def parameters(self, free: Mapping[str, Any], xp: Any = np) -> SwitchingParameters:
        """Turn estimated parameters into the likelihood's; `xp` is NumPy or pytensor.tensor."""
        mask, count = self.record.arrays["free_loadings"], self["n_regimes"]

        def autoregression(name: str, rows: int, order: int) -> Any:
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
            noise_ar=autoregression("noise_pacf", len(mask), self["noise_order"]),
            noise_sd=free["noise_sd"],
            factor_ar=autoregression("factor_pacf", self["n_factors"], self["lags"]),
            regime_mean=free["expansion_mean"] - (below * free["regime_gap"]).sum(axis=1),
            regime_sd=xp.concatenate(scales) if scales else np.ones(1),
            transition=stay * identity + (1 - stay) * leave,
            covariate_effect=free.get("covariate_effect", np.zeros((count, 0))),
        )
