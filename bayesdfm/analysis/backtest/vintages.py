"""What was known at each origin of a backtest."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from bayesdfm import check
from bayesdfm.aliases import Date, Name, Table
from bayesdfm.analysis.backtest.changes import lists_changes
from bayesdfm.analysis.backtest.sources import latest_by, read_vintages, transformed
from bayesdfm.core.prediction.record import leads_of
from bayesdfm.data import mixed
from bayesdfm.data.calendar.lookup import as_label
from bayesdfm.data.calendar.nesting import nest, rows_per_period
from bayesdfm.data.calendar.periods import (
    holding,
    is_daily,
    period_holding,
    periods_per_year,
    unit_of,
)
from bayesdfm.data.frames import NUMBERED, as_frame
from bayesdfm.data.transforms import How
from bayesdfm.errors import SpecificationError

Releases = dict[pd.Period, list[pd.Series]]  # the vintages of some slower series, oldest first


class Vintage(NamedTuple):
    """One frame, with slower series in the rows that close their periods."""

    frame: pd.DataFrame
    slow: dict[Name, pd.Period]  # those series, each with an anchor of its calendar

    def split(self, taken: Collection[str]) -> tuple[pd.DataFrame, dict[str, Any]]:
        """Return the `data` of a fit, and its `quarterly` and `slower` as far as it takes them."""
        if not {"quarterly", "slower"} & set(taken):
            return self.frame, {}
        series = [x for x in map(self.series, self.slow) if len(x)]
        unit = next((unit_of(x.index) for x in series if unit_of(x.index)[0] == "Q"), "")
        first = (
            [x for x in series if x.index.dtype == f"period[{unit}]"]
            if unit and "quarterly" in taken
            else []
        )
        rest = [x for x in series if x.name not in {y.name for y in first}]
        quarterly = pd.concat(first, axis=1).sort_index() if first else None
        return self.frame.drop(columns=list(self.slow)), {
            "quarterly": quarterly,
            "slower": rest or None,
        }

    def series(self, name: Name) -> pd.Series:
        """Return the released values of a series, dated at its own frequency."""
        values = self.frame[name].dropna()
        return (
            values.set_axis(holding(self.slow[name], values.index)) if name in self.slow else values
        )

    def with_values(self, name: Name, values: pd.Series) -> "Vintage":
        """Replace a series' released values, where there are others for the same periods."""
        frame, own = self.frame.copy(), self.series(name)
        frame.loc[frame[name].notna(), [name]] = (
            values.reindex(own.index).fillna(own).to_frame().to_numpy()
        )
        return Vintage(frame, self.slow)

    def lead(self, name: Name, period: Any) -> int:
        """Count the rows from the last with any data to the end of one of a series' periods."""
        panel = mixed.laid_over(self.frame, {x: self.series(x) for x in self.slow if x == name})
        return int(leads_of(panel, panel.position(name, "target"), pd.Index([period]))[0])

    def part(self, first: Any, names: pd.Index) -> "Vintage":
        """Return some series from a date on, without blank rows at the end."""
        frame = self.frame.loc[first:].reindex(columns=names)
        slow = {name: x for name, x in self.slow.items() if name in names}
        return Vintage(frame.loc[: frame.last_valid_index()], slow)


class History(NamedTuple):
    """The final data, and either real vintages or the lags that make artificial ones."""

    final: Vintage
    real: dict[pd.Period, Vintage]
    lags: np.ndarray  # (n,)
    slow: Sequence[Releases]  # of the slower series that have vintages of their own
    unrevised: Sequence[Name] = ()  # slower series that real vintages take from the final data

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
        """Return the period of the data that an origin falls in, or the last that ends in it."""
        if not self.real:
            return origin
        now = period_holding(self.final.frame.index[0], origin)
        return (
            now - 1
            if origin.start_time < now.start_time and now.end_time > origin.end_time
            else now
        )

    def known(self, origin: Any) -> Vintage:
        """Return the data of an origin."""
        if self.real:
            frame, slow = self.real[origin]
            return Vintage(frame.loc[: self.period(origin)], slow)
        frame = self.final.frame.loc[:origin]
        frame = frame.mask(np.arange(len(frame))[::-1, None] < self.lags)
        for releases in self.slow:
            then = {
                x.name: x for x in releases.get(cast(pd.Period, latest_by(releases, origin)), [])
            }
            for name in (x.name for x in releases[max(releases)]):
                rows = nest(self.final.frame.index, self.final.slow[name])
                values = then.get(name, pd.Series()).reindex(rows.labels).to_numpy(float)
                frame[name] = np.where(rows.closes, values, np.nan)[: len(frame)]
        return Vintage(frame, self.final.slow)

    def outcomes(self, target: Name, release: int | None) -> pd.Series:
        """Return each period's value in the n-th vintage that has it, or else in the final data.

        The periods that the oldest vintage already has were released earlier, and have no value.
        """
        if release is None:
            return self.final.series(target)
        each = (x for releases in self.slow for series in releases.values() for x in series)
        known = [x.dropna() for x in each if x.name == target]
        if not known and self.real and target not in self.unrevised:
            known = [x.series(target) for x in self.real.values() if target in x.frame]
        if not known:
            raise SpecificationError(f"release needs vintages of '{target}'.")
        return nth_release(known, release)

    def for_origins(self, origins: pd.Index) -> "History":
        """Keep just the vintages of some origins."""
        slow = []
        for releases in () if self.real else self.slow:
            used = {max(releases), *(latest_by(releases, x) for x in origins)}
            slow.append({date: x for date, x in releases.items() if date in used})
        return self._replace(real={x: self.real[x] for x in origins if x in self.real}, slow=slow)


