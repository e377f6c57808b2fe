"""Readers for dated tables and for the FRED-MD and FRED-QD files."""

from os import PathLike

import pandas as pd

from bayesdfm.data import transforms
from bayesdfm.data.calendar import is_date, parse_dates
from bayesdfm.data.panel import as_frame
from bayesdfm.data.text import parse_numbers, read_rows
from bayesdfm.errors import DataError

_FRED_ROWS = ("transform", "factors")


def read_panel(
    path: str | PathLike[str],
    *,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a CSV file with a column of dates and one series in each other column.

    Parameters
    ----------
    path : str or path
    dayfirst, decimal, encoding : optional
        Needed only when the file leaves them in doubt; the error then says which to pass.

    Returns
    -------
    DataFrame, shape (T, n)
        Floats under a PeriodIndex, oldest first, with blank rows for absent periods.
    """
    return read_table(path, dayfirst, decimal, encoding)[0]


def read_fred(
    path: str | PathLike[str],
    *,
    transform: bool = True,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read an official FRED-MD or FRED-QD file (McCracken and Ng, 2016 and 2020).

    Parameters
    ----------
    path : str or path
    transform : bool
        Apply each series' transformation code, as `bayesdfm.transform` does; False gives levels.
    dayfirst, decimal, encoding : optional
        As in `read_panel`.
    """
    levels, codes = read_table(path, dayfirst, decimal, encoding)
    if codes is None:
        raise DataError(
            f"'{path}' has no 'Transform:' row, so it is not a FRED-MD or FRED-QD file. "
            "Use read_panel."
        )
    if not transform:
        return levels
    if len(unknown := codes[~codes.isin(range(1, 8))]):
        raise DataError(
            f"Series '{unknown.index[0]}' has transformation code {unknown.iloc[0]:g}, not 1 to 7."
        )
    return transforms.transform(levels, codes.astype(int))


def read_table(
    path: str | PathLike[str], dayfirst: bool | None, decimal: str | None, encoding: str | None
) -> tuple[pd.DataFrame, pd.Series | None]:
    """Return the table, and its row of transformation codes if it has one."""
    rows, delimiter = read_rows(path, encoding)
    width = max(map(len, rows.values()), default=0)
    padded = [row + [""] * (width - len(row)) for row in rows.values()]
    cells = pd.DataFrame(padded, index=list(rows), dtype=object)
    cells = cells.loc[:, (cells != "").any()]
    if cells.shape[1] < 2:
        raise DataError(f"'{path}' needs a column of dates and at least one series.")
    if not cells.iloc[:, 0].map(is_date).any():  # the dates are in another column
        dated = (
            cells.tail(50)
            .map(lambda text: is_date(text) and not text.replace(".", "", 1).isdigit())
            .sum()
        )
        cells = cells[[dated.idxmax(), *cells.columns.drop(dated.idxmax())]]
    labels = cells.iloc[:, 0].str.lower().str.rstrip(":")
    in_body = labels.map(is_date) | labels.isin(_FRED_ROWS)
    if not in_body.any():
        raise (
            DataError(f"Too few rows: '{path}' has only one.")
            if len(cells) == 1
            else DataError(f"No column of '{path}' holds dates like 2020-01-31 or 2020Q1.")
        )
    start = int(in_body.argmax())
    if start == 0:
        raise DataError(f"'{path}' has no row of series names above its first date.")
    header = int((cells.iloc[:start] != "").sum(axis=1).argmax())  # titles above it are shorter
    names, body = cells.iloc[header, 1:], cells.iloc[header + 1 :, 1:]
    has_values = (body != "").any(axis=1)
    stray = ~in_body.iloc[header + 1 :] & (has_values | (body.index < in_body[::-1].idxmax()))
    if stray.any():
        line = stray.idxmax()
        raise DataError(f"Line {line} of '{path}' starts with '{labels[line]}', not with a date.")
    if (names == "").any():
        line = (body.loc[:, names == ""] != "").any(axis=1).idxmax()
        raise DataError(f"Line {line} of '{path}' has a value in a column without a name.")
    body = body[in_body.iloc[header + 1 :]].set_axis(list(names), axis=1)
    numbers, labels = parse_numbers(body, delimiter, decimal), labels[body.index]
    dated, codes = ~labels.isin(_FRED_ROWS), numbers[labels == "transform"]
    if not dated.any():
        raise DataError(f"Too few rows: '{path}' has no dated ones.")
    dates = parse_dates(list(cells.iloc[:, 0][body.index][dated]), dayfirst)
    return as_frame(numbers[dated].set_axis(dates, axis=0)), codes.iloc[0] if len(codes) else None
