"""Whether a folder can be written to."""

import os
import uuid
from pathlib import Path


def can_write(folder: Path, mode: int = 0o777) -> bool:
    """Make the folder, and try one file there. On Windows, `tempfile` would try names for hours."""
    try:
        folder.mkdir(mode, parents=True, exist_ok=True)
        os.close(os.open(trial := folder / f".{uuid.uuid4().hex}", os.O_WRONLY | os.O_CREAT))
        trial.unlink()
    except OSError:
        return False
    return True
