"""Lay assumed paths over the data of a fit."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesdfm.aliases import Paths
from bayesdfm.data.calendar.lookup import as_label, as_period
from bayesdfm.data.calendar.periods import (
    frequency_name,
    future_index,
    periods_per_year,
    same_calendar,
    unit_of,
)
from bayesdfm.data.checks.units import warn_of_new_units
from bayesdfm.data.frames import as_frame
from bayesdfm.data.panel import Panel
from bayesdfm.errors import DataError, DataWarning, SpecificationError, warn

_MOST_AHEAD = 3000  # periods


def assumed(panel: Panel, given: Paths) -> Panel:
    """Return the panel with the values of `given`, which is described in `forecast`."""
    if isinstance(given, pd.Series) and given.name is not None:
        given = given.to_frame()
    if not isinstance(given, Mapping | pd.DataFrame):
        raise SpecificationError("given must be a DataFrame, or a dict from series to values.")
    index = panel.index.append(future_index(panel.index, _MOST_AHEAD))
    values, between = panel.padded(_MOST_AHEAD), panel.between(_MOST_AHEAD)
    length = len(panel.index)
    for name, path in given.items():
        i = panel.position(name, "given")
        closing = np.flatnonzero(~between[:, i])
        own = panel.labels(i, index[closing])
        if not isinstance(path, pd.Series | Mapping):
            last = np.flatnonzero(~np.isnan(panel.values[:, i])).max(initial=-1)
            path, ahead = np.asarray(path).ravel(), own[closing > last]
            if len(panel.index) - last > panel.per_year + 2 * panel.lengths[i]:
                warn(
                    f"The list for '{name}' in given begins at {ahead[0]}, its first unreleased "
                    "period. For later ones, date the values.",
                    DataWarning,
                )
            path = pd.Series(path[: len(ahead)], ahead[: len(path)])
        path = _dated(pd.Series(path, name=name), index, own)
        by_row = path.index.dtype == index.dtype
        rows = (
            index.get_indexer(path.index)
            if by_row
            else np.r_[closing, -1][own.get_indexer(path.index)]
        )
        middle = "quarter" if periods_per_year(own) == 4 else "period"
        for faulty, fault in [
            (rows < 0, "which is outside the periods that can be assumed"),
            (between[rows, i], f"in mid-{middle}"),
            (np.abs(values[rows, i] - path.to_numpy()) > 0, "which is released. Use update"),
        ]:
            if faulty.any():
                raise DataError(f"given has '{name}' at {path.index[faulty][0]}, {fault}.")
        values[rows, i], length = path, rows.max(initial=length - 1) + 1
    out = panel.holding(values[:length].copy())
    warn_of_new_units(out, panel.padded(length - len(panel.index)), panel.values, assumed=True)
    return out


def _dated(path: pd.Series, index: pd.Index, own: pd.Index) -> pd.Series:
    """Date the values that are not missing by the panel's rows, or by a series' `own` periods."""
    if len(path) and not isinstance(path.index, pd.PeriodIndex):
        like = own
        if own.dtype != index.dtype:  # slower, and so not to be dated by anything slower still
            named = as_period(path.index[0], "given", unit_of(own))
            by_row = unit_of(named) == unit_of(index) not in ("D", unit_of(own))
            like = index if by_row else own
            if periods_per_year(named) < periods_per_year(own):
                raise DataError(
                    f"given dates '{path.name}' by {named}, but it is {frequency_name(own)}."
                )
        path = path.set_axis([as_label(like, date, "given") for date in path.index])
    frame = as_frame(path, index if path.index.dtype == index.dtype else own)
    if not same_calendar(frame.index, index) and not same_calendar(frame.index, own):
        raise DataError(f"given must date '{path.name}' like {own[0]}, not like {frame.index[0]}.")
    return frame.iloc[:, 0].dropna()
