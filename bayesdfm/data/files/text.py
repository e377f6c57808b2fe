"""From the bytes of a delimited file to rows of cells."""

import codecs
import csv
import io
import re
from collections import Counter

from bayesdfm import limits
from bayesdfm.data.calendar.labels import DATE_NAMES
from bayesdfm.data.calendar.spelling import is_date
from bayesdfm.data.files.numbers import is_number, plainly_a_date
from bayesdfm.errors import DataError, DataWarning, SpecificationError, warn

_HEAD = 30_000  # characters, which show the delimiter


def text_rows(
    content: bytes | str, encoding: str | None, name: str
) -> tuple[dict[int, list[str]], str]:
    """Return the trimmed cells of each non-empty line by line number, and the delimiter."""
    if len(content) > limits.MOST_CELLS:
        _check_size(content, name)
    text = (
        content.removeprefix("\ufeff")
        if isinstance(content, str)
        else decode(content, encoding, name)
    )
    if re.match(r"\s*(<(!doctype|html|\?xml)|[\[{]\s*[\"{])", text, re.I):
        raise DataError(f"'{name}' is a web page, XML or JSON, and not a table. Get the CSV file.")
    if declared := re.match(r"sep=(.)\s*?[\r\n]", text):
        delimiter, text = declared[1], text[5:]
    else:
        head = text[: text.find("\n", max(_HEAD, 8 * text.find("\n"))) + 1 or None]
        scores = {mark: _evenness(head, mark) for mark in "\t;,|" if mark in head}
        delimiter = max(scores, key=scores.__getitem__, default=" ")
        if not scores.get(delimiter, (False, 0))[0] and _evenness(head, " ")[0]:
            delimiter = " "
    plain = delimiter != " " and '"' not in text
    return _with_corner(
        _split(text, delimiter) if plain else _quoted(text, delimiter, name)
    ), delimiter


def _split(text: str, delimiter: str) -> dict[int, list[str]]:
    """Without quotation marks a line is simply split, which is several times faster."""
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    rows = {}
    for number, line in enumerate(text.split("\n"), 1):
        cells = line.split(delimiter)
        if " " in line or not line.isascii() or (delimiter != "\t" and "\t" in line):
            cells = list(map(str.strip, cells))
        if any(cells):
            rows[number] = cells
    return rows


def _quoted(text: str, delimiter: str, name: str) -> dict[int, list[str]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows, line = {}, 1
    try:
        for row in reader:
            if reader.line_num > line:
                _check_quotes(row, delimiter, line, name)
            if any(cells := list(map(str.strip, row))):
                rows[line] = cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"Line {line} of '{name}' cannot be read: {error}.") from None
    return rows


def _check_size(content: bytes | str, name: str) -> None:
    """Count a great file's cells before any is made."""
    marks = [x.encode() if isinstance(content, bytes) else x for x in "\n\t;|,"]
    head = [content[:_HEAD].count(x) for x in marks]  # type: ignore[arg-type]
    mark = next(
        (x for x, count in zip(marks[1:4], head[1:], strict=False) if count >= head[4] / 2),
        marks[4],
    )
    limits.check_cells(name, content.count(mark) + content.count(marks[0]))  # type: ignore[arg-type]


def _check_quotes(row: list[str], delimiter: str, line: int, name: str) -> None:
    """A cell may span lines, as a footnote does, but not lines of data."""
    for cell in row:
        for inside in re.split(r"[\r\n]+", cell)[1:]:
            cells = [x.strip('" ') for x in inside.split(delimiter)]
            if (
                len(cells) > 1
                and any(map(is_number, cells[1:]))
                and sum(map(is_number, cells)) + sum(map(is_date, cells)) > 1
            ):
                raise DataError(
                    f"Line {line} of '{name}' opens a quotation mark that is never closed."
                )


def _with_corner(rows: dict[int, list[str]]) -> dict[int, list[str]]:
    """R leaves out the name over its row names."""
    lines = list(rows.values())
    if len(lines) > 2 and lines[0][0].lower() in DATE_NAMES:
        width = len(lines[0]) + 1
        if all(len(x) == width and x[0].isdigit() and plainly_a_date(x[1]) for x in lines[1:]):
            lines[0].insert(0, "")
    return rows


def decode(content: bytes, encoding: str | None, name: object) -> str:
    """Return the text of Unicode, of a given encoding, or with a warning of Western Windows."""
    if encoding is None:
        if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            encoding = "utf-16"
        elif content.startswith((b"\x89HDF", b"%PDF")):
            raise DataError(f"'{name}' is not text or a workbook. Save the table as CSV.")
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
                f"Line {line} of '{name}' is not UTF-8, so the file is read as Western European "
                "Windows text. If names look wrong, save it as UTF-8 or pass encoding=.",
                DataWarning,
            )
            return content.decode("cp1252")
        raise DataError(
            f"Line {line} of '{name}' is not {encoding or 'UTF-8'}. Save it as UTF-8, or pass its "
            "encoding, such as encoding='cp1251' for Cyrillic Windows, 'gbk' for Chinese, "
            "'cp932' for Japanese or 'cp949' for Korean."
        ) from None


def _evenness(text: str, delimiter: str) -> tuple[bool, int]:
    """Say whether a delimiter sets dates apart, and count the lines of the commonest length."""
    try:
        lines = io.StringIO(text, newline="")
        rows = [
            x for x in csv.reader(lines, delimiter=delimiter, skipinitialspace=True) if len(x) > 1
        ]
    except csv.Error:
        return False, 0
    if delimiter == " ":  # columns that are lined up: a date, and then only numbers
        dated = sum(is_date(x[0]) and all(map(is_number, filter(None, x[1:]))) for x in rows[:200])
    else:
        dated = sum(any(map(plainly_a_date, row[:8])) for row in rows[:200])
    least = max(min(200, len(rows)) / 2, text.count("\n") > 2)  # a footnote may end in a date
    return dated > least, max(Counter(map(len, rows)).values(), default=0)
