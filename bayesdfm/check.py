"""Checks of arguments, whose errors name them."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import cast

from bayesdfm.errors import SpecificationError, suggest


def choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse a value that is not one of `choices`."""
    if not any(value is x or (type(value) is not bool and value == x) for x in choices):
        raise SpecificationError(f"{name} cannot be {value!r}. {suggest(value, choices)}")


def count(name: str, value: object, least: float = 0, most: float = math.inf) -> None:
    """Refuse anything but a whole number in range."""
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or not least <= cast(int, value) <= most:
        bounds = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise SpecificationError(f"{name} must be a whole number {bounds}, not {value!r}.")


def between(name: str, value: object, low: float = 0, high: float = math.inf) -> None:
    """Refuse anything but a number strictly between the bounds."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        bounds = f"above {low}" if high == math.inf else f"between {low} and {high}"
        raise SpecificationError(f"{name} must be a number {bounds}, not {value!r}.")


def flag(name: str, value: object) -> None:
    """Refuse anything but True and False."""
    if value not in (True, False):
        raise SpecificationError(f"{name} must be True or False, not {value!r}.")


def seed(value: object) -> int:
    """Return the one integer from which all of a fit's randomness follows."""
    import numpy as np

    if value is None or isinstance(value, np.random.Generator):
        return int(np.random.default_rng(value).integers(2**32))
    count("seed", value, 0, 2**63)
    return int(cast(int, value))
