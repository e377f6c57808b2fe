"""PyMC's and ArviZ's own functions, on the models that `build` returns."""

import pickle
from functools import cache

import arviz
import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from scipy import stats

import bayesdfm as bd
from bayesdfm.internals.packing import leaves
from bayesdfm.primitives.dynamics.var import spectral_radius
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.sampling.density import NUMPY, compile_density, without_c
from bayesdfm.sampling.ops import as_parameters
from tests import dense
from tests.simulated import business_cycle, factor_panel, quarterly

pytestmark = pytest.mark.filterwarnings("ignore:The effect of Potentials")

DATA = 3 + 2 * factor_panel(0, periods=60, n=6, missing=0.05)[0]
GDP = {"quarterly": quarterly(factor_panel(0, periods=60, n=7)[0]["x6"])}
CYCLE = business_cycle(1, periods=120)[0]
CYCLE.iloc[30:33, 1] = CYCLE.iloc[-1, 2:] = np.nan
CYCLE_GDP = {"quarterly": quarterly(business_cycle(1, periods=120)[0].mean(axis=1))}
BLOCKS = {"all": "all", "some": ["x2", "x3", "x4"]}
WIDE = {"loadings": lambda name, dims: pm.Laplace(name, 0, 1, dims=dims)}
CASES = {
    "linear": (bd.BayesianDFM(2, lags=2), DATA, {}),
    "restricted": (
        bd.BayesianDFM(blocks=BLOCKS, anchors=["x1", "x2"], idiosyncratic="ar1"),
        DATA,
        GDP,
    ),
    "own prior": (bd.BayesianDFM(2, zeros={"F2": ["x1"]}, priors=WIDE), DATA, {}),
    "hierarchical": (bd.HierarchicalDFM(dict(zip(DATA, "aaabbb", strict=True))), DATA, {}),
    "time-varying": (
        bd.TimeVaryingDFM(stochastic_volatility=True, volatility="cosines", n_basis=3),
        DATA,
        {},
    ),
    "cycle": (bd.MarkovSwitchingDFM(), CYCLE, CYCLE_GDP),
    "textbook": (bd.MarkovSwitchingDFM(idiosyncratic="ar2", outlier_threshold=None), CYCLE, {}),
}
every_model = pytest.mark.parametrize("case", CASES)


@pytest.fixture(autouse=True)
def _uncompiled(request):
    if request.node.get_closest_marker("slow"):
        yield
    else:
        with without_c():
            yield


@cache
def built(case):
    model, data, more = CASES[case]
    return model.build(data, **more)


def fitted(case, draws=6):
    model, data, more = CASES[case]
    with pytest.warns(bd.FitWarning, match="R-hat|effective"):
        return model.fit(data, **more, draws=draws, tune=30, chains=1, seed=0, progress=False)


@every_model
def test_the_log_likelihood_has_the_fits_one_step_densities(case):
    fit, model = fitted(case), built(case)
    assert [x.name for x in model.observed_RVs] == ["panel"]
    assert {x.name for x in model.potentials} <= {"normalisation", "signs"}
    pm.compute_log_likelihood(fit.idata, model=model, progressbar=False)
    terms = fit.idata["log_likelihood"]["panel"]
    assert terms.dims == ("chain", "draw", "period")
    assert terms["period"][0] == pd.Timestamp("1980-01-01")
    np.testing.assert_allclose(terms[0], fit.log_densities(), rtol=1e-9)


@every_model
def test_the_log_prior_is_the_stated_one(case):
    idata = fitted(case).idata
    pm.stats.compute_log_prior(idata, model=built(case), progressbar=False)
    found, draws = idata["log_prior"], idata["posterior"]
    # PyMC holds the priors' round numbers in single precision.
    priors = {"cycle": stats.gamma(6, scale=1 / 9), "textbook": stats.gamma(3, scale=1 / 4)}
    prior = priors.get(case, stats.invgamma(2, scale=0.5))
    np.testing.assert_allclose(found["noise_sd"], prior.logpdf(draws["noise_sd"]), atol=1e-6)
    for name in {"drift_z", "noise_volatility_z"} & set(draws):
        np.testing.assert_allclose(found[name], stats.norm.logpdf(draws[name]))
    if case == "restricted":
        held = draws["loadings"].isin([0, 1])
        expected = np.where(held, 0, stats.norm.logpdf(draws["loadings"]))
        np.testing.assert_allclose(found["loadings"], expected)


