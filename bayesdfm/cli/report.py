"""`bayesdfm report`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bayesdfm as bd
from bayesdfm.cli import files
from bayesdfm.errors import SpecificationError


def report(
    fit: Annotated[Path, typer.Argument(metavar="FIT.nc", help="A saved fit.")],
    out: Annotated[
        Path | None, files.File(help="A name that ends in .html or .xlsx. Default: FIT.html.")
    ] = None,
    target: files.Target = None,
    annualised: files.Annualised = False,
    recessions: Annotated[
        str | None, files.File(help="Peaks and troughs to shade, or 'nber' for those of the US.")
    ] = None,
    groups: Annotated[
        str | None, files.File(help="Series and their groups, or 'fred_md' for its own.")
    ] = None,
    beside: Annotated[
        list[Path] | None, files.File(help="Another saved fit, to compare with; repeat it.")
    ] = None,
    title: Annotated[str | None, typer.Option(help="The page's heading.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
) -> None:
    """Write a briefing on a saved fit, as one page or as a workbook."""
    from matplotlib import pyplot

    from bayesdfm.cli.model_file import read_groups
    from bayesdfm.cli.recipes import transformation_of
    from bayesdfm.data.files.chronology import read_reference

    pyplot.switch_backend("agg")
    out, result = out or fit.with_suffix(".html"), bd.load(fit)
    if out.exists() and not overwrite:
        raise SpecificationError(f"'{out}' exists. Pass --overwrite, or another --out.")
    options: dict[str, Any] = {"target": target, "title": title, "overwrite": overwrite}
    if recessions is not None:
        nber = recessions.lower() == "nber"
        options["recessions"] = (
            bd.datasets.nber_recessions() if nber else read_reference(recessions)
        )
    if groups is not None:
        table = read_groups(groups, result.data.columns, Path())
        options["groups"] = table.iloc[:, -1] if table.ndim == 2 else table
    if beside:
        options["comparison"] = bd.compare(result, *map(bd.load, beside))
    result.report(out, annualised=annualised and transformation_of(result, target), **options)
    print(f"Wrote {out}")
