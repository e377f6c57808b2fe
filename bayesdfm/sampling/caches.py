"""PyTensor and ArviZ write to the home folder when imported, which fails if it is read-only."""

import atexit
import os
import shutil
import sys
import tempfile
from pathlib import Path

import platformdirs


def settle() -> None:
    """Point each library whose folder cannot be written at a temporary one, for this process."""
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    own = "compiledir" in flags or "pytensor" in sys.modules or "PYTENSORRC" in os.environ
    if not own and not _writable("~/.pytensor"):
        folder = f"base_compiledir={_temporary()}"
        os.environ["PYTENSOR_FLAGS"] = f"{flags},{folder}" if flags else folder
    if not _writable(platformdirs.user_cache_dir()):
        os.environ["XDG_CACHE_HOME"] = _temporary()


def _writable(folder: str) -> bool:
    path = Path(os.path.expanduser(folder))
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError:
        return False
    return True


def _temporary() -> str:
    folder = tempfile.mkdtemp(prefix="bayesdfm-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
