"""What makes series unfit for a factor model, though they can be fitted."""

from typing import NamedTuple

import numpy as np

from bayesdfm.data.aggregation import YEAR_ON_YEAR
from bayesdfm.data.checks.dynamics import WANDERS, dynamics
from bayesdfm.data.checks.scores import blocks
from bayesdfm.data.checks.units import described, foreign_in
from bayesdfm.data.panel import Panel
from bayesdfm.errors import DataWarning, is_quiet, listed, warn


class Faults(NamedTuple):
    """Masks of the series (n,) that have each."""

    trending: np.ndarray
    seasonal: np.ndarray
    short: np.ndarray
    repeated: np.ndarray  # the rows for which it repeats each value, or zero
    foreign: np.ndarray  # (T, n) the cells that are in other units


def faults_of(panel: Panel, parameters: int | np.ndarray) -> Faults:
    """Check each series at its own frequency. It has so many `parameters` in the model."""
    trending, seasonal = np.zeros((2, len(panel.columns)), dtype=bool)
    repeated = np.zeros(len(panel.columns))
    rates = [x.column for x in panel.aggregated if x.how == YEAR_ON_YEAR]  # smooth by their nature
    for columns, values, dates in blocks(panel):
        found = dynamics(values, dates)
        # What is in logarithms was left so on purpose, as FRED-MD's housing series are.
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        wanders = found.wanders(
            np.where((low > 2) & (high < np.minimum(16, low + 2.5)), 9, WANDERS)
        )
        trending[columns] = np.where(np.isin(columns, rates), found.trends(), wanders)
        seasonal[columns] = found.seasonal
        repeated[columns] = _repeats(values)
    short = (~np.isnan(panel.values)).sum(axis=0) < 2 * parameters + 2
    return Faults(trending, seasonal, short, repeated, foreign_in(panel))


def _repeats(values: np.ndarray) -> np.ndarray:
    """Find the columns that move only at regular intervals: as levels, or as their changes."""
    out, changes = np.zeros(values.shape[1]), np.diff(values, axis=0)
    for moves in (changes, values):
        still = (moves == 0).sum(axis=0) > np.isfinite(moves).sum(axis=0) / 2
        for i in np.flatnonzero(still):
            gaps = np.diff(np.flatnonzero(np.abs(moves[:, i]) > 0))
            if len(gaps) >= 6 and (usual := np.median(gaps)) >= 3 and gaps.min() > 0.7 * usual:
                out[i] = usual * (np.mean(gaps < 1.3 * usual) > 0.7)
    return out


def how_often(panel: Panel, i: int, rows: float) -> str:
    """Name the period of a series that repeats its values for so many of its own rows."""
    yearly = panel.per_year / panel.lengths[i] / rows
    names = {1: "year", 2: "half-year", 4: "quarter", 12: "month", 52: "week"}
    return names[min(names, key=lambda x: abs(np.log(x / yearly)))]


def warn_of_faults(panel: Panel, parameters: int | np.ndarray) -> None:
    """Give one warning for each kind, which says what to do."""
    if is_quiet():
        return
    found = faults_of(panel, parameters)
    advice = {
        "looks like a trending level, or has a unit root. Factor models need stationary data: use "
        "growth rates or differences. check_data suggests which": found.trending,
        "is seasonal, so a factor may follow the calendar. Use seasonally adjusted data or "
        "year-on-year rates, or pass seasonal dummies as exog": found.seasonal,
        "has too few values for its parameters, so it will be fitted too well. Drop it, or use "
        "fewer factors and lags": found.short,
    }
    for text, faulty in advice.items():
        if faulty.any():
            warn(f"Series {listed(panel.columns[faulty])} {text}.", DataWarning)
    for i in np.flatnonzero(found.repeated)[:1].tolist():
        period = how_often(panel, i, found.repeated[i])
        warn(
            f"Series {listed(panel.columns[found.repeated > 0])} moves only once a {period}, so "
            f"each value counts several times and at the wrong dates. Give it one value a "
            f"{period}, and pass it as quarterly= or slower=.",
            DataWarning,
        )
    if found.foreign.any():
        text = described(panel, found.foreign, np.where(found.foreign, np.nan, panel.values))
        warn(f"{text} Transform all values alike.", DataWarning)
