"""What can be asked of a forecast, of news and of an index."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesdfm as bd
from tests.simulated import factor_panel, quarterly

SAVED = Path(__file__).parents[2] / "results" / "format1"
DATA = factor_panel(0, periods=120, n=6)[0]
GDP = quarterly(DATA["x0"] + DATA["x1"]).iloc[1:-1].squeeze() / 10


@pytest.fixture(scope="module")
def fit():
    return bd.EM().fit(DATA.iloc[:-2], quarterly=GDP)


def forecasts(fit):
    direct = bd.load(SAVED / "direct.nc")
    yield from [fit.forecast(3), fit.nowcast(horizon=1), fit.forecast_factors(3)]
    yield fit.nowcast(horizon=1).as_published("annualised", "growth")
    yield from [
        direct.forecast(2),
        direct.cumulated(2),
        bd.load(SAVED / "midas.nc").nowcast(horizon=1),
    ]
    yield bd.load(SAVED / "generalized-pca.nc").forecast(2)


def test_probabilities_agree_with_intervals_and_with_the_draws(fit):
    for ahead in forecasts(fit):
        mean, draws = pd.DataFrame(ahead.mean), ahead.draws()
        assert draws.shape[1:] == ahead.mean.shape
        upper = float(pd.DataFrame(ahead.interval(0.6)[1]).iloc[-1, 0])
        below, above = (pd.DataFrame(ahead.probability(**{x: upper})) for x in ("below", "above"))
        assert below.isna().equals(mean.isna())
        assert (below.iloc[-1, 0], above.iloc[-1, 0]) == pytest.approx((0.8, 0.2), abs=2e-3)
        drawn = draws.to_numpy().reshape(-1, *mean.shape)[:, -1, 0]
        assert (drawn < upper).mean() == pytest.approx(0.8, abs=0.04)  # three standard errors


def test_released_values_are_certain_and_thresholds_may_differ(fit):
    now = fit.nowcast()
    pd.testing.assert_series_equal(now.probability(below=0).loc[GDP.index], 1.0 * (GDP < 0))
    ahead = fit.forecast(2)
    between = ahead.probability(above={"x0": -1}, below={"x0": 1})
    assert between["x1"].isna().all()
    np.testing.assert_allclose(
        between["x0"], (ahead.probability(below=1) - ahead.probability(below=-1))["x0"]
    )
    for options, words in [
        ({}, "Pass below"),
        ({"below": 0, "above": 1}, "Nothing"),
        ({"below": "a"}, "number"),
    ]:
        with pytest.raises(bd.SpecificationError, match=words):
            ahead.probability(**options)


def test_news_at_an_annual_rate_still_adds_up(fit):
    news = fit.news(DATA)
    yearly = news.annualised()
    assert yearly.new == pytest.approx(100 * (np.exp(news.new / 100) ** 4 - 1))
    assert yearly.old + yearly.releases == pytest.approx(yearly.new, abs=1e-10)
    assert news.annualised("annualised").new == news.new
    with pytest.raises(bd.SpecificationError, match="growth on the period before"):
        news.annualised("diff")


def test_a_scaled_index_has_the_moments_of_its_series():
    fit = bd.DynamicPCA().fit(DATA)
    monthly = fit.scaled_index("x2").diff().fillna(fit.scaled_index("x2").iloc[0])
    assert (monthly.mean(), monthly.std()) == pytest.approx((DATA["x2"].mean(), DATA["x2"].std()))
    by_quarter = fit.scaled_index(GDP).groupby(DATA.index.asfreq("Q")).mean().diff()[GDP.index]
    assert (by_quarter.mean(), by_quarter.std()) == pytest.approx((GDP.mean(), GDP.std()))
