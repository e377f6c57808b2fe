"""The back end on Numba's public interfaces alone: slower, and equal to rounding.

What `tuned` does with addresses in compiled code is done here in Python, through ctypes.
"""

import ctypes
import functools
import itertools
from collections.abc import Callable

import numba
import numpy as np
from numba.extending import register_jitable

from bayesdfm.internals.folders import FOLDER, is_writable
from bayesdfm.internals.hints import Floats, Low, hints_of
from bayesdfm.internals.packing import leaves, viewed

_WORD = 8  # bytes
_FUNCTIONS: dict[int, Callable[..., Low]] = {}  # by the numbers that stand for their addresses
caller = None  # so PyTensor calls a kernel through Python


def compiled(function: Low, style: str) -> Low:
    """Return a kernel's dispatcher. Helpers compile with their callers, and the rest never do."""
    if style in ("by_address", "callback"):
        return function
    if style != "kernel":
        return register_jitable(error_model="numpy")(function)
    # Numba's cache misses an edit to a called function, so its folder is named after them all.
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(FOLDER / "portable")
    try:
        kept = is_writable() and "<" not in function.__qualname__
        return numba.njit(cache=kept, nogil=True, error_model="numpy")(function)
    finally:
        numba.config.CACHE_DIR = usual


def is_cached(kernel: Low) -> bool:
    """Say that there is nothing to compile ahead."""
    return True


def on_demand(function: Low) -> Low:
    """Make ``f(arguments)``. The kernel is compiled with its caller."""
    return register_jitable(lambda arguments: function(*arguments))


def address_of(function: Low, from_c: bool = False) -> int:
    """Return a number for `call_entry` and `call_density`, or an address that C can call."""
    if from_c:
        return ctypes.cast(_for_c(function), ctypes.c_void_p).value or 0
    _FUNCTIONS[id(function)] = function
    return id(function)


def call_entry(address: int, arguments: tuple[Low, ...]) -> Low:
    """Call a function by its number."""
    return _FUNCTIONS[address](*arguments)


call_density = call_entry


def viewer(hint: Low) -> Callable[[int, int], Low]:
    """Make ``f(header, body)``, which undoes `pack`. Both are addresses."""

    def view(header: int, body: int) -> Low:
        places = itertools.count(int(header), _WORD)
        numbers = (ctypes.c_int64.from_address(at).value for at in places)
        return viewed(hint, numbers, lambda first, count: floats_at(body + _WORD * first, count))

    return view


def floats_at(address: int, count: int) -> Floats:
    """View so many numbers at an address."""
    return np.ctypeslib.as_array((ctypes.c_double * count).from_address(int(address)))


def store(arrays: Low, address: int) -> None:
    """Write a nest of tuples of arrays end to end at an address."""
    flat = np.concatenate(list(leaves(arrays)), axis=None)
    floats_at(address, len(flat))[:] = flat


@functools.cache
def _for_c(function: Low) -> Low:
    return ctypes.CFUNCTYPE(ctypes.c_ssize_t, *[ctypes.c_ssize_t] * len(hints_of(function)))(
        function
    )


@register_jitable
def add_row(x: float, a: Floats, i: int, out: Floats, k: int, columns: int) -> None:
    """Set ``out[k] += x * a[i]``. A vector counts as a matrix with that one row."""
    source, target = np.atleast_2d(a), np.atleast_2d(out)
    for j in range(columns):
        target[k, j] += x * source[i, j]


@register_jitable
def apply(x: Floats, b: Floats, out: Floats, depth: int, columns: int) -> None:
    """Set ``out = x @ b`` for a vector ``x``."""
    for j in range(columns):
        total = 0.0
        for k in range(depth):
            total += x[k] * b[k, j]
        out[j] = total


@register_jitable
def multiply(a: Floats, b: Floats, out: Floats, rows: int, depth: int, columns: int) -> None:
    """Set ``out = a @ b``."""
    for i in range(rows):
        for j in range(columns):
            total = 0.0
            for k in range(depth):
                total += a[i, k] * b[k, j]
            out[i, j] = total
