"""Find the dates that run down a grid: in one column, or in one of years and one of months."""

import re
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesdfm.data.calendar.labels import DATE_NAMES, YEAR_NAMES, joined_dates
from bayesdfm.data.calendar.spelling import is_calendar, is_date
from bayesdfm.data.calendar.words import Part, part_of_year, year_number
from bayesdfm.data.files.grid import Grid
from bayesdfm.data.files.numbers import plainly_a_date
from bayesdfm.data.files.serial import numeric_dates
from bayesdfm.data.long import plain_name
from bayesdfm.errors import DataError, SpecificationError, suggest

PLAIN, NUMERIC, DOUBTFUL = 3.0, 2.0, 1.0  # how surely labels are dates
_TOP = 100  # rows that may hold a column's name


class Axis(NamedTuple):
    """The label of each row. One that names the dates reads "date"."""

    labels: list[str]
    columns: list[int]  # that they were made from
    evidence: float


def find_axis(grid: Grid, name: str | None = None) -> Axis:
    """Return the likeliest dates, or those of a column that is named."""
    cells, top = grid.cells, grid.cells[:_TOP]
    if name is not None:
        if not (hits := (top == name).any(axis=0)).any():
            raise SpecificationError(
                f"'{grid.name}' has no column '{name}'. {suggest(name, top[:10][top[:10] != ''])}"
            )
        labels = ["date" if x == name else x for x in cells[:, hits.argmax()]]
        return Axis(_completed(labels, grid, sure=True), [int(hits.argmax())], PLAIN + 2)
    rows = np.unique(
        np.r_[np.linspace(1, len(cells) - 1, 30), len(cells) - np.arange(1, 31)].astype(int)
    )
    sample = cells[rows[(rows > 0) & (rows < len(cells))]]

    @cache
    def plain(k: int) -> bool:
        dates = [x for x in sample[:, k] if plainly_a_date(x)]
        return len(dates) > len(sample) / 4 and len(set(dates)) > min(1, len(sample) - 1)

    words = {x for x in top.ravel().tolist() if x >= "A" and plain_name(x) in DATE_NAMES}
    called = [k for k in range(cells.shape[1]) if words and not words.isdisjoint(top[:, k])]
    if not (first := [k for k in called if plain(k)]) and (split := _by_names(grid)):
        return split
    if column := first or [0] * plain(0):
        return Axis(_completed(list(cells[:, column[0]]), grid), column[:1], PLAIN)
    others = [k for k in range(cells.shape[1]) if plain(k)]
    if not others and (split := by_words(grid, sample) or _by_numbers(grid)):
        return split
    for k in dict.fromkeys([0, *called]):
        labels = _completed(list(cells[:, k]), grid, sure=k in called)
        dates = [x for x in labels if is_date(x)]
        if labels != list(cells[:, k]) or is_calendar(dates) or (dates and k in called):
            sure = k in called or any(map(plainly_a_date, dates))
            return Axis(labels, [k], PLAIN if sure and len(dates) > 1 else NUMERIC)
    return Axis(list(cells[:, k := (others or [0])[0]]), [k], NUMERIC if others else DOUBTFUL)


def _by_names(grid: Grid) -> Axis | None:
    """Join columns that are named year and month, or the like."""
    for line, row in enumerate(grid.cells[: min(_TOP, len(grid.cells) - 1)]):
        if YEAR_NAMES.isdisjoint(names := [x.lower() for x in row]):
            continue
        if not YEAR_NAMES.isdisjoint(x.lower() for x in grid.cells[line + 1]):
            continue  # the word is a label in every row
        if found := joined_dates(pd.DataFrame(grid.cells[line + 1 :], columns=names)):
            return Axis([*[""] * line, "date", *found[0]], found[1], PLAIN)
    return None


def _by_numbers(grid: Grid) -> Axis | None:
    """Join a first column of years to an unnamed one that counts their months or quarters."""
    years, parts = grid.cells[:, 0], grid.cells[:, 1]
    rows = [t for t, x in enumerate(parts) if x.isdecimal() and year_number(years[t])]
    if len(rows) < 5 or parts[: rows[0]].any():
        return None
    each = max(int(parts[t]) for t in rows)
    steps = np.diff([each * (year_number(years[t]) or 0) + int(parts[t]) for t in rows])
    if each not in (4, 12) or set(steps) not in ({1}, {-1}) or min(map(int, parts[rows])) < 1:
        return None
    written = {t: Part("Q" if each == 4 else "M", int(parts[t])) for t in rows}
    labels = [
        written[t].of(year_number(x) or 0) if t in written else x for t, x in enumerate(years)
    ]
    return Axis(labels, [0, 1], PLAIN)


def by_words(grid: Grid, sample: np.ndarray) -> Axis | None:
    """Join a column of words such as March or Q1 to the nearest of years, which may have blanks."""
    cells, every = grid.cells, range(grid.cells.shape[1])
    wordy = [
        k
        for k in every
        if len(found := [x for x in map(part_of_year, sample[:, k]) if x]) > max(1, len(sample) / 4)
        and any(x.unit != "Y" for x in found)  # "Annual" alone is a label
    ]
    for k in wordy[:1]:
        parts = list(map(part_of_year, cells[:, k]))
        rows = [t for t, part in enumerate(parts) if part]
        for j in sorted(every, key=lambda j: (j > k, abs(j - k))):
            given = [x for x in cells[max(rows[0] - 1, 0) : rows[-1] + 1, j] if x]
            if j not in wordy and 2 * sum(map(bool, map(year_number, given))) >= max(len(given), 1):
                labels = [
                    x if part else x or year
                    for x, part, year in zip(cells[:, k], parts, cells[:, j], strict=True)
                ]
                labels = _with_years(labels, list(map(year_number, cells[:, j])), grid)
                same = [
                    x for x in wordy if all(part_of_year(cells[t, x]) == parts[t] for t in rows)
                ]
                return Axis(labels, [j, *same], PLAIN)
    return None


def _with_years(labels: list[str], years: Sequence[int | None], grid: Grid) -> list[str]:
    """Give each part of a year the last year above it. Those that borrow one must be in order."""
    out, year, seen = list(labels), None, set[object]()
    for t, (label, given) in enumerate(zip(labels, years, strict=True)):
        if given:
            year, seen = given, set()
        if year and (part := part_of_year(label)):
            out[t] = part.of(year)
            if part in seen and part_of_year(labels[t - 1]) != part:
                raise DataError(f"{grid.line(t)} lacks its year, and it is not {year}. Fill it in.")
            seen.add(part)
    return out


def _completed(labels: list[str], grid: Grid, sure: bool = False) -> list[str]:
    """Write out months that lack their year, and dates that are numbers of another kind."""
    if sum(map(bool, map(part_of_year, labels[-200:]))) > min(len(labels), 200) / 4:
        found = [is_date(x) and re.search(r"\d{4}", x) for x in labels]
        return _with_years(labels, [int(x[0]) if x else None for x in found], grid)
    if sure and any(re.fullmatch(r"\d{4}12", x) for x in labels):  # a 13th month is the year
        labels = [re.sub(r"^(\d{4})13$", r"\1", x) for x in labels]
    rows = [t for t, x in enumerate(labels) if re.fullmatch(r"\d+([.,]\d+|e-\d+)?", x)]
    if len(rows) < max(2, len(labels) / 3):
        return labels
    texts = numeric_dates(np.array([float(labels[t].replace(",", ".")) for t in rows]), sure, grid)
    written = dict(zip(rows, texts, strict=False))
    return [written.get(t, x) for t, x in enumerate(labels)]
