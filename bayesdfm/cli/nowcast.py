"""`bayesdfm nowcast`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bayesdfm as bd
from bayesdfm.cli import files
from bayesdfm.cli.model_file import as_job, load_data, read_file, say_vintage, with_outliers
from bayesdfm.cli.places import pointing_into
from bayesdfm.errors import SpecificationError

_OUTPUT = ("nowcast.csv", "nowcast.png", "fit.nc", "news.csv", "news.png")
_SPENDING = ["GDPC1", "DPCERA3M086SBEA", "RETAILx", "CMRMTSPLx"]
_OTHERS = ["INDPRO", "PAYEMS", "UNRATE", "CLAIMSx", "AMDMNOx", "BUSINVx"]
US_GDP = {  # as in models/nowcast.toml
    "model": "BayesianDFM",
    "options": {
        "blocks": {"activity": "all", "spending": _SPENDING},
        "lags": {"activity": 1, "spending": 0},
        "loading_lags": 1,
        "idiosyncratic": "ar1",
        "trend": _SPENDING[:2],
        "fat_tails": True,
        "stochastic_volatility": True,
        "peaks": "ignore",
    },
    "fit": {"draws": 600, "tune": 100, "target_accept": 0.65, "seed": 1},
    "data": {"dataset": "us_indicators", "series": _SPENDING[1:] + _OTHERS, "start": "1985-01"},
    "quarterly": {"dataset": "us_gdp", "start": "1985Q1"},
}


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
    transform: Annotated[
        str | None,
        typer.Option(metavar="HOW", help="For a saved fit's new files, if they need it."),
    ] = None,
    quick: files.Quick = False,
    overwrite: files.Overwrite = False,
) -> None:
    """Nowcast from a model file, or bring a saved fit up to date and show the news."""
    files.check_output(out, _OUTPUT, overwrite)
    paths, news = {"data": data, "quarterly": quarterly, "slower": slower}, None
    if model is None or model.suffix.lower() == ".toml":
        if transform is not None:
            raise SpecificationError("--transform is for saved fits. A model file has its own key.")
        fit = _fitted(model, paths, quick)
    else:
        fit = bd.load(model)
        if data or quarterly or slower:
            fit, news = _updated(fit, paths, transform, target)
    if not hasattr(fit, "nowcast"):
        raise SpecificationError("This model does not nowcast. Use a state-space model such as EM.")
    result = fit.nowcast(target, horizon=horizon)
    lower, upper = result.interval()
    fit.save(out / "fit.nc", overwrite=True)
    table = result.mean.to_frame("mean").assign(lower=lower, upper=upper)
    files.write_table(table, out / "nowcast.csv")
    files.write_figure(result.plot, out / "nowcast.png")
    print(f"{fit!r}\n\n{result!r}")
    if news is not None:
        files.write_table(news.impacts, out / "news.csv", False)
        files.write_figure(news.plot, out / "news.png")
        print(f"\n{news!r}")
    print(f"Wrote the results to {out}")


def _fitted(model: Path | None, paths: dict[str, Any], quick: bool) -> Any:
    """Estimate as the file says, and then give back any outliers, since they are news too."""
    content, folder = (read_file(model), model.parent) if model else (US_GDP, Path())
    with pointing_into(model):
        method, panel, arguments = as_job(content, folder, paths, quick)
        say_vintage(content, paths)
        fit, (whole, cleaned) = method(panel, **arguments), with_outliers(content)
    if not (cleaned and hasattr(fit, "news")):
        return fit
    _, panel, arguments = as_job(whole, folder, paths, quick)
    return fit.update(panel, quarterly=arguments.get("quarterly"), slower=arguments.get("slower"))


def _updated(fit: Any, paths: dict[str, Any], how: Any, target: Any) -> tuple[Any, Any]:
    if not hasattr(fit, "news"):
        raise SpecificationError("This fit cannot take new data. Fit its model file again.")

    def read(path: Path) -> Any:
        frame = load_data({"data": {"transform": how} if how else {}}, "data", Path(), path)
        fitted = frame.columns.isin(fit.data.columns)  # a file may hold other series too
        return frame.loc[:, fitted] if fitted.any() else frame

    new = {"data": fit.data} | {
        name: read(paths[name]) for name in ("data", "quarterly") if paths[name]
    }
    if paths["slower"]:
        new["slower"] = list(map(read, paths["slower"]))
    return fit.update(**new), fit.news(**new, target=target)
