"""Dynamic PCA against Table 5.1 of Forni et al., and its speed. Arguments choose parts by name."""

import sys
import tracemalloc
from functools import partial

from threadpoolctl import threadpool_limits

import bayesdfm as bd
from benchmarks.timing import print_table, side_by_side
from tests import dense
from tests.real_panels import REFERENCE_DATA

# The mean relative error for n = 10, 20, 50, 100 (rows) and T = 20, 50, 100, 200.
PUBLISHED = {
    "M1": "554 394 343 296  372 244 194 162  261 150 109 081  227 123 084 059",
    "M2": "671 472 382 317  505 295 070 047  390 048 026 016  353 032 016 009",
    "M3": "633 436 340 294  479 289 211 161  384 193 128 092  344 163 103 067",
    "M4": "642 433 352 299  459 278 201 166  342 193 131 095  322 167 108 073",
}


def table():
    rows, models = [], {"": bd.DynamicPCA(2, standardize=False)}
    for model, text in PUBLISHED.items():
        theirs = iter(text.split())
        for n in (10, 20, 50, 100):
            rows.append({"Model, n": f"{model}, {n}"})
            for periods in (20, 50, 100, 200):
                simulator = partial(bd.simulate.forni, model, n_series=n, n_periods=periods)
                found = bd.monte_carlo(simulator, models, replications=100, seed=0, n_jobs=2)
                rows[-1][f"T = {periods}"] = (
                    f"{found['relative_mse'].mean():.3f} (0.{next(theirs)})"
                )
    print_table(rows)


def weak():
    data = bd.remove_outliers(bd.read_fred(REFERENCE_DATA / "fred/2023-10.csv")).loc["1960-02":]
    fit = bd.DistributedLagDFM(8, lags=24, missing="fill").fit(data)
    found = fit.variance_decomposition.join(fit.weak_factor_test)
    print(
        found.nlargest(6, "weak").round(3), found.loc[["UNRATE", "VIXCLSx"]].to_string(), sep="\n"
    )


def speed():
    data, rows = bd.simulate.forni("M4", n_series=500, n_periods=500, seed=0).data, []
    for window in (6, 22):
        calls = {
            "ours": partial(bd.DynamicPCA(2, window=window, standardize=False).fit, data),
            "plain": partial(dense.dynamic_pca, data.to_numpy(), 2, window),
        }
        with threadpool_limits(1):
            ours, plain = side_by_side(calls, rounds=3).values()
        rows.append(
            {
                "Window": window,
                "bayesdfm": f"{ours:.2f} s",
                "NumPy": f"{plain:.2f} s ({plain / ours:.0f}x)",
            }
        )
    print_table(rows)
    data = bd.simulate.forni("M4", n_series=2000, n_periods=500, seed=0).data
    tracemalloc.start()
    bd.DynamicPCA(2).fit(data).common_component  # noqa: B018
    print(f"2,000 series: {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB allocated at the peak")


if __name__ == "__main__":
    parts = {x.__name__: x for x in (table, weak, speed)}
    for name in sys.argv[1:] or parts:
        parts[name]()
