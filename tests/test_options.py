"""No modelling option is passed over: each changes the result, or is refused, or is warned of.

A new option of a public model or function fails here until `OTHER` has a value for it.
"""

import dataclasses
import inspect
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

import bayesdfm as bd
from tests.simulated import business_cycle, factor_panel, quarterly

DATA = factor_panel(0, periods=144, n=16, noise_ar=0.5)[0].mul(np.linspace(1, 3, 16)) + 1
DATA.iloc[100] += np.linspace(-6, 30, 16)
DATA["x3"] += 3 * np.sin(np.arange(144) / 9)
GDP = quarterly(DATA["x0"] + DATA["x1"]).iloc[1:-1]
RAGGED = DATA.assign(x15=DATA["x15"].iloc[70:], x14=DATA["x14"].iloc[:-1])
CYCLE = business_cycle(0, periods=180)[0].assign(
    x3=lambda x: x["x3"].iloc[110:], x2=lambda x: -x["x2"]
)
CYCLE.iloc[60] -= 25
FIRST = [f"x{i}" for i in range(8)]


def tight(name, dims):
    import pymc as pm

    return pm.InverseGamma(name, mu=1.0, sigma=0.02, dims=dims)


# They steer the work or hold the data, and are no part of a model.
PLUMBING = {"data", "fit", "source", "quarterly", "slower", "seed", "progress", "n_jobs", "draws"}
PLUMBING |= {"max_rotations", "target", "groups", "peaks"}
# A value that is not the default, and any other options under which it should matter.
OTHER = {
    "aggregation": "last", "anchors": ["x1", "x2"], "bandwidth": 0.3, "break_date": "1984-01",
    "blocks": {"all": "all", "first": FIRST}, "constant": False, "correlation": "dcc",
    "correlated_noise": {"x0": "a", "x1": "a"}, "model": bd.TwoStep(),
    "regressors": "indicators", "screening": True, "countercyclical": "x1",
    "cumulate": True, "cumulative": True, "date": "1985-01", "drifting": ["x1"],
    "duration_dependence": True, "factors_from": FIRST, "fat_tails": True, "fdr": 0.1,
    "fill": "stock-watson", "horizon": 2, "idiosyncratic": "ar2", "index_weights": {"x0": 1},
    "kernel": "parzen", "lags": 3, "loading_lags": 1, "local_mean_years": 5, "long_run": ["x1"],
    "max_breaks": 1, "max_factors": 4, "max_lags": 3, "max_shocks": 3, "means": "sample",
    "min_periods": 30, "min_share": 0.3, "missing": "trim", "n_basis": 3, "n_breaks": 3,
    "n_factors": 3, "n_orderings": 2, "n_predictors": 5, "n_regimes": 3, "n_shocks": 1,
    "normalization": "loadings", "observed": ["x5"], "outlier_threshold": 2.0, "own_lags": 0,
    "penalty": "published", "pooling": False, "prewhiten": False, "priors": {"noise_sd": tight},
    "prob": 0.5, "procyclical": "x2", "proxies": ["x4"], "recession_regimes": 2,
    "recursive": ["x2"], "robust": False, "rotation": "varimax", "rule": "hard",
    "second_factor": ["x2", "x3"], "selection": None, "sign_horizon": 1, "significance": 0.05,
    "signs": {"x0": 1}, "slow": FIRST[1:], "sparse": True, "standardize": False,
    "standardize_residuals": False, "stochastic_volatility": True, "structure": "additive",
    "switching": "intercept", "switching_variance": True, "targeting": "hard", "test": "wald",
    "threshold": 3.0, "trend": True, "trim": 0.3, "volatility": "cosines", "weighted": True,
    "variant": "textbook", "weights": "unrestricted", "window": 5, "zeros": {"F2": ["x0"]},
    "first_step": "likelihood", "n_trends": 1, "random_walks": ["x1"], "switching_ar": True,
    "switching_loadings": True, "instrument": {"x0": DATA["x1"]}, "narrative": {"1985-01": 1},
    "size": {"x0": 0.25}, "exog": ["x5"],
}  # fmt: skip
# These bear only on borderline panels, which the functions' own tests have.
BORDERLINE = [
    ("select_factors", "n_orderings"),
    ("select_shocks", "n_orderings"),
    ("break_dates", "penalty"),
]
SPECTRAL = {"n_shocks": 2, "missing": "fill"}
# Each with its options in the plain case, and the values that take the place of those above.
CASES = {
    "PCA": ({"n_factors": 2}, {}),
    "LocalPCA": ({}, {}),
    "TwoStep": ({"n_factors": 2}, {}),
    "EM": ({"n_factors": 2}, {}),
    "DynamicPCA": (SPECTRAL, {}),
    "GeneralizedPCA": (SPECTRAL, {}),
    "OneSidedGDFM": (SPECTRAL | {"n_orderings": 3}, {}),
    "DistributedLagDFM": ({"missing": "fill", "lags": 2}, {"selection": "all"}),
    "DynamicComponents": ({"missing": "fill"}, {}),
    "DiffusionIndex": ({"target": "x0", "horizon": 3, "selection": None}, {"selection": "bic"}),
    "ThreePassFilter": ({"target": "x0", "horizon": 3}, {}),
    "BridgeEquation": ({"n_factors": 2}, {}),
    "FactorMIDAS": ({"target": "gdp"}, {"horizon": 1, "switching": True}),
    "CollapsedDFM": ({"target": "gdp"}, {}),
    "FAVAR": ({"observed": "x0", "n_factors": 2}, {}),
    "BayesianDFM": ({"n_factors": 2}, {}),
    "TimeVaryingDFM": ({"n_factors": 2, "n_basis": 2, "drifting": ["x0"]}, {}),
    "HierarchicalDFM": ({"groups": {x: x in FIRST for x in [*DATA, "gdp"]}}, {"n_factors": 2}),
    "MarkovSwitchingDFM": ({}, {"trend": False, "fat_tails": False, "n_factors": 2, "lags": 1}),
    "select_factors": ({}, {}),
    "select_lags": ({}, {"n_factors": 1}),
    "select_shocks": ({"n_orderings": 3}, {"n_factors": 2}),
    "break_test": ({}, {"method": "han-inoue", "n_factors": 2, "lags": 9}),
    "break_dates": ({}, {"n_factors": 1, "method": "ma-su"}),
    "series_break_tests": ({}, {"method": "yamamoto-tanaka-wald", "lags": 0, "n_factors": 1}),
    "constancy_test": ({"draws": 2, "n_jobs": 1}, {"idiosyncratic": "white", "n_factors": 1}),
    "split_sample_forecasts": ({"date": "1986-01"}, {"n_factors": 1}),
    "poet": ({}, {"method": "bai-liao", "n_factors": 1}),
    "factor_garch": ({"n_factors": 2}, {"idiosyncratic": "constant", "standardize": False}),
    "spectrum": ({}, {}),
    "check_spectrum": ({}, {}),
    "idiosyncratic_network": ({}, {"penalty": 0.05, "method": "nodewise"}),
    "impulse_responses": ({"recursive": ["x0"], "draws": 0}, {}),
}
SAMPLED = ["BayesianDFM", "TimeVaryingDFM", "HierarchicalDFM", "MarkovSwitchingDFM"]
OUTPUTS = ["factors", "loadings", "common_component", "coincident_index", "weak_factor_test"]


