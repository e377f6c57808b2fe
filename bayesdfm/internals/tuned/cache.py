"""Where compiled code is kept: one file for each function and set of argument types."""

import hashlib
import os
import pickle
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from pkgutil import resolve_name

import filelock
import numba
import numpy as np
from numba.core import compiler, serialize
from numba.core.registry import cpu_target

from bayesdfm.internals.folders import FOLDER, is_writable
from bayesdfm.internals.hints import Low
from bayesdfm.internals.tuned.pipeline import Overload

_PATIENCE = 60  # seconds to wait for another process that is compiling the same function


def path_of(overload: Overload) -> Path:
    """Return the file of a function, for these libraries and this processor."""
    machine = cpu_target.target_context.codegen().magic_tuple()
    key = overload, sys.version, numba.__version__, np.__version__, numba.config.BOUNDSCHECK
    digest = hashlib.sha256(repr((key, machine)).encode()).hexdigest()[:16]
    return FOLDER / f"{overload[0].partition(':')[2]}-{digest}.bin"


@contextmanager
def claimed(overload: Overload) -> Iterator[None]:
    """Wait for any other process that is compiling a function, and make later ones wait."""
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):  # at worst, both compile it
            if is_writable():
                lock = filelock.FileLock(path_of(overload).with_suffix(".lock"), _PATIENCE)
                stack.enter_context(lock.acquire(poll_interval=0.01))
        yield


class Cache:
    """Takes the place of Numba's own for one function. A damaged file counts as absent."""

    cache_path = str(FOLDER)

    def __init__(self, name: str) -> None:
        self.name = name

    def load_overload(self, arguments: Low, context: Low) -> Low:
        """Return the compiled function, having loaded those that it calls; or else None."""
        try:
            stored = path_of((self.name, tuple(arguments))).read_bytes()
        except OSError:
            return None
        if hashlib.sha256(stored[32:]).digest() != stored[:32]:
            return None
        context.refresh()
        called, state = pickle.loads(stored[32:])
        for (name, types), symbol in called:
            (function := resolve_name(name)).compile(types)
            if function.overloads[types].fndesc.mangled_name != symbol:  # under other settings
                return None
        return compiler.CompileResult._rebuild(context, *state)

    def save_overload(self, arguments: Low, compiled: Low) -> None:
        """Write the file, if that is possible."""
        if compiled.library.has_dynamic_globals or not is_writable():
            return
        payload = serialize.dumps((list(compiled.library.called), compiled._reduce()))
        path = path_of((self.name, tuple(arguments)))
        partial = path.with_suffix(f".{os.getpid()}")
        with suppress(OSError):
            partial.write_bytes(hashlib.sha256(payload).digest() + payload)
            os.replace(partial, path)

    def flush(self) -> None:
        """Do nothing: a file is only ever read by the sources that wrote it."""
