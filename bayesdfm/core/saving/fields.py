"""Between a typed state and the flat keys of a file.

A field is kept under its own name, unless `saved_as` gives another: an array among the arrays, a
dataset as a group, and a plain value in the settings. Dataclasses and named tuples are spread out
field by field. So renaming a field changes the format, and a new one needs a default.
"""

import contextlib
import dataclasses
import inspect
import types
import typing
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import field
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayesdfm.core.saving.calendars import calendar_keys, with_calendar
from bayesdfm.core.saving.netcdf import Stored
from bayesdfm.data.panel import Panel
from bayesdfm.errors import DataError, listed

_State = TypeVar("_State")


class _Form(NamedTuple):
    key: str = "{}"
    nested: bool = False
    among: Sequence[str] = ()
    kinds: Mapping[str, type] | None = None


def saved_as(
    key: str = "{}",
    *,
    nested: bool = False,
    among: Sequence[str] = (),
    kinds: Mapping[str, type] | None = None,
) -> Any:
    """Declare a field whose key is not its name.

    A `key` with ``{}`` is a pattern for the names of the arrays in the field. The plain values of a
    `nested` field get a table of their own. A dict of arrays has some of the names in `among`.
    A tuple of several `kinds` is kept as a list of their ``key``s, and each is spread out.
    """
    return field(metadata={"form": _Form(key, nested, among, kinds)})


def flatten(item: object, stored: Stored, pattern: str = "{}") -> None:
    """Add the fields of a state to what is stored."""
    for name, hint, form in _fields(type(item)):
        value, inside = getattr(item, name), pattern.replace("{}", form.key)
        if isinstance(value, Panel):
            stored.settings.update(calendar_keys(value))
        elif isinstance(value, np.ndarray):
            _put(stored.arrays, inside.format(name), value)
        elif isinstance(value, xr.Dataset):
            stored.samples[name] = value
        elif form.kinds is not None:
            _put(stored.settings, name, [x.key for x in value])
            for each in value:
                flatten(each, stored, inside)
        elif form.among:
            stored.arrays.update({inside.format(key): x for key, x in value.items()})
        elif _has_fields(type(value)):
            own = stored.settings.setdefault(name, {}) if form.nested else stored.settings
            flatten(value, stored._replace(settings=own), inside)
        elif value is not None or typing.get_args(hint)[0] in (int, float, str):
            _put(stored.settings, form.key.format(name), value)


def rebuild(kind: type[_State], stored: Stored, pattern: str = "{}") -> _State:
    """Undo `flatten`. A KeyError says that the file lacks a field without a default."""
    values, signature = {}, inspect.signature(kind).parameters
    for name, hint, form in _fields(kind):
        try:
            values[name] = _value(name, hint, form, stored, pattern.replace("{}", form.key))
        except KeyError:
            if signature[name].default is inspect.Parameter.empty:
                raise
    return kind(**values)


def _put(table: dict[str, _State], key: str, value: _State) -> None:
    if key in table:
        raise TypeError(f"Two fields would be saved as '{key}'. Give one another key by saved_as.")
    table[key] = value


def _value(name: str, hint: Any, form: _Form, stored: Stored, inside: str) -> object:
    if isinstance(hint, types.UnionType):  # the first alternative that the file has
        for each in typing.get_args(hint):
            with contextlib.suppress(KeyError):
                return None if each is types.NoneType else _value(name, each, form, stored, inside)
        raise KeyError(name)
    if hint is Panel:
        return with_calendar(stored.panel, stored.settings)
    if hint is np.ndarray:
        return stored.arrays[inside.format(name)]
    if hint is xr.Dataset:
        return stored.samples[name]
    if form.kinds is not None:
        if unknown := [x for x in stored.settings[name] if x not in form.kinds]:
            raise DataError(
                f"The fit has {name} {listed(unknown)}, which this release lacks. Upgrade bayesdfm."
            )
        return tuple(rebuild(form.kinds[x], stored, inside) for x in stored.settings[name])
    if form.among:
        keys = {x: inside.format(x) for x in form.among}
        return {x: stored.arrays[key] for x, key in keys.items() if key in stored.arrays}
    if _has_fields(hint):
        own = stored.settings[name] if form.nested else stored.settings
        return rebuild(hint, stored._replace(settings=own), inside)
    return stored.settings[form.key.format(name)]


def _has_fields(kind: type) -> bool:
    return dataclasses.is_dataclass(kind) or hasattr(kind, "_fields")


def _fields(kind: type) -> Iterator[tuple[str, object, _Form]]:
    hints, declared = typing.get_type_hints(kind), getattr(kind, "__dataclass_fields__", {})
    for name in inspect.signature(kind).parameters:
        hint = hints[name]
        if typing.get_origin(hint) in (np.ndarray, NDArray):  # which one depends on NumPy's release
            hint = np.ndarray
        yield name, hint, declared[name].metadata.get("form", _Form()) if declared else _Form()
