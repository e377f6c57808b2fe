"""Ragged panels: how often the criteria are right, the size of break tests, and PCA on FRED-MD."""

import sys
import time
import warnings

import joblib
import numpy as np
import pandas as pd

import bayesdfm as bd
from benchmarks.breaks import JOINT, SINGLE
from tests.ragged import SHAPES
from tests.simulated import factor_panel

ALL = {"complete": lambda x: x} | {x.__name__.replace("_", " "): x for x in SHAPES}


def one_panel(seed, shape):
    """Return whether each criterion is right, and the share that each test rejects at 5%."""
    warnings.simplefilter("ignore")
    data = ALL[shape](factor_panel(seed, 200, 60, (0.7, 0.5, 0.5), 0.3, noise_sd=1.0)[0])
    choices = bd.select_factors(data, n_orderings=1).choices
    row = {x: choices[x] == 3 for x in ("IC2", "ER", "Onatski")}
    row |= {x: bd.break_test(data, method=x).p_value < 0.05 for x in JOINT}
    row["break_dates"] = len(bd.break_dates(data).dates) > 0
    for method in SINGLE if seed % 10 == 0 else ():
        row[method] = (bd.series_break_tests(data, method=method)["p_value"].dropna() < 0.05).mean()
    return row


def thin_rows_of_fred_md():
    """The most that dropping the first two rows moves a loading, and the time of a fit."""
    data, rows = bd.remove_outliers(bd.datasets.fred_md()), {}
    for r in (2, 4, 8):
        for fill in ("expected", "stock-watson"):
            start, fit = time.perf_counter(), bd.PCA(r, fill=fill).fit(data)
            seconds, other = time.perf_counter() - start, bd.PCA(r, fill=fill).fit(data.iloc[2:])
            rows[r, fill] = np.abs(fit.loadings - other.loadings).max().max(), seconds
    return pd.DataFrame(rows, ["moved", "seconds"]).T


if __name__ == "__main__":
    panels, run = int(sys.argv[1]) if sys.argv[1:] else 300, joblib.Parallel(-1)
    print(thin_rows_of_fred_md().round(3))
    found = {x: run(joblib.delayed(one_panel)(k, x) for k in range(panels)) for x in ALL}
    print(pd.DataFrame({k: pd.DataFrame(x).mean() for k, x in found.items()}).round(3).to_string())
