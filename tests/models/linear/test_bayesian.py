from dataclasses import replace

import arviz
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr

import bayesdfm as bd
from bayesdfm.core.results.base import state_of
from bayesdfm.data.aggregation import WEIGHTS
from bayesdfm.primitives.dynamics.var import spectral_radius
from bayesdfm.sampling.density import NUMPY
from bayesdfm.sampling.transforms import Stationary
from tests import dense
from tests.graphs import at_random_point, standardised
from tests.simulated import factor_panel, quarterly, trace_r2

# Two equally strong factors, a first series of pure noise, twenty blank rows and a ragged tail.
DATA, FACTORS, LOADINGS = factor_panel(0, periods=160, ar=(0.9, 0.5))
DATA["x0"] = np.random.default_rng(1).normal(size=160)
DATA.iloc[60:80] = DATA.iloc[-2:, 3:] = np.nan
SEEN = DATA.notna().any(axis=1).to_numpy()
MODEL = bd.BayesianDFM(2)


@pytest.fixture(scope="module")
def posterior():
    return MODEL.fit(DATA, draws=500, seed=1, progress=False)


def test_chains_agree_on_the_truth(posterior):
    assert (posterior.converged, posterior.approximate, posterior.warnings) == (True, False, ())
    assert trace_r2(FACTORS[SEEN], posterior.factors[SEEN]) > 0.9
    assert posterior.variance_explained["x0"] < 0.05
    draws = posterior.idata["posterior"]
    assert draws["var_coefficients"].dims == ("chain", "draw", "factor", "lagged_factor")
    assert max(map(spectral_radius, draws["var_coefficients"].values.reshape(-1, 2, 2))) < 1
    assert len(arviz.summary(posterior.idata, var_names="noise_sd")) == 12


def test_the_posterior_agrees_with_em_and_with_its_approximation(posterior):
    found = bd.compare(bd.EM(2).fit(DATA), posterior)
    assert found.trace_r2 > 0.995
    assert found.factor_coverage == found.loading_coverage == 1
    assert 1 < found.band_width_ratio < 1.2
    rough = MODEL.fit_laplace(DATA, seed=1)
    assert (rough.approximate, rough.converged, hasattr(rough, "diagnostics")) == (
        True,
        True,
        False,
    )
    assert "APPROXIMATE" in repr(rough)
    widths = [np.subtract(*x.interval("loadings")) for x in (rough, posterior)]
    np.testing.assert_allclose(*widths, rtol=0.2)
    assert ((rough.loadings - posterior.loadings).abs() < 0.2 * widths[1].abs()).all(axis=None)


@pytest.mark.parametrize("name", ["factors", "loadings", "common_component", "imputed"])
def test_intervals_surround_the_means(posterior, name):
    (lower, upper), mean = posterior.interval(name), getattr(posterior, name)
    assert ((lower <= mean) & (mean <= upper)).all(axis=None)
    if name != "loadings":
        assert ((upper - lower).iloc[70] > 2 * (upper - lower).iloc[30]).iloc[1:].all()


def test_paths_are_joint_draws(posterior):
    paths = posterior.paths()["factors"].to_numpy()
    np.testing.assert_allclose(paths.mean(axis=0), posterior.factors, atol=0.15)
    gap = paths[:, 64:76, posterior.factors.apply(pd.Series.autocorr).argmax()]
    assert gap.sum(axis=1).var() > 3 * gap.var(axis=0).sum()


def test_reordering_and_rescaling_columns_changes_nothing(posterior):
    units = np.geomspace(0.01, 100, 12)
    other = MODEL.fit((DATA * units + 5).iloc[:, ::-1], draws=500, seed=2, progress=False)
    width = np.subtract(*posterior.interval("loadings")[::-1])
    assert ((other.loadings.iloc[::-1] - posterior.loadings).abs() < 0.06 * width).all(axis=None)
    common = (other.common_component[DATA.columns] - 5) / units
    np.testing.assert_allclose(common, posterior.common_component, atol=0.06)


def test_a_seed_fixes_the_fit_and_a_short_run_says_so(posterior, tmp_path):
    with pytest.warns(bd.FitWarning):
        one, two = (
            MODEL.fit(DATA, draws=20, tune=30, chains=2, cores=cores, seed=3, progress=False)
            for cores in (1, 2)
        )
    assert "NOT converged" in repr(one)
    one.save(tmp_path / "fit.nc")
    for fit in (two, bd.load(tmp_path / "fit.nc")):
        xr.testing.assert_equal(fit.paths(), one.paths())
        pd.testing.assert_frame_equal(fit.forecast(3).interval()[0], one.forecast(3).interval()[0])


