"""Transformations to stationarity, and the removal of outliers."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesdfm import check
from bayesdfm.aliases import Name, Table
from bayesdfm.data.calendar.periods import (
    as_periods,
    frequency_name,
    is_daily,
    ordinals_of,
    periods_per_year,
    same_calendar,
    spanning,
    stride_of,
)
from bayesdfm.data.calendar.regular import regularised
from bayesdfm.data.frames import as_frame, labelled
from bayesdfm.data.mixed import slow_columns
from bayesdfm.errors import DataError, DataWarning, SpecificationError, listed, warn

# name -> (function of the level, differences, multiplier); the first seven are FRED-MD's codes.
_STEPS: dict[str, "Steps"] = {
    "level": (None, 0, 1),
    "diff": (None, 1, 1),
    "diff2": (None, 2, 1),
    "log": ("log", 0, 1),
    "log-diff": ("log", 1, 1),
    "log-diff2": ("log", 2, 1),
    "change-diff": ("change", 1, 1),
    "growth": ("log", 1, 100),
    "annualised": ("annual", 0, 100),
    "year-on-year": ("year", 0, 100),
}
TRANSFORMATIONS = tuple(_STEPS)
_CODES: dict[object, str] = dict(enumerate(TRANSFORMATIONS[:7], start=1))
# Distances that revisions seldom reach: where another transformation fits, and where none does.
_UNLIKE, _CONTRADICTS = 0.25, 1.5

Steps: TypeAlias = tuple[str | None, int, int]
How: TypeAlias = str | int | Mapping[Any, str | int] | pd.Series


def transform(data: Table, how: How) -> pd.DataFrame:
    """Transform levels, and drop the first rows where differencing leaves them empty.

    Each series is taken at its own frequency: an annual column goes from year to year.

    Parameters
    ----------
    data : DataFrame, shape (T, n)
    how : name, FRED-MD code, or a mapping from every series to one
        ``"level"`` (code 1), ``"diff"`` (2), ``"diff2"`` (3), ``"log"`` (4), ``"log-diff"`` (5),
        ``"log-diff2"`` (6), ``"change-diff"`` (7, the difference of ``x[t] / x[t-1] - 1``),
        ``"growth"`` (100 times the log difference), ``"annualised"`` (the percent change on the
        period before, compounded over a year), or ``"year-on-year"`` (that on a year before).

    References
    ----------
    - McCracken and Ng (2016), FRED-MD: a monthly database for macroeconomic research.

    Examples
    --------
    >>> levels = bd.datasets.fred_md(transform=False).loc["2019-10":"2019-12"]
    >>> how = {"PAYEMS": "growth", "INDPRO": "diff"}
    >>> bd.transform(levels[list(how)], how).round(2)
             PAYEMS  INDPRO
    2019-11    0.14    0.51
    2019-12    0.08   -0.24
    """
    frame = as_frame(data)
    values, slow = np.asfortranarray(frame), slow_columns(frame)
    out, lost = np.full(frame.shape, np.nan), 0
    how = dict(how.items()) if isinstance(how, pd.Series) else how
    for i, name in enumerate(frame.columns):
        function, differences, _ = steps = steps_of(name, how)
        levels, dates, rows, own = _at_own_frequency(values[:, i], frame.index, slow.get(name))
        found = _transformed(levels, dates, name, steps)
        if np.isnan(found).sum() > np.isnan(levels).sum() + 7:
            coded = not isinstance(_chosen(name, how), str)
            _warn_of_sparse_part(pd.Series(levels, dates, name=name), found, coded)
        out[rows, i] = found[own]
        first = differences + (function in ("change", "annual"))
        lost = max(lost, len(frame) if function == "year" else first)
    empty = int(np.isnan(out[:lost]).all(axis=1).cumprod().sum())
    return pd.DataFrame(out, frame.index, frame.columns).iloc[empty:]


def untransform(data: Table, how: How, *, levels: Table) -> pd.DataFrame:
    """Undo `transform`: return `levels`, carried on wherever the transformed `data` allow.

    Parameters
    ----------
    data : DataFrame, shape (T, n)
    how : as in `transform`
    levels : DataFrame
        Known levels of the same series. The one or two periods before the data are enough, or
        for year-on-year rates the year before.

    Examples
    --------
    >>> levels = bd.datasets.us_gdp(transform=False)
    >>> again = bd.untransform(bd.transform(levels, "growth"), "growth", levels=levels.iloc[:1])
    >>> print(abs(again / levels - 1).max(axis=None) < 1e-9)
    True
    """
    frame = as_frame(data, as_frame(levels).index if len(labelled(levels)) > 3 else None)
    known = as_frame(levels, frame.index)
    if absent := [name for name in frame.columns if name not in known.columns]:
        raise DataError(f"levels lacks series {listed(absent)}.")
    if not same_calendar(frame.index, known.index):
        raise DataError(f"levels must be dated like {frame.index[0]}, not like {known.index[0]}.")
    index = spanning([frame.index, known.index])
    out, changes = known[frame.columns].reindex(index), frame.reindex(index)
    slow = slow_columns(either := out.fillna(changes))
    for i, name in enumerate(frame.columns):
        _, dates, rows, own = _at_own_frequency(either[name].to_numpy(), index, slow.get(name))
        moves, given = np.full((2, len(dates)), np.nan)
        moves[own], given[own] = changes[name].to_numpy()[rows], out[name].to_numpy()[rows]
        check_undoes(name, moves, given, dates, how)
        out.iloc[rows, i] = to_levels(moves, given, steps_of(name, how), dates)[own]
    return out


def _chosen(name: Name, how: How) -> str | int:
    if not isinstance(how, Mapping | pd.Series):
        return how
    if name not in how:
        raise SpecificationError(f"No transformation is given for series '{name}'.")
    return how.get(name, "")


def steps_of(name: Name, how: How) -> Steps:
    """Return a series' function of the level, its differences and its multiplier."""
    how = int(x) if isinstance(x := _chosen(name, how), str) and x.isdecimal() else x
    check.choice(f"The transformation of '{name}'", how, [*_STEPS, *_CODES])
    return _STEPS[_CODES.get(how, str(how))]


