import warnings

import numpy as np
import pandas as pd
import pytest
from statsmodels.multivariate.factor import Factor
from statsmodels.tsa.statespace.dynamic_factor import DynamicFactor

import bayesdfm as bd
from bayesdfm.core.results.base import state_of
from bayesdfm.models.linear.estimators.em import em_step
from bayesdfm.models.linear.estimators.problem import Problem
from tests import dense, peers
from tests.simulated import factor_panel, monthly, quarterly, trace_r2

FULL = factor_panel(0, periods=120, n=9, noise_ar=0.3)[0]
GDP = quarterly(FULL["x8"])
DATA = FULL.iloc[:, :8].mask(np.random.default_rng(0).random((120, 8)) < 0.1)
DATA.iloc[40:55, 0] = DATA.iloc[70] = DATA.iloc[-3:, 1] = DATA.iloc[-1:, 2] = np.nan
BLOCKS = {"all": "all", "some": ["x0", "x1", "x2", "x3", "gdp"]}


@pytest.mark.filterwarnings("ignore::bayesdfm.FitWarning")
@pytest.mark.parametrize("noise", ["white", "ar1"])
@pytest.mark.parametrize(
    ("options", "slow"),
    [({"n_factors": 2}, None), ({"n_factors": 2}, GDP), ({"blocks": BLOCKS}, GDP)],
)
def test_statsmodels_agrees_at_equal_parameters(options, slow, noise):
    options = {**options, "lags": 2, "idiosyncratic": noise}
    fit = bd.EM(**options, means="sample").fit(DATA, quarterly=slow, max_iter=20)
    model = peers.statsmodels_model(DATA, slow, **options)
    parameters, names = peers.statsmodels_parameters(model, fit)
    theirs = model.smooth(parameters)
    assert fit.loglikelihood == pytest.approx(theirs.llf, abs=1e-6)
    assert fit.loglikelihood == pytest.approx(fit.loglikelihood_path[-1], abs=1e-6)
    np.testing.assert_allclose(fit.factors, theirs.factors.smoothed[names], atol=1e-6)
    np.testing.assert_allclose(fit.filtered_factors, theirs.factors.filtered[names], atol=1e-6)
    variance = theirs.factors.smoothed_cov[names[0]].xs(names[0], level=0)
    np.testing.assert_allclose(
        fit.standard_errors("factors", robust=False).iloc[:, 0] ** 2, variance, atol=1e-6
    )


@pytest.mark.parametrize(
    "options",
    [
        {"n_factors": 2, "n_shocks": 1, "lags": 2},
        {"loading_lags": {"x1": 1}, "idiosyncratic": "ar1"},
        {"aggregation": "average", "idiosyncratic": "ar1"},
        {"aggregation": "last", "idiosyncratic": "ar1", "n_factors": 2},
    ],
)
def test_likelihood_and_forecasts_match_the_dense_gaussian(options):
    data = DATA.iloc[-36:, :5].copy()
    data.iloc[-12:, 3] = np.nan
    fit = bd.TwoStep(**options).fit(data, quarterly=GDP.iloc[-12:-1])
    mean, scale = fit.means.to_numpy(), fit.data.std().to_numpy()
    values = np.vstack([(fit.data - mean) / scale, np.full((6, 6), np.nan)])
    weights = {"growth": np.array([1, 2, 3, 2, 1]) / 3, "average": np.ones(3) / 3, "last": [1]}
    sums = {5: weights[options.get("aggregation", "growth")]}
    density, states, (centre, spread) = dense.mixed(values, state_of(fit).parameters, sums)
    assert fit.loglikelihood == pytest.approx(density, abs=1e-6)
    np.testing.assert_allclose(fit.factors, states[:36, : fit.factors.shape[1]], atol=1e-6)
    forecast = fit.forecast(6, robust=False)
    assert forecast.mean["gdp"].notna().tolist() == [False, False, True] * 2
    expected = 0 * forecast.mean + mean + scale * centre[36:]
    np.testing.assert_allclose(forecast.mean, expected, atol=1e-6)
    np.testing.assert_allclose(
        forecast.interval(0.95)[1], expected + 1.959964 * scale * spread[36:], atol=1e-5
    )


