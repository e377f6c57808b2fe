"""`bayesdfm check`."""

from pathlib import Path
from typing import Annotated

import typer

import bayesdfm as bd
from bayesdfm.cli import files
from bayesdfm.cli.output import Output
from bayesdfm.cli.reading import Reading


def check(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A dated table, or its address.")],
    quarterly: Annotated[Path | None, files.File(help="Quarterly series to go with it.")] = None,
    slower: Annotated[
        list[Path] | None, files.File(help="The same for any slower frequency; repeat it.")
    ] = None,
    transform: files.Transform = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Folder for the table.")] = None,
    overwrite: files.Overwrite = False,
    *,
    reading: Reading,
) -> None:
    """List each series' span, frequency, gaps and faults, and suggest a transformation.

    They are checked after any --transform, or else after a FRED file's own codes.
    """
    from bayesdfm.cli.recipes import transformations
    from bayesdfm.data.files.grid import Hints
    from bayesdfm.data.files.readers import read_table

    output = None if out is None else Output(out, "check", overwrite)
    paths = files.named(file, quarterly, slower)
    read = [read_table(x, Hints(**reading(name, name == "data"))) for name, x in paths]
    applied, tables = transformations([frame for frame, _ in read], transform), []
    for frame, codes in read:
        if codes is not None and not frame.columns.isin(applied).all():
            print(
                "The series are checked after the file's own codes. For levels: --transform level"
            )
            applied = dict(codes.items()) | applied
        tables.append(
            bd.transform(frame, {x: applied.get(x, "level") for x in frame}) if applied else frame
        )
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
    if output is not None:
        output.table(table, "check.csv", "series")
        print(f"Wrote check.csv to {out}")
