"""The validated panel that every model takes its data through."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesdfm.data.calendar.labels import to_periods
from bayesdfm.data.calendar.periods import even_out, future_index, places
from bayesdfm.data.inputs import labelled
from bayesdfm.errors import DataError, DataWarning, SpecificationError, listed, suggest, warn


@dataclass(frozen=True, eq=False)
class Panel:
    """T evenly spaced periods of n series; NaN marks a missing cell."""

    values: np.ndarray
    index: pd.Index
    columns: pd.Index

    def frame(self, values: np.ndarray | None = None) -> pd.DataFrame:
        """Label a copy of (T, n) values, by default the panel's own."""
        values = self.values if values is None else values
        return pd.DataFrame(values, index=self.index, columns=self.columns, copy=True)

    def holding(self, values: np.ndarray) -> "Panel":
        """Return a panel of other values, which start where these do and may run on."""
        extra = len(values) - len(self.index)
        index = self.index.append(future_index(self.index, extra)) if extra else self.index
        return Panel(values, index, self.columns)

    def at(self, index: pd.Index) -> "Panel":
        """Return the panel on an index that has its own labels and more."""
        values = np.full((len(index), len(self.columns)), np.nan)
        values[places(self.index, index)] = self.values
        return Panel(values, index, self.columns)

    def position(self, name: Any, argument: str) -> int:
        """Return the column of a series that `argument` names."""
        if not isinstance(name, Hashable) or name not in self.columns:
            raise SpecificationError(
                f"{argument} names '{name}', which the data lack. {suggest(name, self.columns)}"
            )
        return int(self.columns.get_loc(name))

    def moments(self, standardize: bool) -> dict[str, np.ndarray]:
        """Return each series' ``mean`` and ``scale``; zero and one unless `standardize`."""
        if not standardize:
            return {"mean": np.zeros(len(self.columns)), "scale": np.ones(len(self.columns))}
        return {
            "mean": np.nanmean(self.values, axis=0),
            "scale": np.nanstd(self.values, axis=0, ddof=1),
        }


def as_frame(data: Any) -> pd.DataFrame:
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


def as_frame_like(data: Any, dates: pd.Index) -> pd.DataFrame:
    """Return `as_frame`, but give one or two time stamps the frequency of other dates."""
    frame = labelled(data)
    if (
        len(frame) <= 2
        and isinstance(frame.index, pd.DatetimeIndex)
        and isinstance(dates, pd.PeriodIndex)
    ):
        frame = frame.set_axis(frame.index.tz_localize(None).to_period(dates.freq))
    return as_frame(frame)


def as_panel(data: Any, *, min_periods: int = 3) -> Panel:
    """Validate data for a fit, and warn about series that look like levels."""
    frame = as_frame(data)
    filled = int(frame.notna().any(axis=1).sum())
    if filled < min_periods:
        raise DataError(
            f"Too few rows: {filled} have data, and this model needs at least {min_periods}."
        )
    counts = frame.count()
    for faulty, fault in [
        (counts == 0, "No observations in"),
        (counts < 3, "Fewer than three observations in"),
        (frame.max() - frame.min() <= 1e-14 * frame.abs().max(), "Constant values in"),
    ]:
        if faulty.any():
            raise DataError(
                f"{fault} series {listed(frame.columns[faulty])}. Drop it from the data."
            )
    # A stationary series keeps moving: its squared changes add up to many times its variance.
    movement = (frame.diff() ** 2).mean() / frame.var()
    trending = (movement < 0.1) & (movement * counts < 10)
    if trending.any():
        warn(
            f"Series {listed(frame.columns[trending])} looks like a trending level. Factor models "
            "need stationary data: use growth rates or differences.",
            DataWarning,
        )
    values = np.array(frame, order="C")
    values.flags.writeable = False
    return Panel(values, frame.index, frame.columns)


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


def as_names(members: Any) -> list[Any]:
    """Return one name or several as a list."""
    return (
        list(members)
        if isinstance(members, Iterable) and not isinstance(members, str)
        else [members]
    )