def to_levels(values: np.ndarray, known: np.ndarray, steps: Steps, dates: pd.Index) -> np.ndarray:
    """Fill the NaN of `known` levels (T,) from transformed `values` (..., T)."""
    function, differences, multiplier = steps
    out = np.full((*values.shape[:-1], len(known) + 2), np.nan)
    earlier, power = _compared_with(dates, function if function == "year" else "annual")
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        out[..., 2:] = np.log(known) if function == "log" else known
        for t in np.flatnonzero(np.isnan(known)):
            step, last, before = values[..., t] / multiplier, out[..., t + 1], out[..., t]
            if function in ("year", "annual"):
                out[..., t + 2] = out[..., earlier[t] + 2] * (1 + step) ** (1 / power)
            elif function == "change":
                out[..., t + 2] = last * (step + last / before)
            else:
                out[..., t + 2] = step + (0, last, 2 * last - before)[differences]
        levels = np.exp(out) if function == "log" else out
        return np.where(np.isnan(known), levels[..., 2:], known)


def remove_outliers(data: Table, *, threshold: float = 10.0) -> pd.DataFrame:
    """Blank the cells that lie far from their series' median (McCracken and Ng, 2016).

    Parameters
    ----------
    data : DataFrame, shape (T, n)
    threshold : float
        The distance, in interquartile ranges, beyond which a cell becomes NaN. A series whose
        interquartile range is zero is left as it is.

    References
    ----------
    - McCracken and Ng (2016), FRED-MD: a monthly database for macroeconomic research.

    Examples
    --------
    >>> jobs = bd.datasets.us_coincident()["PAYEMS"]
    >>> bd.remove_outliers(jobs).loc["2020-02":"2020-04"].isna().to_numpy().ravel().tolist()
    [False, False, True]
    """
    check.between("threshold", threshold)
    frame = as_frame(data)
    middle, reach = usual_range(frame, threshold)
    return frame.mask((frame - middle).abs() > reach)


def usual_range(frame: pd.DataFrame, threshold: float = 10.0) -> tuple[pd.Series, pd.Series]:
    """Return each series' median, and how far from it an outlier lies; NaN if it has none."""
    spread = frame.quantile(0.75) - frame.quantile(0.25)
    return frame.median(), threshold * spread.where(spread > 0)


def _at_own_frequency(
    values: np.ndarray, index: pd.Index, slow: pd.Series | None
) -> tuple[np.ndarray, pd.Index, np.ndarray, np.ndarray]:
    """Return a column by its own periods, and those; then its cells' rows in either index."""
    if slow is None:
        return values, index, np.arange(len(index)), np.arange(len(index))
    even = regularised(slow.to_frame()).iloc[:, 0]
    rows = np.flatnonzero(~np.isnan(values))
    return even.to_numpy(), even.index, rows, even.index.get_indexer(slow.index)