def test_predictive_panels(posterior):
    tree = posterior.posterior_predictive(50)
    panels = tree["posterior_predictive"]["y"]
    assert np.array_equal(panels.isnull().any(["chain", "draw"]), DATA.isna())
    np.testing.assert_allclose(panels.std(["chain", "draw", "time"]), DATA.std(), rtol=0.25)
    tight = {"loadings": lambda name, dims: pm.Normal(name, 0, 1e-3, dims=dims)}
    tight["noise_sd"] = lambda name, dims: pm.LogNormal(name, np.log(2), 1e-3, dims=dims)
    prior = bd.BayesianDFM(2, lags=2, priors=tight).prior_predictive(DATA, draws=30, seed=0)
    spread = prior["prior_predictive"]["y"].std(["chain", "draw", "time"])
    np.testing.assert_allclose(spread, 2 * DATA.std(), rtol=0.05)
    assert max(map(spectral_radius, prior["prior"]["var_coefficients"].values[0])) < 1


def mixed_panel():
    data = factor_panel(2, periods=36, n=6, noise_ar=0.4)[0]
    gdp = quarterly(data.pop("x5"))
    data.iloc[10:13, 0] = data.iloc[-2:, 1] = gdp.iloc[-1] = np.nan
    return data, gdp, pd.concat([data, gdp.set_axis(gdp.index.asfreq("M"))], axis=1)


def parameters_of(named):
    ar = named["noise_ar"][:, None]
    return (
        named["loadings"],
        ar,
        named["noise_sd"] ** 2,
        named["var_coefficients"],
        named["shock_covariance"],
    )


@pytest.mark.parametrize(
    "options",
    [
        {"n_factors": 2, "lags": 2, "sparse": True},
        {"n_factors": 2, "anchors": ["x1", "x2"]},
        {"blocks": {"all": "all", "some": ["x0", "x1", "x2"]}, "zeros": {"all": ["x0"]}},
    ],
)
def test_the_graph_is_the_dense_gaussian(options):
    data, gdp, joined = mixed_panel()
    model = bd.BayesianDFM(idiosyncratic="ar1", **options).build(data, quarterly=gdp)
    named, value = at_random_point(model)
    expected = dense.mixed(standardised(joined), parameters_of(named), {5: WEIGHTS["growth"]})[0]
    assert value == pytest.approx(expected, abs=1e-7)
    if "anchors" in options:
        assert np.array_equal(named["loadings"][1:3], np.eye(2))
    if "blocks" in options:
        assert named["loadings"][0, 0] == named["var_coefficients"][0, 1] == 0
        assert not named["loadings"][3:, 1].any()


def test_missing_cells_and_forecasts_are_the_dense_gaussian():
    data, gdp, joined = mixed_panel()
    fit = bd.BayesianDFM(idiosyncratic="ar1").fit_laplace(data, quarterly=gdp, seed=0)
    posterior = state_of(fit).draws.posterior
    one = posterior.isel(draw=[0] * 1000)
    fit = type(fit)(replace(state_of(fit), draws=replace(state_of(fit).draws, posterior=one)))
    values = np.pad(standardised(joined), ((0, 3), (0, 0)), constant_values=np.nan)
    named = {name: x.to_numpy()[0, 0] for name, x in one.items()}
    density, _, (mean, sd) = dense.mixed(values, parameters_of(named), {5: WEIGHTS["growth"]})
    standard = pd.concat([fit.imputed, fit.forecast(3).mean])
    found = ((standard - joined.mean()) / joined.std()).to_numpy()
    shown = ~np.isnan(found)
    assert shown[:, :5].all()
    assert np.array_equal(shown[:, 5], np.arange(39) % 3 == 2)
    np.testing.assert_allclose(found[shown], mean[shown], atol=1e-7)
    ends = zip(fit.interval("imputed", 0.6827), fit.forecast(3).interval(0.6827), strict=True)
    lower, upper = (pd.concat(x) / joined.std() for x in ends)
    np.testing.assert_allclose(
        (upper - lower).to_numpy()[shown] / 2, sd[shown], rtol=0.12, atol=1e-6
    )
    jacobian = (np.log(joined.std()) * joined.count()).sum()
    assert fit.log_densities().sum("time")[0] == pytest.approx(density - jacobian)


@pytest.mark.parametrize("seed", range(4))
def test_the_stationary_transform_has_its_jacobian(seed):
    rng = np.random.default_rng(seed)
    free = np.ones((2, 4)) if seed % 2 else np.tile(np.eye(2), 2)
    left, right = (np.eye(k) + 0.1 * rng.normal(size=(k, k)) for k in (2, 4))
    transform, z = Stationary(np.eye(2, 4), left, right, free, 0.2), pt.tensor(shape=(2, 4))
    outputs = [
        transform.backward(z),
        transform.log_jac_det(z),
        transform.forward(transform.backward(z)),
    ]
    function, point = pytensor.function([z], outputs, mode=NUMPY), 0.15 * rng.normal(size=(2, 4))
    coefficients, log_determinant, again = function(point)
    assert 0.8 < spectral_radius(coefficients * free) < 1
    np.testing.assert_allclose(again, point, atol=1e-8)
    steps = 1e-6 * np.eye(8).reshape(8, 2, 4)
    jacobian = [(function(point + h)[0] - function(point - h)[0]).ravel() / 2e-6 for h in steps]
    assert log_determinant == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-5)


