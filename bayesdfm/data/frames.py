"""From the tables of any library to a frame of floats with an even index."""

import datetime
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayesdfm import limits
from bayesdfm.aliases import Name, Names, Table
from bayesdfm.data.calendar.labels import DATE_NAMES, joined_dates
from bayesdfm.data.calendar.periods import is_daily, unit_of
from bayesdfm.data.calendar.regular import dated, merge_stamps, regularised
from bayesdfm.data.calendar.spelling import is_calendar
from bayesdfm.data.files.numbers import plainly_a_date
from bayesdfm.data.long import widened_if_long
from bayesdfm.errors import DataError, listed

# Keys of a frame's attrs. A file's only date may be that of a month, a week or a day; and a part of
# a long run of row numbers may look like years.
ONE_DATE, NUMBERED = "date", "numbered"


def labelled(data: Table) -> pd.DataFrame:
    """Return the data as a DataFrame, which may share its memory with them."""
    library = type(data).__module__.partition(".")[0]
    if library == "xarray":
        data = _from_xarray(data)
    elif library == "polars":
        data = _from_polars(data)
    if isinstance(data, pd.Series):
        data = data.to_frame()
    elif isinstance(data, np.ndarray | list | tuple | dict):
        if isinstance(data, np.ndarray) and data.ndim == 2:
            limits.check_panel(*data.shape)
        try:
            data = pd.DataFrame(data)
        except ValueError as error:
            raise DataError(f"Data must be a table of periods by series: {error}") from None
    elif not isinstance(data, pd.DataFrame):
        hint = " Read files with read_panel." * (isinstance(data, str) or hasattr(data, "open"))
        raise DataError(f"Data must be a DataFrame or an array, not {type(data).__name__}.{hint}")
    limits.check_panel(*data.shape)
    if data.shape[0] == 0 and data.shape[1]:
        raise DataError("Too few rows: the data have none.")
    if data.index.nlevels > 1 and data.columns.nlevels == 1:
        data = data.reset_index(allow_duplicates=True)
        if pd.api.types.is_integer_dtype((data := _dated_by_columns(data)).index):
            raise DataError("The data have a MultiIndex, and none of its levels holds dates.")
    if data.columns.nlevels > 1:
        return data
    if pd.api.types.is_integer_dtype(data.index):
        data = _dated_by_columns(data)
    data = widened_if_long(data)
    if data.shape[1] == 0:
        raise DataError("The data have no series.")
    return data


def _dated_by_columns(data: pd.DataFrame) -> pd.DataFrame:
    """Move a column of dates, or of years and months, into the index."""
    kinds = enumerate(data.dtypes.items())
    held = [k for k, (name, kind) in kinds if _holds_dates(name, kind, data, k)]
    if all(data.dtypes.iloc[k].kind in "iuf" for k in held) and (found := joined_dates(data)):
        return data.iloc[:, ~np.isin(range(data.shape[1]), found[1])].set_axis(pd.Index(found[0]))
    if len(held) != 1:
        return data
    index = pd.Index(data.iloc[:, held[0]])
    if index.dtype.kind in "iuf" and not index.hasnans:
        index = index.astype("int64").astype(str)
    return data.iloc[:, np.arange(data.shape[1]) != held[0]].set_axis(index)


def _holds_dates(name: Any, kind: Any, data: pd.DataFrame, k: int) -> bool:
    if kind.kind == "M" or isinstance(kind, pd.PeriodDtype) or str(name).lower() == "date":
        return True
    if str(name).lower() in DATE_NAMES and (data.iloc[:, k].is_unique or _has_labels(data)):
        texts = [str(x).removesuffix(".0") for x in data.iloc[:, k]]
        if all(map(str.isdigit, texts)):
            return is_calendar(texts)
    first = data.iloc[0, k] if kind.kind in "OU" else None
    return isinstance(first, datetime.date) or (isinstance(first, str) and plainly_a_date(first))


