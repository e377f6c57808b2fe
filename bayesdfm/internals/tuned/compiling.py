"""Compile each function once, into a file of its own."""

import os

import numba
from numba.core.compiler_lock import global_compiler_lock

from bayesdfm.internals.hints import Low, declared, name_of
from bayesdfm.internals.tuned import cache
from bayesdfm.internals.tuned.pipeline import Compact, Fast
from bayesdfm.internals.watching import announced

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
_STYLES: dict[str, dict[str, object]] = {
    "kernel": {"no_cpython_wrapper": False, "nogil": True},
    "by_address": {"no_cpython_wrapper": False, "nogil": True},
    "callback": {"no_cfunc_wrapper": False},
    "inner": {"_nrt": False},
    "unrolled": {"_nrt": False, "pipeline_class": Fast},
    "inlined": {"_nrt": False, "forceinline": True},
    "reordered": {"fastmath": {"contract", "reassoc"}, "pipeline_class": Fast},
}


def is_cached(kernel: Low) -> bool:
    """Tell whether a kernel's code has a file."""
    return os.path.exists(cache.path_of((name_of(kernel), declared(kernel))))


def compiled(function: Low, style: str) -> Low:
    """Return a dispatcher. Unless it is inlined, its code is never copied into callers."""
    dispatcher, name = numba.njit(**_OPTIONS | _STYLES[style])(function), name_of(function)
    if style == "inlined" or "<" in name:  # one without a name cannot be found again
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
            result = dispatcher.overloads[overload[1]]
            result.library.known_as = overload, result.fndesc.mangled_name
        return entry

    dispatcher.compile = compile_once
    return dispatcher
