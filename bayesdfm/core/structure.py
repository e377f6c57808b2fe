"""What is known of any model before it is estimated."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesdfm.data.panel import Panel
from bayesdfm.primitives.regression.components import eigenvalue_shares


class Adjusted(NamedTuple):
    """The data as modelled (T, n), with ``input = location + scale * values``."""

    values: np.ndarray
    location: np.ndarray
    scale: np.ndarray
    shrinkage: np.ndarray  # (T,) one in ordinary periods, more in extreme ones

    def blank(self) -> "Adjusted":
        """Return the same adjustment with every cell missing."""
        return self._replace(values=np.full(self.values.shape, np.nan))


@dataclass(frozen=True, eq=False)
class Structure:
    """A panel with its scaling. A family adds the fields that shape its equations."""

    panel: Panel
    title: str
    n_factors: int
    factor_names: list[str]
    mean: np.ndarray  # (n,)
    scale: np.ndarray  # (n,)
    standardize: bool = True
    eigenvalue_shares: np.ndarray = field(default_factory=lambda: np.zeros(0))  # for a scree plot

    @property
    def rank(self) -> int:
        """The number of the factors' shocks."""
        return self.n_factors

    @property
    def varies(self) -> bool:
        """Whether any parameter changes over time."""
        return False

    def adjusted(self, horizon: int = 0) -> Adjusted:
        """Return the data as modelled, followed by `horizon` blank rows."""
        given = self.panel.padded(horizon)
        mean, scale = (np.broadcast_to(x, given.shape) for x in (self.mean, self.scale))
        return Adjusted((given - mean) / scale, mean, scale, np.ones(len(given)))

    def values(self, horizon: int = 0) -> np.ndarray:
        """Return just the values of `adjusted`."""
        return self.adjusted(horizon).values

    def in_units(self, values: np.ndarray) -> np.ndarray:
        """Undo the scaling of (..., n) values."""
        return self.mean + self.scale * values

    def on(self, panel: Panel) -> Self:
        """Return the same model for a panel with the same series and first period."""
        return replace(self, panel=panel)

    def holding(self, values: np.ndarray) -> Self:
        """Return the same model for (T, n) values that are scaled already."""
        mean, scale = self.panel.moments(standardize=False)
        return replace(self, panel=self.panel.holding(values), mean=mean, scale=scale)

    def with_scree(self, filled: np.ndarray) -> Self:
        """Add the eigenvalues of scaled (T, n) values without gaps."""
        return replace(self, eigenvalue_shares=eigenvalue_shares(filled, self.n_factors))

    def scree(self) -> np.ndarray:
        """Return the estimator's eigenvalue shares, or else those of the data as modelled."""
        if len(self.eigenvalue_shares):
            return self.eigenvalue_shares
        return eigenvalue_shares(np.nan_to_num(self.values()), self.n_factors)

    def by_factor(self, values: np.ndarray) -> pd.DataFrame:
        """Label a copy of (T, r) values."""
        return pd.DataFrame(values, self.panel.index, self.factor_names, copy=True)

    def by_loading(self, values: np.ndarray) -> pd.DataFrame:
        """Label a copy of (n, r) values; further columns are on lags."""
        terms = with_lags(self.factor_names, values.shape[1] // self.n_factors - 1)
        return pd.DataFrame(values, self.panel.columns, terms, copy=True)

    def by_period(self, name: str, values: np.ndarray) -> pd.Series:
        """Label a copy of (T,) values."""
        return pd.Series(values, self.panel.index, name=name, copy=True)

    def by_series(self, name: str, values: np.ndarray) -> pd.Series:
        """Label a copy of (n,) values."""
        return pd.Series(values, self.panel.columns, name=name, copy=True)

    def by_path(self, values: np.ndarray) -> xr.DataArray:
        """Label a copy of loadings (T, n, r)."""
        coords = {
            "time": self.panel.index.rename("time"),
            "series": np.array(self.panel.columns, dtype=object),
            "factor": self.factor_names,
        }
        values = values.reshape(*self.panel.values.shape, self.n_factors).copy()
        return xr.DataArray(values, coords, tuple(coords), "loading_paths")


def structure_of(panel: Panel, title: str, n_factors: int, standardize: bool) -> Structure:
    """Return the plain structure. A family extends it as ``Own(**vars(plain), more=...)``."""
    mean, scale = panel.moments(standardize)
    return Structure(panel, title, n_factors, factor_names(n_factors), mean, scale, standardize)


def factor_names(n_factors: int) -> list[str]:
    """Return F1, F2, and so on."""
    return [f"F{k + 1}" for k in range(n_factors)]


def with_lags(names: list[str], lags: int) -> list[str]:
    """Return the names, then each with _lag1, and so on."""
    return names + [f"{name}_lag{lag}" for lag in range(1, lags + 1) for name in names]
