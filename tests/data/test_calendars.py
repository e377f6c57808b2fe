"""Any regular spacing is recognised and kept; any other is refused by date."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import bayesdfm as bd
from bayesdfm.data.calendar.stamps import MONTHS, WEEKDAYS
from bayesdfm.data.frames import as_frame
from tests.simulated import factor_panel

VALUES = factor_panel(0, periods=60, n=4, ar=(0.8,))[0].reset_index(drop=True)
PLAIN = bd.EM().fit(VALUES)
STAMPED = [
    *(f"{k}W-{day}" for k in (1, 2, 4, 13) for day in WEEKDAYS),
    *(f"{k}{kind}" for k in (1, 2, 4, 6) for kind in ("MS", "ME", "BME", "BMS")),
    *(f"{kind}-{month}" for kind in ("QE", "QS", "BQE", "YE", "YS", "2YE") for month in MONTHS),
    *["D", "B", "3D", "10D", "14D", "WOM-1FRI"],
]
PERIODS = ["W-WED", "2W-FRI", "M", "2M", "6M", "Q-MAR", "Q-JAN", "2Q-DEC", "Y-JUN", "5Y", "D"]


def frame(index):
    return VALUES.iloc[: len(index)].set_axis(index)


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(st.sampled_from(STAMPED + PERIODS), st.integers(0, 20_000), st.booleans())
@pytest.mark.filterwarnings("ignore:The quarters are taken")
def test_the_same_numbers_give_the_same_fit_under_any_calendar(tmp_path_factory, kind, day, bare):
    start = pd.Timestamp("1900-01-01") + pd.Timedelta(days=day)
    if kind in PERIODS:
        dates = pd.period_range(start, periods=63, freq=kind)
        moments = [x.start_time for x in dates]
    else:
        dates = moments = pd.date_range(start, periods=63, freq=kind)
        dates = pd.DatetimeIndex(list(dates)) if bare else dates
    fit, path = bd.EM().fit(frame(dates[:60])), tmp_path_factory.mktemp("fit") / "x.nc"
    assert fit.loglikelihood == pytest.approx(PLAIN.loglikelihood)
    fit.save(path)
    loaded = bd.load(path)
    ahead = loaded.forecast(3).mean
    np.testing.assert_allclose(ahead, PLAIN.forecast(3).mean)
    assert loaded.data.index.equals(fit.data.index)
    labels = loaded.data.index.append(ahead.index)
    assert all(x.start_time <= y <= x.end_time for x, y in zip(labels, moments, strict=True))
    assert kind not in PERIODS or labels.equals(dates)
    assert loaded.update(frame(dates[60:61])).data.index.equals(labels[:61])
    assert loaded.update(frame(dates[60:])).data.index.equals(labels)


@pytest.mark.parametrize(
    ("dates", "first", "frequency"),
    [
        (pd.date_range("2001-03-31", periods=9, freq="QE-MAR"), "2001Q4", "Q-MAR"),
        (pd.date_range("2001-01-31", periods=9, freq="3ME"), "2001Q1", "Q-OCT"),
        (pd.date_range("2001-03-01", periods=9, freq="3MS"), "2001Q1", "Q-DEC"),
        (
            pd.date_range("2001-02-01", periods=9, freq="3MS") + pd.Timedelta(days=14),
            "2001Q1",
            "Q-DEC",
        ),
        (pd.date_range("2001-04-01", periods=9, freq="12MS"), "2002", "Y-MAR"),
        (pd.period_range("2001-06", periods=54, freq="M")[::6], "2001-01", "6M"),
        (pd.period_range("2001Q2", periods=18, freq="Q")[::2], "2001-01", "6M"),
        (pd.Index([f"{y}-S{h}" for y in range(2001, 2005) for h in (1, 2)]), "2001-01", "6M"),
        (pd.Index([f"2020-W{k:02}" for k in range(45, 54)]), "2020-11-02/2020-11-08", "W-SUN"),
        (
            pd.period_range("2020-01-04", periods=9, freq="W-SAT").astype(str),
            "2019-12-29/2020-01-04",
            "W-SAT",
        ),
        (pd.RangeIndex(1990, 1999), "1990", "Y-DEC"),
        (pd.Index(np.arange(1960, 2005, 5.0)), "1960", "5Y-DEC"),
        (pd.Index([201911, 201912, *range(202001, 202008)]), "2019-11", "M"),
        (pd.Index(range(20200101, 20200110)), "2020-01-01", "D"),
    ],
)
def test_dates_get_the_calendar_that_they_mean(dates, first, frequency):
    index = as_frame(frame(dates)).index
    assert (str(index[0]), index.freqstr, len(index)) == (first, frequency, len(dates))


def test_quarters_of_thirteen_or_fourteen_weeks_are_quarters():
    ends = pd.date_range("2010-01-31", periods=40, freq="QE-JAN")
    nearest = ends + pd.to_timedelta((5 - ends.day_of_week + 3) % 7 - 3, unit="D")
    index = as_frame(frame(nearest)).index
    assert index.asfreq("M", "E").equals(ends.to_period("M"))


def test_a_quarter_that_may_be_dated_by_its_middle_month_is_warned_of():
    with pytest.warns(bd.DataWarning, match="taken to begin"):
        index = as_frame(frame(pd.date_range("2001-02-01", periods=9, freq="3MS"))).index
    assert index[0].end_time.date().isoformat() == "2001-04-30"


@pytest.mark.parametrize("kind", ["2W-SAT", "6MS", "QE-JAN", "YE-JUN", "D"])
def test_gaps_are_gaps(kind):
    whole = frame(pd.date_range("2001-01-01", periods=60, freq=kind))
    found = as_frame(whole.drop(whole.index[[7, 20, 21]]))
    assert np.flatnonzero(found.isna().all(axis=1)).tolist() == [7, 20, 21]


@pytest.mark.parametrize("week", ["Mon Tue Wed Thu Fri", "Sun Mon Tue Wed Thu"])
def test_holidays_are_no_gaps_but_a_lost_month_is(week):
    days = pd.bdate_range("2021-01-03", periods=90, freq="C", weekmask=week)
    found = as_frame(frame(days.delete([5, 6, 30, *range(40, 62), *range(85, 90)])))
    assert (len(found), found.iloc[:, 0].isna().sum()) == (82, 22)
    assert bd.TwoStep().fit(found).forecast(5).mean.index.equals(days[85:].to_period("D"))


@pytest.mark.parametrize(
    ("kind", "stray"), [("MS", "2002-03-17"), ("QE", "2003-05-31"), ("2W-SAT", "2001-06-19")]
)
def test_a_stray_date_is_named(kind, stray):
    dates = pd.date_range("2001-01-01", periods=30, freq=kind).union([pd.Timestamp(stray)])
    with pytest.raises(bd.DataError, match=f"not evenly spaced.*{stray}"):
        bd.EM().fit(frame(dates))


@pytest.mark.parametrize("gaps", [(1, 9), (5, 25), (30, 70)])
def test_irregular_dates_are_refused(gaps):
    days = np.random.default_rng(0).integers(*gaps, 60).cumsum()
    with pytest.raises(bd.DataError, match=r"not evenly spaced.*'200\d-\d\d-\d\d'"):
        bd.EM().fit(frame(pd.Timestamp("2001-01-01") + pd.to_timedelta(days, unit="D")))


@pytest.mark.parametrize(("one", "other"), [("MS", "ME"), ("W-FRI", "W-SAT"), ("QS", "QE")])
def test_series_stamped_on_different_days_of_a_period_are_aligned(one, other, tmp_path):
    first, second = (frame(pd.date_range("2001-01-01", periods=60, freq=x)) for x in (one, other))
    joined = pd.concat([first.iloc[:, :2], second.iloc[:, 2:]], axis=1, sort=True)
    assert as_frame(joined).equals(as_frame(second))
    joined.to_csv(tmp_path / "x.csv")
    pd.testing.assert_frame_equal(
        bd.read_panel(tmp_path / "x.csv"), as_frame(second), check_names=False
    )


def test_an_outer_join_of_weeks_and_months_is_a_mixed_panel():
    weekly = frame(pd.date_range("2001-01-06", periods=60, freq="W-SAT")).iloc[:, :3]
    monthly = frame(pd.date_range("2001-01-01", periods=13, freq="MS")).iloc[:, 3:]
    apart = bd.TwoStep().fit(weekly, slower=[monthly])
    joined = bd.TwoStep().fit(pd.concat([weekly, monthly], axis=1, sort=True))
    assert joined.data.equals(apart.data)
    assert joined.nowcast().mean.equals(apart.nowcast().mean)


@pytest.mark.parametrize("kind", ["Q-MAR", "Q-JAN", "Y-JUN", "6M"])
def test_a_period_has_one_label_everywhere(kind, tmp_path):
    data = factor_panel(1, periods=200, n=4)[0]
    own = pd.period_range("1981-07", "1995-12", freq=kind)
    y = pd.Series(data.iloc[:, 0].rolling(3).sum()[own.asfreq("M", "E")].to_numpy(), own, name="y")
    bd.TwoStep().fit(data.iloc[:, 1:], slower=y).save(tmp_path / "x.nc")
    fit, label = bd.load(tmp_path / "x.nc"), own[-1] + 1
    assert fit.nowcast().mean[own].equals(y)
    assert fit.nowcast(horizon=1, given={"y": {str(label): 9.0}}).mean[label] == 9
    news = fit.news(slower=pd.Series([9.0], [label], name="y"), period=str(label))
    assert (news.period, news.impacts["own_period"].item(), news.new) == (label, label, 9)
    record = bd.backtest(bd.TwoStep(), data.iloc[:, 1:], slower=[y], start="1994-05", end="1994-05")
    assert record.failures.empty
    assert (record.forecasts["actual"] == y[record.forecasts["period"]].to_numpy()).all()


def test_a_series_that_is_not_slower_is_refused():
    weekly = frame(pd.date_range("2001-01-06", periods=60, freq="W-SAT")).add_prefix("w")
    with pytest.raises(bd.DataError, match="'wx0' is weekly, and the data are monthly"):
        bd.EM().fit(factor_panel(0)[0], slower=[weekly])
    with pytest.raises(bd.DataError, match="as slower"):
        bd.EM().fit(weekly, quarterly=factor_panel(0)[0])
    with pytest.raises(bd.DataError, match="must have dates"):
        bd.EM().fit(VALUES, slower=[weekly])


def test_a_week_of_holidays_still_closes():
    days = pd.bdate_range("2019-03-04", periods=70)
    daily = frame(days.delete([*range(40, 45), *range(51, 55), 69])).iloc[:, :3]
    weekly = frame(pd.date_range("2019-03-08", periods=14, freq="W-FRI")).iloc[:, 3:]
    fit = bd.TwoStep(idiosyncratic="ar1", aggregation="average").fit(daily, slower=weekly)
    assert fit.nowcast().mean.to_numpy() == pytest.approx(weekly.iloc[:, 0].to_numpy())
    assert np.isfinite(fit.loglikelihood)


WEEKS = factor_panel(2, periods=300, n=3)[0].set_axis(
    pd.date_range("2014-02-01", periods=300, freq="W-SAT")
)
QUARTERS = frame(pd.date_range("2014-03-31", "2019-09-30", freq="QE")).iloc[:, 3:]


def test_quarters_dated_by_their_last_month_stay_calendar_quarters():
    quarters = pd.period_range("2001Q1", periods=20, freq="Q")
    with pytest.warns(bd.DataWarning, match="dated by their last month"):
        assert as_frame(frame(pd.date_range("2001-03", periods=20, freq="QS-MAR"))).index.equals(
            quarters
        )


def test_a_short_update_lands_in_its_own_period_and_removes_nothing(tmp_path):
    whole, early = (
        bd.TwoStep().fit(WEEKS[:k], slower=QUARTERS[:j]) for k, j in [(300, 23), (299, 22)]
    )
    WEEKS[-1:].to_csv(tmp_path / "week.csv")
    for new in [
        early.update(bd.read_panel(tmp_path / "week.csv")).update(QUARTERS[-1:]),
        early.update(pd.concat([WEEKS[-6:], QUARTERS[-1:]], axis=1, sort=True)),
        whole.update(WEEKS[-5:-4].assign(x3=np.nan).to_period("W-SAT")),
    ]:
        pd.testing.assert_frame_equal(new.data, whole.data)
    fridays = WEEKS[-2:].iloc[:, :1].shift(-1, freq="D")
    joined = pd.concat([fridays, WEEKS[-2:].iloc[:, 1:]], axis=1, sort=True)
    assert early.update(joined).data.iloc[-1, :3].equals(whole.data.iloc[-1, :3])


def test_predictions_are_restated_in_a_series_own_calendar():
    halves = frame(pd.date_range("2014-07", "2019-01", freq="6MS")).iloc[:, 3:]
    fit, levels = bd.TwoStep().fit(WEEKS, slower=halves), 100 * np.exp(halves.cumsum() / 100)
    for restate in (
        lambda x: x.as_published("annualised", "growth"),
        lambda x: x.in_levels(levels[-1:], "growth"),
    ):
        found, alone = (
            restate(fit.forecast(40)).mean["x3"].dropna(),
            restate(fit.nowcast(horizon=1)).mean,
        )
        np.testing.assert_allclose(found, alone[-2:], atol=0.05)
    with pytest.raises(bd.DataError, match="too few values"):
        fit.nowcast().as_published("year-on-year", "growth", levels=levels[-1:])


def test_vintages_predict_the_period_of_their_own_date():
    vintages = {x: WEEKS.loc[:x] for x in ("2019-03", "2019-06")}
    table = bd.backtest(bd.TwoStep(), vintages, slower=[QUARTERS], baselines=False).forecasts
    assert table[["period", "month"]].astype(str).to_numpy().tolist() == [
        ["2019Q1", "3"],
        ["2019Q2", "3"],
    ]
    days = WEEKS.set_axis(pd.bdate_range(end="2019-07-02", periods=300))
    assert bd.backtest(bd.TwoStep(), {"2019-07-05": days}, target="x0").failures.empty


def test_fortnights_read_back_from_a_file(tmp_path):
    table = as_frame(frame(pd.date_range("2019-01-05", periods=20, freq="2W-SAT")))
    table.to_csv(tmp_path / "x.csv")
    assert bd.read_panel(tmp_path / "x.csv").index.equals(table.index)


def test_late_row_numbers_do_not_turn_into_years():
    data = factor_panel(0, periods=2000, n=3)[0].reset_index(drop=True)
    assert bd.backtest(bd.TwoStep(), data, target="x0", start=1998, window=100).failures.empty
    fit = bd.TwoStep().fit(data[:1900])
    assert bd.compare(fit, data["x0"][1750:1900]).aligned.index[0] == 1750
    assert fit.update(data[1900:1950]).data.index[-1] == 1949
