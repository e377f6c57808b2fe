"""Input and output that the commands share. Heavy libraries load only when a command runs."""

import os
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from bayesdfm.errors import DataError, SpecificationError, suggest

Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="Folder for the results.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results in DIR.")]
Quick = Annotated[bool, typer.Option("--quick", help="Try the command on a short run.")]
File = partial(typer.Option, metavar="FILE")
Data = Annotated[Path | None, File(help="Data to use in place of the model file's.")]
Quarterly = Annotated[Path | None, File(help="The same for quarterly series.")]
Slower = Annotated[
    list[Path] | None, File(help="The same for series of any slower frequency; repeat it.")
]
Target = Annotated[
    str | None, typer.Option(metavar="NAME", help="By default the only slower series.")
]
Dayfirst = Annotated[
    bool | None,
    typer.Option("--dayfirst/--monthfirst", help="How to read 01/02/2020.", show_default=False),
]
Decimal = Annotated[str | None, typer.Option(help="The file's decimal mark, if in doubt.")]
Encoding = Annotated[str | None, typer.Option(help="The file's encoding, if not Unicode.")]

Sheet = Annotated[str | None, typer.Option(help="The sheet of a workbook, if in doubt.")]

Column = Annotated[str | None, typer.Option(metavar="NAME", help="That column, if in doubt.")]
Layout = Annotated[str | None, typer.Option(help="wide, long, rows or years, if in doubt.")]
Line = Annotated[int | None, typer.Option(metavar="LINE", help="That row, counted from one.")]
Missing = Annotated[
    list[str] | None, typer.Option(metavar="MARK", help="A mark of missing values; repeat it.")
]

QUICK_SAMPLING = {"draws": 100, "tune": 100, "chains": 2}


def check_output(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    """Refuse, before any long work, to write where that will fail or destroy something."""
    nearest = next(path for path in [folder, *folder.absolute().parents] if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise SpecificationError(
            f"--out cannot be '{folder}': '{nearest}' is not a writable folder."
        )
    for name in names:
        if (folder / name).exists() and not overwrite:
            raise SpecificationError(
                f"'{folder / name}' exists. Pass --overwrite, or another --out."
            )


def say_vintage(datasets: Iterable[str], monthly: str = "--data") -> None:
    """Say how old the bundled data are, if any are used, and how to replace them."""
    from bayesdfm.data import datasets as bundled

    if (used := set(datasets)) & {"fred_md", "us_indicators"}:
        print(
            f"Bundled data: FRED-MD, vintage {bundled.VINTAGE}. For a newer one, pass the St. "
            f"Louis Fed's file or its web address as {monthly}."
        )
    if "us_gdp" in used:
        print(
            f"Bundled data: US GDP to {bundled.us_gdp().index[-1]}. For newer ones, pass FRED's "
            "file of GDPC1 as --quarterly."
        )


def select(frame: Any, names: list[str]) -> Any:
    """Return the named columns."""
    for name in names:
        if name not in frame.columns:
            raise DataError(f"There is no series '{name}'. {suggest(name, frame.columns)}")
    return frame[names]


def between(frame: Any, start: str | None, end: str | None) -> Any:
    """Return the rows from the beginning of `start` to the end of `end`."""
    from bayesdfm.data.calendar.lookup import within

    return frame[within(frame.index, start, end)]


def write_table(table: Any, path: Path, label: Any = "period") -> None:
    """Write a CSV file atomically, with its index under `label` unless that is False."""
    from bayesdfm.core.saving.atomic import replacing

    table = (table.to_frame() if table.ndim == 1 else table).rename(index=_inert, columns=_inert)
    for name in table.columns[[kind.kind in "OU" for kind in table.dtypes]]:
        table[name] = table[name].map(_inert)
    with replacing(path, overwrite=True) as temporary:
        table.to_csv(temporary, index=label is not False, index_label=label, float_format="%.8g")


def _inert(cell: Any) -> Any:
    """Keep a spreadsheet from taking a name for a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@")) else cell


def write_figure(draw: Any, path: Path) -> None:
    """Call `draw` without a screen, and write its figure atomically."""
    from matplotlib import pyplot

    from bayesdfm.core.saving.atomic import replacing

    pyplot.switch_backend("agg")
    figure = draw()
    with replacing(path, overwrite=True) as temporary:
        figure.savefig(temporary, dpi=130)
    pyplot.close(figure)
