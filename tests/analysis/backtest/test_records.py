"""Tables of changes, first releases, and intervals from the track record."""

import numpy as np
import pandas as pd
import pytest

import bayesdfm as bd
from tests.simulated import factor_panel, quarterly

DATA = factor_panel(0, periods=120, n=4)[0]
GDP = quarterly(DATA["x0"] + DATA["x1"]).iloc[1:].squeeze()
OPTIONS = {"target": "gdp", "release": "first", "baselines": False}


def vintage(month):
    """GDP is a month late, and is first released one lower than it ends up."""
    gdp = GDP[GDP.index.asfreq("M") < month].copy()
    gdp.iloc[-1] -= 1
    return DATA.loc[:month].assign(gdp=gdp.set_axis(gdp.index.asfreq("M")))


VINTAGES = {x.asfreq("D"): vintage(x) for x in DATA.index[24::3]}


def changes():
    rows, before = [], None
    for day, frame in VINTAGES.items():
        new = frame if before is None else frame.where(frame != before.reindex_like(frame))
        rows += [(str(day), k, str(t), x) for (t, k), x in new.stack().dropna().items()]
        before = frame
    return pd.DataFrame(rows, columns=["vintage", "series", "month", "value"])


def test_a_table_of_changes_gives_what_its_vintages_do(tmp_path):
    changes().sample(frac=1, random_state=0).to_csv(tmp_path / "changes.csv.xz", index=False)
    found = [
        bd.backtest(bd.TwoStep(), x, start="1989", **OPTIONS).forecasts
        for x in (VINTAGES, changes(), tmp_path / "changes.csv.xz")
    ]
    for other in found[1:]:
        pd.testing.assert_frame_equal(other, found[0], atol=1e-6)
    with pytest.raises(bd.DataError, match="text 'n/a'"):
        bd.releases(changes().assign(value="n/a"), target="gdp")


def test_an_empty_value_withdraws_a_cell():
    last = (
        changes().iloc[-1:].assign(vintage="1990-01-15", series="x0", month="1989-09", value=np.nan)
    )
    assert np.isnan(
        bd.releases(pd.concat([changes(), last]), target="x0")["x0"].get("1989-09", np.nan)
    )


def test_first_releases_can_be_learnt():
    both = bd.releases(changes(), target="gdp")
    assert list(both) == ["gdp", "gdp (first release)"]
    np.testing.assert_allclose((both["gdp"] - both["gdp (first release)"]).dropna().iloc[:-1], 1)
    model = bd.BridgeEquation(regressors="indicators")
    fit = model.fit(DATA.iloc[:-1], quarterly=both.iloc[:-1])
    revised, first = (fit.nowcast(x).mean.iloc[-1] for x in both)
    assert revised - first == pytest.approx(1, abs=0.35)
    records = [
        bd.backtest(model, VINTAGES, start="1988", horizons=0, learn_release=x, **OPTIONS)
        for x in (False, True)
    ]
    plain, learnt = (x.forecasts["mean"].mean() for x in records)
    assert plain - learnt == pytest.approx(
        0.85, abs=0.2
    )  # the oldest quarters have no first release


@pytest.fixture(scope="module")
def record():
    """The data calm down after the model is fitted, so its intervals are three times too wide."""
    data = factor_panel(1, periods=260, n=4)[0]
    data.iloc[160:] /= 3
    return data, bd.backtest(
        bd.TwoStep(), data, target="x0", start="1993-06", refit_every=99, baselines=False, n_jobs=1
    )


def test_recalibration_mends_intervals_from_past_errors_alone(record):
    (data, raw), mended = record, record[1].recalibrated()
    before, after = (x.scores(start="1995").iloc[0] for x in (raw, mended))
    assert before["coverage"] == 1
    assert after["crps"] < 0.85 * before["crps"]
    assert 0.83 < after["coverage"] < 1
    assert mended.forecasts["sd"].iloc[0] == raw.forecasts["sd"].iloc[0]
    fit = bd.TwoStep().fit(data.loc[:"1993-06"]).update(data.loc[:"1998-06"])
    live = raw.recalibrate(fit.nowcast("x0", horizon=1)).interval()[1].iloc[-1]
    assert live == pytest.approx(mended.forecasts.set_index("origin").loc["1998-06", "upper"])


def test_the_histogram_shows_intervals_that_are_too_wide(record):
    bars = [x.get_height() for x in record[1].plot_calibration().axes[0].containers[0]]
    assert sum(bars) == pytest.approx(1)
    assert sum(bars[3:7]) > 0.7


@pytest.mark.parametrize(
    "text",
    [
        "vintage;series;date;value\n2020-04-30;y;2020Q1;1,5\n2020-07-30;y;2020Q2;2,25\n",
        "Changes\n\nvintage,series,date,value,note,\n2020-04-30, y ,2020Q1,1.5,new,\n,,,,,\n"
        "2020-07-30,y,2020Q2,2.25,,\n",
    ],
    ids=["semicolons", "a title, notes and empty rows"],
)
def test_a_table_of_changes_is_read_as_spreadsheets_save_it(text, tmp_path):
    (tmp_path / "changes.csv").write_text(text)
    assert bd.releases(tmp_path / "changes.csv")["y"].tolist() == [1.5, 2.25]
