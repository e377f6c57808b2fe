"""From a source of any format to rows of text cells, or to a table that needs no more reading."""

import io
import re
import zipfile
import zlib
from typing import NamedTuple

import pandas as pd

from bayesdfm import limits
from bayesdfm.data.files import sheets
from bayesdfm.data.files.extents import stray_cells
from bayesdfm.data.files.grid import Hints, Rows
from bayesdfm.data.files.serial import SPREADSHEETS, STATA
from bayesdfm.data.files.sources import Source, fetch, member_of, name_of
from bayesdfm.data.files.text import text_rows
from bayesdfm.errors import DataError, SpecificationError

_ZIP, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class Content(NamedTuple):
    """What a source holds."""

    table: Rows | pd.DataFrame
    delimiter: str = "\t"
    day_zero: str | None = None  # of dates that are numbers, if the kind of file tells it


def read_content(source: Source | pd.DataFrame, hints: Hints) -> Content:
    """Open a source of any format."""
    if isinstance(source, pd.DataFrame):
        return Content(source)
    return _parsed(fetch(source, hints.timeout), hints, name_of(source))


def _parsed(content: bytes | str, hints: Hints, name: str) -> Content:
    if isinstance(content, bytes) and content.startswith(_XLS):
        return Content(sheets.sheet_rows(content, hints.sheet, name, {}), day_zero=_zero(content))
    if isinstance(content, bytes) and content.startswith(_ZIP):
        try:
            archive = zipfile.ZipFile(io.BytesIO(content))
            limits.check_file(name, sum(x.file_size for x in archive.filelist))
            if any(x == "content.xml" or x.startswith("xl/") for x in archive.namelist()):
                rows = sheets.sheet_rows(content, hints.sheet, name, stray_cells(archive))
                book = {"xl/workbook.xml", "content.xml"}.intersection(archive.namelist())
                return Content(rows, day_zero=_zero(b"".join(map(archive.read, book))))
            content, hints = member_of(archive, hints.sheet, name), hints._replace(sheet=None)
        except (
            zipfile.BadZipFile,
            zlib.error,
            NotImplementedError,
            RuntimeError,
            SyntaxError,
        ) as error:
            raise DataError(f"'{name}' is damaged, or is not a workbook: {error}.") from None
        return _parsed(content, hints, name)
    if hints.sheet is not None:
        raise SpecificationError(f"sheet is for workbooks, and '{name}' is not one.")
    if isinstance(content, bytes) and (kind := _binary_kind(content)):
        return Content(_binary(content, kind, name), day_zero=STATA if kind == "Stata" else None)
    return Content(*text_rows(content, hints.encoding, name))


def _zero(book: bytes) -> str:
    """Return a workbook's day zero, which old ones from a Mac have in 1904."""
    marks = rb'date1904="(1|true)"|null-date table:date-value="1904|\x22\x00\x02\x00\x01\x00\x0e'
    return "1904-01-01" if re.search(marks, book) else SPREADSHEETS


def _binary_kind(content: bytes) -> str | None:
    if content.startswith(b"PAR1") and content.endswith(b"PAR1"):
        return "Parquet"
    old = content[1:3] in (b"\x01\x01", b"\x02\x01") and 102 <= content[0] <= 115
    return "Stata" if old or content.startswith(b"<stata_dta>") else None


def _binary(content: bytes, kind: str, name: str) -> pd.DataFrame:
    try:
        if kind == "Stata":
            return _stata(content)
        from pyarrow import parquet

        size = parquet.read_metadata(io.BytesIO(content))
        limits.check_cells(name, size.num_rows * size.num_columns)
        return pd.read_parquet(io.BytesIO(content))
    except DataError:
        raise
    except Exception as error:  # the libraries raise many kinds
        raise DataError(f"'{name}' is a damaged {kind} file: {error}") from None


def _stata(content: bytes) -> pd.DataFrame:
    """Take values, not their labels, unless those are all there and may name series or dates."""
    frame = pd.DataFrame(pd.read_stata(io.BytesIO(content), convert_categoricals=False))
    if any(x.dtype.kind == "M" and x.is_unique for _, x in frame.items()):
        return frame
    labels = pd.DataFrame(pd.read_stata(io.BytesIO(content))).select_dtypes("category")
    whole = {k: x for k, x in labels.items() if x.cat.categories.inferred_type == "string"}
    return frame.assign(**{str(k): x for k, x in whole.items()})


def as_rows(content: Rows | pd.DataFrame) -> Rows:
    """Write any DataFrame as a sheet, with its names in the first line."""
    if not isinstance(content, pd.DataFrame):
        return content
    numbered = pd.api.types.is_integer_dtype(content.index) and content.index.name is None
    frame = (
        content
        if numbered
        else content.reset_index(
            names=[x or "date" for x in content.index.names], allow_duplicates=True
        )
    )
    columns = [x.astype(object).where(x.notna(), "").tolist() for _, x in frame.items()]
    lines = [frame.columns.tolist(), *zip(*columns, strict=True)]
    return {line: list(map(sheets.as_text, row)) for line, row in enumerate(lines, 1)}
