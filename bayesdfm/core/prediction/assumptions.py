"""Assumed paths, laid over the cells that have not been released."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesdfm.aliases import Paths
from bayesdfm.data import mixed
from bayesdfm.data.calendar.periods import as_label, future_index
from bayesdfm.data.frames import as_frame_like
from bayesdfm.data.panel import Panel
from bayesdfm.errors import DataError, SpecificationError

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
            path = np.ravel(path)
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
