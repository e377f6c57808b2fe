"""From a user's table to a frame of floats with an even index."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayesdfm.aliases import Names, Table
from bayesdfm.data.calendar.labels import to_periods
from bayesdfm.data.calendar.periods import even_out
from bayesdfm.data.inputs import labelled
from bayesdfm.errors import DataError, listed


def as_frame(data: Table) -> pd.DataFrame:
    """Return a float copy of the data with an even index, refusing what is not numbers."""
    frame = labelled(data)
    names = frame.columns.astype(str)
    if names.has_duplicates:
        repeated = listed(names[names.duplicated()].unique())
        raise DataError(f"Duplicate series names: {repeated}. Rename or drop them.")
    index = to_periods(frame.index)
    frame = _without_date_parts(frame, index)
    values = frame.to_numpy(copy=True)
    if values.dtype != np.float64:
        values = frame.set_axis(index, axis=0).apply(_numbers).to_numpy(float, copy=True)
    frame = even_out(pd.DataFrame(values, index, frame.columns, copy=False))
    infinite = np.argwhere(np.isinf(frame.to_numpy()))
    if len(infinite):
        t, i = infinite[0]
        raise DataError(
            f"Series '{frame.columns[i]}' is infinite at {frame.index[t]}. "
            "Replace it with NaN, or check the transformation for zeros."
        )
    return frame


def as_frame_like(data: Table, dates: pd.Index) -> pd.DataFrame:
    """Return `as_frame`, but give one or two time stamps the frequency of other dates."""
    frame = labelled(data)
    if (
        len(frame) <= 2
        and isinstance(frame.index, pd.DatetimeIndex)
        and isinstance(dates, pd.PeriodIndex)
    ):
        frame = frame.set_axis(frame.index.tz_localize(None).to_period(dates.freq))
    return as_frame(frame)


def _without_date_parts(frame: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """Drop columns that only repeat the year, quarter or month of the dates."""
    parts = [
        name
        for name in frame.columns.tolist()
        if str(name).lower() in ("year", "quarter", "month")
        and isinstance(index, pd.PeriodIndex)
        and frame[name].tolist() == getattr(index, name.lower()).tolist()
    ]
    return frame.drop(columns=parts) if 0 < len(parts) < frame.shape[1] else frame


def _numbers(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "Mmc" or isinstance(column.dtype, pd.PeriodDtype):
        raise DataError(f"Series '{column.name}' holds {column.dtype}, not real numbers.")
    if column.dtype.kind in "biuf":
        return column.astype(float)
    numbers = pd.to_numeric(column.astype(object), errors="coerce")
    text = column[numbers.isna() & column.notna()]
    if len(text):
        raise DataError(
            f"Series '{column.name}' holds text: {text.iloc[0]!r} at {text.index[0]}. "
            "Replace it with a number or NaN, or drop the series."
        )
    return numbers.astype(float)


def as_names(members: Names) -> list[Any]:
    """Return one name or several as a list."""
    several = isinstance(members, Iterable) and not isinstance(members, str)
    return list(members) if several else [members]  # type: ignore[arg-type]
