"""Score estimators on simulated panels."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesdfm import check
from bayesdfm.aliases import Seed
from bayesdfm.analysis.comparison.alignment import canonical_correlations, trace_r2
from bayesdfm.analysis.parallel import in_parallel
from bayesdfm.core.calling import Model, check_models, fit_with
from bayesdfm.core.results.base import Result
from bayesdfm.data.simulate.designs import Simulation
from bayesdfm.errors import FitWarning, SpecificationError, quietly, warn

_Score = Callable[[Simulation, Any], Mapping[str, float]]


def monte_carlo(
    simulator: Callable[..., Simulation],
    models: Mapping[str, Model],
    *,
    replications: int = 100,
    score: _Score | None = None,
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
    **fit_arguments: object,
) -> pd.DataFrame:
    """Fit each model to many simulated panels. The result does not depend on `n_jobs`.

    Parameters
    ----------
    simulator : function
        Called as ``simulator(seed=...)``, such as ``partial(simulate.forni, "M1")``.
    models : dict from name to model, or to a function from data to a result
    replications : int
    score : function, optional
        From a simulation and a result to a dict of numbers, in place of the measures below.
    seed : int or Generator, optional
    n_jobs : int, optional
        Workers, as in joblib, whose active back end is used.
    progress : bool
    **fit_arguments
        Each goes to the models that take it.

    Returns
    -------
    DataFrame
        A row per model and replication. ``trace_r2`` is the share of the true factors' variance
        that the estimates span, ``canonical_correlation`` the smallest one, and ``relative_mse``
        the common component's squared error over its sum of squares. A fit that failed has its
        message in ``error``; ``converged`` is false for it too.

    References
    ----------
    - Braumann (2012), Comparing three estimation methods in the context of generalized dynamic
      factor models, diploma thesis.

    Examples
    --------
    >>> table = bd.monte_carlo(bd.simulate.forni, {"PCA": bd.PCA(2)}, replications=5, seed=1)
    >>> print(table["trace_r2"].mean().round(2))
    0.97
    """
    if not callable(simulator):
        raise SpecificationError("simulator must be a function that takes a seed.")
    check_models(models, fit_arguments)
    check.count("replications", replications, 1)
    streams = np.random.SeedSequence(check.seed(seed)).spawn(replications)
    seeds = [x.generate_state(2).tolist() for x in streams]
    jobs = [(simulator, models, score or _measures, fit_arguments, *pair) for pair in seeds]
    found = list(in_parallel(_replicate, jobs, n_jobs, progress))
    rows = {(name, k): each[name] for name in models for k, each in enumerate(found)}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["model", "replication"])
    if len(failed := table["error"][table["error"] != ""]):
        warn(f"{len(failed)} fits failed, the first with: {failed.iloc[0]}", FitWarning)
    return table


def _replicate(
    simulator: Callable[..., Simulation],
    models: Mapping[str, Model],
    score: _Score,
    arguments: Mapping[str, object],
    first: int,
    second: int,
) -> dict[str, dict[str, object]]:
    truth, rows = simulator(seed=first), {}
    for name, model in models.items():
        try:
            with quietly():
                fit = fit_with(model, truth.data, {**arguments, "seed": second, "progress": False})
        except (ValueError, ArithmeticError) as error:
            rows[name] = {"converged": False, "error": str(error)}
        else:
            rows[name] = {
                **score(truth, fit),
                "converged": getattr(fit, "converged", True),
                "error": "",
            }
    return rows


def _measures(truth: Simulation, fit: Result) -> dict[str, float]:
    estimate, common = fit.factors, fit.common_component
    factors = truth.factors.loc[estimate.index]
    true_common = truth.common_component.loc[common.index]
    return {
        "trace_r2": trace_r2(factors, estimate),
        "canonical_correlation": canonical_correlations(factors, estimate)[-1],
        "relative_mse": float(np.nanmean((common - true_common) ** 2) / np.nanmean(true_common**2)),
    }
