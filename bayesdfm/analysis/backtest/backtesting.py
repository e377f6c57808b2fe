"""Forecast from many past origins, with only what was known at each."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from bayesdfm import check
from bayesdfm.aliases import Date, FilePath, Lags, Name, Seed, Table, Tables
from bayesdfm.analysis.backtest.checkpoints import resumable
from bayesdfm.analysis.backtest.origins import (
    RECESSION,
    Baseline,
    Plan,
    run_origins,
    takes_start,
    target_period,
)
from bayesdfm.analysis.backtest.preparing import check_origin, heads
from bayesdfm.analysis.backtest.rivals import Rivals, read_rivals, rival_rows
from bayesdfm.analysis.backtest.rule_baselines import Probit, rules_for
from bayesdfm.analysis.backtest.scoring import BASELINES
from bayesdfm.analysis.backtest.track_record import Backtest
from bayesdfm.analysis.backtest.vintages import History, history
from bayesdfm.core.calling import Model, check_models, fitter
from bayesdfm.core.dating import reference_indicator
from bayesdfm.data.calendar.periods import period_holding, periods_per_year
from bayesdfm.data.frames import as_names
from bayesdfm.data.mixed import tables_in
from bayesdfm.data.transforms import How
from bayesdfm.errors import FitWarning, SpecificationError, listed, warn


def backtest(
    models: Model | Mapping[str, Model],
    data: Table | FilePath,
    *,
    target: Name = None,
    reference: Table | None = None,
    quarterly: Table | FilePath | None = None,
    start: Date | None = None,
    end: Date | None = None,
    step: int = 1,
    horizons: int | Sequence[int] | None = None,
    window: int | None = None,
    publication_lags: Lags | pd.Series | str | None = None,
    transform: How | Callable[[pd.DataFrame], Table] | None = None,
    remove_outliers: bool = False,
    refit_every: int = 1,
    baselines: bool | Mapping[str, Name] = True,
    prob: float = 0.9,
    checkpoint: FilePath | None = None,
    seed: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = True,
    release: int | str = "latest",
    rivals: Rivals | None = None,
    slower: Sequence[Table | FilePath] | Table | None = None,
    within: bool = False,
    learn_release: bool = False,
    **fit_arguments: object,
) -> Backtest:
    """Fit and predict at each origin. The result does not depend on `n_jobs`.

    Parameters
    ----------
    models : model, function from data to a result, or dict from names to those
    data : DataFrame, folder, or dict from date to DataFrame
        The final data, or real vintages. A file's name must hold its date, as in ``2020-01.csv``.
        Or one table or CSV file of dated changes: columns ``vintage``, ``series``, ``date`` and
        ``value``.
    target : series name, optional
        By default a model's own target, or else the only slower series.
    reference : DataFrame or Series, optional
        Dates of recessions, as in ``score``. The recession probability is then the target.
    quarterly : DataFrame, file, folder or dict, optional
        The same for quarterly series. One series' vintages may also be one table or file, with
        columns named like ``GDPC1_20200130`` or ``ROUTPUT20M1``.
    slower : list, optional
        Several such, of any slower frequencies.
    start, end : date
        The first and last origins. Real vintages need neither.
    step : int
        Use every so many origins.
    horizons : int or list of int, optional
        In the target's periods, from the one that holds the origin; 0 is a nowcast. Values already
        released are skipped. By default 0 for a slower target or recessions, and otherwise 1.
    window : int, optional
        Estimate on so many latest periods, not on all.
    publication_lags : int, dict from series to int, or "edge", optional
        The periods between a value's date and its release. By default none, but one month for
        slower series. ``"edge"`` reads the other series' lags off the end of the data.
    transform : optional
        As in `transform`, applied to each vintage. FRED files have their own codes for the rest.
        Or a function from a vintage to its transformed table.
    remove_outliers : bool
        Estimate without each origin's outliers. A fit that can `update` then gets them back.
    refit_every : int
        Origins per estimate, for fits that can `update`. A model whose `fit` takes `start`, such as
        EM, starts from an earlier estimate, and keeps its factors' signs and order.
    baselines : bool, or dict from rule to series
        Add an autoregression and a random walk for a series. For recessions, name the series in
        `data` whose changes a rule adds up: ``{"Sahm": "UNRATE", "Harding-Pagan": "INDPRO"}``.
        With ``leading=``, a probit on those indicators is added.
    prob : float
        Of the intervals.
    checkpoint : folder, optional
        Finished work is kept here, and the same call later goes on from it.
    release : "first", "latest" or int
        Which of the target's releases is the outcome. A number counts the vintages that have it.
    rivals : Series, DataFrame or dict of Series, optional
        Outside forecasts in the target's units, indexed by the period that they predict, or by the
        date on which they were made and that period. Undated ones count at every origin.
    within : bool
        Score the probability of recession at any time from the end of the known data to each
        horizon, and not at the horizon alone.
    learn_release : bool
        Fit the models to that `release` of the target, where it is known, and not to the latest.
    seed, n_jobs, progress, **fit_arguments
        As in `monte_carlo`.

    Notes
    -----
    With monthly vintages of US GDP, ``release=3`` is the third estimate. Periods that the oldest
    vintage already has get no outcome. Read an undated rival's scores in the ``month`` in which it
    is made; a dated one gives each origin the latest by its end. A dict `transform` may name just
    the quarterly series, if the others are FRED files or one transformed table.

    A series with under eight values so far, or a constant one, is left out until the next estimate.
    The first fit of each year is made before the workers start.

    A series with a column for each vintage takes the columns' name, or else that of `target`. An
    origin knows the last vintage that is dated by its end. Series may come and go: a new one joins
    at the next estimate, and one that has gone counts as missing until then. Options such as
    `blocks` and `trend` may name series that an origin lacks. `exog` is taken as known in advance,
    and a regressor is left out until it has moved.

    `"Sahm"` adds up the changes of an unemployment rate, and `"Harding-Pagan"` the growth rates, in
    percent, of a monthly or quarterly series. A missing change counts as zero, and after the
    series' end its last verdict holds.

    With `leading=`, a `"Probit"` on the indicators' latest values is scored too. It is fitted at
    each origin and horizon, without the last year's dates, which would not yet be known.

    A checkpoint's hash follows a function of your notebook or script into the functions and values
    that it uses there. It does not see the code behind one that you import, so empty the folder
    after editing that.

    References
    ----------
    - Diebold and Mariano (1995), Comparing predictive accuracy.
    - Estrella and Mishkin (1998), Predicting U.S. recessions: financial variables as leading
      indicators, REStat 80, 45.

    Examples
    --------
    >>> data = bd.datasets.us_coincident().loc["1985":"2019"]
    >>> span = {"start": "2015-01", "end": "2019-06", "horizons": [1]}
    >>> record = bd.backtest(bd.TwoStep(), data, target="INDPRO", progress=False, **span)
    >>> record.forecasts["model"].unique().tolist()
    ['TwoStep', 'AR', 'random walk']
    """
    if not isinstance(models, Mapping):
        owner = getattr(fitter(models, "models"), "__self__", None)
        models = {type(owner).__name__ if owner else getattr(models, "__name__", "model"): models}
    check_models(models, fit_arguments)
    for name, count in [("step", step), ("refit_every", refit_every), ("window", window)]:
        check.count(name, 1 if name == "window" and count is None else count, 1)
    check.flag("remove_outliers", remove_outliers)
    check.flag("within", within)
    if within and reference is None:
        raise SpecificationError("within is for recessions, so it needs a reference.")
    if reference is None or not isinstance(baselines, Mapping):
        check.flag("baselines", baselines)
    check.between("prob", prob, 0, 1)
    nth = _release_number(release)
    check.flag("learn_release", learn_release)
    if learn_release and nth != 1:  # a later release may not be out when its period is first known
        raise SpecificationError("learn_release needs release='first'.")
    if target is None and reference is None:
        target = next((x.target for x in models.values() if hasattr(x, "target")), None)
    past = history(
        data,
        quarterly,
        tables_in(cast(Tables, slower)),
        publication_lags,
        cast(How, transform),
        target,
    )
    origins, target = past.origins(start, end)[::step], _target(past, target, reference)
    if horizons is None:
        horizons = int(reference is None and target not in past.final.slow)
    for horizon in as_names(horizons) or [None]:
        check.count("horizons", horizon, -12, 1000)
    if reference is None:
        outcomes = past.outcomes(target, nth)
    elif nth is None:
        outcomes = reference_indicator(reference, past.final.frame.index)
    else:
        raise SpecificationError("release is for a series. Recessions are scored on the reference.")
    plan = Plan(
        target, reference, outcomes, tuple(sorted(set(map(int, as_names(horizons))))), window,
        refit_every, remove_outliers, prob, check.seed(seed), fit_arguments, within, learn_release,
    )  # fmt: skip
    methods: dict[str, Model | Baseline] = dict(models)
    if baselines and reference is None:
        methods |= {name: name for name in BASELINES if name not in models}
        if taken := [name for name in BASELINES if name in models]:
            warn(
                f"The model {listed(taken)} takes the place of the baseline of that name. Rename "
                "it to have both.",
                FitWarning,
            )
    if isinstance(baselines, Mapping):
        methods |= {
            x: y
            for x, y in rules_for(baselines, past.final.frame.columns).items()
            if x not in models
        }
    if baselines and reference is not None and fit_arguments.get("leading") is not None:
        methods.setdefault("Probit", Probit(cast(Table, fit_arguments["leading"])))
    outside, names, jobs = read_rivals(rivals, outcomes.index, methods), [], []
    for name, model in methods.items():
        # Warm starts run in chains of a few estimates, so that jobs can run side by side.
        refits = max(2, math.ceil(12 / refit_every / step)) if takes_start(model) else 1
        length = 24 if isinstance(model, Baseline) else refit_every * refits
        for first in range(0, len(origins), length):
            some = origins[first : first + length]
            names.append(name)
            jobs.append((model, past.for_origins(some), some, plan))
    check_origin(models.values(), past, origins[-1], plan)
    found = resumable(run_origins, jobs, checkpoint, n_jobs, progress, heads(names, jobs))
    rows = []
    for name, job, each in zip(names, jobs, found, strict=True):
        rows += [{"model": name, **row, "origin": job[2][row["origin"]]} for row in each]
    return _collected(rows, past, plan, outside)


def _release_number(release: int | str) -> int | None:
    """Count from one; None is the latest."""
    if isinstance(release, str):
        check.choice("release", release, ["first", "latest"])
        return 1 if release == "first" else None
    check.count("release", release, 1)
    return release


def _target(past: History, target: Name, reference: Table | None) -> Name:
    if reference is not None:
        check.choice("With a reference, target", target, [None, RECESSION])
        reference_indicator(reference, past.final.frame.index)
        return RECESSION
    if target is None and len(past.final.slow) != 1:
        raise SpecificationError("Name a series as the target, or pass recessions as reference.")
    target = next(iter(past.final.slow)) if target is None else target
    check.choice("target", target, past.final.frame.columns)
    return target


def _add_stage(table: pd.DataFrame, nows: list[pd.Period], anchor: pd.Period) -> None:
    """Say in which month of the target's period each origin lies; or week, if that is short."""
    name, unit, days = ("month", "M", 1) if periods_per_year(anchor) < 12 else ("week", "D", 7)
    starts = [period_holding(anchor, now).asfreq(unit, "start") for now in nows]
    gaps = [(now.asfreq(unit, "end") - start).n for now, start in zip(nows, starts, strict=True)]
    if periods_per_year(anchor) < 52:
        table.insert(3, name, [gap // days + 1 for gap in gaps])


def _collected(
    rows: list[dict[str, Any]], past: History, plan: Plan, rivals: Mapping[str, pd.DataFrame]
) -> Backtest:
    failed = [row for row in rows if "error" in row]
    failures = pd.DataFrame(failed, columns=["model", "origin", "error"])
    if failed:
        warn(
            f"{len(failed)} origins failed, first '{failed[0]['model']}' at {failed[0]['origin']}: "
            f"{failed[0]['error']} See failures.",
            FitWarning,
        )
    table = pd.DataFrame([row for row in rows if "error" not in row])
    if table.empty:
        raise SpecificationError(
            f"Every origin failed. {failed[0]['error']}"
            if failed
            else f"'{plan.target}' is already released at those horizons. Set publication_lags."
        )
    if "changed" in table and (changed := table.pop("changed") == 1).any():
        warn(
            f"Model {listed(table['model'][changed].unique())} was fitted to other values of "
            f"'{plan.target}' than it is scored against, and more than their units differ. "
            "Transform the data before the backtest, or by its transform.",
            FitWarning,
        )
    nows = list(table["origin"])
    pairs = list(zip(nows, table["horizon"], strict=True))
    periods = {pair: target_period(past, pair[0], plan.target, pair[1]) for pair in set(pairs)}
    table.insert(3, "period", [periods[pair] for pair in pairs])
    if plan.target in past.final.slow:
        _add_stage(table, nows, past.final.slow[plan.target])
    if plan.reference is None:
        latest = {x: past.known(x).series(plan.target).index[-1] for x in table["origin"].unique()}
        table["last_release"] = [latest[x] for x in table["origin"]]
        z = (table["actual"] - table["mean"]) / table["sd"]
        table["log_score"] = -0.5 * (z**2 + np.log(2 * np.pi * table["sd"] ** 2))
    if short := table[~table["converged"]].drop_duplicates(["model", "origin"]).shape[0]:
        warn(f"{short} origins used a fit that did not converge. See forecasts.", FitWarning)
    shapes = np.array(list(table.pop("quantiles"))) if "quantiles" in table else None
    added = [x for x in ("pit", "lead") if x in table]
    table = table[[*table.columns.drop(added), *added]]
    table = pd.concat([table, *rival_rows(table, rivals)], ignore_index=True)
    recessions = None if plan.reference is None else plan.outcomes
    return Backtest(plan.target, table, failures, recessions, shapes, plan.prob)
