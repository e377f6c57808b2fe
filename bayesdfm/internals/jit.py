"""The ways to compile a function."""

import functools
import gc
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Annotated, Any, TypeVar, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numpy.typing import NDArray

from bayesdfm.internals import cache
from bayesdfm.internals.pipeline import Compact, Fast, Low

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
# Contiguous arrays with so many dimensions. A kernel that takes these can be compiled in advance.
Floats1 = Annotated[Floats, 1]
Floats2 = Annotated[Floats, 2]
Floats3 = Annotated[Floats, 3]
Floats4 = Annotated[Floats, 4]
Floats5 = Annotated[Floats, 5]
Floats6 = Annotated[Floats, 6]
Ints1 = Annotated[Ints, 1]
Ints2 = Annotated[Ints, 2]
Ints3 = Annotated[Ints, 3]

_Function = TypeVar("_Function", bound=Callable[..., Any])

KERNELS: list[Low] = []  # those whose modules have been imported
# Is told the name of a function when it starts to compile, and None when that ends.
WATCHER: ContextVar[Callable[[str | None], object]] = ContextVar("watcher", default=id)

# glibc hands freed memory back to the system, unless it has once freed a block of half that size.
# Without this one the kernels' work arrays would be paged in on every call, at twice the time.
np.empty(4_000_000)

# Full fastmath would let the compiler drop the tests for NaN and infinity.
_OPTIONS = {
    "fastmath": {"contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
    "pipeline_class": Compact,
    "forceinline": False,  # if left out, these two would be taken from the first caller
    "_nrt": True,
}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python code may call."""
    KERNELS.append(compiled := _separate(function, no_cpython_wrapper=False, nogil=True))
    return compiled


def callback(function: _Function) -> _Function:
    """Compile a function of integers and addresses, for a library written in another language."""
    KERNELS.append(compiled := _separate(function, no_cfunc_wrapper=False))
    return compiled


def inner(function: _Function) -> _Function:
    """Compile a helper that only kernels call and that allocates nothing.

    Without reference counting, taking a view of an array in a loop over periods is free.
    """
    return _separate(function, _nrt=False)


def unrolled(function: _Function) -> _Function:
    """Like `inner`, but optimised for speed: for functions whose loops have known lengths."""
    return _separate(function, _nrt=False, pipeline_class=Fast)


def inlined(function: _Function) -> _Function:
    """Like `inner`, but pasted into its callers, so that loops of known length unroll."""
    return numba.njit(**_OPTIONS | {"_nrt": False, "forceinline": True})(function)


def reordered(function: _Function) -> _Function:
    """Compile a helper whose long sums may be added up in any order, so that they vectorise."""
    return _separate(function, fastmath={"contract", "reassoc"}, pipeline_class=Fast)


def name_of(function: Low) -> str:
    """Return the name by which another process finds a function."""
    return f"{function.__module__}:{function.__qualname__}"


@functools.cache
def declared(function: Low) -> tuple[Low, ...]:
    """Return Numba's types of a kernel's arguments, from its annotations."""
    hints = get_type_hints(getattr(function, "py_func", function), include_extras=True)
    return tuple(type_for(hint) for name, hint in hints.items() if name != "return")


def type_for(hint: Low) -> Low:
    """Return Numba's type for an annotation."""

    def example(hint: Low) -> object:
        if get_origin(hint) is Annotated:
            array, dimensions = get_args(hint)
            return np.empty((1,) * dimensions, float if array is Floats else np.int64)
        if hasattr(hint, "_fields"):
            return hint(*map(example, get_type_hints(hint, include_extras=True).values()))
        return tuple(map(example, get_args(hint))) if get_origin(hint) is tuple else hint()

    return numba.typeof(example(hint))


def _separate(function: Low, **options: object) -> Low:
    """Return a dispatcher whose code has a file of its own, and is never copied into callers."""
    dispatcher, name = numba.njit(**_OPTIONS | options)(function), name_of(function)
    if numba.config.DISABLE_JIT or "<" in name:  # one without a name cannot be found again
        return dispatcher
    plain, dispatcher._cache = dispatcher.compile, cache.Cache(name)

    def compile_once(arguments: tuple[Low, ...]) -> Low:
        overload = name, tuple(arguments)
        with global_compiler_lock:
            if overload[1] in dispatcher.overloads or os.path.exists(cache.path_of(overload)):
                entry = plain(arguments)
            else:
                with (
                    announced(function.__qualname__.removesuffix(".entry")),
                    cache.claimed(overload),
                ):
                    entry = plain(arguments)
            compiled = dispatcher.overloads[overload[1]]
            compiled.library.known_as = overload, compiled.fndesc.mangled_name
        return entry

    dispatcher.compile = compile_once
    return dispatcher


@contextmanager
def announced(name: str) -> Iterator[None]:
    """Tell the watcher, and pause the garbage collector, which would take a fifth of the time."""
    collecting, watcher = gc.isenabled(), WATCHER.get()
    watcher(name)
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()
        watcher(None)
