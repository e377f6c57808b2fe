"""Where in a model file an error lies."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayesdfm.errors import DataError, SpecificationError, quietly

_HEADER = re.compile(r"\s*\[+\s*([\w.-]+)\s*\]")


def text_of(path: Path) -> str:
    """Return a model file's text, in any encoding that a data file may have."""
    from bayesdfm.data.files.text import decode

    return decode(path.read_bytes(), None, path).replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def pointing_into(path: Path | None) -> Iterator[None]:
    """Add the line and column to an error that is about one of a file's keys or values."""
    try:
        yield
    except (DataError, SpecificationError) as error:
        if path is None or "line " in str(error).lower():
            raise
        with quietly():
            place = _place(text_of(path), str(error))
        if place is None:
            raise
        raise type(error)(f"{error} See line {place[0]}, column {place[1]} of '{path}'.") from None


def _place(text: str, message: str) -> tuple[int, int] | None:
    """A message starts with the argument at fault, or else quotes a key or a value."""
    quoted, table = re.findall(r"'([^']+)'", message), re.search(r"\[(\w+)\]", message)
    keys = quoted[:1] if message.startswith("Unknown key") else re.findall(r"^\w+", message)
    patterns = [rf"(?<![\w-])({re.escape(x)})[\"']?\s*[=\]]" for x in keys]
    patterns += [rf"([\"']{re.escape(x)}[\"'])" for x in quoted[:2]]
    patterns += [rf"(?<![\w-])({re.escape(x)})\s*=" for x in quoted[:1]]
    for pattern in patterns:
        found, within = [], None
        for number, line in enumerate(text.split("\n"), 1):
            within = header[1] if (header := _HEADER.match(line)) else within
            if match := re.search(pattern, line.partition(" #")[0] * (line.lstrip()[:1] != "#")):
                elsewhere = table is not None and table[1] != within
                found.append(
                    (elsewhere, not any(x in line for x in quoted), number, match.start(1) + 1)
                )
        if found:
            return min(found)[2:]
    return None
