"""Model files: a model, its data and its fit, in TOML. The format is in docs/command-line.md."""

import inspect
import re
import tomllib
from collections.abc import Callable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import bayesdfm as bd
from bayesdfm import check
from bayesdfm.cli import files
from bayesdfm.cli.places import pointing_into, text_of
from bayesdfm.cli.reading import Reading
from bayesdfm.cli.tables import Loaded, beside, check_keys, load, table_in
from bayesdfm.errors import DataError, SpecificationError

# Each is an argument of that name.
SIDE_TABLES = ("quarterly", "slower", "covariates", "exog", "leading")
_QUICK = {**files.QUICK_SAMPLING, "max_iter": 20, "starts": 1, "polish": False}
_NOT_IN_FILES = {"self", "members", "record", "data", "start", "priors", *SIDE_TABLES}


class Job(NamedTuple):
    """A fit that is ready to run: ``method(data, **arguments)``."""

    method: Any
    data: Any
    arguments: dict[str, Any]
    recipe: dict[str, Any]


def read_file(path: Path) -> dict[str, Any]:
    """Return the tables of a model file."""
    try:
        content = tomllib.loads(text := text_of(path))
    except tomllib.TOMLDecodeError as error:
        end = f"line {text.rstrip().count(chr(10)) + 1}, the last"
        hint = " Quotation marks must be straight." * bool(re.search("[\u2018-\u201e]", text))
        hint += " Write paths with / or in single quotes." * bool(re.search(r'= *"[^"\n]*\\', text))
        cause = str(error).replace("end of document", end)
        raise SpecificationError(f"'{path}' is not valid TOML: {cause}.{hint}") from None
    with pointing_into(path):
        check_keys(
            content,
            ["model", "options", "fit", "members", "data", "backtest", *SIDE_TABLES],
            f"'{path}'",
        )
    return content


def say_vintage(content: Mapping[str, Any], replaced: Mapping[str, Any]) -> None:
    """Say which bundled data the tables use, of those that no file replaces."""
    names = [x for x in ("data", *SIDE_TABLES) if not replaced.get(x)]
    tables = [
        y
        for x in names
        for y in (_slower_tables(content) if x == "slower" else [table_in(content, x)])
    ]
    files.say_vintage(str(x.get("dataset")) for x in tables)


def as_job(
    content: Mapping[str, Any], folder: Path, replaced: Mapping[str, Any], quick: bool
) -> Job:
    """Check a model file's tables and read its data, from the files in `replaced` if any."""
    data_file = replaced.get("data")
    data = cache(partial(load, content, "data", folder, data_file))
    method, arguments = _method(content, folder, data, quick)
    accepted = inspect.signature(method).parameters.keys()
    loaded: dict[str, list[Loaded]] = {}
    for name in (x for x in SIDE_TABLES if x in content or replaced.get(x)):
        if name not in accepted:
            raise SpecificationError(f"{content['model']} takes no [{name}] table.")
        if name == "slower":
            loaded[name] = _slower(content, folder, replaced.get(name))
            arguments[name] = [x.frame for x in loaded[name]]
        else:
            loaded[name] = [load(content, name, folder, replaced.get(name))]
            arguments[name] = loaded[name][0].frame
    loaded["data"] = [data()]
    return Job(method, loaded["data"][0].frame, arguments, _recipe(loaded))


def _method(
    content: Mapping[str, Any], folder: Path, data: Callable[[], Loaded], quick: bool
) -> tuple[Any, dict[str, Any]]:
    """Return the method that fits the model of a file, or of a pool's member, and its arguments."""
    models = [
        name for name in bd.__all__ if name[0].isupper() and hasattr(getattr(bd, name), "fit")
    ]
    check.choice("model", content.get("model"), models)
    kind = getattr(bd, content["model"])
    options, arguments = table_in(content, "options"), table_in(content, "fit")
    known = inspect.signature(kind).parameters.keys()
    check_keys(options, known - _NOT_IN_FILES, "[options]")
    methods = {x[4:].replace("_", "-") or "default": x for x in dir(kind) if x.startswith("fit")}
    check.choice("method", chosen := arguments.pop("method", "default"), list(methods))
    if "groups" in known:
        options["groups"] = read_groups(options.get("groups"), data().frame.columns, folder)
    if "target" in known and "target" not in options:
        raise SpecificationError("[options] needs a target.")
    if ("members" in known) != ("members" in content):
        raise SpecificationError('[members] tables and model = "Pool" go together.')
    for name in (members := table_in(content, "members")):
        check_keys(own := table_in(members, name), ["model", "options", "fit"], f"[members.{name}]")
        member, given = _method(own, folder, data, quick)
        options.setdefault("members", {})[name] = partial(member, **given)
    method = getattr(kind(**options), methods[chosen])
    accepted = inspect.signature(method).parameters.keys()
    check_keys(arguments, accepted - _NOT_IN_FILES | {"method"}, "[fit]")
    return method, arguments | {key: x for key, x in _QUICK.items() if quick and key in accepted}


