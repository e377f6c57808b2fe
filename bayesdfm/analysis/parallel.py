"""Run jobs through joblib, with results that do not depend on the workers."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeVar

import joblib
from rich.console import Console
from rich.progress import track
from threadpoolctl import threadpool_limits

from bayesdfm import check
from bayesdfm.errors import SpecificationError

_Found = TypeVar("_Found")


def in_parallel(
    function: Callable[..., _Found],
    jobs: Sequence[tuple[object, ...]],
    n_jobs: int | None,
    progress: bool,
    ordered: bool = True,
) -> Iterator[_Found]:
    """Give ``function(*job)`` for each job, in the jobs' order or else as they finish."""
    check.flag("progress", progress)
    if n_jobs is not None and (type(n_jobs) is not int or n_jobs == 0):
        raise SpecificationError(
            f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}."
        )
    calls = (joblib.delayed(_on_one_thread)(function, job) for job in jobs)
    manner = "generator" if ordered else "generator_unordered"
    console = Console(stderr=True)
    shown = progress and (console.is_terminal or console.is_jupyter)
    bar = partial(track, description="Working", total=len(jobs), console=console, transient=True)
    # Jobs on threads restore each other's settings, so these two put back the first ones.
    with threadpool_limits(1), warnings.catch_warnings():
        results = joblib.Parallel(n_jobs, return_as=manner)(calls)
        yield from bar(results) if shown else results


def _on_one_thread(function: Callable[..., _Found], job: tuple[object, ...]) -> _Found:
    with threadpool_limits(1):  # BLAS rounds differently on different numbers of threads
        return function(*job)
