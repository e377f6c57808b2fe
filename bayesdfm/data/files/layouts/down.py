"""Tables whose dates run down: with a column for each series, or with labels that name it."""

import contextlib
import re
from functools import partial

import numpy as np

from bayesdfm import check
from bayesdfm.data.calendar.periods import holding
from bayesdfm.data.calendar.spelling import is_date, parse_dates, resolution
from bayesdfm.data.files.axis import Axis
from bayesdfm.data.files.body import Body, find_body
from bayesdfm.data.files.grid import Grid, Hints
from bayesdfm.data.files.numbers import is_missing, is_number
from bayesdfm.data.files.table import Claim, Table
from bayesdfm.data.frames import as_names
from bayesdfm.data.long import (
    fewest_keys,
    joined,
    names_attribute,
    names_values,
    plain_name,
    repeats_often,
    splits_series,
)
from bayesdfm.errors import DataError, DataWarning, listed, warn

_FLAGS = re.compile(r"flag|status|footnote|comment|remark|\bnotes?\b|obs_conf|_q$", re.I)
_MARK = re.compile(r"\(?([a-z]{1,2}|[A-Z]|\*+)\)?")
_LABELS = ("text", "marks")


def wide(grid: Grid, axis: Axis, hints: Hints) -> Claim | None:
    """Claim a grid whose dates come once each. Reading one that has none says what is wrong."""
    if _is_long(grid, axis, hints):
        return None
    return Claim(axis.evidence, partial(_read, grid, axis, hints, False))


def long(grid: Grid, axis: Axis, hints: Hints) -> Claim | None:
    """Claim a grid whose dates come again for each series."""
    if not _is_long(grid, axis, hints):
        return None
    return Claim(axis.evidence, partial(_read, grid, axis, hints, True))


def _is_long(grid: Grid, axis: Axis, hints: Hints) -> bool:
    """Dates that come again under a heading are another table's."""
    if hints.layout or hints.series_column is not None:
        return hints.layout != "wide"
    dated = np.array(list(map(is_date, axis.labels))) & (grid.rows >= (hints.first_row or 0))
    runs = np.split(np.flatnonzero(dated), np.flatnonzero(np.diff(np.flatnonzero(dated)) > 1) + 1)
    if not len(rows := max(runs, key=len)):
        return False
    dates, first = [axis.labels[t] for t in rows], grid.cells[rows[0]]
    texts = [
        k
        for k, x in enumerate(first)
        if k not in axis.columns and not (is_missing(x) or is_number(x))
    ]
    names = grid.cells[max(rows[0] - 1, 0)]
    return repeats_often(dates) or any(
        splits_series(names[k], grid.cells[rows, k].tolist(), dates) for k in texts
    )


def _read(grid: Grid, axis: Axis, hints: Hints, is_long: bool) -> Table:
    body = find_body(grid, axis, hints)
    cells, dates = grid.block(body.rows, body.columns), [axis.labels[t] for t in body.rows]
    names, asked = np.array(body.names, dtype=object), _asked(grid, body, hints)
    opens = len(body.columns) and body.columns[0] == 0  # so that the first may number the rows
    kinds = np.array(
        [_kind(x, cells[:, k], dates, bool(opens and not k)) for k, x in enumerate(names)], "U12"
    )
    for name in names[kinds == "other dates"][:1]:
        _check_other_dates(grid, name, hints.date_column is not None or is_long)
    single = _set_apart(names, kinds, is_long, hints.value_column)
    kinds[asked], keys = "text", None
    if is_long and np.isin(kinds, _LABELS).any():
        labels = {
            int(k): _filled_down(cells[:, k]) for k in np.flatnonzero(np.isin(kinds, _LABELS))
        }
        order = sorted(labels, key=lambda k: is_number(labels[k][0]) or "unit" in names[k].lower())
        chosen = asked or sorted(order[k] for k in fewest_keys([labels[k] for k in order], dates))
        keys = joined([labels[k] for k in chosen])
        unused = np.array(
            [
                k in labels and len(set(zip(keys, labels[k], strict=True))) > len(set(keys))
                for k in range(len(names))
            ]
        )
        used = kinds == "numbers"
    else:  # text that changes from row to row is a series gone wrong, unless it is plainly a mark
        described = np.array(
            [x == "text" and (single or len(set(cells[:, k])) == 1) for k, x in enumerate(kinds)],
            dtype=bool,
        )
        unused, used = (
            described | (kinds == "marks"),
            np.isin(kinds, ["numbers", "empty", "text"]) & ~described,
        )
    if (unused := unused | (kinds == "flags")).any():
        warn(
            f"'{grid.name}' has flags or labels in column {listed(names[unused])}: not read.",
            DataWarning,
        )
    if not used.any():
        raise DataError(f"'{grid.name}' has no column of numbers.")
    for k in np.flatnonzero(used & (names == "")).tolist():
        _check_stray(grid, body, k, inside=any(names[k:]))
        used[k] = False
    columns = body.columns[used]
    codes = (
        None
        if body.codes is None
        else dict(zip(names[used], grid.cells[body.codes, columns], strict=True))
    )
    return Table(
        cells if used.all() else cells[:, used],
        dates,
        list(names[used]),
        lambda t, k: grid.place(body.rows[t], columns[k]),
        keys,
        codes,
        _first_month(names, cells, grid.name),
    )


