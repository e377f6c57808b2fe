import numpy as np
import pytest

import bayesdfm as bd
from bayesdfm.core.dating import turning_points
from bayesdfm.data.checks.suggestion import growth_or_difference
from tests.simulated import business_cycle, plain_cycle, quarterly

GROWTH, TRUTH = business_cycle(0, periods=200)


@pytest.fixture
def file(tmp_path):
    levels = np.exp(GROWTH.cumsum() / 100).assign(x3=GROWTH["x3"], other=1)
    levels.to_csv(tmp_path / "levels.csv")
    return tmp_path / "levels.csv"


@pytest.mark.slow
def test_a_users_file_end_to_end(run, file, tmp_path):
    out = tmp_path / "out"
    command = "recession", file, "--out", out, "--series", "x0,x1,x2,x3", "--transform", "x3=level"
    status, printed, errors = run(*command, "--start", "1981", "--quick", "--textbook")
    assert status == 0
    assert "Recession probability in 1996-08" in printed
    assert "NOT converged: R-hat" in printed
    assert "Warning: The effective sample size" in errors
    fit, table = bd.load(out / "fit.nc"), bd.read_panel(out / "probabilities.csv")
    np.testing.assert_allclose(fit.data, GROWTH["1981":], atol=1e-9)
    np.testing.assert_allclose(table["filtered"], fit.recession_probability("filtered"), atol=1e-7)
    assert fit.score(TRUTH).brier < 0.03
    assert (out / "recession.png").read_bytes().startswith(b"\x89PNG")
    assert "Against" not in printed
    assert "--overwrite" in run(*command)[2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--series", "x0,X1"], "Did you mean 'x1'"),
        (["--series", "x0,other"], "Constant values in series 'other'"),
        (["--series", "x0,x3"], "logarithm is undefined"),
        (["--series", "x0", "--transform", "growht"], "Did you mean 'growth'"),
        (["--series", "x0", "--start", "1996"], "Too few rows"),
        (["--series", "x0", "--start", "soon"], "'soon' is not a date"),
    ],
)
def test_errors_take_one_line(run, file, tmp_path, options, message):
    status, _, errors = run("recession", file, "--out", tmp_path / "out", *options)
    assert (status, errors.count("\n")) == (1, 1)
    assert message in errors
    assert not (tmp_path / "out").exists()


def test_gdp_a_rate_and_a_reference(run, tmp_path):
    growth, truth, _ = plain_cycle(0, periods=300)
    rate = (6 - 0.05 * (growth["x2"] - growth["x2"].mean()).cumsum()).rename("jobless rate")
    np.exp(growth[["x0", "x1"]].cumsum() / 100).join(rate).to_csv(tmp_path / "monthly.csv")
    np.exp(quarterly(growth["x3"]).cumsum() / 100).to_csv(tmp_path / "gdp.csv")
    turning_points(1.0 * truth, min_length=1).to_csv(tmp_path / "dates.csv", index=False)
    status, printed, _ = run(
        "recession", tmp_path / "monthly.csv", "--quarterly", tmp_path / "gdp.csv",
        "--reference", tmp_path / "dates.csv", "--out", tmp_path, "--quick", "--end", "2004-11",
    )  # fmt: skip
    assert status == 0
    assert "x1 (growth), jobless rate (diff), gdp (growth)" in printed
    fit = bd.load(tmp_path / "fit.nc")
    np.testing.assert_allclose(
        fit.data["jobless rate"].dropna(), rate.diff().dropna()[:-1], atol=1e-9
    )
    assert (str(fit.data.index[-1]), str(fit.data["gdp"].last_valid_index())) == (
        "2004-11",
        "2004-09",
    )
    assert f"Brier score {fit.score(truth).brier:.3f}" in printed
    assert fit.score(truth).brier < 0.5 * truth.var()


def test_rates_are_told_from_quantities():
    levels = bd.datasets.fred_md(transform=False)
    rates, quantities = ["UNRATE", "FEDFUNDS", "T10YFFM"], ["PAYEMS", "INDPRO", "CLAIMSx", "HOUST"]
    chosen = [growth_or_difference(levels[name].rename("x")) for name in rates + quantities]
    assert chosen == ["diff"] * 3 + ["growth"] * 4
    assert growth_or_difference(levels["INDPRO"].rename("Output, annual rate")) == "growth"
    assert growth_or_difference(levels["INDPRO"].rename("corporate_output") / 100) == "growth"


@pytest.mark.slow
def test_a_fred_md_file_with_its_spread_and_then_its_news(run, tmp_path):
    levels, codes = bd.datasets.fred_md(transform=False), bd.datasets.fred_md_codes()
    for name, end in [("old.csv", "2007-12"), ("new.csv", "2008-01")]:
        header, rest = levels["1975":end].to_csv().split("\n", 1)
        (tmp_path / name).write_text(f"{header}\nTransform:,{','.join(map(str, codes))}\n{rest}")
    for options, n in [(["--all"], len(levels.columns)), ([], 4)]:
        out = tmp_path / str(n)
        status, printed, _ = run(
            "recession", tmp_path / "old.csv", "--out", out, "--quick", *options
        )
        fit = bd.load(out / "fit.nc")
        assert (status, len(fit.data.columns)) == (0, n)
        year = fit.recession_forecast(12, within=True).mean.iloc[-1]
        assert f"within 12 months: {year:.1%}" in printed
    status, printed, errors = run(
        "nowcast", out / "fit.nc", "--data", tmp_path / "new.csv", "--out", tmp_path / "later",
        "--target", "recession_probability",
    )  # fmt: skip
    assert (status, errors) == (0, "")
    assert "spread" in (tmp_path / "later" / "news.csv").read_text()
    assert "recession_probability for 2008-01" in printed
