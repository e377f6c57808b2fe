"""Readers for dated tables and for the FRED-MD and FRED-QD files."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from bayesdfm.aliases import Names
from bayesdfm.data import transforms
from bayesdfm.data.calendar.periods import is_daily
from bayesdfm.data.calendar.spelling import parse_date
from bayesdfm.data.files.content import as_rows, read_content
from bayesdfm.data.files.grid import Hints, as_grid
from bayesdfm.data.files.layouts.choice import find_table
from bayesdfm.data.files.numbers import parse_numbers
from bayesdfm.data.files.sources import Source, name_of
from bayesdfm.data.files.table import as_series, warn_if_implausible
from bayesdfm.data.frames import ONE_DATE, as_frame
from bayesdfm.errors import DataError


def read_panel(
    path: Source | pd.DataFrame,
    *,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    date_column: str | None = None,
    series_column: Names | None = None,
    value_column: str | None = None,
    layout: str | None = None,
    header_row: int | None = None,
    first_row: int | None = None,
    last_row: int | None = None,
    missing: Collection[str | float] | str | float = (),
    timeout: float = 60.0,
) -> pd.DataFrame:
    """Read a dated table from delimited text, a workbook, or a Stata or Parquet file.

    The arguments after `path` are needed only when the file leaves them in doubt, and the error
    then says which to pass. Flags and labels that are left out are named in a warning.

    Parameters
    ----------
    path : path, http(s) address, open file or DataFrame
        The file may be packed by gzip, xz or zip.
    dayfirst : bool, optional
        How to read 01/02/2020.
    decimal : {".", ","}, optional
    encoding : str, optional
        Such as ``"cp1252"``, for text that is not Unicode.
    sheet : name, or position from zero, optional
        Or the name of a file in a zip archive.
    date_column, series_column, value_column : name, optional
        The last two are for a long layout. `series_column` may be a list.
    layout : {"wide", "long", "rows", "years"}, optional
        A column for each series; a row for each series and date; a row for each series; or years
        by months or quarters.
    header_row, first_row, last_row : int, optional
        The lines of the columns' names, and of the first and last data; counted from one.
    missing : text or number, or a list of them, optional
        Further marks of a missing value.
    timeout : float
        The seconds that a download may take.

    Returns
    -------
    DataFrame, shape (T, n)
        Floats under a PeriodIndex, oldest first, with blank rows for absent periods.

    Notes
    -----
    It detects these forms.

    - Encoding: UTF-8 and UTF-16; Western Windows text, with a warning.
    - Cells: Commas, semicolons, tabs, bars or spaces; any line ending.
    - Numbers: Decimal points or commas; thousands separators; signs of percent and currency, which
      do not rescale; negatives in brackets; flags, as in `1.5 p`.
    - Missing values: Empty, `.`, `..`, `:`, `-`, `NA`, `N/E`, `#N/A`, `***` and the like. A dash is
      missing even where the publisher means zero, as Destatis and IBGE do. A number such as -99.99
      gets a warning.
    - Dates: 2020-01, 1/31/2020, 31.01.2020, 2020M01, Jan-20, 2020Q1, 2020:1, 2020-S1, 2020-W05,
      202001, SDMX's periods and reporting years, serial days, months and quarters in the main
      European languages and Chinese, Japanese eras, or year and month columns. Three months, as in
      Nov-Jan 2020, are dated by the last. Two-digit years end by 2059.
    - Layout: `"wide"`, a column for each series; `"rows"`, a row for each, with any variables named
      in, over or under the dates; `"long"`, with the labels that tell series apart joined by ` / `;
      `"years"`, by months or quarters.
    - The table's rows: The first table, without titles, units, metadata and footnotes.
    - Sheet: The only one with a dated table.

    Serial days count from a workbook's or Stata's own day zero. In text they count from a
    spreadsheet's, or with a warning from Stata's or R's where only that gives regular dates. Stamps
    in UTC that are plainly local midnights are taken as the next day, with a warning. Stata's
    labels may name series, but replace no value.

    A unit multiplier is not applied. Rows of one name are numbered, with a warning. Flags,
    attributes, rows of codes, a stray cell or date, a further table, and the lower frequencies of a
    series that is given at several are left out with a warning. A result whose shape suggests a
    mistaken layout, such as series named 1 to 12, gets one too. Other text among the numbers is an
    error that gives its line and column, but a workbook's error cells count as missing.

    Examples
    --------
    >>> bd.datasets.us_gdp().to_csv("gdp.csv")
    >>> bd.read_panel("gdp.csv").index.freqstr
    'Q-DEC'
    """
    columns, rows = (date_column, series_column, value_column), (header_row, first_row, last_row)
    hints = Hints(dayfirst, decimal, encoding, sheet, *columns, layout, *rows, missing, timeout)
    return read_table(path, hints)[0]


def read_fred(
    path: Source,
    *,
    transform: bool = True,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    timeout: float = 60.0,
) -> pd.DataFrame:
    """Read an official FRED-MD or FRED-QD file (McCracken and Ng, 2016 and 2020).

    Parameters
    ----------
    path : path, http(s) address or open file
    transform : bool
        Apply each series' transformation code, as `bayesdfm.transform` does; False gives levels.
    dayfirst, decimal, encoding, sheet, timeout : optional
        As in `read_panel`.

    References
    ----------
    - McCracken and Ng (2016), FRED-MD: a monthly database for macroeconomic research.

    Examples
    --------
    >>> from pathlib import Path
    >>> text = "sasdate,U\\nTransform:,2\\n2020-01-01,3.5\\n2020-02-01,4\\n2020-03-01,5\\n"
    >>> size = Path("current.csv").write_text(text)
    >>> bd.read_fred("current.csv")
               U
    2020-02  0.5
    2020-03  1.0
    """
    levels, codes = read_table(path, Hints(dayfirst, decimal, encoding, sheet, timeout=timeout))
    if codes is None:
        raise DataError(
            f"'{name_of(path)}' has no 'Transform:' row, so it is not a FRED-MD or FRED-QD file. "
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
    source: Source | pd.DataFrame, hints: Hints, doubting: bool = True
) -> tuple[pd.DataFrame, pd.Series | None]:
    """Return the table and any row of transformation codes. If `doubting`, warn of an odd shape."""
    name = name_of(source)
    try:
        content, delimiter, day_zero = read_content(source, hints)
        panel = _as_panel(content) if isinstance(content, pd.DataFrame) else None
        if panel is not None and not hints.reshape():
            return as_frame(panel), None
        table = find_table(as_grid(as_rows(content), name, day_zero), hints)
        frame = as_series(table, delimiter, hints, name)
    except MemoryError:
        raise DataError(
            f"'{name}' is too large for the memory that is free. Keep fewer series."
        ) from None
    if doubting and hints.layout is None:
        warn_if_implausible(frame, name)
    if len(frame) == 1 and is_daily(day := parse_date(table.dates[0])):
        frame.attrs[ONE_DATE] = str(day)
    if table.codes is None:
        return frame, None
    names = [x for x in table.codes if x in frame.columns]
    cells = np.array([[table.codes[x] for x in names]], dtype=object)
    codes = parse_numbers(cells, ",", ".", (), lambda _, k: (names[k], "the row of codes"))
    return frame, pd.Series(codes[0], names)


def _as_panel(frame: pd.DataFrame) -> pd.DataFrame | None:
    """Return a DataFrame that has only numbers, with dates in its index or a column of periods."""
    periods = [name for name, kind in frame.dtypes.items() if isinstance(kind, pd.PeriodDtype)]
    if len(periods) == 1 and isinstance(frame.index, pd.RangeIndex) and frame[periods[0]].is_unique:
        frame = frame.set_index(periods[0]).rename_axis(None)
    dated = isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex)
    return frame if dated and all(kind.kind in "biuf" for kind in frame.dtypes) else None
