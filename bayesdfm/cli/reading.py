"""The options for reading files, which every command that takes one has."""

import functools
import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import typer

from bayesdfm.errors import DataError, DataWarning, SpecificationError

_FILES = ("data", "quarterly", "slower", "reference")
_EVERY_FILE = ("dayfirst", "decimal", "encoding", "missing", "timeout")
_OPTIONS: dict[str, tuple[type, str, str]] = {
    "decimal": (str, "MARK", "The decimal mark."),
    "encoding": (str, "NAME", "The encoding, if not Unicode."),
    "sheet": (str, "NAME", "The sheet of a workbook."),
    "date_column": (str, "NAME", "The column of dates."),
    "series_column": (str, "NAME", "In a long table, the column that names the series."),
    "value_column": (str, "NAME", "In a long table, the column of values."),
    "layout": (str, "NAME", "wide, long, rows or years."),
    "header_row": (int, "LINE", "The row of names, counted from one."),
    "first_row": (int, "LINE", "The first row of data."),
    "last_row": (int, "LINE", "The last row of data."),
    "missing": (str, "MARK", "A mark of missing values; repeat it."),
    "timeout": (float, "SECONDS", "The time that a download may take."),
}
KEYS = ("dayfirst", *_OPTIONS)  # also those of a model file's tables
_PANEL = "If a file is in doubt (for a later one: --sheet quarterly=GDP)"

# From the name of a file's argument, and whether it is the first file, to its options.
Reading = Callable[[str, bool], dict[str, Any]]


def reads_files(command: Callable[..., None], fits: bool = True) -> Callable[..., None]:
    """Give a command those options in place of its argument `reading`.

    One that `fits` stops at data in other units, unless a further option allows them.
    """
    option = functools.partial(typer.Option, rich_help_panel=_PANEL, show_default=False)
    order = option("--dayfirst/--monthfirst", help="How to read 01/02/2020.")
    added: dict[str, Any] = {"dayfirst": Annotated[bool | None, order]}
    for name, (_, metavar, text) in _OPTIONS.items():
        added[name] = Annotated[list[str] | None, option(metavar=metavar, help=text)]
    if fits:
        text = "Go on, though some values seem to be in other units."
        added["units"] = Annotated[bool | None, typer.Option("--allow-other-units", help=text)]

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in added}
        if fits and not given.pop("units"):
            warnings.filterwarnings("error", ".* in other units than before", DataWarning)
        try:
            command(reading=functools.partial(_for_file, given), **arguments)
        except DataWarning as error:
            raise DataError(f"{error} If they are right, pass --allow-other-units.") from None

    own = [x for x in inspect.signature(command).parameters.values() if x.name != "reading"]
    keyword = functools.partial(
        inspect.Parameter, kind=inspect.Parameter.KEYWORD_ONLY, default=None
    )
    own += [keyword(name, annotation=x) for name, x in added.items()]
    vars(run)["__signature__"] = inspect.Signature(own)
    run.__annotations__ = {x.name: x.annotation for x in own}
    return run


def _for_file(given: Mapping[str, Any], file: str, first: bool) -> dict[str, Any]:
    """Options that say where a table lies are for the first file, unless they name another."""
    out = {} if given["dayfirst"] is None else {"dayfirst": given["dayfirst"]}
    for name, (kind, _, _) in _OPTIONS.items():
        pairs = [(*x.partition("=")[::2], x) for x in given[name] or ()]
        texts = [value for owner, value, _ in pairs if owner == file]
        if not texts and (first or name in _EVERY_FILE):
            texts = [whole for owner, _, whole in pairs if owner not in _FILES or owner == whole]
        try:
            values = [kind(x) for x in texts]
        except ValueError:
            flag = name.replace("_", "-")
            raise SpecificationError(f"--{flag} must be a number, not '{texts[-1]}'.") from None
        if values:
            out[name] = values if name in ("missing", "series_column") else values[-1]
    return out
