"""Run one model through a few origins of a backtest."""

import inspect
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesdfm.aliases import Name, Table
from bayesdfm.analysis.backtest.checkpoints import Rows
from bayesdfm.analysis.backtest.rule_baselines import Probit, Rule, happened
from bayesdfm.analysis.backtest.scoring import BASELINES, LEVELS, crps
from bayesdfm.analysis.backtest.vintages import History, Vintage
from bayesdfm.analysis.protocols import DatingRecessions, Forecasting, Nowcasting, Updatable
from bayesdfm.core.calling import Model, fit_with, fitter, narrowed
from bayesdfm.core.prediction.forecast import Forecast, Spread, draws_of
from bayesdfm.core.regressors import moving
from bayesdfm.core.results.base import Result
from bayesdfm.data.calendar.periods import (
    future_index,
    holding,
    is_daily,
    period_holding,
    periods_per_year,
)
from bayesdfm.data.frames import as_frame
from bayesdfm.data.transforms import remove_outliers
from bayesdfm.errors import SpecificationError, listed, quietly

RECESSION = "recession_probability"
Baseline = str | Rule | Probit  # the first is a name in BASELINES
_DATED = "covariates", "leading"
_LEAST = 8  # observations, for a series to be used


@dataclass(frozen=True)
class Plan:
    """The arguments of `backtest` that every origin needs."""

    target: Any  # a series' name; pandas' types would take it for text
    reference: Table | None
    outcomes: pd.Series
    horizons: tuple[int, ...]
    window: int | None
    refit_every: int
    remove_outliers: bool
    prob: float
    seed: int
    arguments: Mapping[str, object]
    within: bool = False
    learn_release: bool = False


def takes_start(model: Model | Baseline) -> bool:
    """Tell whether a model can start from an earlier fit."""
    return (
        not isinstance(model, Baseline) and "start" in inspect.signature(fitter(model)).parameters
    )


def run_origins(
    model: Model | Baseline, past: History, origins: pd.Index, plan: Plan, first: Any
) -> Rows:
    """Return a row per forecast or failure, with ``origin`` as a position in `origins`.

    `first` is the first origin's fit, if it has been made.
    """
    rows: Rows = []
    fit, age, reusable = None, 0, False
    for k, origin in enumerate(origins):
        known, left_out = known_at(past, origin, plan), ""
        try:
            with quietly():
                if isinstance(model, Baseline):
                    current: Any = model
                elif reusable and k % plan.refit_every and age < plan.refit_every:
                    current = _updated(model, fit, known, plan)
                else:
                    sample = sample_of(known, plan)
                    left_out = listed(known.frame.columns.difference(sample.frame.columns))
                    made = first is not None and not k
                    fit = first if made else fitted(model, sample, past, plan, origin, fit)
                    reusable, age = _can_update(fit, sample), 0
                    given_back = reusable and plan.remove_outliers
                    current = _updated(model, fit, known, plan) if given_back else fit
                found = list(_predictions(current, known, past, origin, plan))
            converged = bool(getattr(fit, "converged", True))
            rows += [{"origin": k, **row, "converged": converged} for row in found]
        except Exception as error:  # any one origin may fail, for any reason
            note = f" Left out, as too short or constant so far: {left_out}." * bool(left_out)
            rows.append({"origin": k, "error": f"{type(error).__name__}: {error}{note}"})
        age += 1
    return rows


def known_at(past: History, origin: Any, plan: Plan) -> Vintage:
    """Return an origin's data, with the target as the models are to learn it."""
    known = past.known(origin)
    return known.with_values(plan.target, plan.outcomes) if plan.learn_release else known


def target_period(past: History, origin: Any, target: Name, horizon: int) -> Any:
    """Return the target's period that is `horizon` after the one that holds an origin."""
    if target in past.final.slow:
        return period_holding(past.final.slow[target], origin) + horizon
    index, now = past.final.frame.index, past.period(origin)
    if not is_daily(index):
        return now + horizon
    index = index.append(future_index(index, max(horizon, 1) + max((now - index[-1]).n, 0)))
    return index[index.searchsorted(now) + horizon]


