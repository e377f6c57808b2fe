"""Weekly and daily models against the Aruoba-Diebold-Scotti index, and how their cost grows."""

import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd

import bayesdfm as bd
from bayesdfm.core.results.base import state_of
from bayesdfm.models.linear.filtering import run
from benchmarks.timing import print_table, side_by_side
from tests.real_panels import REFERENCE_DATA

FOLDER = REFERENCE_DATA / "high_frequency"


def inputs():
    """Weekly claims, the daily yield spread, the four coincident series and GDP, to 2019."""
    claims = bd.transform(bd.read_panel(FOLDER / "weekly.csv")[["ICSA"]], "growth").loc[:"2019"]
    spread = bd.read_panel(FOLDER / "daily.csv")[["spread_10y_3m_bill"]].loc["1967":"2019"]
    monthly, gdp = bd.datasets.us_coincident(), bd.datasets.us_gdp()
    return claims, spread.diff(), [monthly.loc["1967-02":"2019"], gdp.loc["1967Q2":"2019"]]


def monthly_means(series):
    return series.groupby(series.index.asfreq("M")).mean().loc["1968":"2019"]


def correlation(fit, cumulate=False):
    """A factor of growth on the week before is first added up to growth on the month before."""
    index = monthly_means(bd.read_panel(FOLDER / "ads_index.csv").iloc[:, 0])
    factor = fit.factors.iloc[:, 0]
    return abs(
        (monthly_means(factor.cumsum()).diff() if cumulate else monthly_means(factor)).corr(index)
    )


def against_the_index():
    claims, spread, slower = inputs()
    average, ar = {"aggregation": "average"}, {"idiosyncratic": "ar1"}
    cases = {
        'Weekly, `EM(aggregation="average")`': (bd.EM(**average).fit, claims, slower),
        "With AR(1) noise": (bd.EM(**average, **ar).fit, claims, slower),
        "`TwoStep`": (bd.TwoStep(**average).fit, claims, slower),
        "Weekly, `EM()`: growth rates": (bd.EM().fit, claims, slower),
        'Daily, `EM(aggregation="average")`': (bd.EM(**average).fit, spread, [claims, *slower]),
        "The same with AR(1) noise": (bd.EM(**average, **ar).fit, spread, [claims, *slower]),
        'Weekly, `BayesianDFM(aggregation="average")`': (
            lambda x, slower: bd.BayesianDFM(**average).fit(
                x, slower=slower, seed=0, progress=False
            ),
            claims,
            slower,
        ),
    }
    bd.EM(**average, **ar).fit(claims.iloc[:200], slower=[x.loc[:"1970"] for x in slower])
    rows = []
    for name, (method, data, tables) in cases.items():
        start = time.perf_counter()
        fit = method(data, slower=tables)
        seconds, found = time.perf_counter() - start, f"{correlation(fit):.3f}"
        if "growth" in name:
            found += f" ({correlation(fit, cumulate=True):.3f} added up)"
        converged = getattr(fit, "converged", "")
        rows.append(
            {
                "Model": name,
                "Rows": len(fit.data),
                "Correlation": found,
                "Seconds": f"{seconds:.1f}",
                "Converged": converged,
            }
        )
    print_table(rows)


def recessions():
    claims, _, slower = inputs()
    models = {
        f"{name}, {how}": bd.MarkovSwitchingDFM(aggregation=how, local_mean_years=years)
        for name, years in [("Default", "auto"), ("Textbook", 10)]
        for how in ("growth", "average")
    }
    rows = []
    for name, model in models.items():
        fit = model.fit_laplace(claims, slower=slower)
        score = fit.score(bd.datasets.nber_recessions())
        rows.append(
            {
                "Weekly switching model": name,
                "Brier": f"{score.brier:.3f}",
                "AUROC": f"{score.auroc:.3f}",
            }
        )
    print_table(rows)


def growth_of_cost():
    """One pass of the filter and the smoother, and a fit held to thirty iterations."""
    rows, rng = [], np.random.default_rng(0)
    for days in (4_000, 40_000):
        index = pd.bdate_range("1900-01-01", periods=days).to_period("D")
        factor = pd.Series(rng.normal(size=days), index).ewm(alpha=0.05).mean() * 6
        noisy = pd.DataFrame(factor.to_numpy()[:, None] + rng.normal(size=(days, 7)), index)
        slower = [
            noisy.iloc[:, k].groupby(index.asfreq(x)).mean()[1:-1]
            for x, k in [("M", slice(2, 6)), ("Q", [6])]
        ]

        def fit(noisy=noisy, slower=slower):
            return bd.EM(aggregation="average").fit(
                noisy.iloc[:, :2], slower=slower, max_iter=15, tol=1e-30, progress=False
            )

        state = state_of(fit())
        data = state.structure.data()
        times = side_by_side({"pass": lambda x=state, y=data: run(y, x.parameters), "fit": fit}, 3)
        tracemalloc.start()
        fit()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append(
            {
                "Days": days,
                "One pass, ms": f"{1e3 * times['pass']:.1f}",
                "Fit, s": f"{times['fit']:.2f}",
                "Peak MB": f"{peak / 1e6:.0f}",
            }
        )
    print_table(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    growth_of_cost()
    against_the_index()
    recessions()