@every_model
def test_predictive_panels_use_the_posterior_and_have_the_datas_units_and_gaps(case, caplog):
    fit, (_, data, more) = fitted(case, draws=60), CASES[case]
    with caplog.at_level("INFO", logger="pymc"):
        found = pm.sample_posterior_predictive(
            fit.idata, built(case), random_seed=1, progressbar=False
        )
    assert "Sampling: [panel]" in caplog.text
    panels, seen = found["posterior_predictive"]["panel"], found["observed_data"]["panel"]
    assert panels.dims == ("chain", "draw", "period", "series")
    assert panels.sizes["series"] == data.shape[1] + len(more)
    np.testing.assert_array_equal(seen[:, : data.shape[1]], data)
    assert (panels.isnull() == seen.isnull()).all()
    each, spread = panels.values[0], stats.iqr(seen, axis=0, nan_policy="omit")
    assert (abs(np.nanmedian(each, axis=(0, 1)) - np.nanmedian(seen, axis=0)) < 0.5 * spread).all()
    ratios = stats.iqr(each, axis=(0, 1), nan_policy="omit") / spread
    assert np.abs(np.log(ratios)).max() < 0.5  # a sample's own range is uncertain by 15% to 25%


@pytest.mark.parametrize("case", ["restricted", "time-varying", "cycle", "textbook"])
def test_panels_are_drawn_from_the_density_that_scores_them(case):
    """Under the model, the derivative of the log density for each parameter has mean zero."""
    node = built(case)["panel"].owner
    distribution, rng = node.op.units.distribution, np.random.default_rng(0)
    draws = fitted(case).idata["posterior"].isel(chain=0, draw=-1)
    free = built(case).free_RVs
    function = pytensor.function(free, node.inputs[2:], mode=NUMPY, on_unused_input="ignore")
    arrays = [np.array(x, order="C") for x in function(*(draws[x.name].values for x in free))]
    parameters = as_parameters(distribution.kernel, arrays)
    scores = []
    for _ in range(1500):
        data, _ = node.op.units.arranged(node.op.rng_fn(rng, *arrays, None))
        gradient = distribution.kernel(data, parameters)[1]._asdict()
        # The others are probabilities, which cannot move one at a time.
        free = [x for k, x in gradient.items() if k not in ("transition", "initial")]
        scores.append(np.concatenate(list(leaves(free)), axis=None))
    scores = np.array(scores)[:, np.std(scores, axis=0) > 1e-9]
    ratios = scores.mean(axis=0) / stats.sem(scores)
    assert np.abs(ratios).max() < stats.norm.isf(0.0005 / len(ratios))


@pytest.mark.parametrize("case", ["linear", "restricted", "time-varying", "cycle", "textbook"])
def test_prior_draws_keep_to_the_stated_restrictions(case):
    found = pm.sample_prior_predictive(150, built(case), random_seed=0)
    draws, panels = found["prior"].isel(chain=0), found["prior_predictive"]["panel"]
    assert (np.isfinite(panels) == found["observed_data"]["panel"].notnull()).all()
    if case in ("cycle", "textbook"):
        assert (draws["loadings"] > 0).all("draw").any()
        return
    assert max(map(spectral_radius, draws["var_coefficients"].values)) < 1
    loadings = draws["loadings"].values
    moving = loadings.std(axis=0) > 0
    assert stats.kstest(loadings[:, moving].ravel(), "norm").pvalue > 0.001
    if case == "restricted":
        np.testing.assert_allclose(loadings[0][~moving], [0, 1, 0, 1, 0, 0])
        assert not draws["var_coefficients"].values[:, [0, 1], [1, 0]].any()
    if case == "time-varying":
        assert stats.kstest(draws["drift_z"].values.ravel(), "norm").pvalue > 0.001
        truncated = stats.t(4, 0.5, 0.4).cdf
        uniform = truncated(draws["var_coefficients"].values.ravel()) - truncated(-1)
        assert stats.kstest(uniform / (truncated(1) - truncated(-1)), "uniform").pvalue > 0.001


