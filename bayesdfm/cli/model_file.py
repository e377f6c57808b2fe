"""Model files: a model, its data and its fit, in TOML. The format is in docs/command-line.md."""

import inspect
import re
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import bayesdfm as bd
from bayesdfm import check
from bayesdfm.cli import files
from bayesdfm.cli.places import pointing_into, text_of
from bayesdfm.errors import DataError, SpecificationError, suggest

_COLUMNS = ("date_column", "series_column", "value_column")
_ROWS = ("layout", "header_row", "first_row", "last_row")
_READING = ("dayfirst", "decimal", "encoding", "sheet", *_COLUMNS, *_ROWS, "missing", "timeout")
_SOURCE_KEYS = ("dataset", "file", "series", "transform", "start", "end", "remove_outliers")
SIDE_TABLES = (
    "quarterly",
    "slower",
    "covariates",
    "exog",
)  # each becomes the argument of that name
TRANSFORMS = {"us_gdp": "growth"}  # the defaults of the datasets that have no FRED-MD codes
_QUICK = {**files.QUICK_SAMPLING, "max_iter": 20, "starts": 1, "polish": False}
_NOT_IN_FILES = {"self", "data", "start", "priors", *SIDE_TABLES}


class Job(NamedTuple):
    """A fit that is ready to run: ``method(data, **arguments)``."""

    method: Any
    data: Any
    arguments: dict[str, Any]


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
            content, ["model", "options", "fit", "data", "backtest", *SIDE_TABLES], f"'{path}'"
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
    models = [
        name for name in bd.__all__ if name[0].isupper() and hasattr(getattr(bd, name), "fit")
    ]
    check.choice("model", content.get("model"), models)
    kind = getattr(bd, content["model"])
    options, arguments = table_in(content, "options"), table_in(content, "fit")
    check_keys(options, inspect.signature(kind).parameters.keys() - _NOT_IN_FILES, "[options]")
    methods = {x[4:].replace("_", "-") or "default": x for x in dir(kind) if x.startswith("fit")}
    check.choice("method", chosen := arguments.pop("method", "default"), list(methods))
    panel = None
    if "groups" in inspect.signature(kind).parameters:
        panel = load_data(content, "data", folder, data_file)
        options["groups"] = _groups(options.get("groups"), panel.columns, folder)
    if "target" in inspect.signature(kind).parameters and "target" not in options:
        raise SpecificationError("[options] needs a target.")
    method = getattr(kind(**options), methods[chosen])
    accepted = inspect.signature(method).parameters.keys()
    check_keys(arguments, accepted - _NOT_IN_FILES | {"method"}, "[fit]")
    for name in (x for x in SIDE_TABLES if x in content or replaced.get(x)):
        if name not in accepted:
            raise SpecificationError(f"{content['model']} takes no [{name}] table.")
        read = _slower if name == "slower" else load_data
        arguments[name] = read(content, name, folder, replaced.get(name))
    if panel is None:
        panel = load_data(content, "data", folder, data_file)
    if quick:
        arguments |= {key: x for key, x in _QUICK.items() if key in accepted}
    return Job(method, panel, arguments)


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


def _slower(content: Mapping[str, Any], name: str, folder: Path, paths: Any = None) -> list[Any]:
    """Read the data of those tables, from `paths` in their order if these are given."""
    tables = _slower_tables(content) or [{}] * len(paths or ())
    if paths and len(paths) != len(tables):
        raise SpecificationError(
            f"Pass --slower once for each of the {len(tables)} [[slower]] tables, in their order."
        )
    pairs = zip(tables, paths or [None] * len(tables), strict=True)
    return [load_data({name: table}, name, folder, path) for table, path in pairs]


def _groups(groups: Any, columns: Any, folder: Path) -> Any:
    """Take a table from series to group, "fred_md", or a CSV file with the series first."""
    import pandas as pd

    if groups is None:
        raise SpecificationError("[options] needs groups.")
    if groups == "fred_md":
        known = bd.datasets.fred_md_groups()
        return known[known.index.intersection(columns)]
    if not isinstance(groups, str):
        return groups
    try:
        return pd.read_csv(
            folder / groups, index_col=0, dtype=str, keep_default_na=False, na_values=""
        )
    except ValueError as error:
        raise DataError(f"'{groups}' is not a CSV table of series and groups: {error}") from None


def table_in(content: Mapping[str, Any], name: str) -> dict[str, Any]:
    """Return a copy of one table, with None for "none"."""
    table = content.get(name, {})
    if not isinstance(table, dict):
        raise SpecificationError(f"'{name}' must be a table, written [{name}].")
    return {key: None if value == "none" else value for key, value in table.items()}


def check_keys(table: Mapping[str, Any], known: Collection[str], where: str) -> None:
    """Refuse a key that is not known, and offer the nearest."""
    for key in table:
        if key not in known:
            raise SpecificationError(
                f"Unknown key '{key}' in {where}. {suggest(key, sorted(known))}"
            )


def beside(folder: Path, file: object) -> Path | str:
    """Return a web address as it is, and a path from a model file's folder."""
    from bayesdfm.data.files.sources import address_of

    return address_of(str(file)) or folder / str(file)


def span_of(source: Mapping[str, Any], frame: Any) -> Any:
    """Return the rows from a table's ``start`` to its ``end``."""
    return files.between(frame, *(source.get(x) and str(source[x]) for x in ("start", "end")))


def load_data(content: Mapping[str, Any], name: str, folder: Path, file: Path | None = None) -> Any:
    """Read the data that a table describes, from `file` if that is given."""
    from bayesdfm.data.files.grid import Hints
    from bayesdfm.data.files.readers import read_table

    source = table_in(content, name)
    how: Any
    check_keys(source, _SOURCE_KEYS + _READING, f"[{name}]")
    if file is None and ("file" in source) == ("dataset" in source):
        raise DataError(
            f"[{name}] needs either a file or a dataset{', or pass --data' * (name == 'data')}."
        )
    if file is not None or "file" in source:
        reading = {key: source[key] for key in _READING if key in source}
        frame, how = read_table(file or beside(folder, source["file"]), Hints(**reading))
        if how is None and source.get("dataset") in TRANSFORMS and frame.min().min() > 20:
            how = TRANSFORMS[source["dataset"]]  # newer levels, in the dataset's place
    else:
        check.choice("dataset", source["dataset"], ["fred_md", "us_indicators", "us_gdp"])
        frame = getattr(bd.datasets, source["dataset"])(transform=False)
        how = TRANSFORMS.get(source["dataset"]) or bd.datasets.fred_md_codes()
    if source.get("dataset") == "us_indicators":  # from a file in its place too
        source.setdefault("series", list(bd.datasets.us_indicators(transform=False)))
    if "series" in source:
        names = source["series"]
        frame = files.select(frame, names if isinstance(names, list) else [names])
    if (how := source.get("transform", how)) is not None:
        frame = bd.transform(frame, how)
    frame = span_of(source, frame)
    check.flag("remove_outliers", source.get("remove_outliers", False))
    return bd.remove_outliers(frame) if source.get("remove_outliers") else frame
