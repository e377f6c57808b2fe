"""GDP nowcasts of models/nowcast.toml: on real US vintages, in six other economies, and timed.

`python -m benchmarks.nowcasts` runs every part; name some of us, weekly, economies and speed for
less. The Bayesian member is fitted by `fit_laplace`, except in the last.
"""

import sys
import time
import tomllib
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayesdfm as bd
from benchmarks.timing import print_table
from tests.real_panels import ECONOMIES, REFERENCE_DATA, economy, expenditure, us_vintages

FOLDER = REFERENCE_DATA / "real_time"
FILE = tomllib.loads((Path(__file__).parents[1] / "models/nowcast.toml").read_text())
MODELS = {name: getattr(bd, x["model"])(**x["options"]) for name, x in FILE["members"].items()}
SPANS = [("2000", "2019"), ("2020", "2020"), ("2021", "2025Q2")]
# The horizon, and the origin's month in its quarter, at which each rival is met.
MEETINGS = {"Survey": (0, 2), "GDPNow": (-1, 1)}
SPENDING = "retail|wholesale|consumer|services"
REAL_TIME = {"target": "GDPC1", "release": "first", "horizons": [-1, 0], "refit_every": 8}
COMMON = {"baselines": False, "n_jobs": -1}


def pool(series, **options):
    """The file's pool, with other series and options for its Bayesian member."""
    rough = partial(replace(MODELS["bayesian"], **options).fit_laplace, draws=60)
    return bd.Pool(MODELS | {"bayesian": rough}, **FILE["options"] | {"series": series})


def annual_rate(growth):
    return 100 * np.expm1(growth / 25)


def rivals():
    rates = {
        "Survey": bd.read_panel(FOLDER / "spf_median_rgdp.csv")["nowcast"],
        "GDPNow": bd.read_panel(FOLDER / "gdpnow_final.csv")["gdpnow"],
    }
    return {name: 25 * np.log1p(x / 100) for name, x in rates.items()}


def rmse(table):
    return np.sqrt(((annual_rate(table["mean"]) - annual_rate(table["actual"])) ** 2).mean())


def met(result, model, rival, span):
    table = result.forecasts.dropna(subset="actual")
    table = table.set_index(["horizon", "month", "model", "period"]).sort_index()
    own, theirs = (table.loc[(*MEETINGS[rival], x)].loc[slice(*span)] for x in (model, rival))
    return own.loc[own.index.intersection(theirs.index)], theirs.loc[
        own.index.intersection(theirs.index)
    ]


def spread(own):
    inside = own["actual"].between(own["lower"], own["upper"])
    return f"{4 * own['crps'].mean():.2f}, {inside.sum()} of {len(own)}"


def report(result, models):
    print(f"{len(result.failures)} origins failed.")
    rows, calibrated = [], result.recalibrated()
    for rival, span in ((x, y) for x in MEETINGS for y in SPANS):
        own, theirs = met(result, "Pool", rival, span)
        ratios = {x: f"{rmse(met(result, x, rival, span)[0]) / rmse(theirs):.2f}" for x in models}
        p = result.scores(start=span[0], end=span[1], models="Pool", baseline=rival)["dm_p_value"]
        rows.append(
            {
                "Rival": rival,
                "Quarters": f"{theirs.index[0]} to {theirs.index[-1]}",
                "Its RMSE": f"{rmse(theirs):.2f}",
                **ratios,
                "Pool's p": f"{p[(*MEETINGS[rival], 'Pool')]:.2f}",
                "CRPS, covered": spread(own),
                "Recalibrated": spread(met(calibrated, "Pool", rival, span)[0]),
            }
        )
    print_table(rows)


def us():
    codes = bd.datasets.fred_md_codes()[bd.datasets.us_indicators().columns]
    levels = us_vintages(REFERENCE_DATA, list(codes.index))
    # The third month of a quarter meets no rival.
    levels = {date: x.loc["1984-12":] for date, x in levels.items() if int(date[-2:]) % 3}
    models = {"Pool": pool(FILE["options"]["series"]), "Bridge": MODELS["bridge"]}
    result = bd.backtest(
        models, levels, quarterly=FOLDER / "routputMvQd.xlsx", rivals=rivals(),
        transform=dict(codes) | {"GDPC1": "growth"}, start="2000-01", end="2025-07",
        **REAL_TIME, **COMMON,
    )  # fmt: skip
    report(result, models)


