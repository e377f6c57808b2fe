"""A line of progress that appears only when a fit turns out to be long."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from rich.console import Console

Report = Callable[[list[float]], object]  # takes the log-likelihoods so far
_PATIENCE = 2.0  # seconds


@contextmanager
def climbing(shown: bool) -> Iterator[Report]:
    """Give the function that reports."""
    began, status = time.monotonic(), None

    def report(path: list[float]) -> None:
        nonlocal status
        if shown and time.monotonic() - began > _PATIENCE:
            text = f"Iteration {len(path) - 1}: log-likelihood {path[-1]:,.3f}"
            status = status or stack.enter_context(Console(stderr=True).status(text))
            status.update(text)

    with ExitStack() as stack:
        yield report
