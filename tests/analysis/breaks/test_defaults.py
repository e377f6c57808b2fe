"""The tests as users call them, without the true number of factors."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.stats.multitest import multipletests

import bayesdfm as bd
from bayesdfm.analysis.breaks import likelihood, statistics
from tests.real_panels import fred_md, stock_watson
from tests.simulated import broken, factor_panel, monthly

PERSISTENT = {"factor_ar": 0.7, "noise_ar": 0.3}


def test_a_break_in_every_loading_is_not_absorbed():
    data = broken(0, size=1.0, periods=120, n=40)
    smooth = bd.constancy_test(data, draws=19)
    assert (smooth.n_factors, smooth.p_value) == (2, 0.05)
    with pytest.warns(bd.FitWarning, match="Most series seem to break"):
        table = bd.series_break_tests(broken(0, size=1.0))
    assert table.attrs["n_factors"] == 2
    assert (table["p_value"] < 0.05).mean() > 0.8


@pytest.mark.parametrize("method", ["breitung-eickmeier", "yamamoto-tanaka"])
def test_stable_series_are_not_blamed_for_the_others(method):
    panels = [broken(k, size=2.0, share=0.5) for k in range(4)]
    tables = [bd.series_break_tests(x, method=method, fdr=0.1) for x in panels]
    rejected, found = (np.array([x[k] for x in tables]) for k in ("p_value", "breaks"))
    assert (rejected[:, 50:] < 0.05).mean() < 0.1
    assert (rejected[:, :50] < 0.05).mean() > 0.8
    assert found[:, 50:].sum() < 0.1 * found.sum()
    theirs = multipletests(tables[0]["p_value"], method="fdr_bh")[1]
    np.testing.assert_allclose(tables[0]["q_value"], theirs)
    with pytest.warns(bd.FitWarning, match="Try factors_from='stable'"):
        bd.series_break_tests(panels[0], method=method, factors_from="all")


def test_the_score_form_follows_its_definition():
    data, factors, _ = factor_panel(0)
    y, f, later = data["x0"].to_numpy(), factors[:, 0], np.arange(200) >= 80
    terms = f * sm.OLS(y, f).fit().resid
    rho = terms[1:] @ terms[:-1] / (terms @ terms)
    variance = ((terms[1:] - rho * terms[:-1]) ** 2).sum() / (1 - rho) ** 2
    shift = sm.OLS(f * later, f).fit().resid
    expected = (shift @ y) ** 2 / (variance * (shift @ shift) / (f @ f))
    found = statistics.yamamoto_tanaka_score(y, factors[:, :1], np.array([80]), 0)
    assert found == pytest.approx([expected])


def test_stock_and_watsons_chow_statistics(reference_data):
    data = bd.read_panel(reference_data / "stock_watson/sw2009_panel_144.csv")
    used = list(stock_watson(reference_data))
    with pytest.warns(bd.FitWarning, match="rejected at 5%"):
        table = bd.series_break_tests(
            data, method="stock-watson", n_factors=4, date="1984Q1", lags=4, factors_from=used
        )
    assert table["statistic"][["GDP251", "GDP252"]].round(1).tolist() == [5.8, 11.1]


def test_qlr_is_the_largest_chow_statistic_of_statsmodels():
    data, each = factor_panel(0, periods=60, n=8)[0], []
    x, y = sm.add_constant(bd.PCA(2).fit(data).factors.to_numpy()), data["x1"].to_numpy()
    for row in range(9, 52):
        design = np.c_[x, x * (np.arange(60) >= row)[:, None]]
        fit = sm.OLS(y, design).fit(cov_type="HAC", cov_kwds={"maxlags": 2})
        each.append(fit.wald_test(np.eye(6)[4:], scalar=True).statistic)
    with pytest.warns(bd.FitWarning):
        table = bd.series_break_tests(data, method="stock-watson", n_factors=2, lags=2)
    assert table["statistic"]["x1"] == pytest.approx(max(each))
    assert table["date"]["x1"] == data.index[9 + np.argmax(each)]


def test_the_likelihood_ratio_sees_what_han_and_inoue_cannot():
    data = broken(0, size=1.0, n=60, r=3, **PERSISTENT)
    with pytest.warns(bd.FitWarning, match="little power .* method='bai-duan-han'"):
        assert bd.break_test(data, method="han-inoue").p_value > 0.05
    found = bd.break_test(data, method="bai-duan-han")
    assert (found.p_value, found.date) == (0.001, data.index[100])
    f = bd.PCA(found.n_factors).fit(data).factors.to_numpy()
    f = f / np.sqrt((f**2).mean(axis=0))
    logs = [np.linalg.slogdet(x.T @ x / 100)[1] for x in (f[:100], f[100:])]
    assert found.statistic == pytest.approx(-100 * sum(logs))
    assert found.plot().axes


@pytest.mark.slow
def test_the_likelihood_ratio_keeps_its_size():
    panels = (broken(k, n=30, **PERSISTENT) for k in range(200))
    p_values = np.array([bd.break_test(x, method="bai-duan-han").p_value for x in panels])
    assert 0.02 <= (p_values < 0.05).mean() <= 0.09


def test_the_best_splits_are_those_of_a_full_search():
    f = np.random.default_rng(0).normal(size=(30, 2))

    def cost(rows):
        return sum(len(x) * np.linalg.slogdet(x.T @ x / len(x))[1] for x in np.split(f, rows))

    costs, splits = likelihood.best_splits(f, 3, 5)
    for count in range(4):
        every = itertools.combinations(range(30), count)
        best = min((list(x) for x in every if np.diff([0, *x, 30]).min() >= 5), key=cost)
        assert (splits[count], costs[count]) == (best, pytest.approx(cost(best)))


def test_several_breaks_and_each_regimes_factors():
    parts = [
        factor_panel(k, t, 80, (0.3,) * r)[0]
        for k, (t, r) in enumerate([(90, 2), (70, 3), (110, 1)])
    ]
    data = monthly(np.vstack(parts))
    found = bd.break_dates(data)
    assert list(found.dates) == list(data.index[[90, 160]])
    assert found.regimes["n_factors"].tolist() == [2, 3, 1]
    assert "2 breaks" in repr(found)
    assert len(bd.break_dates(data, n_breaks=1).dates) == 1
    assert not len(bd.break_dates(parts[0]).dates)
    with pytest.warns(bd.FitWarning, match="Raise max_breaks"):
        bd.break_dates(data, max_breaks=1)


def test_the_outputs_of_fmbqml():
    """Frozen from its release 0.1.4, with IC2 and regimes of at least 20 months."""
    found = bd.break_test(broken(0, size=1.0), method="bai-duan-han")
    assert found.statistic == pytest.approx(1056.7843364291, rel=1e-9)
    data = fred_md().loc[:"2024"].dropna(axis=1, thresh=770)
    found = bd.break_dates(data.fillna(data.mean()), penalty="published")
    assert data.index.get_indexer(found.dates).tolist() == [111, 326, 492, 603, 722]
    np.testing.assert_allclose(
        found.criterion[[1, 5, 8]], [-368.0706, -647.8653, -311.1004], atol=1e-4
    )


def test_the_breaks_of_fred_md(reference_data):
    """Duan, Bai and Han's last months before each, from an earlier vintage, with seven factors."""
    data = bd.remove_outliers(bd.read_fred(reference_data / "fred/2026-03-MD.csv"))
    theirs = pd.PeriodIndex(["1969-01", "1983-01", "2008-06", "2010-03", "2020-02"], freq="M")
    for options in ({"fill": "stock-watson"}, {"n_factors": 7}):
        assert np.abs((bd.break_dates(data, **options).dates - 1).asi8 - theirs.asi8).max() <= 2


