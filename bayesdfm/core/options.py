"""Options that several families take."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import fields, replace
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from bayesdfm import check, limits
from bayesdfm.aliases import Lags, Name, Names
from bayesdfm.data.aggregation import AGGREGATIONS
from bayesdfm.data.checks.usable import check_enough_series
from bayesdfm.data.frames import as_names
from bayesdfm.data.panel import Panel
from bayesdfm.errors import DataError, FitWarning, SpecificationError, listed, quietly, warn
from bayesdfm.primitives.components.stock_watson import FILLS
from bayesdfm.primitives.statespace.observations import Observations
from bayesdfm.primitives.statespace.windows import fixed_in, windows_in

_MAX_STATE = 60
_NAMING = (
    "trend",
    "drifting",
    "loading_lags",
    "aggregation",
    "second_factor",
    "idiosyncratic",
    "correlated_noise",
    "factors_from",
    "random_walks",
)  # may list series
_Model = TypeVar("_Model")
_SHARED: dict[str, Callable[[str, object], None]] = {
    "aggregation": partial(check.choice, choices=AGGREGATIONS),
    "fill": partial(check.choice, choices=FILLS),
    "loading_lags": check.count,
    "means": partial(check.choice, choices=("auto", "estimated", "sample")),
    "missing": partial(check.choice, choices=("raise", "fill", "trim")),
    "standardize": check.flag,
}


def settle_options(model: object, but: Collection[str] = ()) -> None:
    """Copy a frozen model's dicts, and check the options that mean the same in every model."""
    for name, value in vars(model).items():
        if isinstance(value, Mapping):
            object.__setattr__(model, name, dict(value))
        if name == "factors_from" and value is not None:
            object.__setattr__(model, name, tuple(as_names(value)))
        if name in _SHARED and name not in but:
            check_option(name, value)


def check_option(name: str, value: object) -> None:
    """Check one of those. Lags and aggregation may be given for each series."""
    by_series = name in ("loading_lags", "aggregation") and isinstance(value, Mapping)
    for each in cast(Mapping, value).values() if by_series else [value]:
        _SHARED[name](name, each)


def ignored(model: object, when: str, *names: str) -> None:
    """Warn of those of a model's options that were given, though they have no effect `when`."""
    defaults = {x.name: x.default for x in fields(cast(Any, model))}
    warn_unused(when, **{name: (getattr(model, name), defaults[name]) for name in names})


def warn_unused(when: str, **arguments: tuple[object, object]) -> None:
    """The same for a function's arguments, each with its default."""
    if given := [
        name for name, (x, default) in arguments.items() if x is not default and x != default
    ]:
        warn(
            f"{' and '.join(given)} {'has' if len(given) == 1 else 'have'} no effect {when}.",
            FitWarning,
        )


def noise_order(idiosyncratic: str) -> int:
    """Check the name of the noise's autoregression, and return its order."""
    if not re.fullmatch(r"white|ar[1-9]\d?", str(idiosyncratic)):
        raise SpecificationError(
            f"idiosyncratic must be 'white', 'ar1', 'ar2', ..., not {idiosyncratic!r}."
        )
    return 0 if idiosyncratic == "white" else int(idiosyncratic[2:])


def check_gaps(panel: Panel, seen: Observations) -> None:
    """Refuse gaps that make the state too large, by the factors that it must keep across them."""
    if len(seen.lagged) > 2 and seen.timeline.size.max() > max(_MAX_STATE, 2 * seen.size):
        series = panel.columns[seen.kind_series[seen.kind_lags[:, -1].argmax()]]
        raise DataError(
            f"Series '{series}' has too many gaps for noise of order {len(seen.lagged) - 1}. "
            "Use idiosyncratic='ar1' or 'white', or drop it."
        )


def check_state_size(
    panel: Panel, n_factors: int, lags: int, loading_lags: Lags, noise_order: int, copies: int = 1
) -> None:
    """Refuse a state that is too large, before any of it is allocated."""
    if isinstance(loading_lags, Mapping):
        loading_lags = max(loading_lags.values(), default=0)
    windows, fixed = windows_in(panel.sums).values(), fixed_in(panel.sums)
    months = max(noise_order + 1, 5 * bool(fixed))
    size = n_factors * max(lags, loading_lags + months) + 5 * len(fixed)
    size += sum(x.weights.shape[1] + 2 * bool(noise_order) for x in windows)
    size += (
        n_factors * (loading_lags + 1) * sum({x.group: len(x.weights.T) for x in windows}.values())
    )
    limits.check_state(size, len(panel.index), copies)


def left_outside(panel: Panel, factors_from: Names | None) -> list[int]:
    """Return the columns of the series that `factors_from` does not name."""
    if factors_from is None:
        return []
    named = {panel.position(name, "factors_from") for name in as_names(factors_from)}
    if not named - set(panel.indirect):
        raise SpecificationError("factors_from must name series of the data's own frequency.")
    return [i for i in range(len(panel.columns)) if i not in named]


def check_every_factor(names: list[str], free: np.ndarray) -> None:
    """Refuse a `factors_from` whose series, with these free loadings, cannot tell the factors."""
    check_enough_series(len(names), len(free), "factors_from")
    if lacking := [name for name, own in zip(names, free.T, strict=False) if not own.any()]:
        raise SpecificationError(f"factors_from names no series of factor {listed(lacking)}.")


def refuse_with(model: object, option: str, allowed: Collection[str]) -> None:
    """Refuse any option that is not at its default, but for one and those that go with it."""
    for x in fields(cast(Any, model)):
        value = getattr(model, x.name)
        if x.name not in (option, *allowed) and value is not x.default and value != x.default:
            raise SpecificationError(f"{option} cannot go with {x.name}={value!r}.")


def lagged_loadings(panel: Panel, loading_lags: Lags, n_factors: int) -> np.ndarray:
    """Return one where a series loads on a lag of a factor, shape (n, r * (most lags + 1))."""
    lags = np.zeros(len(panel.columns), dtype=int)
    if isinstance(loading_lags, Mapping):
        for name, lag in loading_lags.items():
            lags[panel.position(name, "loading_lags")] = lag
    else:
        lags[:] = loading_lags
    return np.repeat(np.arange(lags.max() + 1) <= lags[:, None], n_factors, axis=1).astype(float)


def without_series(model: _Model, absent: Collection[Name]) -> _Model:
    """Return a model of this package with some series left out of the options that name series."""

    def kept(names: Any) -> Any:
        if isinstance(names, Mapping):
            return {name: x for name, x in names.items() if name not in absent}
        return [x for x in names if x not in absent] if isinstance(names, list | tuple) else names

    options = vars(model)
    changes = {x: kept(options[x]) for x in _NAMING if x in options}
    for name in (x for x in ("blocks", "zeros") if options.get(x)):
        changes[name] = {key: kept(x) for key, x in options[name].items()}
    with quietly():
        return replace(cast(Any, model), **changes)
