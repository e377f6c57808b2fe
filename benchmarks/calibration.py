"""Whether posteriors are calibrated, on simulated panels. Arguments choose parts by name."""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

import bayesdfm as bd
from bayesdfm.analysis.parallel import in_parallel
from benchmarks.timing import print_table
from tests.simulated import turbulent

ONE_CHAIN = {"draws": 300, "tune": 100, "chains": 1}
ANCHORED = bd.BayesianDFM(
    2,
    anchors=[0, 1],
    standardize=False,
    priors={
        "noise_sd": partial(pm.LogNormal, mu=-0.7, sigma=0.3),
        "shock_sd": partial(pm.LogNormal, mu=-0.1, sigma=0.2),
    },
)


def ranks_of_truth(values, truth, seed):
    warnings.simplefilter("ignore")
    fit = ANCHORED.fit(values, seed=seed, progress=False, draws=297, tune=100, chains=1)
    draws = fit.idata["posterior"].isel(chain=0, draw=slice(None, None, 3))
    return np.concatenate([(draws[name] < x).sum("draw") for name, x in truth.items()], axis=None)


def ranks(replications=1000, n_jobs=2):
    """Return the ranks (replications, parameters) of a prior draw among 99 posterior draws."""
    shape = np.random.default_rng(0).normal(size=(60, 6))
    tree = ANCHORED.prior_predictive(shape, draws=replications, seed=0)
    prior, panels = tree["prior"].isel(chain=0), tree["prior_predictive"]["y"].to_numpy()[0]
    names = ["loadings", "noise_sd", "shock_sd", "shock_cross", "var_coefficients"]
    jobs = [
        (x, {name: prior[name][d].to_numpy() for name in names}, d) for d, x in enumerate(panels)
    ]
    return np.array(list(in_parallel(ranks_of_truth, jobs, n_jobs, False)))[:, 4:]  # less anchors


def uniformity(found):
    """Return each parameter's p-value for uniform ranks."""
    return np.array([stats.chisquare(np.bincount(x // 20, minlength=5)).pvalue for x in found.T])


def calibration():
    found = ranks()
    p_values = uniformity(found)
    shares = np.bincount(found.ravel() // 10) / found.size
    return {
        "Parameters": len(p_values),
        "With p below 0.05": int((p_values < 0.05).sum()),
        "Least p": f"{p_values.min():.3f}",
        "Share of ranks in each tenth": f"{shares.min():.3f} to {shares.max():.3f}",
    }


def common_covered(truth, fit):
    lower, upper = fit.interval("common_component")
    return {
        "covered": truth.common_component.pipe(lambda x: (lower < x) & (x < upper)).mean(axis=None)
    }


def coverage(replications=50, n_jobs=2):
    simulator = partial(bd.simulate.braumann, "A2", n_series=25, n_periods=100)
    return summary(simulator, bd.BayesianDFM(3), common_covered, replications, n_jobs)


def share_errors(truth, fit):
    gaps = fit.variance_decomposition - truth.truth["variance_decomposition"]
    return {"mean absolute error": gaps.abs().mean(axis=None)}


def shares(structure):
    simulator = partial(bd.simulate.hierarchical, structure)
    return summary(
        simulator,
        bd.HierarchicalDFM(simulator(seed=0).truth["groups"], structure=structure),
        share_errors,
        8,
    )


def path_errors(truth, fit):
    paths, scale = truth.truth["loading_paths"][..., 0], truth.data.std().to_numpy()
    tables = [fit.loading_paths, *fit.interval("loading_paths")]
    found, lower, upper = (x.to_numpy()[..., 0] * scale for x in tables)
    paths = paths * (found * paths).sum() / (paths**2).sum()  # the factor's scale is a convention
    return {
        "covered": ((lower < paths) & (paths < upper)).mean(),
        "RMSE": np.sqrt(((found - paths) ** 2).mean()),
        "RMSE of the best constant": (paths - paths.mean(axis=0)).std(),
        "movement found": found.std(axis=0).mean(),
    }


def volatility_ratio(truth, fit):
    path = fit.factor_volatility["F1"]
    return {"later over earlier": path.iloc[140:].mean() / path.iloc[:100].mean()}


def turbulence(seed, fat):
    """The factor's scale is a convention, and is matched by the loadings."""
    warnings.simplefilter("ignore")
    truth = turbulent(seed, fat=fat)
    model = bd.BayesianDFM(trend=["x0", "gdp"], fat_tails=True, stochastic_volatility=True)
    fit = model.fit_laplace(truth.data, quarterly=truth.gdp, draws=300, seed=seed)
    common = fit.common_component["x3"].to_numpy() / truth.loadings[3]
    unit = np.polyfit(fit.factors["F1"], common, 1)[0]
    volatility, weights = unit * fit.factor_volatility["F1"], fit.cell_weights.to_numpy()[:, :-1]

    def covered(name, column, path):
        lower, upper = (x[column].to_numpy() for x in fit.interval(name))
        return ((lower < path) & (path < upper)).mean()

    return {
        "trend covered": covered("trend", "gdp", 3 * truth.trend),
        "trend's correlation": np.corrcoef(fit.trend["gdp"], truth.trend)[0, 1],
        "volatility covered": covered("factor_volatility", "F1", truth.volatility / unit),
        "later over earlier": volatility.iloc[240:].mean() / volatility.iloc[:240].mean(),
        "common covered": covered("common_component", "x3", truth.loadings[3] * truth.factor),
        "outliers below half": (weights[truth.outliers] < 0.5).mean(),
        "others below half": (weights[~truth.outliers] < 0.5).mean(),
    }


def turbulences(fat):
    found = in_parallel(turbulence, [(seed, fat) for seed in range(10, 26)], 2, False)
    return pd.DataFrame(found).mean().round(3).to_dict()


def summary(simulator, model, score, replications, n_jobs=2):
    found = bd.monte_carlo(
        simulator,
        {"": model},
        score=score,
        replications=replications,
        seed=0,
        n_jobs=n_jobs,
        **ONE_CHAIN,
    )
    return found.drop(columns=["converged", "error"]).mean(skipna=False).round(3).to_dict()


PARTS = {
    "calibration": calibration,
    "coverage": coverage,
    "nested": partial(shares, "nested"),
    "additive": partial(shares, "additive"),
    "drift": partial(summary, bd.simulate.drifting, bd.TimeVaryingDFM(), path_errors, 8),
    "constant": partial(
        summary, partial(bd.simulate.drifting, drift=0), bd.TimeVaryingDFM(), path_errors, 4
    ),
    "volatility": partial(
        summary,
        partial(bd.simulate.drifting, drift=0, volatility_ratio=0.5),
        bd.BayesianDFM(stochastic_volatility=True),
        volatility_ratio,
        6,
    ),
    "turbulence": partial(turbulences, False),
    "fat": partial(turbulences, True),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        print_table([{"": name, **PARTS[name]()}])
