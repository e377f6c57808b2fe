"""Say when something is being compiled."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# Is told the name of a function when it starts to compile, and None when that ends.
WATCHER: ContextVar[Callable[[str | None], object]] = ContextVar("watcher", default=id)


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
