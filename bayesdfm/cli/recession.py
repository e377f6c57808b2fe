"""`bayesdfm recession`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bayesdfm as bd
from bayesdfm.cli import files

_TABLE, _CHART, _FIT = "probabilities.csv", "recession.png", "fit.nc"
_MANY_SERIES = 30


def recession(
    out: files.Out,
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="FILE", help="A dated table or FRED-MD file. Default: bundled US data."
        ),
    ] = None,
    series: Annotated[
        list[str] | None,
        typer.Option(
            help="Series, separated by commas. Default: all, or FRED-MD's four coincident ones."
        ),
    ] = None,
    transform: Annotated[
        list[str] | None,
        typer.Option(
            help="growth (the default: percent log difference), diff, or level for data that are "
            "growth rates already. Repeat as NAME=HOW for single series."
        ),
    ] = None,
    start: Annotated[str | None, typer.Option(help="First period, such as 1985-01.")] = None,
    end: Annotated[str | None, typer.Option(help="Last period.")] = None,
    procyclical: Annotated[
        str | None, typer.Option(help="A series that falls in recessions.")
    ] = None,
    nber: Annotated[bool, typer.Option(help="Shade the NBER's US recessions.")] = True,
    draws: Annotated[int, typer.Option(help="Draws in each of four chains.")] = 1000,
    seed: Annotated[int, typer.Option(help="Seed of the sampler.")] = 1,
    quick: files.Quick = False,
    overwrite: files.Overwrite = False,
    dayfirst: files.Dayfirst = None,
    decimal: files.Decimal = None,
    encoding: files.Encoding = None,
    sheet: files.Sheet = None,
    date_column: files.Column = None,
    series_column: files.Column = None,
    value_column: files.Column = None,
) -> None:
    """Estimate recession probabilities with a Bayesian Markov-switching factor model."""
    from bayesdfm.data.files.readers import read_table

    files.check_output(out, [_TABLE, _CHART, _FIT], overwrite)
    if file is None:
        levels = bd.datasets.fred_md(transform=False)
    else:
        columns = date_column, series_column, value_column
        levels = read_table(file, dayfirst, decimal, encoding, sheet, *columns)[0]
    levels = files.select(levels, _chosen(levels.columns, series))
    how = _transformations(levels, transform or [])
    data = files.between(bd.transform(levels, how), start, end)
    print("Series:", ", ".join(f"{name} ({how[name]})" for name in data))
    print(
        "Fitting. The first run on a machine also compiles, which takes a few minutes.", flush=True
    )
    sampling: dict[str, Any] = files.QUICK_SAMPLING if quick else {"draws": draws}
    fit = bd.MarkovSwitchingDFM(procyclical=procyclical).fit(data, seed=seed, **sampling)

    fit.save(out / _FIT, overwrite=True)
    table = fit.recession_probability().to_frame("smoothed")
    lower, upper = fit.interval("recession_probability")
    table["smoothed_lower"], table["smoothed_upper"] = lower.to_numpy(), upper.to_numpy()
    for kind in ("filtered", "predicted"):
        table[kind] = fit.recession_probability(kind)
    table["coincident_index"] = fit.coincident_index
    files.write_table(table, out / _TABLE)
    reference = bd.datasets.nber_recessions() if nber else None
    files.write_figure(lambda: fit.plot(reference=reference), out / _CHART)

    latest, dated = table.iloc[-1], fit.turning_points()
    print(
        f"\nRecession probability in {latest.name}: {latest['smoothed']:.1%} "
        f"(90% interval {latest['smoothed_lower']:.1%} to {latest['smoothed_upper']:.1%})\n"
    )
    recessions = dated.to_string(index=False, float_format="{:.2f}".format)
    print("No recessions found." if dated.empty else recessions)
    print(f"\n{'Converged' if fit.converged else 'NOT converged'}: {fit.diagnostics}")
    print(f"Wrote {_TABLE}, {_CHART} and {_FIT} to {out}")


def _chosen(columns: Any, series: list[str] | None) -> list[str]:
    if series:
        groups = [[text] if text in columns else text.split(",") for text in series]
        return [name.strip() for group in groups for name in group]
    coincident = list(bd.datasets.us_coincident().columns)
    whole = len(columns) > _MANY_SERIES and set(coincident) <= set(columns)
    return coincident if whole else list(columns)


def _transformations(levels: Any, texts: list[str]) -> dict[str, str]:
    pairs = {name: how for name, _, how in (text.rpartition("=") for text in texts)}
    default = pairs.pop("", "growth")
    files.select(levels, list(pairs))
    return dict.fromkeys(levels.columns, default) | pairs
