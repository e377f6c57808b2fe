"""A briefing as a page or as a workbook. Names stay text in both."""

import base64
import io
import math
from collections.abc import Callable
from functools import partial
from importlib import resources
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import openpyxl
import pandas as pd
from matplotlib import pyplot
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

from bayesdfm import __version__
from bayesdfm.aliases import FilePath
from bayesdfm.core.reporting.contents import Briefing, Section
from bayesdfm.core.saving.atomic import refuse_existing, replacing
from bayesdfm.errors import SpecificationError, as_text

_ENDS = ["estimate", "lower", "upper"]
_OPEN = 30  # rows; longer tables are folded


def writer_for(path: FilePath, overwrite: bool) -> Callable[[Briefing], None]:
    """Refuse a path before any long work, and return what writes to it."""
    writers = {".html": _page, ".htm": _page, ".xlsx": _workbook}
    if (writer := writers.get(Path(path).suffix.lower())) is None:
        raise SpecificationError(f"A report's name must end in .html or .xlsx, unlike '{path}'.")
    refuse_existing(path, overwrite)
    return partial(_write, writer, path, overwrite)


def _write(
    writer: Callable[[Briefing], bytes], path: FilePath, overwrite: bool, briefing: Briefing
) -> None:
    content = writer(briefing)
    with replacing(path, overwrite) as temporary:
        temporary.write_bytes(content)


def _page(briefing: Briefing) -> bytes:
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    sections = [
        {"title": x.title, "text": x.text, "image": _image(x), "table": _cells(x.table)}
        for x in briefing.sections
    ]
    figure, bracket, ends = briefing.headline.partition(" (90% interval")
    fields = briefing._asdict() | {"headline": figure, "ends": bracket + ends}
    fields |= {"sections": sections, "version": __version__}
    return environment.from_string(source).render(fields).encode()


def _image(section: Section) -> str | None:
    if section.figure is None:
        return None
    with pyplot.ioff():
        figure = section.figure()
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=110)
    pyplot.close(figure)
    return base64.b64encode(buffer.getvalue()).decode()


def _flat(table: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """Return a table with its labels as its first columns of text, and the number of those."""
    if isinstance(table.index, pd.RangeIndex) and table.index.name is None:
        return table.rename(columns=as_text), 0
    names = [x or "" for x in table.index.names]
    labels = table.index.to_frame(index=False).set_axis(names, axis=1).astype(object).map(as_text)
    own = table.reset_index(drop=True).rename(columns=as_text)
    return pd.concat([labels, own], axis=1), len(names)


class _Cell(NamedTuple):
    value: str
    ends: str = ""


def _cells(table: pd.DataFrame | None) -> dict[str, Any] | None:
    """Return what the template needs of a table."""
    if table is None:
        return None
    flat, labels = _flat(_folded(table) if list(table.columns[:3]) == _ENDS else table)
    for name in {"expected", "actual"} & set(flat) if "impact" in flat else ():  # of any size
        flat[name] = [_Cell(f"{x:z.4g}") for x in flat[name]]
    values = flat.astype(object).to_numpy()
    rows = [[x if isinstance(x, _Cell) else _Cell(_text(x)) for x in row] for row in values]
    return {
        "heads": list(flat.columns),
        "rows": rows,
        "wordy": [
            k < labels or all(isinstance(x, str) for x in own) for k, own in enumerate(values.T)
        ],
        "banded": any(x.ends for row in rows for x in row),
        "open": len(rows) <= _OPEN,
    }


def _folded(table: pd.DataFrame) -> pd.DataFrame:
    """Put each estimate and its interval in one cell, and those with two labels in a grid."""
    cells = [
        _Cell(_text(x), f"{_text(lower)} to {_text(upper)}" * (upper - lower > 1e-9))
        for x, lower, upper in table[_ENDS].to_numpy().tolist()
    ]
    table = table.drop(columns=_ENDS[1:]).assign(estimate=pd.Series(cells, table.index))
    if table.index.nlevels == 1:
        return table
    rows, columns = (table.index.unique(k) for k in range(2))
    return table["estimate"].unstack().reindex(index=rows, columns=columns)


def _text(value: Any) -> str:
    if isinstance(value, float) and not math.isnan(value):
        return f"{value:z,.3f}" if abs(value) < 100 else f"{value:,.1f}"
    return "" if pd.isna(value) else as_text(value)


def _workbook(briefing: Briefing) -> bytes:
    """The first sheet has the headline and the warnings, and each later one a table."""
    lines = [briefing.title, briefing.headline, briefing.vintage]
    lines += [f"Warning: {x}" for x in briefing.warnings]
    lines += [f"{x.title}: {x.text}" for x in briefing.sections if x.text]
    tables = {x.title: _flat(x.table)[0] for x in briefing.sections if x.table is not None}
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, table in ({"Summary": pd.DataFrame({"Summary": lines})} | tables).items():
        sheet = book.create_sheet(name)
        for row in [table.columns, *table.astype(object).to_numpy()]:
            sheet.append([_value(x) for x in row])
        for column in sheet.columns:
            texts = [x for x in column if isinstance(x.value, str)]
            for cell in texts:
                cell.data_type = "s"  # or a name that starts with "=" would be a formula
            width = max((len(x.value) for x in texts), default=0)
            sheet.column_dimensions[column[0].column_letter].width = min(max(width + 2, 12), 120)
        sheet.freeze_panes = "A2"
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def _value(cell: Any) -> Any:
    if isinstance(cell, Real) and math.isfinite(cell):
        return cell
    return ILLEGAL_CHARACTERS_RE.sub(" ", _text(cell)) or None
