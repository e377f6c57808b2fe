"""Find the table in a sheet of cells: its dates, its row of names, and its body."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesdfm import limits
from bayesdfm.aliases import FilePath
from bayesdfm.data.calendar.labels import DATE_NAMES, joined_dates
from bayesdfm.data.calendar.spelling import is_calendar, is_date, parse_dates
from bayesdfm.data.files.text import MISSING, is_number, plainly_a_date
from bayesdfm.data.files.turning import upright
from bayesdfm.errors import DataError, DataWarning, SpecificationError, suggest, warn

FRED_ROWS = ("transform", "factors")
_DESCRIBES = re.compile(
    r"unit|decimal|multipl|scale|base|code|\bid\b|key|update|einheit|dimension", re.I
)


class Table(NamedTuple):
    """Cells indexed by line number, under their names."""

    body: pd.DataFrame
    dates: pd.PeriodIndex
    after_a_column: bool  # whether the dates were not first, so that rows may be numbered
    codes: pd.DataFrame  # the row of FRED's transformation codes, or no row
    first: str  # date, as it is written


def find_table(
    rows: dict[int, list[str]], path: FilePath, date_column: str | None, dayfirst: bool | None
) -> Table:
    """Separate the table from titles, units and footnotes."""
    cells = _as_grid(rows)
    if cells.shape[1] < 2:
        raise DataError(f"'{path}' needs a column of dates and at least one series.")
    if date_column is None:
        cells = upright(cells, path)
    opening = cells.columns[0]
    labels, cells = _date_labels(cells, path, date_column)
    lowered, filled = labels.str.lower().str.rstrip(":"), (cells != "").any(axis=1)
    dated, years = _dated_rows(labels, cells), labels.str.fullmatch(r"\d{4}").astype(bool)
    if not dated.any():
        if len(cells) == 1 or lowered.isin(FRED_ROWS).any():
            raise DataError(f"Too few rows: '{path}' has no dated ones.")
        raise DataError(
            f"No column of '{path}' holds dates like 2020-01-31 or 2020Q1. If one does, name it "
            "with date_column=. Serial day numbers must be formatted as dates first."
        )
    named = lowered.isin(DATE_NAMES) & filled
    if (named & (dated[::-1].cumsum()[::-1] > dated.sum() / 2)).any():  # a title may be a date
        dated &= named.cumsum() > 0
    above = cells[(cells.index < dated.idxmax()) & ~lowered.isin(FRED_ROWS)]
    if above.empty:
        raise DataError(f"'{path}' has no row of series names above its first date.")
    header = _header(above, cells[dated], named)
    others = (cells.index > header) & ~dated & ~lowered.isin(FRED_ROWS) & (filled | ~years)
    _check_others(cells[others], labels, cells.index[dated], path)
    dates = pd.Series(parse_dates(list(labels[dated].unique()), dayfirst), labels[dated].unique())
    cells = cells.loc[:, (cells[dated | (cells.index == header)] != "").any()]
    after = cells.columns[0] == opening
    cells = cells.set_axis([_as_name(str(x)) for x in cells.loc[header]], axis=1)
    index = pd.PeriodIndex(dates[labels[dated]])
    return Table(cells[dated], index, after, cells[lowered == "transform"], labels[dated].iloc[0])


def _dated_rows(labels: pd.Series, cells: pd.DataFrame) -> pd.Series:
    """Mark the rows of data, and not the headings and footnotes that look like dates."""
    filled = (cells != "").any(axis=1)
    dated = labels.map({x: is_date(x) for x in labels.unique()}).astype(bool)
    dated &= filled | dated.shift(-1, fill_value=False) | dated.shift(fill_value=False)
    if not (years := labels.str.fullmatch(r"\d{4}").astype(bool))[dated & filled].all():
        dated &= filled | ~years  # a year alone is a heading
    follows = pd.Series(cells.index - 1, cells.index).isin(cells.index)
    loose = dated & ~follows & (dated.cumsum() > 1)
    for line in cells.index[loose & filled]:  # a footnote may begin with a date
        dated[line] = any(is_number(x) or x.lower() in MISSING - {""} for x in cells.loc[line])
    return dated


def _as_grid(rows: dict[int, list[str]]) -> pd.DataFrame:
    """Pad the rows, and drop empty columns. R leaves out the name over its row names."""
    lines = list(rows.values())
    width = max(map(len, lines), default=0)
    limits.check_panel(len(lines), width)
    short = len(lines) > 2 and len(lines[0]) == width - 1 and lines[0][0].lower() in DATE_NAMES
    numbered = (len(x) == width and x[0].isdigit() and plainly_a_date(x[1]) for x in lines[1:])
    if short and all(numbered):
        lines[0] = ["", *lines[0]]
    cells = pd.DataFrame([x + [""] * (width - len(x)) for x in lines], list(rows), dtype=object)
    return cells.loc[:, (cells != "").any()]


def _check_others(others: pd.DataFrame, labels: pd.Series, dated: pd.Index, path: FilePath) -> None:
    """Refuse rows under the names that are not dated, but may be data."""
    for line, row in zip(others.index, others.to_numpy(), strict=True):
        label, given = labels[line], [x for x in row if x.lower() not in MISSING]
        numbers = [is_number(x.rstrip("*%")) for x in given]
        starts = [label[:stop] for stop in range(4, min(len(label), 12))]
        almost = any(map(is_date, starts)) and len(label) < 20
        if line < dated[0]:
            passed = _DESCRIBES.search(label) or not all(numbers)
        else:
            passed = not set(range(dated[-1], line)) <= set(labels.index)  # after a blank line
        if dated[0] < line < dated[-1] or (any(numbers) and (almost or not passed)):
            raise DataError(f"Line {line} of '{path}' starts with '{label}', not with a date.")
        if any(numbers) and line > dated[-1]:
            warn(
                f"Line {line} of '{path}', '{label}', is below the table and is not read.",
                DataWarning,
            )


def _date_labels(
    cells: pd.DataFrame, path: FilePath, name: str | None
) -> tuple[pd.Series, pd.DataFrame]:
    """Return the text of each row's date, and the other columns."""
    top = cells.head(100)
    if name is not None:
        if not (hits := (top == name).any()).any():
            raise SpecificationError(
                f"'{path}' has no column '{name}'. {suggest(name, top.head(10).stack())}"
            )
        return cells[hits.idxmax()].replace(name, "date"), cells.drop(columns=hits.idxmax())
    tail = cells.iloc[max(1, len(cells) - 60) :]
    plain = tail.map(plainly_a_date).sum() > (tail != "").any(axis=1).sum() / 4
    plain &= tail.nunique() > min(1, len(tail) - 1)  # not a date of download
    titles = top.map(str.lower)
    called = titles.isin(DATE_NAMES).any() & (tail.map(is_date).sum() > 0)
    if not (called & plain).any():
        for line, row in titles.iterrows():
            if (found := joined_dates(cells.loc[line:].iloc[1:].set_axis(row, axis=1))) is not None:
                labels = found[0].reindex(cells.index, fill_value="")
                labels = labels.mask(cells.index == line, "date")
                return labels, cells.drop(columns=cells.columns[found[1]])
    first, opens = cells.iloc[:, 0], np.arange(len(plain)) == 0
    opening = pd.Series(opens, plain.index) & bool(first.map(is_date).any())
    steady = opening & is_calendar([x for x in first if is_date(x)])
    choices = [called & plain, opening & plain, steady, called, plain, opening]
    column = next((x.idxmax() for x in choices if x.any()), cells.columns[0])
    return cells[column], cells.drop(columns=column)


def _header(above: pd.DataFrame, body: pd.DataFrame, named: pd.Series) -> int:
    """Return the line that names the most columns.

    Among equals it is one that names the dates too, and then one with no blank line below it.
    """
    used = above.loc[:, (body != "").any()]
    named = named[above.index] & ~used.map(plainly_a_date).all(axis=1)
    if named.sum() == 1 and (used[named] != "").all(axis=None) and used[named].iloc[0].is_unique:
        return int(named.index[int(named.argmax())])
    touches = above.index + np.arange(len(above))[::-1] == above.index[-1]
    ranks = [
        (len(set(row) - {""}), named[line], near, (above.loc[line] != "").sum(), -line)
        for line, row, near in zip(used.index, used.to_numpy(), touches, strict=True)
    ]
    return -max(ranks)[-1]


def _as_name(cell: str) -> str:
    """Undo the apostrophe that guards a name from spreadsheets, and the form of their numbers."""
    if re.fullmatch(r"-?\d+e-\d+", cell):
        return repr(float(cell))
    return cell[1:] if re.match(r"'[=+@-]", cell) else cell
