"""Files that appear only once they are complete."""

import itertools
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bayesdfm.aliases import FilePath
from bayesdfm.errors import warn

_WAITS = (0.05, 0.2, 0.5)  # seconds; a virus scanner lets go of a file that soon


def refuse_existing(path: FilePath, overwrite: bool) -> None:
    """Refuse to replace a file unasked."""
    if (path := Path(path).expanduser()).exists() and not overwrite:
        raise FileExistsError(f"'{path}' exists. Pass overwrite=True to replace it.")


@contextmanager
def replacing(path: FilePath, overwrite: bool) -> Iterator[Path]:
    """Give a temporary path that takes the place of `path` only once it is complete."""
    path = Path(path).expanduser()
    refuse_existing(path, overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        _move(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def _move(temporary: Path, path: Path) -> None:
    """Windows will not replace a file that is open, as in Excel. The new one then goes beside."""
    for wait in _WAITS:
        with suppress(PermissionError):
            return os.replace(temporary, path)
        time.sleep(wait)
    names = (path.with_stem(f"{path.stem} ({k})") for k in itertools.count(2))
    os.rename(temporary, beside := next(name for name in names if not name.exists()))
    return warn(
        f"'{path}' is open in another program, or protected, and was NOT replaced. The new file is "
        f"'{beside}'.",
        UserWarning,
    )
