"""Arguments and inputs that the commands share. Heavy libraries load only when a command runs."""

import datetime
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from bayesdfm.errors import DataError, suggest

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
Annualised = Annotated[
    bool, typer.Option("--annualised", help="State the target's growth at an annual rate.")
]
Transform = Annotated[
    list[str] | None,
    typer.Option(
        metavar="[NAME=]HOW",
        help="A transformation such as growth, diff or level, or 'suggested'. Repeat it for "
        "single series.",
    ),
]

QUICK_SAMPLING = {"draws": 100, "tune": 100, "chains": 2}


def named(
    data: Path | None, quarterly: Path | None, slower: list[Path] | None
) -> list[tuple[str, Path]]:
    """Return the files that were given, each after the name of its argument."""
    pairs = [("data", data), ("quarterly", quarterly), *(("slower", x) for x in slower or ())]
    return [(name, path) for name, path in pairs if path is not None]


def vintage_of(sources: Iterable[object]) -> str:
    """Say for a report where data came from: files by their names, or bundled datasets."""
    from bayesdfm.data import datasets as bundled

    known = dict.fromkeys(["fred_md", "us_indicators"], f"FRED-MD (vintage {bundled.VINTAGE})")
    known["us_gdp"] = "the bundled US GDP"
    names = dict.fromkeys(known.get(str(x)) or Path(str(x)).name for x in sources if x)
    return f"From {' and '.join(names)}, read on {datetime.date.today()}."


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