@pytest.mark.parametrize("seed", range(10))
def test_every_step_from_a_random_start_goes_uphill(seed):
    rng = np.random.default_rng(seed)
    model = bd.TwoStep(
        2, lags=2, idiosyncratic=["white", "ar1"][seed % 2], n_shocks=1 if seed > 7 else None
    )
    engine = state_of(model.fit(DATA, quarterly=GDP))
    problem, old = Problem(engine.structure), engine.parameters
    start = old._replace(
        loadings=rng.normal(size=old.loadings.shape),
        noise_ar=rng.uniform(-0.8, 0.8, old.noise_ar.shape),
        noise_variance=rng.uniform(0.1, 2, 9),
        coefficients=rng.uniform(-0.24, 0.24, (2, 4)),
    )
    current = problem.begin(start)
    for _ in range(25):
        current, before = em_step(problem, current), current
        assert current.loglikelihood > before.loglikelihood


@pytest.mark.parametrize("noise", ["white", "ar1"])
def test_em_ends_at_a_maximum_and_acceleration_only_hastens_it(noise):
    model = bd.EM(
        2, lags=2, idiosyncratic=noise, zeros={"F2": ["x0", "x1"]}, loading_lags={"x2": 1}
    )
    fast, polished, plain = (
        model.fit(DATA, quarterly=GDP, **options)
        for options in ({}, {"polish": True}, {"accelerate": False})
    )
    assert fast.converged
    assert polished.converged
    assert (np.diff(polished.loglikelihood_path) >= 0).all()
    assert fast.loglikelihood == pytest.approx(polished.loglikelihood, abs=0.01)
    assert len(fast.loglikelihood_path) < len(plain.loglikelihood_path)
    assert (polished.loadings.loc[["x0", "x1"], "F2"] == 0).all()
    assert (polished.standard_errors("loadings") > 0).equals(polished.loadings != 0)


def test_no_lags_is_classical_factor_analysis():
    fit = bd.EM(2, lags=0).fit(FULL, polish=True)
    theirs = Factor(FULL, 2, method="ml").fit()
    np.testing.assert_allclose(fit.noise["variance"] * 120 / 119, theirs.uniqueness, atol=1e-3)


def test_standard_errors_match_statsmodels():
    data = factor_panel(1, n=4, ar=(0.7,), noise_sd=1)[0]
    fit = bd.EM(standardize=False).fit(data, polish=True)
    theirs = DynamicFactor(data, k_factors=1, factor_order=1).fit(
        disp=False, cov_type="approx", maxiter=500, pgtol=1e-9
    )
    assert fit.loglikelihood == pytest.approx(theirs.llf, abs=1e-4)
    np.testing.assert_allclose(
        fit.standard_errors("noise")["variance"], theirs.bse.iloc[4:8], rtol=0.01
    )
    assert fit.standard_errors("var_coefficients").iloc[0, 0] == pytest.approx(
        theirs.bse.iloc[8], rel=0.01
    )
    resampled = bd.EM(standardize=False).fit(data).standard_errors("noise")
    np.testing.assert_allclose(resampled, fit.standard_errors("noise"), rtol=0.25)


@pytest.mark.parametrize("kind", [bd.TwoStep, bd.EM])
def test_fewer_shocks_than_factors(kind):
    rng = np.random.default_rng(0)
    factor = factor_panel(2, periods=301, ar=(0.7,))[1]
    truth = np.hstack([factor[1:], factor[:-1]])
    fit = kind(2, n_shocks=1, lags=2).fit(
        monthly(truth @ rng.normal(size=(2, 30)) + rng.normal(size=(300, 30)))
    )
    assert np.linalg.matrix_rank(fit.shock_covariance, tol=1e-9) == 1
    assert trace_r2(truth, fit.factors) > 0.95
    assert fit.warnings == ()


def test_labels_match_contents():
    factors = factor_panel(3, periods=2000, ar=(0.9, 0.2))[1]
    noise = np.random.default_rng(0).normal(size=(2000, 8)) * ([0.1, 0.1, 0.1, 3] * 2)
    data = monthly(np.repeat(factors, 4, axis=1) + noise)
    blocks = pd.Series(["slow"] * 4 + ["fast"] * 4, data.columns)
    fit = bd.EM(blocks=blocks, standardize=False).fit(data)
    np.testing.assert_allclose(
        fit.var_coefficients.loc[["slow", "fast"], ["slow_lag1", "fast_lag1"]],
        [[0.9, 0], [0, 0.2]],
        atol=0.06,
    )
    np.testing.assert_allclose(fit.noise["variance"], [0.01, 0.01, 0.01, 9] * 2, rtol=0.2)
    lower, upper = fit.interval("factors")
    assert (lower < fit.factors).all(axis=None)
    assert (upper - lower).mean().max() < 0.5


