import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.linear_model import Lars

import bayesdfm as bd
from tests.simulated import factor_panel, quarterly

GROWTH = (1 / 3, 2 / 3, 1, 2 / 3, 1 / 3)


def led(seed, periods=200, n=40, weak=False):
    """A panel, and a target that follows one of its factors a period later."""
    data, factors, loadings = factor_panel(seed, periods + 1, n, ar=(0.5, 0.5))
    rng = np.random.default_rng([seed, 1])
    if weak:  # the factor that matters is in six series only
        data.iloc[:, 6:] -= np.outer(factors[:, 1], loadings[6:, 1])
        data.iloc[:, :6] = factors[:, [1]] + 0.5 * rng.normal(size=(periods + 1, 6))
    data["y"] = 3 + np.r_[0, factors[:-1, 1]] + 0.5 * rng.normal(size=periods + 1)
    return data.iloc[:-1], data["y"].iloc[-1]


def test_the_diffusion_index_is_least_squares_with_the_variance_of_bai_and_ng():
    data = led(0)[0]
    fit = bd.DiffusionIndex("y", n_factors=2, lags=0, own_lags=1, selection=None).fit(data)
    pca = bd.PCA(2).fit(data.drop(columns="y"))
    x = sm.add_constant(pca.factors.assign(y=data["y"]))
    ols = sm.OLS(data["y"].shift(-1), x, missing="drop").fit(cov_type="HC0")
    found, last, slopes = fit.forecast(1), x.iloc[-1], ols.params[["F1", "F2"]]
    assert found.mean["y"].item() == pytest.approx(last @ ols.params)
    errors = (pca.idiosyncratic / pca.data.std()).iloc[-1]
    terms = np.linalg.pinv(pca.loadings) * errors.to_numpy()
    variance = ols.scale + last @ ols.cov_params() @ last + slopes @ terms @ terms.T @ slopes
    assert (found.interval(0.6826894921)[1] - found.mean).iloc[0, 0] ** 2 == pytest.approx(variance)


def test_intervals_cover_and_bic_finds_the_orders():
    covered, right = [], []
    for seed in range(200):
        data, outcome = led(seed, periods=120, n=20)
        fit = bd.DiffusionIndex("y", n_factors=3, lags=1, own_lags=2, horizon=1).fit(data)
        lower, upper = fit.forecast(1).interval()
        covered.append(lower.iloc[0, 0] < outcome < upper.iloc[0, 0])
        right.append(fit.equations.iloc[0, :3].tolist() == [2, 0, 0])
    assert 0.85 <= np.mean(covered) <= 0.95
    assert np.mean(right) > 0.7


@pytest.mark.parametrize("targeting", ["hard", "soft"])
def test_targeting_keeps_the_predictors_that_matter(targeting):
    data, options = led(1, weak=True)[0], {"n_factors": 1, "lags": 0, "own_lags": 0, "horizon": 1}
    fit = bd.DiffusionIndex("y", targeting=targeting, n_predictors=5, threshold=2.5, **options).fit(
        data
    )
    x, y = data.drop(columns="y").iloc[:-1], data["y"].iloc[1:].to_numpy()
    if targeting == "hard":
        expected = [k for k in x if abs(sm.OLS(y, sm.add_constant(x[k])).fit().tvalues[k]) > 2.5]
    else:
        expected = x.columns[sorted(Lars(n_nonzero_coefs=5).fit(x / x.std(), y).active_)]
    assert list(data.columns[fit.predictors[1]]) == list(expected)
    plain = bd.DiffusionIndex("y", **options).fit(data)
    assert fit.equations["r2"][1] > plain.equations["r2"][1] + 0.3


def test_the_three_pass_filter_equals_its_closed_form():
    data = led(2)[0]
    x = data.drop(columns="y")
    x, y = ((x - x.mean()) / x.std()).to_numpy(), data["y"].to_numpy()[1:]
    past = x[:-1] - x[:-1].mean(axis=0)

    def forecasts(proxies):
        w = past.T @ proxies
        w -= w.mean(axis=0)
        alpha = w @ np.linalg.solve(w.T @ past.T @ past @ w, w.T @ past.T @ y)
        return y.mean() + (x - x[:-1].mean(axis=0)) @ alpha

    one = forecasts(y[:, None])
    for count, expected in [(1, one), (2, forecasts(np.column_stack([y, y - one[:-1]])))]:
        fit = bd.ThreePassFilter("y", n_factors=count, own_lags=0).fit(data)
        assert fit.forecast(1).mean["y"].item() == pytest.approx(expected[-1])
    assert bd.ThreePassFilter("y", proxies=["x0", "x1"]).fit(data).equations["r2"][1] > 0.6


def test_a_late_target_is_nowcast_and_a_far_horizon_is_refused():
    data = led(3)[0]
    truth, levels = data["y"].iloc[-2:].copy(), data[["y"]].cumsum()
    data.iloc[-2:, -1] = np.nan
    fit = bd.DiffusionIndex("y", horizon=2).fit(data)
    assert list(fit.equations.index) == [-1, 0, 1, 2]
    assert (fit.nowcast().mean.iloc[-2:] - truth).abs().max() < 1.5
    expected = levels["y"].iloc[-3] + fit.nowcast(horizon=2).mean.iloc[-4:].sum()
    assert fit.forecast(2).in_levels(levels, "diff").mean["y"].iloc[-1] == pytest.approx(expected)
    with pytest.raises(bd.SpecificationError, match="Give the model horizon=3"):
        fit.forecast(3)
    with pytest.raises(bd.DataError, match="series 'y' has"):
        bd.DiffusionIndex("y").fit(data.iloc[:30])


