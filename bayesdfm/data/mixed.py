"""One panel from tables of several frequencies."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from bayesdfm.aliases import Aggregation, Name, Table, Tables
from bayesdfm.data.aggregation import YEAR_ON_YEAR, Aggregated
from bayesdfm.data.calendar.nesting import (
    closing_rows,
    covering,
    nest,
    own_periods,
    rows_per_period,
)
from bayesdfm.data.calendar.periods import (
    as_periods,
    frequency_name,
    from_ordinals,
    future_index,
    holding,
    is_daily,
    period_holding,
    periods_per_year,
    stride_of,
    unit_of,
)
from bayesdfm.data.frames import as_frame, labelled, refuse_repeated
from bayesdfm.data.panel import Panel, panel_of
from bayesdfm.errors import DataError, DataWarning, SpecificationError, listed, suggest, warn

Slow = dict[Name, pd.Series]  # each dated by its own periods, of which it has at least one
_QUARTERS = pd.PeriodIndex(["2000Q1"], freq="Q")


def join(
    data: Table, quarterly: Table | None, slower: Tables | None, aggregation: Aggregation
) -> Panel:
    """Return one panel, not yet checked, that spans the dates of all.

    Slower columns of `data` keep their places. Those of `quarterly` follow, and then `slower`.
    """
    panel = with_slower(as_frame(data), list(slow_series(quarterly, slower)))
    return aggregated(panel, aggregation)


def with_slower(frame: pd.DataFrame, added: list[pd.Series]) -> Panel:
    """Return a frame with its own slower columns and with further ones, all as growth rates."""
    refuse_repeated([*frame.columns, *(x.name for x in added)])
    quarters = next((x.index[0] for x in added if periods_per_year(x.index) == 4), None)
    inside = slow_columns(frame)
    if quarters is not None and unit_of(frame.index) == "M":  # they share any fiscal year
        for name, x in inside.items():
            if periods_per_year(x.index) == 4:
                inside[name] = x.set_axis(holding(quarters, frame[name].dropna().index))
    warn_of_moves(frame, inside)
    return laid_over(frame, inside | {x.name: x for x in added})


def laid_over(frame: pd.DataFrame, slow: Slow) -> Panel:
    """Return a frame as a panel with slower series, in their columns if it has them."""
    if not slow:
        return panel_of(frame)
    for name, x in slow.items():
        _check_slower(frame.index, name, x.index[0])
        _check_levels(name, frame.columns)
    added = [x for x in slow if x not in frame.columns]
    columns = frame.columns.append(pd.Index(added)) if added else frame.columns
    known = {name: x.dropna() for name, x in slow.items()}
    index = covering(frame.index, [x.index for x in known.values()])
    whole = frame.reindex(index=index, columns=columns.set_names(frame.columns.names))
    values, series = whole.to_numpy(float, copy=True), []
    for name, x in known.items():
        values[:, i := list(columns).index(name)] = np.nan
        values[closing_rows(index, x.index), i] = x
        series.append(Aggregated(i, "growth", _first_of(slow[name].index[0])))
    return replace(panel_of(pd.DataFrame(values, index, whole.columns)), aggregated=tuple(series))


def _check_levels(name: Name, columns: pd.Index) -> None:
    """Refuse a slower series whose name has other levels than the data's columns."""
    if columns.nlevels != (len(name) if isinstance(name, tuple) else 1):
        raise DataError(
            f"Series {name!r} must be named like the data's columns, such as {columns[0]!r}."
        )


def _first_of(anchor: pd.Period) -> pd.Period:
    """Return the one anchor that stands for a calendar, so that equal calendars have the same."""
    return from_ordinals(np.array([anchor.ordinal % stride_of(anchor)]), anchor)[0]


def _check_slower(index: pd.Index, name: Name, anchor: pd.Period) -> None:
    if not unit_of(index):
        raise DataError("With slower series, the other data must have dates.")
    if rows_per_period(index, anchor) < 2:
        raise DataError(
            f"Series '{name}' is {frequency_name(anchor)}, and the data are "
            f"{frequency_name(index)}. A slower series must span at least two of their periods. "
            "Pass the fastest series as data."
        )


