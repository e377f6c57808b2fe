"""Observed regressors in the series' equations."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bayesdfm.aliases import Table, Tensor
from bayesdfm.data.calendar.periods import future_index, places, same_calendar, spanning
from bayesdfm.data.checks.units import warn_of_new_units
from bayesdfm.data.frames import as_frame, labelled
from bayesdfm.data.panel import Panel
from bayesdfm.errors import DataError, listed
from bayesdfm.primitives.regression.least_squares import regress


@dataclass(frozen=True, eq=False)
class Regressors:
    """A slower series adds up their periods with its own weights."""

    exog_names: list[str]
    exog_values: np.ndarray  # (any, k) from the panel's first period on; NaN where not known
    exog_moments: np.ndarray  # (2, k) what is taken off each, and what it is then divided by
    exog_effects: np.ndarray  # (n, k) in the series' units, of those scaled values
    exog_free: np.ndarray  # (n, k) zero where a series' own dates cannot tell an effect

    def scaled(self, panel: Panel, periods: int) -> np.ndarray:
        """Return the scaled values (periods, k), which must all be known."""
        known = self.exog_values[:periods]
        known = np.pad(known, ((0, periods - len(known)), (0, 0)), constant_values=np.nan)
        for t, k in np.argwhere(np.isnan(known)):
            date = panel.index.append(future_index(panel.index, max(t + 1 - len(panel.index), 0)))[
                t
            ]
            raise DataError(
                f"Regressor '{self.exog_names[k]}' has no value at {date}. Pass exog with values "
                "for every period of the data, and for those that are predicted."
            )
        return (known - self.exog_moments[0]) / self.exog_moments[1]

    def designs(self, panel: Panel, periods: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Give those values or their sums, each time with a mask (n,) of the series they suit."""
        scaled = self.scaled(panel, periods)
        kinds = [panel.sums.get(i) for i in range(len(panel.columns))]
        for kind in dict.fromkeys(kinds):
            own = np.array([x == kind for x in kinds])
            yield panel.added_up(int(own.argmax()), scaled, held=True), own

    def path(self, panel: Panel, periods: int, effects: Tensor = None) -> Tensor:
        """Return the part (periods, n) of the series that is due to some effects, or to these."""
        effects = self.exog_effects if effects is None else effects
        return sum(x @ (effects * own[:, None]).T for x, own in self.designs(panel, periods))

    def updated(self, exog: Table, panel: Panel, ahead: bool = False) -> Self:
        """Lay new values over these. With `ahead`, an array's rows follow the panel's last."""
        frame = _dated(exog, panel, ahead, self.exog_names)
        for name in frame.columns.difference(self.exog_names):
            raise DataError(f"exog has '{name}', and the fit has only {listed(self.exog_names)}.")
        new = frame.reindex(columns=self.exog_names).to_numpy()
        both = np.full((2, max(len(new), len(self.exog_values)), len(self.exog_names)), np.nan)
        both[0, : len(new)], both[1, : len(self.exog_values)] = new, self.exog_values
        values = np.where(np.isnan(both[0]), both[1], both[0])
        own = Panel(self.exog_values[: len(panel.index)], panel.index, pd.Index(self.exog_names))
        warn_of_new_units(own.holding(values), both[1], own.values, assumed=ahead)
        return replace(self, exog_values=values)


def fit_regressors(exog: Table, panel: Panel, centred: bool, robust: bool = False) -> Regressors:
    """Check a table, and estimate its effects by least squares; with a constant if `centred`."""
    frame, (periods, n) = _dated(exog, panel, False), panel.values.shape
    values, names = frame.to_numpy(), list(frame.columns)
    plain = np.array([np.zeros(len(names)), np.ones(len(names))])
    out = Regressors(names, values, plain, *np.zeros((2, n, len(names))))
    out.scaled(panel, periods)
    mean = values[:periods].mean(axis=0) * centred
    for k in np.flatnonzero(~_independent(values[:periods], centred)):
        raise DataError(
            f"Over the data's dates, regressor '{names[k]}' is constant or a combination of the "
            f"earlier ones{' and the mean' * centred}. Drop it."
        )
    size = np.sqrt(((values[:periods] - mean) ** 2).mean(axis=0))
    out = replace(out, exog_moments=np.array([mean, size]))
    for x, own in out.designs(panel, periods):
        y = panel.values[:, own]
        patterns, which = np.unique(~np.isnan(y), axis=1, return_inverse=True)
        out.exog_free[own] = np.array([_independent(x[seen], centred) for seen in patterns.T])[
            which.ravel()
        ]
        x, free = np.c_[np.ones(periods), x], np.c_[np.full(own.sum(), centred), out.exog_free[own]]
        slopes, left = regress(y, x, free)
        for _ in range(10 * robust):
            bound = 2 * np.nanquantile(np.abs(left), 0.9, axis=0)
            slopes = regress(y - left + left.clip(-bound, bound), x, free)[0]
            left = y - x @ slopes.T
        for name in panel.columns[own][np.nanstd(left, axis=0) < 1e-7 * np.nanstd(y, axis=0)]:
            raise DataError(f"The regressors reproduce series '{name}'. Drop it, or some of them.")
        out.exog_effects[own] = slopes[:, 1:]
    return out


def _independent(values: np.ndarray, centred: bool) -> np.ndarray:
    """Mark the columns that the earlier ones, and any constant, do not explain."""
    left, out = values - values.mean(axis=0) * centred, np.zeros(values.shape[1], dtype=bool)
    for k, size in enumerate(np.linalg.norm(values, axis=0)):
        if (length := np.linalg.norm(left[:, k])) > 1e-8 * size:
            out[k], unit = True, left[:, k] / length
            left = left - np.outer(unit, unit @ left)
    return out


def moving(exog: Table, dates: pd.Index) -> pd.DataFrame | None:
    """Return the regressors that are not constant over some dates, if there are any."""
    frame = as_frame(exog, dates)
    if not same_calendar(frame.index, dates):
        raise DataError(f"exog must be dated like the data, which start at {dates[0]}.")
    moved = frame.loc[dates[0] : dates[-1]].nunique() != 1
    return frame.loc[:, moved] if moved.any() else None


def _dated(exog: Table, panel: Panel, ahead: bool, names: list[str] | None = None) -> pd.DataFrame:
    """Return a table from the panel's first period on. An array starts there, or else `ahead`."""
    frame, index = labelled(exog), panel.index
    if isinstance(exog, np.ndarray | list):
        first = len(index) * ahead
        if not ahead and (isinstance(index, pd.PeriodIndex) or len(frame) < len(index)):
            raise DataError(
                "exog is an array, so its rows cannot be matched with the data's. Pass a DataFrame "
                "with the same kind of index."
            )
        later = future_index(index, max(first + len(frame) - len(index), 0))
        frame = frame.set_axis(index.append(later)[first : first + len(frame)])
        if names is not None and len(names) == frame.shape[1]:
            frame = frame.set_axis(names, axis=1)
    frame = as_frame(frame, index).rename(columns=str)
    if not same_calendar(frame.index, index):
        raise DataError(f"exog must be dated like the data, which start at {index[0]}.")
    frame = frame.loc[index[0] :]
    whole = spanning([index, frame.index]) if len(frame) else index
    values = np.full((len(whole), frame.shape[1]), np.nan)
    values[places(frame.index, whole) if len(frame) else []] = frame
    return pd.DataFrame(values, whole, frame.columns)
