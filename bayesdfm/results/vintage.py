"""The same fit on other data."""

from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesdfm.data import mixed
from bayesdfm.data.calendar import even_out
from bayesdfm.data.panel import Panel, as_frame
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
    old, slow = setup.record.panel.frame(), setup.record.panel.columns[list(setup.quarterly())]
    frames = [_matched(as_frame(data), old, "data")]
    if isinstance(data, np.ndarray | list) and len(data) < len(old):
        raise DataError(
            f"An array has no dates, so it must start where the fit does, but its {len(data)} rows "
            f"are fewer than the fit's {len(old)}. Pass all the rows, or a DataFrame."
        )
    if quarterly is not None:
        frames.append(_matched(mixed.in_last_months(quarterly), old[slow], "quarterly"))
    rows = old.index
    for frame in frames:
        rows = rows.union(frame.index)
    new = even_out(old.reindex(rows))
    ends = dict.fromkeys(old.columns, old.index[-1])
    for frame, complete in zip(
        frames, [old.index[0], old.index[min(2, len(old) - 1)]], strict=False
    ):
        whole = frame.index[0] <= complete
        span = new.index[(new.index >= frame.index[0]) & ((new.index <= frame.index[-1]) | whole)]
        new.loc[span, frame.columns] = frame.reindex(span)
        ends |= {
            name: frame.index[-1] if whole else max(frame.index[-1], ends[name]) for name in frame
        }
    new = new.loc[: max(ends.values())]
    lost = old.notna() & new.reindex(old.index).isna()
    lost &= new.bfill().reindex(old.index).notna()  # an earlier vintage simply ends sooner
    if lost.any(axis=None):
        warn(
            f"The new data lack {lost.sum().sum()} cells that the fit had, from "
            f"{lost.any(axis=1).idxmax()} in series {listed(old.columns[lost.any()])}. They now "
            "count as missing.",
            DataWarning,
        )
    values = np.array(new, order="C")
    values.flags.writeable = False
    panel = Panel(values, new.index.rename(old.index.name), old.columns)
    stray = np.argwhere(
        type(setup)(setup.record.extended({}, panel=panel)).between_quarters() & ~np.isnan(values)
    )
    if len(stray):
        t, i = stray[0]
        raise DataError(
            f"Quarterly series '{old.columns[i]}' has a value in mid-quarter, at {new.index[t]}."
        )
    return panel


def _matched(frame: pd.DataFrame, old: pd.DataFrame, argument: str) -> pd.DataFrame:
    """Check names and dates against the fitted data, and drop rows from before them."""
    for name in frame.columns.difference(old.columns, sort=False):
        hint = suggest(name, old.columns) if len(old.columns) else "It has no quarterly series."
        raise DataError(f"{argument} has series '{name}', which the fit lacks. {hint}")
    if frame.index.dtype != old.index.dtype:
        if not (len(frame) == 1 and all(isinstance(x.index, pd.PeriodIndex) for x in (frame, old))):
            raise DataError(
                f"{argument} must be dated like the fit, which starts at {old.index[0]}, "
                f"not like {frame.index[0]}."
            )
        frame = frame.set_axis(frame.index.asfreq(old.index.freq), axis=0)
    if frame.index[-1] < old.index[0]:
        raise DataError(f"{argument} ends at {frame.index[-1]}, before the fit starts.")
    return frame.loc[old.index[0] :]
