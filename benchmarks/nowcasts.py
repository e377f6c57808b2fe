"""GDP nowcasts of the two model files: on real US vintages, in six other economies, and timed.

`python -m benchmarks.nowcasts` runs all three parts; name some of us, economies and speed for less.
"""

import sys
import time
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np

import bayesdfm as bd
from benchmarks.timing import print_table
from tests.real_panels import ECONOMIES, REFERENCE_DATA, economy, us_vintages

FOLDER = REFERENCE_DATA / "real_time"
FILE = tomllib.loads((Path(__file__).parents[1] / "models/nowcast.toml").read_text())
BAYESIAN, EM = bd.BayesianDFM(**FILE["options"]), bd.EM(2, lags=2)
SPANS = [("2000", "2012"), ("2013", "2019"), ("2000", "2019"), ("2020", "2020"), ("2021", "2025Q2")]
# The horizon, and the origin's month in its quarter, at which each rival is met.
MEETINGS = {"Survey": (0, 2), "GDPNow": (-1, 1)}
SPENDING = "retail|wholesale|consumer|services"


def annual_rate(growth):
    return 100 * np.expm1(growth / 25)


def rmse(table):
    return np.sqrt(((annual_rate(table["mean"]) - annual_rate(table["actual"])) ** 2).mean())


def row(results, rival, start, end):
    cells = []
    for name, result in results.items():
        table = result.forecasts.set_index(["horizon", "month", "model", "period"]).sort_index()
        own, theirs = (table.loc[(*MEETINGS[rival], x)].loc[start:end] for x in (name, rival))
        scores = result.scores(start=start, end=end, models=name, baseline=rival)
        cells.append((rmse(own.loc[theirs.index]), scores.loc[(*MEETINGS[rival], name)]))
    return {
        "Rival": rival,
        "Quarters": f"{theirs.index[0]} to {theirs.index[-1]}",
        "Its RMSE": f"{rmse(theirs):.2f}",
        "RMSE": ", ".join(f"{x:.2f}" for x, _ in cells),
        "Over the rival's": ", ".join(f"{x / rmse(theirs):.2f}" for x, _ in cells),
        "Diebold-Mariano p": ", ".join(f"{x['dm_p_value']:.2f}" for _, x in cells),
        "CRPS": ", ".join(f"{4 * x['crps']:.2f}" for _, x in cells),
        "90% intervals cover": ", ".join(f"{x['coverage']:.0%}" for _, x in cells),
    }


def us():
    """Each cell has the Bayesian model, and then EM."""
    codes = bd.datasets.fred_md_codes()[bd.datasets.us_indicators().columns]
    levels = us_vintages(REFERENCE_DATA, list(codes.index))
    # The third month of a quarter meets no rival.
    levels = {date: x for date, x in levels.items() if int(date[-2:]) % 3}
    rates = {
        "Survey": bd.read_panel(FOLDER / "spf_median_rgdp.csv")["nowcast"],
        "GDPNow": bd.read_panel(FOLDER / "gdpnow_final.csv")["gdpnow"],
    }
    results = {}
    for name, model, names in [
        ("Bayesian", BAYESIAN.fit_laplace, FILE["data"]["series"]),
        ("EM", EM, codes.index),
    ]:
        results[name] = bd.backtest(
            {name: model}, {date: x.loc["1984-12":].filter(names) for date, x in levels.items()},
            quarterly=FOLDER / "routputMvQd.xlsx", target="GDPC1", release="first",
            transform=dict(codes) | {"GDPC1": "growth"}, remove_outliers=name == "EM",
            rivals={rival: 25 * np.log1p(x / 100) for rival, x in rates.items()},
            start="2000-01", end="2025-07", horizons=[-1, 0], refit_every=8, baselines=False,
            n_jobs=-1,
        )  # fmt: skip
        print(f"{name}: {len(results[name].failures)} origins failed.")
    spans = [(x, *span) for x in MEETINGS for span in SPANS if (x, span[1]) != ("GDPNow", "2012")]
    print_table([row(results, *x) for x in spans])


def economies():
    """The same options, with each economy's own series of spending. GDP is two months late."""
    rows, ratios, covered = [], [], []
    for name in ECONOMIES:
        monthly, gdp, _ = economy(REFERENCE_DATA, name)
        gdp = gdp.loc["1985":].dropna()
        monthly = monthly.loc[gdp.index[0].asfreq("M", "start") :]
        spending = [*monthly.filter(regex=SPENDING), *gdp]
        model = replace(BAYESIAN, blocks={"activity": "all", "spending": spending}, trend=True)
        found = []
        for method in (model.fit_laplace, EM):
            result = bd.backtest(
                {"model": method}, monthly, quarterly=gdp, start="2008-01", step=2, refit_every=12,
                publication_lags=dict.fromkeys(monthly, 1) | dict.fromkeys(gdp, 2),
                remove_outliers=method is EM, baselines=False, n_jobs=-1,
            )  # fmt: skip
            table = result.forecasts.dropna(subset="actual")
            inside = table["actual"].between(table["lower"], table["upper"])
            calm = table["crps"][[x.year != 2020 for x in table["period"]]]
            found.append([table["crps"].mean(), calm.mean(), inside.mean()])
            print(f"{name}: {len(result.failures)} origins failed, of {len(result.forecasts)}.")
        ratios.append(np.divide(*found)[:2])
        covered.append([x[2] for x in found])
        rows.append(economy_row(name, ratios[-1], covered[-1]))
    print_table([*rows, economy_row("Mean", np.mean(ratios, axis=0), np.mean(covered, axis=0))])


def economy_row(name, ratios, covered):
    return {
        "Economy": name,
        "CRPS over EM's": f"{ratios[0]:.2f}",
        "Without 2020": f"{ratios[1]:.2f}",
        "90% intervals cover: Bayesian, EM": ", ".join(f"{x:.0%}" for x in covered),
    }


def timed(function):
    began = time.perf_counter()
    return function(), time.perf_counter() - began


def speed():
    """The model file's own fit on the bundled data, and how close its normal approximation is."""
    monthly = bd.datasets.us_indicators().loc["1985":, FILE["data"]["series"]]
    old, gdp = monthly.iloc[:-1], bd.datasets.us_gdp().loc["1985":]
    rough = BAYESIAN.fit_laplace(old, quarterly=gdp, seed=1)
    rough.news(monthly), rough.nowcast()  # loads the kernels
    fit, seconds = timed(lambda: BAYESIAN.fit(old, quarterly=gdp, progress=False, **FILE["fit"]))
    print(f"fit: {seconds:.0f} s; {fit.diagnostics}; converged: {fit.converged}")
    print(f"update and nowcast: {timed(lambda: fit.update(monthly).nowcast())[1]:.1f} s")
    news, seconds = timed(lambda: fit.news(monthly))
    print(f"news: {seconds:.1f} s; {repr(news).splitlines()[0]}")
    print(f"fit_laplace: {timed(lambda: BAYESIAN.fit_laplace(old, quarterly=gdp))[1]:.0f} s")
    gaps = []
    for year in range(2001, 2026, 3):
        known = {"data": monthly.loc[: f"{year}-04"], "quarterly": gdp.loc[: f"{year}Q1"]}
        means = [x.update(**known).nowcast().mean.iloc[-1] for x in (fit, rough)]
        gaps.append(np.ptp(annual_rate(np.array(means))))
    print(f"Their nowcasts differ by {np.mean(gaps):.2f} on average, and at most {max(gaps):.2f}.")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["us", "economies", "speed"]:
        {"us": us, "economies": economies, "speed": speed}[part]()