def _check_stray(grid: Grid, body: Body, k: int, inside: bool) -> None:
    """Pass over a few values without a name. At the end of a line of text, its cells have slid."""
    column = body.columns[k]
    rows = body.rows[grid.filled[body.rows, column]]
    text = f"{grid.line(rows[0])} has a value in column {grid.columns[column]}"
    if len(rows) > len(body.rows) / 8 or not (inside or grid.day_zero):
        raise DataError(f"{text}, without a name above it.")
    warn(f"{text}, which has no name and is not read.", DataWarning)


def _first_month(names: np.ndarray, cells: np.ndarray, file: str) -> int:
    """Return the month in which an SDMX table's reporting year begins."""
    places = [plain_name(x) == "reporting_year_start_day" for x in names]
    starts = {x or "--01-01" for x in cells[:, places].ravel()} or {"--01-01"}
    if len(starts) > 1 or not (match := re.fullmatch(r"--(0[1-9]|1[0-2])-01", min(starts))):
        raise DataError(
            f"'{file}' has REPORTING_YEAR_START_DAY {listed(sorted(starts))}. All its series' "
            "years must begin on the first of one month: put the others in a file of their own."
        )
    return int(match[1])


def _asked(grid: Grid, body: Body, hints: Hints) -> list[int]:
    """Check the names of columns that were passed, and return the places of the series' labels."""
    keys = [] if hints.series_column is None else as_names(hints.series_column)
    for argument, name in [
        ("value_column", hints.value_column),
        *(("series_column", x) for x in keys),
    ]:
        check.choice(argument, name, [*body.names, None])
        if body.names.count(str(name)) > 1:
            raise DataError(f"'{grid.name}' has two columns named '{name}'.")
    return [body.names.index(x) for x in keys]


def _set_apart(names: np.ndarray, kinds: np.ndarray, is_long: bool, asked: str | None) -> bool:
    """Turn numbers that describe the values into labels, and tell if one column has them all."""
    numbers = np.isin(kinds, ["numbers", "empty"])
    attributes = np.array(list(map(names_attribute, names)), dtype=bool)
    described = is_long or np.isin(kinds, _LABELS).any() or (attributes & numbers).any()
    named = [x for x in names[kinds == "numbers"] if names_values(x)] if described else []
    if value := asked or (named[0] if len(named) == 1 else None):
        kinds[kinds == "empty"] = "blank"
        kinds[kinds == "numbers"] = "text"
        kinds[names == value] = "numbers"
    elif is_long:
        kinds[attributes & (kinds == "numbers")] = "text"
    return value is not None


def _filled_down(labels: np.ndarray) -> np.ndarray:
    """Repeat a label that is given once for its block."""
    given = (labels != "") | (labels[0] == "")
    return labels[np.maximum.accumulate(np.where(given, np.arange(len(labels)), 0))]


def _kind(name: str, cells: np.ndarray, dates: list[str], first: bool) -> str:
    """Tell numbers from text, marks, flags, and what repeats the dates or counts the rows."""
    if not name and first and all(map(str.isdigit, cells)) and len(set(cells)) == len(cells):
        return "counter"
    if names_attribute(name) and all(map(str.isdigit, cells)):
        if len(set(cells)) == 1 < len(cells):
            return "text"
        if name.lower() == "id" and len(set(cells)) == len(cells) > 2 and first:
            return "counter"
    if len(some := [x for x in cells[:: 1 + len(cells) // 8] if x]) > 2 and all(
        map(is_number, some)
    ):
        return "numbers"
    filled = [x for x in dict.fromkeys(cells) if not is_missing(x)]
    if not (sample := filled[:: max(1, len(filled) // 30)]):
        unnamed = re.search(r"^$|flag|obs_|footnote|^(status|notes?)$|_q$", name, re.I)
        return "blank" if unnamed else "empty"
    if (numeric := np.mean(list(map(is_number, sample)))) >= 0.5:
        return "numbers"
    if all(map(is_date, sample)) and len(filled) > 1:
        return "dates" if _same_dates(cells, dates) else "other dates"
    if _FLAGS.search(name):
        return "flags"
    return "marks" if not numeric and all(map(_MARK.fullmatch, sample)) else "text"


def _same_dates(cells: np.ndarray, dates: list[str]) -> bool:
    rows = [t for t, x in enumerate(dates) if resolution(x) == resolution(dates[-1])]
    for dayfirst in (False, True):
        with contextlib.suppress(DataError):
            own, other = (parse_dates([x[t] for t in rows], dayfirst) for x in (dates, cells))
            if holding(own[0], other).equals(own):
                return True
    return False


def _check_other_dates(grid: Grid, name: str, settled: bool) -> None:
    if not settled:
        raise DataError(
            f"'{grid.name}' has other dates in column '{name}'. Name the right ones with "
            "date_column=, or if these are two tables side by side, put each in a file of its own."
        )
    warn(f"'{grid.name}' has other dates in column '{name}', which is not read.", DataWarning)
