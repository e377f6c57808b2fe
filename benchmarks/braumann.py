"""Braumann's (2012) tables beside ours. Name `bayes` for the Bayesian estimator."""

import sys
import warnings
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd

import bayesdfm as bd
from bayesdfm.primitives.dynamics.var import leading_root, run_var
from benchmarks.timing import print_table
from tests.real_panels import REFERENCE_DATA, stock_watson

# His medians of two-step over PCA, EM over PCA, and EM over two-step, by n and T.
RATIOS = {
    "A1": {
        (10, 25): (1.024, 1.03, 1.005),
        (10, 150): (1.035, 1.038, 1.003),
        (25, 50): (1.01, 1.011, 1),
        (100, 150): (1.002, 1.002, 1),
    },
    "A2": {
        (10, 25): (1.024, 1.039, 1.015),
        (10, 150): (1.05, 1.094, 1.039),
        (25, 50): (1.025, 1.033, 1.008),
        (100, 150): (1.006, 1.007, 1),
    },
}
# His medians for PCA, two-step and EM in model A1.
LEVELS = {
    ("strict", 10, 25): (0.612, 0.626, 0.627),
    ("strict", 25, 50): (0.839, 0.848, 0.847),
    ("strict", 10, 150): (0.869, 0.902, 0.906),
    ("strict", 100, 150): (0.949, 0.951, 0.951),
    ("cross", 10, 150): (0.847, 0.860, 0.859),
    ("cross", 100, 150): (0.941, 0.943, 0.943),
    ("cross-time", 10, 150): (0.835, 0.821, 0.808),
    ("cross-time", 100, 150): (0.949, 0.950, 0.950),
    ("general", 10, 150): (0.642, 0.602, 0.559),
    ("general", 100, 150): (0.948, 0.949, 0.948),
}
# Model, noise, lags, long memory, and the percentage of his runs in which the likelihood fell.
FAILURES = [
    ("A1", "general", 1, False, 5),
    ("A1", "general", 2, False, 76),
    ("A1", "general", 3, False, 75),
    ("A1", "general", 3, True, 92),
    ("B1", "general", 2, False, 12),
    ("B1", "cross-time", 2, False, 18),
    ("B1", "cross", 2, False, 16),
    ("B1", "strict", 2, False, 24),
    ("B2", "general", 2, False, 8),
    ("B2", "cross", 2, False, 14),
    ("B2", "strict", 2, False, 12),
    ("C1", "general", None, True, 5),
]
# His Tables 19 and 27 at T = 150, by factors, shocks and series; the least dependent noise.
CALIBRATED = {
    (3, 3, 25): (0.891, 0.921, 0.924),
    (3, 3, 100): (0.965, 0.972, 0.972),
    (3, 2, 25): (0.896, 0.936, 0.939),
    (3, 2, 100): (0.968, 0.978, 0.979),
}
SHAPES = {"A1": (1, 1), "A2": (3, 3), "B1": (3, 1), "B2": (4, 2), "C1": (4, 2)}


def uncentred_r2(truth, fit):
    """His measure: the estimated factors regressed on the true ones, without a constant.

    Each estimated factor has the variance that it explains, as a principal component does.
    """
    estimate, factors = (
        fit.factors.to_numpy() * np.linalg.norm(fit.loadings, axis=0),
        truth.factors.to_numpy(),
    )
    fitted = factors @ np.linalg.lstsq(factors, estimate, rcond=None)[0]
    return {"r2": (fitted**2).sum() / (estimate**2).sum()}


def scores(model, n, periods, models=None, replications=250, **design):
    r = SHAPES[model][0]
    models = models or {
        "PCA": bd.PCA(r),
        "two-step": bd.TwoStep(r),
        "EM": partial(bd.EM(r).fit, max_iter=25),
    }
    simulator = partial(bd.simulate.braumann, model, n_series=n, n_periods=periods, **design)
    found = bd.monte_carlo(
        simulator, models, score=uncentred_r2, replications=replications, seed=0, n_jobs=2
    )
    return found["r2"].unstack("model")[list(models)]


