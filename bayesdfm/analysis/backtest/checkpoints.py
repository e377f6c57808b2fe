"""Keep finished jobs on disk, under names that change whenever their inputs do."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from bayesdfm.aliases import FilePath
from bayesdfm.analysis.backtest.fingerprints import Fingerprints
from bayesdfm.analysis.parallel import in_parallel
from bayesdfm.core.saving.atomic import replacing
from bayesdfm.errors import SpecificationError

Rows = list[dict[str, Any]]


def resumable(
    function: Callable[..., Rows],
    jobs: Sequence[tuple[object, ...]],
    folder: FilePath | None,
    n_jobs: int | None,
    progress: bool,
    extra: Callable[[int], tuple[object, ...]] = lambda _: (),
) -> list[Rows]:
    """Return each job's rows, from the folder if they are there. Jobs with errors are not kept.

    `extra` gives a job's further arguments by its number, and is asked only if it must run.
    """
    if folder is None:
        whole = [(*job, *extra(k)) for k, job in enumerate(jobs)]
        return list(in_parallel(function, whole, n_jobs, progress))
    if Path(folder).expanduser().is_file():
        raise SpecificationError(f"checkpoint must be a folder, and '{folder}' is a file.")
    Path(folder).expanduser().mkdir(parents=True, exist_ok=True)
    fingerprint = Fingerprints()
    paths = [Path(folder).expanduser() / f"{fingerprint(job)}.json" for job in jobs]
    found = {k: rows for k, path in enumerate(paths) if (rows := _read(path)) is not None}
    left = [k for k in range(len(jobs)) if k not in found]
    numbered = [(k, function, (*jobs[k], *extra(k))) for k in left]
    for k, rows in in_parallel(_numbered, numbered, n_jobs, progress, ordered=False):
        found[k] = rows
        if not any("error" in row for row in rows):
            with replacing(paths[k], overwrite=True) as temporary:
                temporary.write_text(json.dumps(rows))
    return [found[k] for k in range(len(jobs))]


def _numbered(k: int, function: Callable[..., Rows], job: tuple[object, ...]) -> tuple[int, Rows]:
    return k, function(*job)


def _read(path: Path) -> Rows | None:
    try:
        return json.loads(path.read_text())
    except (OSError, ValueError):
        return None
