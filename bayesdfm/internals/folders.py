"""The folder of compiled code, and whether a folder can be written to."""

import hashlib
import os
import uuid
from pathlib import Path

import platformdirs

# A function's code depends on those that it calls, so the folder is named after all the sources.
SOURCES = [
    path
    for name in ("internals", "primitives")
    for path in sorted((Path(__file__).parents[1] / name).rglob("*.py"))
]
SOURCE_HASH = hashlib.sha256(b"".join(path.read_bytes() for path in SOURCES)).hexdigest()[:16]


def _folder() -> Path:
    base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    own = Path(base, "bayesdfm") if base else platformdirs.user_cache_path("bayesdfm", False)
    return Path(os.path.abspath(os.path.expanduser(own)), SOURCE_HASH)


FOLDER = _folder()


def is_writable() -> bool:
    """Make the folder, for its owner alone, and tell whether files can be put there."""
    return can_write(FOLDER, 0o700)


def can_write(folder: Path, mode: int = 0o777) -> bool:
    """Make the folder, and try one file there. On Windows, `tempfile` would try names for hours."""
    try:
        folder.mkdir(mode, parents=True, exist_ok=True)
        os.close(os.open(trial := folder / f".{uuid.uuid4().hex}", os.O_WRONLY | os.O_CREAT))
        trial.unlink()
    except OSError:
        return False
    return True
