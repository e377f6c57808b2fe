import subprocess
import sys
from functools import cache, partial

import arviz
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from pymc.distributions.distribution import support_point

import bayesdfm as bd
from bayesdfm.data.checks.usable import as_panel
from bayesdfm.models.switching.setup import set_up_textbook
from bayesdfm.models.switching.textbook.graph import default_priors
from bayesdfm.sampling.density import compile_density, without_c
from tests import dense
from tests.simulated import business_cycle

# The first series is pure noise.
DATA, TRUTH = business_cycle(3, periods=240, loadings=(0.0, 1.0, 0.8, 0.7), stay=(0.88, 0.96))
DATA.iloc[100:110] = DATA.iloc[-2:, 1] = np.nan
SHORT = {"draws": 30, "tune": 40, "chains": 2, "progress": False}


@cache
def sampled(years):
    return bd.MarkovSwitchingDFM(local_mean_years=years).fit(
        DATA, draws=500, seed=1, progress=False
    )


@pytest.fixture(
    params=["auto", pytest.param(10, marks=pytest.mark.slow)], ids=["default", "textbook"]
)
def posterior(request):
    return sampled(request.param)


def test_chains_agree_on_the_truth(posterior):
    assert posterior.converged
    assert posterior.warnings == ()
    if posterior is sampled("auto"):  # the panel is drawn from the other model
        assert posterior.score(TRUTH).brier < 0.25 * TRUTH.var()
    else:
        assert posterior.score(TRUTH).brier < 0.03
    draws = posterior.idata["posterior"]
    assert (draws["loadings"].sel(series="x1") > 0).all()
    assert (draws["regime_mean"].diff("regime") > 0).all()
    assert posterior.variance_explained["x0"] < 0.03


@pytest.mark.slow
def test_the_posterior_is_centred_on_maximum_likelihood():
    posterior, model = sampled(10), bd.MarkovSwitchingDFM(local_mean_years=10)
    table = model.fit_ml(DATA).parameters.filter(regex="^(loadings|noise_sd)", axis=0)
    summary = arviz.summary(posterior.idata, round_to="none").loc[table.index].astype(float)
    assert ((summary["mean"] - table["estimate"]).abs() < table["std_error"]).all()
    np.testing.assert_allclose(summary["sd"], table["std_error"], rtol=0.2)


@pytest.mark.parametrize(
    "name",
    [
        "factors",
        "loadings",
        "common_component",
        "idiosyncratic",
        "variance_explained",
        "expected_durations",
        "coincident_index",
    ],
)
def test_intervals_surround_the_means(posterior, name):
    (lower, upper), mean = posterior.interval(name), getattr(posterior, name)
    assert lower.index.equals(mean.index)
    assert ((lower <= mean) & (mean <= upper) | mean.isna()).all(axis=None)


def test_bands_widen_in_a_gap_and_with_the_level(posterior):
    lower, upper = posterior.interval("factors")
    width = (upper - lower)["F1"]
    assert width.iloc[100:110].mean() > 2 * width.median()
    narrow, wide = (
        posterior.interval("recession_probability", p, kind="filtered") for p in (0.5, 0.99)
    )
    assert (wide[0] <= narrow[0]).all()
    assert (narrow[1] <= wide[1]).all()
    with pytest.raises(bd.SpecificationError, match="Did you mean 'factors'"):
        posterior.interval("factor")


def test_paths_average_to_the_estimates(posterior):
    paths = posterior.paths()
    share = (paths["regime"] == 0).mean("sample")
    np.testing.assert_allclose(
        share, posterior.recession_probability(), atol=4 * 0.5 / np.sqrt(1000)
    )
    error = (paths["factors"].mean("sample") - posterior.factors.to_numpy()) / paths["factors"].std(
        "sample"
    )
    assert np.abs(error).max() < 4.5 / np.sqrt(1000)


def test_far_forecasts_have_the_spread_of_the_data(posterior):
    forecast = posterior.forecast(60)
    lower, upper = forecast.interval(0.8)
    assert forecast.mean.index[0] == DATA.index[-1] + 1
    inside = ((lower.iloc[-1] < DATA) & (upper.iloc[-1] > DATA)).sum() / DATA.count()
    np.testing.assert_allclose(inside, 0.8, atol=0.07)


def test_a_loaded_fit_does_all_that_a_fresh_one_does(posterior, tmp_path):
    posterior.save(tmp_path / "fit.nc")
    loaded = bd.load(tmp_path / "fit.nc")
    for read in [
        lambda fit: fit.interval("common_component")[0],
        lambda fit: fit.recession_forecast(3).interval()[1].to_frame(),
        lambda fit: fit.forecast(2).interval()[0],
        lambda fit: fit.regime_probabilities("predicted"),
    ]:
        pd.testing.assert_frame_equal(read(loaded), read(posterior), check_exact=True)
    assert (loaded.summary(), loaded.diagnostics) == (posterior.summary(), posterior.diagnostics)
    assert isinstance(loaded.idata, xr.DataTree)
    xr.testing.assert_equal(loaded.idata["posterior"], posterior.idata["posterior"])
    assert "NBER recessions" in str(
        loaded.plot(reference=bd.datasets.nber_recessions()).legends[0].texts
    )


