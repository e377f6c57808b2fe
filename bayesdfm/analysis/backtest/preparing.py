"""What is done once, and in turn, before the origins of a backtest run side by side."""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import pandas as pd
from threadpoolctl import threadpool_limits

from bayesdfm.analysis.backtest.origins import Plan, cut, fitted, known_at, sample_of, takes_start
from bayesdfm.analysis.backtest.vintages import History
from bayesdfm.core.calling import Model, fitter
from bayesdfm.core.regressors import fit_regressors
from bayesdfm.core.results.base import Result
from bayesdfm.core.structure import net_of
from bayesdfm.data import mixed
from bayesdfm.data.checks.faults import warn_of_faults
from bayesdfm.data.checks.scores import usual
from bayesdfm.data.checks.twins import duplicate_faults
from bayesdfm.errors import (
    DataError,
    DataWarning,
    FitWarning,
    SpecificationError,
    listed,
    quietly,
    warn,
)

_Job: TypeAlias = tuple[Any, History, pd.Index, Plan]


def check_origin(models: Iterable[Model], past: History, origin: Any, plan: Plan) -> None:
    """Warn of the faults of an origin's data, since the fits are quiet.

    A user's own function may transform the data, so for such alone nothing is said.
    """
    methods = [getattr(x, "func", x) for x in map(fitter, models)]
    owners = [getattr(x, "__self__", None) for x in methods]
    ours = [x for x in owners if type(x).__module__.startswith("bayesdfm.")]
    sample = sample_of(past.known(origin), replace(plan, window=None, remove_outliers=False))
    if not ours or (fast := sample.frame.drop(columns=list(sample.slow))).empty:
        return
    panel = mixed.with_slower(fast, list(map(sample.series, sample.slow)))
    with contextlib.suppress(DataError, SpecificationError):  # the origins will report these
        panel = mixed.aggregated(panel, getattr(ours[0], "aggregation", "growth"))
        exog = cut(plan.arguments, sample).get("exog")
        panel = net_of(None if exog is None else fit_regressors(exog, panel, True), panel)
    counts = [x for model in ours if isinstance(x := getattr(model, "n_factors", 1), int)]
    warn_of_faults(panel, max(counts, default=1) + 2)
    _check_vintages(past)
    for fault in duplicate_faults(panel):
        warn(fault, FitWarning)


def _check_vintages(past: History) -> None:
    """Name the first real vintage whose series are on another scale than the one before."""
    scales = {
        date: [pd.Series(each, x.frame.columns) for each in usual(x.frame.to_numpy()[-120:])]
        for date, x in past.real.items()
    }
    for (_, (median, spread)), (date, (new_median, new_spread)) in itertools.pairwise(
        scales.items()
    ):
        shift, stretch = (new_median - median).abs() / spread, new_spread / spread
        if (apart := (shift > 10) | (stretch > 10) | (stretch < 0.1)).any():
            warn(
                f"In the vintage of {date}, series {listed(apart.index[apart])} seems to "
                "be in other units than before. Transform all vintages alike.",
                DataWarning,
            )
            return


def heads(names: list[str], jobs: Sequence[_Job]) -> Callable[[int], tuple[object]]:
    """Return what gives a job's first fit, if its model can start from that of the job before.

    So the factors keep their signs and order across all origins, whatever the workers.
    """
    made: list[object] = []

    def head(k: int) -> tuple[object]:
        if not takes_start(jobs[k][0]):
            return (None,)
        for j in range(len(made), k + 1):
            earlier = made[-1] if j and names[j - 1] == names[j] else None
            fit = _chained(jobs[j], slice(1), earlier)
            if _turned(fit, earlier):  # then follow the factors through the origins between
                step = jobs[j][3].refit_every
                fit = _chained(
                    jobs[j], slice(1), _chained(jobs[j - 1], slice(step, None, step), earlier)
                )
            made.append(fit)
        return (made[k],)

    return head


def _turned(fit: object, earlier: object) -> bool:
    if not isinstance(fit, Result) or not isinstance(earlier, Result):
        return False
    return bool(fit.factors.corrwith(earlier.factors).min() < 0.9)


def _chained(job: _Job, some: slice, fit: object) -> object:
    """Fit at some of a job's origins in turn. Return the last fit, or None after a failure."""
    model, past, origins, plan = job
    if not takes_start(model):
        return None
    try:
        with quietly(), threadpool_limits(1):
            for origin in origins[some]:
                fit = fitted(
                    model, sample_of(known_at(past, origin, plan), plan), past, plan, origin, fit
                )
    except Exception:  # the job will meet it again, and report it
        return None
    return fit
