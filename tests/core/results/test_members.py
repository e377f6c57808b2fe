"""Every state-space result has the same tables, with intervals, unless it is listed here."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesdfm as bd
from bayesdfm.core.results.statespace import StateSpaceResult
from bayesdfm.models.loading import result_classes
from tests.simulated import factor_panel, quarterly

SAVED = Path(__file__).parents[2] / "results"
KINDS = [name for name, kind in result_classes().items() if issubclass(kind, StateSpaceResult)]
EXAMPLES = [f"format{7 if x in ('ridge-bridge', 'em-levels') else 1}/{x}" for x in KINDS] + [
    "format1/switching-ml-cycle", "format1/switching-posterior-cycle", "format2/linear-posterior",
    "format6/em-linked", "format6/posterior-linked", "format6/switching-ml-screened",
]  # fmt: skip
SHARES = ["variance_decomposition", "group_variance_decomposition"]
TABLES = ["factors", "filtered_factors", "loadings", "common_component", "idiosyncratic", "imputed"]
TABLES += ["residuals", "var_coefficients", "shock_covariance", "noise", "noise_links"]
TABLES += ["variance_explained", *SHARES]

# By a word in the example's name: the tables, and the reason.
NO_TABLE = [
    ("switching", ["shock_covariance"], "the shocks' size is fixed, to set the factors' scale"),
    ("switching", ["noise_links", *SHARES], "there are no links or blocks"),
    ("cycle", ["var_coefficients"], "the regimes alone make the factor persist"),
    ("screened", ["var_coefficients"], "that is the same model"),
    ("switching-two-step", ["noise"], "it models the component alone"),
    ("collapsed", ["residuals", "noise", "noise_links", *SHARES], "it models the components"),
]
OF_COMPONENTS = ["loadings", "common_component", "idiosyncratic", "variance_explained"]
OF_PARAMETERS = [
    "filtered_factors",
    "loadings",
    "residuals",
    "var_coefficients",
    "shock_covariance",
]
OF_PARAMETERS += ["noise", "variance_explained", *SHARES]
NO_INTERVAL = [
    ("levels", OF_PARAMETERS, "neither the formulas nor the bootstrap hold with unit roots"),
    ("collapsed", OF_COMPONENTS, "they are outside its likelihood"),
    ("switching-two-step", OF_COMPONENTS, "they are outside its likelihood"),
    ("switching-two-step", ["factors", "filtered_factors", "residuals"], "the component is data"),
]


def excepted(listing, example):
    return {name for word, names, _ in listing if word in example for name in names}


@pytest.mark.parametrize("example", EXAMPLES)
def test_every_result_has_the_same_tables_and_intervals(example):
    fit = bd.load(SAVED / f"{example}.nc")
    assert {x for x in TABLES if not hasattr(fit, x)} == excepted(NO_TABLE, example)
    for name in (x for x in TABLES if hasattr(fit, x)):
        table = fit.table(name, 0.99)
        assert list(table) == ["estimate", "lower", "upper"]
        if name in excepted(NO_INTERVAL, example):
            assert table["lower"].isna().all()
            with pytest.raises(bd.SpecificationError, match=name):
                fit.interval(name)
        elif len(table):
            assert (table["lower"] <= table["upper"]).all(), name
            inside = table["estimate"].between(table["lower"] - 1e-9, table["upper"] + 1e-9)
            assert inside.mean() > 0.9, name
    tables = fit.summary_tables()
    assert all(isinstance(x, pd.DataFrame) for x in tables.values())
    assert tables["fit"].loc["periods", "value"] == len(fit.data)


@pytest.fixture(scope="module")
def pair():
    data = factor_panel(0, periods=300, n=10, noise_ar=0.3)[0]
    options = {"idiosyncratic": "ar1", "blocks": {"wide": "all", "own": list(data)[:5]}}
    posterior = bd.BayesianDFM(**options, peaks="ignore").fit_laplace(data, draws=300, seed=0)
    return posterior, bd.EM(**options).fit(data)


@pytest.mark.parametrize("name", ["filtered_factors", "var_coefficients", "noise", *SHARES])
def test_a_posterior_and_em_agree_on_a_long_panel(pair, name):
    posterior, em = (x.table(name) for x in pair)
    assert posterior.index.equals(em.index)
    assert em["estimate"].between(posterior["lower"], posterior["upper"]).mean() > 0.9
    widths = [(x["upper"] - x["lower"]).median() for x in (posterior, em)]
    assert widths[0] == pytest.approx(widths[1], rel=0.5)


def test_the_tables_are_those_of_the_draws(pair):
    draws, fit = pair[0].idata["posterior"], pair[0]
    mean = draws.mean(["chain", "draw"])
    np.testing.assert_allclose(fit.var_coefficients, mean["var_coefficients"])
    np.testing.assert_allclose(fit.shock_covariance, mean["shock_covariance"])
    np.testing.assert_allclose(fit.noise["variance"], (draws["noise_sd"] ** 2).mean("draw")[0])
    for each in pair:
        shares = each.variance_decomposition
        assert list(shares) == ["wide", "own", "idiosyncratic"]
        np.testing.assert_allclose(shares.iloc[:, :2].sum(axis=1), each.variance_explained)
        assert (shares["own"].iloc[5:] < 1e-12).all()


@pytest.mark.parametrize("example", [x for x in EXAMPLES if "1/" in x and "time-var" not in x])
def test_the_last_filtered_factors_are_the_smoothed_ones(example):
    fit = bd.load(SAVED / f"{example}.nc")
    np.testing.assert_allclose(fit.filtered_factors.iloc[-1], fit.factors.iloc[-1], atol=1e-6)


def test_filtered_factors_use_no_later_data():
    fit = bd.load(SAVED / "format1/switching-ml-cycle.nc")
    earlier = fit.update(fit.data.iloc[:30])
    np.testing.assert_allclose(fit.filtered_factors.iloc[29], earlier.factors.iloc[-1], atol=1e-8)


@pytest.mark.slow
@pytest.mark.long
def test_the_bootstrap_covers_the_truth():
    loadings, hits = np.linspace(0.5, 1, 8), []
    for seed in range(60):
        rng, f = np.random.default_rng(seed), np.zeros(300)
        for t in range(1, 300):
            f[t] = 0.7 * f[t - 1] + rng.normal(0, 0.51**0.5)
        data = pd.DataFrame(np.outer(f, loadings) + rng.standard_normal((300, 8)))[100:]
        fit, shares = bd.EM().fit(data), loadings**2 / (1 + loadings**2)
        truths = {"var_coefficients": 0.7, "variance_explained": shares, "noise": 1 - shares}
        tables = {name: fit.table(name) for name in truths}
        hits.append(
            [
                ((x["lower"] < truths[k]) & (truths[k] < x["upper"])).mean()
                for k, x in tables.items()
            ]
        )
    least = stats.binom.ppf(0.005, 60, 0.9) / 60
    assert (np.mean(hits, axis=0) >= least).all()
    assert (np.mean(hits, axis=0)[1:] < 0.96).all()


def test_marginal_r2_is_that_of_regressions():
    data = factor_panel(1, periods=120, n=12)[0]
    data.iloc[:30, 0] = np.nan
    fit = bd.PCA(2).fit(data)
    expected = pd.concat({k: data.corrwith(x) ** 2 for k, x in fit.factors.items()}, axis=1)
    pd.testing.assert_frame_equal(fit.marginal_r2(), expected)
    groups = {x: "ab"[k % 2] for k, x in enumerate(data)}
    np.testing.assert_allclose(fit.marginal_r2(groups).loc["b"], expected.iloc[1::2].mean())
    assert fit.leading_series(2).loc[("F2", 1), "series"] == expected["F2"].idxmax()
    whole = bd.PCA(3).fit(data.iloc[30:])
    eigenvalues = np.linalg.eigvalsh(data.iloc[30:].corr())[::-1]
    np.testing.assert_allclose(whole.trace_r2, eigenvalues[:3].cumsum() / 12)


def test_a_slower_series_is_regressed_on_sums_of_the_factors():
    data = factor_panel(1, periods=180, n=12)[0]
    gdp = quarterly(data.mean(axis=1)).iloc[1:]
    for model in (bd.EM(), bd.BridgeEquation()):
        fit = model.fit(data, quarterly=gdp)
        expected = quarterly(fit.factors["F1"]).iloc[1:].squeeze().corr(gdp.squeeze()) ** 2
        assert fit.marginal_r2().iloc[-1, 0] == pytest.approx(expected)


@pytest.mark.parametrize("path", sorted(SAVED.glob("format1/*.nc")), ids=lambda x: x.stem)
def test_names_last_through_update_and_save(path, tmp_path):
    fit = bd.load(path)
    old = fit.factors.columns[0]
    fit.rename_factors({old: "Activity"}).save(tmp_path / "fit.nc")
    named = bd.load(tmp_path / "fit.nc")
    named = named.update(fit.data) if hasattr(named, "update") else named
    pd.testing.assert_frame_equal(named.factors, fit.factors.rename(columns={old: "Activity"}))
    assert named.loadings.columns[0] == "Activity"
    assert named.plot("marginal_r2").axes[0].get_title("left").startswith("Activity")
    if hasattr(named, "idata"):
        labels = [x for dim in named.idata["posterior"].coords.values() for x in dim.values]
        assert not [x for x in map(str, labels) if x.endswith(old) or x.startswith(f"{old}_lag")]


def test_bad_names_are_refused():
    fit = bd.PCA(2).fit(factor_panel(0, periods=60, n=6)[0])
    for names, words in [
        ({"F3": "a"}, "no factor 'F3'"),
        (["a"], "2 factors"),
        ("aa", "2 factors"),
    ]:
        with pytest.raises(bd.SpecificationError, match=words):
            fit.rename_factors(names)
    with pytest.raises(bd.SpecificationError, match="different"):
        fit.rename_factors({"F1": "F2"})
    with pytest.raises(bd.SpecificationError, match="Did you mean 'loadings'"):
        fit.table("loading")
