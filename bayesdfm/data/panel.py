"""The panel that every model takes its data through."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from bayesdfm.data.calendar.periods import future_index, ordinals_of, places
from bayesdfm.errors import SpecificationError, suggest

# Weights on the months of a quarterly value, latest first.
WEIGHTS = {"growth": (1 / 3, 2 / 3, 1.0, 2 / 3, 1 / 3), "average": (1 / 3,) * 3, "last": (1.0,)}


class Moments(NamedTuple):
    """What is taken off each series, and what it is then divided by; both of shape (n,)."""

    mean: np.ndarray
    scale: np.ndarray


class Quarters(NamedTuple):
    """The quarterly series of a monthly panel, which have a value in each quarter's last month."""

    quarterly_columns: Sequence[int] = ()
    aggregation: Sequence[str] = ()  # of each
    quarter_end: int = 2  # those months' ordinal, modulo three
    quarters: str | None = None  # the frequency that they were dated by, such as Q-NOV


@dataclass(frozen=True, eq=False)
class Panel:
    """T evenly spaced periods of n series; NaN marks a missing cell."""

    values: np.ndarray
    index: pd.Index
    columns: pd.Index
    quarters: Quarters = field(default_factory=Quarters)

    @property
    def quarterly(self) -> dict[int, tuple[float, ...]]:
        """The column and the monthly weights of each quarterly series."""
        return {i: WEIGHTS[how] for i, how in zip(*self.quarters[:2], strict=True)}

    @property
    def sums(self) -> dict[int, tuple[float, ...]]:
        """Those of `quarterly` that add up several months."""
        return {i: weights for i, weights in self.quarterly.items() if len(weights) > 1}

    def frame(self, values: np.ndarray | None = None) -> pd.DataFrame:
        """Label a copy of (T, n) values, by default the panel's own."""
        values = self.values if values is None else values
        return pd.DataFrame(values, index=self.index, columns=self.columns, copy=True)

    def times(self) -> pd.Index:
        """Return the index with each period as its first moment, which any file can hold."""
        return self.index.to_timestamp() if isinstance(self.index, pd.PeriodIndex) else self.index

    def holding(self, values: np.ndarray) -> "Panel":
        """Return a panel of other values, which start where these do and may run on."""
        extra = len(values) - len(self.index)
        index = self.index.append(future_index(self.index, extra)) if extra else self.index
        return replace(self, values=values, index=index)

    def at(self, index: pd.Index) -> "Panel":
        """Return the panel on an index that has its own labels and more."""
        values = np.full((len(index), len(self.columns)), np.nan)
        values[places(self.index, index)] = self.values
        return replace(self, values=values, index=index)

    def position(self, name: object, argument: str) -> int:
        """Return the column of a series that `argument` names."""
        if not isinstance(name, Hashable) or name not in self.columns:
            raise SpecificationError(
                f"{argument} names '{name}', which the data lack. {suggest(name, self.columns)}"
            )
        return int(cast(int, self.columns.get_loc(name)))

    def moments(self, standardize: bool) -> Moments:
        """Return each series' mean and standard deviation; zero and one unless `standardize`."""
        if not standardize:
            return Moments(np.zeros(len(self.columns)), np.ones(len(self.columns)))
        return Moments(np.nanmean(self.values, axis=0), np.nanstd(self.values, axis=0, ddof=1))

    def scores(self, standardize: bool = True) -> np.ndarray:
        """Return the values less their `moments`' mean, over their scale."""
        mean, scale = self.moments(standardize)
        return (self.values - mean) / scale

    def padded(self, horizon: int = 0) -> np.ndarray:
        """Return the values, followed by `horizon` blank rows."""
        rows = ((0, horizon), (0, 0))
        return np.pad(self.values, rows, constant_values=np.nan) if horizon else self.values

    def overrun(self, rows: np.ndarray) -> int:
        """Return how many periods after the data some rows reach."""
        return max(0, int(rows.max()) + 1 - len(self.index))

    def as_released(self, cells: np.ndarray, rows: np.ndarray, columns: slice) -> np.ndarray:
        """Put the data over predicted cells (..., rows, columns), and NaN in mid-quarter."""
        given = self.padded(self.overrun(rows))[rows, columns]
        blank = self.between_quarters(self.overrun(rows))[rows, columns]
        return np.where(np.isnan(given) & ~blank, cells, given)

    def between_quarters(self, horizon: int = 0) -> np.ndarray:
        """Mark the cells (T + horizon, n) of quarterly series that end no quarter."""
        out = np.zeros((len(self.index) + horizon, len(self.columns)), dtype=bool)
        for i in self.quarterly:
            months = ordinals_of(self.index)[0] + np.arange(len(out))
            out[:, i] = (months - self.quarters.quarter_end) % 3 != 0
        return out


def panel_of(frame: pd.DataFrame) -> Panel:
    """Return a panel with its own, read-only copy of what `as_frame` gave."""
    values = np.array(frame, order="C")
    values.flags.writeable = False
    return Panel(values, frame.index, frame.columns)
