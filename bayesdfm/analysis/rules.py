"""Rules that date recessions from one series, without a model."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesdfm import check
from bayesdfm.aliases import Table
from bayesdfm.data.calendar.periods import periods_per_year
from bayesdfm.data.frames import as_frame
from bayesdfm.errors import DataError

SAHM_THRESHOLD = 0.5  # percentage points
_CENSORING = {12: (5, 5, 15), 4: (2, 2, 5)}  # window, phase and cycle, by periods per year


class _Turn(NamedTuple):
    at: int
    sign: int  # one for a peak


def harding_pagan(
    levels: Table,
    *,
    window: int | None = None,
    min_phase: int | None = None,
    min_cycle: int | None = None,
    collapse: float | None = 0.1,
) -> pd.DataFrame:
    """Date the peaks and troughs of a series' level, by the rules of Harding and Pagan (2002).

    Parameters
    ----------
    levels : Series, shape (T,)
        Monthly or quarterly, seasonally adjusted, without gaps. It is not smoothed.
    window : int, optional
        A peak is the highest value within so many periods on each side: 5 months or 2 quarters.
        So the last periods never have a turning point.
    min_phase, min_cycle : int, optional
        The shortest recession or expansion (5 months, 2 quarters), and the shortest time from peak
        to peak or from trough to trough (15 months, 5 quarters).
    collapse : float or None
        A fall by this share of a positive level is a recession however short it is.

    Returns
    -------
    DataFrame
        ``peak`` and ``trough``, a row per recession, as ``reference`` arguments take them. A peak
        before the data, or a trough not yet seen, is missing.

    References
    ----------
    - Harding and Pagan (2002), Dissecting the cycle.

    Examples
    --------
    >>> gdp = bd.datasets.us_gdp(transform=False).loc["2000":"2019"]
    >>> bd.harding_pagan(gdp)
         peak  trough
    0  2008Q2  2009Q2
    """
    series = _one_series(levels, "levels", (12, 4))
    if series.hasnans:
        raise DataError(f"levels is missing at {series.isna().idxmax()}. Fill the gap.")
    usual = _CENSORING[round(periods_per_year(series.index))]
    given = {"window": window, "min_phase": min_phase, "min_cycle": min_cycle}
    for name, value in given.items():
        check.count(name, 1 if value is None else value, 1)
    if collapse is not None:
        check.between("collapse", collapse, 0, 1)
    window, min_phase, min_cycle = (x or y for x, y in zip(given.values(), usual, strict=True))
    y, turns = series.to_numpy(), []
    for t in range(window, len(y) - window):
        near = y[t - window : t + window + 1]
        turns += [_Turn(t, s) for s in (1, -1) if np.ptp(near) and s * y[t] == (s * near).max()]
    turns = _alternating(turns, y)
    while dropped := _censored(turns, y, min_phase, min_cycle, collapse):
        turns = _alternating([x for x in turns if x not in dropped], y)
    dates = [None] * (turns[0].sign < 0 if turns else 0) + [series.index[x.at] for x in turns]
    dates += [None] * (len(dates) % 2)
    kind = series.index.dtype if isinstance(series.index, pd.PeriodIndex) else "Int64"
    peaks, troughs = (pd.Series(dates[k::2], dtype=kind) for k in (0, 1))
    table = pd.DataFrame({"peak": peaks, "trough": troughs})
    table.attrs["name"] = "Harding-Pagan recessions"
    return table


def sahm_rule(unemployment: Table) -> pd.Series:
    """Return Sahm's (2019) indicator, which signals a recession at 0.5 or more.

    It is the unemployment rate's mean over three months, less the lowest such mean in the twelve
    months before. One of the three may be missing, and half of the twelve.

    Parameters
    ----------
    unemployment : Series, shape (T,)
        The monthly rate in percent, not its changes.

    References
    ----------
    - Sahm (2019), Direct stimulus payments to individuals.

    Examples
    --------
    >>> rate = bd.datasets.fred_md(transform=False)["UNRATE"]
    >>> print((bd.sahm_rule(rate).loc["2007":] >= 0.5).idxmax())
    2008-02
    """
    rate = _one_series(unemployment, "unemployment", (12,))
    mean = rate.rolling(3, 2).mean().where(np.arange(len(rate)) >= 2)
    lowest = mean.shift().rolling(12, 6).min().where(np.arange(len(rate)) >= 14)
    return (mean - lowest).round(10).rename("sahm_rule")


def _one_series(data: Table, name: str, frequencies: tuple[int, ...]) -> pd.Series:
    """Return it from its first value to its last."""
    frame = as_frame(data)
    if frame.shape[1] != 1 or frame.isna().all(axis=None):
        raise DataError(f"{name} must be one series with values, and has {frame.shape[1]} columns.")
    if round(periods_per_year(frame.index)) not in frequencies:
        raise DataError(f"{name} must be monthly{' or quarterly' * (4 in frequencies)}.")
    seen = np.flatnonzero(frame.iloc[:, 0].notna())
    return frame.iloc[seen[0] : seen[-1] + 1, 0]


def _alternating(turns: list[_Turn], y: np.ndarray) -> list[_Turn]:
    """Of neighbouring peaks keep the highest, and of troughs the lowest; of equals, the later."""
    kept: list[_Turn] = []
    for turn in turns:
        if not kept or kept[-1].sign != turn.sign:
            kept.append(turn)
        elif turn.sign * (y[turn.at] - y[kept[-1].at]) >= 0:
            kept[-1] = turn
    return kept


def _censored(
    turns: list[_Turn], y: np.ndarray, min_phase: int, min_cycle: int, collapse: float | None
) -> list[_Turn]:
    """Return the turning points that the first broken rule removes; none if all rules hold."""

    def beyond(turn: _Turn, at: int) -> float:
        return turn.sign * (y[turn.at] - y[at])

    def collapses(a: _Turn, b: _Turn) -> bool:
        return collapse is not None and a.sign > 0 and 0 < y[b.at] < (1 - collapse) * y[a.at]

    if turns and beyond(turns[0], 0) < 0:  # a first peak below the first value
        return turns[:1]
    for last in turns[-1:]:  # a last peak that was passed since, or a recent turn that is undone
        passed = beyond(last, last.at + int(y[last.at :].argmax())) < 0
        if passed or (beyond(last, -1) < 0 and len(y) - last.at <= min_cycle):
            return [last]
    phases = sorted(itertools.pairwise(turns), key=lambda pair: beyond(pair[0], pair[1].at))
    for a, b in phases:  # the mildest first
        if beyond(a, b.at) <= 0 or (b.at - a.at < min_phase and not collapses(a, b)):
            return [b]
    for a, middle, b in zip(turns, turns[1:], turns[2:], strict=False):
        if b.at - a.at < min_cycle and not (collapses(a, middle) or collapses(middle, b)):
            return [b if beyond(a, b.at) > 0 else a]
    return []
