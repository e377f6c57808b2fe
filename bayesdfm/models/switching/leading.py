"""Indicators whose past values move the odds of entering a recession."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bayesdfm.aliases import Table
from bayesdfm.data.calendar.periods import periods_per_year, same_calendar
from bayesdfm.data.checks.units import warn_of_new_units
from bayesdfm.data.frames import as_frame
from bayesdfm.data.panel import panel_of
from bayesdfm.errors import DataError, DataWarning, listed, warn

_MONTHS = np.array([3, 14])  # the nearest and the furthest lag
_BOUND = 2.5  # standard deviations


@dataclass(frozen=True, eq=False)
class Leading:
    """The move into a period depends on each indicator's mean over a run of earlier ones."""

    indicators: list[str]
    indicator_lags: list[int]  # the nearest and the furthest
    indicator_values: np.ndarray  # (T or more, l) in their units, and NaN where unknown
    indicator_moments: np.ndarray  # (2, l) of those means

    def means(self, periods: int) -> np.ndarray:
        """Return those (periods, l) behind each move. An indicator keeps its last known value."""
        near, far = self.indicator_lags
        held = pd.DataFrame(self.indicator_values).reindex(range(periods)).ffill()
        return held.rolling(far - near + 1, 1).mean().shift(near).to_numpy()

    def scores(self, periods: int) -> np.ndarray:
        """Standardise and bound them. Before an indicator begins, its score is zero."""
        mean, sd = self.indicator_moments
        return np.nan_to_num((self.means(periods) - mean) / sd).clip(-_BOUND, _BOUND)

    def updated(self, leading: Table | None, index: pd.Index) -> Self:
        """Lay any new values over the old, on a new vintage's dates."""
        old = pd.DataFrame(self.indicator_values).reindex(range(len(index))).to_numpy()
        values = old
        if leading is not None:
            frame = on_dates("leading", leading, index)
            if unknown := set(frame.columns) - set(self.indicators):
                raise DataError(
                    f"leading has {listed(sorted(unknown))}, but the fit has "
                    f"{listed(self.indicators)}."
                )
            frame = frame.reindex(columns=self.indicators)
            warn_of_new_units(panel_of(frame), old, self.indicator_values)
            values = np.where(frame.isna(), old, frame)
        stale = np.isnan(values[-self.indicator_lags[0] - 1 :]).all(axis=0)
        if stale.any():
            warn(
                f"The leading indicator {listed(np.array(self.indicators)[stale])} ends well "
                "before the data, and is held at its last value. Pass its later values as leading.",
                DataWarning,
            )
        return replace(self, indicator_values=values)


def fit_leading(leading: Table, index: pd.Index) -> Leading:
    """Check a table of indicators, and scale their means."""
    frame = on_dates("leading", leading, index)
    lags = np.round(_MONTHS * periods_per_year(index) / 12).clip(1).astype(int).tolist()
    found = Leading(list(frame.columns), lags, frame.to_numpy(dtype=float), np.zeros(0))
    means = pd.DataFrame(found.means(len(index)), columns=frame.columns)
    for name in frame.columns[(frame.count() < 3 * lags[1]) | ~(means.std() > 0)]:
        raise DataError(f"The leading indicator '{name}' is too short or constant. Drop it.")
    found = replace(found, indicator_moments=np.array([means.mean(), means.std()]))
    return found.updated(None, index)


def on_dates(argument: str, table: Table, index: pd.Index) -> pd.DataFrame:
    """Lay the table of an argument over the data's dates."""
    frame = as_frame(table, index).rename(columns=str)
    if not same_calendar(frame.index, index):
        raise DataError(f"{argument} must be dated like the data, which start at {index[0]}.")
    return frame.reindex(index)
