"""A fit that a command made treats new files as it did its own."""

import pandas as pd
import pytest

import bayesdfm as bd

HOW = {"INDPRO": "growth", "PAYEMS": "growth", "RETAILx": "growth", "UNRATE": "diff"}
LEVELS = bd.datasets.fred_md(transform=False)[list(HOW)].loc["2000":"2020-04"]
MODEL = """model = "EM"
data = {{ file = "book.xlsx", sheet = "Monthly", transform = {how}, remove_outliers = {cleaned} }}
quarterly = {{ file = "book.xlsx", sheet = "Quarterly", transform = "growth" }}
"""


def write_book(end):
    with pd.ExcelWriter("book.xlsx") as book:
        LEVELS.loc[:end].rename(index=str).to_excel(book, sheet_name="Monthly")
        gdp = bd.datasets.us_gdp(transform=False).loc["2000":"2019Q3"]
        gdp.rename(index=str).to_excel(book, sheet_name="Quarterly")


@pytest.fixture
def fitted(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def fitted(command="nowcast", how='["growth", "UNRATE=diff"]', cleaned="false"):
        write_book("2019-11")
        (tmp_path / "m.toml").write_text(MODEL.format(how=how, cleaned=cleaned))
        assert run(command, "m.toml", "--out", "first")[0] == 0
        return bd.load("first/fit.nc")

    return fitted


def updated(run, *arguments):
    status, _, errors = run("nowcast", "first/fit.nc", "--out", "new", "--overwrite", *arguments)
    return bd.load("new/fit.nc").data[list(HOW)] if status == 0 else errors


def test_levels_or_rates_whole_or_in_part(run, fitted):
    fitted()
    rates = bd.transform(LEVELS, HOW).loc["2000-02":]
    write_book("2020-04")
    found = [updated(run, "--data", "book.xlsx", "--quarterly", "book.xlsx")]
    for table in (LEVELS, LEVELS.loc["2019-10":], rates, rates.loc["2019-12":]):
        table.to_csv("new.csv")
        found.append(updated(run, "--data", "new.csv"))
    for data in found:
        pd.testing.assert_frame_equal(data.loc["2000-02":], rates, check_names=False)


def test_other_units_stop_a_command_unless_allowed(run, fitted):
    fitted()
    LEVELS.to_csv("new.csv")
    arguments = "--data", "new.csv", "--transform", "INDPRO=level"
    assert "'INDPRO'" in (errors := updated(run, *arguments))
    assert "--allow-other-units" in errors
    allowed = updated(run, *arguments, "--allow-other-units")
    assert allowed["INDPRO"].iloc[-1] == pytest.approx(LEVELS["INDPRO"].iloc[-1])


def test_the_rule_for_outliers_goes_on_and_stale_files_go(run, fitted, tmp_path):
    fitted("fit", cleaned="true")
    (tmp_path / "first/notes.txt").touch()
    LEVELS.to_csv("new.csv")
    status, _, said = run(
        "nowcast", "first/fit.nc", "--data", "new.csv", "--out", "first", "--overwrite"
    )
    assert (status, "rule for outliers" in said) == (0, True)
    assert bd.load("first/fit.nc").data.loc["2020-04", list(HOW)].isna().all()
    run("nowcast", "first/fit.nc", "--out", "first", "--overwrite")
    left = {x.name for x in (tmp_path / "first").iterdir()}
    assert left == {"fit.nc", "nowcast.csv", "nowcast.png", "notes.txt"}


def test_suggested_transformations_and_options_for_each_file(run, fitted):
    how = bd.check_data(LEVELS.loc[:"2019-11"])["transformation"]
    expected = bd.transform(LEVELS.loc[:"2019-11"], how)
    pd.testing.assert_frame_equal(
        fitted(how='"suggested"').data[list(HOW)].loc[expected.index], expected, check_names=False
    )
    sheets = "--sheet", "Monthly", "--sheet", "quarterly=Quarterly"
    status, printed, _ = run("check", "book.xlsx", "--quarterly", "book.xlsx", *sheets)
    assert (status, "GDPC1" in printed, "UNRATE" in printed) == (0, True, True)


def test_groups_in_a_file_of_any_kind(run, tmp_path):
    bd.transform(LEVELS, HOW).loc[:"2019"].to_csv(tmp_path / "x.csv")
    (tmp_path / "g.csv").write_text("series;group\nINDPRO;a\nRETAILx;a\nPAYEMS;b\nUNRATE;b")
    (tmp_path / "m.toml").write_text(
        'model = "HierarchicalDFM"\noptions.groups = "g.csv"\n'
        'fit.method = "em"\ndata.file = "x.csv"'
    )
    assert run("fit", tmp_path / "m.toml", "--out", tmp_path)[0] == 0
    assert list(bd.load(tmp_path / "fit.nc").factors) == ["global", "a", "b"]
