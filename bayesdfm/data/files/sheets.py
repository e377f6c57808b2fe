"""From a workbook to rows of cells, as text."""

import datetime
import io
import math
import re
from decimal import Decimal
from typing import Any

import pandas as pd

from bayesdfm import limits
from bayesdfm.data.calendar.spelling import is_date
from bayesdfm.errors import DataError, DataWarning, SpecificationError, listed, suggest, warn


def sheet_rows(
    content: bytes, sheet: str | int | None, path: object, stray: dict[str, str]
) -> dict[int, list[str]]:
    """Return the non-empty rows, by number, of a sheet; by default of the only one with data.

    `stray` has the sheets that must not be opened, each with its far cell.
    """
    from python_calamine import CalamineError, CalamineWorkbook

    for name, cell in stray.items():
        if sheet in (None, name) or str(sheet).isdigit() or b"opendocument" in content[:100]:
            raise DataError(
                f"Sheet '{name}' of '{path}' has a stray cell at {cell}, far from the others, and "
                "the space between would fill the memory. Clear that cell, or choose another sheet."
            )
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names
        if sheet not in names and str(sheet).isdigit() and int(str(sheet)) < len(names):
            sheet = names[int(str(sheet))]
        if sheet is not None and sheet not in names:
            raise SpecificationError(f"'{path}' has no sheet '{sheet}'. {suggest(sheet, names)}")
        wanted = [x for x in names if sheet in (None, x)]
        found = {x: _rows(book.get_sheet_by_name(x, load_merged_cells=False)) for x in wanted}
    except CalamineError as error:
        raise DataError(f"'{path}' is damaged, or is not a workbook: {error}.") from None
    counts = {name: _dated_rows(rows) for name, rows in found.items()}
    most = max(counts.values(), default=0)
    # A page of notes may mention a date or two.
    tables = [x for x, count in counts.items() if count == most or count > min(5, most / 2)]
    if len(tables) != 1:
        raise DataError(
            f"'{path}' has {'dated tables on' if most else 'no dated table among'} sheets "
            f"{listed(tables, 12)}. Choose one with sheet=."
        )
    if small := [x for x, count in counts.items() if count > 2 and x not in tables]:
        warn(f"'{path}' is read from sheet '{tables[0]}', not from {listed(small)}.", DataWarning)
    return found[tables[0]]


def _rows(sheet: Any) -> dict[int, list[str]]:
    limits.check_cells(sheet.name, sheet.total_height * sheet.total_width)
    lines = enumerate(sheet.to_python(skip_empty_area=False), 1)
    rows = ((line, list(map(as_text, row))) for line, row in lines if row.count("") < len(row))
    return {line: row for line, row in rows if any(row)}


def as_text(cell: Any) -> str:
    """Write a cell so that it reads the same under any decimal mark."""
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    if isinstance(cell, pd.Period) and not re.fullmatch(r"[MD]|[QY]-DEC|W-.*", cell.freqstr):
        return str(cell.asfreq("D", "E"))  # its own label would pass for a calendar period's
    if isinstance(cell, bool | Decimal):
        cell = float(cell)
    if not isinstance(cell, float) or not math.isfinite(cell):
        return str(cell).strip()
    if cell.is_integer():
        return str(int(cell))
    sign, digits, exponent = Decimal(repr(cell)).as_tuple()
    return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"


def _dated_rows(rows: dict[int, list[str]]) -> int:
    """Count the rows that have both a date and a number, or else the dates in one row."""
    dated = [row for row in rows.values() if any(map(is_date, row[:6]))]
    down = sum(sum(x.lstrip("-")[:1].isdigit() or is_date(x) for x in row) > 1 for row in dated)
    return max([down, *(sum(map(is_date, row)) - 2 for row in list(rows.values())[:30])])