def test_a_seed_fixes_the_fit_and_a_short_run_says_so():
    model, state = bd.MarkovSwitchingDFM(), np.random.get_state()[1].copy()  # noqa: NPY002
    with pytest.warns(bd.FitWarning, match="effective sample size|chains disagree|diverged"):
        first, other, again = (model.fit(x, seed=5, **SHORT) for x in (DATA, DATA.iloc[:150], DATA))
    assert not first.converged
    assert len(other.factors) == 150
    xr.testing.assert_equal(first.idata["posterior"], again.idata["posterior"])
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


class Tight:
    def create_variable(self, name):
        return pm.Normal(name, 0.9, 0.001)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesdfm.FitWarning")
@pytest.mark.long
def test_every_option_at_once_with_replaced_priors():
    priors = {
        "expansion_mean": Tight(),
        "regime_gap": lambda name, dims: pm.Uniform(name, 4, 5, dims=dims),
    }
    model = bd.MarkovSwitchingDFM(
        n_regimes=3,
        lags=2,
        loading_lags={"x1": 1},
        idiosyncratic="ar2",
        switching_variance=True,
        priors=priors,
    )
    data, covariates = DATA.iloc[:60], DATA["x0"].rename("z")
    density = compile_density(model.build(data, covariates=covariates))
    direction = np.random.default_rng(0).normal(size=len(density.start))
    slope = dense.directional_derivative(lambda x: density(x)[0], [density.start], [direction])
    assert density(density.start)[1] @ direction == pytest.approx(slope)
    result = model.fit(data, covariates=covariates, seed=0, **SHORT)
    draws = result.idata["posterior"]
    np.testing.assert_allclose(draws["expansion_mean"], 0.9, atol=0.01)
    assert (draws["regime_gap"] > 4).all()
    np.testing.assert_allclose(draws["transition"].sum("next_regime"), 1)
    assert (result.loadings["F1_lag1"].drop("x1") == 0).all()
    assert np.isfinite(result.forecast(2).mean).all(axis=None)


def test_the_built_model_has_the_exact_likelihood_of_a_memoryless_state():
    data = DATA.iloc[:20].copy()
    raw = {"local_mean_years": None, "outlier_threshold": None, "standardize": False}
    model = bd.MarkovSwitchingDFM(idiosyncratic="white", **raw).build(data)
    point = {
        name: support_point(model[name]).data
        for name in ("loadings", "noise_sd", "stay", "expansion_mean", "regime_gap")
    }
    with without_c():
        actual = model["likelihood"].eval({model[name]: value for name, value in point.items()})
    covariance = point["loadings"] @ point["loadings"].T + np.diag(point["noise_sd"] ** 2)
    means = np.outer(point["expansion_mean"] - np.r_[point["regime_gap"], 0], point["loadings"])
    transition = np.diag(point["stay"]) + np.diag(1 - point["stay"])[:, ::-1]
    weights = np.linalg.matrix_power(transition, 4096)[0]
    for row in data.to_numpy():
        weights = (
            weights @ transition * dense.stats.multivariate_normal(cov=covariance).pdf(row - means)
        )
    assert actual == pytest.approx(np.log(weights.sum()))


def test_priors_follow_the_frequency():
    quarterly = DATA.set_axis(pd.period_range("1960", periods=240, freq="Q"))
    for data, expected in [(DATA, [10, 60]), (quarterly, [10 / 3, 20])]:
        beta = default_priors(set_up_textbook(bd.MarkovSwitchingDFM(), as_panel(data), None, ""))[
            "stay"
        ].keywords
        np.testing.assert_allclose(1 + beta["alpha"] / beta["beta"], expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_regimes": 1}, "n_regimes"),
        ({"lags": 1.5}, "lags"),
        ({"switching": "means"}, "Did you mean 'mean'"),
        ({"idiosyncratic": "ma1"}, "idiosyncratic"),
        ({"outlier_threshold": -1}, "outlier_threshold"),
        ({"n_factors": 2}, "at least 5 series"),
        ({"procyclical": "X1"}, "Did you mean 'x1'"),
        ({"priors": {"loading": pm.Normal}}, "Did you mean 'loadings'"),
        ({"priors": {"loadings": 3}}, "must be a function"),
        ({"priors": {"noise_sd": lambda name: pm.HalfNormal(name)}}, "needs dims"),
        ({"priors": {"loadings": partial(pm.Uniform, lower=-2, upper=-1)}}, "no finite density"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(bd.SpecificationError, match=message):
        bd.MarkovSwitchingDFM(**options).fit(DATA)


def test_bad_data_are_refused_before_pymc_is_even_imported():
    program = """
import sys, bayesdfm as bd
try:
    bd.MarkovSwitchingDFM().fit(bd.datasets.us_coincident().assign(PAYEMS=1))
except bd.DataError:
    print({"pymc", "pytensor"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"


def test_noise_so_small_that_rounding_wins_has_no_density():
    model = bd.MarkovSwitchingDFM().build(bd.datasets.us_coincident().loc[:"1999"])
    density, point = model.compile_logp(), model.initial_point()
    assert np.isfinite(density(point))
    point["noise_sd_log__"][0] = np.log(1e-8)
    assert density(point) == -np.inf
