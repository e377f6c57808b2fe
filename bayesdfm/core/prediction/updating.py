"""Lay a new vintage, or assumed paths, over the data of a fit."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesdfm.aliases import Paths, Table
from bayesdfm.data import mixed
from bayesdfm.data.calendar.periods import as_label, as_periods, future_index, places, spanning
from bayesdfm.data.frames import as_frame, as_frame_like
from bayesdfm.data.panel import Panel
from bayesdfm.errors import DataError, DataWarning, SpecificationError, listed, suggest, warn


def merged(old: Panel, data: Table | None, quarterly: Table | None) -> Panel:
    """Return the panel that a fit has after an update."""
    slow, parts = old.columns[list(old.quarterly)], []
    if data is not None and quarterly is None and _is_quarterly(data, slow):
        data, quarterly = None, data
    if data is not None:
        parts.append((_monthly_part(old, data), 0))
    if quarterly is not None:
        parts.append((_matched(mixed.in_last_months(quarterly), old.index, slow, "quarterly"), 2))
    if not parts:
        raise SpecificationError("There are no new data. Pass data, quarterly or both.")
    new, before = _overlaid(old, parts)
    _warn_of_lost_cells(new, before)
    _warn_of_other_units(old, new.values, new.values != before)
    for t, i in np.argwhere(new.between_quarters() & ~np.isnan(new.values)):
        raise DataError(
            f"Quarterly series '{old.columns[i]}' has a value in mid-quarter, at {new.index[t]}."
        )
    return new


def _is_quarterly(data: Table, slow: pd.Index) -> bool:
    """Tell whether a table has just some of a fit's quarterly series, dated by quarter."""
    if not len(slow) or not isinstance(data, pd.DataFrame | pd.Series):
        return False
    names = data.columns if isinstance(data, pd.DataFrame) else [data.name]
    if not set(names) <= set(slow):
        return False
    # One or two time stamps have no spacing to tell their frequency by.
    index = data.index if len(data) <= 2 else as_frame(data).index
    return isinstance(index, pd.PeriodIndex) and index.freqstr.startswith("Q")


def _monthly_part(old: Panel, data: Table) -> Panel:
    """Read `data`, with any quarterly series among them in their quarters' last months."""
    frame = as_frame_like(data, old.index)
    inside = [x for x in old.columns[list(old.quarterly)] if x in frame]
    if inside and frame.index.dtype == old.index.dtype:
        frame = mixed.at_quarter_ends(frame, inside, old.quarters.quarter_end)
    part = _matched(frame, old.index, old.columns, "data")
    if isinstance(data, np.ndarray | list) and len(data) < len(old.index):
        raise DataError(
            f"An array has no dates, so it must start where the fit does, but its {len(data)} rows "
            f"are fewer than the fit's {len(old.index)}. Pass all the rows, or a DataFrame."
        )
    return part


def _matched(frame: pd.DataFrame, dates: pd.Index, names: pd.Index, argument: str) -> Panel:
    """Check names and dates against the fitted ones, and drop rows from before them."""
    index, known = frame.index, set(names)
    for name in (x for x in frame.columns.tolist() if x not in known):
        hint = suggest(name, names) if known else "It has no quarterly series."
        raise DataError(f"{argument} has series '{name}', which the fit lacks. {hint}")
    if index.dtype != dates.dtype:
        if len(index) > 1 or not all(isinstance(x, pd.PeriodIndex) for x in (index, dates)):
            raise DataError(
                f"{argument} must be dated like the fit, which starts at {dates[0]}, "
                f"not like {index[0]}."
            )
        index = as_periods(index).asfreq(as_periods(dates).freqstr)
    if index[-1] < dates[0]:
        raise DataError(f"{argument} ends at {index[-1]}, before the fit starts.")
    first = index.searchsorted(dates[0])
    return Panel(frame.to_numpy()[first:], index[first:], frame.columns)


