"""Keep finished jobs on disk, under names that change whenever their inputs do."""

import dataclasses
import inspect
import json
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import cloudpickle
import joblib
import pandas as pd

import bayesdfm
from bayesdfm.aliases import FilePath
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
) -> list[Rows]:
    """Return each job's rows, from the folder if they are there. Jobs with errors are not kept."""
    if folder is None:
        return list(in_parallel(function, jobs, n_jobs, progress))
    if Path(folder).expanduser().is_file():
        raise SpecificationError(f"checkpoint must be a folder, and '{folder}' is a file.")
    Path(folder).expanduser().mkdir(parents=True, exist_ok=True)
    tables: dict[int, str] = {}  # the jobs share their data, which are hashed once
    paths = [Path(folder).expanduser() / f"{_fingerprint(job, tables)}.json" for job in jobs]
    found = {k: rows for k, path in enumerate(paths) if (rows := _read(path)) is not None}
    left = [k for k in range(len(jobs)) if k not in found]
    numbered = [(k, function, jobs[k]) for k in left]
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


def _fingerprint(item: object, tables: dict[int, str]) -> str:
    """Hash contents, and not the accidents of how pandas holds them."""
    again = partial(_fingerprint, tables=tables)
    if isinstance(item, pd.DataFrame | pd.Series | pd.Index):
        if id(item) not in tables:
            labels = [str(x) for x in getattr(item, "columns", ())]
            tables[id(item)] = again((labels, pd.util.hash_pandas_object(item).to_numpy()))
        return tables[id(item)]
    if isinstance(item, tuple | list):
        item = [again(x) for x in item]
    elif isinstance(item, Mapping):
        item = [(str(key), again(x)) for key, x in item.items()]
    elif dataclasses.is_dataclass(item):
        item = type(item).__name__, again(vars(item))
    elif inspect.ismethod(item):
        item = item.__name__, again(item.__self__)
    elif inspect.isfunction(item):
        item = cloudpickle.dumps(item), again(item.__code__)
    elif inspect.iscode(item):
        item = item.co_code, item.co_names, again(item.co_consts)
    elif callable(item):
        item = cloudpickle.dumps(item)
    return str(joblib.hash((bayesdfm.__version__, item)))