def sample_of(known: Vintage, plan: Plan) -> Vintage:
    """Cut the window, and drop series that are too short or constant so far."""
    frame = known.frame.iloc[-(plan.window or 0) :]
    if plan.remove_outliers:
        frame = remove_outliers(frame)
    usable = (frame.count() >= _LEAST) & (frame.max() > frame.min())
    return Vintage(frame, known.slow).part(None, frame.columns[usable])


def fitted(
    model: Model, sample: Vintage, past: History, plan: Plan, origin: Any, earlier: Any
) -> Any:
    """Fit with the origin's own seed, from any `earlier` fit that suits the sample."""
    model = narrowed(model, past.final.frame.columns.difference(sample.frame.columns))
    data, slow = sample.split(inspect.signature(fitter(model)).parameters)
    stream = [plan.seed, getattr(origin, "ordinal", origin) % 2**32]
    arguments = {
        **cut(plan.arguments, sample),
        "seed": int(np.random.SeedSequence(stream).generate_state(1)[0]),
        "progress": False,
        **slow,
    }
    if earlier is not None and sample.frame.columns.isin(earlier.data.columns).all():
        arguments["start"] = earlier
    elif isinstance(earlier, Result):
        with suppress(SpecificationError):  # a function may fit another model to more series
            return fit_with(model, data, {**arguments, "start": earlier})
    return fit_with(model, data, arguments)


def _can_update(fit: Any, sample: Vintage) -> bool:
    """A function that changed the data before fitting them must see each origin's data itself."""
    updatable = isinstance(fit, Updatable)
    if not updatable or not fit.data.columns.isin(sample.frame.columns).all():
        return False
    alike = fit.data.index.dtype == sample.frame.index.dtype
    return alike and not ((fit.data - sample.frame).abs() > 0).any(axis=None)


def _updated(model: Model, fit: Any, known: Vintage, plan: Plan) -> Any:
    sample = known.part(fit.data.index[0], fit.data.columns)
    latest = cut(plan.arguments, sample)
    taken = inspect.signature(fitter(model)).parameters
    return fit_with(fit.update, sample.frame, {x: latest.get(x) for x in _DATED if x in taken})


def cut(arguments: Mapping[str, Any], sample: Vintage) -> dict[str, Any]:
    """Keep later covariates and indicators from a fit, and regressors that have not yet moved."""
    out, dates = dict(arguments), sample.frame.index
    for name in (x for x in _DATED if out.get(x) is not None):
        out[name] = as_frame(out[name], dates).loc[: dates[-1]]
    if out.get("exog") is not None:
        out["exog"] = moving(out["exog"], dates)
    return out


def _predictions(
    fit: Any, known: Vintage, past: History, origin: Any, plan: Plan
) -> Iterator[dict[str, Any]]:
    periods = {h: target_period(past, origin, plan.target, h) for h in plan.horizons}
    if plan.reference is not None:
        yield from _probabilities(fit, known, periods, plan.reference, plan.within)
        return
    released = known.series(plan.target)
    periods = {h: period for h, period in periods.items() if period not in released.index}
    if not periods:
        return
    if isinstance(fit, str):
        history = sample_of(known, plan).series(plan.target)
        forecast = _baseline(fit, released, history, max(periods.values()))
    else:
        forecast = _forecast(fit, plan.target, max(periods.values()))
    shift, scale, changed = _units(fit, released)
    mean = shift + scale * pd.DataFrame(forecast.mean)
    ends = (shift + scale * pd.DataFrame(x)[plan.target] for x in forecast.interval(plan.prob))
    lower, upper = list(ends)[:: -1 if scale < 0 else 1]
    draws = None if (drawn := draws_of(forecast)) is None else shift + scale * drawn
    for horizon, period in periods.items():
        if period not in mean.index or np.isnan(centre := mean.loc[period, plan.target]):
            raise SpecificationError(f"This model gives no prediction of {period}.")
        actual, sample = float(plan.outcomes.get(period, np.nan)), None
        sd = (upper[period] - lower[period]) / 2 / NormalDist().inv_cdf((1 + plan.prob) / 2)
        if draws is not None:
            where = mean.index.get_loc(period), mean.columns.get_loc(plan.target)
            sample = draws.reshape(-1, *mean.shape)[:, *where]
            sd = sample.std()
        numbers = {"mean": centre, "sd": sd, "lower": lower[period], "upper": upper[period]}
        numbers |= {"actual": actual, "crps": crps(actual, centre, sd, sample), "changed": changed}
        numbers["pit"] = _pit(actual, centre, sd, sample)
        row = {"horizon": horizon, **{name: float(x) for name, x in numbers.items()}}
        yield row | {
            "lead": known.lead(plan.target, period),
            "quantiles": _shape(centre, sd, sample),
        }


