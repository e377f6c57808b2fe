"""What is known of any model before it is estimated."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesdfm.aliases import Table
from bayesdfm.core.regressors import Regressors
from bayesdfm.data.panel import Panel
from bayesdfm.errors import SpecificationError
from bayesdfm.primitives.components.eigen import eigenvalue_shares
from bayesdfm.primitives.components.stand_in import count_for_gaps, fitted_stand_in
from bayesdfm.primitives.components.stock_watson import CLASSICAL, EXPECTED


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
    exog: Regressors | None = None
    fill: str = CLASSICAL  # how principal components treat gaps; files without the key had this
    drifts: np.ndarray | None = None  # (n,) what each period adds to a series in levels

    @property
    def rank(self) -> int:
        """The number of the factors' shocks."""
        return self.n_factors

    @property
    def varies(self) -> bool:
        """Whether any parameter changes over time."""
        return False

    @property
    def has_walks(self) -> bool:
        """Whether some such path is itself a parameter, and so learns nothing from new data."""
        return False

    @property
    def spread(self) -> np.ndarray:
        """The size (n,) of a cumulated sum of white noise, over one period's; else one."""
        return np.sqrt(self.panel.squares) if self.panel.cumulates else np.ones(len(self.mean))

    @property
    def gain(self) -> np.ndarray:
        """The same for a sum of a persistent factor."""
        return self.panel.totals if self.panel.cumulates else np.ones(len(self.mean))

    def regression(self, horizon: int = 0) -> np.ndarray:
        """Return the series' part (T + horizon, n) that is known in advance, or zeros (n,)."""
        known = _known_part(self.exog, self.panel, periods := len(self.panel.index) + horizon)
        return known if self.drifts is None else known + np.outer(range(periods), self.drifts)

    def with_exog(self, exog: Table, ahead: bool = False) -> Self:
        """Return the same model with new values of its regressors; see `Regressors.updated`."""
        if self.exog is None:
            raise SpecificationError("This fit has no regressors, so it takes no exog.")
        return replace(self, exog=self.exog.updated(exog, self.panel, ahead))

    def adjusted(self, horizon: int = 0) -> Adjusted:
        """Return the data as modelled, followed by `horizon` blank rows."""
        given = self.panel.padded(horizon)
        moments = self.mean + self.regression(horizon), self.scale
        mean, scale = (np.broadcast_to(x, given.shape) for x in moments)
        return Adjusted((given - mean) / scale, mean, scale, np.ones(len(given)))

    def values(self, horizon: int = 0) -> np.ndarray:
        """Return just the values of `adjusted`."""
        return self.adjusted(horizon).values

    def in_units(self, values: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """Undo the scaling of (..., n) values. Any `regression` is of the panel, or of `rows`."""
        known = self.regression(0 if rows is None else self.panel.overrun(rows))
        return (
            self.mean
            + (known if rows is None or known.ndim == 1 else known[rows])
            + self.scale * values
        )

    def on(self, panel: Panel) -> Self:
        """Return the same model for a panel with the same series and first period."""
        return replace(self, panel=panel)

    def extended(self, horizon: int) -> Self:
        """Return the same model with blank periods added, in which regressors play no part."""
        exog, periods = self.exog, len(self.panel.index)
        exog = exog and replace(
            exog, exog_values=np.pad(exog.exog_values[:periods], ((0, horizon), (0, 0)))
        )
        return replace(self, panel=self.panel.holding(self.panel.padded(horizon)), exog=exog)

    def holding(self, values: np.ndarray) -> Self:
        """Return the same model for (T, n) values that are scaled already."""
        mean, scale = self.panel.moments(standardize=False)
        panel = self.panel.without_length_effects().holding(values)
        return replace(self, panel=panel, mean=mean, scale=scale, exog=None, drifts=None)

    def with_scree(self, values: np.ndarray) -> Self:
        """Add the eigenvalues of scaled (T, n) values; with gaps, leave that to `scree`."""
        if np.isnan(values).any():
            return self
        return replace(self, eigenvalue_shares=eigenvalue_shares(values, self.n_factors))

    def scree(self) -> np.ndarray:
        """Return the estimator's eigenvalue shares, or else those of the data as modelled."""
        if len(self.eigenvalue_shares):
            return self.eigenvalue_shares
        values, r = self.values(), self.n_factors
        values = values[:, ~np.isnan(values).all(axis=0)]
        count = min(count_for_gaps(values, r, self.standardize), *values.shape)
        return eigenvalue_shares(fitted_stand_in(values, count, self.standardize), r)

    def with_means(self, shifts: np.ndarray) -> Self:
        """Move the series' means by so much (n,) of their scales."""
        return replace(self, mean=self.mean + self.scale * shifts)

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


def structure_of(
    panel: Panel,
    title: str,
    n_factors: int,
    standardize: bool,
    exog: Regressors | None = None,
    fill: str = EXPECTED,
) -> Structure:
    """Return the plain structure. A family extends it as ``Own(**vars(plain), more=...)``."""
    panel = panel if standardize else panel.without_length_effects()
    names, moments = factor_names(n_factors), net_of(exog, panel).moments(standardize)
    return Structure(panel, title, n_factors, names, *moments, standardize, exog=exog, fill=fill)


def net_of(exog: Regressors | None, panel: Panel) -> Panel:
    """Return a panel less the part that is due to any regressors, and to its periods' lengths."""
    known = _known_part(exog, panel, len(panel.index))
    return panel.holding(panel.values - known) if known.ndim == 2 else panel


def _known_part(exog: Regressors | None, panel: Panel, periods: int) -> np.ndarray:
    lengths = panel.length_effects(periods)
    return lengths + exog.path(panel, periods) if exog else lengths


def factor_names(n_factors: int) -> list[str]:
    """Return F1, F2, and so on."""
    return [f"F{k + 1}" for k in range(n_factors)]


def with_lags(names: list[str], lags: int) -> list[str]:
    """Return the names, then each with _lag1, and so on."""
    return names + [f"{name}_lag{lag}" for lag in range(1, lags + 1) for name in names]
