"""Find the table in a sheet of cells: its dates, its row of names, and its body."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesdfm import limits
from bayesdfm.data.calendar import DATE_NAMES, is_date, joined_dates, parse_dates
from bayesdfm.data.text import is_number
from bayesdfm.errors import DataError, SpecificationError, suggest

FRED_ROWS = ("transform", "factors")
_DESCRIBES = re.compile(
    r"unit|decimal|multipl|scale|base|code|\bid\b|key|update|einheit|dimension", re.I
)


class Table(NamedTuple):
    """Cells indexed by line number, under their names."""

    body: pd.DataFrame
    dates: pd.PeriodIndex
    codes: pd.DataFrame  # the row of FRED's transformation codes, or no row


def find_table(
    rows: dict[int, list[str]], path: Any, date_column: str | None, dayfirst: bool | None
) -> Table:
    """Separate the table from titles, units and footnotes."""
    width = max(map(len, rows.values()), default=0)
    limits.check_panel(len(rows), width)
    cells = pd.DataFrame(
        [x + [""] * (width - len(x)) for x in rows.values()], list(rows), dtype=object
    )
    cells = cells.loc[:, (cells != "").any()]
    if cells.shape[1] < 2:
        raise DataError(f"'{path}' needs a column of dates and at least one series.")
    if date_column is None:
        cells = _upright(cells)
    labels, cells = _date_labels(cells, path, date_column)
    lowered = labels.str.lower().str.rstrip(":")
    dated = labels.map({x: is_date(x) for x in labels.unique()}).astype(bool)
    dated &= (
        (cells != "").any(axis=1)
        | dated.shift(-1, fill_value=False)
        | dated.shift(fill_value=False)
    )
    if not dated.any():
        if len(cells) == 1 or lowered.isin(FRED_ROWS).any():
            raise DataError(f"Too few rows: '{path}' has no dated ones.")
        raise DataError(
            f"No column of '{path}' holds dates like 2020-01-31 or 2020Q1. If one does, name it "
            "with date_column=. Serial day numbers must be formatted as dates first."
        )
    named = lowered.isin(DATE_NAMES) & (cells != "").any(axis=1)
    if (named & (dated[::-1].cumsum()[::-1] > dated.sum() / 2)).any():  # a title may be a date
        dated &= named.cumsum() > 0
    first, last = dated.idxmax(), dated[::-1].idxmax()
    above = cells[(cells.index < first) & ~lowered.isin(FRED_ROWS)]
    if above.empty:
        raise DataError(f"'{path}' has no row of series names above its first date.")
    header = _header(above, cells[dated], named)
    for line in cells.index[(cells.index > header) & ~dated & ~lowered.isin(FRED_ROWS)]:
        numbers = [is_number(x) for x in cells.loc[line] if x]
        described = line < first and (_DESCRIBES.search(labels[line]) or not all(numbers))
        if first < line < last or (any(numbers) and not described):
            raise DataError(
                f"Line {line} of '{path}' starts with '{labels[line]}', not with a date."
            )
    dates = pd.Series(parse_dates(list(labels[dated].unique()), dayfirst), labels[dated].unique())
    cells = cells.loc[:, (cells[dated] != "").any() | (cells.loc[header] != "")]
    cells = cells.set_axis([_unguarded(x) for x in cells.loc[header]], axis=1)
    return Table(cells[dated], pd.PeriodIndex(dates[labels[dated]]), cells[lowered == "transform"])


def _upright(cells: pd.DataFrame) -> pd.DataFrame:
    """Turn a table with a row of dates, and a name before each row of values."""
    if (cells.iloc[:, :8].tail(60).map(_plainly_a_date).sum() > 1).any() or cells.iloc[:, 0].map(
        is_date
    ).any():
        return cells
    for line, row in cells.head(30).iterrows():
        dates = row[row.map(is_date)]
        if (
            len(dates) > max(2, (row != "").sum() / 2)
            and dates.is_unique
            and row.index[0] not in dates
        ):
            below = cells.loc[line:]
            below = below[(below[dates.index] != "").any(axis=1)]
            keys = [x for x in row.index[row.index < dates.index[0]] if below[x].is_unique]
            if keys:
                turned = below[[keys[0], *row.index[row.index >= dates.index[0]]]].T
                return turned.set_axis(turned.index + 1)
    return cells


def _date_labels(
    cells: pd.DataFrame, path: Any, name: str | None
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
    plain = tail.map(_plainly_a_date).sum() > (tail != "").any(axis=1).sum() / 4
    plain &= tail.nunique() > min(1, len(tail) - 1)  # not a date of download
    titles = top.map(str.lower)
    called = titles.isin(DATE_NAMES).any() & (tail.map(is_date).sum() > 0)
    if not (called & plain).any():
        for line, row in titles.iterrows():
            if (found := joined_dates(cells.loc[line:].iloc[1:].set_axis(row, axis=1))) is not None:
                labels = (
                    found[0].reindex(cells.index, fill_value="").mask(cells.index == line, "date")
                )
                return labels, cells.drop(columns=cells.columns[found[1]])
    opening = (
        pd.Series(np.arange(len(plain)) == 0, plain.index) & cells.iloc[:, 0].map(is_date).any()
    )
    choices = [called & plain, opening & plain, called, plain, opening]
    column = next((x.idxmax() for x in choices if x.any()), cells.columns[0])
    return cells[column], cells.drop(columns=column)


def _header(above: pd.DataFrame, body: pd.DataFrame, named: pd.Series) -> int:
    """Return the line that names the most columns, preferring one that names the dates too."""
    used = above.loc[:, (body != "").any()]
    ranks = [
        (row[row != ""].nunique(), named[line], (above.loc[line] != "").sum(), -line)
        for line, row in used.iterrows()
    ]
    if named[above.index].sum() == 1 and (used[named[above.index]] != "").all(axis=None):
        return int(named[above.index].idxmax())
    return -max(ranks)[-1]


def _plainly_a_date(text: str) -> bool:
    return not is_number(text) and is_date(text)


def _unguarded(name: str) -> str:
    """Drop the apostrophe that keeps a spreadsheet from taking a name for a formula."""
    return name[1:] if re.match(r"'[=+@-]", name) else name