def _has_labels(data: pd.DataFrame) -> bool:
    """Tell whether a column of text may name the series of a long table."""
    texts = [x for x in data.iloc[0] if isinstance(x, str)]
    return bool(texts) and not any(map(plainly_a_date, texts))


def _from_xarray(data: Any) -> Any:
    """Take a Dataset of series, or an array with time along either dimension."""
    coords = getattr(data, "coords", {}).values()
    stamps = [x for x in coords if x.ndim == 1 and x.dtype.kind == "M"]
    if len(stamps) == 1 and stamps[0].name not in data.dims:
        data = data.swap_dims({stamps[0].dims[0]: stamps[0].name})
    if hasattr(data, "data_vars"):
        if len(data.data_vars) != 1 or len(data.sizes) == 1:
            if len(data.sizes) != 1:
                raise DataError("A Dataset must hold series along one dimension, or one table.")
            return data.reset_coords(drop=True).to_pandas()
        (data,) = data.data_vars.values()
    if getattr(data, "ndim", 0) not in (1, 2):
        raise DataError("An xarray must have one dimension of time, and at most one of series.")
    last, dims = data.dims[-1], [x for x in data.dims if _is_dated(data.indexes.get(x))]
    named = str(last).lower() in DATE_NAMES and str(data.dims[0]).lower() not in DATE_NAMES
    timed = dims == [last] if dims else named
    return (data.T if timed else data).to_pandas()


def _is_dated(index: Any) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def _from_polars(data: Any) -> pd.DataFrame:
    """Go through NumPy, so that pyarrow is not needed."""
    data = data.collect() if hasattr(data, "collect") else data
    columns = data.get_columns() if hasattr(data, "get_columns") else [data]
    for nested in (x for x in columns if x.dtype.is_nested()):
        raise DataError(f"Series '{nested.name}' holds {nested.dtype}, not real numbers.")
    zoned = (
        x.dt.replace_time_zone(None) if getattr(x.dtype, "time_zone", None) else x for x in columns
    )
    return pd.DataFrame({x.name: x.to_numpy() for x in zoned})


def refuse_repeated(columns: Iterable[Name]) -> None:
    """Refuse names that are the same as text."""
    if (names := pd.Index([str(x) for x in columns])).has_duplicates:
        repeated = listed(names[names.duplicated()].unique())
        raise DataError(f"Duplicate series names: {repeated}. Rename or drop them.")


def as_frame(data: Table, like: pd.Index | None = None) -> pd.DataFrame:
    """Return a float copy of the data with an even index, refusing what is not numbers.

    Dates that leave their calendar in doubt, as one or two do, take that of an index `like`.
    """
    frame = labelled(data)
    refuse_repeated(frame.columns.tolist())
    if like is not None:
        if len(frame) == 1 and ONE_DATE in frame.attrs:
            frame = frame.set_axis(pd.DatetimeIndex([frame.attrs[ONE_DATE]]))
        frame = merge_stamps(frame, like)
    index = dated(frame.index, pd.RangeIndex(1) if frame.attrs.get(NUMBERED) else like)
    frame = _without_date_parts(frame, index)
    values = frame.to_numpy(copy=True)
    if values.dtype != np.float64:
        values = frame.set_axis(index, axis=0).apply(_numbers).to_numpy(float, copy=True)
    known = like is not None and is_daily(like)
    frame = regularised(pd.DataFrame(values, index, frame.columns, copy=False), known)
    infinite = np.argwhere(np.isinf(frame.to_numpy()))
    if len(infinite):
        t, i = infinite[0]
        raise DataError(
            f"Series '{frame.columns[i]}' is infinite at {frame.index[t]}. "
            "Replace it with NaN, or check the transformation for zeros."
        )
    return frame


def _without_date_parts(frame: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """Drop columns that only repeat the year, quarter or month of the dates."""
    names = [x for x in frame.columns.tolist() if str(x).lower() in ("year", "quarter", "month")]
    parts = [
        x
        for x in names
        if unit_of(index) and frame[x].tolist() == getattr(index, x.lower()).tolist()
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