def _pit(actual: float, mean: float, sd: float, draws: np.ndarray | None) -> float:
    """Return the prediction's chance of a value below the outcome."""
    if np.isnan(actual) or not sd:
        return np.nan
    return float(special.ndtr((actual - mean) / sd) if draws is None else (draws < actual).mean())


def _shape(mean: float, sd: float, draws: np.ndarray | None) -> list[float]:
    found = mean + sd * special.ndtri(LEVELS) if draws is None else np.quantile(draws, LEVELS)
    return found.tolist()


def _units(fit: Any, released: pd.Series) -> tuple[float, float, bool]:
    """Return the shift and scale that undo what a function did to the target before fitting it.

    Also tell whether it changed most of the values in some other way.
    """
    own = fit.data.get(released.name) if isinstance(fit, Result) else None
    if own is None or (own := own.dropna()).index.inferred_type != released.index.inferred_type:
        return 0.0, 1.0, False
    if isinstance(own.index, pd.PeriodIndex):
        own = own.set_axis(holding(released.index[0], own.index))
    x, y = own[~own.index.duplicated()].align(released, join="inner")
    if len(x) < 3 or (x - y).abs().median() <= 1e-9 * y.std():
        return 0.0, 1.0, False
    scale, shift = np.polyfit(x, y, 1)
    if (shift + scale * x - y).std() < 1e-6 * y.std():
        return shift, scale, False
    return 0.0, 1.0, bool((x - y).abs().median() > 0.3 * y.std())


def _forecast(fit: Any, target: Name, last: Any) -> Forecast:
    index = fit.data.index
    if isinstance(fit, Nowcasting):
        if getattr(last, "freqstr", None) != getattr(index, "freqstr", None):
            index = holding(last, index[-1:])
        return fit.nowcast(target, horizon=_steps(index, last))
    if not isinstance(fit, Forecasting):
        raise SpecificationError("This model does not forecast.")
    return fit.forecast(max(1, _steps(index, last)))


def _baseline(name: str, released: pd.Series, sample: pd.Series, last: Any) -> Forecast:
    y = as_frame(released.loc[sample.index[0] :], released.index).iloc[:, 0]
    steps, most = max(1, _steps(y.index, last)), int(np.clip(periods_per_year(y.index), 2, 12))
    mean, sd = BASELINES[name](sample.reindex(y.index).to_numpy(), y.to_numpy(), steps, most)
    predicted = pd.Series(mean, future_index(y.index, steps), name=released.name)
    return Forecast(predicted, _spread=Spread(sd=sd), _history=released)


def _probabilities(
    fit: object, known: Vintage, periods: dict[int, Any], reference: Table, within: bool
) -> Iterator[dict[str, float]]:
    """`within` counts from the first period after the data that are known."""
    index = known.frame.index
    if isinstance(fit, Rule):
        found = {x: fit.verdict(known, x) for x in periods.values()}
    elif isinstance(fit, Probit):
        found = {x: fit.chance(index, x, reference, within) for x in periods.values()}
    elif isinstance(fit, DatingRecessions):
        probability = fit.recession_probability()
        if steps := _steps(index := probability.index, max(periods.values())):
            ahead = fit.recession_forecast(steps, **({"within": True} if within else {}))
            probability = pd.concat([probability, ahead.mean])
        found = {x: probability[x] for x in periods.values()}
    else:
        raise SpecificationError("This model gives no recession probabilities.")
    for horizon, period in periods.items():
        span = future_index(index, _steps(index, period) * within)
        actual = happened(reference, span if len(span) else pd.Index([period]))
        yield {"horizon": horizon, "mean": float(found[period]), "actual": actual}


def _steps(index: pd.Index, last: Any) -> int:
    """Count the periods after an index, up to a date."""
    most = getattr(gap := last - index[-1], "n", gap)
    return int((future_index(index, max(0, most)) <= last).sum())
