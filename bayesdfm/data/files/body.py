"""Tell the rows of a table from the titles, units, footnotes and further tables around it."""

import re
from typing import NamedTuple

import numpy as np

from bayesdfm.data.calendar.labels import DATE_NAMES
from bayesdfm.data.calendar.spelling import is_date, resolution
from bayesdfm.data.files.axis import Axis
from bayesdfm.data.files.grid import Grid, Hints
from bayesdfm.data.files.numbers import is_missing, is_number, plainly_a_date
from bayesdfm.data.long import plain_name
from bayesdfm.errors import DataError, DataWarning, listed, warn

_FRED_ROWS = ("transform", "factors")
_DESCRIBES = re.compile(
    r"unit|de[cz]imal|multipl|scale|base|\bcode|\bid|id\b|key|update|einheit|dimension|obs\b|month|period"
    r"|start|end\b|date",
    re.I,
)
THROUGH = "If the table lies elsewhere, pass header_row=, first_row= or last_row=."


class Body(NamedTuple):
    """Places in a grid."""

    rows: np.ndarray
    columns: np.ndarray
    names: list[str]  # of those columns
    codes: int | None  # the row of FRED's transformation codes


def find_body(grid: Grid, axis: Axis, hints: Hints) -> Body:
    """Return the first table under a row of names."""
    columns = np.delete(np.arange(grid.cells.shape[1]), axis.columns)
    words = [plain_name(x) for x in axis.labels]
    filled, fred = grid.filled[:, columns].sum(axis=1) > 0, np.isin(words, _FRED_ROWS)
    named, dated = (
        np.isin(words, DATE_NAMES) & filled,
        _dated_rows(grid, axis.labels, columns, filled),
    )
    if hints.header_row is not None:
        dated[0] = False
    elif (named & (dated[::-1].cumsum()[::-1] > dated.sum() / 2)).any():  # a title may be a date
        dated &= named.cumsum() > 0
    skipped = dated & (grid.rows < (hints.first_row or 0))
    if not (dated := dated & ~skipped).any():
        if len(dated) == 1 or fred.any() or skipped.any():
            raise DataError(f"Too few rows: '{grid.name}' has no dated ones.")
        raise DataError(
            f"No column of '{grid.name}' holds dates like 2020-01-31 or 2020Q1. If one does, name "
            f"it with date_column=. {THROUGH}"
        )
    first = int(dated.argmax())
    above = np.flatnonzero(~(fred | skipped)[:first])
    if skipped.any() and (later := above[above > np.flatnonzero(skipped)[-1]]).size:
        above = later
    if not len(above):
        raise DataError(f"'{grid.name}' has no row of series names above its first date.")
    header = 0 if hints.header_row is not None else _header(grid, above, columns, dated, named)
    if hints.first_row is None:
        _check_above(grid, axis.labels, above[above > header], columns)
    rows = _first_block(grid, axis.labels, np.flatnonzero(dated), columns, header, filled & ~fred)
    columns = columns[grid.filled[np.r_[header, rows]].any(axis=0)[columns]]
    names = _names(grid, header, above, rows, columns)
    return Body(rows, columns, names, words.index("transform") if "transform" in words else None)


def _dated_rows(
    grid: Grid, labels: list[str], columns: np.ndarray, filled: np.ndarray
) -> np.ndarray:
    """Mark the rows of data, and not the headings and footnotes that look like dates."""
    dated = np.array(list(map(is_date, labels)), dtype=bool)
    dated &= filled | np.r_[dated[1:], False] | np.r_[False, dated[:-1]]
    years = np.array([len(x) == 4 for x in labels], dtype=bool)
    if not years[dated & filled].all():
        dated &= filled | ~years  # a year alone is a heading
    loose = dated & filled & (np.diff(grid.rows, prepend=0) > 1) & (dated.cumsum() > 1)
    for t in np.flatnonzero(loose):  # a footnote may begin with a date
        dated[t] = any(is_number(x) or (x and is_missing(x)) for x in grid.cells[t, columns])
    return dated


def _header(
    grid: Grid, above: np.ndarray, columns: np.ndarray, dated: np.ndarray, named: np.ndarray
) -> int:
    """Return the row that names the most columns.

    Among equals it is one that names the dates too, and then one with no blank line below it.
    """
    used = grid.cells[above][:, columns[grid.filled[dated].any(axis=0)[columns]]]
    named = np.array(
        [named[t] and not all(map(plainly_a_date, row)) for t, row in zip(above, used, strict=True)]
    )
    if named.sum() == 1 and len(set(used[named][0]) - {""}) == used.shape[1]:
        return int(above[named][0])
    touches = grid.rows[above] + np.arange(len(above))[::-1] == grid.rows[above[-1]]
    ranks = [
        (
            len(set(row) - {""}),
            called,
            not all(map(is_number, row)),
            near,
            grid.filled[t, columns].sum(),
            -t,
        )
        for t, row, called, near in zip(above, used, named, touches, strict=True)
    ]
    return int(-max(ranks)[-1])


