"""What was known at each origin of a backtest."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from bayesdfm import check
from bayesdfm.aliases import Date, Name, Table
from bayesdfm.analysis.backtest.sources import Vintages, latest_by, read_vintages, transformed
from bayesdfm.data import mixed
from bayesdfm.data.calendar.periods import as_label, as_periods
from bayesdfm.data.frames import as_frame
from bayesdfm.data.transforms import How
from bayesdfm.errors import SpecificationError


class Vintage(NamedTuple):
    """One frame, with quarterly series in each quarter's last month."""

    frame: pd.DataFrame
    slow: list[Name]  # the quarterly series

    def split(self) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """Return the `data` and `quarterly` arguments of a fit."""
        slow = self.frame[self.slow].dropna(how="all")
        quarterly = slow.set_axis(mixed.as_quarters(slow.index), axis=0) if len(slow) else None
        return self.frame.drop(columns=self.slow), quarterly

    def series(self, name: Name) -> pd.Series:
        """Return the released values of a series, dated at its own frequency."""
        values = self.frame[name].dropna()
        return values.set_axis(mixed.as_quarters(values.index)) if name in self.slow else values

    def part(self, first: Any, names: pd.Index) -> "Vintage":
        """Return some series from a date on, without blank rows at the end."""
        frame = self.frame.loc[first:].reindex(columns=names)
        return Vintage(frame.loc[: frame.last_valid_index()], [x for x in self.slow if x in names])


class History(NamedTuple):
    """The final data, and either real vintages or the lags that make artificial ones."""

    final: Vintage
    real: dict[pd.Period, Vintage]
    lags: np.ndarray  # (n,)
    slow: Vintages  # of the quarterly series, if they have vintages of their own
    unrevised: Sequence[Name] = ()  # quarterly series that real vintages take from the final data

    def origins(self, start: Date | None, end: Date | None) -> pd.Index:
        """Return the dates at which forecasts can be made."""
        index = pd.PeriodIndex(list(self.real)) if self.real else self.final.frame.index
        if start is None and not self.real:
            raise SpecificationError("start must give the first origin, such as '2000-01'.")
        first = index[0] if start is None else as_label(index, start, "start")
        last = index[-1] if end is None else as_label(index, end, "end", "end")
        if (chosen := index[(index >= first) & (index <= last)]).empty:
            raise SpecificationError(
                f"No origin lies between start and end: they run from {index[0]} to {index[-1]}."
            )
        return chosen

    def period(self, origin: Any) -> Any:
        """Return the period of the data that an origin falls in."""
        return origin.asfreq(self.final.frame.index[0].freq, "end") if self.real else origin

    def known(self, origin: Any) -> Vintage:
        """Return the data of an origin."""
        if self.real:
            frame, slow = self.real[origin]
            return Vintage(frame.loc[: self.period(origin)], slow)
        frame = self.final.frame.loc[:origin]
        frame = frame.mask(np.arange(len(frame))[::-1, None] < self.lags)
        if self.slow:
            names, date = self.slow[max(self.slow)].columns, latest_by(self.slow, origin)
            then = pd.DataFrame() if date is None else mixed.in_last_months(self.slow[date])
            frame[names] = then.reindex(index=frame.index, columns=names).astype(float)
        return Vintage(frame, self.final.slow)

    def outcomes(self, target: Name, release: int | None) -> pd.Series:
        """Return each period's value in the n-th vintage that has it, or else in the final data.

        The periods that the oldest vintage already has were released earlier, and have no value.
        """
        if release is None:
            return self.final.series(target)
        known = [x[target].dropna() for x in self.slow.values() if target in x]
        if known:
            known = [mixed.in_last_months(x).iloc[:, 0].dropna() for x in known]
            known = [x.set_axis(mixed.as_quarters(x.index)) for x in known]
        elif self.real and target not in self.unrevised:
            known = [x.series(target) for x in self.real.values() if target in x.frame]
        else:
            raise SpecificationError(f"release needs vintages of '{target}'.")
        table = pd.concat(known, axis=1).sort_index()
        chosen = table.notna() & (table.notna().cumsum(axis=1) == release)
        return table.where(chosen).max(axis=1)[table.index > known[0].index[-1]].dropna()

    def for_origins(self, origins: pd.Index) -> "History":
        """Keep just the vintages of some origins."""
        slow: Vintages = {}
        if self.slow and not self.real:
            used = {max(self.slow), *(latest_by(self.slow, x) for x in origins)}
            slow = {date: x for date, x in self.slow.items() if date in used}
        return self._replace(real={x: self.real[x] for x in origins if x in self.real}, slow=slow)


def history(
    data: object, quarterly: object, publication_lags: object, transform: How | None, target: Name
) -> History:
    """Read the arguments of `backtest`."""
    real = {} if isinstance(data, pd.DataFrame) else read_vintages(data, transform, target)
    others = real[max(real)].columns if real else getattr(data, "columns", ())
    slow = read_vintages(quarterly, transform, None if target in others else target)
    whole = slow[max(slow)] if slow else transformed(quarterly, transform)
    if not real:
        alone = slow and isinstance(transform, Mapping) and set(transform).isdisjoint(others)
        final = _joined(transformed(data, None if alone else transform), whole)
        return History(final, {}, _lags(final, publication_lags), slow)
    lagged = quarterly is not None and not slow
    if publication_lags is not None and not (lagged and isinstance(publication_lags, Mapping)):
        raise SpecificationError(
            "Real vintages have their own publication lags. A dict of them is for quarterly series "
            "without vintages."
        )
    vintages, whole = {}, as_frame(whole) if lagged else whole
    for date, frame in real.items():
        part = slow.get(cast(pd.Period, latest_by(slow, date)))
        if lagged:
            lags = _lags(Vintage(whole, list(whole.columns)), publication_lags)
            ended = (date.asfreq("D", "end") + 1).asfreq("M") - 1  # the last whole month
            months = as_periods(whole.index).asfreq("M", "E").asi8
            part = whole.mask(months[:, None] > ended.ordinal - lags)
        vintages[date] = _joined(frame, part)
    return History(
        _joined(real[max(real)], whole), vintages, np.zeros(0), slow, list(whole) if lagged else ()
    )


def _joined(data: Table, quarterly: Table | None) -> Vintage:
    panel = mixed.join(data, quarterly, "growth")
    frame = panel.frame().loc[as_frame(data).index[0] :]
    return Vintage(frame, list(frame.columns[list(panel.quarterly)]))


def _lags(final: Vintage, lags: object) -> np.ndarray:
    """Return each series' publication lag, in the data's periods."""
    frame, slow = final.frame, final.frame.columns.isin(final.slow)
    if isinstance(lags, str):
        check.choice("publication_lags", lags, ["edge"])
        return np.where(slow, 1, frame.notna().to_numpy()[::-1].argmax(axis=0))
    out = slow.astype(int)
    if isinstance(lags, Mapping | pd.Series):
        for name, lag in lags.items():
            check.choice("publication_lags", name, frame.columns)
            check.count(f"The publication lag of '{name}'", lag)
            out[frame.columns.get_loc(name)] = lag
    elif lags is not None:
        check.count("publication_lags", lags)
        out = np.maximum(out, cast(int, lags))
    return out