def listed(numbers):
    return ", ".join(f"{x:.3f}" for x in numbers)


def tables():
    rows = []
    for (noise, n, t), his in LEVELS.items():
        row = {"Noise": noise, "n, T": f"{n}, {t}", "His": listed(his)}
        for name, roots in [("Root 0.6 to 0.9", None), ("Root 0.85", (0.85, 0.85))]:
            row[name] = listed(scores("A1", n, t, noise=noise, roots=roots).median())
        rows.append(row)
    print_table(rows)
    rows = []
    for model, published in RATIOS.items():
        for (n, t), his in published.items():
            pca, two, em = scores(model, n, t).to_numpy().T
            ours = np.median([two / pca, em / pca, em / two], axis=1)
            rows.append(
                {"Model, n, T": f"{model}, {n}, {t}", "His": listed(his), "Ours": listed(ours)}
            )
    print_table(rows)


def calibrated():
    """The factors' VAR(1) is that of Stock and Watson's panel. He does not print his own."""
    data, rows = stock_watson(REFERENCE_DATA), []
    for (r, q, n), his in CALIBRATED.items():
        fit, found = bd.TwoStep(r, n_shocks=q).fit(data), []
        for seed in range(100):
            rng, root = (
                np.random.default_rng(seed),
                leading_root(fit.shock_covariance.to_numpy(), q),
            )
            factors = run_var(fit.var_coefficients.to_numpy(), rng.normal(size=(250, q)) @ root.T)[
                100:
            ]
            loadings, share = rng.normal(size=(n, r)), rng.uniform(0.1, 0.9, n)
            sd = np.sqrt(share / (1 - share) * (loadings**2).sum(axis=1))
            panel = pd.DataFrame(factors @ loadings.T + sd * rng.normal(size=(150, n)))
            truth = SimpleNamespace(factors=pd.DataFrame(factors))
            fits = (
                x.fit(panel) for x in (bd.PCA(r), bd.TwoStep(r, n_shocks=q), bd.EM(r, n_shocks=q))
            )
            found.append([uncentred_r2(truth, x)["r2"] for x in fits])
        rows.append(
            {
                "r, q, n": f"{r}, {q}, {n}",
                "His": listed(his),
                "Ours": listed(np.median(found, axis=0)),
            }
        )
    print_table(rows)


def failures():
    rows = []
    for model, noise, lags, long_memory, his in FAILURES:
        (r, q), design = SHAPES[model], {"noise": noise, "lags": lags, "long_memory": long_memory}
        simulator = partial(bd.simulate.braumann, model, n_series=25, n_periods=100, **design)
        found = bd.monte_carlo(
            simulator,
            {"": bd.EM(r, lags=lags or 1, n_shocks=q)},
            score=lambda _, fit: {"fell": np.diff(fit.loglikelihood_path).min() < -1e-6},
            replications=20,
            seed=0,
            n_jobs=2,
        )
        rows.append(
            {
                "Model, noise, lags": f"{model}, {noise}, {lags or 1}"
                + ", long memory" * long_memory,
                "His fell": f"{his}%",
                "Ours fell or failed": int(found["fell"].ne(False).sum()),
                "Ours did not converge": int((~found["converged"]).sum()),
            }
        )
    print_table(rows)


def bayes():
    rows = []
    for model, n, t in [("A1", 10, 25), ("A2", 10, 25)]:
        r = SHAPES[model][0]
        sampler = partial(bd.BayesianDFM(r).fit, draws=150, tune=100, chains=1)
        found = scores(model, n, t, {"PCA": bd.PCA(r), "EM": bd.EM(r), "Bayesian": sampler}, 20)
        rows.append({"Model, n, T": f"{model}, {n}, {t}", **found.median().map("{:.3f}".format)})
    print_table(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or ["tables", "calibrated", "failures"]:
        globals()[name]()