def test_the_bridge_equation_regresses_on_summed_monthly_factors():
    data = factor_panel(4, periods=180)[0]
    monthly, gdp = data.iloc[:, 1:], 2 + quarterly(data["x0"]).iloc[:-1]
    fit = bd.BridgeEquation(2).fit(monthly, quarterly=gdp)
    factors = bd.TwoStep(2).fit(monthly).factors
    x = sm.add_constant(pd.concat([quarterly(factors[k]) for k in factors], axis=1).to_numpy())
    ols = sm.OLS(gdp["gdp"].to_numpy(), x[:-1], missing="drop").fit()
    assert fit.nowcast().mean.iloc[-1] == pytest.approx(x[-1] @ ols.params)
    assert fit.update(monthly, quarterly=gdp + 1).nowcast().mean.iloc[-1] == pytest.approx(
        x[-1] @ ols.params
    )
    with pytest.raises(bd.SpecificationError, match="needs quarterly"):
        bd.BridgeEquation().fit(monthly)


def test_the_collapsed_model_learns_the_targets_own_cycle():
    data, factors, _ = factor_panel(5, periods=600, n=30, ar=(0.7,))
    own = factor_panel(6, periods=600, n=2, ar=(0.9,))[1][:, 0]
    data["y"] = factors[:, 0] + own + 0.1 * np.random.default_rng(0).normal(size=600)
    fit = bd.CollapsedDFM("y", n_factors=1, lags=1).fit(data.iloc[:500])
    assert fit.converged
    assert np.corrcoef(fit.idiosyncratic["y"], own[:500])[0, 1] > 0.97
    for t in (520, 550, 580):
        updated = fit.update(data.iloc[: t + 1])
        best = 0.7 * factors[t, 0] + 0.9 * own[t]
        assert updated.nowcast(horizon=1).mean.iloc[-1] == pytest.approx(best, abs=0.3)
    assert fit.forecast(2).mean.shape == (2, 31)
    slow = bd.CollapsedDFM("gdp", n_factors=1).fit(
        data.iloc[:, :30], quarterly=quarterly(data["y"]).iloc[:-1]
    )
    lower, upper = (x.iloc[-1] for x in slow.nowcast().interval(0.99))
    assert lower < quarterly(data["y"]).iloc[-1, 0] < upper


def test_a_last_row_with_few_series_is_not_taken_for_a_full_one():
    data = led(7)[0]
    data.iloc[-1, 3:] = np.nan
    model = bd.DiffusionIndex("y", horizon=2, n_factors=2, lags=0, own_lags=0, selection=None)
    found, expected = model.fit(data).forecast(1), model.fit(data.iloc[:-1]).forecast(2)
    for ours, theirs in zip(found.interval(), expected.interval(), strict=True):
        assert ours.iloc[-1, 0] == pytest.approx(theirs.iloc[-1, 0], abs=0.02)


def test_what_a_model_cannot_use_is_refused():
    data = led(8)[0]
    with pytest.raises(bd.SpecificationError, match="too few series at 1996-09"):
        bd.CollapsedDFM("y").fit(data).forecast(1, given={"x0": [1.0]})
    with pytest.raises(bd.DataError, match="'y' is quarterly"):
        bd.DiffusionIndex("y").fit(data.assign(y=data["y"].iloc[2::3]))


def test_observed_predictors_and_growth_over_several_periods():
    data, options = factor_panel(0, 200, 20)[0], {"n_factors": 2, "lags": 0, "own_lags": 1}
    fit = bd.DiffusionIndex(
        "x0",
        horizon=3,
        selection=None,
        observed=["x1"],
        cumulative=True,
        break_date="1985-01",
        **options,
    ).fit(data)
    x = sm.add_constant(bd.PCA(2).fit(data.iloc[:, 2:]).factors.join(data[["x0", "x1"]]))
    growth = data["x0"].rolling(3).sum().shift(-3)
    theirs = sm.OLS(growth["1985":], x["1985":], missing="drop").fit().get_prediction(x[-1:])
    found = fit.cumulated(3)
    assert found.mean.iloc[-1] == pytest.approx(theirs.predicted_mean[0])
    assert found.mean.iloc[-1] == pytest.approx(fit.forecast(3).mean.sum().item())
    assert np.ptp([x.iloc[-1] for x in found.interval()]) == pytest.approx(
        np.ptp(theirs.conf_int(obs=True, alpha=0.1)), rel=0.1
    )
    assert not fit.predictors.loc[["x0", "x1"]].any(axis=None)
    assert found.plot().axes


@pytest.mark.parametrize("model", [bd.DiffusionIndex, bd.ThreePassFilter])
def test_both_names_of_an_option_give_one_fit(model):
    data = factor_panel(0, 120, 12)[0]
    one = model("x0", horizon=2, exog="x1", cumulate=True).fit(data)
    other = model("x0", horizon=2, observed="x1", cumulative=True).fit(data)
    pd.testing.assert_frame_equal(one.forecast(2).mean, other.forecast(2).mean)


def test_an_observed_predictor_is_never_imputed():
    data, rng = factor_panel(0, 200, 12)[0], np.random.default_rng(1)
    z = pd.Series(rng.normal(size=200), data.index)
    data = data.assign(x0=z.shift() + 0.1 * rng.normal(size=200), z=z.iloc[120:])
    fit = bd.DiffusionIndex("x0", observed="z", horizon=1, n_factors=1).fit(data)
    assert fit.forecast(1).mean.iloc[0, 0] == pytest.approx(z.iloc[-1], abs=0.1)
    assert fit.equations["r2"].iloc[0] > 0.95
