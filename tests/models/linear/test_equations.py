"""Estimated means, regressors, AR(p) noise and lags by block."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from statsmodels.tsa.statespace.dynamic_factor import DynamicFactor

import bayesdfm as bd
from bayesdfm.core.results.base import state_of
from bayesdfm.primitives.statespace.parameters import as_system
from tests import dense
from tests.simulated import factor_panel, monthly, quarterly

GROUPS = {f"x{i}": "ab"[i % 2] for i in range(8)}


def laplace(model, draws=60):
    return lambda *data, **more: model.fit_laplace(*data, draws=draws, seed=0, **more)


FITS = {
    "em": bd.EM().fit,
    "em-ar2": bd.EM(idiosyncratic="ar2").fit,
    "two-step": bd.TwoStep().fit,
    "bayesian": laplace(bd.BayesianDFM(), 300),
    "fat-tails": laplace(bd.BayesianDFM(fat_tails=True, idiosyncratic="ar1")),
    "hierarchical": laplace(bd.HierarchicalDFM(GROUPS, structure="additive")),
    "time-varying": laplace(bd.TimeVaryingDFM(drifting=["x1"], n_basis=3)),
    "switching": partial(bd.MarkovSwitchingDFM().fit_ml, starts=1),
    "textbook": partial(bd.MarkovSwitchingDFM(lags=1).fit_ml, starts=1),
}
pytestmark = pytest.mark.filterwarnings("ignore::bayesdfm.FitWarning")


def coincident(seed, periods=240, root=0.9):
    rng = np.random.default_rng(seed)
    factor = signal.lfilter([(1 - root**2) ** 0.5], [1, -root], rng.normal(size=periods + 50))[50:]
    data = monthly(np.outer(factor, rng.uniform(0.6, 1.2, 8)) + 0.6 * rng.normal(size=(periods, 8)))
    return data, pd.Series(factor, data.index)


def in_slump(seed):
    data, factor = coincident(seed)
    end = factor.rolling(24).mean().idxmin()
    return data["x0"], data.assign(x0=data["x0"].loc[end - 23 : end])


QUICK = ("em", "em-ar2", "two-step", "bayesian")


@pytest.mark.parametrize(
    "name", [x if x in QUICK else pytest.param(x, marks=pytest.mark.slow) for x in FITS]
)
def test_a_series_seen_only_in_a_slump_is_not_biased(name):
    bias, covered = [], []
    for seed in range(10):
        truth, data = in_slump(seed)
        now, hidden = FITS[name](data).nowcast("x0"), data["x0"].isna()
        lower, upper = now.interval()
        bias.append((now.mean - truth)[hidden].mean() / truth.std())
        covered.append(truth.between(lower, upper)[hidden].mean())
    # A panel's bias has a standard deviation of 0.33, and its coverage of 0.11. The bounds are
    # three standard errors of ten panels. Sample means give -1.1, and cover half.
    assert abs(np.mean(bias)) < 0.31
    assert np.mean(covered) > (0.85 if name == "bayesian" else 0.8)


@pytest.mark.parametrize("method", ["fit_ml", "fit_two_step"])
def test_a_short_series_mean_adds_its_error_to_the_textbook_models_draws(method, tmp_path):
    data = in_slump(0)[1]
    fit = getattr(bd.MarkovSwitchingDFM(lags=1), method)(data, starts=1)
    hidden, draws = data["x0"].isna().to_numpy(), fit.nowcast("x0").draws().to_numpy()
    # Least squares on the others' average has much the same error at that average's mean.
    index = data.iloc[:, 1:].mean(axis=1)
    line = stats.linregress((index - index.mean())[~hidden], data["x0"][~hidden])
    assert draws[:, hidden].mean(axis=1).std() == pytest.approx(line.intercept_stderr, rel=0.3)
    np.testing.assert_allclose(draws[:, ~hidden].std(axis=0), 0, atol=1e-12)
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_allclose(bd.load(tmp_path / "fit.nc").nowcast("x0").draws(), draws)


def test_the_plain_regression_corrects_a_switching_models_mean_less():
    data = in_slump(0)[1]
    models = [bd.MarkovSwitchingDFM(means=x) for x in ("sample", "regression", "auto")]
    means = [state_of(x.fit_ml(data, starts=1)).structure.mean[0] for x in models]
    assert means == sorted(set(means))


@pytest.mark.parametrize(
    "model",
    [partial(bd.CollapsedDFM, "x0"), partial(bd.CollapsedDFM, "x1"), partial(bd.FAVAR, "x1")],
    ids=["target", "predictor", "favar"],
)
def test_nor_is_it_in_models_of_components(model, tmp_path):
    bias = []
    for seed in range(10):
        truth, data = in_slump(seed)
        fits = [model(n_factors=1, means=x).fit(data) for x in ("auto", "sample")]
        errors = [(x.nowcast("x0").mean - truth)[data["x0"].isna()] for x in fits]
        bias.append(np.mean(errors, axis=1) / truth.std())
    mended, earlier = np.mean(bias, axis=0)
    assert abs(mended) < 0.31
    assert earlier < -1
    fits[0].save(tmp_path / "fit.nc")
    again = bd.load(tmp_path / "fit.nc").update(data)
    np.testing.assert_allclose(again.nowcast("x0").mean, fits[0].nowcast("x0").mean)


def test_sample_means_stay_within_reach():
    data = in_slump(0)[1]
    pd.testing.assert_series_equal(
        bd.EM(means="sample").fit(data).means, data.mean(), check_names=False
    )
    fit = bd.EM().fit(data)
    np.testing.assert_allclose(fit.means[1:], data.mean()[1:])
    assert fit.means["x0"] > data["x0"].mean() + 0.5


def with_regressors(seed, periods=240):
    data, rng = coincident(seed, periods, 0.7)[0], np.random.default_rng(seed)
    index = pd.period_range(data.index[0], periods=periods + 6, freq="M")
    exog = pd.DataFrame(
        {"december": 1.0 * (index.month == 12), "price": rng.normal(3, 2, len(index))}, index
    )
    effects = rng.normal(size=(8, 2)) * [4, 0.5]
    return data + exog.iloc[:periods].to_numpy() @ effects.T, exog, effects


@pytest.mark.parametrize("name", FITS)
def test_regressors_are_estimated_and_forecasts_take_their_future_values(name, tmp_path):
    data, exog, effects = with_regressors(1)
    fit = FITS[name](data, exog=exog.iloc[:240])
    # About three standard errors of least squares.
    assert (np.abs(fit.exog_effects - effects).max() < [0.8, 0.12]).all()
    assert fit.idiosyncratic.std().max() < 0.9
    with pytest.raises(bd.DataError, match="'december' has no value at 2000-01"):
        fit.forecast(2)
    ahead, dearer = fit.forecast(6, exog=exog), exog.iloc[240:].add([0, 1])
    moved = fit.forecast(6, exog=dearer.to_numpy()).mean - ahead.mean
    np.testing.assert_allclose(moved, np.tile(fit.exog_effects["price"], (6, 1)), atol=0.02)
    fit.update(exog=exog).save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bd.load(tmp_path / "fit.nc").forecast(6).mean, ahead.mean)
    assert fit.forecast_factors(2).mean.shape == (2, fit.factors.shape[1])
    later = ahead.mean.iloc[:1] + 1
    with pytest.raises(bd.DataError, match="no value at 2000-01"):
        fit.update(later)
    news = fit.news(later, exog=exog, target="x1", period="2000-02")
    assert news.new == pytest.approx(fit.update(later, exog=exog).forecast(1).mean["x1"].item())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.assign(other=1 - x["december"]), "'other' is constant or a combination"),
        (lambda x: x.to_numpy(), "exog is an array"),
        (lambda x: x.iloc[3:], "'december' has no value at 1980-01"),
        (lambda x: x.iloc[::3].set_axis(x.index[::3].asfreq("Q")), "dated like the data"),
    ],
)
def test_bad_regressors_are_refused_by_name(change, message):
    data, exog, _ = with_regressors(0)
    with pytest.raises(bd.DataError, match=message):
        bd.EM().fit(data, exog=change(exog))


@pytest.mark.parametrize("name", ["em", "two-step", "bayesian", "switching"])
def test_a_regressor_that_a_series_never_saw_move_has_no_effect_on_it(name):
    data = coincident(0, 120)[0] + 100
    data.iloc[:60, 5] = np.nan
    fit = FITS[name](data, exog=pd.Series(1.0 * (np.arange(120) >= 40), data.index, name="step"))
    assert fit.exog_effects.loc["x5", "step"] == 0
    assert fit.common_component["x5"].between(95, 105).all()


def test_a_series_of_mostly_zeros_keeps_its_scale_beside_regressors():
    data, exog, _ = with_regressors(0)
    data["x0"] = 0.25 * np.sign(data["x1"]) * (np.random.default_rng(0).random(240) < 0.12)
    fits = [laplace(bd.BayesianDFM(outlier_threshold=3))(data, exog=x) for x in (None, exog)]
    assert state_of(fits[1]).structure.scale[0] == pytest.approx(
        state_of(fits[0]).structure.scale[0], rel=0.2
    )


def test_the_ranking_leaves_out_a_regressor_that_moves_only_later():
    data, exog, _ = with_regressors(0)
    exog["strike"] = 1.0 * (exog.index == "1998-05")
    assert len(bd.rank_models({"one": bd.TwoStep(), "two": bd.TwoStep(2)}, data, exog=exog)) == 2


def test_the_criteria_tell_useful_regressors_from_useless_ones():
    data, exog, _ = with_regressors(0)
    more = exog.assign(noise=np.random.default_rng(5).normal(size=len(exog)))
    none, right, extra = (bd.EM().fit(data, exog=x) for x in (None, exog, more))
    assert right.bic < extra.bic < none.bic
    assert 0 < 2 * (extra.loglikelihood - right.loglikelihood) < 26.1  # chi-square(8) at 99.9%


def test_other_misuses_of_regressors():
    data, exog, _ = with_regressors(0)
    with pytest.raises(bd.DataError, match="reproduce series 'x0'"):
        bd.EM().fit(data, exog=data["x0"])
    with pytest.raises(bd.SpecificationError, match="no regressors"):
        bd.TwoStep().fit(data).forecast(1, exog=exog)
    with pytest.raises(bd.DataError, match="exog has 'oil'"):
        bd.TwoStep().fit(data, exog=exog).update(exog=exog.assign(oil=1.0))


def test_regressors_and_ar2_noise_agree_with_statsmodels():
    data, exog, _ = with_regressors(2, 150)
    data, exog = data.iloc[:, :4], exog.iloc[:150]
    model = bd.EM(idiosyncratic="ar2", standardize=False)
    fit = model.fit(data, exog=exog, polish=True)
    peer = DynamicFactor(data.to_numpy(), 1, 1, exog.to_numpy(), error_order=2)
    loadings = fit.loadings * fit.shock_covariance.iloc[0, 0] ** 0.5
    ours = [
        loadings,
        fit.exog_effects,
        fit.noise["variance"],
        fit.var_coefficients,
        fit.noise.iloc[:, 1:],
    ]
    ours = np.concatenate([x.to_numpy().ravel() for x in ours])
    theirs = peer.smooth(ours, cov_type="approx")
    assert theirs.llf == pytest.approx(fit.loglikelihood, abs=1e-6)
    assert np.abs(peer.score(ours)).max() < 0.05
    assert (theirs.aic, theirs.bic) == pytest.approx((fit.aic, fit.bic), abs=1e-5)
    np.testing.assert_allclose(
        fit.standard_errors("exog_effects").to_numpy().ravel(), theirs.bse[4:12], rtol=0.02
    )
    np.testing.assert_allclose(fit.residuals, theirs.resid, atol=1e-6)
    assert model.fit(data, exog=exog).loglikelihood == pytest.approx(fit.loglikelihood, abs=0.05)


@pytest.mark.parametrize("noise", ["white", "ar1", "ar3"])
def test_em_reaches_the_maximum_with_means_regressors_gaps_and_a_quarterly_series(noise):
    data, exog, _ = with_regressors(3, 120)
    gdp, data = quarterly(data["x7"]).iloc[15:], data.iloc[:, :4].copy()
    data.iloc[:50, 0] = data.iloc[[20, 70, 71], 1] = np.nan
    model = bd.EM(idiosyncratic=noise, loading_lags={"x2": 1})
    fit, polished = (model.fit(data, quarterly=gdp, exog=exog, polish=x) for x in (False, True))
    assert fit.converged
    assert (np.diff(fit.loglikelihood_path) > -1e-9).all()
    assert fit.loglikelihood == pytest.approx(polished.loglikelihood, abs=0.05)
    state = state_of(fit)
    values, structure = state.structure.values(3), state.structure
    density, mean, covariance = dense.varying(
        values, as_system(state.parameters), structure.panel.sums
    )
    assert fit.loglikelihood == pytest.approx(density, abs=1e-6)
    sd = structure.scale * np.diag(covariance).clip(0).reshape(mean.shape) ** 0.5
    mean = structure.in_units(mean, np.arange(123))
    for i in range(2):
        now = fit.nowcast(f"x{i}", horizon=3, robust=False)
        np.testing.assert_allclose(now.mean, mean[:, i], atol=1e-7)
        np.testing.assert_allclose(now.interval()[1] - now.mean, 1.6448536 * sd[:, i], atol=1e-5)
    new = data.fillna({"x1": 2.0})
    news = fit.news(new, target="x0", period="1981-09")
    assert news.new == pytest.approx(fit.update(new).nowcast("x0").mean["1981-09"])
    assert news.remainder == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("model", [bd.EM, bd.BayesianDFM])
def test_ar2_noise_is_recovered(model):
    rng = np.random.default_rng(0)
    data = factor_panel(0, 600, 6, (0.7,), noise_sd=0)[0]
    data += signal.lfilter([0.6], [1, -0.5, 0.35], rng.normal(size=data.shape), axis=0)
    model = model(idiosyncratic="ar2")
    fit = laplace(model)(data) if hasattr(model, "fit_laplace") else model.fit(data)
    found = np.mean([x.noise_ar for x in state_of(fit).constant_sets(20)], axis=(0, 1))
    np.testing.assert_allclose(found, [0.5, -0.35], atol=0.06)
    shares = bd.impulse_responses(fit, recursive=["x0"], draws=20, seed=0).variance_decomposition
    np.testing.assert_allclose(shares.sum("shock"), 1)


def test_each_block_has_its_own_lags():
    data = coincident(0)[0]
    options = {"blocks": {"all": "all", "few": ["x0", "x1", "x2"]}, "lags": {"all": 2, "few": 0}}
    fit, more = bd.EM(**options).fit(data), bd.EM(**options | {"lags": 2}).fit(data)
    assert (fit.var_coefficients != 0).to_numpy().tolist() == [
        [True, False, True, False],
        [False] * 4,
    ]
    assert (more.aic + 2 * more.loglikelihood) - (fit.aic + 2 * fit.loglikelihood) == pytest.approx(
        4
    )
    drawn = laplace(bd.BayesianDFM(**options))(data).idata.posterior["var_coefficients"]
    assert ((drawn != 0).any(["chain", "draw"]) == (fit.var_coefficients != 0).to_numpy()).all()
    nested = laplace(bd.HierarchicalDFM(GROUPS, lags={"global": 2, "group": 0}))(data)
    assert np.count_nonzero(state_of(nested).constant_sets(1)[0].coefficients) == 2
    with pytest.raises(bd.SpecificationError, match="lags names 'fw'"):
        bd.EM(blocks=options["blocks"], lags={"fw": 1})


def test_a_backtest_leaves_out_regressors_and_named_series_until_they_exist():
    data, exog, _ = with_regressors(0, 100)
    data.iloc[:85, 2], exog["strike"] = np.nan, 1.0 * (exog.index == data.index[92])
    model = bd.TwoStep(blocks={"all": "all", "few": ["x0", "x1", "x2"]}, loading_lags={"x2": 1})
    found = bd.backtest(
        model, data, target="x0", start="1986-09", step=6, exog=exog, baselines=False
    )
    assert (len(found.forecasts), len(found.failures)) == (4, 0)
