"""Readers for dated tables and for the FRED-MD and FRED-QD files."""

import pandas as pd

from bayesdfm.aliases import FilePath, Names
from bayesdfm.data import transforms
from bayesdfm.data.calendar.periods import is_daily
from bayesdfm.data.calendar.spelling import parse_date
from bayesdfm.data.files.columns import as_series
from bayesdfm.data.files.layout import find_table
from bayesdfm.data.files.text import parse_numbers, read_rows
from bayesdfm.data.frames import ONE_DATE, as_frame
from bayesdfm.errors import DataError


def read_panel(
    path: FilePath,
    *,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    date_column: str | None = None,
    series_column: Names | None = None,
    value_column: str | None = None,
) -> pd.DataFrame:
    """Read a dated table, wide or long, from delimited text or a workbook.

    The arguments after `path` are needed only when the file leaves them in doubt, and the error
    then says which to pass. Flags and labels that are left out are named in a warning.

    Parameters
    ----------
    path : str or path
    dayfirst : bool, optional
        How to read 01/02/2020.
    decimal : {".", ","}, optional
    encoding : str, optional
        Such as ``"cp1252"``, for text that is not Unicode.
    sheet : name, or position from zero, optional
    date_column, series_column, value_column : name, optional
        The last two are for a long layout. `series_column` may be a list.

    Returns
    -------
    DataFrame, shape (T, n)
        Floats under a PeriodIndex, oldest first, with blank rows for absent periods.
    """
    columns = date_column, series_column, value_column
    return read_table(path, dayfirst, decimal, encoding, sheet, *columns)[0]


def read_fred(
    path: FilePath,
    *,
    transform: bool = True,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read an official FRED-MD or FRED-QD file (McCracken and Ng, 2016 and 2020).

    Parameters
    ----------
    path : str or path
    transform : bool
        Apply each series' transformation code, as `bayesdfm.transform` does; False gives levels.
    dayfirst, decimal, encoding, sheet : optional
        As in `read_panel`.
    """
    levels, codes = read_table(path, dayfirst, decimal, encoding, sheet)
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
    path: FilePath,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    date_column: str | None = None,
    series_column: Names | None = None,
    value_column: str | None = None,
) -> tuple[pd.DataFrame, pd.Series | None]:
    """Return the table, and its row of transformation codes if it has one."""
    rows, delimiter = read_rows(path, encoding, sheet)
    table = find_table(rows, path, date_column, dayfirst)
    marks, dated = (delimiter, decimal), date_column is not None
    frame = as_frame(as_series(table, path, marks, series_column, value_column, dated))
    if len(frame) == 1 and is_daily(day := parse_date(table.first)):
        frame.attrs[ONE_DATE] = str(day)
    if table.codes.empty:
        return frame, None
    codes = table.codes.loc[:, table.codes.columns.isin(frame.columns)]
    return frame, parse_numbers(codes, delimiter, decimal).iloc[0]
