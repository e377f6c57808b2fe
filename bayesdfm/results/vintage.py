"""The same fit on other data."""

from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesdfm.data import mixed
from bayesdfm.data.calendar.periods import places, spanning
from bayesdfm.data.panel import Panel, as_frame_like
from bayesdfm.errors import DataError, DataWarning, listed, suggest, warn
from bayesdfm.results.base import Result
from bayesdfm.results.setup import Setup


class Updatable(Result):
    """A result whose parameters can be applied to new data."""

    def update(self, data: Any, *, quarterly: Any = None) -> Self:
        """Return this fit with new or revised data, keeping its parameters and scaling.

        Series are matched by name and rows by date. Data that reach back to the fit's first period
        replace the series they name. Data that start later replace their own span, and leave the
        rest. Rows before the fit's first period are not used.

        Parameters
        ----------
        data : DataFrame
            Some or all of the fitted series, transformed as they were.
        quarterly : DataFrame, optional
            The same for the quarterly series.
        """
        return self._on(merged(self._setup, data, quarterly))

    @property
    def _setup(self) -> Setup:
        raise NotImplementedError

    def _on(self, panel: Panel) -> Self:
        """Return this fit on a panel with the same series and first period."""
        return type(self)(self._record.extended({}, panel=panel))


class Predictive(Updatable):
    """A result with a likelihood for the whole panel."""

    def log_densities(self) -> xr.DataArray:
        """Return the log density of each period given the earlier ones, in the input's units.

        Periods that the model shrank as outliers have none. The parameters come from the whole
        fitted sample, so only periods added by `update` are out of sample; see `rank_models`.

        Returns
        -------
        DataArray, shape (sample, time)
            One row for a point estimate, or for each of up to 1,000 posterior draws.
        """
        adjusted, given = self._setup.adjusted(), ~np.isnan(self._panel.values)
        values = self._log_densities() - (np.log(adjusted.scale) * given).sum(axis=1)
        values[:, (adjusted.shrinkage > 1) | (given & np.isnan(adjusted.values)).any(axis=1)] = (
            np.nan
        )
        coords = {"time": self._panel.index.rename("time")}
        return xr.DataArray(values, coords, ("sample", "time"), name="log_density")

    def _log_densities(self) -> np.ndarray:
        """Return those of the adjusted data, shape (D, T)."""
        raise NotImplementedError


def merged(setup: Setup, data: Any, quarterly: Any) -> Panel:
    """Lay new data over a fit's, by the rules of `update`."""
    old, frame = setup.record.panel, as_frame_like(data, setup.record.panel.index)
    slow = old.columns[list(setup.quarterly())]
    if (inside := [x for x in slow if x in frame]) and frame.index.dtype == old.index.dtype:
        frame = mixed.at_quarter_ends(frame, inside, setup["quarter_end"])
    parts = [_matched(frame, old.index, old.columns, "data")]
    if isinstance(data, np.ndarray | list) and len(data) < len(old.index):
        raise DataError(
            f"An array has no dates, so it must start where the fit does, but its {len(data)} rows "
            f"are fewer than the fit's {len(old.index)}. Pass all the rows, or a DataFrame."
        )
    if quarterly is not None:
        parts.append(_matched(mixed.in_last_months(quarterly), old.index, slow, "quarterly"))
    new = _overlaid(old, parts)
    for t, i in np.argwhere(setup.on(new).between_quarters() & ~np.isnan(new.values)):
        raise DataError(
            f"Quarterly series '{old.columns[i]}' has a value in mid-quarter, at {new.index[t]}."
        )
    return new


def _overlaid(old: Panel, parts: list[Panel]) -> Panel:
    """Lay the monthly data, and any quarterly data, over the old."""
    index = spanning([old.index, *(part.index for part in parts)])
    before, ends = old.at(index).values, np.full(len(old.columns), index.get_loc(old.index[-1]))
    values = before.copy()
    for part, start in zip(parts, (0, 2), strict=False):
        rows, columns = places(part.index, index), old.columns.get_indexer(part.columns)
        whole = rows[0] <= start
        values[rows[0] : None if whole else rows[-1], columns] = np.nan
        values[rows[:, None], columns] = part.values
        ends[columns] = rows[-1] if whole else np.maximum(rows[-1], ends[columns])
    values, before = values[: ends.max() + 1], before[: ends.max() + 1]
    missing = np.isnan(values)
    goes_on = np.logical_or.accumulate(~missing[::-1])[::-1]  # an earlier vintage just ends sooner
    if (lost := missing & goes_on & ~np.isnan(before)).any():
        warn(
            f"The new data lack {lost.sum()} cells that the fit had, from "
            f"{index[lost.any(axis=1).argmax()]} in series "
            f"{listed(old.columns[lost.any(axis=0)])}. They now count as missing.",
            DataWarning,
        )
    _warn_of_other_units(old, values, values != before)
    values.flags.writeable = False
    return Panel(values, index[: len(values)], old.columns)


def _warn_of_other_units(old: Panel, values: np.ndarray, changed: np.ndarray) -> None:
    """One month can be anything, but a year of values far from the fitted ones is a mistake."""
    changed, names = changed & ~np.isnan(values), []
    for i in np.flatnonzero(changed.sum(axis=0) >= 12):
        fitted = old.values[~np.isnan(old.values[:, i]), i]
        if (
            len(fitted)
            and np.median(np.abs(values[changed[:, i], i] - fitted.mean())) > 10 * fitted.std()
        ):
            names.append(old.columns[i])
    if names:
        warn(
            f"Most new values of series {listed(names)} are over ten standard deviations from the "
            "fitted mean. Transform them as the fitted data were.",
            DataWarning,
        )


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
        index = index.asfreq(dates.freq)
    if index[-1] < dates[0]:
        raise DataError(f"{argument} ends at {index[-1]}, before the fit starts.")
    first = index.searchsorted(dates[0])
    return Panel(frame.to_numpy()[first:], index[first:], frame.columns)
