"""The transformation that makes a series stationary."""

import re

import numpy as np
import pandas as pd

from bayesdfm.data.calendar.periods import is_daily, periods_per_year
from bayesdfm.data.checks.dynamics import WANDERS, dynamics
from bayesdfm.data.checks.scores import clipped, mean_of

_RATE = re.compile(r"(?<![a-z])(rate|ratio|spread|balance|percent|pct)(?![a-z])|unrate|%")


def suggested(x: pd.Series) -> str:
    """Return a name that `transform` takes, for a series at its own frequency."""
    values, known, yearly = x.to_numpy()[:, None], x.dropna(), periods_per_year(x.index)
    if len(known) < 8 or not np.ptp(known):
        return "level"
    positive = known.min() > 0
    found = dynamics(np.log(values) if positive else values, x.index)
    if positive and is_rate(known) and found.movement[0] < 0.15 and np.ptp(known) > 2.5:
        return "diff"
    if not found.wanders(26 if positive else WANDERS)[0]:
        return "log" if positive and known.min() > 30 and known.max() > 3 * known.min() else "level"
    if not positive or is_rate(known):
        return "diff"
    if found.seasonal[0] and yearly.is_integer() and not is_daily(x.index) and len(x) > 2 * yearly:
        return "year-on-year"
    return "log-diff2" if _growth_wanders(np.diff(np.log(values), axis=0), yearly) else "growth"


def _growth_wanders(growth: np.ndarray, yearly: float) -> bool:
    """Tell whether, as with inflation, one year's growth says much about that two years later."""
    window = max(1, round(yearly))
    x = pd.Series(clipped(growth)[:, 0]).rolling(window).mean().to_numpy()[:, None]
    if np.isfinite(x).sum() < 20 * window:
        return False
    later = np.mean([mean_of(x[k * window :] * x[: -k * window])[0] for k in (1, 2, 3)])
    return bool(later > 0.42 * mean_of(x**2)[0])


def growth_or_difference(levels: pd.Series) -> str:
    """Return "diff" for a rate or a balance, and otherwise "growth".

    A rate has no strong trend, and is named as one or stays below 30. A balance is persistent and
    not always positive. Monthly growth rates are neither, so their logarithm is refused later.
    """
    x = levels.dropna().to_numpy(dtype=float)
    if len(x) < 3 or not np.ptp(x[1:]) or not np.ptp(x[:-1]):
        return "growth"
    if x.min() <= 0:
        return "diff" if np.corrcoef(x[1:], x[:-1])[0, 1] > 0.8 else "growth"
    return "diff" if is_rate(levels.dropna()) else "growth"


def is_rate(levels: pd.Series) -> bool:
    """Tell whether positive levels without gaps are those of a rate."""
    x = levels.to_numpy(dtype=float)
    trend = abs(np.corrcoef(np.log(x), np.arange(len(x)))[0, 1])
    named = _RATE.search(str(levels.name).lower()) and trend < 0.9
    return bool(named or (x.max() < 30 and trend < 0.7 and x.max() > 1.5 * x.min()))
