"""Compile kernels on a second core, before they are needed. They come back through the cache."""

import atexit
import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from pkgutil import resolve_name
from typing import Any

from bayesdfm.internals.folders import is_writable
from bayesdfm.internals.hints import declared, name_of
from bayesdfm.internals.jit import BACKEND

_ASKED: set[str] = set()
_RUNNING: list[subprocess.Popen[bytes]] = []


def cores() -> int:
    """Return how many this process may use."""
    pinned = hasattr(os, "sched_getaffinity")
    return len(os.sched_getaffinity(0)) if pinned else os.cpu_count() or 1


def compile_ahead(*kernels: Callable[..., object]) -> None:
    """Start a process that compiles these in order, unless they are cached. It may fail."""
    new = [x for x in kernels if name_of(x) not in _ASKED and hasattr(x, "py_func")]
    _ASKED.update(map(name_of, new))
    names = [name_of(x) for x in new if not BACKEND.is_cached(x)]
    # In a frozen or embedded Python, the executable is the host program.
    plain = os.path.basename(sys.executable or "").lower().startswith("python")
    if not names or cores() < 2 or hasattr(sys, "frozen") or not plain or not is_writable():
        return
    paths = {"PYTHONPATH": os.pathsep.join(os.path.abspath(x) for x in sys.path)}
    quiet: dict[str, Any] = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.DEVNULL)
    with suppress(OSError):
        command = [sys.executable, "-P", "-m", __name__, *names]
        _RUNNING.append(subprocess.Popen(command, env=os.environ | paths, **quiet))


def compile_now(*kernels: Any) -> None:
    """Load these from the cache, or compile them."""
    for kernel in (x for x in kernels if hasattr(x, "py_func")):
        kernel.compile(declared(kernel))


@atexit.register
def _stop() -> None:
    for process in _RUNNING:
        process.kill()
        process.wait()


if __name__ == "__main__":
    compile_now(*map(resolve_name, sys.argv[1:]))
    os._exit(0)
