"""What the analyses ask of models and results, through their public members alone.

A user's own function may stand for a model, and return anything that has these members. For what
lies behind this package's results, see `core.protocols`.
"""

from typing import Protocol, Self, runtime_checkable

import pandas as pd

from bayesdfm.aliases import Name, Table
from bayesdfm.core.prediction.forecast import Forecast


@runtime_checkable
class Forecasting(Protocol):
    """A result that predicts the periods after its data."""

    def forecast(self, horizon: int) -> Forecast[pd.DataFrame]: ...


@runtime_checkable
class Nowcasting(Protocol):
    """A result that predicts one series' unreleased periods too."""

    def nowcast(self, target: Name, *, horizon: int) -> Forecast[pd.Series]: ...


@runtime_checkable
class Updatable(Protocol):
    """A result whose parameters can be applied to new data."""

    def update(self, data: Table) -> Self: ...


@runtime_checkable
class DatingRecessions(Protocol):
    """A result with probabilities of recession."""

    def recession_probability(self) -> pd.Series: ...

    def recession_forecast(self, horizon: int, **options: bool) -> Forecast[pd.Series]: ...


@runtime_checkable
class WithIntervals(Protocol):
    """A result with bands for some of its attributes."""

    def interval(self, name: str, prob: float) -> tuple[pd.DataFrame, pd.DataFrame]: ...