def _overlaid(old: Panel, parts: list[tuple[Panel, int]]) -> tuple[Panel, np.ndarray]:
    """Lay new data over the old, and return those on the new dates too.

    Each part comes with the last row at which it may start, and still replace its series whole.
    """
    index = spanning([old.index, *(part.index for part, _ in parts)])
    before, ends = old.at(index).values, np.full(len(old.columns), index.get_loc(old.index[-1]))
    values = before.copy()
    for part, start in parts:
        rows, columns = places(part.index, index), old.columns.get_indexer(part.columns)
        whole = rows[0] <= start
        values[rows[0] : None if whole else rows[-1], columns] = np.nan
        values[rows[:, None], columns] = part.values
        ends[columns] = rows[-1] if whole else np.maximum(rows[-1], ends[columns])
    values, before = values[: ends.max() + 1], before[: ends.max() + 1]
    values.flags.writeable = False
    return replace(old, values=values, index=index[: len(values)]), before


def _warn_of_lost_cells(new: Panel, before: np.ndarray) -> None:
    missing = np.isnan(new.values)
    goes_on = np.logical_or.accumulate(~missing[::-1])[::-1]  # an earlier vintage just ends sooner
    if (lost := missing & goes_on & ~np.isnan(before)).any():
        warn(
            f"The new data lack {lost.sum()} cells that the fit had, from "
            f"{new.index[lost.any(axis=1).argmax()]} in series "
            f"{listed(new.columns[lost.any(axis=0)])}. They now count as missing.",
            DataWarning,
        )


def _warn_of_other_units(old: Panel, values: np.ndarray, changed: np.ndarray) -> None:
    """One month can be anything, but a year of values far from the fitted ones is a mistake."""
    changed, names = changed & ~np.isnan(values), []
    for i in np.flatnonzero(changed.sum(axis=0) >= 12).tolist():
        fitted = old.values[~np.isnan(old.values[:, i]), i]
        new = values[changed[:, i], i]
        if len(fitted) and np.median(np.abs(new - fitted.mean())) > 10 * fitted.std():
            names.append(old.columns[i])
    if names:
        warn(
            f"Most new values of series {listed(names)} are over ten standard deviations from the "
            "fitted mean. Transform them as the fitted data were.",
            DataWarning,
        )


_MOST_AHEAD = 3000  # periods


def assumed(panel: Panel, given: Paths) -> Panel:
    """Return the panel with the values of `given`, which is described in `forecast`."""
    if isinstance(given, pd.Series) and given.name is not None:
        given = given.to_frame()
    if not isinstance(given, Mapping | pd.DataFrame):
        raise SpecificationError("given must be a DataFrame, or a dict from series to values.")
    index = panel.index.append(future_index(panel.index, _MOST_AHEAD))
    values, closed = panel.padded(_MOST_AHEAD), panel.between_quarters(_MOST_AHEAD)
    length = len(panel.index)
    for name, path in given.items():
        i = panel.position(name, "given")
        if not isinstance(path, pd.Series | Mapping):
            path = np.asarray(path).ravel()
            ahead = index[len(panel.index) :][~closed[len(panel.index) :, i]]
            path = pd.Series(path[: len(ahead)], ahead[: len(path)])
        path = _dated(pd.Series(path, name=name), index, i in panel.quarterly)
        rows = index.get_indexer(path.index)
        for faulty, fault in [
            (rows < 0, "which is outside the periods that can be assumed"),
            (closed[rows, i], "in mid-quarter"),
            (np.abs(values[rows, i] - path.to_numpy()) > 0, "which is released. Use update"),
        ]:
            if faulty.any():
                raise DataError(f"given has '{name}' at {path.index[faulty][0]}, {fault}.")
        values[rows, i], length = path, rows.max(initial=length - 1) + 1
    return panel.holding(values[:length].copy())


def _dated(path: pd.Series, index: pd.Index, quarterly: bool) -> pd.Series:
    """Date the values that are not missing as the panel's rows are."""
    if len(path) and not quarterly and not isinstance(path.index, pd.PeriodIndex):
        path = path.set_axis([as_label(index, date, "given") for date in path.index])
    frame = as_frame_like(path, pd.PeriodIndex([], freq="Q") if quarterly else index)
    if quarterly and frame.index.dtype != index.dtype:
        frame = mixed.in_last_months(frame)
    if frame.index.dtype != index.dtype:
        raise DataError(
            f"given must date '{path.name}' like {index[0]}, not like {frame.index[0]}."
        )
    return frame.iloc[:, 0].dropna()