def test_split_sample_forecasts():
    data = broken(0, size=1.0, factor_ar=0.9)
    table = bd.split_sample_forecasts(data, date=data.index[100], horizon=2, own_lags=1)
    y, factors = data["x0"], bd.PCA(2).fit(data).factors
    later = ((y.shift(-1) + y.shift(-2)) / 2).drop(data.index[[98, 99, 198, 199]])
    x = sm.add_constant(factors.join(y)).loc[later.index]
    whole, split = sm.OLS(later, x).fit().resid[98:], sm.OLS(later[98:], x[98:]).fit().resid
    expected = [np.mean(whole**2) ** 0.5, (split @ split) / (whole @ whole)]
    assert table.loc["x0", "after"].iloc[:2].tolist() == pytest.approx(expected)
    stable = bd.split_sample_forecasts(
        broken(0, factor_ar=0.9), date=data.index[100], horizon=2, own_lags=1
    )
    gains = [1 - x["after", "split_coefficients"].median() for x in (table, stable)]
    assert gains[0] > 2 * gains[1] > 0


def test_one_factor_is_not_split_by_chance():
    panels = [broken(k, periods=400, n=30, r=1, factor_ar=0.5) for k in range(10)]
    guarded, published = (
        sum(len(bd.break_dates(x, penalty=how).dates) > 0 for x in panels)
        for how in ("guarded", "published")
    )
    assert guarded <= 2 < 6 <= published


def test_late_series_and_persistent_noise_are_no_factors():
    late = broken(0, factor_ar=0.5)
    late.iloc[:100, -40:] = np.nan
    for data in (late, broken(0, noise_ar=0.9)):
        assert bd.select_factors(data, n_orderings=1, fill="stock-watson").choices["IC2"] > 2
        for fill in ("expected", "stock-watson"):
            assert bd.break_test(data, fill=fill).n_factors == 2


@pytest.mark.parametrize("count", [45, 85])
def test_series_that_all_shift_one_way(count):
    """The design of Breitung and Eickmeier. Where most shift, the answer is a warning."""
    rng = np.random.default_rng(0)
    factor = rng.normal(size=(200, 1))
    values = factor * rng.normal(1, 1, 100) + rng.normal(size=(200, 100))
    values[100:, :count] += factor[100:]
    if count > 60:
        with pytest.warns(bd.FitWarning, match="stable series are rejected"):
            bd.series_break_tests(monthly(values))
    else:
        rejected = bd.series_break_tests(monthly(values))["p_value"].to_numpy() < 0.05
        assert rejected[:count].mean() > 0.9 > 0.12 > rejected[count:].mean()


def test_the_bootstraps_noise_is_as_persistent_as_the_truth():
    from bayesdfm.analysis.breaks.constancy import noise_roots
    from bayesdfm.primitives.dynamics.var import run_ar

    rng = np.random.default_rng(0)
    factors = run_ar(np.full((4, 1), 0.8), rng.normal(size=(250, 4)))[50:]
    noise = run_ar(np.full((4000, 1), 0.3), rng.normal(size=(250, 4000)))[50:]
    factors, noise = factors - factors.mean(axis=0), noise - noise.mean(axis=0)
    residuals = noise - factors @ np.linalg.lstsq(factors, noise)[0]
    assert noise_roots(residuals, factors).mean() == pytest.approx(0.3, abs=0.005)
