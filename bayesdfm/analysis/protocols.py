"""What the analyses ask of models and results, through their public members alone.

A user's own function may stand for a model, and return anything that has these members. For what
lies behind this package's results, see `core.protocols`.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Protocol, Self, runtime_checkable

import pandas as pd

from bayesdfm.aliases import Name, Table
from bayesdfm.core.prediction.forecast import Forecast
from bayesdfm.errors import SpecificationError, suggest


class _Model(Protocol):
    @property
    def fit(self) -> Callable[..., object]: ...


Model = _Model | Callable[..., object]


def fitter(model: Model, name: str = "model") -> Callable[..., Any]:
    """Return the function that fits data."""
    if isinstance(model, type) or not (hasattr(model, "fit") or callable(model)):
        raise SpecificationError(
            f"{name} must be a model, such as EM(2), or a function from data to a result."
        )
    return getattr(model, "fit", model)  # type: ignore[arg-type]


def fit_with(model: Model, data: Table, arguments: Mapping[str, object]) -> Any:
    """Fit, with those arguments that the model takes."""
    method = fitter(model)
    taken = inspect.signature(method).parameters
    for name in ("quarterly", "slower"):
        if arguments.get(name) is not None and name not in taken:
            raise SpecificationError(f"{type(model).__name__} takes no {name} data.")
    return method(data, **{name: x for name, x in arguments.items() if name in taken})


def check_models(models: Mapping[str, Model], arguments: Iterable[str]) -> None:
    """Refuse what is not a dict of models, and arguments that none of them takes."""
    if not isinstance(models, Mapping) or not models:
        raise SpecificationError("models must be a dict from names to models.")
    methods = [fitter(model, f"'{name}'") for name, model in models.items()]
    known = {name for method in methods for name in inspect.signature(method).parameters}
    for name in set(arguments) - known:
        raise SpecificationError(f"No model's fit takes '{name}'. {suggest(name, sorted(known))}")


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
