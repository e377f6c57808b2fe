"""Diagnostics, time and memory of the Bayesian models with their defaults, on real data.

Each case runs in a process of its own. Arguments choose cases by the start of their names.
"""

import multiprocessing
import resource
import sys
import time
import warnings

import bayesdfm as bd
from benchmarks.timing import print_table
from tests import real_panels as panels
from tests.real_panels import REFERENCE_DATA


def linear(data, n_factors=4, **options):
    return bd.BayesianDFM(n_factors, lags=2, **options), data


def by_group(structure):
    return bd.HierarchicalDFM(bd.datasets.fred_md_groups(), structure=structure), panels.fred_md()


def by_region(structure):
    data, regions = panels.countries(REFERENCE_DATA)
    return bd.HierarchicalDFM(regions, structure=structure), data


CASES = {
    "FRED-MD, 4 factors": lambda: linear(panels.fred_md()),
    "FRED-MD, 1 factor": lambda: linear(panels.fred_md(), 1),
    "FRED-MD, 8 factors": lambda: linear(panels.fred_md(), 8),
    "FRED-MD, AR(1) noise": lambda: linear(panels.fred_md(), idiosyncratic="ar1"),
    "FRED-MD, outliers left in": lambda: linear(panels.fred_md(outliers=True)),
    "Stock-Watson, 4 factors": lambda: linear(panels.stock_watson(REFERENCE_DATA)),
    "Nested, FRED-MD": lambda: by_group("nested"),
    "Additive, FRED-MD": lambda: by_group("additive"),
    "Nested, 111 countries": lambda: by_region("nested"),
    "Additive, 111 countries": lambda: by_region("additive"),
    "Drift and volatility, 19 economies": lambda: (
        bd.TimeVaryingDFM(stochastic_volatility=True),
        panels.advanced_economies(REFERENCE_DATA),
    ),
    "Drift, 30 monthly series": lambda: (bd.TimeVaryingDFM(), panels.real_activity()),
}


def run(name):
    warnings.simplefilter("ignore")
    model, data = CASES[name]()
    start = time.perf_counter()
    fit = model.fit(data, seed=1, progress=False)
    seconds = time.perf_counter() - start
    agreement = ""
    if type(model) is not bd.TimeVaryingDFM:
        qml = model.fit_em if hasattr(model, "fit_em") else model._qml().fit
        agreement = f"{bd.compare(fit, qml(data, progress=False)).trace_r2:.3f}"
    fit.interval("common_component")
    rhat, ess, divergences, _ = vars(fit.diagnostics).values()
    return {
        "Case": name,
        "R-hat, ESS, divergences": f"{rhat:.3f}, {ess:.0f}, {divergences}",
        "Thinning": fit.idata["sample_stats"].attrs["thin"],
        "Trace R² against EM": agreement,
        "Higher peak": "yes" * any("higher" in x for x in fit.warnings),
        "Seconds": f"{seconds:.0f}",
        "Peak MB": f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000:.0f}",
    }


if __name__ == "__main__":
    rows = []
    for name in CASES:
        if name.startswith(tuple(sys.argv[1:]) or ""):
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                rows.append(pool.apply(run, [name]))
            print(rows[-1], file=sys.stderr)
    print_table(rows)