def test_an_unrelated_autoregression_is_not_explained():
    data = factor_panel(4, periods=400)[0].assign(own=factor_panel(5, periods=400, ar=(0.9,))[1])
    assert bd.EM(2, idiosyncratic="ar1").fit(data).variance_explained["own"] < 0.02


def test_a_duplicate_and_a_cap_are_reported():
    data = FULL.assign(copy=FULL["x3"] + 1e-8 * np.random.default_rng(0).normal(size=120))
    with pytest.warns(bd.FitWarning) as caught:
        capped, full = bd.EM(2).fit(data, max_iter=2), bd.EM(3).fit(data)
    assert "'x3', 'copy' duplicate" in " ".join(str(w.message) for w in caught)
    assert (capped.converged, capped.stop_reason) == (False, "it reached max_iter=2")
    assert "'x3', 'copy' is at its floor" in full.summary()
    assert full.noise["variance"].min() > 9e-7


@pytest.mark.parametrize("kind", [bd.PCA, bd.TwoStep, bd.EM])
def test_order_units_reuse_and_saving(kind, tmp_path):
    model, data = kind(2), DATA.mask(np.arange(120)[:, None] % 8 == np.arange(8))  # no complete row
    first = model.fit(data)
    first.save(tmp_path / "fit.nc")
    other, loaded = (
        model.fit(3 + data.iloc[:, ::-1] * np.arange(1, 9)),
        bd.load(tmp_path / "fit.nc"),
    )
    np.testing.assert_allclose(other.factors, first.factors, atol=5e-3)
    pd.testing.assert_frame_equal(first.common_component + first.idiosyncratic, data)
    pd.testing.assert_frame_equal(loaded.interval("factors")[0], first.interval("factors")[0])
    assert loaded.summary() == first.summary()
    groups = dict(zip(data, "aabbaabb", strict=True))
    assert all(loaded.plot(name, groups=groups).axes for name in loaded._figures(None))


@pytest.mark.parametrize("kind", [bd.PCA, bd.TwoStep, bd.EM])
def test_trending_levels_warn_and_still_fit(kind):
    with (
        warnings.catch_warnings(action="ignore", category=bd.FitWarning),
        pytest.warns(bd.DataWarning, match="x0"),
    ):
        assert np.isfinite(kind(2).fit((FULL + 1).cumsum()).factors).all(axis=None)


def test_the_smallest_mixed_model_and_a_warm_start():
    data = factor_panel(6, n=3, ar=(0.7,))[0]
    monthly_part, slow = data.iloc[:, :2], quarterly(data["x2"])
    fit = bd.EM().fit(monthly_part, quarterly=slow)
    assert (fit.loadings.shape, fit.factors.shape, fit.forecast(1).mean.shape) == (
        (3, 1),
        (200, 1),
        (1, 3),
    )
    again = bd.EM().fit(monthly_part.iloc[:, ::-1], quarterly=slow, start=fit)
    assert again.loglikelihood_path[0] == pytest.approx(fit.loglikelihood)
    with pytest.raises(bd.SpecificationError, match="same factors"):
        bd.EM(lags=2).fit(monthly_part, quarterly=slow, start=fit)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_factors": 9}, "more than the 8 series"),
        ({"n_factors": 2, "n_shocks": 3}, "n_shocks"),
        ({"blocks": {"a": ["x0", "X1"]}}, "Did you mean 'x1'"),
        ({"blocks": {"a": ["x0", "x1"]}}, "'x2'.* is in no block"),
        ({"blocks": {"a": "all", "b": ["x0"]}, "n_factors": {"b": 2}}, "block 'b'"),
        ({"zeros": {"F2": ["x0"]}}, "not a factor"),
        ({"aggregation": "median"}, "aggregation"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(bd.SpecificationError, match=message):
        bd.EM(**options).fit(DATA)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("panel", ["fred_md", "new_york_fed"])
def test_em_ends_at_least_as_high_as_statsmodels(panel, reference_data):
    data, slow = bd.remove_outliers(bd.datasets.fred_md()["1960":]), None
    options = {"n_factors": 4, "lags": 2}
    if panel == "new_york_fed":
        data, slow, blocks = peers.new_york_fed(reference_data / "nyfed")
        options = {"blocks": blocks, "idiosyncratic": "ar1"}
    ours = bd.EM(**options).fit(data, quarterly=slow)
    model = peers.statsmodels_model(data, slow, **options)
    assert ours.converged
    # statsmodels' EM also fits the first state; compare both under the stationary start.
    assert ours.loglikelihood >= model.loglike(model.fit(disp=False, return_params=True))
