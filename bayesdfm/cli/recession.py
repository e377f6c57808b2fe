"""`bayesdfm recession`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bayesdfm as bd
from bayesdfm.cli import files
from bayesdfm.cli.output import FIT, Output
from bayesdfm.cli.reading import Reading
from bayesdfm.errors import DataWarning, SpecificationError, listed, warn

_TABLE, _CHART = "probabilities.csv", "recession.png"
_MANY_SERIES = 30
_US_YIELDS = ["GS10", "TB3MS"]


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
    transform: files.Transform = None,
    quarterly: Annotated[
        Path | None, files.File(help="Quarterly series in levels, such as GDP.")
    ] = None,
    slower: Annotated[
        list[Path] | None, files.File(help="The same for any slower frequency; repeat it.")
    ] = None,
    reference: Annotated[
        Path | None, files.File(help="Peaks and troughs, to shade and to score against.")
    ] = None,
    start: Annotated[str | None, typer.Option(help="First period, such as 1985-01.")] = None,
    end: Annotated[str | None, typer.Option(help="Last period.")] = None,
    procyclical: Annotated[
        str | None, typer.Option(help="A series that falls in recessions.")
    ] = None,
    nber: Annotated[
        bool | None,
        typer.Option(
            "--nber/--no-nber",
            help="Take the NBER's US recessions as the reference. Default: for FRED-MD's series.",
            show_default=False,
        ),
    ] = None,
    textbook: Annotated[
        bool, typer.Option("--textbook", help="Fit Kim and Nelson's model, on adjusted data.")
    ] = False,
    every: Annotated[
        bool, typer.Option("--all", help="Take all of a FRED-MD file, by its own codes.")
    ] = False,
    countercyclical: Annotated[
        str | None, typer.Option(help="A series that rises in recessions.")
    ] = None,
    screening: Annotated[
        bool | None,
        typer.Option(
            "--screening/--no-screening",
            help="Keep only the series that move with the cycle. Default: from ten series on.",
            show_default=False,
        ),
    ] = None,
    spread: Annotated[
        str | None,
        typer.Option(
            metavar="LONG,SHORT",
            help="Two yields whose spread leads recessions, or none. In FRED-MD: GS10,TB3MS.",
        ),
    ] = None,
    draws: Annotated[int, typer.Option(help="Draws in each of four chains.")] = 1000,
    seed: Annotated[int, typer.Option(help="Seed of the sampler.")] = 1,
    quick: files.Quick = False,
    overwrite: files.Overwrite = False,
    *,
    reading: Reading,
) -> None:
    """Estimate recession probabilities with a Bayesian Markov-switching factor model.

    By default rates are differenced, and other series turned into growth.
    """
    from bayesdfm.cli.recipes import spread_in
    from bayesdfm.core.dating import reference_indicator
    from bayesdfm.data.calendar.periods import periods_per_year
    from bayesdfm.data.files.chronology import read_reference
    from bayesdfm.data.files.grid import Hints
    from bayesdfm.data.files.readers import read_table

    if nber and reference is not None:
        raise SpecificationError("Pass --nber or --reference, not both.")
    output = Output(out, "recession", overwrite)
    options = {name: reading(name, name == "data") for name in ("data", "quarterly", "slower")}
    codes: Any
    if file is None:
        levels, codes = bd.datasets.fred_md(transform=False), bd.datasets.fred_md_codes()
        files.say_vintage(["fred_md"], "FILE")
    else:
        levels, codes = read_table(file, Hints(**options["data"]))
    american = set(bd.datasets.us_coincident().columns) <= set(levels.columns)
    if every and series:
        raise SpecificationError("Pass --all or --series, not both.")
    tables = [files.select(levels, _chosen(levels.columns, series, american and not every))]
    whole = american and len(levels.columns) > _MANY_SERIES
    yields = _yields(levels, spread, whole and not textbook)
    tables += [
        read_table(x, Hints(**options[k]))[0] for k, x in files.named(None, quarterly, slower)
    ]
    how = _transformations(tables, transform or [], codes if every else None)
    data, *slow = (files.between(bd.transform(x, how), start, end) for x in tables)
    if slow and end is not None:  # a period that runs on after the end would look ahead
        slow = [x[x.index.end_time <= data.index[-1].end_time] for x in slow]
    dates = bd.datasets.nber_recessions() if (american if nber is None else nber) else None
    if reference is not None:
        dates = read_reference(reference, Hints(**reading("reference", False)))
    # This also refuses a faulty reference before the long work.
    scored = dates is not None and reference_indicator(dates, data.index).nunique() == 2
    named = ", ".join(f"{name} ({x})" for name, x in how.items())
    print("Series:", named if len(how) <= _MANY_SERIES else len(how))
    print("Fitting.", flush=True)
    sampling: dict[str, Any] = files.QUICK_SAMPLING if quick else {"draws": draws}
    model = bd.MarkovSwitchingDFM(
        procyclical=procyclical, countercyclical=countercyclical, screening=screening,
        variant="textbook" if textbook else None,
    )  # fmt: skip
    sampling["leading"] = spread_in(levels, yields)
    quarters = None if quarterly is None else slow.pop(0)
    fit = model.fit(data, quarterly=quarters, slower=slow, seed=seed, **sampling)

    readings = options | {"slower": [options["slower"]] * len(slow)}
    vintage = files.vintage_of([file or "fred_md", quarterly, *(slower or ())])
    recipe = {"reading": readings, "transform": how, "vintage": vintage}
    output.fit(fit, recipe | ({"spread": yields} if yields else {}))
    table = fit.recession_probability().to_frame("smoothed")
    lower, upper = fit.interval("recession_probability")
    table["smoothed_lower"], table["smoothed_upper"] = lower.to_numpy(), upper.to_numpy()
    for kind in ("filtered", "predicted"):
        table[kind] = fit.recession_probability(kind)
    table["coincident_index"] = fit.coincident_index
    output.table(table, _TABLE)
    output.figure(lambda: fit.plot(reference=dates), _CHART)
    output.finish()

    latest, dated = table.iloc[-1], fit.turning_points()
    ahead = fit.recession_forecast(max(1, round(periods_per_year(table.index))), within=True)
    year = [x.iloc[-1] for x in (ahead.mean, *ahead.interval())]
    if len(used := fit.series_used) < len(fit.data.columns):
        print(f"\n{len(used)} series carry the cycle, most of all {listed(used.index, 5)}.")
    print(
        f"\nRecession probability in {latest.name}: {latest['smoothed']:.1%} "
        f"(90% interval {latest['smoothed_lower']:.1%} to {latest['smoothed_upper']:.1%})\n"
        f"Of any recession within 12 months: {year[0]:.1%} (90% interval {year[1]:.1%} to "
        f"{year[2]:.1%}){f', from the spread of {yields[0]} over {yields[1]}' if yields else ''}\n"
    )
    recessions = dated.to_string(index=False, float_format="{:.2f}".format)
    print("No recessions found." if dated.empty else recessions)
    if dates is not None and scored:
        score, spread = fit.score(dates), reference_indicator(dates, table.index).var(ddof=0)
        print(
            f"\nAgainst {reference or 'the NBER'}, over {score.periods} periods: Brier score "
            f"{score.brier:.3f}, skill {1 - score.brier / spread:.2f}, AUROC {score.auroc:.3f}"
        )
    elif reference is not None:
        print(f"\nNo score: {reference} does not have both recession and expansion in these dates.")
    print(f"\n{'Converged' if fit.converged else 'NOT converged'}: {fit.diagnostics}")
    print(f"Wrote {_TABLE}, {_CHART} and {FIT} to {out}")


def _chosen(columns: Any, series: list[str] | None, american: bool) -> list[str]:
    if series:
        groups = [[text] if text in columns else text.split(",") for text in series]
        return [name.strip() for group in groups for name in group]
    whole = american and len(columns) > _MANY_SERIES
    return list(bd.datasets.us_coincident().columns if whole else columns)


def _yields(levels: Any, text: str | None, usual: bool) -> list[str]:
    """Return the long and the short yield, or neither."""
    if text is None:
        return _US_YIELDS * (usual and set(_US_YIELDS) <= set(levels.columns))
    names = [] if text == "none" else [name.strip() for name in text.split(",")]
    if len(names) not in (0, 2):
        raise SpecificationError(f"--spread takes two series, as in GS10,TB3MS, not '{text}'.")
    return list(files.select(levels, names).columns) if names else []


def _transformations(tables: list[Any], texts: list[str], codes: Any) -> dict[str, str]:
    from bayesdfm.cli.recipes import transformations
    from bayesdfm.data.checks.suggestion import growth_or_difference

    asked = transformations(tables, codes) | transformations(tables, texts)
    columns = {name: x for table in tables for name, x in table.items()}
    how = {name: asked.get(name) or growth_or_difference(x) for name, x in columns.items()}
    guessed = [name for name in how if name not in asked]
    if signed := [x for x in guessed if how[x] == "diff" and columns[x].min() < 0]:
        warn(
            f"Series {listed(signed)} can be negative, and will be differenced. For a growth rate, "
            "pass --transform NAME=level.",
            DataWarning,
        )
    return how
