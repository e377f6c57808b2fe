"""Errors, warnings and the argument checks that raise them."""

import difflib
import math
import os
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from typing import cast


class DataError(ValueError):
    """The data or a file cannot be used. The message names the series, date or line."""


class SpecificationError(ValueError):
    """An argument is invalid, or does not suit the data. The message names it."""


class Absent(SpecificationError, AttributeError):
    """A result lacks something that other fits of its kind have."""


class DataWarning(UserWarning):
    """The data can be used, but probably not as intended."""


class FitWarning(UserWarning):
    """A fit finished, but should not be trusted as it stands."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first caller outside this package."""
    frame = sys._getframe()
    level, package = 1, os.path.dirname(__file__) + os.sep
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def quietly() -> Iterator[None]:
    """Hide this package's warnings about fits that the user did not ask for one by one."""
    with warnings.catch_warnings():
        for category in (DataWarning, FitWarning):
            warnings.simplefilter("ignore", category)
        yield


def listed(items: Iterable[object], most: int = 6) -> str:
    """Quote a few items for a message, and count the rest."""
    quoted = [f"'{item}'" for item in items]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, in the plural if need be."""
    return f"{count} {noun}{'s' * (count > 1)}"


def suggest(word: object, known: Iterable[object]) -> str:
    """Return a sentence that offers the nearest known word, or else lists them."""
    by_case = {str(item).lower(): item for item in known}
    close = difflib.get_close_matches(str(word).lower(), by_case, n=1)
    if close:
        return f"Did you mean '{by_case[close[0]]}'?"
    return f"Choose from {listed(by_case.values(), 12)}."


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse a value that is not one of `choices`."""
    if not any(
        value is choice or (type(value) is not bool and value == choice) for choice in choices
    ):
        raise SpecificationError(f"{name} cannot be {value!r}. {suggest(value, choices)}")


def check_count(name: str, value: object, least: float = 0, most: float = math.inf) -> None:
    """Refuse anything but a whole number in range."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        bounds = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise SpecificationError(f"{name} must be a whole number {bounds}, not {value!r}.")


def check_between(name: str, value: object, low: float = 0, high: float = math.inf) -> None:
    """Refuse anything but a number strictly between the bounds."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        bounds = f"above {low}" if high == math.inf else f"between {low} and {high}"
        raise SpecificationError(f"{name} must be a number {bounds}, not {value!r}.")


def check_flag(name: str, value: object) -> None:
    """Refuse anything but True and False."""
    if value not in (True, False):
        raise SpecificationError(f"{name} must be True or False, not {value!r}.")


def settle_seed(seed: object) -> int:
    """Return the one integer from which all of a fit's randomness follows."""
    import numpy as np

    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**32))
    check_count("seed", seed, 0, 2**63)
    return int(cast(int, seed))
