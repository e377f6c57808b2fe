"""From the bytes of a delimited file to rows of cells, and from cells to numbers."""

import codecs
import csv
import io
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from bayesdfm import check, limits
from bayesdfm.aliases import FilePath
from bayesdfm.data.calendar.spelling import is_date
from bayesdfm.data.files import sheets
from bayesdfm.errors import DataError, DataWarning, SpecificationError, warn

MISSING = {"", ".", "..", "...", ":", "-", "--", ".a", ".b", ".c", "nan", "null", "none", "nd"}
MISSING |= {"na", "n/a", "#n/a", "n.a.", "#na", "<na>"}
MISSING |= {"\N{EN DASH}", "\N{EM DASH}", "\N{HORIZONTAL ELLIPSIS}"}
_FLAGGED = r"(?<=[\d:])\s+\(?[bcdefnprsuz]{1,3}\)?$"  # as in Eurostat's "1.5 p"
_NUMBER = re.compile(rf"(?i:[-+\u2212]?(inf|[.,]?\d[\d\s.,'\u2019]*(e[-+]?\d+)?))({_FLAGGED})?")


def read_rows(
    path: FilePath, encoding: str | None, sheet: str | int | None
) -> tuple[dict[int, list[str]], str]:
    """Return the trimmed cells of each non-empty line by line number, and the delimiter."""
    try:
        limits.check_file(path, Path(path).expanduser().stat().st_size)
        content = Path(path).expanduser().read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read '{path}': {error.strerror}.") from None
    if content.startswith(sheets.SIGNATURES):
        return sheets.sheet_rows(content, sheet, path), "\t"
    if sheet is not None:
        raise SpecificationError(f"sheet is for workbooks, and '{path}' is not one.")
    text = _decode(content, encoding, path)
    if declared := re.match(r"sep=(.)\s*?[\r\n]", text):
        delimiter, text = declared[1], text[5:]
    else:
        delimiter = max("\t;,|", key=lambda mark: _evenness(text[:200_000], mark))
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise DataError(f"Line {reader.line_num} of '{path}' cannot be read: {error}.") from None
    if text.count('"') % 2 and rows and re.search(r"[\r\n]", "".join(rows[-1][1][-1:])):
        line = rows[-2][0] + 1 if len(rows) > 1 else 1
        raise DataError(f"Line {line} of '{path}' opens a quotation mark that is never closed.")
    return {line: row for line, row in rows if any(row)}, delimiter


def is_number(text: str) -> bool:
    """Tell whether a text looks like a number, under either decimal mark."""
    return _NUMBER.fullmatch(text) is not None and not re.fullmatch(r"\d\d?\.\d\d?\.\d{2,4}", text)


def plainly_a_date(text: str) -> bool:
    """Tell whether a text is a date, and could not be a number."""
    return not is_number(text) and is_date(text)


def parse_numbers(cells: pd.DataFrame, delimiter: str, decimal: str | None) -> pd.DataFrame:
    """Convert a table of texts, indexed by line number, to floats."""
    check.choice("decimal", decimal, [None, ".", ","])
    flat = pd.Series(cells.to_numpy().ravel(), dtype=object).str.replace("\N{MINUS SIGN}", "-")
    if (flagged := flat.str.contains(_FLAGGED)).any():
        warn(
            f"The flags on {flagged.sum()} values, as in '{flat[flagged].iloc[0]}', are not read.",
            DataWarning,
        )
        flat = flat.str.replace(_FLAGGED, "", regex=True)
    flat = flat[~flat.str.lower().isin(MISSING)]
    decimal = decimal or _decimal_mark(flat, delimiter)
    group = "[ '\u00a0\u202f\u2019" + ("." if decimal == "," else ",") + "]"
    grouped = flat.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({group}\d{{3}})+(\{decimal}\d*)?")
    plain = flat.mask(grouped, flat[grouped].str.replace(group, "", regex=True))
    valid = plain.str.fullmatch(rf"(?i)[-+]?((\d+\{decimal}?\d*|\{decimal}\d+)(e[-+]?\d+)?|inf)")
    if not valid.all():
        where = valid.index[~valid.astype(bool)][0]
        row, column = divmod(where, cells.shape[1])
        raise DataError(
            f"Series '{cells.columns[column]}' holds text: '{flat[where]}' on line "
            f"{cells.index[row]}. Replace it with a number or leave the cell empty."
        )
    values = np.full(cells.size, np.nan)
    values[plain.index] = plain.str.replace(",", ".").astype(float)
    return pd.DataFrame(values.reshape(cells.shape), index=cells.index, columns=cells.columns)


def _decode(content: bytes, encoding: str | None, path: object) -> str:
    if encoding is None:
        if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            encoding = "utf-16"
        elif content.startswith((b"\x89HDF", b"\x1f\x8b", b"%PDF", b"PAR1")):
            raise DataError(f"'{path}' is not text or a workbook. Save the table as CSV.")
        elif content[:200].count(0) > len(content[:200]) / 8:
            high_first = content[:200:2].count(0) > content[1:200:2].count(0)
            encoding = "utf-16-be" if high_first else "utf-16-le"
    try:
        return content.decode(encoding or "utf-8").removeprefix("\ufeff")
    except LookupError:
        raise SpecificationError(f"encoding '{encoding}' is unknown.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        # Western text has its accents among plain letters; other scripts have runs of such bytes.
        if encoding is None and not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", content):
            warn(
                f"Line {line} of '{path}' is not UTF-8, so the file is read as Western European "
                "Windows text. If names look wrong, pass encoding=.",
                DataWarning,
            )
            return content.decode("cp1252")
        raise DataError(
            f"Line {line} of '{path}' is not {encoding or 'UTF-8'}. Pass the file's encoding, such "
            "as encoding='cp1251' for Cyrillic Windows or 'cp932' for Japanese."
        ) from None


def _evenness(text: str, delimiter: str) -> tuple[bool, int]:
    """Say whether a delimiter sets dates apart, and count the lines of the commonest length."""
    try:
        rows = list(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter))
    except csv.Error:
        return False, 0
    rows = [row for row in rows if len(row) > 1]
    dated = sum(any(map(plainly_a_date, row[:8])) for row in rows[:200]) > min(200, len(rows)) / 2
    return dated, max(Counter(map(len, rows)).values(), default=0)


def _decimal_mark(texts: pd.Series, delimiter: str) -> str:
    marked = texts[texts.str.fullmatch(r"[-+]?[\d\s.,']*[.,]\d+([eE][-+]?\d+)?").astype(bool)]
    doubtful = marked.str.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}").astype(bool)
    votes = Counter[str]()
    for text in marked[~doubtful]:
        last = "," if text.rfind(",") > text.rfind(".") else "."
        votes[last if text.count(last) == 1 else ",."[last == ","]] += 1
    if votes:
        return votes.most_common(1)[0][0]
    hundreds = delimiter != "," and texts.str.fullmatch(r"\d{3}").any()  # as in 980, 1.010
    if marked.empty or (delimiter != ";" and not hundreds and not marked.str.contains(",").any()):
        return "."
    raise DataError(
        f"'{marked.iloc[0]}' could have a decimal mark or a thousands separator. "
        "Pass decimal='.' or decimal=','."
    )
