"""Tables with a series in each row, under a row of dates."""

import re
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from bayesdfm import check
from bayesdfm.data.calendar.spelling import is_calendar, is_date
from bayesdfm.data.files.axis import NUMERIC, PLAIN, Axis, by_words
from bayesdfm.data.files.body import as_name
from bayesdfm.data.files.grid import Grid, Hints
from bayesdfm.data.files.layouts.headings import (
    beside_words,
    decimal,
    repeated,
    serial,
    spanning,
    variables,
)
from bayesdfm.data.files.numbers import is_missing, is_number, plainly_a_date
from bayesdfm.data.files.table import Claim, Table
from bayesdfm.data.frames import as_names
from bayesdfm.data.long import fewest_keys, joined
from bayesdfm.errors import DataError, DataWarning, listed, warn

_TOP = 40  # rows that may hold the dates
_ABOUT = re.compile(r"update|release|publi|start|end\b|stand\b", re.I)  # dates that describe series


def claim(grid: Grid, down: Axis, hints: Hints) -> Claim | None:
    """Claim a grid with dates along a row, or with years in one row and quarters in the next."""
    if down.evidence >= PLAIN and not hints.layout:
        return None
    count = min(_TOP, len(grid.cells) - 1)
    top = grid._replace(cells=grid.cells[:count], filled=grid.filled[:count]).turn()
    if (axis := by_words(top, top.cells[1:]) if top.cells.size else None) is None:
        alone = down.evidence < NUMERIC or bool(hints.layout)  # no dates seem to run down
        rows = [t for t in range(count) if alone or not _ABOUT.search(grid.cells[t, 0])]
        spellings: list[Callable[[list[str]], list[str]]] = [
            partial(serial, grid),
            partial(decimal, grid),
            beside_words,
        ]
        found = (
            _in_row(grid, t, spelled(list(grid.cells[t])), hints)
            for spelled in (spellings if alone else spellings[:1])
            for t in rows
        )
        axis = next(filter(None, found), None)
    if axis is None:
        return None
    return Claim(min(axis.evidence, PLAIN - 0.5), partial(_read, grid, axis, hints))


def _in_row(grid: Grid, t: int, labels: list[str], hints: Hints) -> Axis | None:
    places = [k for k, x in enumerate(labels) if is_date(x)]
    dates = [labels[k] for k in places]
    if len(set(dates)) < (1 if hints.layout else 2) or not places[0]:
        return None
    if len(set(dates)) < len(dates) and not variables(grid, Axis(labels, [t], PLAIN)):
        return None
    if 2 * len(dates) < sum(map(bool, labels[places[0] : places[-1]])):
        return None
    if not any(
        grid.has_numbers(later, places) for later in range(t + 1, min(t + 200, len(grid.rows)))
    ):
        return None
    if all(map(plainly_a_date, dates)):
        return Axis(labels, [t], PLAIN)
    years = is_calendar(dates) or sum(map(plainly_a_date, dates)) > 1 or hints.layout
    return Axis(labels, [t], NUMERIC) if years else None


def _read(grid: Grid, axis: Axis, hints: Hints) -> Table:
    axis = spanning(grid, axis)
    columns, header = np.flatnonzero(list(map(is_date, axis.labels))), max(axis.columns)
    rows = _series_rows(grid, header, columns, hints.first_row or 0)
    if not len(rows):
        raise DataError(f"'{grid.name}' has no row of numbers under its dates.")
    rest = np.setdiff1d(np.arange(columns[0], grid.cells.shape[1]), columns)
    if numeric := [k for k in rest[rest < columns[-1]] if any(map(is_number, grid.cells[rows, k]))]:
        warn(
            f"'{grid.name}' has numbers without a date in column {listed(grid.columns[numeric])}: "
            "not read.",
            DataWarning,
        )
    elif (grid.cells[rows][:, rest] != "").any():
        warn(
            f"'{grid.name}' has flags or labels in columns without a date, which are not read.",
            DataWarning,
        )
    names = _names(grid.cells[rows, : columns[0]], list(grid.cells[header, : columns[0]]), hints)
    names = _numbered(names, grid.cells[rows][:, columns], grid.name)
    dates = [axis.labels[k] for k in columns]
    return Table(
        grid.cells[rows][:, columns].T,
        dates,
        names,
        lambda t, k: grid.place(rows[k], columns[t]),
        variables(grid, axis),
    )


