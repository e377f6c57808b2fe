"""Series that stay outside the factors, name them, or are factors; and the smaller estimators."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bayesdfm as bd
from tests.simulated import business_cycle, factor_panel, known_shocks, monthly, quarterly, trace_r2

DATA, FACTORS, LOADINGS = factor_panel(0, n=12)
WITH_TOTAL = pd.concat([DATA.sum(axis=1).rename("total"), DATA], axis=1)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (bd.PCA, {}),
        (bd.PCA, {"idiosyncratic": "ar1"}),
        (bd.TwoStep, {}),
        (bd.EM, {"idiosyncratic": "ar1"}),
    ],
)
def test_a_total_gets_loadings_without_shaping_the_factors(model, options, tmp_path):
    model(2, factors_from=list(DATA), **options).fit(WITH_TOTAL).save(tmp_path / "fit.nc")
    fit, plain = bd.load(tmp_path / "fit.nc"), model(2, **options).fit(DATA)
    np.testing.assert_allclose(fit.factors, plain.factors, atol=1e-8)
    regression = sm.OLS(WITH_TOTAL["total"], sm.add_constant(plain.factors)).fit()
    np.testing.assert_allclose(fit.common_component["total"], regression.fittedvalues, atol=1e-6)
    assert fit.variance_explained["total"] == pytest.approx(regression.rsquared)
    assert (fit.standard_errors("loadings").loc["total"] > 0).all()
    lags = {"lags": 1} if model is bd.PCA else {}
    found = bd.impulse_responses(fit, recursive=["total"], draws=10, **lags)
    assert (found.interval()[0][0, 0] > 0).all()


def test_gdp_outside_is_nowcast_and_moves_nothing():
    gdp = quarterly(WITH_TOTAL["total"]).iloc[1:-1]
    fit = bd.EM(2, factors_from=list(DATA)).fit(DATA, quarterly=gdp.iloc[:-1])
    assert fit.loglikelihood == pytest.approx(bd.EM(2).fit(DATA).loglikelihood)
    lower, upper = fit.nowcast().interval(0.99)
    assert lower[gdp.index[-1]] < gdp.iloc[-1, 0] < upper[gdp.index[-1]]
    np.testing.assert_allclose(fit.update(quarterly=gdp).factors, fit.factors)
    with pytest.raises(bd.SpecificationError, match="more than the 1 series in factors_from"):
        bd.EM(2, factors_from="x0").fit(DATA)


@pytest.mark.parametrize("model", [bd.PCA(3), bd.EM(3, loading_lags=1), bd.DynamicPCA(3)])
def test_a_named_factor_is_its_series_common_component(model):
    fit = model.fit(DATA)
    factors, loadings = fit.named_factors("x3")
    np.testing.assert_allclose(loadings.loc["x3"].iloc[:3], [1, 0, 0], atol=1e-10)
    np.testing.assert_allclose(factors.corr(), np.eye(3), atol=1e-10)
    np.testing.assert_allclose(
        factors.to_numpy() @ loadings.iloc[:, :3].T,
        fit.factors.to_numpy() @ fit.loadings.iloc[:, :3].T,
        atol=1e-10,
    )
    with pytest.raises(bd.SpecificationError, match="distinct loadings"):
        fit.named_factors(["x3", "x3"])


@pytest.mark.slow
def test_a_bayesian_favar_finds_the_policy_shock(tmp_path):
    rng, transition = np.random.default_rng(0), np.array([[0.6, -0.3], [0.2, 0.7]])
    factors = rng.normal(size=(600, 2)) @ np.array([[1, 0.5], [0, 1]])
    for t in range(1, 600):
        factors[t] += transition @ factors[t - 1]
    loadings = np.c_[rng.uniform(0.5, 1, 10), np.r_[np.zeros(5), rng.normal(size=5)]]
    data = monthly(factors @ loadings.T + rng.normal(size=(600, 10))).assign(rate=factors[:, 1])
    model = bd.BayesianDFM(1, observed="rate", slow=list(data)[:5])
    model.fit(data, seed=0, progress=False).save(tmp_path / "fit.nc")
    fit = bd.load(tmp_path / "fit.nc")
    assert fit.converged
    assert fit.variance_explained["rate"] > 0.999
    lower, upper = bd.impulse_responses(fit, horizon=8, size={"rate": 1}).interval(prob=0.99)
    truth = np.array([loadings @ np.linalg.matrix_power(transition, h)[:, 1] for h in range(9)])
    assert ((lower[:, :10, 0] - 1e-9 < truth) & (truth < upper[:, :10, 0] + 1e-9)).mean() > 0.9
    with pytest.raises(bd.SpecificationError, match="cannot go with sparse"):
        bd.BayesianDFM(observed="rate", sparse=True)


def test_a_switching_midas_finds_the_regimes_and_their_gap(tmp_path):
    rng, data = np.random.default_rng(0), factor_panel(0, periods=1500, n=8, ar=(0.5,))[0]
    low = business_cycle(0, 500, stay=(0.75, 0.95))[1].to_numpy()
    gdp = quarterly(bd.PCA().fit(data).factors["F1"]).squeeze()
    gdp = 0.5 * gdp + 1 - 2.5 * low + rng.normal(0, 0.5, 500)
    fit = bd.FactorMIDAS("gdp", switching=True, horizon=1).fit(data, quarterly=gdp.iloc[1:-1])
    assert ((fit.recession_probability().iloc[1:499] - low[1:499]) ** 2).mean() < 0.02
    assert fit.equations["regime_gap"].iloc[0] == pytest.approx(2.5, abs=0.25)
    fit.save(tmp_path / "fit.nc")
    assert bd.load(tmp_path / "fit.nc").recession_probability().equals(fit.recession_probability())
    with pytest.raises(bd.SpecificationError, match="switching=True"):
        bd.FactorMIDAS("gdp").fit(data, quarterly=gdp.iloc[1:-1]).recession_probability()


def test_pca_forecasts_by_the_projection():
    fit = bd.PCA(2).fit(DATA)
    centred = DATA["x0"] - DATA["x0"].mean()
    slopes = sm.OLS(centred.iloc[3:].to_numpy(), fit.factors.iloc[:-3].to_numpy()).fit().params
    expected = DATA["x0"].mean() + fit.factors.iloc[-1] @ slopes
    assert fit.forecast(3).mean["x0"].iloc[-1] == pytest.approx(expected)


def test_prices_of_risk_are_the_regression_of_means_on_betas():
    rng = np.random.default_rng(0)
    betas = rng.uniform(0.5, 1.5, 100)
    returns = monthly(
        0.2 + np.outer(rng.normal(0.5, 4, 2000), betas) + rng.normal(size=(2000, 100))
    )
    fit = bd.PCA().fit(returns)
    found, x = fit.prices_of_risk(), sm.add_constant(fit.loadings.mul(returns.std(), axis=0))
    np.testing.assert_allclose(found["estimate"], sm.OLS(returns.mean(), x).fit().params, rtol=1e-6)
    assert (np.abs(found["estimate"] - [0.2, 0.5 / 4]) < 3 * found["std_error"]).all()


def test_nodewise_lassos_find_the_links():
    data, noise = (
        factor_panel(0, periods=600, n=40, noise_sd=0.0)[0],
        np.random.default_rng(1).normal(size=(600, 40)),
    )
    noise[:, 1:10:2] = 0.6 * noise[:, 0:10:2] + 0.8 * noise[:, 1:10:2]
    links = bd.idiosyncratic_network(bd.PCA(2).fit(data + noise), method="nodewise").to_numpy()
    np.testing.assert_allclose(links[range(0, 10, 2), range(1, 10, 2)], 0.6, atol=0.15)
    assert (np.abs(links) > 0.3).sum() == 10


def test_bartlett_scores_are_weighted_least_squares():
    fit = bd.EM(2).fit(DATA.mask(np.arange(200)[:, None] == [5] * 11 + [0]))
    z = (DATA.iloc[9] - fit.means) / fit.data.std()
    expected = sm.WLS(z, fit.loadings, weights=1 / fit.noise["variance"]).fit().params
    np.testing.assert_allclose(fit.bartlett_scores().iloc[9], expected, atol=1e-6)
    assert fit.bartlett_scores().iloc[5].isna().all()


def test_bai_and_li_come_near_em_where_noise_is_unequal():
    data, truth, _ = factor_panel(1, periods=600, n=12, noise_sd=0.0)
    data += np.random.default_rng(2).normal(size=data.shape) * np.geomspace(0.3, 4, 12)
    models = bd.TwoStep(2), bd.TwoStep(2, first_step="likelihood"), bd.EM(2)
    plain, theirs, best = (trace_r2(truth, x.fit(data).factors) for x in models)
    assert best - theirs < (best - plain) / 2


def test_only_common_eigenvalues_grow_with_the_number_of_series():
    fit = bd.DynamicPCA(3).fit(known_shocks(0, periods=1000, n=80)[0])
    table = fit.eigenvalues_by_size()
    growth = table.iloc[-1] - table.iloc[len(table) // 2]
    assert growth[3] > 10 * growth[4]
    assert fit.plot("eigenvalues_by_size").axes
