"""Growth as it is published: in transformations, and in predictions."""

import numpy as np
import pandas as pd
import pytest

import bayesdfm as bd
from tests.simulated import factor_panel, quarterly


def levels_of(index, seed=0):
    steps = np.random.default_rng(seed).normal(0.002, 0.01, len(index))
    return pd.DataFrame({"x": 100 * np.exp(steps.cumsum())}, index)


@pytest.mark.parametrize(
    ("kind", "yearly"), [("W-SAT", 52), ("M", 12), ("Q-MAR", 4), ("6M", 2), ("Y", 1)]
)
def test_published_rates_and_their_inverses(kind, yearly):
    levels = levels_of(pd.period_range("1900-01-06", periods=130, freq=kind))
    for how, expected in [
        ("year-on-year", levels / levels.shift(yearly)),
        ("annualised", (levels / levels.shift()) ** yearly),
    ]:
        rates = bd.transform(levels, how)
        pd.testing.assert_frame_equal(rates, 100 * (expected.dropna() - 1))
        pd.testing.assert_frame_equal(
            bd.untransform(rates, how, levels=levels.iloc[:yearly]), levels
        )


def test_a_day_is_compared_with_the_last_working_day_a_year_before():
    levels = levels_of(pd.bdate_range("2019-01-01", "2021-06-30").to_period("D"))
    rates, x = bd.transform(levels, "year-on-year")["x"], levels["x"]
    assert rates["2021-03-01"] == pytest.approx(100 * (x["2021-03-01"] / x["2020-02-28"] - 1))
    back = bd.untransform(rates, "year-on-year", levels=levels.loc[:"2019"])
    pd.testing.assert_frame_equal(back, levels)


@pytest.mark.parametrize("how", ["growth", "diff2", "annualised", "year-on-year"])
@pytest.mark.parametrize(
    ("base", "own"), [("M", "Y"), ("M", "Q"), ("Q", "Y"), ("W-SAT", "M"), ("D", "Q")]
)
def test_each_series_is_transformed_at_its_own_frequency(base, own, how):
    frame = levels_of(pd.period_range("2000-01-01", "2009-12-26", freq=base))
    labels = frame.index.asfreq(own, "E")
    closes = np.r_[labels[1:] != labels[:-1], False]
    frame["slow"] = levels_of(frame.index, 1)["x"].where(closes)
    rates = bd.transform(frame, how)
    alone = bd.transform(frame["slow"][closes].set_axis(labels[closes]), how)
    np.testing.assert_allclose(rates["slow"].dropna(), alone["slow"])
    back = bd.untransform(rates, how, levels=frame.loc[:"2001"])
    pd.testing.assert_frame_equal(back, frame)


def test_a_series_that_changes_its_frequency_is_warned_of():
    frame = levels_of(pd.period_range("2000-01", periods=120, freq="M"))
    frame[(frame.index.year < 2005) & (frame.index.month % 3 > 0)] = np.nan
    with pytest.warns(bd.DataWarning, match="'x' has no value next to 19"):
        bd.transform(frame, "growth")


DATA = factor_panel(0, periods=200, n=5)[0]  # to 1996-08
GDP = quarterly(DATA.pop("x4"), np.array([1, 2, 3, 2, 1]) / 3).dropna()
LEVEL = 500 * np.exp(GDP.cumsum() / 100)
FIT = bd.EM().fit(DATA, quarterly=GDP)


def test_nowcasts_are_restated_along_joint_paths():
    nowcast = FIT.nowcast(horizon=5)
    paths = pd.DataFrame(nowcast.in_levels(LEVEL, "growth")._spread.draws.T, nowcast.mean.index)
    years = paths.groupby(paths.index.asfreq("Y")).mean().loc["1981":]
    for form, expected in [
        ("annualised", 100 * ((paths / paths.shift()) ** 4 - 1)),
        ("year-on-year", 100 * (paths / paths.shift(4) - 1)),
        ("annual-growth", 100 * (years / years.shift() - 1)),
        ("annual-average", years),
    ]:
        expected = expected.iloc[-6:]
        for levels in [LEVEL, None][: 1 + (form != "annual-average")]:
            found = nowcast.as_published(form, "growth", levels=levels)
            np.testing.assert_allclose(found.mean[expected.index], expected.mean(axis=1))
            assert found.mean.index[-1] == expected.index[-1]
            np.testing.assert_allclose(
                found.interval()[1].iloc[-6:], expected.quantile(0.95, axis=1)
            )
        assert found.plot().axes
    with pytest.raises(bd.SpecificationError, match="needs its levels"):
        nowcast.as_published("annual-average", "growth")


def test_a_forecast_of_all_series_is_restated_at_each_one_s_frequency():
    ahead = FIT.forecast(16)
    for form in ("year-on-year", "annual-growth"):
        found, alone = (
            x.as_published(form, "growth").mean for x in (ahead, FIT.nowcast(horizon=5))
        )
        slow = found["gdp"].dropna()
        np.testing.assert_allclose(slow, alone.iloc[-len(slow) :], atol=0.1)
    assert found.index.astype(str).tolist() == ["1996", "1997"]
    with pytest.raises(bd.SpecificationError, match="Raise horizon"):
        FIT.forecast(2).as_published("annual-growth", "growth")


def test_year_on_year_inputs_recover_the_monthly_factor():
    data, factors = factor_panel(3, periods=240, n=4, ar=(0.5,))[:2]
    rates = bd.transform(100 * np.exp(data.cumsum() / 1000), "year-on-year")
    right, naive = bd.EM(aggregation="year-on-year").fit(rates), bd.EM().fit(rates)
    truth = np.asarray(factors)[12:, 0]
    assert abs(np.corrcoef(right.factors["F1"], truth)[0, 1]) > 0.85
    assert abs(np.corrcoef(naive.factors["F1"], truth)[0, 1]) < 0.6
    ahead = right.nowcast("x0", horizon=2)
    assert ahead.as_published("year-on-year", "year-on-year").mean.iloc[-1] == pytest.approx(
        ahead.mean.iloc[-1]
    )
