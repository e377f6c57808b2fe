import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest

import bayesdfm as bd
from bayesdfm.data.checks.usable import as_panel
from tests.real_panels import ECONOMIES, economy
from tests.simulated import factor_panel, monthly, quarterly

CLEAN = factor_panel(0, 240, 8, ar=(0.7,))[0]
RNG = np.random.default_rng(1)
SEASON = np.array([-3, 0, 1, 0.5, 0, 0.3, -1, -1, 1.5, 0.5, 0.2, 1])[np.arange(240) % 12]
FAULTY = {
    "trending": CLEAN.assign(x3=CLEAN["x3"] + 0.1 * np.arange(240)),
    "seasonal": CLEAN.assign(x3=CLEAN["x3"] + SEASON),
    "too few": CLEAN.assign(x3=CLEAN["x3"].iloc[-6:]),
    "other units": CLEAN.assign(x3=CLEAN["x3"].where(CLEAN.index < "1999-12", 5000)),
    "duplicate": CLEAN.assign(x3=(1 - 3 * CLEAN["x1"]).round(1)),
}
GDP = quarterly(CLEAN["x0"] + RNG.normal(size=240))
GROUPS = {"a": list(CLEAN)[:4], "b": list(CLEAN)[4:]}
FITS = {
    **{x: getattr(bd, x)().fit for x in ["PCA", "LocalPCA", "TwoStep", "EM"]},
    **{x: getattr(bd, x)(missing="fill").fit for x in ["DynamicPCA", "GeneralizedPCA"]},
    "OneSidedGDFM": bd.OneSidedGDFM(missing="fill", n_orderings=1).fit,
    "DistributedLagDFM": bd.DistributedLagDFM(lags=1, selection="all", missing="fill").fit,
    "DiffusionIndex": bd.DiffusionIndex("x0", n_factors=1, horizon=1).fit,
    "ThreePassFilter": bd.ThreePassFilter("x0", horizon=1).fit,
    "FAVAR": bd.FAVAR("x0", n_factors=1).fit,
    "CollapsedDFM": partial(bd.CollapsedDFM("x0", n_factors=1, lags=1).fit, max_iter=2),
    "BridgeEquation": partial(bd.BridgeEquation().fit, quarterly=GDP),
    "FactorMIDAS": partial(bd.FactorMIDAS("gdp", horizon=0).fit, quarterly=GDP),
    "switching": bd.MarkovSwitchingDFM().fit_two_step,
    "backtest": partial(bd.backtest, bd.TwoStep(), target="x0", start="1999-12", baselines=False),
}
SAMPLED = {
    "linear": bd.BayesianDFM(),
    "drifting": bd.TimeVaryingDFM(),
    "hierarchical": bd.HierarchicalDFM({x: k for k, names in GROUPS.items() for x in names}),
    "cycle": bd.MarkovSwitchingDFM(),
    "textbook": bd.MarkovSwitchingDFM(local_mean_years=10),
}


def said(function, *arguments, **more):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **more)
    return [str(x.message) for x in caught if x.category in (bd.DataWarning, bd.FitWarning)]


def assert_named(fit):
    for fault, data in FAULTY.items():
        assert [x for x in said(fit, data) if fault in x and "'x3'" in x and "'x2'" not in x], fault


@pytest.mark.parametrize("name", FITS)
def test_every_model_names_every_fault(name):
    if name == "backtest":  # it leaves out a series until it has eight values
        for fault in FAULTY.keys() - {"too few"}:
            assert any(fault in x for x in said(FITS[name], FAULTY[fault]))
    else:
        assert_named(FITS[name])


@pytest.mark.slow
@pytest.mark.parametrize("name", SAMPLED)
def test_and_every_posterior(name):
    assert_named(partial(SAMPLED[name].fit_laplace, draws=10, seed=0))


def test_the_table():
    levels = 100 * np.exp((0.3 + CLEAN["x0"] / 4).cumsum() / 100)
    data = CLEAN[["x1", "x2"]].assign(
        index=levels,
        raw=levels * np.exp(SEASON / 100),
        rate=6 + 2 * np.sin(np.arange(240) / 25) + CLEAN["x4"] / 20,
        copy=CLEAN["x2"] / 7,
        empty=np.nan,
    )
    data.iloc[[0, 50, 51], 0] = np.nan
    gdp = levels.groupby(levels.index.asfreq("Q")).mean().rename("gdp") + GDP["gdp"].fillna(0)
    table = bd.check_data(data, quarterly=gdp)
    first = [pd.Period("1980-02"), pd.Period("1999-12"), "monthly", 237, 2, "", "level"]
    assert table.loc["x1"].tolist() == first
    assert table.loc["gdp"].tolist()[:5] == [*gdp.index[[0, -1]], "quarterly", 80, 0]
    assert table["faults"].tolist()[1:] == [
        "duplicates copy", "trend or unit root", "trend or unit root; seasonal",
        "trend or unit root", "duplicates x2", "empty", "trend or unit root",
    ]  # fmt: skip
    how = table["transformation"]
    assert how[["index", "raw", "rate", "gdp"]].tolist() == [
        "growth",
        "year-on-year",
        "diff",
        "growth",
    ]
    assert not any(bd.check_data(bd.transform(data[["index", "rate"]], how))["faults"])