def _recipe(loaded: Mapping[str, list[Loaded]]) -> dict[str, Any]:
    tables = {name: x for name, x in loaded.items() if name in ("data", "quarterly", "slower")}
    reading = {name: [x.reading for x in each] for name, each in tables.items()}
    every = [x for each in tables.values() for x in each]
    return {
        "reading": {name: x if name == "slower" else x[0] for name, x in reading.items()},
        "transform": {name: how for x in every for name, how in x.transform.items()},
        "bounds": {name: ends for x in every for name, ends in x.bounds.items()},
        "vintage": files.vintage_of(x.source for x in every[::-1]),
    }


def with_options(
    content: Mapping[str, Any], reading: Reading, replaced: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the tables with a command's options for reading in place of their own."""
    names, out = ("data", "quarterly", "slower"), dict(content)
    first = next((x for x in names if replaced.get(x)), "data")
    for name in (x for x in names if x in content or replaced.get(x)):
        given = reading(name, name == first)
        if given and name == "slower":
            out[name] = [x | given for x in _slower_tables(content) or [{}] * len(replaced[name])]
        elif given:
            out[name] = table_in(content, name) | given
    return out


def with_outliers(content: Mapping[str, Any]) -> tuple[dict[str, Any], bool]:
    """Return the tables without their ``remove_outliers``, and whether any asked for it."""
    names = ({"data", *SIDE_TABLES} - {"slower"}) & content.keys()
    tables, slower = {x: table_in(content, x) for x in names}, _slower_tables(content)
    asked = [table.pop("remove_outliers", False) for table in [*tables.values(), *slower]]
    return {**content, **tables, **({"slower": slower} if slower else {})}, any(asked)


def _slower_tables(content: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return a copy of each table that is written [[slower]], or of the one written [slower]."""
    tables = content.get("slower", [])
    return [
        table_in({"slower": x}, "slower")
        for x in (tables if isinstance(tables, list) else [tables])
    ]


def _slower(content: Mapping[str, Any], folder: Path, paths: Any) -> list[Loaded]:
    """Read the data of those tables, from `paths` in their order if these are given."""
    tables = _slower_tables(content) or [{}] * len(paths or ())
    if paths and len(paths) != len(tables):
        raise SpecificationError(
            f"Pass --slower once for each of the {len(tables)} [[slower]] tables, in their order."
        )
    pairs = zip(tables, paths or [None] * len(tables), strict=True)
    return [load({"slower": table}, "slower", folder, path) for table, path in pairs]


def read_groups(groups: Any, columns: Any, folder: Path) -> Any:
    """Take a table from series to group, "fred_md", or a file with the series first."""
    import pandas as pd

    from bayesdfm.data.files.body import as_name
    from bayesdfm.data.files.content import as_rows, read_content
    from bayesdfm.data.files.grid import Hints, as_grid

    if groups is None:
        raise SpecificationError("[options] needs groups.")
    if groups == "fred_md":
        known = bd.datasets.fred_md_groups()
        return known[known.index.intersection(columns)]
    if not isinstance(groups, str):
        return groups
    rows = as_rows(read_content(beside(folder, groups), Hints()).table)
    cells = as_grid(rows, groups).cells
    if min(cells.shape) < 2:
        raise DataError(f"'{groups}' is not a table of series and groups, under a row of names.")
    table = pd.DataFrame(cells[1:, 1:], list(map(as_name, cells[1:, 0])), cells[0, 1:])
    return table.mask(table == "")
