"""Fits with one known fault each, and clean ones."""

import warnings

import numpy as np
from scipy import signal

import bayesdfm as bd
from tests.simulated import factor_panel, monthly, noisy, quarterly

SHAPES = [(30, 200), (12, 300), (60, 150), (20, 240), (100, 400)]  # series and periods
FAULTS = [
    "shared noise",
    "persistent noise",
    "too few factors",
    "too many factors",
    "factor is one series",
    "factor is one cluster",
    "unexplained target",
    "weak anchor",
    "fat tails",
    "changing volatility",
]
MODELS = {
    "PCA": lambda r, data, more: bd.PCA(r).fit(data),
    "TwoStep": lambda r, data, more: bd.TwoStep(r).fit(data, **more),
    "EM": lambda r, data, more: bd.EM(r).fit(data, progress=False, **more),
    "Bayesian": lambda r, data, more: bd.BayesianDFM(
        r, anchors=more.pop("anchors", None)
    ).fit_laplace(data, draws=100, seed=0, **more),
}


def applies(model, fault):
    needs = {"weak anchor": ["Bayesian"], "unexplained target": ["TwoStep", "EM", "Bayesian"]}
    # Principal components weigh all series alike, so they do not settle on a precise one.
    needs["factor is one series"] = ["EM", "Bayesian"]
    return model in needs.get(fault, MODELS)


def panel_with(fault, seed):
    """Return the number of factors to ask for, a panel, and more arguments. None is no fault."""
    (n, periods), rng = SHAPES[seed % len(SHAPES)], np.random.default_rng([seed, 1])
    n = {"factor is one cluster": max(n, 20), "factor is one series": 6 + seed % 10}.get(fault, n)
    _, factors, loadings = factor_panel(seed, periods, n)
    noise = rng.normal(size=(periods, n)) * rng.uniform(0.7, 1.3, n)
    r, more = {"too few factors": 1, "too many factors": 3}.get(fault, 2), {}
    if fault == "shared noise":
        return r, noisy(seed, "clusters", n, periods, size=3, within=0.6)[0], more
    if fault == "persistent noise":
        noise[:, ::3] = signal.lfilter([0.75**0.5], [1, -0.5], noise[:, ::3], axis=0)
    elif fault == "factor is one series":  # it has a near copy
        r, factors, loadings = 1, factors[:, :1], rng.uniform(0.3, 0.6, (n, 1))
        loadings[:2], noise[:, 1] = 1, noise[:, 0] + 0.03 * noise[:, 1]
    elif fault == "factor is one cluster":
        loadings[:, 1], noise[:, : n // 5] = 0, 0.5 * noise[:, : n // 5] + 1.5 * noise[:, :1]
        noise[:, 0] += 0.5 * rng.normal(size=periods)
    elif fault == "unexplained target":
        more = {"quarterly": quarterly(monthly(rng.normal(size=(periods, 1)))["x0"])}
    elif fault == "weak anchor":
        r, loadings[0], loadings[:, 1], more = 1, 0, 0, {"anchors": ["x0"]}
    elif fault == "fat tails":
        noise *= np.sqrt(2 / rng.chisquare(4, noise.shape))
    elif fault == "changing volatility":
        noise[periods // 2 :] *= 1.6
    data = monthly(factors @ loadings.T + noise)
    if seed % 2:
        data.iloc[: periods // 3, 2::4], data.iloc[-1, ::2] = np.nan, np.nan
    return r, data, more


def found_in(model, fault, seed):
    """Return the kinds of fault that `check` reports."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return set(MODELS[model](*panel_with(fault, seed)).check().findings["kind"])
        except bd.SpecificationError as error:
            if "anchors" not in str(error):
                raise
            return {"weak anchor"}  # the fit itself has refused it