def outcome(name, options):
    item = getattr(bd, name)
    if not isinstance(item, type):
        first = next(iter(inspect.signature(item).parameters))
        data = DATA if name == "factor_garch" else RAGGED
        return item(bd.EM(2).fit(data) if first == "fit" else data, **options)
    model = item(**options)
    if name == "MarkovSwitchingDFM":
        return model.fit_laplace(CYCLE, quarterly=quarterly(CYCLE["x0"]).iloc[1:], draws=10)
    slower = {"quarterly": GDP} if "quarterly" in inspect.signature(model.fit).parameters else {}
    if name in SAMPLED:
        return model.fit_laplace(RAGGED, draws=10, seed=0, **slower)
    return model.fit(RAGGED, **slower)


def contents(x):
    """Return the numbers and labels in any result."""
    if isinstance(x, bd.Result):
        tables = [getattr(x, name) for name in OUTPUTS if hasattr(x, name)]
        if hasattr(x, "nowcast") and "gdp" in x.data:
            return [*map(contents, tables), contents(x.nowcast(horizon=2).mean)]
        ahead = x.forecast(2).mean if hasattr(x, "forecast") else None
        return [*map(contents, [*tables, ahead, getattr(x, "equations", None)])]
    if hasattr(x, "responses") or hasattr(x, "density"):
        return contents(x.responses.to_numpy() if hasattr(x, "responses") else x.density)
    if dataclasses.is_dataclass(x) or isinstance(x, tuple):
        return [contents(part) for part in (x if isinstance(x, tuple) else vars(x).values())]
    if isinstance(x, pd.DataFrame | pd.Series | np.ndarray):
        return pd.DataFrame(np.ravel(x)).to_csv(float_format="%.6g")
    return repr(x)


def said_and_found(name, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = contents(outcome(name, options))
    return " ".join(str(x.message) for x in caught), found


@cache
def plain(name):
    return said_and_found(name, CASES[name][0])[1]


def options_of(name):
    names = inspect.signature(getattr(bd, name)).parameters
    return [x for x in names if x not in PLUMBING and (name, x) not in BORDERLINE]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "option"), [(x, y) for x in CASES for y in options_of(x)])
def test_an_option_has_an_effect_or_a_word(name, option):
    base, own = CASES[name]
    try:
        said, found = said_and_found(name, base | {option: (OTHER | own)[option]})
    except (bd.SpecificationError, bd.DataError):
        return
    assert found != plain(name) or f"{option} has no effect" in said


def test_every_model_and_option_is_in_the_table():
    models = [x for x in bd.__all__ if hasattr(getattr(bd, x), "fit") and x[0].isupper()]
    assert {*models} - {"Pool"} <= {*CASES}  # its options are of other models, and have own tests
    assert [(x, y) for x in CASES for y in options_of(x) if y not in OTHER | CASES[x][1]] == []


@pytest.mark.parametrize(
    ("option", "call"),
    [
        ("volatility", lambda: bd.BayesianDFM(volatility="jumps")),
        (
            "n_basis",
            lambda: bd.BayesianDFM(n_basis=4, stochastic_volatility=True, volatility="jumps"),
        ),
        ("threshold", lambda: bd.DiffusionIndex("x0", threshold=2, targeting="soft")),
        ("rule", lambda: bd.poet(DATA, method="bai-liao", rule="hard")),
        (
            "priors",
            lambda: bd.MarkovSwitchingDFM(priors={"noise_sd": tight}).fit_ml(CYCLE, starts=1),
        ),
        (
            "trend",
            lambda: bd.HierarchicalDFM({x: x in FIRST for x in DATA}, trend=True).fit_em(DATA),
        ),
    ],
)
def test_one_that_other_choices_leave_idle_is_named(option, call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    assert f"{option} has no effect" in " ".join(str(x.message) for x in caught)
