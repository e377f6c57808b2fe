"""Sheets with a stray cell so far out that the space up to it would fill the memory."""

import posixpath
import re
import zipfile
from xml.etree import ElementTree

_MOST_EMPTY = 4_000_000  # cells
_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"(?:[^>]*[^>/])?>')
_ODS = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)([ /][^>]*)?>")


def stray_cells(archive: zipfile.ZipFile) -> dict[str, str]:
    """Return such sheets of an .xlsx or .ods file, each with the name of its furthest cell."""
    if "content.xml" in archive.namelist():
        sheets = _ods_cells(archive.read("content.xml"))
    else:
        sheets = {name: _xlsx_cells(archive.read(part)) for name, part in _parts(archive).items()}
    out = {}
    for name, cells in sheets.items():
        rows, columns = zip(*cells, strict=True) if cells else ((0,), (0,))
        if max(rows) * max(columns) > _MOST_EMPTY + 20 * len(cells):
            row, column = max(cells, key=lambda cell: cell[0] / max(rows) + cell[1] / max(columns))
            out[name] = f"{_letters(column)}{row}"
    return out


def _parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """Return the member that holds each sheet."""
    names = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"
    if not set(names) <= set(archive.namelist()):
        return {}
    book, links = (ElementTree.fromstring(archive.read(x)) for x in names)
    targets = {x.get("Id"): posixpath.join("/xl", x.get("Target", ""))[1:] for x in links}
    parts = {
        sheet.get("name", ""): targets.get(value, "")
        for sheet in book.iterfind(".//{*}sheet")
        for key, value in sheet.items()
        if key.endswith("}id")
    }
    return {name: part for name, part in parts.items() if part in archive.namelist()}


def _xlsx_cells(xml: bytes) -> list[tuple[int, int]]:
    found = _CELL.findall(xml)
    numbers = {
        x: sum((c - 64) * 26**k for k, c in enumerate(x[::-1])) for x in {x for x, _ in found}
    }
    return [(int(row), numbers[letters]) for letters, row in found]


def _ods_cells(xml: bytes) -> dict[str, list[tuple[int, int]]]:
    """Rows and cells are counted there, and runs of like ones are written once."""
    sheets: dict[str, list[tuple[int, int]]] = {}
    cells, row, column = list[tuple[int, int]](), 0, 0
    for tag, attributes in _ODS.findall(xml):
        repeated = re.search(rb'-repeated="(\d+)"', attributes)
        count = int(repeated[1]) if repeated else 1
        if tag == b"table":
            name = re.search(rb'table:name="([^"]*)"', attributes)
            cells, row = sheets.setdefault(name[1].decode() if name else "", []), 0
        elif tag == b"table-row":
            row, column = row + count, 0
        else:
            column += count
            cells.extend([(row, column)] * (b"value-type" in attributes))
    return sheets


def _letters(column: int) -> str:
    return _letters((column - 1) // 26) + chr(65 + (column - 1) % 26) if column else ""
