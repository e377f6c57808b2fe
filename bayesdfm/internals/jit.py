"""The ways to compile a function, on whichever back end this release of Numba allows."""

import importlib
import os
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

from bayesdfm.errors import warn
from bayesdfm.internals.hints import Low, hints_of

_Function = TypeVar("_Function", bound=Callable[..., Any])
PORTABLE = "BAYESDFM_PORTABLE"  # the environment variable that forces the portable back end
KERNELS: list[Low] = []  # those whose modules have been imported

# glibc hands freed memory back to the system, unless it has once freed a block of half that size.
# Without this one the kernels' work arrays would be paged in on every call, at twice the time.
np.empty(4_000_000)


def _backend() -> Low:
    if os.environ.get(PORTABLE, "0") in ("", "0"):
        try:
            tuned = importlib.import_module("bayesdfm.internals.tuned")
            tuned.self_check()
            return tuned
        except Exception as error:  # there is no telling how a private interface will break
            cause = f"{type(error).__name__}: {error}".splitlines()[0]
            warn(
                f"Numba {numba.__version__} does not work as bayesdfm's usual compiler expects "
                f"({cause}). Results are the same, but slower. Upgrade bayesdfm or downgrade "
                f"Numba; or set {PORTABLE}=1 to go on without this warning.",
                UserWarning,
            )
            os.environ[PORTABLE] = "1"  # so that worker processes do not warn again
    return importlib.import_module("bayesdfm.internals.portable")


BACKEND = _backend()
address_of = BACKEND.address_of  # (function, from_c=False): where its machine code starts
call_entry = BACKEND.call_entry  # (address, four integers): the entry of a `differentiable`
call_density = BACKEND.call_density  # (address, (point, packed))
floats_at = BACKEND.floats_at  # (address, count): a view
on_demand = BACKEND.on_demand  # kernel -> f(arguments), which compiles it only when it is reached
viewer = BACKEND.viewer  # annotation -> f(header, body), which undoes `pack` at addresses


def kernel(function: _Function) -> _Function:
    """Compile a function that Python code may call."""
    return _listed(BACKEND.compiled(function, "kernel"))


def by_address(function: _Function) -> _Function:
    """Like `kernel`, for one that uses addresses. It may run in Python, so it has no long loop."""
    return _listed(BACKEND.compiled(function, "by_address"))


def callback(function: _Function) -> _Function:
    """Like `by_address`, for a function of integers that a library in another language calls."""
    return _listed(BACKEND.compiled(function, "callback"))


def inner(function: _Function) -> _Function:
    """Compile a helper that only kernels call and that allocates nothing.

    Without reference counting, taking a view of an array in a loop over periods is free.
    """
    return BACKEND.compiled(function, "inner")


def unrolled(function: _Function) -> _Function:
    """Like `inner`, but optimised for speed: for functions whose loops have known lengths."""
    return BACKEND.compiled(function, "unrolled")


def inlined(function: _Function) -> _Function:
    """Like `inner`, but pasted into its callers, so that loops of known length unroll."""
    return BACKEND.compiled(function, "inlined")


def reordered(function: _Function) -> _Function:
    """Compile a helper whose long sums may be added up in any order, so that they vectorise."""
    return BACKEND.compiled(function, "reordered")


def differentiable(function: _Function) -> _Function:
    """Compile a kernel from data and named tuples of parameters to a value and its gradient.

    The result has an ``entry`` for `call_entry`, which takes four addresses: of the packed data, of
    the parameters' header and their body, and of room for the gradient.
    """
    compiled: Low = kernel(function)
    view_data, view_parameters = map(viewer, hints_of(function))
    store = BACKEND.store

    def entry(data: int, header: int, body: int, room: int) -> float:
        value, gradient = compiled(view_data(data, data), view_parameters(header, body))
        store(gradient, room)
        return value

    entry.__module__, entry.__qualname__ = function.__module__, f"{function.__qualname__}.entry"
    compiled.entry = by_address(entry)
    return compiled


def _listed(function: Low) -> Low:
    if hasattr(function, "py_func"):
        KERNELS.append(function)
    return function
