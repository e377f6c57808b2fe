"""GDP nowcasts on real vintages, against the first release, the survey's median and GDPNow."""

import numpy as np

import bayesdfm as bd
from benchmarks.timing import print_table
from tests.real_panels import REFERENCE_DATA, us_vintages

FOLDER = REFERENCE_DATA / "real_time"
SPANS = [("2000", "2019"), ("2013", "2019"), ("2020", "2020"), ("2021", "2025Q2")]
# The horizon, and the origin's month in its quarter, at which each rival is met.
MEETINGS = {"Survey": (0, 2), "GDPNow": (-1, 1)}


def annual_rate(growth):
    return 100 * np.expm1(growth / 25)


def row(result, rival, start, end):
    table = result.forecasts.set_index(["horizon", "month", "model", "period"]).sort_index()
    own, theirs = (table.loc[(*MEETINGS[rival], x)].loc[start:end] for x in ("EM", rival))
    own = own.loc[theirs.index]
    errors = [annual_rate(x["mean"]) - annual_rate(x["actual"]) for x in (own, theirs)]
    scores = result.scores(start=start, end=end, models="EM", baseline=rival)
    scores = scores.loc[(*MEETINGS[rival], "EM")]
    return {
        "Rival": rival,
        "Quarters": f"{own.index[0]} to {own.index[-1]}",
        "RMSE: ours, theirs": ", ".join(f"{np.sqrt((x**2).mean()):.2f}" for x in errors),
        "Diebold-Mariano p": f"{scores['dm_p_value']:.2f}".replace("nan", ""),
        "90% intervals cover": f"{scores['coverage']:.0%}",
    }


if __name__ == "__main__":
    codes = bd.datasets.fred_md_codes()[bd.datasets.us_indicators().columns]
    levels = us_vintages(REFERENCE_DATA, list(codes.index))
    rates = {
        "Survey": bd.read_panel(FOLDER / "spf_median_rgdp.csv")["nowcast"],
        "GDPNow": bd.read_panel(FOLDER / "gdpnow_final.csv")["gdpnow"],
    }
    result = bd.backtest(
        bd.EM(2, lags=2), {date: x.loc["1984-12":] for date, x in levels.items()},
        quarterly=FOLDER / "routputMvQd.xlsx", transform=dict(codes) | {"ROUTPUT": "growth"},
        release="first", rivals={name: 25 * np.log1p(x / 100) for name, x in rates.items()},
        start="2000-01", horizons=[-1, 0], refit_every=12, remove_outliers=True, baselines=False,
    )  # fmt: skip
    print(f"{len(result.failures)} origins failed.")
    print_table([row(result, rival, *span) for rival in MEETINGS for span in SPANS])
