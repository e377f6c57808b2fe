"""Transformations to stationarity, and the removal of outliers."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesdfm import check
from bayesdfm.aliases import Name, Table
from bayesdfm.data.calendar.periods import even_out
from bayesdfm.data.frames import as_frame
from bayesdfm.data.mixed import quarterly_columns
from bayesdfm.errors import DataError, SpecificationError, listed

# name -> (function of the level, differences, multiplier); the first seven are FRED-MD's codes.
_STEPS = {
    "level": (None, 0, 1),
    "diff": (None, 1, 1),
    "diff2": (None, 2, 1),
    "log": ("log", 0, 1),
    "log-diff": ("log", 1, 1),
    "log-diff2": ("log", 2, 1),
    "change-diff": ("change", 1, 1),
    "growth": ("log", 1, 100),
}
TRANSFORMATIONS = tuple(_STEPS)
_CODES: dict[object, str] = dict(enumerate(TRANSFORMATIONS[:7], start=1))

How: TypeAlias = str | int | Mapping[Any, str | int] | pd.Series


def transform(data: Table, how: How) -> pd.DataFrame:
    """Transform levels, and drop the first rows where differencing leaves them empty.

    A quarterly series in a monthly frame is differenced from quarter to quarter.

    Parameters
    ----------
    data : DataFrame, shape (T, n)
    how : name, FRED-MD code, or a mapping from every series to one
        ``"level"`` (code 1), ``"diff"`` (2), ``"diff2"`` (3), ``"log"`` (4), ``"log-diff"`` (5),
        ``"log-diff2"`` (6), ``"change-diff"`` (7, the difference of ``x[t] / x[t-1] - 1``), or
        ``"growth"`` (100 times the log difference).
    """
    frame = as_frame(data)
    out, lost = {}, 0
    for name, column in _at_own_frequency(frame):
        function, differences, multiplier = steps_of(name, how)
        if function:
            bad = column <= 0 if function == "log" else (column == 0) & column.shift(-1).notna()
            invalid = column[bad]
            if len(invalid):
                raise DataError(
                    f"Series '{name}' is {invalid.iloc[0]:g} at {invalid.index[0]}, so its "
                    f"{'logarithm' if function == 'log' else 'rate of change'} is undefined. "
                    "Use 'diff', or 'level' if it is already a growth rate."
                )
            column = np.log(column) if function == "log" else column / column.shift() - 1
        for _ in range(differences):
            column = column.diff()
        out[name], lost = multiplier * column, max(lost, differences + (function == "change"))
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
        Known levels of the same series. The one or two periods before the data are enough.
    """
    frame, known = as_frame(data), as_frame(levels)
    if absent := [name for name in frame.columns if name not in known.columns]:
        raise DataError(f"levels lacks series {listed(absent)}.")
    if frame.index.dtype != known.index.dtype:
        raise DataError(f"levels must be dated like {frame.index[0]}, not like {known.index[0]}.")
    out = even_out(known[frame.columns].reindex(frame.index.union(known.index)))
    for name, column in _at_own_frequency(frame.reindex(out.index)):
        given = out.loc[column.index, [name]].to_numpy()[:, 0]
        level = to_levels(column.to_numpy(), given, steps_of(name, how))
        out.loc[column.index, name] = level
    return out


def steps_of(name: Name, how: How) -> tuple[str | None, int, int]:
    """Return a series' function of the level, its differences and its multiplier."""
    if isinstance(how, Mapping | pd.Series):
        if name not in how:
            raise SpecificationError(f"No transformation is given for series '{name}'.")
        how = how.get(name, "")
    check.choice(f"The transformation of '{name}'", how, [*_STEPS, *_CODES])
    return _STEPS[_CODES.get(how, str(how))]


def to_levels(
    values: np.ndarray, known: np.ndarray, steps: tuple[str | None, int, int]
) -> np.ndarray:
    """Fill the NaN of `known` levels (T,) from transformed `values` (..., T)."""
    function, differences, multiplier = steps
    out = np.full((*values.shape[:-1], len(known) + 2), np.nan)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        out[..., 2:] = np.log(known) if function == "log" else known
        for t in np.flatnonzero(np.isnan(known)):
            step, last, before = values[..., t] / multiplier, out[..., t + 1], out[..., t]
            if function == "change":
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


def _at_own_frequency(frame: pd.DataFrame) -> Iterator[tuple[Name, pd.Series]]:
    for (name, column), slow in zip(frame.items(), quarterly_columns(frame), strict=True):
        yield name, column.iloc[column.notna().argmax() % 3 :: 3] if slow else column