def nth_release(vintages: Sequence[pd.Series], release: int) -> pd.Series:
    """Return each period's value in the n-th vintage that has it, if the oldest lacks it."""
    table = pd.concat(vintages, axis=1).sort_index()
    chosen = table.notna() & (table.notna().cumsum(axis=1) == release)
    return table.where(chosen).max(axis=1)[table.index > vintages[0].index[-1]].dropna()


def history(
    data: object,
    quarterly: object,
    slower: Sequence[object],
    publication_lags: object,
    transform: How | None,
    target: Name,
) -> History:
    """Read the arguments of `backtest`."""
    panel = isinstance(data, pd.DataFrame) and not lists_changes(data.columns)
    real = {} if panel else read_vintages(data, transform, target)
    others = real[max(real)].columns if real else getattr(data, "columns", ())
    sources = [(quarterly, True)] * (quarterly is not None) + [(x, False) for x in slower]
    named = [*others, *(name for x, _ in sources for name in getattr(x, "columns", ()))]
    slow, plain, whole = [], [], []
    for k, (source, quarters) in enumerate(sources):
        found = read_vintages(source, transform, None if target in named or k else target)
        if found:
            slow.append({date: _series(x, quarters) for date, x in found.items()})
            whole += slow[-1][max(found)]
        else:
            plain += (series := _series(transformed(source, transform), quarters))
            whole += series
    if not real:
        alone = slow and isinstance(transform, Mapping) and set(transform).isdisjoint(others)
        final = joined(transformed(data, None if alone else transform), whole)
        return History(final, {}, _lags(final, publication_lags), slow)
    if publication_lags is not None and not (plain and isinstance(publication_lags, Mapping)):
        raise SpecificationError(
            "Real vintages have their own publication lags. A dict of them is for quarterly or "
            "slower series without vintages."
        )
    final, names, vintages = joined(real[max(real)], whole), [x.name for x in plain], {}
    lags = _lags(final.part(None, pd.Index(names)), publication_lags) if plain else ()
    for date, frame in real.items():
        known = [x for each in slow for x in each.get(cast(pd.Period, latest_by(each, date)), [])]
        ended = (
            period_holding(frame.index[0], date.asfreq("D", "end") + 1) - 1
        )  # the last whole one
        for one, lag in zip(plain, lags, strict=True):
            back = lag * 365 / periods_per_year(frame.index) if is_daily(ended) else lag
            known += mixed.ended_by([one], pd.PeriodIndex([ended - round(back)]))
        vintages[date] = joined(frame, known)
    return History(final, vintages, np.zeros(0), slow, names)


def _series(table: Table, quarterly: bool) -> list[pd.Series]:
    return list(mixed.slow_series(table, None) if quarterly else mixed.slow_series(None, table))


def joined(data: Table, slow: list[pd.Series]) -> Vintage:
    """Lay slower series over a table, and find any that it holds."""
    frame = as_frame(data)
    panel = mixed.with_slower(frame, [x for x in slow if len(x)])
    anchors = {panel.columns[i]: x for i, x in panel.slower.items()}
    whole = panel.frame().loc[frame.index[0] :]
    whole.attrs[NUMBERED] = not unit_of(whole.index)
    return Vintage(whole, anchors)


def _lags(final: Vintage, lags: object) -> np.ndarray:
    """Return each series' publication lag, in the data's periods.

    By default a slower series takes a month, or one of its own periods if those are shorter.
    """
    frame, month = final.frame, periods_per_year(final.frame.index) / 12
    out, slow = np.zeros(frame.shape[1], dtype=int), frame.columns.isin(list(final.slow))
    for name, anchor in final.slow.items():
        out[frame.columns.get_loc(name)] = max(
            1, round(min(month, rows_per_period(frame.index, anchor)))
        )
    if isinstance(lags, str):
        check.choice("publication_lags", lags, ["edge"])
        return np.where(slow, out, frame.notna().to_numpy()[::-1].argmax(axis=0))
    if isinstance(lags, Mapping | pd.Series):
        for name, lag in lags.items():
            check.choice("publication_lags", name, frame.columns)
            check.count(f"The publication lag of '{name}'", lag)
            out[frame.columns.get_loc(name)] = lag
    elif lags is not None:
        check.count("publication_lags", lags)
        out = np.maximum(out, cast(int, lags))
    return out
