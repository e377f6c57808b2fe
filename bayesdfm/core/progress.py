"""One line of progress, in a terminal or in a notebook."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from rich.console import Console
from rich.text import Text

from bayesdfm.internals.watching import WATCHER

Report = Callable[[list[float]], object]  # takes the log-likelihoods so far
_PATIENCE = 2.0  # seconds
_WIDTH = 24


class Line:
    """Where output is not live, as in a log, only notes and the first compilation are printed."""

    def __init__(self, shown: bool, stack: ExitStack) -> None:
        self._shown, self._stack, self._console = shown, stack, Console(stderr=True)
        self._live: Any = None
        self._compiling: list[str] = []
        self._text, self._last, self._told = "", 0.0, False

    def say(self, text: str) -> None:
        """Replace the line."""
        self._text = text
        self._show(text)

    def bar(self, label: str, share: float, elapsed: float) -> None:
        """Show how far some work is, after so many seconds."""
        if time.monotonic() - self._last > 0.2:
            left = f", {duration(elapsed * (1 / share - 1))} left" if share > 0.05 else ""
            self.say(f"{label} [{'=' * int(share * _WIDTH):{_WIDTH}}] {share:.0%}{left}")

    def note(self, text: str) -> None:
        """Print a line that stays."""
        if self._shown:
            print(text, file=sys.stderr, flush=True)

    def compiling(self, name: str | None) -> None:
        """Take the name of what starts to compile, or None when the latest has."""
        self._compiling = [*self._compiling, name] if name else self._compiling[:-1]
        if not self._compiling:
            return self._show(self._text)
        text = f"Compiling {self._compiling[0]}, on first use only"
        if not (self._told or self._console.is_terminal or self._console.is_jupyter):
            self._told = True
            self.note(text)
        return self._show(text)

    def _show(self, text: str) -> None:
        self._last = time.monotonic()
        if not self._shown or not (text or self._live):
            return
        if self._console.is_jupyter:  # where rich would ask for widgets
            from IPython.display import Pretty, display

            if self._live is None:
                self._live = display(Pretty(""), display_id=True)
                self._stack.callback(self._live.update, Pretty(""))
            self._live.update(Pretty(text))
        elif self._console.is_terminal:
            self._live = self._live or self._stack.enter_context(self._console.status(""))
            self._live.update(Text(text))


@contextmanager
def reporting(shown: bool) -> Iterator[Line]:
    """Give a line, which also says what is compiling, and which goes when the work ends."""
    with ExitStack() as stack:
        line = Line(shown, stack)
        if shown:
            stack.callback(WATCHER.reset, WATCHER.set(line.compiling))
        yield line


@contextmanager
def climbing(shown: bool) -> Iterator[Report]:
    """Give the function that reports a search, once that turns out to be long."""
    began = last = time.monotonic()

    def report(path: list[float]) -> None:
        nonlocal last
        if (now := time.monotonic()) - began > _PATIENCE and now - last > 0.2:
            last = now
            line.say(f"Iteration {len(path) - 1}: log-likelihood {path[-1]:,.3f}")

    with reporting(shown) as line:
        yield report


def duration(seconds: float) -> str:
    """Put a rough time into words."""
    return f"{max(seconds, 1):.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"