@every_model
def test_a_copy_has_the_same_start_and_density(case):
    model = built(case)
    first = compile_density(model)
    for other in map(compile_density, [model.copy(), pickle.loads(cloudpickle.dumps(model))]):
        pairs = zip(other.model.value_vars, other.shapes, strict=True)
        assert {x.name: shape for x, shape in pairs}.keys() == {x.name for x in model.value_vars}
        assert sorted(other.start) == pytest.approx(sorted(first.start))
        assert other(other.start)[0] == pytest.approx(first(first.start)[0])
    assert model.compile_logp()(model.initial_point()) == pytest.approx(first(first.start)[0])
    assert "panel ~ FactorPanel" in " ".join(model.str_repr().split())
    assert "panel" in pm.model_graph.ModelGraph(model).make_compute_graph()


@every_model
def test_an_intervention_changes_the_likelihood_as_a_draw_would(case):
    fit, model = fitted(case), built(case)
    sd = np.linspace(0.5, 1, len(model.coords["series"]))
    changed = pm.do(model, {"noise_sd": sd})
    assert "noise_sd" not in {x.name for x in changed.free_RVs}
    options = {"progressbar": False, "extend_inferencedata": False}
    found = pm.compute_log_likelihood(fit.idata, model=changed, **options)["panel"]
    before = pm.compute_log_likelihood(fit.idata, model=model, **options)["panel"]
    fit.idata["posterior"]["noise_sd"].values[:] = sd
    expected = pm.compute_log_likelihood(fit.idata, model=model, **options)["panel"]
    np.testing.assert_allclose(found, expected)
    assert not np.allclose(found, before)


@pytest.mark.parametrize(
    "prior",
    [
        lambda name, dims: pm.Truncated(name, pm.Laplace.dist(0, 1), -3, 3, dims=dims),
        lambda name, dims: pm.NormalMixture(name, [0.5, 0.5], [0, 0], sigma=[0.1, 1], dims=dims),
        lambda name, dims: pm.Normal(name, 0, pm.HalfNormal("scale"), dims=dims),
    ],
    ids=["truncated", "mixture", "hierarchical"],
)
def test_any_prior_starts_at_the_estimate_and_survives_copying(prior):
    model = bd.BayesianDFM(priors={"loadings": prior}).build(DATA).copy()
    density = compile_density(model, numba=False)
    start = density.expand(density.start[None, None])["loadings"][0, 0]
    np.testing.assert_allclose(start, bd.EM().fit(DATA).loadings, atol=0.01)


def test_the_distribution_for_ones_own_model_is_the_dense_gaussian():
    data, rng = (DATA.iloc[:8, :3] - 3) / 2, np.random.default_rng(0)
    data.iloc[3, 1] = np.nan
    x = LinearParameters(
        rng.normal(size=(3, 1)),
        np.array([[0.5], [0], [-0.3]]),
        np.ones(3) / 4,
        np.array([[0.7]]),
        np.eye(1),
    )
    with pm.Model(coords={"t": range(8), "i": list(data)}) as model:
        panel = bd.marginal_distribution(
            "x", data, loadings=x.loadings, noise_sd=pm.HalfNormal("sd", shape=3),
            var_coefficients=x.coefficients, noise_ar=x.noise_ar[:, 0], dims=("t", "i"),
        )  # fmt: skip
    known = pm.do(model, {"sd": np.full(3, 0.5)})
    (terms,) = known.compile_logp(sum=False)({})
    running = [dense.linear(data.to_numpy()[: t + 1], x, 1)[0] for t in range(8)]
    np.testing.assert_allclose(terms.cumsum(), running)

    other, symbol = rng.normal(size=(8, 3)), pytensor.tensor.dmatrix()
    total = pm.logp(panel, symbol, warn_rvs=False).sum()
    given = {symbol: other, model["sd"]: np.full(3, 0.5)}
    assert total.eval(given) == pytest.approx(dense.linear(other, x, 1)[0])
    slope = pytensor.grad(total, model["sd"]).eval(given)
    expected = dense.directional_derivative(
        lambda sd: dense.linear(other, x._replace(noise_variance=sd**2), 1)[0],
        [np.full(3, 0.5)],
        [np.ones(3)],
    )
    assert slope.sum() == pytest.approx(expected)
    with pytest.raises(AssertionError, match="Only the sum of all periods"):
        pytensor.grad(pm.logp(panel, other, warn_rvs=False)[2], model["sd"]).eval(
            {model["sd"]: np.ones(3)}
        )

    seen, design = data.notna().to_numpy().ravel(), np.kron(np.eye(8), x.loadings)
    covariance = design @ dense.stationary_states(x.coefficients, x.shock, 1, 8) @ design.T
    covariance = (covariance + dense.noise_covariance(x.noise_ar, x.noise_variance, 8))[seen][
        :, seen
    ]
    drawn = pm.draw(known["x"], 4000, random_seed=0).reshape(4000, -1)[:, seen]
    white = np.linalg.solve(np.linalg.cholesky(covariance), drawn.T)
    np.testing.assert_allclose(
        white @ white.T / 4000, np.eye(seen.sum()), atol=4.5 * (2 / 4000) ** 0.5
    )


