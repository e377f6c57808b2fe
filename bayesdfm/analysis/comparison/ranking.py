"""Rank models by how well they predict periods that they were not fitted to."""

from collections.abc import Mapping
from typing import cast

import numpy as np
import pandas as pd
from scipy import special

from bayesdfm import check
from bayesdfm.aliases import Table, Tables
from bayesdfm.core.calling import Model, check_models, fit_with
from bayesdfm.core.regressors import moving
from bayesdfm.core.results.base import state_of
from bayesdfm.data.frames import as_frame
from bayesdfm.data.mixed import ended_by, slow_series
from bayesdfm.errors import DataError, FitWarning, SpecificationError, ignoring, warn
from bayesdfm.primitives.regression.variances import long_run_covariance


def rank_models(
    models: Mapping[str, Model],
    data: Table,
    *,
    quarterly: Table | None = None,
    slower: Tables | None = None,
    holdout: float = 0.25,
    **fit_arguments: object,
) -> pd.DataFrame:
    """Fit each model to the early data, and score its one-step-ahead densities of the rest.

    No score uses later data, which leave-one-out methods cannot promise for time series. Periods
    that any of the models treats as outliers are left out for all.

    Parameters
    ----------
    models : dict from name to model
        State-space models of any kind, or functions such as ``BayesianDFM(2).fit_laplace``.
    data, quarterly, slower
        As in `EM.fit`.
    holdout : float
        The share of periods, at the end, that are scored.
    **fit_arguments
        Such as ``seed``; each goes to the models that take it.

    Returns
    -------
    DataFrame
        Best first: the total ``log_score`` over so many ``periods``, its ``difference`` from the
        best, that difference's Newey-West ``std_error``, and whether the fit ``converged``.

    References
    ----------
    - Dawid (1984), The prequential approach.

    Examples
    --------
    >>> data = bd.datasets.us_coincident().loc["1985":"2019"]
    >>> models = {"white": bd.TwoStep(), "persistent": bd.TwoStep(idiosyncratic="ar1")}
    >>> bd.rank_models(models, data).index.tolist()
    ['persistent', 'white']
    """
    check_models(models, fit_arguments.keys() - {"seed", "progress"})
    check.between("holdout", holdout, 0, 1)
    frame = as_frame(data)
    early = frame.iloc[: max(1, round(len(frame) * (1 - holdout)))]
    arguments = dict(fit_arguments)
    if quarterly is not None:
        arguments["quarterly"] = pd.concat(
            ended_by(slow_series(quarterly, None), early.index), axis=1
        )
    if slower is not None:
        arguments["slower"] = ended_by(slow_series(None, slower), early.index)
    if arguments.get("exog") is not None:
        arguments["exog"] = moving(cast(Table, arguments["exog"]), early.index)
    scores, converged = {}, {}
    for name, model in models.items():
        fit = fit_with(model, early, arguments)
        if not hasattr(fit, "log_densities"):
            raise SpecificationError(
                f"'{name}' has no likelihood for the panel, so it cannot be ranked."
            )
        if state_of(fit).structure.has_walks:
            warn(
                f"The drifting parameters of '{name}' are not re-estimated after the split, "
                "which understates it.",
                FitWarning,
            )
        known = {
            "quarterly": quarterly,
            "slower": slower,
            "covariates": fit_arguments.get("covariates"),
            "leading": fit_arguments.get("leading"),
        }
        with ignoring(FitWarning, "It is time to refit"):
            draws = fit_with(fit.update, frame, known).log_densities()
        mixture = special.logsumexp(draws.to_numpy(), axis=0) - np.log(len(draws))
        scores[name] = pd.Series(mixture, draws.indexes["time"])
        converged[name] = getattr(fit, "converged", True)
    table = pd.DataFrame(scores).dropna()
    table = table[table.index > early.index[-1]]
    if len(table) < 2:
        raise DataError(f"holdout={holdout} leaves {len(table)} periods to score.")
    gaps = table.sub(table[table.sum().idxmax()], axis=0)
    variance = np.diag(long_run_covariance((gaps - gaps.mean()).to_numpy())) * len(gaps)
    columns = {
        "log_score": table.sum(),
        "difference": gaps.sum(),
        "std_error": pd.Series(np.sqrt(variance), table.columns),
        "periods": len(table),
        "converged": pd.Series(converged),
    }
    return pd.DataFrame(columns).sort_values("log_score", ascending=False)