@pytest.mark.parametrize(("freq", "periods", "yearly"), [("Q", 60, 4), ("W", 400, 365.25 / 7)])
def test_each_series_is_checked_at_its_own_frequency(freq, periods, yearly):
    rng, t = np.random.default_rng(0), np.arange(periods)
    noise = rng.normal(size=(periods, 3))
    values = noise + np.c_[0 * t, 20 * t / periods, 2 * np.cos(2 * np.pi * t / yearly)]
    slow = pd.DataFrame(values, pd.period_range("1981", periods=periods, freq=freq), [*"abc"])
    days = pd.period_range("1981", slow.index[-1].end_time, freq="D")
    fast = pd.DataFrame({"x": rng.normal(size=len(days))}, days)
    assert bd.check_data(fast, slower=[slow])["faults"].tolist() == [
        "", "", "trend or unit root", "seasonal",
    ]  # fmt: skip


def test_random_walks_are_mostly_named_and_persistent_series_seldom():
    shocks = np.random.default_rng(0).normal(size=(400, 400))
    walks = bd.check_data(monthly(shocks.cumsum(axis=0)))["faults"] != ""
    persistent = bd.check_data(monthly(shocks).ewm(alpha=0.1).mean().iloc[100:])["faults"] != ""
    assert walks.mean() > 0.7
    assert persistent.mean() < 0.01


def test_seasonal_dummies_silence_the_warning():
    dummies = pd.get_dummies(CLEAN.index.month, drop_first=True).set_axis(CLEAN.index)
    assert not said(bd.EM().fit, FAULTY["seasonal"], exog=dummies)


def test_clean_data_are_quiet():
    for start, end in [
        ("1960", "2026"),
        ("1985", "2019"),
        ("1985", "2020-04"),
        ("1985", "2020-06"),
    ]:
        assert not any(bd.check_data(bd.datasets.fred_md().loc[start:end])["faults"])
    assert not said(bd.PCA().fit, factor_panel(0, n=6, ar=(0.5,), noise_sd=0.03)[0])


@pytest.mark.parametrize("name", ECONOMIES)
def test_other_economies_are_quiet_through_2020(reference_data, name):
    data, gdp, _ = economy(reference_data, name)
    assert not any(bd.check_data(data, quarterly=gdp)["faults"])
    fit = bd.TwoStep().fit(data.loc[:"2019"], quarterly=gdp.loc[:"2019"])
    for end in ("2020-04", "2020-06", "2020-12"):
        assert not said(fit.update, data.loc[:end], quarterly=gdp[gdp.index.end_time < end])


def test_a_factor_that_is_just_one_series_is_named():
    names = ["INDPRO", "PAYEMS", "W875RX1", "CMRMTSPLx", "RETAILx", "UNRATE", "IPMANSICS", "CUMFNS"]
    with pytest.warns(bd.FitWarning, match="just series 'IPMANSICS'"):
        bd.EM().fit(bd.datasets.fred_md().loc["1985":"2019", names])


@pytest.mark.parametrize(
    "model", [bd.EM().fit, bd.MarkovSwitchingDFM().fit_ml, bd.GeneralizedPCA().fit]
)
def test_one_new_row_in_other_units_is_named_and_april_2020_is_not(model):
    growth = bd.datasets.us_coincident().loc["1985":"2020"]
    levels, fit = bd.datasets.fred_md(transform=False)[growth.columns], model(growth.loc[:"2019"])
    row = slice("2020-01", "2020-01")
    for wrong in (levels[row], growth[row] / 100, 100 * growth[row], 12 * growth.loc[:"2019"]):
        assert any("other units" in x for x in said(fit.update, wrong))
    for end in ("2020-03", "2020-04", "2020-05", "2020-12"):
        assert not said(fit.update, growth.loc[:end])


def test_single_values_in_news_and_scenarios():
    growth, gdp = bd.datasets.us_coincident().loc["1985":"2019"], bd.datasets.us_gdp()
    fit = bd.EM().fit(growth, quarterly=gdp.loc["1985":"2019Q3"])
    level = bd.datasets.us_gdp(transform=False).loc["2019Q4":"2019Q4"]
    with pytest.warns(bd.DataWarning, match="'GDPC1' is 20985.4 in 2019Q4"):
        fit.news(quarterly=level)
    with pytest.warns(bd.DataWarning, match="'INDPRO' is 101 in 2020-01"):
        fit.forecast(1, given={"INDPRO": [101]})
    assert not said(fit.update, quarterly=gdp.loc["2019Q4":"2020Q3"])


