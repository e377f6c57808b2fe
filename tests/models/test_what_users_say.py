"""Priors, scenarios and transformations are taken as given, and outputs take the whole model."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesdfm as bd
from tests.simulated import business_cycle, factor_panel, monthly, quarterly

DATA, FACTORS, _ = factor_panel(0, periods=240, n=6, ar=(0.6,))
ALIKE = monthly(FACTORS + 0.6 * np.random.default_rng(1).normal(size=(240, 6)))
EXOG = pd.DataFrame(
    {"z": np.random.default_rng(2).normal(size=252)}, monthly(np.zeros((252, 1))).index
)
pytestmark = pytest.mark.filterwarnings("ignore::bayesdfm.FitWarning")


def normal(mean, sd):
    return lambda name, dims: pm.Normal(name, mean, sd, dims=dims)


@pytest.mark.parametrize("mean", [0.2, -2.0])
def test_a_tight_prior_sets_the_factors_scale_and_sign(mean):
    fit = bd.BayesianDFM(priors={"loadings": normal(mean, 0.01)}).fit_laplace(
        ALIKE, draws=200, seed=1
    )
    assert fit.loadings["F1"].mean() == pytest.approx(mean, abs=0.01)
    assert bd.compare(fit, bd.EM().fit(ALIKE)).common_distance < 0.05


def test_so_does_one_on_its_shock():
    prior = {"shock_sd": lambda name, dims: pm.LogNormal(name, np.log(3), 0.01, dims=dims)}
    fit = bd.BayesianDFM(priors=prior).fit_laplace(ALIKE, draws=200, seed=1)
    assert float(fit.idata["posterior"]["shock_sd"].mean()) == pytest.approx(3, rel=0.01)


def test_a_hierarchy_takes_the_signs_of_its_priors():
    groups = {x: k % 2 for k, x in enumerate(ALIKE)}
    model = bd.HierarchicalDFM(groups, pooling=False, priors={"loadings": normal(-0.5, 0.2)})
    assert (model.fit_laplace(ALIKE, draws=50, seed=1).loadings.sum(axis=1) < 0).all()


def test_what_cannot_be_sampled_is_refused():
    def counted(name, dims):
        return pm.StudentT(name, nu=1 + pm.Poisson("k", 5), sigma=1, dims=dims)

    with pytest.raises(bd.SpecificationError, match="discrete variable 'k'"):
        bd.BayesianDFM(priors={"loadings": counted}).fit(DATA)
    with pytest.raises(bd.SpecificationError, match="Lower tune"):
        bd.BayesianDFM().fit(DATA, tune=10**9)


def test_single_precision_in_pytensors_settings_changes_nothing():
    import pytensor

    expected = bd.BayesianDFM().fit_laplace(DATA, draws=5, seed=0).loadings
    with pytensor.config.change_flags(floatX="float32"):
        found = bd.BayesianDFM().fit_laplace(DATA, draws=5, seed=0).loadings
    np.testing.assert_allclose(found, expected)


def test_a_list_of_values_starts_at_the_first_unreleased_period():
    gdp = quarterly(DATA["x0"]).iloc[:-2]
    fit = bd.EM().fit(DATA.assign(x1=DATA["x1"].iloc[:-2]), quarterly=gdp)
    for name, date in [("gdp", gdp.index[-1] + 1), ("x1", DATA.index[-2])]:
        assert fit.nowcast(name, given={name: [-1.25]}).mean[date] == -1.25


@pytest.mark.parametrize("how", ["growth", "annualised", "year-on-year"])
def test_a_cumulated_response_is_that_of_the_level(how):
    rng = np.random.default_rng(0)
    growth = monthly(0.25 * rng.normal(size=(480, 1)) + 0.05 * rng.normal(size=(480, 6)))
    levels, every = 100 * np.exp(growth.cumsum() / 100), dict.fromkeys(growth, "growth")
    gdp = levels["x4"].groupby(levels.index.asfreq("Q")).mean().to_frame("gdp")
    every |= {"x5": how, "gdp": how}
    model = bd.EM(aggregation={"x5": how, "gdp": how} if how == "year-on-year" else "growth")
    fit = model.fit(bd.transform(levels, every), quarterly=bd.transform(gdp, every))
    found = bd.impulse_responses(fit, recursive=["x0"], horizon=36, cumulate=every, draws=0)
    np.testing.assert_allclose(found.responses[-1, :, 0], 0.25, atol=0.03)


@pytest.mark.parametrize(
    "fit",
    [
        lambda x: bd.EM(loading_lags=1, idiosyncratic="ar1").fit(x),
        lambda x: bd.TimeVaryingDFM(n_basis=4).fit_laplace(x, draws=50, seed=0),
        lambda x: bd.TimeVaryingDFM(n_basis=4, loading_lags=1).fit_laplace(x, draws=50, seed=0),
    ],
    ids=["lags", "drift", "both"],
)
def test_the_only_shock_makes_the_whole_history(fit):
    data = ALIKE.assign(x5=ALIKE["x5"] + FACTORS[:, 0] * np.linspace(0.5, -1.3, 240))
    history = bd.impulse_responses(fit(data), recursive=["x0"], draws=50).historical_decomposition
    assert history.sel(shock="other")[24:].std("time").max() < 0.03


@pytest.mark.parametrize("fit", [bd.TwoStep().fit, bd.EM().fit, bd.MarkovSwitchingDFM().fit_ml])
def test_a_true_regressor_raises_the_likelihood_as_it_does_the_densities(fit):
    data = business_cycle(0, periods=240)[0] + 2 * EXOG.iloc[:240].to_numpy()
    plain, full = fit(data), fit(data, exog=EXOG)
    gain = float(full.log_densities().sum() - plain.log_densities().sum())
    assert full.loglikelihood - plain.loglikelihood == pytest.approx(gain)
    assert gain > 100


def test_a_regressor_in_other_units_is_named():
    fit = bd.EM().fit(DATA, exog=EXOG.iloc[:240])
    with pytest.warns(bd.DataWarning, match="'z' .*other units"):
        fit.forecast(1, exog=100 + EXOG.iloc[240:])


def test_a_bridge_is_scored_on_its_target():
    gdp = quarterly(DATA["x0"]).iloc[1:]
    before = bd.BridgeEquation().fit(DATA.iloc[:, 1:], quarterly=gdp.iloc[:-1])
    fit = before.update(quarterly=gdp)
    mean, (lower, upper) = (x := before.nowcast(robust=False)).mean.iloc[-1], x.interval(0.6826895)
    sd = (upper - lower).iloc[-1] / 2
    expected = -0.5 * (((gdp.iloc[-1, 0] - mean) / sd) ** 2 + np.log(2 * np.pi * sd**2))
    found = fit.log_densities()[0, -1] - before.log_densities()[0, -1]
    assert float(found) == pytest.approx(expected, rel=1e-5)


def test_a_nested_hierarchy_notices_unequal_exposures():
    rng, group = np.random.default_rng(0), np.repeat([1, 2, 3], 6)
    factors, own = factor_panel(0, 360, ar=(0.6,) * 4)[1], np.tile(np.linspace(0.3, 0.8, 6), 3)
    for exposure, wrong in [(own[::-1], True), (own, False)]:
        data = monthly(
            exposure * factors[:, [0]] + own * factors[:, group] + 0.6 * rng.normal(size=(360, 18))
        )
        fit = bd.HierarchicalDFM(dict(zip(data, group, strict=True))).fit_laplace(
            data, draws=50, seed=0
        )
        assert any("structure='additive'" in x for x in fit.warnings) == wrong


def test_two_slower_series_by_maximum_likelihood():
    data, truth = business_cycle(1, loadings=(1.0, 0.8, 0.6, 0.7, 0.9, 0.8))
    slower = pd.concat({x: quarterly(data[x])["gdp"] for x in ("x4", "x5")}, axis=1)
    fit = bd.MarkovSwitchingDFM().fit_ml(data.iloc[:, :4], quarterly=slower)
    assert ((fit.recession_probability() - truth) ** 2).mean() < 0.04


def test_drawn_rates_below_minus_100_still_give_levels():
    levels = 100 * np.exp((0.04 * DATA).cumsum() * 0.3 + 0.06 * ALIKE)
    ahead = bd.EM().fit(bd.transform(levels, "annualised")).forecast(3)
    with pytest.warns(bd.FitWarning, match="fall by over 100%"):
        assert (ahead.in_levels(levels, "annualised").mean > 0).all(axis=None)