def test_outliers_barely_move_the_loadings():
    clean = factor_panel(4, ar=(0.7,))[0]
    shock = np.random.default_rng(0).uniform(0.5, 1.5, 12) * clean.std().to_numpy()
    data = clean.copy()
    data.iloc[150:152] += np.outer([-20, 15], shock)
    slopes = []
    for panel, how in [(clean, None), (data, 3), (data, None)]:
        fit = bd.BayesianDFM(outlier_threshold=how).fit_laplace(panel, draws=100, seed=0)
        slopes.append(fit.common_component.iloc[:140].std() / clean.std())
    assert (slopes[1] - slopes[0]).abs().max() < 0.12 < (slopes[2] - slopes[0]).abs().max() / 3


def test_the_sparse_prior_finds_zeros():
    rng = np.random.default_rng(0)
    pattern = np.repeat(np.eye(2), 8, axis=0)
    data = rng.normal(size=(100, 2)) @ pattern.T + rng.normal(size=(100, 16))
    small = [
        bd.BayesianDFM(2, sparse=True, priors=priors)
        .fit_laplace(data, seed=0)
        .loadings.abs()
        .min(axis=1)
        for priors in (None, {"loadings": lambda name, dims: pm.Normal(name, 0, 1, dims=dims)})
    ]
    assert small[0].mean() < 0.5 * small[1].mean()


def test_the_public_likelihood():
    data, gdp, joined = mixed_panel()
    rng = np.random.default_rng(0)
    loadings, sd, ar = rng.normal(size=(6, 2)), rng.uniform(0.5, 1, 6), rng.uniform(-0.5, 0.5, 6)
    coefficients = np.array([[0.5, 0.1], [0, 0.3]])
    arguments = {"loadings": loadings, "noise_sd": sd, "noise_ar": ar, "quarterly": gdp}

    def value(**more):
        return bd.marginal_loglikelihood(data, **arguments | more).eval(mode=NUMPY)

    truth = loadings, ar[:, None], sd**2, coefficients, np.eye(2)
    expected = dense.mixed(joined.to_numpy(), truth, {5: WEIGHTS["growth"]})[0]
    assert value(var_coefficients=coefficients) == pytest.approx(expected)
    assert value(var_coefficients=3 * coefficients) == value(noise_ar=ar + 2) == -np.inf
    with pytest.raises(bd.SpecificationError, match=r"noise_sd has shape \(5,\), and needs \(6\)"):
        value(noise_sd=sd[:5])


@pytest.mark.slow
@pytest.mark.long
def test_pymc_samples_the_built_model_and_one_of_the_users_own(posterior):
    settings = {"tune": 300, "draws": 300, "chains": 2, "cores": 1, "progressbar": False}
    with MODEL.build(DATA):
        trace = pm.sample(random_seed=1, compile_kwargs={"mode": "NUMBA"}, **settings)
    np.testing.assert_allclose(
        trace.posterior["loadings"].mean(["chain", "draw"]), posterior.loadings, atol=0.04
    )
    data = factor_panel(3, n=4, ar=(0.8,))[0]
    with pm.Model():
        likelihood = bd.marginal_loglikelihood(
            data,
            loadings=pm.Normal("loadings", shape=(4, 1)),
            noise_sd=pm.HalfNormal("sd") * np.ones(4),
            var_coefficients=pm.Uniform("root", -1, 1, shape=(1, 1)),
        )
        pm.Potential("likelihood", likelihood)
        trace = pm.sample(random_seed=1, compile_kwargs={"mode": "NUMBA"}, **settings)
    means = arviz.summary(trace, round_to="none")["mean"].astype(float)
    np.testing.assert_allclose(means[["sd", "root[0, 0]"]], [0.7, 0.8], atol=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"anchors": ["x1"]}, "a different series for each of 'F1', 'F2'"),
        ({"anchors": ["x1", "x99"]}, "anchors names 'x99'"),
        ({"anchors": ["x1", "x2"], "zeros": {"F1": "x1"}}, "on which it does not load"),
        ({"priors": {"loading": print}}, "Did you mean 'loadings'"),
        ({"stochastic_volatility": "factor"}, "Did you mean 'factors'"),
        ({"outlier_threshold": 0}, "outlier_threshold must be a number"),
        ({"n_basis": 160}, "below the 160 periods"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(bd.SpecificationError, match=message):
        bd.BayesianDFM(2, **options).build(DATA)


@pytest.mark.parametrize("aggregation", ["growth", "last"])
def test_a_shrunk_quarter_has_its_full_size_in_the_common_component(aggregation):
    truth = bd.simulate.switching(n_series=9, n_periods=120, seed=0)
    data = truth.data.copy()
    data.iloc[62] -= 40 * truth.truth["loadings"][:, 0]
    gdp = quarterly(data.pop("x9"), WEIGHTS[aggregation])
    model = bd.BayesianDFM(lags=0, aggregation=aggregation, outlier_threshold=3)
    fit = model.fit_laplace(data, quarterly=gdp, draws=50, seed=0)
    found = fit.common_component["gdp"].iloc[2::3]
    assert found.min() == pytest.approx(gdp["gdp"].min(), rel=0.3)
    assert fit.posterior_predictive()["posterior_predictive"].sizes["draw"] == 50
