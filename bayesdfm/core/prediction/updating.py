"""Lay a new vintage over the data of a fit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesdfm.aliases import Table, Tables
from bayesdfm.data import mixed
from bayesdfm.data.calendar.nesting import closing_rows, covering, nest
from bayesdfm.data.calendar.periods import (
    frequency_name,
    holding,
    periods_per_year,
    places,
    same_calendar,
    spanning,
    unit_of,
)
from bayesdfm.data.checks.units import warn_of_new_units
from bayesdfm.data.frames import as_frame, labelled
from bayesdfm.data.panel import Panel
from bayesdfm.errors import DataError, DataWarning, SpecificationError, listed, suggest, warn

_FEW = 30  # rows; so few do not show each series' spacing


def merged(
    old: Panel, data: Table | None, quarterly: Table | None = None, slower: Tables | None = None
) -> Panel:
    """Return the panel that a fit has after an update."""
    tables: list[tuple[str, Table]] = [] if quarterly is None else [("quarterly", quarterly)]
    tables += [("slower", x) for x in mixed.tables_in(slower)]
    if data is not None:
        data, apart = _split(old, data)
        tables = [("data", x) for x in apart] + tables
    if data is None and not tables:
        raise SpecificationError("There are no new data. Pass data, quarterly or slower.")
    frame, slow = (None, []) if data is None else _base_part(old, data)
    slow += [x for argument, table in tables for x in _slow_parts(old, table, argument)]
    new, before = _overlaid(old, frame, slow)
    _warn_of_lost_cells(new, before)
    warn_of_new_units(new, before, old.values)
    return new


def _split(old: Panel, data: Table) -> tuple[Table | None, list[Table]]:
    """Take out of a table those slower series that the fit's own periods would misplace."""
    if not old.slower or not isinstance(data, pd.DataFrame | pd.Series):
        return data, []
    frame = labelled(data)
    slow = frame.columns.isin(old.columns[list(old.slower)])
    stamped = isinstance(frame.index, pd.DatetimeIndex)
    if slow.all():
        index = as_frame(frame, old.index).index
        longer = unit_of(index) and periods_per_year(index[0]) < periods_per_year(old.index[0])
        return (None, [frame]) if stamped or longer else (frame, [])
    if not stamped or not slow.any() or len(frame) > _FEW:
        return frame, []
    apart = [x.dropna() for _, x in frame.loc[:, slow].items() if x.count()]
    rest = frame.loc[:, ~slow]
    rest = rest[rest.notna().any(axis=1) | frame.isna().all(axis=1)]
    return rest if len(rest) else None, [*apart]


def _check_names(frame: pd.DataFrame, names: pd.Index, argument: str) -> None:
    for name in (x for x in frame.columns.tolist() if x not in set(names)):
        hint = suggest(name, names) if len(names) else "It has no slower series."
        raise DataError(f"{argument} has series '{name}', which the fit lacks. {hint}")


def _misdated(argument: str, wanted: object, found: pd.Index) -> DataError:
    return DataError(
        f"{argument} must be dated like the fit, which starts at {wanted}, not like {found[0]}."
    )


def _base_part(old: Panel, data: Table) -> tuple[pd.DataFrame, list[pd.Series]]:
    """Read `data` from the fit's first period on, and take out the values of slower series."""
    frame = as_frame(data, old.index)
    _check_names(frame, old.columns, "data")
    if not same_calendar(frame.index, old.index):
        if len(frame) > 1 or not (unit_of(frame.index) and unit_of(old.index)):
            raise _misdated("data", old.index[0], frame.index)
        if periods_per_year(old.index) > 12 >= periods_per_year(frame.index):
            raise _misdated("data", old.index[0], frame.index)
        frame = frame.set_axis(holding(old.index[0], frame.index))
    if frame.index[-1] < old.index[0]:
        raise DataError(f"data ends at {frame.index[-1]}, before the fit starts.")
    if isinstance(data, np.ndarray | list) and len(data) < len(old.index):
        raise DataError(
            f"An array has no dates, so it must start where the fit does, but its {len(data)} rows "
            f"are fewer than the fit's {len(old.index)}. Pass all the rows, or a DataFrame."
        )
    anchors = {old.columns[i]: x for i, x in old.slower.items() if old.columns[i] in frame}
    slow = {
        name: _by_own_period(frame[name], anchor, old.index[0]) for name, anchor in anchors.items()
    }
    slow = {name: x for name, x in slow.items() if len(x)}
    mixed.warn_of_moves(frame, slow)
    return frame.drop(columns=list(anchors)).loc[old.index[0] :], list(slow.values())


