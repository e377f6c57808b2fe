"""Vintages of the target, its releases, and outside forecasts."""

import numpy as np
import pandas as pd
import pytest

import bayesdfm as bd
from bayesdfm.analysis.backtest.sources import read_vintages
from bayesdfm.analysis.backtest.vintages import history
from tests.simulated import factor_panel, quarterly

WHOLE = factor_panel(0, periods=144, n=6, ar=(0.7,))[0]
DATA, GDP = WHOLE.iloc[:, :5], quarterly(WHOLE["x5"])["gdp"].dropna()
MONTHS = pd.period_range("1990-01", "1991-12", freq="M")


def gdp_in(month):
    """A quarter is out in the second month after it, and each later vintage adds 0.01 to it."""
    age = month.ordinal - GDP.index.asfreq("M", "end").asi8 - 2
    return (GDP + 0.01 * age)[age >= 0]


def wide(label):
    return pd.DataFrame({label(month): gdp_in(month) for month in MONTHS})


TABLE = wide(lambda x: f"gdp_{x.strftime('%Y%m')}15")
VINTAGES = {month: DATA.loc[: month - 1] for month in MONTHS}
OPTIONS = {
    "start": "1990-04",
    "end": "1991-03",
    "refit_every": 12,
    "baselines": False,
    "progress": False,
}


@pytest.fixture(scope="module")
def first():
    return bd.backtest(
        bd.EM(), VINTAGES, quarterly=TABLE, release="first", horizons=[-1, 0, 1], **OPTIONS
    )


@pytest.mark.parametrize("data", [VINTAGES, DATA], ids=["real", "final"])
@pytest.mark.parametrize(("release", "revision"), [("first", 0.0), (3, 0.02)])
def test_an_origin_sees_its_own_vintage_and_is_scored_on_a_release(data, release, revision):
    result = bd.backtest(bd.EM(), data, quarterly=TABLE, release=release, **OPTIONS)
    rows = result.forecasts
    assert (result.target, len(rows)) == ("gdp", 12)
    np.testing.assert_allclose(rows["actual"], GDP[rows["period"]] + revision)
    assert list(rows["last_release"]) == [gdp_in(x).index[-1] for x in rows["origin"]]
    origin = pd.Period("1990-04")
    known = VINTAGES[origin] if data is VINTAGES else DATA.loc[:origin]
    fit = bd.EM().fit(known, quarterly=gdp_in(origin).to_frame("gdp"))
    assert rows["mean"][0] == pytest.approx(fit.nowcast(horizon=1).mean["1990Q2"])


@pytest.mark.parametrize("form", ["short years", "bare dates", "file", "folder", "levels"])
def test_every_form_of_vintages_gives_the_same(first, form, tmp_path):
    source, more = wide(lambda x: f"gdp{x.year % 100}M{x.month}"), {}
    if form == "bare dates":
        source, more = wide(lambda x: x.to_timestamp()), {"target": "gdp"}
    elif form == "file":
        TABLE.to_timestamp().to_csv(source := tmp_path / "all.csv", index_label="observation_date")
    elif form == "folder":
        for month in MONTHS:
            gdp_in(month).to_frame("gdp").to_csv((source := tmp_path) / f"{month}.csv")
    elif form == "levels":
        start = pd.DataFrame(0.0, [TABLE.index[0] - 1], TABLE.columns)
        source = np.exp(pd.concat([start, TABLE]).cumsum() / 100)
        more = {"transform": dict.fromkeys(DATA, "level") | {"gdp": "growth"}}
    found = bd.backtest(
        bd.EM(), VINTAGES, quarterly=source, release=1, horizons=[-1, 0, 1], **more, **OPTIONS
    )
    pd.testing.assert_frame_equal(found.forecasts, first.forecasts)


def test_a_monthly_target_takes_its_releases_from_the_data():
    revised = {month: x.assign(x0=x["x0"] + k) for k, (month, x) in enumerate(VINTAGES.items())}
    rows = bd.backtest(bd.EM(), revised, target="x0", horizons=0, release=2, **OPTIONS).forecasts
    second = MONTHS.get_indexer(rows["period"]) + 2
    np.testing.assert_allclose(rows["actual"], DATA["x0"][rows["period"]] + second)


