"""Monthly paths, residuals, contributions and forecasts of the factors."""

import numpy as np
import pytest

import bayesdfm as bd
from bayesdfm.core.results.base import state_of
from bayesdfm.data.aggregation import WEIGHTS
from bayesdfm.primitives.statespace.parameters import as_system
from tests import dense
from tests.simulated import business_cycle, factor_panel, quarterly

DATA, FACTORS, _ = factor_panel(0, periods=90, n=5, ar=(0.8,), noise_ar=0.3)
MONTHS = DATA["x4"] + 2
MONTHLY = DATA.iloc[:-1, :4]
MODELS = {
    "em": bd.EM(idiosyncratic="ar1", loading_lags=1),
    "two-step": bd.TwoStep(),
    "bayesian": bd.BayesianDFM(trend=True, loading_lags=1, means="estimated"),
    "adaptive": bd.BayesianDFM(trend=True, fat_tails=True, stochastic_volatility=True),
}


@pytest.fixture(scope="module", params=MODELS)
def fit(request):
    model, gdp = MODELS[request.param], quarterly(MONTHS).iloc[:-1]
    if hasattr(model, "fit_laplace"):
        return model.fit_laplace(MONTHLY, quarterly=gdp, draws=100, seed=0)
    return model.fit(MONTHLY, quarterly=gdp)


def test_the_monthly_path_adds_up_to_the_quarters_and_covers_the_truth(fit):
    path = fit.monthly_path()
    np.testing.assert_allclose(quarterly(path.mean)[1:], quarterly(MONTHS)[1:-1], atol=1e-8)
    assert 0.8 < MONTHS[:-1].between(*path.interval()).mean() < 1
    assert path.plot().axes
    assert "1987-05" in repr(path)


@pytest.mark.parametrize("how", WEIGHTS)
def test_the_monthly_path_is_that_of_the_dense_gaussian(how):
    gdp = quarterly(MONTHS, WEIGHTS[how]).iloc[:-1]
    fit = bd.EM(idiosyncratic="ar1", aggregation=how).fit(MONTHLY, quarterly=gdp)
    state, p = state_of(fit), as_system(state_of(fit).parameters)
    # Without data, a series' months and its sums have a covariance that follows from the months'.
    values, periods = state.structure.values(), len(MONTHLY)
    blank = np.full((periods + 4, 5), np.nan)
    blank[0, 0], far = (
        0.0,
        p.changed(noise_volatility=np.r_[[[30.0] + [0] * 4], np.zeros((periods + 3, 5))]),
    )
    joint = dense.varying(blank, far)[2]
    pick = np.eye(len(joint)).reshape(periods + 4, 5, -1)
    sums = pick[4:].copy()
    sums[:, 4] = sum(w * pick[4 - k : periods + 4 - k, 4] for k, w in enumerate(WEIGHTS[how]))
    seen, wanted = sums[~np.isnan(values)], pick[4:, 4]
    gain = np.linalg.solve(seen @ joint @ seen.T, seen @ joint @ wanted.T).T
    scale, path = state.structure.scale[4], fit.monthly_path()
    mean = fit.means["gdp"] / sum(WEIGHTS[how]) + scale * gain @ values[~np.isnan(values)]
    np.testing.assert_allclose(path.mean, mean, atol=1e-7)
    sd = scale * np.diag((wanted - gain @ seen) @ joint @ wanted.T).clip(0) ** 0.5
    assert (path.interval()[1] - path.mean).mean() == pytest.approx(1.645 * sd.mean(), rel=0.03)


def test_residuals_are_errors_of_forecasts_from_the_period_before(fit):
    gdp = quarterly(MONTHS)
    early = fit.update(MONTHLY.iloc[:59], quarterly=gdp.iloc[:19])
    expected = fit.data.iloc[59] - early.forecast(1).mean.iloc[0]
    np.testing.assert_allclose(fit.residuals.iloc[59], expected, atol=1e-6)
    assert fit.residuals.isna().equals(fit.data.isna())


def test_contributions_add_up_to_the_prediction(fit):
    parts = fit.contributions()
    assert parts.sum() == pytest.approx(fit.nowcast().mean.iloc[-1])
    assert parts["(mean)"] == pytest.approx(fit.means["gdp"], abs=0.02)
    assert fit.contributions("x1", period="1987-09").sum() == pytest.approx(
        fit.forecast(4).mean["x1"].iloc[-1]
    )
    with pytest.raises(bd.SpecificationError, match="released for 1985Q1"):
        fit.contributions(period="1985Q1")


def test_a_contribution_is_what_the_prediction_loses_with_the_series_at_its_mean():
    fit = MODELS["em"].fit(MONTHLY, quarterly=quarterly(MONTHS).iloc[:-1])
    without = fit.update(MONTHLY.assign(x2=fit.means["x2"])).nowcast().mean.iloc[-1]
    assert fit.contributions()["x2"] == pytest.approx(fit.nowcast().mean.iloc[-1] - without)


def test_factor_forecasts_follow_the_autoregression():
    fit = bd.EM().fit(MONTHLY)
    ahead, root = fit.forecast_factors(5), fit.var_coefficients.iloc[0, 0] ** np.arange(1, 6)
    np.testing.assert_allclose(ahead.mean["F1"], fit.factors["F1"].iloc[-1] * root)
    variance = 1 - root**2 * (1 - fit.standard_errors("factors", robust=False)["F1"].iloc[-1] ** 2)
    np.testing.assert_allclose((ahead.interval()[1] - ahead.mean)["F1"], 1.6448536 * variance**0.5)


def test_factor_forecasts_widen(fit):
    lower, upper = fit.forecast_factors(12).interval()
    assert (upper - lower)["F1"].iloc[-1] > (upper - lower)["F1"].iloc[0]


@pytest.mark.parametrize("method", ["fit_ml", "fit_two_step"])
def test_switching_fits_have_criteria_and_factor_forecasts(method):
    fit = getattr(bd.MarkovSwitchingDFM(), method)(business_cycle(0)[0])
    count = fit.aic / 2 + fit.loglikelihood
    means = 4 if method == "fit_ml" else 1  # of the series, or of their one component
    assert count == pytest.approx(len(fit.parameters) + means)
    assert fit.bic - fit.aic == pytest.approx(count * (np.log(300) - 2))
    lower, upper = fit.forecast_factors(24).interval()
    assert (
        0.75 < fit.factors["F1"].between(lower["F1"].iloc[-1], upper["F1"].iloc[-1]).mean() < 0.99
    )
