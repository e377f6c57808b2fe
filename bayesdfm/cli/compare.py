"""`bayesdfm compare`."""

from pathlib import Path
from typing import Annotated

import typer

import bayesdfm as bd
from bayesdfm.cli import files

_TABLE, _FACTORS, _CHART = "comparison.csv", "aligned.csv", "comparison.png"


def compare(
    first: Annotated[Path, typer.Argument(metavar="A.nc", help="A saved fit.")],
    second: Annotated[Path, typer.Argument(metavar="B.nc", help="Another.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Folder for the table and the chart.")
    ] = None,
    overwrite: files.Overwrite = False,
) -> None:
    """Compare the factors of two saved fits."""
    if out is not None:
        files.check_output(out, [_TABLE, _FACTORS, _CHART], overwrite)
    comparison = bd.compare(bd.load(first), bd.load(second))
    print(comparison)
    if out is not None:
        files.write_table(comparison.table, out / _TABLE, "measure")
        files.write_table(comparison.aligned, out / _FACTORS)
        files.write_figure(comparison.plot, out / _CHART)
        print(f"Wrote the results to {out}")
