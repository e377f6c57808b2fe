"""Hashes of what a job depends on, which are the same in every process."""

import dataclasses
import functools
import inspect
import pickle
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from types import CodeType, FunctionType

import cloudpickle
import joblib
import pandas as pd

import bayesdfm


class Fingerprints:
    """Hashes contents, and not the accidents of where they were defined or how they are held."""

    def __init__(self) -> None:
        self._tables: dict[int, tuple[object, str]] = {}  # jobs share their data: hash them once
        self._open: list[int] = []

    def __call__(self, item: object) -> str:
        """Return an item's hash."""
        if id(item) in self._tables:
            return self._tables[id(item)][1]
        if id(item) in self._open:  # it refers to itself, as a recursive function does
            return str(self._open.index(id(item)))
        self._open.append(id(item))
        described = self._described(item)
        self._open.pop()
        try:
            found = str(joblib.hash((bayesdfm.__version__, described)))
        except (pickle.PicklingError, AttributeError):
            found = str(joblib.hash(cloudpickle.dumps(described)))
        if isinstance(item, pd.DataFrame | pd.Series | pd.Index):
            self._tables[id(item)] = item, found
        return found

    def _described(self, item: object) -> object:
        if isinstance(item, pd.DataFrame | pd.Series | pd.Index):
            labels = item.columns if isinstance(item, pd.DataFrame) else [item.name]
            with suppress(TypeError):  # unless cells hold lists or the like
                return [str(x) for x in labels], pd.util.hash_pandas_object(item).to_numpy()
            return item
        if isinstance(item, tuple | list):
            return getattr(item, "_fields", ()), [self(x) for x in item]
        if isinstance(item, set | frozenset):
            return sorted(map(self, item))
        if isinstance(item, Mapping):
            return [(str(key), self(x)) for key, x in item.items()]
        if inspect.ismodule(item):
            return item.__name__
        if isinstance(item, CodeType):
            return item.co_code, item.co_names, self(item.co_consts)
        if (parts := _parts(item)) is not None:
            return self(parts)
        return item


def _parts(item: object) -> tuple[object, ...] | None:
    """Return what decides the behaviour of a function, or of a class or object of the user's."""
    if isinstance(item, FunctionType):
        own = [
            item.__code__,
            item.__defaults__,
            item.__kwdefaults__,
            inspect.getclosurevars(item).nonlocals,
        ]
        if _importable(item):
            return item.__module__, item.__qualname__, *own
        used = sorted(set(_names(item.__code__)) & set(item.__globals__))
        return *own, {name: item.__globals__[name] for name in used}
    if inspect.ismethod(item):
        return item.__func__, item.__self__
    if isinstance(item, functools.partial):
        return item.func, item.args, item.keywords
    if isinstance(item, property):
        return (item.fget,)
    if isinstance(item, functools.cached_property):
        return (item.func,)
    if hasattr(item, "__wrapped__") and not _importable(item):
        return (item.__wrapped__,)
    if isinstance(item, type):
        if _importable(item):
            return None
        members = vars(item).items()
        kept = {
            k: x
            for k, x in members
            if isinstance(x, FunctionType) or not k.startswith(("__", "_abc"))
        }
        return (
            item.__name__,
            item.__bases__,
            {k: x for k, x in kept.items() if not inspect.ismemberdescriptor(x)},
        )
    if dataclasses.is_dataclass(item) or not _importable(type(item)):
        # An object that is also a number, an array or the like has more to it than its attributes.
        plain = all(x is object or not _importable(x) for x in type(item).__mro__)
        whole = not (plain or dataclasses.is_dataclass(item))
        return type(item), item.__reduce_ex__(4)[1:3] if whole else object.__getstate__(item)
    return None


def _importable(item: object) -> bool:
    """Tell whether a function or a class belongs to a module, and not to a notebook or script."""
    module = getattr(item, "__module__", None)
    return (
        module != "__main__"
        and module in sys.modules
        and "<" not in getattr(item, "__qualname__", "<")
    )


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
