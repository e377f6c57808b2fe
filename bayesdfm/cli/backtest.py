"""`bayesdfm backtest`."""

import inspect
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import bayesdfm as bd
from bayesdfm.cli import files
from bayesdfm.cli.model_file import (
    SIDE_TABLES,
    as_job,
    read_file,
    say_vintage,
    with_options,
    with_outliers,
)
from bayesdfm.cli.output import Output
from bayesdfm.cli.places import pointing_into
from bayesdfm.cli.reading import Reading
from bayesdfm.cli.tables import TRANSFORMS, Read, beside, check_keys, load, span_of, table_in
from bayesdfm.errors import DataWarning, SpecificationError, warn

_NOT_IN_FILES = {"models", "data", "quarterly", "slower", "checkpoint", "progress", "fit_arguments"}


def backtest(
    models: Annotated[
        list[Path],
        typer.Argument(metavar="MODEL.toml...", help="The first gives the data and the settings."),
    ],
    out: files.Out,
    target: files.Target = None,
    start: Annotated[str | None, typer.Option(metavar="DATE", help="The first origin.")] = None,
    end: Annotated[str | None, typer.Option(metavar="DATE", help="The last origin.")] = None,
    data: files.Data = None,
    quarterly: files.Quarterly = None,
    slower: files.Slower = None,
    vintages: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH", help="Real vintages: a folder of dated files, or a table of changes."
        ),
    ] = None,
    quarterly_vintages: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="The same for quarterly levels, or a column for each."),
    ] = None,
    n_jobs: Annotated[int | None, typer.Option(help="Workers; -1 uses all processors.")] = None,
    quick: files.Quick = False,
    overwrite: files.Overwrite = False,
    *,
    reading: Reading,
) -> None:
    """Score forecasts from past origins. An interrupted run goes on where it stopped."""
    from bayesdfm.data.files.chronology import read_reference
    from bayesdfm.data.files.grid import Hints

    output = Output(out, "backtest", overwrite)
    if len({path.stem for path in models}) < len(models):
        raise SpecificationError("The model files need different names.")
    dated_files = [] if vintages is None else _vintage_sources(vintages)
    data = dated_files[-1][1] if dated_files else data
    contents = [with_outliers(read_file(path)) for path in models]
    paths, methods = {"data": data, "quarterly": quarterly, "slower": slower}, {}
    first, cleaned = contents[0]
    options: dict[str, Any] = {"remove_outliers": cleaned} | table_in(first, "backtest")
    known = inspect.signature(bd.backtest).parameters.keys() - _NOT_IN_FILES
    with pointing_into(models[0]):
        check_keys(options, known, "[backtest]")
    given = {"target": target, "start": start, "end": end, "n_jobs": n_jobs}
    options |= {name: x for name, x in given.items() if x is not None}
    options |= {name: str(options[name]) for name in ("start", "end") if options.get(name)}
    if (reference := options.get("reference")) == "nber":
        options["reference"] = bd.datasets.nber_recessions()
    elif reference is not None:
        options["reference"] = read_reference(
            models[0].parent / str(reference), Hints(**reading("reference", False))
        )
    if "rivals" in options:
        options["rivals"] = bd.read_panel(beside(models[0].parent, options["rivals"]))
    sources = {name: first[name] for name in ("data", *SIDE_TABLES) if name in first}
    read = with_options(sources, reading, paths)
    for path, (content, _) in zip(models, contents, strict=True):
        if any(content.get(name, table) != table for name, table in sources.items()):
            warn(f"'{path}' has other data than '{models[0]}', whose data are used.", DataWarning)
        own = {
            key: x for key, x in content.items() if key in ("model", "options", "fit", "members")
        }
        with pointing_into(path):
            method, panel, arguments, recipe = as_job(own | read, models[0].parent, paths, quick)
        options |= {x: arguments.pop(x) for x in SIDE_TABLES if x in arguments}
        methods[path.stem] = partial(method, **arguments)
    say_vintage(first, paths | {"quarterly": quarterly or quarterly_vintages})
    if vintages is not None:
        fixed = {"data": table_in(read, "data")}
        if "suggested" in str(fixed["data"].get("transform")):  # one choice for all vintages
            fixed["data"]["transform"] = recipe["transform"]
        panel = {date: load(fixed, "data", Path(), x).frame for date, x in dated_files}
        if not isinstance(options.get("publication_lags"), dict):
            options.pop("publication_lags", None)
    if quarterly_vintages is not None:
        options["quarterly"] = _quarterly_vintages(
            quarterly_vintages, first, options, recipe["transform"]
        )
    _write(bd.backtest(methods, panel, checkpoint=out / "checkpoint", **options), output)


def _vintage_sources(path: Path) -> list[tuple[Any, Any]]:
    """Return each vintage's date with its file, or with its part of a table of changes."""
    from bayesdfm.analysis.backtest.changes import read_changes, vintages_in
    from bayesdfm.analysis.backtest.sources import vintage_files

    table = read_changes(path) if path.is_file() else None
    return (
        vintage_files(path)
        if table is None
        else [(date, Read(x, path)) for date, x in vintages_in(table, None)]
    )


def _quarterly_vintages(
    path: Path, content: dict[str, Any], options: dict[str, Any], chosen: dict[str, Any]
) -> Any:
    """Read them in place of the model file's quarterly series, with its name and transformation."""
    from bayesdfm.analysis.backtest.sources import read_vintages

    source, names = table_in(content, "quarterly"), list(options.get("quarterly", []))
    how = source.get("transform", TRANSFORMS.get(source.get("dataset", "")))
    if len(names) == 1 and how is not None:
        how = chosen.get(names[0], how)
    found = read_vintages(path, how, names[0] if len(names) == 1 else options.get("target"))
    return {date: x for date, frame in found.items() if len(x := span_of(source, frame))}


def _write(result: Any, output: Output) -> None:
    output.table(result.forecasts, "forecasts.csv", False)
    output.table(result.failures, "failures.csv", False)
    if result.forecasts["actual"].notna().any():
        output.table(result.scores().reset_index(), "scores.csv", False)
    if "sd" not in result.forecasts:
        output.table(result.calls(), "calls.csv", False)
    else:
        output.figure(result.plot_calibration, "calibration.png")
    output.figure(result.plot, "backtest.png")
    output.finish()
    print(f"{result!r}\nWrote the results to {output.folder}")
