"""One table of a model file, and the data that it describes."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import bayesdfm as bd
from bayesdfm import check
from bayesdfm.cli import files, reading
from bayesdfm.errors import DataError, SpecificationError, suggest

TRANSFORMS = {"us_gdp": "growth"}  # the defaults of the datasets that have no FRED-MD codes
_SOURCE_KEYS = ("dataset", "file", "series", "transform", "start", "end", "remove_outliers")


class Loaded(NamedTuple):
    """Data, with their part of a recipe."""

    frame: Any
    reading: dict[str, Any]
    transform: dict[Any, Any]
    bounds: dict[Any, list[float]]
    source: object  # a file, or the name of a dataset


class Read(NamedTuple):
    """Stands for a file, where its table has been read already."""

    frame: Any
    source: Path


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


def load(
    content: Mapping[str, Any], name: str, folder: Path, file: Path | Read | None = None
) -> Loaded:
    """Read the data that a table describes, from `file` if that is given."""
    from bayesdfm.cli.recipes import transformations
    from bayesdfm.data.files.grid import Hints
    from bayesdfm.data.files.readers import read_table
    from bayesdfm.data.transforms import usual_range

    source = table_in(content, name)
    how: Any
    check_keys(source, _SOURCE_KEYS + reading.KEYS, f"[{name}]")
    options = {key: source[key] for key in reading.KEYS if key in source}
    if file is None and ("file" in source) == ("dataset" in source):
        raise DataError(
            f"[{name}] needs either a file or a dataset{', or pass --data' * (name == 'data')}."
        )
    if isinstance(file, Read):
        frame, how, file = file.frame, None, file.source
    elif file is not None or "file" in source:
        frame, how = read_table(file or beside(folder, source["file"]), Hints(**options))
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
    if (asked := source.get("transform", how)) is not None:
        how = transformations([frame], how) | transformations([frame], asked)
        frame = bd.transform(frame, how)
    frame, how = span_of(source, frame), how if asked is not None else dict.fromkeys(frame, "level")
    check.flag("remove_outliers", source.get("remove_outliers", False))
    origin = file or source.get("file") or source["dataset"]
    if not source.get("remove_outliers"):
        return Loaded(frame, options, how, {}, origin)
    middle, reach = usual_range(frame)
    bounds = {
        x: [m - far, m + far] for x, m, far in zip(frame, middle, reach, strict=True) if far > 0
    }
    return Loaded(bd.remove_outliers(frame), options, how, bounds, origin)
