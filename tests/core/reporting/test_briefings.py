"""From files to a report, through public names alone."""

import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayesdfm as bd
from bayesdfm.cli.main import main
from tests.simulated import factor_panel

SAVED = Path(__file__).parents[2] / "results"


def page(fit, folder, **options):
    fit.report(folder / "fit.html", **options)
    text = (folder / "fit.html").read_text(encoding="utf-8")
    assert not re.search(r'(src|href)="(?!data:|#)', text)
    return re.sub(r"base64,[^\"]*", "", text)


def headline(text):
    return re.search(r'class="headline">(.*)</p>', text)[1]


def saved(frame, path):
    frame.to_csv(path)
    return bd.read_panel(path)


@pytest.fixture
def levels(tmp_path):
    names = ["INDPRO", "PAYEMS", "W875RX1", "CMRMTSPLx"]
    return saved(bd.datasets.fred_md(transform=False).loc["1985":"2019", names], tmp_path / "m.csv")


def test_a_recession_briefing(levels, tmp_path):
    data = bd.transform(levels, "growth").loc[:"2009-01"]
    fit = bd.MarkovSwitchingDFM().fit_laplace(data, draws=100, seed=1)
    text = page(fit, tmp_path, recessions=bd.datasets.nber_recessions(), vintage="A trial.")
    assert fit.recession_probability().iloc[-1] > 0.9
    assert headline(text).startswith(
        f"Probability of recession in 2009-01: {fit.recession_probability().iloc[-1]:.1%}"
    )
    assert all(x in text for x in ["Recessions dated", "Model check", "A trial.", "Brier"])


def test_a_nowcast_with_its_news(levels, tmp_path):
    data = bd.transform(levels, "growth")
    gdp = bd.transform(saved(bd.datasets.us_gdp(transform=False), tmp_path / "q.csv"), "growth")
    old = bd.EM().fit(data.loc[:"2019-10"], quarterly=gdp.loc["1985Q2":"2019Q3"])
    news, fit = old.news(data), old.update(data)
    text = page(fit, tmp_path, news=news, annualised=True)
    rate = fit.nowcast().as_published("annualised", "growth").mean.iloc[-1]
    assert headline(text).startswith(f"GDPC1 in 2019Q4: {rate:.1f}% at an annual rate")
    assert f"to {100 * np.expm1(news.new / 25):.3g}" in text


@pytest.mark.slow
def test_a_posterior_beside_em_and_pca(tmp_path):
    data = saved(bd.remove_outliers(bd.datasets.fred_md()).loc["1992":], tmp_path / "fred.csv")
    with pytest.warns(bd.FitWarning, match="share their noise"):
        fit = bd.BayesianDFM(2, peaks="ignore").fit_laplace(data, draws=100, seed=1)
    fit = fit.rename_factors(["Activity", "Prices"])
    found = bd.compare(fit, bd.EM(2).fit(data), bd.PCA(2).fit(data))
    text = page(fit, tmp_path, comparison=found, groups=bd.datasets.fred_md_groups())
    assert all(x in text for x in ["Where they differ", "Activity", "Warning.", "Factors by group"])
    assert (tmp_path / "fit.html").stat().st_size < 5e6
    counts = found.differences["fit"].value_counts()
    assert counts.get("EM", 0) < 10 < counts["PCA"]


@pytest.mark.slow
def test_shares_of_variance_for_the_countries(reference_data, tmp_path):
    from tests.real_panels import ADVANCED, advanced_economies

    data = advanced_economies(reference_data)
    groups = {x: region for region, members in ADVANCED.items() for x in members.split()}
    fit = bd.HierarchicalDFM(groups).fit_laplace(data, draws=100, seed=1)
    share = fit.group_variance_decomposition.loc["all", "global"]
    assert headline(page(fit, tmp_path)).startswith(f"Shares of variance: global {share:.0%}")
    fit.report(tmp_path / "fit.xlsx")
    table = pd.read_excel(tmp_path / "fit.xlsx", "Shares by series", index_col=[0, 1])
    pd.testing.assert_frame_equal(table, fit.table("variance_decomposition"))


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(SAVED.glob("format1/*.nc")), ids=lambda x: x.stem)
def test_every_kind_of_fit_has_a_workbook(path, tmp_path):
    (fit := bd.load(path)).report(tmp_path / "fit.xlsx")
    loadings = pd.read_excel(tmp_path / "fit.xlsx", "Loadings")["estimate"]
    np.testing.assert_allclose(loadings, fit.loadings.to_numpy().ravel())


def test_names_stay_text(tmp_path):
    names = ["<script>alert(1)</script>", "=1+1", "{=2+2}", "$a$ & b_$", "http://a.example", "007"]
    fit = bd.PCA().fit(factor_panel(0, periods=60, n=6)[0].set_axis(names, axis=1))
    text = page(fit.rename_factors(["<b>"]), tmp_path, title="<i>")
    assert not re.search("<script|<b>|<i>", text)
    assert "&lt;script&gt;" in text
    fit.report(tmp_path / "fit.xlsx")
    book = openpyxl.load_workbook(tmp_path / "fit.xlsx")
    assert [x.value for x in book["Data"]["A"]][1:] == names
    cells = [x for sheet in book for row in sheet for x in row]
    assert not [x for x in cells if x.data_type == "f" or x.hyperlink]


def test_the_command_keeps_files_and_refuses_other_kinds(tmp_path, capsys):
    def run(*more):
        with pytest.raises(SystemExit) as stop:
            main(["report", str(tmp_path / "fit.nc"), *map(str, more)])
        return stop.value.code, capsys.readouterr().err

    (tmp_path / "fit.nc").write_bytes((SAVED / "format1/pca.nc").read_bytes())
    assert run("--recessions", "nber", "--beside", SAVED / "format1/em.nc") == (0, "")
    assert "Other estimators" in (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert "Pass --overwrite" in run()[1]
    assert ".html or .xlsx" in run("--out", tmp_path / "fit.pdf")[1]
    assert "does not nowcast" in run("--overwrite", "--target", "x0")[1]
