"""The criteria and the spectral tests with their defaults. Arguments choose parts by name."""

import sys
import warnings

import joblib
import numpy as np
import pandas as pd

import bayesdfm as bd
from benchmarks.breaks import PERSISTENT, with_warnings
from benchmarks.timing import print_table
from tests.real_panels import fred_md
from tests.simulated import factor_panel, monthly, moving_average, weakly_lagged


def each(function, count, *arguments):
    jobs = (joblib.delayed(function)(seed, *arguments) for seed in range(count))
    return pd.DataFrame(joblib.Parallel(2)(jobs)).astype(float).mean()


def _weak(seed, design):
    data, out = weakly_lagged(seed, 0.35, **design), {}
    for test in ("bootstrap", "wald"):
        rejected = (
            bd.DistributedLagDFM(2, lags=6, test=test).fit(data).weak_factor_test["p_value"] < 0.05
        )
        out |= {
            f"{test}, size": rejected.iloc[3:].mean(),
            f"{test}, power": rejected.iloc[:3].mean(),
        }
    return out


def _onatski(seed, design):
    data = factor_panel(
        seed, 200, 100, (design.get("factor_ar", 0),) * 2, design.get("noise_ar", 0), 1
    )[0]
    with warnings.catch_warnings(action="ignore"):
        p_values = bd.select_shocks(data, n_orderings=1, significance=0.05).table["Onatski"]
    return {"Onatski, size": p_values[2] < 0.05, "Onatski, power": p_values[1] < 0.05}


def tests():
    """The weak factor is a third lag with a loading of 0.35. Onatski's test meets two shocks."""
    designs = {"White": {}, "Persistent": PERSISTENT}
    table = {k: pd.concat([each(_weak, 30, x), each(_onatski, 300, x)]) for k, x in designs.items()}
    print_table(pd.DataFrame(table).map("{:.1%}".format).reset_index().to_dict("records"))


def _shocks(seed, model, n, periods):
    data = monthly(np.random.default_rng(seed).normal(size=(periods, n)))
    if model != "Noise":
        data = bd.simulate.forni(model, n_series=n, n_periods=periods, seed=seed).data
    found, warned = with_warnings(bd.select_shocks, data)
    right = {x: found.choices[x] == 2 * (model != "Noise") for x in ("AW", "HL", "share")}
    return right | {"Warned": warned, "Wrong in silence": not (warned or right["share"])}


def shocks():
    rows = []
    for n, periods in [(50, 100), (50, 400), (100, 200)]:
        for model in ("M1", "M3", "M4", "Noise"):
            found = each(_shocks, 20, model, n, periods).map("{:.0%}".format)
            rows.append({"Panel": f"{model}, {n} x {periods}", **found})
    print_table(rows)
    for select in (bd.select_factors, bd.select_shocks):
        print(repr(select(fred_md().loc[:"2019"])).split("\n  ")[0])


def _indicator(seed, n, periods):
    data, truth = moving_average(seed, periods, n, 0)[0], {}
    lags = np.arange(-48, 49)
    smooth = pd.Series(
        np.convolve(data["x0"], np.sinc(lags / 6) * np.hanning(97) / 6, "same"), data.index
    )
    fit = bd.GeneralizedPCA(2, n_factors=6).fit(data.iloc[:-150]).update(data)
    for form in ("diagonal", "whole"):
        error = (fit.growth_indicator("x0", covariance=form) - smooth).iloc[-150:-48]
        truth[form] = (error**2).mean() / smooth.var()
    return truth


def indicator():
    rows = [
        {"Panel": f"{n} x {t}", **each(_indicator, 40, n, t + 150).round(3)}
        for n, t in [(20, 400), (100, 200), (100, 600)]
    ]
    data, lags = fred_md().loc[:"2019"], np.arange(-48, 49)
    fit = bd.GeneralizedPCA(3, n_factors=6, missing="fill").fit(data.loc[:"1999"]).update(data)
    for name in ("INDPRO", "PAYEMS", "CPIAUCSL"):
        y = data[name].interpolate()
        smooth = pd.Series(np.convolve(y, np.sinc(lags / 6) * np.hanning(97) / 6, "same"), y.index)[
            "2000":"2015"
        ]
        errors = {
            x: fit.growth_indicator(name, covariance=x) - smooth for x in ("diagonal", "whole")
        }
        rows.append(
            {
                "Panel": name,
                **{k: round((x**2).mean() / smooth.var(), 3) for k, x in errors.items()},
            }
        )
    print_table(rows)


def _responses(seed, design):
    data, truth = moving_average(seed, **design)
    fit = bd.OneSidedGDFM(2).fit(data)
    found = bd.impulse_responses(fit, recursive=["x0", "x1"], horizon=8, draws=100, progress=False)
    lower, upper = found.interval()
    inside = ((lower <= truth + 1e-12) & (truth - 1e-12 <= upper)).mean(["series", "shock"])
    return {f"Horizon {h}": float(inside[h]) for h in (0, 1, 2, 4, 8)}


def responses():
    designs = {
        "Each series' own, 60 x 300": {},
        "The same, 40 x 150": {"n": 40, "periods": 150},
        "0.85 and 0.5 for all, 60 x 300": {"roots": (0.85, 0.5)},
        "0.9 and 0.2 for all, 40 x 200": {"n": 40, "periods": 200, "roots": (0.9, 0.2)},
    }
    print_table(
        [{"Roots": k, **each(_responses, 40, x).map("{:.0%}".format)} for k, x in designs.items()]
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {x.__name__: x for x in (tests, shocks, indicator, responses)}
    for name in sys.argv[1:] or parts:
        parts[name]()
