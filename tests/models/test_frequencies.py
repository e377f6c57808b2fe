"""Slower series in the Bayesian and switching models, and in the analyses of any fit."""

import numpy as np
import pandas as pd
import pytest

import bayesdfm as bd
from bayesdfm.core.results.base import state_of
from bayesdfm.models.linear.bayesian.distribution import LinearDistribution
from bayesdfm.models.linear.cells import filled
from bayesdfm.primitives.regimes.switching import SwitchingParameters, switching_loglikelihood
from bayesdfm.primitives.statespace.parameters import constant
from tests import dense
from tests.calendars import mixed

pytestmark = pytest.mark.filterwarnings("ignore::bayesdfm.FitWarning")
KINDS = {"m": ("M", "average", 12), "s": ("M", "last", 12), "q": ("Q", "growth", 4)}
CASE = mixed("W-SAT", "2018-02-10", 150, 14, **KINDS)
DATA, SLOWER, _ = CASE.simulate(0)
GROUPS = {"a": "x", "m": "x", "b": "y", "s": "y", "q": "y"}
OPTIONS = {"aggregation": CASE.aggregation, "idiosyncratic": "ar1"}


def laplace(model, **more):
    return model.fit_laplace(DATA, slower=SLOWER, draws=20, seed=0, **more)


def test_a_posterior_averages_the_dense_gaussian_over_its_draws():
    fit = laplace(bd.BayesianDFM(means="sample", **OPTIONS))
    state, (_, rows, labels) = state_of(fit), CASE.all_weights()["q"]
    scaled = (fit.data - state.structure.mean) / state.structure.scale
    found = [CASE.conditioned(constant(x), scaled) for x in state.sets().systems()]
    np.testing.assert_allclose(state.log_densities().sum(axis=1), [x[0] for x in found])
    nowcast = fit.nowcast("q", horizon=1).mean
    rows = pd.Series(rows - CASE.first, labels)[nowcast.index]
    expected = np.mean([x[1][rows, -1] for x in found], axis=0)
    np.testing.assert_allclose(
        nowcast, state.structure.mean[-1] + state.structure.scale[-1] * expected
    )


@pytest.mark.parametrize("noise", ["white", "ar1"])
def test_the_adaptive_filter_with_cumulators(noise):
    parts = {"fat_tails": True, "stochastic_volatility": True, "loading_lags": 1}
    state = state_of(laplace(bd.BayesianDFM(**OPTIONS | {"idiosyncratic": noise}, **parts)))
    structure, distribution = state.structure, LinearDistribution(state.structure)
    data, x = distribution.data(structure.values()), next(state.sets().systems())
    dense.assert_gradient(lambda p: distribution.kernel(data, p), x, 0, step=1e-6, rel=1e-4)
    normal = (
        data._replace(fat=0),
        x.changed(levels=0 * x.adaptation.levels, gains=0 * x.adaptation.gains),
    )
    scaled = pd.DataFrame(
        structure.values() - x.measurement.offsets, columns=structure.panel.columns
    )
    assert distribution.kernel(*normal)[0] == pytest.approx(
        CASE.conditioned(constant(x), scaled)[0]
    )
    adjusted, sets, every = structure.adjusted(20), state.sets(3), slice(0, 5)
    rows = np.arange(147, 170)
    whole = [
        filled(structure, adjusted, y.system, y.mean(), every, None)
        for y in sets.smoothers(adjusted.values)
    ]
    shown = ~structure.panel.between(20)[rows]
    found = sets.cells(adjusted, rows, every, simulate=False).mean
    np.testing.assert_allclose(found[shown], np.mean(whole, axis=0)[rows][shown], atol=1e-6)


@pytest.mark.parametrize("switching", ["mean", "intercept"])
def test_kims_filter_with_cumulators(switching):
    model = bd.MarkovSwitchingDFM(lags=1, switching=switching, switching_variance=True, **OPTIONS)
    structure = state_of(model.fit_ml(DATA, slower=SLOWER, starts=1, max_iter=1)).structure
    rng, data = np.random.default_rng(0), structure.data()
    x = SwitchingParameters(
        rng.uniform(0.3, 1, (5, 1)) / structure.panel.totals[:, None],
        rng.uniform(-0.3, 0.6, (5, 1)), rng.uniform(0.5, 1, 5),
        np.array([[0.5]]), np.array([-1.0, 0.3]), np.array([1.4, 1.0]),
        np.array([[0.9, 0.1], [0.05, 0.95]]), np.zeros((2, 0)),
    )  # fmt: skip
    moved = ("loadings", "noise_ar", "noise_sd", "factor_ar", "regime_mean", "regime_sd")
    for name in moved:
        way = rng.normal(size=getattr(x, name).shape)
        expected = dense.directional_derivative(
            lambda y, name=name: switching_loglikelihood(data, x._replace(**{name: y}))[0],
            [getattr(x, name)],
            [way],
        )
        slope = getattr(switching_loglikelihood(data, x)[1], name)
        assert (slope * way).sum() == pytest.approx(expected, rel=1e-5), name
    # With regimes that are alike, the model is linear around a constant mean.
    alike = x._replace(regime_mean=np.full(2, 0.4), regime_sd=np.ones(2))
    sums = [w.sum(axis=1)[CASE.first :][:150] for w, *_ in CASE.all_weights().values()]
    centre = np.transpose(sums) * x.loadings.T * (0.4 if switching == "mean" else 0.8)
    scaled = pd.DataFrame(structure.values() - centre, columns=structure.panel.columns)
    linear = x.loadings, x.noise_ar, x.noise_sd**2, x.factor_ar, np.eye(1)
    assert switching_loglikelihood(data, alike)[0] == pytest.approx(
        CASE.conditioned(linear, scaled)[0]
    )


