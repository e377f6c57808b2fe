"""Fit a model, or a function that stands for one, with the arguments that it takes."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, Protocol

import pandas as pd

from bayesdfm.aliases import Table
from bayesdfm.core.options import without_series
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


def narrowed(model: Any, absent: pd.Index) -> Any:
    """Leave the series that an origin lacks out of a model's blocks, trend and other options."""
    if isinstance(model, partial):
        return partial(narrowed(model.func, absent), *model.args, **model.keywords)
    if inspect.ismethod(model):
        return getattr(narrowed(model.__self__, absent), model.__name__)
    if hasattr(model, "_without"):  # it holds other models
        return model._without(absent)
    ours = type(model).__module__.startswith("bayesdfm.") and hasattr(model, "fit")
    return without_series(model, absent) if ours and len(absent) else model
