"""Transformations to stationarity, and the removal of outliers."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd

from bayesdfm import check
from bayesdfm.aliases import Name, Table
from bayesdfm.data.calendar.evening import even_out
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
    """
    frame = as_frame(data)
    out, lost = np.full(frame.shape, np.nan), 0
    for i, (name, column, rows) in enumerate(_at_own_frequency(frame)):
        function, differences, _ = steps = steps_of(name, how)
        found = _transformed(column, steps)
        if found.count() < column.count() - 7:
            _warn_of_sparse_part(column, found, not isinstance(_chosen(name, how), str))
        out[rows, i] = found if len(rows) == len(found) else found.reindex(rows.index)
        lost = max(
            lost,
            len(frame) if function == "year" else differences + (function in ("change", "annual")),
        )
    result = pd.DataFrame(out, frame.index, frame.columns)
    empty = int(result.iloc[:lost].isna().all(axis=1).cumprod().sum())
    return result.iloc[empty:]


def untransform(data: Table, how: How, *, levels: Table) -> pd.DataFrame:
    """Undo `transform`: return `levels`, carried on wherever the transformed `data` allow.

    Parameters
    ----------
    data : DataFrame, shape (T, n)
    how : as in `transform`
    levels : DataFrame
        Known levels of the same series. The one or two periods before the data are enough, or
        for year-on-year rates the year before.
    """
    frame = as_frame(data, as_frame(levels).index if len(labelled(levels)) > 3 else None)
    known = as_frame(levels, frame.index)
    if absent := [name for name in frame.columns if name not in known.columns]:
        raise DataError(f"levels lacks series {listed(absent)}.")
    if not same_calendar(frame.index, known.index):
        raise DataError(f"levels must be dated like {frame.index[0]}, not like {known.index[0]}.")
    index = spanning([frame.index, known.index])
    out, changes = known[frame.columns].reindex(index), frame.reindex(index)
    for i, (name, column, rows) in enumerate(_at_own_frequency(out.fillna(changes))):
        steps, given = (
            x.iloc[rows, i].set_axis(rows.index).reindex(column.index) for x in (changes, out)
        )
        level = to_levels(steps.to_numpy(), given.to_numpy(), steps_of(name, how), column.index)
        out.iloc[rows.to_numpy(), i] = level[column.index.get_indexer(rows.index)]
    return out


def _chosen(name: Name, how: How) -> str | int:
    if not isinstance(how, Mapping | pd.Series):
        return how
    if name not in how:
        raise SpecificationError(f"No transformation is given for series '{name}'.")
    return how.get(name, "")


def steps_of(name: Name, how: How) -> Steps:
    """Return a series' function of the level, its differences and its multiplier."""
    check.choice(f"The transformation of '{name}'", how := _chosen(name, how), [*_STEPS, *_CODES])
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
    """
    check.between("threshold", threshold)
    frame = as_frame(data)
    spread = frame.quantile(0.75) - frame.quantile(0.25)
    return frame.mask((frame - frame.median()).abs() > threshold * spread.where(spread > 0))


def _at_own_frequency(frame: pd.DataFrame) -> Iterator[tuple[Name, pd.Series, pd.Series]]:
    """Give each series by its own periods, and the row of the frame that each of those has."""
    slow, rows = slow_columns(frame), pd.Series(np.arange(len(frame)), frame.index)
    for name, column in frame.items():
        if name in slow:
            own = rows[column.notna()].set_axis(slow[name].index)
            yield name, even_out(slow[name].to_frame()).iloc[:, 0], own
        else:
            yield name, column, rows


def _transformed(levels: pd.Series, steps: Steps) -> pd.Series:
    function, differences, multiplier = steps
    divides = function in ("change", "year")
    bad = (levels == 0) & levels.shift(-1).notna() if divides else levels <= 0
    if function and len(invalid := levels[bad]):
        raise DataError(
            f"Series '{levels.name}' is {invalid.iloc[0]:g} at {invalid.index[0]}, so its "
            f"{'logarithm' if function == 'log' else 'rate of change'} is undefined. "
            "Use 'diff', or 'level' if it is already a growth rate."
        )
    if function in ("year", "annual"):
        levels = pd.Series(growth_rates(levels.to_numpy(), levels.index, function), levels.index)
    elif function:
        levels = (
            cast(pd.Series, np.log(levels)) if function == "log" else levels / levels.shift() - 1
        )
    for _ in range(differences):
        levels = levels.diff()
    return multiplier * levels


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


def _warn_of_sparse_part(levels: pd.Series, out: pd.Series, coded: bool) -> None:
    """FRED-MD's codes are meant to blank the years in which a series was quarterly."""
    seen = levels.notna()
    alone = (seen & ~seen.shift(fill_value=False) & ~seen.shift(-1, fill_value=False) & out.isna())[
        seen
    ]
    if alone.rolling(8).sum().max() == 8 and (not coded or alone.mean() > 0.5):
        warn(
            f"Series '{levels.name}' has no value next to {alone.sum()} of its values, from "
            f"{alone.idxmax()}, so those are lost. If its frequency changes, split it into a "
            "column for each.",
            DataWarning,
        )
