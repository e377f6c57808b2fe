"""Tests by windows, lassos for breaks, shocks, levels, and the euro area's coincident indicator.

Name some of breaks, shocks, levels and euro for less.
"""

import sys
import warnings

import joblib
import numpy as np
import pandas as pd

import bayesdfm as bd
from benchmarks.timing import print_table
from tests import simulated
from tests.real_panels import REFERENCE_DATA, WIDE, stock_watson, us_levels, wide_panel

DESIGNS = {"White": {}, "Persistent": {"factor_ar": 0.7, "noise_ar": 0.3}}


def quiet(function, seed):
    warnings.simplefilter("ignore")
    return function(seed)


def means(function, count):
    """Return the means over seeds, and their standard errors."""
    found = joblib.Parallel(2)(joblib.delayed(quiet)(function, seed) for seed in range(count))
    return np.mean(found, axis=0), np.std(found, axis=0) / count**0.5


def breaks():
    """Sizes are from 300 panels, and power from 50.

    The new factor's loadings have a standard deviation of 0.3, and the target's slope rises by 1.5.
    """

    def verdicts(seed, moved, design):
        new = simulated.with_new_factor(seed, 0.3 * moved, **design)
        target = simulated.with_forecast(seed, 1.5 * moved, **design)
        data = simulated.broken(seed, 1.0 * moved, **design)
        dates = [bd.break_dates(data, method=x).dates for x in ("ma-su", "cheng-liao-schorfheide")]
        right = [len(x) == 1 and abs((x[0] - data.index[100]).n) <= 2 for x in dates]
        return [
            bd.break_test(new, method="new-factor", date=new.index[100]).p_value <= 0.05,
            bd.break_test(target, method="corradi-swanson", target="y").p_value <= 0.05,
            *(right if moved else [len(x) > 0 for x in dates]),
        ]

    table = {"Method": ["New factor", "Corradi-Swanson", "Ma-Su", "Cheng-Liao-Schorfheide"]}
    for moved, count in [(False, 300), (True, 50)]:
        for name, design in DESIGNS.items():
            shares = means(lambda s, m=moved, d=design: verdicts(s, m, d), count)[0]
            table[f"{name}, {'' if moved else 'no '}break"] = [f"{x:.1%}" for x in shares]
    print_table(pd.DataFrame(table).to_dict("records"))
    data = stock_watson(REFERENCE_DATA)
    print(
        bd.break_dates(data, method="ma-su"), bd.break_dates(data, method="cheng-liao-schorfheide")
    )
    data = bd.remove_outliers(
        bd.read_fred(REFERENCE_DATA / "fred/2026-02-QD.csv").loc["1960":"2011Q2"]
    )
    found = bd.break_test(data, method="new-factor", date="2007Q4", n_factors=6)
    print(found, found.r2.median().round(2).to_dict())


def shocks():
    def covered(seed):
        data, drawn, truth = simulated.known_shocks(seed)
        fit, z = bd.PCA(3).fit(data), simulated.instrument_for(drawn, seed)
        dates = dict(np.sign(drawn["x0"][drawn["x0"].iloc[1:].abs().nlargest(3).index]))
        ways = [
            ({"instrument": {"x0": z}}, truth),
            ({"instrument": {"x0": z}, "size": {"x0": 0.25}}, truth / 4),
            ({"signs": {"x0": 1, "x1": 0, "x2": -1}}, truth),
            ({"signs": {"x0": 1, "x2": -1}, "narrative": dates}, truth),
        ]
        options = {"lags": 1, "horizon": 8, "draws": 200, "n_jobs": 1, "progress": False}
        bands = [(bd.impulse_responses(fit, **way, **options).interval(), x) for way, x in ways]
        return [float(((a[..., 0] <= x) & (x <= b[..., 0])).mean()) for (a, b), x in bands]

    names = "Instrument", "Of a set size", "A zero and signs", "Signs and narratives"
    print_table(
        [{k: f"{x:.1%} ± {y:.1%}" for k, x, y in zip(names, *means(covered, 40), strict=True)}]
    )


def levels():
    def scores(seed):
        data, cycle, walks = simulated.trending(seed)
        found = bd.PCA(3, n_trends="auto").fit(data)
        fits = (
            bd.EM(3, n_trends=1).fit(data),
            bd.BayesianDFM(3, n_trends=1).fit_laplace(data, draws=200, seed=0),
        )
        bands = [x.interval("cycle") for x in fits]
        covered = [((a < cycle) & (cycle < b)).to_numpy().mean() for a, b in bands]
        return [
            found.n_trends == 1,
            (found.random_walks == data.columns.isin(walks)).mean(),
            *covered,
        ]

    names = "Trends counted", "Random walks told", "EM's bands cover", "The posterior's"
    print_table(
        [{k: f"{x:.1%} ± {y:.1%}" for k, x, y in zip(names, *means(scores, 40), strict=True)}]
    )
    data, rows = us_levels(), []
    for model in (
        bd.PCA(3, n_trends=1),
        bd.EM(3, lags=2, n_trends=1),
        bd.EM(4, lags=2, n_trends=1),
    ):
        gap = model.fit(data).cycle["GDPC1"]
        yearly = gap.groupby(gap.index.year).mean()[[1982, 2000, 2007, 2009, 2020]]
        rows.append(
            {"Model": f"{type(model).__name__}({model.n_factors})", **yearly.round(1).rename(str)}
        )
    print_table(rows)


def euro():
    """Forni and others' indicator: the weighted sum of the common components of countries' GDP."""
    tables = {}
    for name in WIDE:
        monthly, gdp, _ = wide_panel(REFERENCE_DATA, name)
        summed = monthly.rolling(3).mean().rolling(3).sum()[monthly.index.month % 3 == 0]
        tables[name] = summed.set_axis(summed.index.asfreq("Q")).assign(GDP=gdp.squeeze())
    data = pd.concat(tables, axis=1).loc["2000Q3":"2019"].dropna(axis=1)
    data.columns = data.columns.map(" ".join)
    shares = {"austria": 7, "germany": 61, "spain": 23, "ireland": 5, "portugal": 4}  # of their GDP
    weights = {f"{name} GDP": x / 100 for name, x in shares.items()}
    print(data.shape, bd.select_shocks(data).choices)
    fit = bd.DynamicPCA(3, index_weights=weights).fit(data)
    growth, gdp = fit.coincident_index.diff(), data[list(weights)]
    print(f"Its correlation with their GDP's growth: {growth.corr(gdp @ pd.Series(weights)):.2f}")
    table = {
        "Common share": fit.variance_explained[list(weights)],
        "Correlation of that part with the indicator": fit.common_component[list(weights)].corrwith(
            growth
        ),
    }
    print_table(pd.DataFrame(table).round(2).reset_index(names="Series").to_dict("records"))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {x.__name__: x for x in (breaks, shocks, levels, euro)}
    for part in sys.argv[1:] or parts:
        parts[part]()