def aggregated(panel: Panel, aggregation: Aggregation) -> Panel:
    """Say how each slower series adds up the rows, and which others are year-on-year rates."""
    names, slow = list(panel.columns), [panel.columns[i] for i in panel.slower]
    if isinstance(aggregation, Mapping):
        chosen = dict(aggregation)
    else:
        chosen = dict.fromkeys(slow or names * (aggregation == YEAR_ON_YEAR), aggregation)
    for name, how in chosen.items():
        if name not in (names if how == YEAR_ON_YEAR else slow):
            known = names if how == YEAR_ON_YEAR else slow
            hint = suggest(name, known) if known else "The fit was given no slower data."
            raise SpecificationError(
                f"aggregation names '{name}', which is not quarterly, nor any slower series. {hint}"
            )
    series = [x._replace(how=chosen.get(names[x.column], "growth")) for x in panel.aggregated]
    series += [Aggregated(names.index(x), YEAR_ON_YEAR, None) for x in chosen if x not in slow]
    for x in (x for x in series if x.how == YEAR_ON_YEAR):
        own = panel.index if x.anchor is None else x.anchor
        if unit_of(own) == "D" or not periods_per_year(own).is_integer():
            raise SpecificationError(
                f"Series '{names[x.column]}' is {frequency_name(own)}, so it cannot be "
                f"{YEAR_ON_YEAR}: a year must be a whole number of weeks or months."
            )
    return replace(panel, aggregated=tuple(_with_lengths(panel, x) for x in series))


def _with_lengths(panel: Panel, x: Aggregated) -> Aggregated:
    """Take a sum's mean as proportional to its rows, if that fits clearly better than a constant.

    Adjusted data, and months that are not made of whole weeks, have no such pattern.
    """
    if (
        x.how != "sum"
        or x.anchor is None
        or not (seen := ~np.isnan(panel.values[:, x.column])).any()
    ):
        return x
    y, count = panel.values[seen, x.column], nest(panel.index, x.anchor).length[seen]
    per_row = float(y.sum() / count.sum())
    return x._replace(per_row=per_row) if (y - per_row * count).var() < 0.95 * y.var() else x


def tables_in(slower: Tables | None) -> list[Table]:
    """Return one table or several as a list."""
    return (
        list(slower)
        if isinstance(slower, list | tuple)
        else []
        if slower is None
        else [cast(Table, slower)]
    )


def slow_series(quarterly: Table | None, slower: Tables | None) -> Iterator[pd.Series]:
    """Give each series of some tables, dated by its own periods."""
    if quarterly is not None:
        frame = labelled(quarterly)
        stamps = isinstance(frame.index, pd.DatetimeIndex) and len(frame) <= 2
        frame = as_frame(frame, _QUARTERS if stamps else None)
        if (
            unit_of(frame.index) == "M"
            and (as_periods(frame.dropna(how="all").index).month % 3 == 0).all()
        ):
            frame = frame[as_periods(frame.index).month % 3 == 0]
            frame = frame.set_axis(holding(_QUARTERS[0], frame.index))
        if not unit_of(frame.index) or periods_per_year(frame.index) != 4 or frame.empty:
            raise DataError(
                "quarterly must be dated by quarter, or by each quarter's last month. Pass series "
                "of other frequencies as slower."
            )
        yield from (x for _, x in frame.items())
    for table in tables_in(slower):
        if isinstance(table, str) or not unit_of((frame := as_frame(table)).index):
            raise DataError("slower must be a list of tables with dates.")
        inside = slow_columns(frame)
        yield from (inside.get(name, x) for name, x in frame.items())


def slow_columns(frame: pd.DataFrame) -> Slow:
    """Return the series of a frame that have one value in each period of a slower calendar."""
    seen = ~np.isnan(frame.to_numpy())
    out: Slow = {}
    for i in np.flatnonzero(2 * (seen[1:] & seen[:-1]).sum(axis=0) < seen.sum(axis=0)).tolist():
        if (labels := own_periods(frame.index, seen[:, i])) is not None:
            out[frame.columns[i]] = frame.iloc[:, i].dropna().set_axis(labels)
    return out


def warn_of_moves(frame: pd.DataFrame, slow: Slow) -> None:
    """Name the slower columns of a frame whose values are not in their periods' last rows."""
    moved = [
        name
        for name, x in slow.items()
        if not is_daily(frame.index)
        and not nest(frame.index, x.index[0]).closes[frame[name].notna()].all()
    ]
    if moved:
        warn(
            f"Series {listed(moved)} is {frequency_name(slow[moved[0]].index)}, so its values are "
            "moved to the last row of each of its periods. If those end on other dates, pass it as "
            "slower=.",
            DataWarning,
        )


def ended_by(series: Iterable[pd.Series], index: pd.Index) -> list[pd.Series]:
    """Return slower series without the periods that close after an index ends."""
    if not unit_of(index):
        raise DataError("With slower series, the other data must have dates.")
    after = future_index(index, 1)[0]
    return [x[x.index < period_holding(x.index[0], after)] if len(x) else x for x in series]
