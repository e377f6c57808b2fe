from functools import cache

import numpy as np
import pandas as pd
import pytest

import bayesdfm as bd
from bayesdfm.core.dating import reference_indicator
from tests.real_panels import WIDE, wide_panel
from tests.simulated import business_cycle, quarterly, wide_cycle

MODEL, NBER = bd.MarkovSwitchingDFM(), bd.datasets.nber_recessions()
DATA, GDP, TRUTH = wide_cycle(0)


def skill(fit, dates):
    truth = reference_indicator(dates, fit.data.index)
    return 1 - fit.score(dates).brier / truth.var(ddof=0)


@cache
def ragged(method):
    data = DATA.copy()
    data.iloc[:100, ::3], data.iloc[-1, 2:] = np.nan, np.nan
    slower = GDP.assign(other=quarterly(DATA["a0"])["gdp"]).iloc[:-1]
    return getattr(MODEL, method)(
        data, quarterly=slower, **({"draws": 20} if "la" in method else {})
    )


@pytest.mark.parametrize("guide", ["none", "gdp", "procyclical", "countercyclical"])
def test_the_cycle_is_found_among_prices_and_noise(guide):
    named = {"procyclical": {guide: "a0"}, "countercyclical": {guide: "a2"}}.get(guide, {})
    model, scores = bd.MarkovSwitchingDFM(**named), []
    for seed, n in enumerate([12, 24, 40, 100, 500]):
        data, gdp, truth = wide_cycle(seed, n)
        fit = model.fit_laplace(data, quarterly=gdp if guide == "gdp" else None, draws=20)
        used, turned = fit.series_used, data.corrwith(data["a0"]).filter(like="a") < 0
        chosen = MODEL.fit_laplace(data.filter(like="a").iloc[:, :9], draws=20)
        scores.append(
            [skill(fit, truth) - skill(chosen, truth), used["weight"].filter(like="a").sum()]
        )
        assert used["weight"].sum() == pytest.approx(1)
        assert (used["sign"] * (1 - 2 * turned)).dropna().eq(1).all()
        assert f"{len(fit.data.columns) - len(used)} are left out" in fit.summary()
        assert ("name one as procyclical" in repr(fit)) == (guide == "none")
    assert (np.mean(scores, axis=0) > [-0.1, 0.9]).all()


def test_copies_of_a_series_share_its_weight():
    noise = np.random.default_rng(0).normal(0, 0.2, (len(DATA), 5))
    copies = pd.DataFrame(DATA[["a1"]].to_numpy() + noise, DATA.index).add_prefix("a1_")
    fits = (MODEL.fit_ml(x, quarterly=GDP, starts=1) for x in (DATA, DATA.join(copies)))
    alone, among = (x.series_used["weight"] for x in fits)
    assert among.filter(regex="^a1(_|$)").sum() < 1.1 * alone.max()


@pytest.mark.parametrize("method", ["fit_laplace", "fit_ml"])
def test_results_are_of_the_original_series(method, tmp_path):
    (fit := ragged(method)).save(tmp_path / "fit.nc")
    again = bd.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(again.series_used, fit.series_used)
    pd.testing.assert_frame_equal(again.forecast(3).mean, fit.forecast(3).mean)
    assert fit.loadings.index.equals(fit.data.columns)
    assert fit.variance_explained.filter(like="a").min() > 5 * fit.variance_explained["s0"]
    fits = fit.common_component.corrwith(fit.data)
    assert fits["other"] > fits["a0"] > 0.4  # it is that series' quarterly sum
    assert np.isfinite(fit.log_densities()).all()
    assert fit.residuals["a0"].std() < fit.data["a0"].std()
    lower, upper = fit.nowcast("other").interval()
    assert lower.iloc[-1] < upper.iloc[-1]
    assert fit.plot().axes
    assert "shared noise" not in repr(fit.check()).lower()


def test_a_posterior_has_bands_and_replicates_for_them():
    fit = ragged("fit_laplace")
    for name in ("loadings", "common_component", "variance_explained", "coincident_index"):
        assert np.shape(fit.interval(name)[0]) == np.shape(getattr(fit, name))
    assert fit.posterior_predictive(2)["posterior_predictive"]["y"].shape[2:] == fit.data.shape


