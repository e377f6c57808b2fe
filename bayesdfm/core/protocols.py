"""What the state of a fit offers. Each family's frozen dataclasses meet some of these.

All else is computed from a state's fields, so a loaded result is complete.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol, Self, runtime_checkable

import numpy as np
import pandas as pd

from bayesdfm.aliases import Table
from bayesdfm.core.prediction.forecast import Cells, Spread
from bayesdfm.core.structure import Structure
from bayesdfm.data.panel import Panel
from bayesdfm.primitives.statespace.linear import LinearParameters

Explained = tuple[float, float, pd.DataFrame]  # the old and new predictions, and the impacts


class State(Protocol):
    """A structure with estimates. Every result has one."""

    @property
    def structure(self) -> Structure:
        """What was known before the estimates."""

    @property
    def factors(self) -> np.ndarray:
        """Shape (T, r)."""

    @property
    def loadings(self) -> np.ndarray:
        """Of the scaled series, shape (n, r); further columns are on lags."""

    @property
    def common(self) -> np.ndarray:
        """The common component (T, n), in the input's units."""


@dataclass(frozen=True, eq=False)
class Fitted:
    """A base for states. A subclass adds ``factors`` and ``loadings``, as fields or properties."""

    structure: Structure

    @property
    def common(self: State) -> np.ndarray:
        """The common component, unless the model says otherwise."""
        return self.structure.in_units(self.factors @ self.loadings.T)

    def on(self, panel: Panel) -> Self:
        """Return the same estimates on other data. The factors must follow from those."""
        if "factors" in self.__dataclass_fields__:
            raise NotImplementedError(f"{type(self).__name__} stores its factors: define `on`.")
        return replace(self, structure=self.structure.on(panel))

    def with_exog(self, exog: Table | None, ahead: bool = False) -> Self:
        """Return the same estimates with any new values of the regressors."""
        if exog is None:
            return self
        return replace(self, structure=self.structure.with_exog(exog, ahead))


class Engine(State, Protocol):
    """A state that predicts any cell from all the others. `rows` may run on after the data."""

    def on(self, panel: Panel) -> Self:
        """Return the same estimates on a panel with the same series and first period."""

    def with_exog(self, exog: Table | None, ahead: bool = False) -> Self:
        """Return the same estimates with any new values of the regressors."""

    def cells(self, rows: np.ndarray, columns: slice, simulate: bool = True) -> Cells:
        """Return the cells' means in the input's units, and if asked their joint draws."""

    def log_densities(self) -> np.ndarray:
        """Return those (D, T) of each adjusted period given the earlier ones."""


@runtime_checkable
class Exact(Protocol):
    """An engine that needs no draws for a cell's own uncertainty."""

    def predict(self, rows: np.ndarray, columns: slice) -> tuple[np.ndarray, Spread]:
        """Return the cells' means, and their spread."""


@runtime_checkable
class Extrapolating(Protocol):
    """An engine that forecasts its factors."""

    def factors_ahead(self, horizon: int) -> tuple[np.ndarray, Spread]:
        """Return their means (horizon, r) after the data, and their spread."""


@runtime_checkable
class Projecting(Protocol):
    """An engine whose means are linear in the data, so that news has exact weights."""

    def explain(self, old: Panel, new: Panel, cell: tuple[int, int]) -> Explained:
        """Split the change in a cell's mean among the cells that differ between two vintages."""


@runtime_checkable
class Banded(Protocol):
    """A state whose factors have bands."""

    loading_bands: ClassVar[bool]  # whether its loadings always have them too

    def band_widths(self, rotation: np.ndarray, prob: float) -> np.ndarray:
        """Return the widths (T, k) of the bands of ``factors @ rotation``."""


@runtime_checkable
class Parametric(Protocol):
    """A state with the parameters of a linear model."""

    def constant_sets(self, most: int) -> list[LinearParameters]:
        """Return the estimate, or up to `most` draws with any paths at their means."""


@runtime_checkable
class SampledVAR(Protocol):
    """A posterior of a linear model."""

    def var_draws(self, most: int, row: int | None) -> list[tuple[LinearParameters, np.ndarray]]:
        """Return draws with their mean factors (T, r); any paths at one row, or at their means."""

    def loading_sets(self, most: int) -> Iterable[np.ndarray]:
        """Give the loadings (T or 1, n, r * terms) of the same draws."""


Refit = Callable[[np.ndarray, LinearParameters], LinearParameters]


@runtime_checkable
class Refittable(Protocol):
    """A point estimate that can be bootstrapped as a VAR in its factors."""

    def refitter(self) -> Refit:
        """Return the estimator, as a function of scaled (T, n) values and of a start."""


@runtime_checkable
class MovingAverage(Protocol):
    """A point estimate whose factors are its shocks."""

    def moving_average(self) -> LinearParameters:
        """Return it as a VAR without lags, whose loadings are the responses at each horizon."""


@runtime_checkable
class SelfIdentified(Protocol):
    """A state whose model may identify shocks itself."""

    def observed_shocks(self) -> list[int]:
        """Return the columns of the last factors, if these are ordered recursively."""
