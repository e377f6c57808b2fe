"""PyTensor and ArviZ write to the home folder when imported, which fails if it is read-only."""

import atexit
import os
import shutil
import sys
import tempfile
from pathlib import Path

import platformdirs

from bayesdfm.internals.folders import can_write


def settle() -> None:
    """Point each library whose folder cannot be written at a temporary one, for this process."""
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    own = (
        "compiledir" in flags + _settings()
        or "pytensor" in sys.modules
        or "PYTENSORRC" in os.environ
    )
    if not own and not can_write(Path(os.path.expanduser("~/.pytensor"))):
        folder = f"base_compiledir={_temporary()}"
        os.environ["PYTENSOR_FLAGS"] = f"{flags},{folder}" if flags else folder
    if not can_write(platformdirs.user_cache_path()):
        os.environ["XDG_CACHE_HOME"] = _temporary()


def _settings() -> str:
    """Return the text of the user's own files of settings for PyTensor."""
    paths = (os.path.expanduser(f"~/.pytensorrc{x}") for x in ("", ".txt"))
    readable = (x for x in paths if os.path.isfile(x) and os.access(x, os.R_OK))
    return "".join(Path(x).read_text("utf-8", "replace") for x in readable)


def _temporary() -> str:
    folder = tempfile.mkdtemp(prefix="bayesdfm-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