def _names(
    grid: Grid, header: int, above: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> list[str]:
    """Return the header's cells. If they do not tell series apart, join the rows around it."""
    own, sample = grid.cells[header, columns], grid.cells[rows[:: 1 + len(rows) // 20]]
    if len(set(own) - {""}) == len(own):
        return list(map(as_name, own))
    series = np.array([any(map(is_number, sample[:, k])) for k in columns])
    levels = [
        x
        for x in grid.cells[above[-6:]][:, columns[series]]
        if len(x) and x[0] and (x[1:] != "").any()
    ]
    if len(levels) > 1 and len(set(own[series]) - {""}) < series.sum():
        merged = [x[np.maximum.accumulate(np.where(x != "", range(len(x)), 0))] for x in levels]
        names = [
            " / ".join(parts) for parts in zip(*(x for x in merged if len(set(x)) > 1), strict=True)
        ]
        if len(set(names)) == series.sum():
            own[series] = names
    if len(set(own[series]) - {""}) < series.sum():  # a name may be broken over several rows
        stacked = grid.cells[above[(above <= header) & (above > header - 6)]][:, columns[series]]
        stacked = stacked[(stacked != "").sum(axis=1) > 1]
        names = [" ".join(filter(None, x)) for x in stacked.T]
        own[series] = names if len(set(names) - {""}) == len(names) else own[series]
    return list(map(as_name, own))


def as_name(cell: str) -> str:
    """Undo the apostrophe that guards a name from spreadsheets, and the form of their numbers."""
    if re.fullmatch(r"-?\d+e-\d+", cell):
        return repr(float(cell))
    return cell[1:] if re.match(r"'[=+@-]", cell) else cell


def _undated(grid: Grid, t: int, label: str) -> DataError:
    return DataError(f"{grid.line(t)} starts with '{label}', not with a date. {THROUGH}")


def _almost_a_date(label: str) -> bool:
    return len(label) < 20 and any(is_date(label[:stop]) for stop in range(4, min(len(label), 12)))


def _check_above(grid: Grid, labels: list[str], rows: np.ndarray, columns: np.ndarray) -> None:
    """Rows of numbers between the names and the dates describe the series, or lack their date."""
    unread = []
    for t in (t for t in rows if grid.has_numbers(t, columns)):
        numbers = all(is_number(x) or is_missing(x) for x in grid.cells[t, columns])
        if _almost_a_date(labels[t]) or (numbers and not labels[t] and t == rows[-1]):
            raise _undated(grid, t, labels[t])
        unread += [labels[t]] * (numbers and not _DESCRIBES.search(labels[t]))
    if unread:
        warn(f"'{grid.name}' has rows {listed(unread)} above its dates: not read.", DataWarning)


def _first_block(
    grid: Grid,
    labels: list[str],
    dated: np.ndarray,
    columns: np.ndarray,
    header: int,
    filled: np.ndarray,
) -> np.ndarray:
    """Return the dated rows up to any other table. Headings and repeated names are passed over."""
    rows, *blocks = np.split(dated, np.flatnonzero(np.diff(dated) > 1) + 1)
    seen = {labels[t] for t in rows}
    for block in blocks:
        between = [t for t in range(rows[-1] + 1, block[0]) if filled[t]]
        others = [
            t for t in between if (grid.cells[t, columns] != grid.cells[header, columns]).any()
        ]
        again = not seen.isdisjoint(labels[t] for t in block)
        for t in (t for t in others if grid.has_numbers(t, columns)):
            if not again or grid.rows[t] == grid.rows[t - 1] + 1 == grid.rows[rows[-1]] + 1:
                raise _undated(grid, t, labels[t])
        renamed = any(
            2 * sum(not is_missing(x) for x in grid.cells[t, columns]) > len(columns)
            for t in others
        )
        longer = between and resolution(labels[block[0]]) != resolution(labels[rows[-1]])
        if renamed or again or longer:
            title = next((x for x in grid.cells[rows[-1] + 1] if x), "")
            warn(
                f"{grid.line(rows[-1] + 1)}, '{title}', begins another table, which is not read. "
                "To read that one, pass header_row= and first_row=.",
                DataWarning,
            )
            return rows
        rows = np.r_[rows, block]
        seen.update(labels[t] for t in block)
    _check_below(grid, labels, rows[-1], columns)
    return rows


def _check_below(grid: Grid, labels: list[str], last: int, columns: np.ndarray) -> None:
    below = [t for t in range(last + 1, len(labels)) if grid.has_numbers(t, columns)]
    for t in below:
        touches = grid.rows[t] - grid.rows[last] == t - last
        if _almost_a_date(labels[t]) or (touches and t == last + 1):
            raise _undated(grid, t, labels[t])
    for t in below[:1]:
        warn(f"{grid.line(t)}, '{labels[t]}', is below the table and is not read.", DataWarning)
