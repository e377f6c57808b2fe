"""Size and power of every test at 5% with its defaults, and verdicts on real panels.

Su and Wang's test is run with one bootstrap draw per panel, and those draws are pooled for its
critical value (the warp-speed method).
"""

import sys
import warnings

import joblib
import numpy as np
import pandas as pd

import bayesdfm as bd
from benchmarks.timing import print_table
from tests.real_panels import REFERENCE_DATA, stock_watson
from tests.simulated import broken

PERSISTENT = {"factor_ar": 0.7, "noise_ar": 0.3}
DESIGNS = {
    "None, white": {},
    "None, persistent": PERSISTENT,
    "None, small": {**PERSISTENT, "n": 60, "r": 3},
    "All, white": {"size": 1.0},
    "All, persistent": {"size": 1.0, **PERSISTENT},
    "All, small": {"size": 1.0, **PERSISTENT, "n": 60, "r": 3},
    "Half, white": {"size": 2.0, "share": 0.5},
    "Half, persistent": {"size": 2.0, "share": 0.5, **PERSISTENT},
}
JOINT = ["chen-dolado-gonzalo", "han-inoue", "bai-duan-han"]
SINGLE = ["breitung-eickmeier", "yamamoto-tanaka", "stock-watson"]


def with_warnings(function, *arguments, **more):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = function(*arguments, **more)
    return found, any(x.category is bd.FitWarning for x in caught)


def rejections(seed, design, singles):
    """Rows of test, date, the shares rejected among stable and broken, and whether it warned."""
    data, rows = broken(seed, **design), []
    moved = np.arange(data.shape[1]) < design.get("share", "size" in design) * data.shape[1]
    for when, date in [("known", data.index[100]), ("unknown", None)]:
        for method in JOINT:
            found, warned = with_warnings(bd.break_test, data, method=method, date=date)
            shares = [np.nan, found.p_value < 0.05][:: 1 if moved.any() else -1]
            rows.append((method, when, *shares, warned))
        for method in SINGLE * singles:
            table, warned = with_warnings(bd.series_break_tests, data, method=method, date=date)
            rejected = table["p_value"] < 0.05
            rows.append((method, when, rejected[~moved].mean(), rejected[moved].mean(), warned))
    smooth, dates = bd.constancy_test(data, draws=1, seed=seed), bd.break_dates(data).dates
    right = len(dates) == 1 and abs((dates[0] - data.index[100]).n) <= 2
    rows.append(
        ("break_dates", "", *([np.nan, right] if moved.any() else [len(dates) > 0, np.nan]), 0)
    )
    return rows, smooth.statistic, smooth.draws[0]


def cell(row):
    shares = ", ".join(
        f"{x:.1%}" if k == "stable" else f"{x:.0%}" for k, x in row[:2].dropna().items()
    )
    return shares + " w" * bool(row["warned"] > 0.5)


def simulations(count):
    table = {}
    for name, design in DESIGNS.items():
        panels = count // (6 if "size" in design else 1)
        jobs = (joblib.delayed(rejections)(k, design, k < count // 20) for k in range(panels))
        rows, statistics, draws = zip(*joblib.Parallel(2)(jobs), strict=True)
        rows = [row for each in rows for row in each]
        share = np.mean(statistics > np.quantile(draws, 0.95))
        rows.append(("su-wang", "", *[np.nan, share][:: 1 if "size" in design else -1], 0))
        found = pd.DataFrame(rows, columns=["Test", "Date", "stable", "broken", "warned"])
        table[name] = (
            found.set_index(["Test", "Date"])
            .astype(float)
            .groupby(level=[0, 1])
            .mean()
            .apply(cell, axis=1)
        )
    print_table(pd.DataFrame(table).reset_index().to_dict("records"))


def real():
    data = stock_watson(REFERENCE_DATA)
    for method in SINGLE:
        table = bd.series_break_tests(data, method=method, n_factors=4, date="1984Q1")
        print(method, f"{(table['p_value'] < 0.05).mean():.0%} reject at 1984Q1")
    table = bd.series_break_tests(data, method="stock-watson", n_factors=4, date="1984Q1", lags=4)
    print(f"as published, {(table['p_value'] < 0.05).mean():.0%}")
    for method in JOINT:
        print(bd.break_test(data, method=method))
    print(bd.break_date(data), bd.break_dates(data), bd.constancy_test(data, n_jobs=2), sep="\n")
    print(bd.split_sample_forecasts(data, date="1984Q1", n_factors=4).median())
    print(bd.break_dates(bd.remove_outliers(bd.read_fred(REFERENCE_DATA / "fred/2026-03-MD.csv"))))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    simulations(int(sys.argv[1]) if sys.argv[1:] else 400)
    real()