MODELS = {
    "em": lambda: bd.EM(**OPTIONS).fit(DATA, slower=SLOWER),
    "bridge": lambda: bd.BridgeEquation(aggregation=CASE.aggregation).fit(DATA, slower=SLOWER),
    "trend": lambda: laplace(bd.BayesianDFM(trend=True, fat_tails=True, **OPTIONS)),
    "shrunk": lambda: laplace(bd.BayesianDFM(outlier_threshold=2, **OPTIONS)),
    "hierarchical": lambda: laplace(bd.HierarchicalDFM(GROUPS, **OPTIONS)),
    "time-varying": lambda: laplace(bd.TimeVaryingDFM(n_basis=2, **OPTIONS)),
    "switching": lambda: laplace(bd.MarkovSwitchingDFM(**OPTIONS)),
    "textbook": lambda: laplace(bd.MarkovSwitchingDFM(outlier_threshold=2, **OPTIONS)),
}


@pytest.mark.parametrize("name", MODELS)
def test_every_model_nowcasts_updates_and_saves(name, tmp_path):
    fit = MODELS[name]()
    fit.save(tmp_path / "x.nc")
    nowcast = fit.nowcast("m", horizon=1)
    assert bd.load(tmp_path / "x.nc").nowcast("m", horizon=1).mean.equals(nowcast.mean)
    assert np.less(*nowcast.interval()).iloc[-2:].all()
    later = pd.DataFrame({"a": 3.0, "b": 3.0}, DATA.index[-1:] + 1)
    news = fit.news(later, target="m", period=nowcast.mean.index[-1])
    assert news.old == pytest.approx(nowcast.mean.iloc[-1], abs=0.02)
    assert news.new > news.old
    common = fit.common_component["m"]
    assert common.notna().equals(
        pd.Series(~state_of(fit).structure.panel.between()[:, 2], common.index)
    )
    assert common.corr(fit.data["m"]) > 0.6


def test_analyses_take_slower_series():
    models = {
        "one": bd.EM(aggregation=CASE.aggregation),
        "static": bd.EM(lags=0, aggregation=CASE.aggregation),
    }
    assert bd.rank_models(models, DATA, slower=SLOWER).index[0] == "one"
    fit = models["one"].fit(DATA, slower=SLOWER)
    responses = bd.impulse_responses(fit, recursive=["a"], draws=10, seed=0, progress=False)
    assert np.less(*responses.interval()).all()
    table = bd.compare(fit, bd.TwoStep(aggregation=CASE.aggregation).fit(DATA, slower=SLOWER)).table
    assert np.isfinite(np.asarray(table, dtype=float)).any()
    record = bd.backtest(
        models["one"], DATA, slower=SLOWER, target="m", start="2020-06", step=3, refit_every=3
    )
    assert record.failures.empty
    assert set(record.forecasts["week"]) <= {1, 2, 3, 4, 5}


def test_regressors_are_added_up_as_the_series_is():
    strike = pd.DataFrame({"strike": 1.0 * (np.arange(150) % 37 < 3)}, DATA.index)
    share = strike["strike"].groupby(DATA.index.asfreq("M")).mean()
    slower = [SLOWER[0].sub(5 * share[SLOWER[0].index], axis=0), *SLOWER[1:]]
    fit = bd.EM(aggregation=CASE.aggregation).fit(DATA, slower=slower, exog=strike)
    assert fit.converged
    assert fit.exog_effects.loc["m"].item() == pytest.approx(-5, abs=1)


def test_the_default_switching_model_refuses_year_on_year_rates():
    with pytest.raises(bd.SpecificationError, match="'a' is year-on-year"):
        bd.MarkovSwitchingDFM(aggregation="year-on-year").fit_ml(DATA)
