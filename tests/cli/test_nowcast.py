from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesdfm as bd
from bayesdfm.cli.nowcast import default_file
from tests.calendars import mixed
from tests.simulated import factor_panel, quarterly

MODELS = Path(__file__).parents[2] / "models"
DATA = factor_panel(0, periods=120)[0]


def test_the_default_nowcast_is_that_of_its_model_file():
    assert default_file().read_text() == (MODELS / "nowcast.toml").read_text()


def test_a_pool_keeps_its_past_nowcasts_from_update_to_update(run, tmp_path):
    quarterly(DATA["x0"] / 5).iloc[1:-1].to_csv(tmp_path / "q.csv")
    (tmp_path / "m.toml").write_text(
        'model = "Pool"\n[members.a]\nmodel = "TwoStep"\n[members.b]\nmodel = "EM"\n'
        '[data]\nfile = "x.csv"\n[quarterly]\nfile = "q.csv"'
    )
    found = []
    for source, rows in [("m.toml", -3), ("fit.nc", -2), ("fit.nc", -1)]:
        DATA.iloc[:rows].to_csv(tmp_path / "x.csv")
        more = "--data", tmp_path / "x.csv", "--out", tmp_path, "--overwrite", "--annualised"
        assert run("nowcast", tmp_path / source, *more)[0] == 0
        found.append(bd.read_panel(tmp_path / "nowcast.csv").loc["1989Q4", "mean"])
    moves = pd.read_csv(tmp_path / "history.csv")
    assert moves["old"].iloc[1] == pytest.approx(moves["new"].iloc[0])
    np.testing.assert_allclose(
        moves["old"] + moves.iloc[:, 3:].sum(axis=1), moves["new"], atol=1e-5
    )
    np.testing.assert_allclose(moves["new"], found[1:], atol=0.1)
    assert (tmp_path / "history.png").exists()
    assert bd.load(tmp_path / "fit.nc").factors.shape == (119, 1)


@pytest.mark.slow
@pytest.mark.long
def test_the_default_nowcast_converges_and_takes_a_new_vintage(run, tmp_path):
    status, printed, warnings = run("nowcast", "--out", tmp_path / "a")
    assert (status, "Forecast of GDPC1" in printed, "NOT converged" not in printed) == (
        0,
        True,
        True,
    )
    assert "Warning" not in warnings
    bd.datasets.fred_md().iloc[:-1].to_csv(tmp_path / "new.csv")
    assert (
        run("nowcast", tmp_path / "a/fit.nc", "--data", tmp_path / "new.csv", "--out", tmp_path)[0]
        == 0
    )


def test_outliers_that_a_model_file_removes_are_given_back(run, tmp_path):
    run("nowcast", MODELS / "nowcast-em.toml", "--out", tmp_path)
    found = bd.read_panel(tmp_path / "nowcast.csv").loc["2020Q2", "mean"]
    assert found == pytest.approx(bd.datasets.us_gdp().loc["2020Q2"].item())


def test_a_model_file_takes_regressors(run, tmp_path):
    DATA.iloc[:-3].to_csv(tmp_path / "x.csv")
    exog = pd.DataFrame({"may": 1.0 * (DATA.index.month == 5)}, DATA.index)
    exog.to_csv(tmp_path / "z.csv")
    (tmp_path / "m.toml").write_text(
        'model = "TwoStep"\n[data]\nfile = "x.csv"\n[exog]\nfile = "z.csv"'
    )
    assert run("nowcast", tmp_path / "m.toml", "--target", "x0", "--out", tmp_path)[0] == 0
    expected = bd.TwoStep().fit(DATA.iloc[:-3], exog=exog).forecast(1).mean["x0"].item()
    assert bd.read_panel(tmp_path / "nowcast.csv")["mean"].iloc[-1] == pytest.approx(expected)


def test_a_saved_fit_takes_a_new_vintage(run, tmp_path):
    gdp = quarterly(DATA["x0"]).iloc[:-1]
    fit = bd.EM(2).fit(DATA.iloc[:-1, 1:], quarterly=gdp)
    fit.save(tmp_path / "old.nc")
    DATA.to_csv(tmp_path / "new.csv")
    assert (
        run("nowcast", tmp_path / "old.nc", "--data", tmp_path / "new.csv", "--out", tmp_path)[0]
        == 0
    )
    news = fit.news(DATA.iloc[:, 1:])
    assert pd.read_csv(tmp_path / "news.csv")["impact"].sum() == pytest.approx(news.new - news.old)
    assert bd.read_panel(tmp_path / "nowcast.csv").loc["1989Q4", "mean"] == pytest.approx(news.new)


def test_backtest_removes_outliers_at_each_origin_and_reads_vintages(run, tmp_path):
    data = DATA.copy()
    data.iloc[30, 0] = 90
    data.to_csv(tmp_path / "x.csv")
    (tmp_path / "m.toml").write_text(
        'model = "TwoStep"\n[data]\nfile = "x.csv"\nremove_outliers = true\n'
        "[backtest]\nstart = 1989"
    )
    assert run("backtest", tmp_path / "m.toml", "--target", "x1", "--out", tmp_path / "a")[0] == 0
    expected = bd.backtest(bd.TwoStep(), data, target="x1", start="1989", remove_outliers=True)
    found = pd.read_csv(tmp_path / "a/forecasts.csv")
    np.testing.assert_allclose(found["mean"], expected.forecasts["mean"], atol=1e-6)
    (tmp_path / "v").mkdir()
    for month in data.index[-12:]:
        data.loc[:month].to_csv(tmp_path / "v" / f"{month}.csv")
    run(
        "backtest",
        tmp_path / "m.toml",
        "--target",
        "x1",
        "--vintages",
        tmp_path / "v",
        "--out",
        tmp_path / "b",
    )
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "b/forecasts.csv"), found)