def _transformed(levels: np.ndarray, dates: pd.Index, name: Name, steps: Steps) -> np.ndarray:
    function, differences, multiplier = steps
    if function in ("change", "year"):
        bad = np.flatnonzero((levels[:-1] == 0) & ~np.isnan(levels[1:]))
    else:
        bad = np.flatnonzero(levels <= 0)
    for t in bad[:1] if function else ():
        raise DataError(
            f"Series '{name}' is {levels[t]:g} at {dates[t]}, so its "
            f"{'logarithm' if function == 'log' else 'rate of change'} is undefined. "
            "Use 'diff', or 'level' if it is already a growth rate."
        )
    if function in ("year", "annual"):
        levels = growth_rates(levels, dates, function)
    elif function:
        levels = np.log(levels) if function == "log" else levels / _lagged(levels) - 1
    for _ in range(differences):
        levels = levels - _lagged(levels)
    return multiplier * levels


def _lagged(values: np.ndarray) -> np.ndarray:
    return np.concatenate(([np.nan], values[:-1]))


def check_undoes(
    name: Name, values: np.ndarray, levels: np.ndarray, dates: pd.Index, how: How
) -> None:
    """Warn if `how` does not make a series' `values` of its `levels`, where both (T,) are known."""
    distances = {x: _distance(values, levels, dates, steps) for x, steps in _STEPS.items()}
    found = _distance(values, levels, dates, steps_of(name, how))
    drift = np.abs(values[~np.isnan(values)].mean()) if (~np.isnan(values)).sum() >= 12 else 0.0
    if (
        np.isnan(found)
        and steps_of(name, how) == _STEPS["log-diff"]
        and drift * periods_per_year(dates) > 0.7
    ):
        warn(
            f"As log differences, the values of '{name}' would more than double or halve its level "
            "every year. If they are in percent, pass how='growth'.",
            DataWarning,
        )
    near = [x for x, distance in distances.items() if distance < min(found / 5, _UNLIKE)]
    if found > (_UNLIKE if near else _CONTRADICTS):
        best = min(near, key=distances.__getitem__, default=None)
        warn(
            f"Where they overlap, the levels of '{name}' under how={_chosen(name, how)!r} are "
            "unlike its transformed values, so the levels that follow will be wrong. "
            + (f"They match how='{best}'." if best else "Check the transformation and the units."),
            DataWarning,
        )


def _distance(values: np.ndarray, levels: np.ndarray, dates: pd.Index, steps: Steps) -> float:
    """Return the mean difference from the transformed levels, over the lesser mean size; or NaN."""
    try:
        made = _transformed(levels, dates, None, steps)
    except DataError:
        return np.nan
    if not (both := np.isfinite(made + values)).any():
        return np.nan
    size = min(np.abs(made[both]).mean(), np.abs(values[both]).mean())
    if both.sum() < 8:  # a few values may be near zero by chance
        size = max(size, np.nanmean(np.abs(values)) / 3)
    return float(np.abs(made - values)[both].mean() / size) if size else np.nan


def growth_rates(levels: np.ndarray, dates: pd.Index, function: str) -> np.ndarray:
    """Return the growth of (..., T) levels on a "year" before, or at an "annual" rate."""
    earlier, power = _compared_with(dates, function)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(earlier >= 0, (levels / levels[..., earlier]) ** power - 1, np.nan)


def _compared_with(dates: pd.Index, function: str) -> tuple[np.ndarray, float]:
    """Return the row, or -1, that each one's growth is measured from; and the ratio's power."""
    yearly, ordinals = periods_per_year(dates), ordinals_of(dates)
    if function == "annual":
        return np.arange(len(dates)) - 1, yearly
    if is_daily(dates):  # the last working day up to the same date
        days = (as_periods(dates).to_timestamp() - pd.DateOffset(years=1)).to_period("D").asi8
        rows = ordinals.searchsorted(days, "right") - 1
        return np.where(days - ordinals[rows] < 7, rows, -1), 1.0
    if not yearly.is_integer():
        raise DataError(f"Data that are {frequency_name(dates)} have no period a year before.")
    return pd.Index(ordinals).get_indexer(
        pd.Index(ordinals - round(yearly) * stride_of(dates))
    ), 1.0


def _warn_of_sparse_part(levels: pd.Series, out: np.ndarray, coded: bool) -> None:
    """FRED-MD's codes are meant to blank the years in which a series was quarterly."""
    seen = levels.notna()
    beside = seen.shift(fill_value=False) | seen.shift(-1, fill_value=False)
    alone = (~beside & np.isnan(out))[seen]
    if alone.rolling(8).sum().max() == 8 and (not coded or alone.mean() > 0.5):
        warn(
            f"Series '{levels.name}' has no value next to {alone.sum()} of its values, from "
            f"{alone.idxmax()}, so those are lost. If its frequency changes, split it into a "
            "column for each.",
            DataWarning,
        )
