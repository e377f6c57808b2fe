"""The annotations of kernels, which give each its one signature."""

import functools
from typing import Annotated, Any, TypeAlias, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numpy.typing import NDArray

Low: TypeAlias = Any  # one of Numba's or LLVM's own objects, which have no types
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
# Contiguous arrays with so many dimensions. A kernel that takes these can be compiled in advance.
Floats1 = Annotated[Floats, 1]
Floats2 = Annotated[Floats, 2]
Floats3 = Annotated[Floats, 3]
Floats4 = Annotated[Floats, 4]
Floats5 = Annotated[Floats, 5]
Ints1 = Annotated[Ints, 1]
Ints2 = Annotated[Ints, 2]
Ints3 = Annotated[Ints, 3]


def name_of(function: Low) -> str:
    """Return the name by which another process finds a function."""
    return f"{function.__module__}:{function.__qualname__}"


@functools.cache
def hints_of(function: Low) -> tuple[Low, ...]:
    """Return the annotations of a kernel's arguments, or of a named tuple's fields."""
    hints = get_type_hints(getattr(function, "py_func", function), include_extras=True)
    return tuple(hint for name, hint in hints.items() if name != "return")


def members(hint: Low) -> tuple[Low, ...] | None:
    """Return the annotations inside that of a tuple, and None for any other."""
    if hasattr(hint, "_fields"):
        return hints_of(hint)
    return get_args(hint) if get_origin(hint) is tuple else None


def array_of(hint: Low) -> tuple[type, int] | None:
    """Return the type of an array's entries and its dimensions, and None for anything else."""
    if get_origin(hint) is not Annotated:
        return None
    array, dimensions = get_args(hint)
    return np.float64 if array is Floats else np.int64, dimensions


def built(hint: Low, leaf: Low) -> Low:
    """Return a nest of tuples like an annotation, with ``leaf(annotation)`` in each place."""
    if (inside := members(hint)) is None:
        return leaf(hint)
    return getattr(hint, "_make", tuple)(built(x, leaf) for x in inside)


@functools.cache
def declared(function: Low) -> tuple[Low, ...]:
    """Return Numba's types of a kernel's arguments."""
    return tuple(map(type_for, hints_of(function)))


def type_for(hint: Low) -> Low:
    """Return Numba's type for an annotation."""

    def example(hint: Low) -> object:
        if (array := array_of(hint)) is None:
            return hint()
        entries, dimensions = array
        return np.empty((1,) * dimensions, entries)

    return numba.typeof(built(hint, example))
