"""Pools of fits, and the ridge bridge."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import bayesdfm as bd
from tests.simulated import factor_panel, quarterly

DATA = factor_panel(0, periods=240, n=6, noise_sd=1.0)[0]
RNG = np.random.default_rng(0)
# Like trade, x5's own noise is part of GDP, so no factor can stand for it.
GDP = (quarterly(DATA["x0"] + DATA["x5"]).squeeze() + RNG.normal(0, 0.3, 80)).iloc[1:]
OLD, KNOWN = DATA.iloc[:-2], GDP.iloc[:-1]
RIDGE = bd.BridgeEquation(regressors="indicators")
MEMBERS = {"em": bd.EM(), "ridge": RIDGE}


@pytest.fixture(scope="module")
def fit():
    model = bd.Pool(MEMBERS, weights={"em": 1, "ridge": 3}, series={"em": list(DATA)[:4]})
    return model.fit(OLD, quarterly=KNOWN)


def test_the_ridge_finds_the_slopes_and_2020_does_not_move_them():
    slopes = RIDGE.fit(DATA, quarterly=GDP).coefficients["gdp"]
    np.testing.assert_allclose(slopes[["x0", "x5"]], 1, atol=0.1)
    assert slopes.drop(["x0", "x5"]).abs().sum() < 0.2  # a ridge spreads some weight to their kin
    data, gdp = DATA.copy(), GDP.copy()
    data.iloc[200] -= 40 * np.arange(6)
    gdp.iloc[65] -= 60
    np.testing.assert_allclose(RIDGE.fit(data, quarterly=gdp).coefficients["gdp"], slopes, atol=0.1)


def test_the_ridge_s_nowcast_is_its_equation_on_the_filled_months():
    fit = RIDGE.fit(OLD, quarterly=KNOWN)
    assert fit.contributions().sum() == pytest.approx(fit.nowcast().mean.iloc[-1])
    months = pd.concat([fit.imputed, fit.forecast(2).mean]).drop(columns="gdp")
    news = fit.news(DATA)
    change = quarterly((DATA - months) @ fit.coefficients["gdp"]).iloc[-1].item()
    assert (news.releases, news.remainder) == pytest.approx((change, 0), abs=1e-8)


def test_the_ridge_s_intervals_cover():
    fit, hits = RIDGE.fit(DATA.iloc[:120], quarterly=GDP.iloc[:39]), []
    for k in range(40, 79):
        rows = 3 * (k + 1) + 1 + k % 3  # one, two or all three of the quarter's months
        lower, upper = fit.update(DATA.iloc[:rows], quarterly=GDP.iloc[:k]).nowcast().interval(0.7)
        hits.append(lower.iloc[-1] < GDP.iloc[k] < upper.iloc[-1])
    assert np.mean(hits) == pytest.approx(0.7, abs=0.19)  # 2.6 standard errors


def test_a_pool_is_the_mixture_of_its_members(fit):
    pooled, each = fit.nowcast(horizon=1), [x.nowcast(horizon=1) for x in fit.members.values()]
    pd.testing.assert_series_equal(pooled.mean, (each[0].mean + 3 * each[1].mean) / 4)
    for below in (-3, 0, 3):
        mixed = (each[0].probability(below=below) + 3 * each[1].probability(below=below)) / 4
        np.testing.assert_allclose(pooled.probability(below=below), mixed, atol=0.03)
    assert (pooled.interval()[0] == pooled.interval()[1]).iloc[1:-2].all()
    assert pooled.as_published("annualised", "growth").mean.notna().iloc[1:].all()
    ahead = [x.forecast(2).mean[list(DATA)[:4]] for x in (fit, *fit.members.values())]
    pd.testing.assert_frame_equal(ahead[0], (ahead[1] + 3 * ahead[2]) / 4)
    levels = DATA.cumsum().iloc[:-2]
    assert fit.forecast(2).in_levels(levels, "diff").mean.shape == (2, 4)


def test_its_news_adds_up_to_the_update(fit):
    new = DATA.copy()
    new.iloc[-4, 5] += 1
    news = fit.news(new)
    assert news.old == pytest.approx(fit.nowcast().mean.iloc[-1])
    assert news.new == pytest.approx(fit.update(new).nowcast().mean.iloc[-1])
    assert news.remainder == pytest.approx(0, abs=1e-9)
    assert len(news.impacts) == 13


def test_it_saves_and_passes_on_what_its_first_fit_has(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    back, first = bd.load(tmp_path / "fit.nc"), fit.members["em"]
    pd.testing.assert_series_equal(back.nowcast().interval()[1], fit.nowcast().interval()[1])
    for name in ("factors", "loadings", "idiosyncratic", "var_coefficients"):
        pd.testing.assert_frame_equal(getattr(back, name), getattr(first, name))
    assert list(back.data) == [*first.data, "x4", "x5"]
    assert bd.compare(back, first).trace_r2 == pytest.approx(1)
    assert "ridge (75%)" in back.summary()


def test_fits_and_functions_can_be_members(fit):
    again = bd.Pool(list(fit.members.values()), weights={"EMResult": 1, "RidgeResult": 3})
    pd.testing.assert_series_equal(again.fit().nowcast().mean, fit.nowcast().mean)
    pd.testing.assert_series_equal(again.fit(DATA).nowcast().mean, fit.update(DATA).nowcast().mean)
    others = [lambda data, quarterly: bd.EM().fit(data, quarterly=quarterly), bd.FactorMIDAS("gdp")]
    direct = bd.Pool(others).fit(OLD, quarterly=KNOWN)
    assert direct.nowcast().mean.notna().all()
    with pytest.raises(bd.SpecificationError, match="'FactorMIDAS' cannot take new data"):
        direct.update(DATA)


def test_past_scores_move_the_weights_without_looking_ahead(tmp_path):
    options = {
        "quarterly": GDP,
        "start": "1992-03",
        "step": 3,
        "refit_every": 40,
        "baselines": False,
    }
    record = bd.backtest(MEMBERS, DATA, **options)
    model = bd.Pool(MEMBERS, record=record)
    model.fit(DATA, quarterly=KNOWN).save(tmp_path / "fit.nc")
    assert bd.load(tmp_path / "fit.nc").weights().iloc[-1]["ridge"] > 0.99
    early = model.fit(DATA.loc[:"1992-03"], quarterly=GDP.loc[:"1991Q4"])
    assert early.weights().iloc[-1]["ridge"] == 0.5
    scores = bd.backtest({"pool": model}, DATA, **options | {"step": 12}).scores()
    assert scores["rmse"].item() < record.scores()["rmse"].mean()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (partial(bd.Pool, bd.EM()), "list or dict"),
        (partial(bd.Pool, MEMBERS, weights={"em": 1}), "lacks member 'ridge'"),
        (partial(bd.Pool, MEMBERS, weights={"em": -1, "ridge": 2}), "zero or more"),
        (partial(bd.Pool, MEMBERS, series={"rigde": ["x0"]}), "Did you mean 'ridge'"),
        (bd.Pool(MEMBERS).fit, "'em' needs data"),
        (partial(bd.Pool([bd.PCA(), bd.EM()]).fit, DATA), "'PCA' does not nowcast"),
    ],
)
def test_bad_pools_are_refused(make, words):
    with pytest.raises(bd.SpecificationError, match=words):
        make()