def _by_own_period(column: pd.Series, anchor: pd.Period, first: pd.Period) -> pd.Series:
    """Date a slower series by the periods in which it has a value, or that its rows span whole.

    Rows from the fit's `first` period on span all that the fit knows of theirs.
    """
    found, seen = nest(column.index, anchor), column.notna().to_numpy()
    whole = (found.position <= np.arange(len(seen))) | (
        column.index[0].start_time <= first.start_time
    )
    uneven = unit_of(column.index)[0] in "MQ" and len(set(found.position[seen])) > 1
    if uneven or found.labels[seen].has_duplicates:
        raise DataError(
            f"{frequency_name(anchor).capitalize()} series '{column.name}' has a value in mid-"
            f"{'quarter' if periods_per_year(anchor) == 4 else 'period'}, at "
            f"{column.index[seen & ~found.closes][0]}."
        )
    return (
        column[seen]
        .set_axis(found.labels[seen])
        .reindex(found.labels[seen | (found.closes & whole)].unique())
    )


def _slow_parts(old: Panel, table: Table, argument: str) -> Iterator[pd.Series]:
    """Give the series of a table, each dated by its own periods."""
    whole = labelled(table)
    mixed.refuse_repeated(list(whole.columns))
    _check_names(whole, old.columns[list(old.slower)], argument)
    for name in whole.columns:
        anchor = old.slower[old.position(name, argument)]
        own = holding(anchor, old.index[:1])
        column = as_frame(whole[[name]], own).iloc[:, 0]
        if not same_calendar(column.index, own):
            if not unit_of(column.index) or periods_per_year(column.index) < 2 * periods_per_year(
                anchor
            ):
                raise _misdated(f"Series '{name}' of {argument}", own[0], column.index)
            column = _by_own_period(column, anchor, old.index[0])
        if len(column) and column.index[-1] < own[0]:
            raise DataError(f"{argument} ends at {column.index[-1]}, before the fit starts.")
        yield column


def _overlaid(
    old: Panel, frame: pd.DataFrame | None, slow: list[pd.Series]
) -> tuple[Panel, np.ndarray]:
    """Lay new data over the old, and return those on the new dates too.

    A part that starts with the fit's first period, or with its series' own, replaces them whole.
    """
    index = spanning([old.index, *([] if frame is None else [frame.index])])
    slow = [x.loc[holding(x.index[0], index[:1])[0] :] for x in slow if len(x)]
    slow = [x for x in slow if len(x)]
    closed = [old.series(i).index for i in old.slower if unit_of(index) == "D"]
    index = covering(index, [*closed, *(x.index for x in slow)])
    parts = (
        [] if frame is None else [(frame, places(frame.index, index), frame.index[0] == index[0])]
    )
    for x in slow:
        whole = x.index[0] == holding(x.index[0], index[:1])[0]
        parts.append((x.to_frame(), closing_rows(index, x.index), whole))
    before, ends = old.at(index).values, np.full(len(old.columns), index.get_loc(old.index[-1]))
    values, least = before.copy(), 0 if frame is None else int(parts[0][1][-1])
    for part, rows, whole in parts:
        columns = old.columns.get_indexer(part.columns)
        values[rows[0] : None if whole else rows[-1], columns] = np.nan
        values[rows[:, None], columns] = part.to_numpy()
        ends[columns] = rows[-1] if whole else np.maximum(rows[-1], ends[columns])
    last = max(ends.max(), least, np.flatnonzero(~np.isnan(values).all(axis=1)).max(initial=0))
    values, before = values[: last + 1], before[: last + 1]
    values.flags.writeable = False
    return replace(old, values=values, index=index[: len(values)]), before


def _warn_of_lost_cells(new: Panel, before: np.ndarray) -> None:
    missing = np.isnan(new.values)
    goes_on = np.logical_or.accumulate(~missing[::-1])[::-1]  # an earlier vintage just ends sooner
    if (lost := missing & goes_on & ~np.isnan(before)).any():
        warn(
            f"The new data lack {lost.sum()} cells that the fit had, from "
            f"{new.index[lost.any(axis=1).argmax()]} in series "
            f"{listed(new.columns[lost.any(axis=0)])}. They now count as missing.",
            DataWarning,
        )
