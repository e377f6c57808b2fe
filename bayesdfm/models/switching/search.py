"""The space in which maximum likelihood searches: coordinates, bounds and a start."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

Values = dict[str, np.ndarray]


class Link(NamedTuple):
    """From the real line to a parameter's range and back. `forward` takes complex numbers."""

    forward: Callable[[np.ndarray], np.ndarray]
    backward: Callable[[np.ndarray], np.ndarray]
    bound: float


class Search(NamedTuple):
    """Coordinates by parameter. One whose bounds are equal is held there."""

    start: Values
    lower: Values
    upper: Values
    kernel: Callable[[Any, Any], tuple[float, tuple[np.ndarray, ...]]]  # of data and parameters
    by_series: int  # so many of the kernel's parameters, the first, have a row for each series
    publish: Callable[[Values], Values] = dict  # from linked coordinates to the public parameters
    withdraw: Callable[[Values], Values] = dict  # and back


def _shares(x: np.ndarray) -> np.ndarray:
    weights = np.exp(np.pad(x, ((0, 0), (1, 0))))
    return weights / weights.sum(axis=1, keepdims=True)


_POSITIVE, _CORRELATION = Link(np.exp, np.log, 25.0), Link(np.tanh, np.arctanh, 4.0)
_PROBABILITY = Link(lambda x: 1 / (1 + np.exp(-x)), special.logit, 12.0)
_LINKS = {
    "noise_sd": _POSITIVE,
    "regime_gap": _POSITIVE,
    "relative_sd": _POSITIVE,
    "trend_years": _POSITIVE,
    "noise_pacf": _CORRELATION,
    "factor_pacf": _CORRELATION,
    "recession_pacf": _CORRELATION,
    "stay": _PROBABILITY,
    "second_stay": _PROBABILITY,
    "second_gap": _POSITIVE,
    "second_effect": Link(np.asarray, np.asarray, 10.0),
    "duration_effect": Link(np.asarray, np.asarray, 5.0),
    "leading_effect": Link(np.asarray, np.asarray, 2.0),  # a few spells may separate perfectly
    "destination": Link(_shares, lambda x: np.log(x[:, 1:] / x[:, :1]), 12.0),
}


def link(name: str) -> Link:
    """Return a parameter's."""
    return _LINKS.get(name, Link(np.asarray, np.asarray, np.inf))


def widest(values: Values) -> tuple[Values, Values, Values]:
    """Return the coordinates of some values, and bounds that only keep the arithmetic sound."""
    start = {name: np.array(link(name).backward(x)) for name, x in values.items()}
    lower, upper = (
        {name: np.full(x.shape, side * link(name).bound) for name, x in start.items()}
        for side in (-1, 1)
    )
    lower["noise_sd"] = start["noise_sd"] - np.log(1000)
    return start, lower, upper