@pytest.mark.slow
@pytest.mark.parametrize(
    "names", [["nowcast-em", "nowcast", "bridge"], ["diffusion-index", "three-pass"], ["recession"]]
)
def test_the_model_files_backtest(run, tmp_path, names):
    files = [MODELS / f"{name}.toml" for name in names]
    assert (
        run(
            "backtest",
            *files,
            "--start",
            "2025-06",
            "--end",
            "2025-12",
            "--quick",
            "--out",
            tmp_path,
        )[0]
        == 0
    )
    assert set(names) <= set(pd.read_csv(tmp_path / "scores.csv")["model"])


def test_a_file_in_place_of_the_indicators_gives_those_series(run, tmp_path):
    bd.datasets.fred_md().to_csv(tmp_path / "all.csv")
    model = MODELS / "nowcast-em.toml"
    assert run("nowcast", model, "--data", tmp_path / "all.csv", "--out", tmp_path)[0] == 0
    names = list(bd.load(tmp_path / "fit.nc").data)
    assert (len(names), names) == (17, [*bd.datasets.us_indicators(), "GDPC1"])


def test_backtest_takes_vintages_of_gdp_a_release_and_rivals(run, tmp_path):
    gdp = bd.datasets.us_gdp(transform=False)["GDPC1"]
    months = pd.period_range("2018-01", "2019-12", freq="M")
    known = {f"ROUTPUT{x.year % 100}M{x.month}": gdp.loc[: (x - 1).asfreq("Q") - 1] for x in months}
    pd.DataFrame(known).to_csv(tmp_path / "gdp.csv")
    growth = bd.datasets.us_gdp()["GDPC1"]
    (growth + 0.25).to_frame("survey").to_csv(tmp_path / "rivals.csv")
    text = (Path(__file__).parents[2] / "models/nowcast-em.toml").read_text()
    (tmp_path / "em.toml").write_text(f'{text}release = "first"\nrivals = "rivals.csv"\n')
    span = "--start", "2018-05", "--end", "2019-05", "--out", tmp_path / "out"
    status, *_ = run(
        "backtest", tmp_path / "em.toml", "--quarterly-vintages", tmp_path / "gdp.csv", *span
    )
    scores = pd.read_csv(tmp_path / "out/scores.csv", index_col="model")
    assert (status, scores.loc["em", "periods"]) == (0, 5)
    assert scores.loc["survey", "rmse"] == pytest.approx(0.25)


def test_model_files_and_commands_take_slower_series(run, tmp_path):
    case = mixed("W-SAT", "2015-01-10", 220, 14, m=("M", "average", 12), q=("Q", "growth", 4))
    weekly, (months, quarters), _ = case.simulate(0, gaps=0)
    for name, table in {"w": weekly, "m": months, "q": quarters[:-1], "new": quarters}.items():
        table.to_csv(tmp_path / f"{name}.csv")
    (model := tmp_path / "mixed.toml").write_text(
        'model = "EM"\n[options]\naggregation = {m = "average"}\n[data]\nfile = "w.csv"\n'
        '[[slower]]\nfile = "m.csv"\n[[slower]]\nfile = "q.csv"\nstart = "2015Q2"\n'
    )
    assert run("nowcast", model, "--target", "q", "--out", tmp_path / "a")[0] == 0
    expected = bd.EM(aggregation={"m": "average"}).fit(weekly, slower=[months, quarters[1:-1]])
    written = bd.read_panel(tmp_path / "a/nowcast.csv")["mean"]
    pd.testing.assert_series_equal(
        written, expected.nowcast("q", horizon=1).mean, check_names=False, atol=1e-4
    )
    more = "--slower", tmp_path / "new.csv", "--target", "q", "--out", tmp_path / "b"
    assert run("nowcast", tmp_path / "a/fit.nc", *more)[0] == 0
    assert str(quarters.index[-1]) in set(pd.read_csv(tmp_path / "b/news.csv")["own_period"])
    assert (
        run("backtest", model, "--target", "m", "--start", "2019-02", "--out", tmp_path / "c")[0]
        == 0
    )
    assert "week" in pd.read_csv(tmp_path / "c/scores.csv")
    status, _, error = run("fit", model, "--slower", tmp_path / "m.csv", "--out", tmp_path / "d")
    assert (status > 0, "once for each of the 2" in error) == (True, True)


@pytest.mark.slow
def test_any_economys_files_give_a_nowcast(run, tmp_path):
    levels = 100 * np.exp((0.2 + DATA.iloc[:, :5] / 2).cumsum() / 100)
    levels.iloc[:-1, 1:].to_csv(tmp_path / "m.csv")
    gdp = levels["x0"].groupby(levels.index.asfreq("Q")).mean().rename("gdp")
    gdp.iloc[:-1].to_csv(tmp_path / "q.csv")
    files = "--data", tmp_path / "m.csv", "--quarterly", tmp_path / "q.csv", "--out", tmp_path
    assert "pass --any-economy" in run("nowcast", *files)[2]
    assert "takes --data and --quarterly" in run("nowcast", "--any-economy", *files[2:])[2]
    assert run("nowcast", "--any-economy", "--quick", *files)[0] == 0
    last = pd.read_csv(tmp_path / "nowcast.csv", index_col=0).loc[str(gdp.index[-1])]
    assert last["lower"] < 100 * np.log(gdp.iloc[-1] / gdp.iloc[-2]) < last["upper"]