def test_predictions_of_hidden_cells_hold():
    hidden = DATA.iloc[:, ::2].iloc[200::3]
    fit = MODEL.fit_laplace(DATA.mask(DATA.isin(hidden)), draws=20)
    ends = ((x, fit.nowcast(x).interval()) for x in ("a0", "a2", "a4", "s0"))
    held = [hidden[x].between(*(y[hidden.index] for y in pair)).mean() for x, pair in ends]
    assert np.mean(held) == pytest.approx(0.9, abs=0.06)


def test_news_names_the_original_series_and_adds_up():
    fit, new = ragged("fit_ml"), DATA.iloc[-1:] - 4 * np.sign(DATA.corrwith(DATA["a0"]))
    news = fit.news(new, target="recession_probability")
    assert news.new == pytest.approx(fit.update(new).recession_probability().iloc[-1])
    assert news.new > 3 * news.old
    assert news.remainder == pytest.approx(0, abs=1e-9)
    assert not news.by_series["total"].drop(fit.series_used.index, errors="ignore").any()


def test_a_backtest_chooses_from_past_data():
    later = DATA.copy()
    later.loc["2005-02":] = later.loc["2005-02":].to_numpy()[:, ::-1]
    options = {"reference": TRUTH, "start": "2005-01", "end": "2005-01", "progress": False}
    one, other = (bd.backtest(MODEL.fit_ml, x, starts=1, **options) for x in (DATA, later))
    pd.testing.assert_frame_equal(one.forecasts, other.forecasts)


def test_without_screening_every_series_is_modelled():
    fit = bd.MarkovSwitchingDFM(screening=False).fit_laplace(DATA.iloc[:, :12], draws=5)
    assert list(fit.idata["posterior"]["series"]) == list(DATA.columns[:12])
    assert len(fit.series_used) == 12


def test_series_that_rise_in_recessions_are_warned_of_and_can_be_named():
    data = bd.datasets.fred_md().loc["1967":, ["UNRATE", "CLAIMSx"]]
    with pytest.warns(bd.FitWarning, match="countercyclical"):
        MODEL.fit_laplace(data, draws=20)
    model = bd.MarkovSwitchingDFM(countercyclical="UNRATE")
    for fit in (model.fit_laplace(data, draws=20), model.fit_ml(data, starts=1)):
        assert skill(fit, NBER) > 0.6
        assert (fit.series_used["sign"] == -1).all()
        assert not fit.warnings


def test_regimes_that_are_no_business_cycle_are_warned_of():
    data = business_cycle(0)[0]
    prices = bd.datasets.fred_md().loc["1967":].filter(regex="CPI|PPI|PCEPI|WPS|CUSR|INDPRO")
    with pytest.warns(bd.FitWarning, match="'gdp' grows by"):
        MODEL.fit_laplace(data, quarterly=quarterly(data["x0"] + 6).iloc[1:], draws=20)
    with pytest.warns(bd.FitWarning) as said:
        MODEL.fit_laplace(prices, draws=20)
    assert "follow prices" in " ".join(str(x.message) for x in said)
    with pytest.warns(bd.FitWarning, match="only 5.* years"):
        MODEL.fit_laplace(bd.datasets.us_coincident().loc["2021-07":"2026-07"], draws=20)


@pytest.mark.parametrize("gdp", [None, bd.datasets.us_gdp().loc["1967":]], ids=["alone", "gdp"])
def test_all_of_fred_md(gdp):
    fit = MODEL.fit_laplace(bd.datasets.fred_md().loc["1967":], quarterly=gdp, draws=50)
    assert skill(fit, NBER) > 0.7
    assert not fit.warnings


@pytest.mark.slow
def test_five_european_panels(reference_data):
    skills = [
        [skill(MODEL.fit_laplace(data, quarterly=x, draws=50), dates) for x in (gdp, None)]
        for data, gdp, dates in (wide_panel(reference_data, name) for name in WIDE)
    ]
    assert (np.mean(skills, axis=0) > [0.45, 0.2]).all()
