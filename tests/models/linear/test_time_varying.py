import numpy as np
import pytest

import bayesdfm as bd
from bayesdfm.core.results.base import state_of
from bayesdfm.primitives.dynamics import walks
from tests import dense
from tests.graphs import at_random_point, standardised, system_of, walk
from tests.simulated import factor_panel, trace_r2


def test_the_graph_is_the_dense_gaussian():
    data = factor_panel(0, periods=24, n=6, missing=0.1)[0]
    model = bd.TimeVaryingDFM(
        2,
        drifting=["x4", "x1"],
        zeros={"F2": "x1"},
        idiosyncratic="ar1",
        stochastic_volatility=True,
        volatility="cosines",
    ).build(data)
    named, value = at_random_point(model)
    loadings = np.tile(named["loadings"], (24, 1, 1))
    scales = np.outer(named["relative_drift"], named["drift_scale"]) * [[1, 0], [1, 1]]
    loadings[:, [1, 4]] += walk(named["drift_z"] * scales, 24)
    parameters = system_of(
        loadings,
        noise_ar=named["noise_ar"][:, None],
        noise_variance=named["noise_sd"] ** 2,
        coefficients=named["var_coefficients"],
        shock_root=np.linalg.cholesky(named["shock_covariance"]),
        **{
            x: walk(named[f"{x}_z"] * named[f"{x}_scale"], 24)
            for x in ("noise_volatility", "shock_volatility")
        },
    )
    assert value == pytest.approx(dense.varying(standardised(data), parameters)[0], abs=1e-7)


def test_the_basis_and_what_it_omits_make_a_random_walk():
    rng, basis = np.random.default_rng(0), walks.cosine_basis(30, 4)
    paths = basis @ rng.normal(size=(4, 20000)) + walks.omitted_part(basis, (20000,), rng)
    assert (paths**2).mean() == pytest.approx(1, rel=0.02)
    steps = np.diff(walks.continued(paths, 35, rng), axis=0) / walks.step_sd(30)
    np.testing.assert_allclose(np.cov(steps), np.eye(34), atol=0.05)


def in_units(paths, data):
    return paths.to_numpy()[..., 0] * data.std().to_numpy()


@pytest.mark.slow
@pytest.mark.long
def test_drift_is_followed_and_constant_loadings_are_left_alone():
    truth = bd.simulate.drifting(seed=1)
    fit = bd.TimeVaryingDFM().fit(truth.data, draws=500, seed=0, progress=False)
    assert fit.converged
    paths, found = truth.truth["loading_paths"][..., 0], in_units(fit.loading_paths, truth.data)
    paths = paths * (found * paths).sum() / (paths**2).sum()  # the factor's scale is a convention
    lower, upper = (in_units(x, truth.data) for x in fit.interval("loading_paths"))
    assert 0.85 < ((lower < paths) & (paths < upper)).mean() < 0.95
    assert (found - paths).std() < 0.5 * (paths - paths.mean(axis=0)).std()
    change = fit.loading_change("1982-01", "1998-01")
    assert np.corrcoef(change["mean"], (paths[216] - paths[24]) / truth.data.std())[0, 1] > 0.9
    assert ((change["probability_of_rise"] > 0.95) == (change["lower"] > 0)).mean() > 0.9
    lower, upper = fit.forecast(12).interval()
    assert ((upper - lower).iloc[-1] > (upper - lower).iloc[0]).mean() > 0.8
    assert len(fit.plot("variance_share_paths", series=["x1", "x2"]).axes) == 2

    data = bd.simulate.drifting(drift=0, seed=1).data
    fit = bd.TimeVaryingDFM().fit(data, draws=500, seed=0, progress=False)
    assert fit.converged
    assert fit.loading_paths.std("time").mean() < 0.01


@pytest.mark.slow
def test_a_halving_of_volatility_is_not_taken_for_drift():
    data = bd.simulate.drifting(drift=0, volatility_ratio=0.5, n_series=10, seed=1).data
    model = bd.TimeVaryingDFM(stochastic_volatility="factors", volatility="cosines")
    fit = model.fit(data, draws=500, seed=0, progress=False)
    (volatility,) = state_of(fit).outputs()["factor_volatility"].draws()
    ratios = volatility[:, 140:].mean(axis=1) / volatility[:, :100].mean(axis=1)
    lower, upper = np.quantile(ratios, [0.005, 0.995])
    assert lower < 0.5 < upper < 1
    assert fit.loading_paths.std("time").mean() < 0.02
    assert (fit.variance_share_paths.iloc[200] < fit.variance_share_paths.iloc[40]).all()
    assert not hasattr(fit, "noise_volatility")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesdfm.FitWarning")
def test_a_fall_in_one_series_noise_is_found():
    truth = bd.simulate.drifting(drift=0, n_series=8, seed=0)
    data = truth.data.copy()
    data.iloc[:120, 0] += 2 * (data - truth.common_component).iloc[:120, 0]
    model = bd.BayesianDFM(stochastic_volatility="noise")
    path = model.fit(data, draws=100, chains=2, seed=0, progress=False).noise_volatility
    ratios = path.iloc[140:].mean() / path.iloc[:100].mean()
    assert ratios.iloc[0] < 0.5 < 0.7 < ratios.iloc[1:].min()


def test_local_components_follow_drift():
    truth = bd.simulate.drifting(2, n_series=60, seed=0)
    data = truth.data.copy()
    data.iloc[5:9, 3] = np.nan
    local, constant = bd.LocalPCA(2).fit(data), bd.PCA(2).fit(data)
    errors = [
        ((x.common_component - truth.common_component) ** 2).mean(axis=None)
        for x in (local, constant)
    ]
    assert errors[0] < 0.4 * errors[1]
    assert trace_r2(truth.factors, local.factors) > 0.9
    assert local.loading_paths.dims == ("time", "series", "factor")
    assert len(local.plot("loading_paths").axes) == 12
    wide = bd.LocalPCA(2, bandwidth=1e6).fit(truth.data)
    np.testing.assert_allclose(wide.factors, bd.PCA(2).fit(truth.data).factors, atol=1e-6)


def test_walks_go_on_at_their_own_scale():
    data = factor_panel(0, periods=40, n=4)[0]
    model = bd.TimeVaryingDFM(drifting="x1", stochastic_volatility="factors", volatility="cosines")
    with pytest.warns(bd.FitWarning, match="overstates"):
        fit = model.fit_laplace(data, draws=400, seed=0)
    engine = state_of(fit)
    draws, sets = engine.draws.thinned, list(engine.sets().systems(50))
    loadings = np.array([x.measurement.loadings[39:, :, 0] for x in sets])
    assert not np.ptp(loadings[..., [0, 2, 3]], axis=1).any()
    np.testing.assert_allclose(
        sets[0].measurement.loadings[:40], next(engine.sets().systems()).measurement.loadings
    )
    volatility = np.array([x.dynamics.shock_volatility[39:, 0] for x in sets])
    for paths, scale in [
        (loadings[..., 1], draws["drift_scale"] * draws["relative_drift"]),
        (volatility, draws["shock_volatility_scale"]),
    ]:
        assert (np.diff(paths) / scale).std() == pytest.approx(walks.step_sd(40), rel=0.05)
