"""`bayesdfm nowcast`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bayesdfm as bd
from bayesdfm.cli import files
from bayesdfm.cli.model_file import as_job, read_file, say_vintage, with_options, with_outliers
from bayesdfm.cli.output import Output
from bayesdfm.cli.places import pointing_into
from bayesdfm.cli.reading import Reading
from bayesdfm.errors import DataError, SpecificationError, quietly

_RECESSION = "recession_probability"


def nowcast(
    model: Annotated[
        Path | None,
        typer.Argument(metavar="[MODEL.toml|FIT.nc]", help="By default a model of US GDP growth."),
    ] = None,
    *,
    out: files.Out,
    target: files.Target = None,
    horizon: Annotated[int, typer.Option(help="Further periods of the target to forecast.")] = 1,
    data: files.Data = None,
    quarterly: files.Quarterly = None,
    slower: files.Slower = None,
    transform: files.Transform = None,
    quick: files.Quick = False,
    overwrite: files.Overwrite = False,
    annualised: files.Annualised = False,
    any_economy: Annotated[
        bool,
        typer.Option("--any-economy", help="Fit the default pool to all of your own series."),
    ] = False,
    reading: Reading,
) -> None:
    """Nowcast from a model file, or bring a saved fit up to date and show the news.

    A saved fit's new files are read and transformed as its own were, unless options say otherwise.
    """
    from bayesdfm.cli.history import with_move
    from bayesdfm.cli.recipes import transformation_of
    from bayesdfm.core.results.base import recipe_of, with_recipe

    if any_economy:
        if model or not (data and quarterly):
            raise SpecificationError("--any-economy takes --data and --quarterly, and no model.")
        model = Path(__file__).with_name("any_economy.toml")
    output = Output(out, "nowcast", overwrite)
    paths, news = {"data": data, "quarterly": quarterly, "slower": slower}, None
    fit: Any
    if model is None or model.suffix.lower() == ".toml":
        if transform is not None:
            raise SpecificationError("--transform is for saved fits. A model file has its own key.")
        try:
            fit, recipe = _fitted(model, paths, reading, quick)
        except DataError as error:
            if model or not str(error).startswith("There is no series"):
                raise
            raise DataError(f"{error} For other than FRED's series, pass --any-economy.") from None
    else:
        recipe = recipe_of(fit := bd.load(model))
        if data or quarterly or slower:
            if not hasattr(fit, "news"):
                raise SpecificationError("This fit cannot take new data. Fit its model file again.")
            new = _new_data(fit, files.named(data, quarterly, slower), reading, transform)
            updated = fit.update(**new)
            sources = (path for _, path in files.named(data, quarterly, slower))
            recipe = {**recipe, "vintage": files.vintage_of(sources)}
            with quietly():  # it has been said
                fit, news = updated, fit.news(**new, target=target)
            recipe["history"] = with_move(recipe.get("history", []), news)
    if not hasattr(fit, "nowcast"):
        raise SpecificationError("This model does not nowcast. Use a state-space model such as EM.")
    if target == _RECESSION and hasattr(fit, "recession_forecast") and target not in fit.data:
        result = fit.recession_forecast(max(horizon, 1))
    else:
        result = fit.nowcast(target, horizon=horizon)
    how = transformation_of(with_recipe(fit, recipe), target) if annualised else None
    output.fit(fit, recipe)
    if news is not None:
        _write_moves(output, recipe["history"], news, how)
    if how:
        result, news = result.as_published("annualised", how), news and news.annualised(how)
    lower, upper = result.interval()
    table = result.mean.to_frame("mean").assign(lower=lower, upper=upper)
    output.table(table, "nowcast.csv")
    output.figure(result.plot, "nowcast.png")
    print(f"{fit!r}\n\n{result!r}")
    if news is not None:
        output.table(news.impacts, "news.csv", False)
        output.figure(news.plot, "news.png")
        print(f"\n{news!r}")
    output.finish()
    print(f"Wrote the results to {out}")


def default_file() -> Path:
    """Return models/nowcast.toml: a wheel has it beside this file, and a checkout at its top."""
    shipped = Path(__file__).with_name("nowcast.toml")
    return shipped if shipped.exists() else Path(__file__).parents[2] / "models" / shipped.name


def _write_moves(output: Output, past: list[Any], news: Any, how: str | None) -> None:
    from bayesdfm import plots
    from bayesdfm.cli import history

    moves = history.moves_of(past, news, lambda x: x.annualised(how) if how else x)
    if len(moves):
        title = f"{news.target} for {news.period}, from update to update"
        units = "Percent at an annual rate" if how else "Units of the data"
        shown = moves, history.largest_causes(moves), title, units
        output.table(moves, "history.csv", False)
        output.figure(lambda: plots.forecasts.moves(plots.Canvas(), *shown), "history.png")


def _fitted(
    model: Path | None, paths: dict[str, Any], reading: Reading, quick: bool
) -> tuple[Any, Any]:
    """Estimate as the file says, and then give back any outliers, since they are news too."""
    content, folder = (
        (read_file(model), model.parent) if model else (read_file(default_file()), Path())
    )
    with pointing_into(model):
        job = as_job(content := with_options(content, reading, paths), folder, paths, quick)
        say_vintage(content, paths)
        fit, (whole, cleaned) = job.method(job.data, **job.arguments), with_outliers(content)
    if not (cleaned and hasattr(fit, "news")):
        return fit, job.recipe
    job = as_job(whole, folder, paths, quick)
    slow = {name: job.arguments.get(name) for name in ("quarterly", "slower")}
    return fit.update(job.data, **slow), job.recipe


def _new_data(
    fit: Any, paths: list[tuple[str, Path]], reading: Reading, texts: Any
) -> dict[str, Any]:
    """Return the arguments of `update`, made from files by the fit's recipe."""
    from bayesdfm.cli import recipes
    from bayesdfm.core.results.base import panel_of, recipe_of

    recipe, panel, read = recipe_of(fit), panel_of(fit), []
    stored = dict(recipe.get("reading", {}))
    slower = iter(stored.pop("slower", ()))
    for name, path in paths:
        options: Any = next(slower, {}) if name == "slower" else stored.get(name, {})
        read.append(recipes.read_new(path, options, reading(name, name == paths[0][0]), panel))
    asked, frames = recipes.transformations([x[0] for x in read], texts), []
    for frame, codes, _ in read:
        plain = dict.fromkeys(frame, "level")
        coded = plain | recipes.transformations([frame], codes)
        ways = [coded | recipe["transform"], coded, plain] if "transform" in recipe else [coded]
        frames.append(
            recipes.transformed(frame, recipes.likeliest(frame, panel, ways) | asked, panel)
        )

    def arguments() -> dict[str, Any]:
        pairs = list(zip((name for name, _ in paths), frames, strict=True))
        return {"data": fit.data} | dict(pairs) | {"slower": [x for k, x in pairs if k == "slower"]}

    if recipe.get("bounds"):
        fit.update(**arguments())  # values in other units must be met before they pass for outliers
        frames = [recipes.without_outliers(x, recipe["bounds"], panel) for x in frames]
    spread = recipes.spread_in(read[0][2], recipe.get("spread", ()))
    return arguments() | ({} if spread is None else {"leading": spread})
