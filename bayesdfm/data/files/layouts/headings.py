"""The headings of a table whose dates run across, which may name a variable beside each date."""

import re
from itertools import groupby

import numpy as np

from bayesdfm.data.calendar.spelling import is_date, resolution
from bayesdfm.data.files.axis import Axis
from bayesdfm.data.files.grid import Grid
from bayesdfm.data.files.numbers import is_number, plainly_a_date
from bayesdfm.data.files.serial import numeric_dates
from bayesdfm.data.long import fewest_keys, joined, repeats_often


def serial(grid: Grid, labels: list[str], form: str = r"[0-9]{5}") -> list[str]:
    """Write out dates that are numbers: by default, a spreadsheet's serial days."""
    if len(numbers := [x for x in labels[1:] if re.fullmatch(form, x)]) < 3:
        return labels
    written = dict(zip(numbers, numeric_dates(np.array(numbers, float), False, grid), strict=False))
    return [written.get(x, x) for x in labels]


def decimal(grid: Grid, labels: list[str]) -> list[str]:
    """Write out dates such as 2020.01."""
    return serial(grid, labels, r"[0-9]{4}\.[0-9]{1,2}")


def beside_words(labels: list[str]) -> list[str]:
    """Take the dates from headings such as "Index 2020M01", if they are of few variables."""
    dates = [next(filter(is_date, x.split()[-1:] + x.split()[:1]), "") for x in labels]
    given = [x for x in dates if x]
    words = {x.replace(date, "") for x, date in zip(labels, dates, strict=True) if date}
    several = repeats_often(given) and all(map(plainly_a_date, given))  # by a year may be a month
    return dates if len(words) == 1 or several else labels


def repeated(cells: np.ndarray) -> np.ndarray:
    """Fill each blank with the label before it."""
    return cells[np.maximum.accumulate(np.where(cells != "", range(len(cells)), 0))]


def variables(grid: Grid, axis: Axis) -> list[str] | None:
    """Where dates come again, name each dated column by the words in or around their row."""
    columns, last = np.flatnonzero(list(map(is_date, axis.labels))), max(axis.columns)
    dates = [axis.labels[k] for k in columns]
    fourfold = any(len(list(run)) > 3 and resolution(x) == "Y" for x, run in groupby(dates))
    if not dates or not repeats_often(dates) or fourfold:  # that may be parts of the year
        return None
    own = [grid.cells[last, k].replace(axis.labels[k], "").strip() for k in columns]
    levels = [np.array(own, dtype=object)] * (len(axis.columns) == 1 and all(own))
    for t in range(max(min(axis.columns) - 3, 0), min(last + 3, len(grid.rows))):
        if t > last and grid.has_numbers(t, columns):
            break
        if t not in axis.columns and grid.cells[t, columns[0]]:
            levels.append(repeated(grid.cells[t, columns]))
    names = joined([levels[k] for k in fewest_keys(levels, dates)])
    return names if len(set(zip(names, dates, strict=False))) == len(dates) else None


def spanning(grid: Grid, axis: Axis) -> Axis:
    """Let a date stand for the blank headings after it, if they are over other variables."""
    below = grid.cells[max(axis.columns) + 1 :][:200]
    labels = [
        x if axis.labels[k] or any(map(is_number, below[:, k])) else ""
        for k, x in enumerate(repeated(np.array(axis.labels, dtype=object)))
    ]
    wider = axis._replace(labels=labels)
    return wider if variables(grid, wider) else axis
