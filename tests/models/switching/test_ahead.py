from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bayesdfm as bd
from tests.graphs import at_random_point
from tests.simulated import business_cycle, dates_covered, led_cycle, plain_cycle

MODEL = bd.MarkovSwitchingDFM()
DATA, TRUTH, SPREAD = led_cycle(0)
END = TRUTH.index[500:][TRUTH.rolling(6).sum().iloc[500:] == 0][0]  # in expansion


@cache
def fitted(method="fit_laplace"):
    return getattr(MODEL, method)(DATA[:END], leading=SPREAD)


@pytest.mark.parametrize("method", ["fit_laplace", "fit_ml"])
def test_a_low_spread_raises_the_odds_after_its_lag(method, tmp_path):
    fitted(method).save(tmp_path / "fit.nc")
    fit = bd.load(tmp_path / "fit.nc")
    low, high = (fit.recession_forecast(18, leading=[x]).mean for x in (-2.0, 2.0))
    np.testing.assert_allclose(low[:3], high[:3])
    assert low.iloc[-1] > high.iloc[-1] + 0.2
    held = fit.recession_forecast(18, leading={"spread": [SPREAD[END]]}).mean
    pd.testing.assert_series_equal(held, fitted(method).recession_forecast(18).mean)
    slump, boom = (fit.forecast(18, leading=[x]).mean["x0"].iloc[-1] for x in (-2.0, 2.0))
    assert slump < boom - 0.3
    assert fit.score(TRUTH).brier < 1.2 * MODEL.fit_laplace(DATA[:END]).score(TRUTH).brier


def test_the_gradient_with_indicators_and_covariates():
    other = pd.DataFrame({"z": np.sin(np.arange(120))}, DATA.index[:120])
    at_random_point(MODEL.build(DATA[:120], covariates=other, leading=other.join(SPREAD)))


def test_a_path_of_covariates_is_that_of_an_update():
    fit = MODEL.fit_ml(DATA[:END], covariates=SPREAD.to_frame(), starts=1)
    blank = fit.update(DATA[:END].reindex(DATA[: END + 6].index), covariates=SPREAD.to_frame())
    ahead = fit.recession_forecast(6, covariates=SPREAD[END + 1 : END + 6].to_frame()).mean
    np.testing.assert_allclose(ahead, blank.recession_probability().iloc[-6:])


@pytest.mark.parametrize("variant", ["business-cycle", "textbook"])
def test_within_is_the_share_of_paths_that_visit_recession(variant):
    fit = bd.MarkovSwitchingDFM(variant=variant).fit_laplace(DATA[:END], draws=1000)
    within = fit.recession_forecast(12, within=True)
    regimes = fit.update(DATA[:END].reindex(DATA[: END + 12].index)).paths()["regime"][:, -12:]
    visited = np.maximum.accumulate(regimes.to_numpy() == 0, axis=1).mean(axis=0)
    np.testing.assert_allclose(within.mean, visited, atol=0.045)  # three standard errors
    assert within.mean.iloc[0] == pytest.approx(fit.recession_forecast(1).mean.iloc[0])
    assert np.less(*within.interval()).all()


def test_an_indicator_is_news_and_a_stale_one_is_named():
    fit, new = fitted("fit_ml"), DATA[END + 1 : END + 5]
    given = {"leading": SPREAD[END + 1 :] - 2, "period": END + 14}
    news = fit.news(new, target="recession_probability", **given)
    after = fit.update(new, leading=given["leading"]).recession_forecast(9).mean.iloc[-1]
    assert (news.old, news.new) == pytest.approx((fit.recession_forecast(14).mean.iloc[-1], after))
    assert news.remainder == pytest.approx(0, abs=1e-9)
    assert news.by_series.loc["spread", "total"] > 0.01
    with pytest.warns(bd.DataWarning, match="'spread' ends well before"):
        fit.update(new)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MODEL.fit_ml(DATA, leading=0 * SPREAD), "'spread' is too short or constant"),
        (lambda: fitted().update(leading=SPREAD.rename("other")), "leading has 'other'"),
        (lambda: fitted().recession_forecast(2, covariates=[1.0]), "no covariates"),
        (lambda: fitted().recession_forecast(2, leading={"s": [1.0]}), "leading names 's'"),
        (lambda: bd.MarkovSwitchingDFM(lags=1).fit_ml(DATA, leading=SPREAD), "lags=1"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((bd.DataError, bd.SpecificationError), match=message):
        call()


@pytest.mark.parametrize("within", [False, True])
def test_a_backtest_scores_both_kinds_beside_a_probit(within):
    run = partial(
        bd.backtest, {"ours": MODEL.fit_ml}, DATA, reference=TRUTH, start=END, end=END + 1,
        horizons=12, refit_every=2, within=within, progress=False,
    )  # fmt: skip
    table = run(leading=SPREAD).forecasts
    changed = run(leading=SPREAD.mask(SPREAD.index > END + 1, 9.0)).forecasts
    pd.testing.assert_frame_equal(table, changed)
    first = table[table["origin"] == END].set_index("model")
    y = (TRUTH.rolling(12).max() if within else TRUTH).shift(-12)
    assert (first["actual"] == y[END]).all()
    probit = sm.Probit(y[: END - 24], sm.add_constant(SPREAD[: END - 24])).fit(disp=False)
    assert first["mean"]["Probit"] == pytest.approx(probit.predict([1, SPREAD[END]])[0], abs=0.002)
    expected = fitted("fit_ml").recession_forecast(12, within=within).mean.iloc[-1]
    assert first["mean"]["ours"] == pytest.approx(expected, abs=0.01)


def test_intervals_hold_the_true_turning_points():
    panels = [x(seed)[:2] for seed in range(100, 105) for x in (plain_cycle, business_cycle)]
    held = np.hstack([dates_covered(MODEL.fit_laplace(x), truth) for x, truth in panels])
    assert 0.85 < held.mean() < 0.98


@pytest.mark.parametrize("method", ["fit_laplace", "fit_ml", "fit_two_step"])
def test_dates_keep_their_columns_and_gain_intervals(method):
    fit = getattr(MODEL, method)(DATA)
    plain, dated = fit.turning_points(), fit.turning_points(prob=0.9)
    pd.testing.assert_frame_equal(dated[plain.columns], plain)
    assert (dated["peak_lower"] <= dated["peak_upper"]).all()
    assert dated["probability"].between(0.5, 1).all()
