"""The panel that every model takes its data through."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from bayesdfm.data.aggregation import Aggregated, sums_of
from bayesdfm.data.calendar.nesting import closing_rows, most_rows, nest
from bayesdfm.data.calendar.periods import (
    future_index,
    holding,
    is_daily,
    periods_per_year,
    places,
)
from bayesdfm.errors import SpecificationError, suggest
from bayesdfm.primitives.statespace.windows import Sum, add_up, as_matrix, windows_in


class Moments(NamedTuple):
    """What is taken off each series, and what it is then divided by; both of shape (n,)."""

    mean: np.ndarray
    scale: np.ndarray


@dataclass(frozen=True, eq=False)
class Panel:
    """T evenly spaced periods of n series; NaN marks a missing cell.

    A slower series has its values in the rows that close its own periods.
    """

    values: np.ndarray
    index: pd.Index
    columns: pd.Index
    aggregated: tuple[Aggregated, ...] = ()
    yearly: float | None = None  # the rows in a year, where that is not read off the index

    @property
    def per_year(self) -> float:
        """The number of rows in a year."""
        return self.yearly or periods_per_year(self.index)

    @cached_property
    def indirect(self) -> list[int]:
        """The columns of the `aggregated` series, which do not show each period by itself."""
        return [x.column for x in self.aggregated]

    @cached_property
    def slower(self) -> dict[int, pd.Period]:
        """The column of each slower series, with an anchor of its calendar."""
        return {x.column: x.anchor for x in self.aggregated if x.anchor is not None}

    @cached_property
    def lengths(self) -> np.ndarray:
        """The usual number of rows (n,) in one of each series' own periods."""
        out = np.ones(len(self.columns))
        out[self.indirect] = [x.length(self.index) for x in self.aggregated]
        return out

    @cached_property
    def totals(self) -> np.ndarray:
        """The usual sum (n,) of each series' weights on the rows."""
        out = np.ones(len(self.columns))
        out[self.indirect] = [x.total(self.index) for x in self.aggregated]
        return out

    @cached_property
    def squares(self) -> np.ndarray:
        """The mean sum (n,) of their squares."""
        out = np.ones(len(self.columns))
        for i, weights in self.sums.items():
            each = as_matrix(weights, len(self.index)).power(2).sum(axis=1)
            out[i] = each[each > 0].mean()
        return out

    @property
    def sums(self) -> dict[int, Sum]:
        """The weights of the series that add up several rows, by column."""
        return self.sums_over(len(self.index))

    @property
    def cumulates(self) -> bool:
        """Whether those take cumulators."""
        return bool(windows_in(self.sums))

    def sums_over(self, periods: int) -> dict[int, Sum]:
        """Return the `sums` over so many rows, which may run on after the panel's."""
        known = vars(self).setdefault("_sums", {})
        if periods not in known:
            if len(known) > 3:
                known.clear()
            known[periods] = sums_of(self.index, self.aggregated, periods)
        return known[periods]

    def added_up(self, i: int, values: np.ndarray, held: bool = False) -> np.ndarray:
        """Apply a series' weights to (T or more, ...) values, as `add_up` does."""
        weights = self.sums_over(len(values)).get(i)
        return values if weights is None else add_up(weights, values, held)

    def length_effects(self, periods: int) -> np.ndarray:
        """Return what long and short periods add to the series (periods, n), or zeros (n,)."""
        out = np.zeros(len(self.columns))
        for x in (x for x in self.aggregated if x.per_row):
            rows = self.added_up(x.column, np.ones(periods), held=True)
            own = x.per_row * (rows - self.lengths[x.column]) * (rows > 0)
            out = out + np.outer(own, np.arange(len(self.columns)) == x.column)
        return out

    def frame(self, values: np.ndarray | None = None) -> pd.DataFrame:
        """Label a copy of (T, n) values, by default the panel's own."""
        values = self.values if values is None else values
        return pd.DataFrame(values, index=self.index, columns=self.columns, copy=True)

    def series(self, i: int) -> pd.Series:
        """Return a series' released values, dated by its own periods."""
        values = pd.Series(self.values[:, i], self.index, name=self.columns[i]).dropna()
        return values.set_axis(self.labels(i, values.index))

    def labels(self, i: int, dates: pd.Index) -> pd.Index:
        """Return the periods of a series that hold some of the panel's."""
        return holding(self.slower[i], dates) if i in self.slower else dates

    def own_periods(self, i: int, horizon: int = 0) -> tuple[np.ndarray, pd.Index]:
        """Return the rows and labels of a series' periods, to `horizon` after the data's last."""
        if i not in self.slower:
            index = self.index.append(future_index(self.index, horizon))
            return np.arange(len(index)), index
        found = nest(
            self.index, self.slower[i], 0, most_rows(self.index, self.slower[i], horizon + 1)
        )
        rows = np.flatnonzero(found.closes)
        rows = rows[: rows.searchsorted(len(self.index) - 1) + 1 + horizon]
        return rows, found.labels[rows].rename(self.index.name)

    def times(self) -> pd.Index:
        """Return the index with each period as its first moment, which any file can hold."""
        return self.index.to_timestamp() if isinstance(self.index, pd.PeriodIndex) else self.index

    def holding(self, values: np.ndarray) -> "Panel":
        """Return a panel of other values, which start where these do and may run on."""
        extra = len(values) - len(self.index)
        index = self.index.append(future_index(self.index, extra)) if extra else self.index
        out = replace(self, values=values, index=index)
        if not extra and "_sums" in vars(self):
            vars(out)["_sums"] = vars(self)["_sums"]
        return out

    def only(self, columns: np.ndarray) -> "Panel":
        """Return the panel of some of the series, whose positions are in order."""
        places = {int(i): k for k, i in enumerate(columns)}
        kept = (x._replace(column=places[x.column]) for x in self.aggregated if x.column in places)
        values, names = np.ascontiguousarray(self.values[:, columns]), self.columns[columns]
        return replace(self, values=values, columns=names, aggregated=tuple(kept))

    def without_length_effects(self) -> "Panel":
        """Return the panel of values from which those have been taken."""
        return replace(self, aggregated=tuple(x._replace(per_row=0.0) for x in self.aggregated))

    def at(self, index: pd.Index) -> "Panel":
        """Return the panel on an index that has its own labels and more."""
        values = np.full((len(index), len(self.columns)), np.nan)
        values[places(self.index, index)] = self.values
        for i in self.slower if is_daily(index) else ():  # a holiday may prove a working day
            own, values[:, i] = self.series(i), np.nan
            values[closing_rows(index, own.index), i] = own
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
        """Put the data over predicted cells (..., rows, columns), and NaN `between` periods."""
        given = self.padded(self.overrun(rows))[rows, columns]
        blank = self.between(self.overrun(rows))[rows, columns]
        return np.where(np.isnan(given) & ~blank, cells, given)

    def between(self, horizon: int = 0) -> np.ndarray:
        """Mark the cells (T + horizon, n) of slower series that close none of their periods."""
        out = np.zeros((len(self.index) + horizon, len(self.columns)), dtype=bool)
        for i, anchor in self.slower.items():
            out[:, i] = ~nest(self.index, anchor, 0, horizon).closes
        return out

    def finished(self, common: np.ndarray) -> np.ndarray:
        """Blank the cells (T, n) in which cumulators hold only part of a sum."""
        if not self.cumulates:
            return common
        partial = self.between() & np.isin(range(len(self.columns)), list(self.sums))
        return np.where(partial, np.nan, common)


def panel_of(frame: pd.DataFrame) -> Panel:
    """Return a panel with its own, read-only copy of what `as_frame` gave."""
    values = np.array(frame, order="C")
    values.flags.writeable = False
    return Panel(values, frame.index, frame.columns)
