"""`bayesdfm compare`."""

from pathlib import Path
from typing import Annotated

import typer

import bayesdfm as bd
from bayesdfm.cli import files
from bayesdfm.cli.output import Output


def compare(
    first: Annotated[Path, typer.Argument(metavar="A.nc", help="A saved fit.")],
    second: Annotated[Path, typer.Argument(metavar="B.nc", help="Another.")],
    more: Annotated[list[Path] | None, typer.Argument(metavar="[C.nc ...]", help="More.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Folder for the table and the chart.")
    ] = None,
    overwrite: files.Overwrite = False,
) -> None:
    """Compare saved fits."""
    output = None if out is None else Output(out, "compare", overwrite)
    comparison = bd.compare(*map(bd.load, [first, second, *(more or ())]))
    print(comparison)
    if output is not None:
        output.table(comparison.table, "comparison.csv", "measure")
        output.table(comparison.aligned, "aligned.csv")
        output.figure(comparison.plot, "comparison.png")
        print(f"Wrote the results to {out}")