def test_levels_that_contradict_the_transformation():
    levels, growth = bd.datasets.us_gdp(transform=False).loc[:"2019"], bd.datasets.us_gdp()
    data = bd.datasets.us_coincident().loc["1985":"2019"]
    forecast = bd.TwoStep().fit(data, quarterly=growth.loc["1985":"2019"]).nowcast(horizon=1)
    assert not said(forecast.in_levels, levels, "growth")
    for how in ("log-diff", "annualised", "diff"):
        for undo in (
            partial(forecast.in_levels, levels),
            partial(bd.untransform, growth, levels=levels),
        ):
            with pytest.warns(bd.DataWarning, match="'GDPC1' .* match how='growth'"):
                undo(how)


def test_revisions_do_not_contradict_it(reference_data):
    old = bd.read_fred(reference_data / "fred/2023-10.csv")[list(bd.datasets.us_indicators())]
    codes, levels = bd.datasets.fred_md_codes(), bd.datasets.fred_md(transform=False)
    assert not said(bd.untransform, old, codes, levels=levels)
    assert not said(bd.TwoStep().fit(old.loc["1985":]).update, bd.datasets.us_indicators())


def test_a_wide_panel_is_searched_for_pairs_too():
    data = monthly(np.random.default_rng(0).normal(size=(1200, 2000)))
    data["x1500"] = data["x7"].round(1)
    assert said(as_panel, data) == []
    assert [x for x in said(bd.PCA().fit, data) if "'x7', 'x1500'" in x]


def test_other_units_anywhere_in_the_sample():
    clean, levels = (
        bd.datasets.us_indicators(transform=x).loc["1985":"2019"] for x in (True, False)
    )
    row, marked, scaled = clean.copy(), clean.copy(), clean.copy()
    row.loc["2005-06"], marked.loc["2005-06", "PAYEMS"] = levels.loc["2005-06"], -999
    scaled.loc["2010":, "PAYEMS"] *= 100
    for data in (row, marked, scaled):
        assert "other units" in bd.check_data(data)["faults"]["PAYEMS"]


def test_single_series_in_other_units_in_an_update():
    data, gdp = (
        bd.datasets.us_coincident().loc["1985":"2019"],
        bd.datasets.us_gdp().loc["1985":"2019Q3"],
    )
    fit = bd.TwoStep().fit(data.loc[:"2018"], quarterly=gdp.loc[:"2018"])
    swapped = data.rename(columns={"INDPRO": "W875RX1", "W875RX1": "INDPRO"})
    for new in [
        {"data": data.loc["2019-01":"2019-01"].assign(CMRMTSPLx=189.0)},
        {
            "data": data.assign(
                INDPRO=data["INDPRO"].where(data.index < "2019-01", data["INDPRO"] / 100)
            )
        },
        {"quarterly": 4 * gdp.loc["2018"]},
        {"data": swapped},
    ]:
        assert any("other units" in x for x in said(fit.update, **new))


@pytest.mark.parametrize("how", ["growth", "year-on-year", "log"])
def test_weekly_claims_of_2020_pass(reference_data, how):
    data = bd.transform(
        bd.read_panel(reference_data / "high_frequency/weekly.csv").loc["1992":], how
    )
    fit = bd.TwoStep().fit(data.loc[:"2019"])
    for end in ("2020-03-21", "2020-03-28", "2020-05-30", "2020-12-26"):
        assert not [x for x in said(fit.update, data.loc[:end]) if "other units" in x]


def test_covariates_and_vintages_are_checked_too():
    data, spread = (
        bd.datasets.us_coincident().loc["1985":"2019"],
        bd.datasets.fred_md()[["T10YFFM"]],
    )
    fit = bd.MarkovSwitchingDFM().fit_two_step(data.loc[:"2018"], covariates=spread, starts=1)
    assert not said(fit.update, data, covariates=spread)
    assert "'T10YFFM'" in said(fit.update, data, covariates=100 * spread)[0]
    vintages = {f"2019-0{k}": data.loc[: f"2019-0{k - 1}"] + 100 * (k == 3) for k in (2, 3, 4)}
    assert "vintage of 2019-03" in said(bd.backtest, bd.TwoStep(), vintages, target="INDPRO")[0]


def test_percent_taken_for_fractions_without_any_overlap():
    first = bd.datasets.fred_md(transform=False).loc[["1984-12"]]
    growth = bd.datasets.us_coincident().loc["1985":"2019"]
    assert not said(bd.untransform, growth, "growth", levels=first)
    assert "how='growth'" in said(bd.untransform, growth, "log-diff", levels=first)[0]


def test_any_slower_frequency_is_listed():
    data = CLEAN.assign(x3=CLEAN["x3"].iloc[1::2], x4=CLEAN["x4"].iloc[5::6])
    assert bd.check_data(data)["values"].tolist()[2:5] == [240, 120, 40]
