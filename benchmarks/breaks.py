"""Size and power of the break tests at 5%, and their verdicts on the Stock-Watson panel.

Su and Wang's test is run with one bootstrap draw per panel, and those draws are pooled for its
critical value (the warp-speed method).
"""

import sys

import joblib
import numpy as np
import pandas as pd

import bayesdfm as bd
from benchmarks.timing import print_table
from tests.real_panels import REFERENCE_DATA, stock_watson
from tests.simulated import broken

DESIGNS = {
    "Size": {},
    "Size, persistent": {"factor_ar": 0.7, "noise_ar": 0.3},
    "Power, shift 1": {"size": 1.0},
    "Power, shift 2": {"size": 2.0},
}
JOINT = ["chen-dolado-gonzalo", "han-inoue"]
SINGLE = ["breitung-eickmeier", "yamamoto-tanaka"]


def rejections(seed, design):
    data, out = broken(seed, **design), {}
    chosen = max(2, bd.select_factors(data).choices["IC2"])
    for when, date in [("known", data.index[100]), ("unknown", None)]:
        for method in JOINT:
            found = bd.break_test(data, method=method, n_factors=chosen, date=date)
            out[method, when] = found.p_value < 0.05
        for method in SINGLE * (seed < 100):
            table = bd.series_break_tests(data, method=method, n_factors=2, date=date)
            out[method, when] = (table["p_value"] < 0.05).mean()
    smooth = bd.constancy_test(data, n_factors=2, draws=1, seed=seed)
    error = abs((bd.break_date(data, n_factors=chosen) - data.index[100]).n)
    return out, smooth.statistic, smooth.draws[0], error


def simulations(count):
    table = {}
    for name, design in DESIGNS.items():
        jobs = (
            joblib.delayed(rejections)(k, design)
            for k in range(count // (4 if "size" in design else 1))
        )
        rows, statistics, draws, errors = zip(*joblib.Parallel(2)(jobs), strict=True)
        table[name] = pd.DataFrame(list(rows)).astype(float).mean().to_dict()
        table[name]["su-wang", "none"] = np.mean(statistics > np.quantile(draws, 0.95))
    shown = pd.DataFrame(table).map("{:.1%}".format).rename_axis(["Test", "Date"]).sort_index()
    print_table(shown.reset_index().to_dict("records"))
    print(f"break_date is within two periods in {np.mean(np.array(errors) <= 2):.0%}")


def real():
    data = stock_watson(REFERENCE_DATA)
    for r in (4, 5, 6):
        for method in SINGLE:
            table = bd.series_break_tests(data, method=method, n_factors=r, date="1984Q1")
            print(r, method, f"{(table['p_value'] < 0.05).mean():.0%} reject at 1984Q1")
        plain = bd.series_break_tests(data, n_factors=r, date="1984Q1", lags=0)
        print(r, f"{(plain['p_value'] < 0.05).mean():.0%} without GLS")
        for method in JOINT:
            print(bd.break_test(data, method=method, n_factors=r))
        print("middle 40%", bd.break_test(data, n_factors=r, trim=0.3))
        print("break_date", bd.break_date(data, n_factors=r))
    print(bd.constancy_test(data, n_factors=4, n_jobs=2))


if __name__ == "__main__":
    simulations(int(sys.argv[1]) if sys.argv[1:] else 450)
    real()