def weekly_changes():
    """The changes as they stood at mid-quarter, and 25 days after each quarter."""
    table = pd.read_csv(FOLDER / "weekly_vintages.csv.xz", parse_dates=["vintage"])
    starts = pd.date_range("2016-10", "2025-07", freq="QS")
    days = (starts + pd.Timedelta(days=24)).union(starts + pd.Timedelta(days=45))
    table = table[table["vintage"] <= days[-1]]
    return table.assign(vintage=days[days.searchsorted(table["vintage"])])


def only(name, series):
    """The options of a pool of one member, which keeps its series and treatment of outliers."""
    cleaned = {name} & {*FILE["options"]["remove_outliers"]}
    own = {name: series[name]} if name in series else {}
    return {"weights": None, "series": own, "remove_outliers": list(cleaned)}


def weekly():
    spending = ["GDPC1", "PCEC96", "RSAFS"]
    own = {"bayesian": [*spending[1:], "INDPRO", "PAYEMS", "UNRATE", "DGORDER", "AMDMVS"]}
    blocks = {"activity": "all", "spending": spending}
    model, changes = pool(own, blocks=blocks, trend=True), weekly_changes()
    options = {"transform": expenditure, "rivals": rivals(), **REAL_TIME, **COMMON}
    alone = {x: replace(model, members={x: y}, **only(x, own)) for x, y in model.members.items()}
    record = bd.backtest(alone, changes, **options)
    models = {"Pool": replace(model, record=record), "Bridge": MODELS["bridge"]}
    report(bd.backtest(models, changes, **options), models)


def economies():
    """The same options, with each economy's own series of spending. GDP is two months late."""
    rows = {}
    for name in ECONOMIES:
        monthly, gdp, _ = economy(REFERENCE_DATA, name)
        gdp = gdp.loc["1985":].dropna()
        monthly = monthly.loc[gdp.index[0].asfreq("M", "start") :]
        blocks = {"activity": "all", "spending": [*monthly.filter(regex=SPENDING), *gdp]}
        found = []
        unnamed = pool({}, blocks=None, lags=1, trend=True)  # that of --any-economy
        for model in (pool({}, blocks=blocks, trend=True), MODELS["em"], unnamed):
            result = bd.backtest(
                model, monthly, quarterly=gdp, start="2008-01", step=2, refit_every=12,
                publication_lags=dict.fromkeys(monthly, 1) | dict.fromkeys(gdp, 2),
                remove_outliers=model is MODELS["em"], **COMMON,
            )  # fmt: skip
            table = result.forecasts.dropna(subset="actual")
            inside = table["actual"].between(table["lower"], table["upper"])
            calm = table["crps"][[x.year != 2020 for x in table["period"]]]
            found.append([table["crps"].mean(), calm.mean(), inside.mean()])
            print(f"{name}: {len(result.failures)} origins failed, of {len(result.forecasts)}.")
        rows[name] = [
            *np.divide(*found[:2])[:2],
            found[0][2],
            found[1][2],
            found[2][0] / found[1][0],
        ]
    rows["Mean"] = np.mean(list(rows.values()), axis=0)
    heads = ["CRPS over EM's", "Without 2020", "Pool covers", "EM covers", "Without blocks"]
    print_table(
        [
            {"Economy": k} | {h: f"{y:.2f}" for h, y in zip(heads, x, strict=True)}
            for k, x in rows.items()
        ]
    )


def timed(function):
    began = time.perf_counter()
    return function(), time.perf_counter() - began


def speed():
    """The file's own fit on the bundled data."""
    monthly, gdp = bd.datasets.us_indicators().loc["1985":], bd.datasets.us_gdp().loc["1985":]
    rough = pool(FILE["options"]["series"]).fit(monthly.iloc[:-1], quarterly=gdp, seed=1)
    rough.news(monthly), rough.nowcast()  # loads the kernels
    sampled = partial(MODELS["bayesian"].fit, **FILE["members"]["bayesian"]["fit"])
    model = bd.Pool(MODELS | {"bayesian": sampled}, **FILE["options"])
    fit, seconds = timed(lambda: model.fit(monthly.iloc[:-1], quarterly=gdp, progress=False))
    print(f"fit: {seconds:.0f} s; {fit.diagnostics}; converged: {fit.converged}")
    print(f"update and nowcast: {timed(lambda: fit.update(monthly).nowcast())[1]:.1f} s")
    news, seconds = timed(lambda: fit.news(monthly))
    print(f"news: {seconds:.1f} s; {repr(news).splitlines()[0]}")


if __name__ == "__main__":
    parts = {x.__name__: x for x in (us, weekly, economies, speed)}
    for part in sys.argv[1:] or parts:
        parts[part]()