def test_series_may_come_and_go():
    def then(month):
        return VINTAGES[month].drop(
            columns=["x1"] * (month.month < 8) + ["x2"] * (month.year > 1990)
        )

    options = OPTIONS | {"refit_every": 3}
    result = bd.backtest(bd.EM(), {x: then(x) for x in MONTHS}, quarterly=TABLE, **options)
    assert result.failures.empty
    for origin in map(pd.Period, ["1990-04", "1990-10", "1991-01"]):
        fit = bd.EM().fit(then(origin), quarterly=gdp_in(origin).to_frame("gdp"))
        found = result.forecasts.set_index("origin").loc[origin]
        assert found["mean"] == pytest.approx(
            fit.nowcast(horizon=1).mean[found["period"]], abs=2e-3
        )


def test_rivals_are_scored_with_what_they_had_said_by_each_origin():
    dated = pd.Series(
        {
            ("1990-05-10", "1990Q2"): 1.0,
            ("1990-06-30", "1990Q2"): 2.0,
            ("1990-07-01", "1990Q2"): 3.0,
        }
    )
    rivals = {"survey": GDP + 0.5, "weekly": dated}
    result = bd.backtest(bd.EM(), VINTAGES, quarterly=TABLE, release=1, rivals=rivals, **OPTIONS)
    weekly = result.forecasts.query("model == 'weekly'")
    assert dict(zip(map(str, weekly["origin"]), weekly["mean"], strict=True)) == {
        "1990-05": 1,
        "1990-06": 2,
    }
    assert result.scores().loc[(0, 2), "periods"].tolist() == [1, 1, 1]
    scores = result.scores(models="EM", baseline="survey").loc[(0, 2)]
    assert scores["periods"].tolist() == [4, 4]
    assert scores.loc["survey", "rmse"] == pytest.approx(0.5)
    assert scores.loc["EM", "relative_rmse"] == pytest.approx(scores.loc["EM", "rmse"] / 0.5)
    assert scores.loc["survey", ["crps", "coverage"]].isna().all()


def test_the_chart_of_one_period_follows_its_origins(first):
    (axes,) = first.plot_period("1990Q4").axes
    rows = first.forecasts[first.forecasts["period"] == pd.Period("1990Q4")]
    assert [x.get_text() for x in axes.get_xticklabels()] == [str(x) for x in rows["origin"]]
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), rows["mean"])
    assert axes.lines[1].get_ydata()[0] == pytest.approx(GDP["1990Q4"])
    with pytest.raises(bd.SpecificationError, match="No origin predicted 1985Q1"):
        first.plot_period("1985Q1")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quarterly": GDP.to_frame(), "release": 1}, "release needs vintages of 'gdp'"),
        ({"release": "frist"}, "Did you mean 'first'"),
        ({"release": 0}, "release must be"),
        ({"rivals": {"EM": GDP}}, "'EM', which is a model"),
        ({"rivals": {"survey": DATA["x0"]}}, "dated by the periods it predicts"),
        ({"rivals": [1.0]}, "rivals must be a Series"),
        (
            {"transform": dict.fromkeys(DATA, "level")},
            "No transformation is given for series 'gdp'",
        ),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        bd.backtest(bd.EM(), VINTAGES, **{"quarterly": TABLE} | options, **OPTIONS)


def test_the_philadelphia_feds_vintages_give_its_own_table_of_releases(reference_data):
    folder = reference_data / "real_time"
    assert list(map(str, read_vintages(folder / "routputMvQd.xlsx", "growth")))[::724] == [
        "1965-11",
        "2026-03",
    ]
    past = history(
        bd.datasets.us_coincident(),
        folder / "routputMvQd.xlsx",
        [],
        None,
        {"ROUTPUT": "growth"},
        None,
    )
    published = bd.read_panel(folder / "gdp_releases.csv").loc["2000":"2024"]
    published = published.dropna()  # the table skips a release of 2003Q3 and of 2018Q4
    for release, name in enumerate(["first", "second", "third"], 1):
        annual = 100 * np.expm1(past.outcomes("ROUTPUT", release) / 25)
        np.testing.assert_allclose(annual[published.index], published[name], atol=1e-3)