def test_idata_keeps_what_is_added_to_it_and_leaves_the_fit_alone(tmp_path):
    fit = fitted("linear")
    idata, loadings = fit.idata, fit.loadings
    idata.posterior["twice"] = 2 * idata.posterior["noise_sd"]
    idata["posterior"]["loadings"].values[:] = 0
    np.testing.assert_array_equal(fit.idata["posterior"]["twice"], 2 * idata.posterior["noise_sd"])
    pd.testing.assert_frame_equal(fit.loadings, loadings)
    assert isinstance(idata, xr.DataTree)
    assert list(idata.children) == ["posterior", "sample_stats"]
    assert idata.groups == ("/", "/posterior", "/sample_stats")
    assert idata["posterior/noise_sd"].shape == (1, 6, 6)
    xr.testing.assert_equal(
        pickle.loads(pickle.dumps(idata))["posterior"], idata.copy(deep=True)["posterior"]
    )
    assert (2 * idata.isel({"draw": [0]}))["posterior"]["twice"].shape == (1, 1, 6)
    assert (idata * 2)["posterior"]["twice"].sum() == 2 * idata["posterior"]["twice"].sum()
    idata.update({"more": xr.DataTree(xr.Dataset({"k": 1.0}))})
    assert idata["more"]["k"] == 1
    idata.to_netcdf(tmp_path / "tree.nc", mode="w")
    idata.to_netcdf(tmp_path / "draws.nc")
    assert "twice" in arviz.from_netcdf(tmp_path / "draws.nc")["posterior"]
    if arviz.__version__.startswith("0."):
        assert arviz.InferenceData in type(idata).__mro__
        idata.extend(fit.posterior_predictive(3))
        idata.add_groups(constant_data=xr.Dataset({"k": 1.0}))
        assert {"posterior_predictive", "constant_data"} < set(idata.groups())
        assert idata.sel(draw=[1, 2], groups="posterior").posterior.sizes["draw"] == 2
        assert (
            arviz.concat(
                fitted("linear").idata, fitted("linear").idata, dim="chain"
            ).posterior.sizes["chain"]
            == 2
        )
        assert "Groups" in repr(idata).title()


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        pytest.param("restricted", marks=pytest.mark.long),
        "hierarchical",
        pytest.param("time-varying", marks=pytest.mark.long),
        "cycle",
    ],
)
def test_a_trace_of_pymcs_own_goes_through_its_tools(case):
    model, data, more = CASES[case]
    fit = model.fit(data, **more, seed=1, progress=False)
    options = {"progressbar": False, "compile_kwargs": {"mode": "NUMBA"}}
    with built(case):
        trace = pm.sample(300, tune=300, chains=2, cores=1, random_seed=1, **options)
        for idata in (trace, fit.idata):
            pm.compute_log_likelihood(idata, progressbar=False)
        panels = pm.sample_posterior_predictive(trace, random_seed=1, progressbar=False)
    theirs, ours = (x["log_likelihood"]["panel"].sum("period") for x in (trace, fit.idata))
    assert abs(theirs.mean() - ours.mean()) < 0.4 * ours.std()
    assert np.isfinite(panels["posterior_predictive"]["panel"]).mean() > 0.8


@pytest.mark.slow
def test_a_jax_sampler_calls_the_kernels_back():
    pytest.importorskip("numpyro", reason="JAX is optional; .ci/lowest installs it")
    model, data, _ = CASES["linear"]
    with built("linear"):
        trace = pm.sample(
            200, tune=200, chains=1, nuts_sampler="numpyro", random_seed=1, progressbar=False
        )
    ours = model.fit(data, seed=1, progress=False).idata["posterior"]["noise_sd"]
    gap = trace["posterior"]["noise_sd"].mean(["chain", "draw"]) - ours.mean(["chain", "draw"])
    assert (abs(gap) < 0.5 * ours.std(["chain", "draw"])).all()
