"""Columns with several levels give the numbers of plain ones, and keep their labels."""

import numpy as np
import pandas as pd
import pytest

import bayesdfm as bd
from tests.simulated import business_cycle, factor_panel, quarterly

PLAIN = factor_panel(0, periods=96, n=12)[0]
PLAIN.iloc[-1, :3] = np.nan
LABELS = [["north", "south", "west"], ["gdp", "jobs", "sales", "trade"]]
COLUMNS = pd.MultiIndex.from_product(LABELS, names=["region", "variable"])
DATA = PLAIN.set_axis(COLUMNS, axis=1)
FILL = {"missing": "fill"}


@pytest.mark.parametrize(
    "model",
    [
        bd.PCA(2),
        bd.LocalPCA(),
        bd.EM(2),
        bd.TwoStep(idiosyncratic="ar1"),
        bd.GeneralizedPCA(**FILL),
    ],
    ids=lambda x: type(x).__name__,
)
def test_a_fit_is_the_same_and_keeps_the_levels(model, tmp_path):
    model.fit(DATA).save(tmp_path / "fit.nc")
    fit = bd.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(fit.data, DATA)
    pd.testing.assert_frame_equal(fit.loadings, model.fit(PLAIN).loadings.set_axis(COLUMNS))
    assert list(fit.marginal_r2("variable").index) == LABELS[1]
    assert fit.table("loadings").index[0] == (("north", "gdp"), "F1")


def test_predictions_and_reports_take_such_names(tmp_path):
    gdp = quarterly(PLAIN["x0"]).iloc[1:-1].squeeze()
    fit = bd.EM().fit(DATA.iloc[:-1], quarterly=gdp.rename(("all", "gdp")))
    plain = bd.EM().fit(PLAIN.iloc[:-1], quarterly=gdp)
    assert fit.data.columns.names == COLUMNS.names
    news = fit.news(DATA)
    assert news.new == pytest.approx(plain.news(PLAIN).new)
    assert fit.update(DATA).nowcast(("north", "gdp")).mean.notna().all()
    assert fit.forecast(2).draws().shape[1:] == (2, 13)
    fit.report(tmp_path / "fit.html", groups="region", news=news)
    assert "north, jobs" in (tmp_path / "fit.html").read_text(encoding="utf-8")


def test_the_other_tools_take_them():
    assert bd.transform(DATA, "diff").columns.equals(COLUMNS)
    assert bd.remove_outliers(DATA).columns.equals(COLUMNS)
    assert len(bd.check_data(DATA)) == 12
    assert bd.select_factors(DATA).choices["IC2"] == bd.select_factors(PLAIN).choices["IC2"]
    found = bd.impulse_responses(bd.EM().fit(DATA), recursive=[("west", "gdp")], draws=0)
    assert found.plot().axes
    cycle = business_cycle(0, periods=120)[0]
    fit = bd.MarkovSwitchingDFM().fit_ml(
        cycle.set_axis(COLUMNS[: cycle.shape[1]], axis=1), starts=1
    )
    assert "north" in fit.summary()
    record = bd.backtest(bd.TwoStep(), DATA, target=COLUMNS[5], start="1987-09", n_jobs=1)
    assert record.failures.empty


@pytest.mark.parametrize("structure", ["nested", "additive"])
def test_a_hierarchy_takes_a_level_and_needs_no_global_factor(structure, tmp_path):
    rng = np.random.default_rng(0)
    own = np.repeat(rng.standard_normal((200, 3)), 4, axis=1)
    data = pd.DataFrame(own + rng.standard_normal(own.shape), columns=COLUMNS)
    model = bd.HierarchicalDFM("region", n_factors={"global": 0}, structure=structure)
    model.fit_laplace(data, draws=100, seed=0).save(tmp_path / "fit.nc")
    for fit in (bd.load(tmp_path / "fit.nc"), model.fit_em(data)):
        assert list(fit.factors) == LABELS[0]
        shares = fit.group_variance_decomposition
        assert (list(shares.index), list(shares)) == (
            ["all", *LABELS[0]],
            ["region", "idiosyncratic"],
        )
        np.testing.assert_allclose(shares, 0.5, atol=0.08)


def test_what_a_hierarchy_cannot_place_is_refused():
    with pytest.raises(bd.SpecificationError, match="level of the columns, not 'regoin'"):
        bd.HierarchicalDFM("regoin").fit_em(DATA)
    groups = dict(zip(PLAIN, ["none", *"aaaaabbbbbb"], strict=True))
    with pytest.raises(bd.SpecificationError, match="'x0' has no group, and there is no global"):
        bd.HierarchicalDFM(groups, n_factors={"global": 0}).fit_em(PLAIN)
