"""Pseudo-real-time forecasts from 2000 on. Pass "gdp", "production" or "recessions".

The data are the bundled final vintage. Each series' publication lag is read off its ragged edge.
"""

import sys
from functools import partial

import bayesdfm as bd
from benchmarks.timing import print_table

SPANS = {"2000-2019": {"start": "2000", "end": "2019"}, "2020 on": {"start": "2020"}}
COMMON = {"publication_lags": "edge", "n_jobs": 2, "checkpoint": "output/backtests"}


def report(result, columns):
    for name, span in SPANS.items():
        print(name)
        table = result.scores(**span)[["periods", *columns]]
        print_table(table.map("{:.3g}".format).reset_index().to_dict("records"))
    print(result.forecasts.groupby("model")["converged"].mean(), result.failures, sep="\n")


def gdp():
    models = {
        "EM": bd.EM(2, lags=2),
        "Bayesian": partial(bd.BayesianDFM(2, lags=2).fit, draws=500, cores=1),
        "Bridge": bd.BridgeEquation(2, lags=2),
        "Collapsed": bd.CollapsedDFM("GDPC1"),
    }
    result = bd.backtest(
        models, bd.datasets.us_indicators().loc["1985":], quarterly=bd.datasets.us_gdp(),
        start="2000-03", step=3, refit_every=8, remove_outliers=True, **COMMON,
    )  # fmt: skip
    report(result, ["rmse", "relative_rmse", "dm_p_value", "crps", "coverage"])


def production():
    index = partial(bd.DiffusionIndex, "INDPRO", horizon=6)
    models = {
        "Diffusion index": index(),
        "Hard threshold": index(targeting="hard"),
        "Soft threshold": index(targeting="soft"),
        "Three-pass filter": bd.ThreePassFilter("INDPRO", horizon=6),
        "Collapsed": bd.CollapsedDFM("INDPRO", n_factors=4),
        "Two steps": bd.TwoStep(4, lags=2),
        "EM": bd.EM(4, lags=2),
        "Generalised PCA": bd.GeneralizedPCA(4, missing="fill"),
        "One-sided GDFM": bd.OneSidedGDFM(4, missing="fill"),
    }
    result = bd.backtest(
        models, bd.datasets.fred_md().loc["1960":], target="INDPRO", start="1999-07",
        horizons=[1, 6], refit_every=12, remove_outliers=True, **COMMON,
    )  # fmt: skip
    report(result, ["rmse", "relative_rmse", "dm_p_value", "coverage"])


if __name__ == "__main__":
    for name in sys.argv[1:]:
        {"gdp": gdp, "production": production}[name]()
