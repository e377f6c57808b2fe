"""Errors and warnings, and the wording that they share."""

import difflib
import os
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_QUIET, _FILTERS = ContextVar("quiet", default=False), threading.RLock()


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
    if _QUIET.get() and category in (DataWarning, FitWarning):
        return
    frame = sys._getframe()
    level, package = 1, os.path.dirname(__file__) + os.sep
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def is_quiet() -> bool:
    """Tell whether warnings are hidden, so that the work behind them can be saved."""
    return _QUIET.get()


@contextmanager
def quietly() -> Iterator[None]:
    """Hide this thread's warnings about fits that the user did not ask for one by one."""
    before = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(before)


@contextmanager
def ignoring(category: type[Warning], message: str = "") -> Iterator[None]:
    """Hide a library's warnings. Threads take turns, or one would restore another's filters."""
    with _FILTERS, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message, category)
        yield


def as_text(name: object) -> str:
    """Write a name. That of a column with several levels has their labels in turn."""
    return ", ".join(map(str, name)) if isinstance(name, tuple) else str(name)


def listed(items: Iterable[object], most: int = 6) -> str:
    """Quote a few items for a message, and count the rest."""
    quoted = [f"'{as_text(item)}'" for item in items]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, in the plural if need be."""
    return f"{count} {noun}{'s' * (count != 1)}"


def suggest(word: object, known: Iterable[object]) -> str:
    """Return a sentence that offers the nearest known word, or else lists them."""
    by_case = {str(item).lower(): item for item in known}
    close = difflib.get_close_matches(str(word).lower(), by_case, n=1)
    if close:
        return f"Did you mean '{by_case[close[0]]}'?"
    return f"Choose from {listed(by_case.values(), 12)}."
