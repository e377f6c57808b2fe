"""`bayesdfm check`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bayesdfm as bd
from bayesdfm.cli import files

_TABLE = "check.csv"


def check(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A dated table, or its address.")],
    quarterly: Annotated[Path | None, files.File(help="Quarterly series to go with it.")] = None,
    slower: Annotated[
        list[Path] | None, files.File(help="The same for any slower frequency; repeat it.")
    ] = None,
    transform: Annotated[
        str | None,
        typer.Option(
            metavar="HOW",
            help="Check after this transformation, or after 'suggested' ones. Default: a FRED "
            "file's own codes, else none.",
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Folder for the table.")] = None,
    overwrite: files.Overwrite = False,
    dayfirst: files.Dayfirst = None,
    decimal: files.Decimal = None,
    encoding: files.Encoding = None,
    sheet: files.Sheet = None,
    date_column: files.Column = None,
    series_column: files.Column = None,
    value_column: files.Column = None,
    layout: files.Layout = None,
    header_row: files.Line = None,
    first_row: files.Line = None,
    last_row: files.Line = None,
    missing: files.Missing = None,
) -> None:
    """List each series' span, frequency, gaps and faults, and suggest a transformation."""
    from bayesdfm.data.files.grid import Hints
    from bayesdfm.data.files.readers import read_table

    if out is not None:
        files.check_output(out, [_TABLE], overwrite)
    columns, rows = (date_column, series_column, value_column), (header_row, first_row, last_row)
    hints = Hints(dayfirst, decimal, encoding, sheet, *columns, layout, *rows, missing or ())
    read = [read_table(file, hints)]
    for path in filter(None, [quarterly, *(slower or ())]):
        read.append(read_table(path, Hints(dayfirst, decimal, encoding, missing=missing or ())))
    tables, applied = [], dict[object, Any]()
    for frame, codes in read:
        how = bd.check_data(frame)["transformation"] if transform == "suggested" else transform
        if how is None and codes is not None:
            print(
                "The series are checked after the file's own codes. For levels: --transform level"
            )
        how = codes if how is None else how
        tables.append(frame if how is None else bd.transform(frame, how))
        if how is not None:
            applied |= dict.fromkeys(frame, how) if isinstance(how, str) else dict(how.items())
    table = bd.check_data(tables[0], slower=tables[1:])
    if applied:  # and so any suggestion is a further step
        steps = (applied.get(x, "level") for x in table.index)
        table.insert(
            len(table.columns) - 1,
            "applied",
            [x if isinstance(x, str) else f"{x:g}" for x in steps],
        )
    print(table.reset_index().to_string(index=False))
    faulty = int((table["faults"] != "").sum())
    print(f"\nFaults in {faulty or 'none'} of {len(table)} series.")
    if out is not None:
        files.write_table(table, out / _TABLE, "series")
        print(f"Wrote {_TABLE} to {out}")