def _series_rows(grid: Grid, header: int, columns: np.ndarray, first: int) -> np.ndarray:
    """Return the rows of values, without units, headings and footnotes, up to any other table."""
    later = np.arange(header + 1, len(grid.rows))[grid.rows[header + 1 :] >= first]
    for t in (t for t in later if (grid.cells[t, columns] == grid.cells[header, columns]).all()):
        warn(
            f"{grid.line(t)} begins another table, which is not read. To read that one, pass "
            "header_row=.",
            DataWarning,
        )
        later = later[later < t]
        break
    values, labelled = grid.cells[:, columns], grid.cells[:, : columns[0]] != ""
    numeric = [t for t in later if grid.has_numbers(t, columns)]
    marked = [t for t in later if values[t].all() and all(map(is_missing, values[t]))]
    if not numeric:
        return later[:0]
    usual, kept = labelled[numeric].all(axis=0), set(numeric + marked)
    # Labels in several columns are those of a series, even if it is empty and first or last.
    described = later[(labelled[later][:, usual].sum(axis=1) > 1) & ~values[later].any(axis=1)]
    ends = [*kept, *(t for t in described if _adjoins(grid, t, kept | set(described)))]
    flags = []
    for t in later[(later >= min(ends)) & (later <= max(ends))]:
        words = [x for x in values[t] if not is_missing(x)]
        heading = labelled[t, usual].sum() < min(2, usual.sum())
        heading |= grid.cells[t, labelled[t].argmax()].endswith(":")
        if len(words) > 1 and all(len(x) == 1 and x.isalpha() for x in words):
            flags.append(t)
        elif len(words) > 1 or not (words or heading):  # a series gone wrong, or an empty one
            kept.add(t)
    for t in flags[:1]:
        warn(f"{grid.line(t)} holds flags. Such rows are not read.", DataWarning)
    return np.array(sorted(kept))


def _adjoins(grid: Grid, t: int, series: set[int]) -> bool:
    """Tell whether no blank line or other text lies between a row and the first of the series."""
    span = range(min(series), t + 1)
    return t <= span[0] or (t - 1 in series and grid.rows[t] - grid.rows[span[0]] == len(span) - 1)


def _numbered(names: list[str], cells: np.ndarray, file: str) -> list[str]:
    """Tell apart different series with one name, as under several headings."""
    if len(set(names)) == len(names) or len({*zip(names, map(tuple, cells), strict=True)}) < len(
        names
    ):
        return names
    counts = pd.Series(names).groupby(names).cumcount() + 1
    warn(
        f"'{file}' has several rows named {listed(pd.unique(np.array(names)[counts > 1]))}. The "
        "later ones are numbered, from (2).",
        DataWarning,
    )
    return [x if k == 1 else f"{x} ({k})" for x, k in zip(names, counts, strict=True)]


def _names(labels: np.ndarray, titles: list[str], hints: Hints) -> list[str]:
    """Name each row by one column of labels that is enough, or else by several."""
    columns = [np.array(list(map(as_name, x)), dtype=object) for x in labels.T]
    if hints.series_column is not None:
        for name in (asked := as_names(hints.series_column)):
            check.choice("series_column", name, titles)
        return joined([columns[titles.index(x)] for x in asked])
    texts = [x for x in columns if not all(map(is_number, x))] or columns
    for column in (x for x in texts if len(set(x) - {""}) == len(x)):
        return list(column)
    if all(x.all() for x in texts) and len(set(names := joined(texts))) == len(names):
        return names
    filled = list(map(repeated, columns))
    choices = (
        [x for x in texts if x.all()],
        [x for x in filled if x.all() and not all(map(is_number, x))],
        filled,
    )
    for usable in filter(None, choices):
        names = joined([usable[k] for k in fewest_keys(usable, [0] * len(labels))])
        if len(set(names)) == len(names):
            break
    if all(map(is_number, names)) and texts[0].all() and not all(map(is_number, texts[0])):
        counts = Counter(texts[0])  # a line's number is added only to labels that come again
        return [x if counts[x] == 1 else f"{x} / {n}" for x, n in zip(texts[0], names, strict=True)]
    return names
