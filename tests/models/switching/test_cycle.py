"""The default switching model, on panels whose truth is known."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesdfm as bd
from bayesdfm.models.switching.faults import distance_from_cycle
from tests.simulated import business_cycle, plain_cycle, quarterly

MODEL = bd.MarkovSwitchingDFM()
DATA, TRUTH = business_cycle(0, periods=500)


def fit(data, **options):
    return bd.MarkovSwitchingDFM(**options).fit_ml(data, starts=1)


@pytest.fixture(scope="module")
def plain():
    return fit(DATA)


@pytest.fixture(scope="module")
def laplace():
    return MODEL.fit_laplace(DATA)


def test_a_fit_at_the_mode_dates_recessions_and_says_what_it_is(laplace, plain):
    assert (laplace.approximate, laplace.converged, laplace.warnings) == (True, True, ())
    assert "Fat tails, a drifting mean" in laplace.summary()
    assert laplace.score(TRUTH).brier < 0.25 * TRUTH.var()
    assert (laplace.recession_probability() - plain.recession_probability()).abs().mean() < 0.01


@pytest.mark.slow
def test_plain_panels_score_within_a_fifth_of_the_true_smoother():
    scores = []
    for data, truth, oracle in map(plain_cycle, range(12)):
        scores.append([MODEL.fit_laplace(data).score(truth).brier, ((oracle - truth) ** 2).mean()])
    ours, best = np.mean(scores, axis=0)
    assert ours < 1.2 * best


@pytest.mark.slow
def test_the_released_names_stay_in_priors_and_idata(laplace):
    names = "loadings noise_sd noise_pacf expansion_mean regime_gap stay regime_mean"
    textbook = bd.MarkovSwitchingDFM(local_mean_years=10).fit_laplace(DATA.iloc[:100])
    for name in names.split():
        assert laplace.idata["posterior"][name].dims == textbook.idata["posterior"][name].dims
    means = {"loadings": 0.6, "expansion_mean": 0.4, "regime_gap": 2.5, "noise_pacf": 0.1}
    priors = {
        name: lambda name, dims, x=x: pm.Normal(name, x, 1e-3, dims=dims or None)
        for name, x in means.items()
    }
    draws = bd.MarkovSwitchingDFM(priors=priors).fit_laplace(DATA).idata["posterior"]
    for name, mean in means.items():
        np.testing.assert_allclose(draws[name], mean, atol=0.01)


@pytest.mark.parametrize(
    "options", [{"local_mean_years": 10}, {"outlier_threshold": 3}, {"switching": "intercept"}]
)
def test_the_textbook_model_is_within_reach(options):
    both = fit(DATA, local_mean_years=10, outlier_threshold=3.0)
    found = fit(DATA, **options)
    assert "The textbook model, on adjusted data" in repr(found)
    assert found.loglikelihood == pytest.approx(both.loglikelihood, abs=1e-5)
    for name in ("trend", "fat_tails"):
        with pytest.raises(bd.SpecificationError, match=f"{name}=True .* {next(iter(options))}"):
            bd.MarkovSwitchingDFM(**options, **{name: True})


def test_false_turns_off_a_part_or_the_adjustment_that_stands_for_it():
    off = {"trend": False, "fat_tails": False}
    assert "Normal tails, a constant mean" in repr(fit(DATA, **off))
    raw = fit(DATA, lags=1, local_mean_years=None, outlier_threshold=None)
    assert fit(DATA, lags=1, **off).loglikelihood == raw.loglikelihood
    with pytest.raises(bd.SpecificationError, match="fit_two_step"):
        bd.MarkovSwitchingDFM(trend=True).fit_two_step(DATA)
    with pytest.raises(bd.SpecificationError, match="trend"):
        bd.MarkovSwitchingDFM(trend=10)


def test_a_collapse_counts_at_once_and_a_rebound_ends_it(plain):
    calm = np.flatnonzero(TRUTH.rolling(12).sum() == 0)[-1] - 3
    data = DATA.iloc[: calm + 3].copy()
    data.iloc[-3:] += np.outer([-8, -40, 20], DATA.std())
    probability = plain.update(data).recession_probability("filtered").iloc[-4:]
    assert (probability.iloc[1:3] > 0.8).all()  # the level at which a recession is called
    assert (probability.iloc[[0, 3]] < 0.1).all()


def test_one_wild_cell_is_no_recession_unless_tails_are_normal(plain):
    calm = np.flatnonzero(TRUTH.rolling(12).sum() == 0)[-1]
    data = DATA.iloc[: calm + 1].copy()
    data.iloc[-1, 0] -= 12 * DATA["x0"].std()
    assert plain.update(data).recession_probability().iloc[-1] < 0.2
    assert fit(DATA, fat_tails=False).update(data).recession_probability().iloc[-1] > 0.9


def test_one_deep_recession_does_not_hide_the_others():
    data, truth = business_cycle(1, periods=500, gap=2.5)
    first = truth.idxmax()
    deep = data.sub(np.outer(3 * truth * (truth.index < first + 24), [1, 0.8, 0.6, 0.7]))
    later = slice(first + 24, None)
    change = fit(deep).recession_probability() - fit(data).recession_probability()
    assert change[later].abs().mean() < 0.02


@pytest.mark.slow
def test_a_falling_trend_is_not_a_recession():
    data = DATA + np.outer(np.linspace(1.5, -1.5, 500), [1, 0.8, 0.6, 0.7])
    with_trend, without = (bd.MarkovSwitchingDFM(trend=x).fit_laplace(data) for x in (True, False))
    assert with_trend.score(TRUTH).brier < min(0.03, without.score(TRUTH).brier)


def test_a_named_procyclical_series_overrides_the_majority(plain):
    named = fit(DATA * [1, -1, -1, -1], procyclical="x0").recession_probability()
    np.testing.assert_allclose(named, plain.recession_probability(), atol=1e-3)


@pytest.mark.slow
def test_a_persistent_rounded_rate_does_not_take_over(laplace):
    rng = np.random.default_rng(0)
    swings = 0.06 * np.sin(np.arange(500) / 14) + 0.02 * rng.normal(size=500)
    rate = (swings + 0.1 * (TRUTH.ewm(span=8).mean() - TRUTH.mean())).cumsum().round(1)
    result = MODEL.fit_laplace(DATA.assign(rate=rate.diff()))
    assert result.score(TRUTH).brier < 1.5 * laplace.score(TRUTH).brier


def test_with_as_many_series_rising_as_falling_the_rare_side_is_recession(plain):
    for signs in ([1, -1, 1, -1], [-1, 1, -1, 1]):
        found = fit(DATA * signs).recession_probability()
        np.testing.assert_allclose(found, plain.recession_probability(), atol=1e-3)


@pytest.mark.parametrize("seed", [3, 4])
def test_gdp_that_only_repeats_the_months_does_no_harm(seed):
    data, truth = business_cycle(seed, periods=420)
    gdp = quarterly(data.mean(axis=1) + 0.1 * np.random.default_rng(0).normal(size=420))
    result = MODEL.fit_ml(data, quarterly=gdp, starts=1)
    assert result.score(truth).brier < 1.25 * fit(data).score(truth).brier


def test_quarterly_gdp_is_nowcast_from_the_months():
    gdp = quarterly(DATA["x3"] + DATA["x0"])
    result = MODEL.fit_ml(DATA.iloc[:300, :3], quarterly=gdp.iloc[:99], starts=1)
    nowcast = result.update(DATA.iloc[:, :3]).nowcast()
    lower, upper = (x.iloc[100:-1] for x in nowcast.interval(0.8))
    truth = gdp.iloc[:, 0].reindex(lower.index)
    errors = (truth - nowcast.mean).dropna()
    assert (errors**2).mean() < 0.15 * truth.var()
    assert truth.between(lower, upper).mean() == pytest.approx(0.8, abs=0.12)


@pytest.mark.slow
@pytest.mark.parametrize("frequency", ["W", "Q", "Y"])
def test_other_frequencies_are_fitted(frequency):
    stay = {"W": (0.98, 0.996), "Q": (0.75, 0.95), "Y": (0.4, 0.8)}[frequency]
    periods = {"W": 1500, "Q": 200, "Y": 120}[frequency]
    data, truth = business_cycle(1, periods=periods, stay=stay)
    index = pd.period_range("1900", periods=periods, freq=frequency)
    result = MODEL.fit_laplace(data.set_axis(index))
    assert result.score(truth.set_axis(index)).brier < 0.5 * truth.var()


def test_peaks_are_ranked_by_their_likeness_to_a_cycle():
    spike = (np.arange(500) == 400) + 0 * TRUTH
    assert [distance_from_cycle(1.0 * x) for x in (TRUTH, spike, 1 - spike)] == [0, 1, 2]


def test_news_of_the_probability_has_no_remainder_in_calm_times(plain):
    t = np.flatnonzero(TRUTH.rolling(12).sum() == 0)[-1]
    old, new = plain.update(DATA.iloc[:t]), DATA.iloc[: t + 1].copy()
    new.iloc[-3, 1] += 0.5
    news = old.news(new, target="recession_probability")
    assert news.remainder == pytest.approx(0, abs=1e-12)
    assert list(news.impacts["kind"]) == ["revision"] + ["release"] * 4
    turned = fit(DATA.iloc[:, ::-1]).update(DATA.iloc[:t]).news(new, target="recession_probability")
    pd.testing.assert_frame_equal(turned.by_series, news.by_series, atol=1e-4)


def test_the_impacts_of_two_cells_are_shapley_values(plain):
    def probability(*names):
        row = pd.DataFrame(-1.5, [DATA.index[-1] + 1], DATA.columns)
        row.loc[:, ~DATA.columns.isin(names)] = np.nan
        data = pd.concat([DATA, row])
        return plain.update(data).recession_probability().iloc[-1], data

    (none, _), (first, _), (second, _), (both, new) = (
        probability(*x) for x in [(), ("x0",), ("x1",), ("x0", "x1")]
    )
    impacts = plain.news(new, target="recession_probability").impacts["impact"]
    expected = [(first - none + both - second) / 2, (second - none + both - first) / 2]
    np.testing.assert_allclose(impacts, expected, atol=1e-12)


@pytest.mark.parametrize("options", [{}, {"local_mean_years": 10}])
@pytest.mark.parametrize("target", ["recession_probability", "x1"])
def test_news_takes_covariates_as_update_does(options, target):
    lead = (TRUTH.shift(-1).fillna(0) + np.random.default_rng(0).normal(0, 0.6, 500)).rename("lead")
    old = bd.MarkovSwitchingDFM(**options).fit_ml(DATA.iloc[:490], covariates=lead[:490], starts=1)
    new = DATA.iloc[:493].copy()
    new.iloc[490:], lead.iloc[490:] = -0.9, 1.0
    new.iloc[-1, 1] = np.nan
    news = old.news(new, covariates=lead, target=target)
    updated = old.update(new, covariates=lead)
    before, after = old.recession_forecast(3).mean, updated.recession_probability()
    if target == "x1":
        before, after = old.forecast(3).mean["x1"], updated.nowcast("x1").mean
    assert (news.old, news.new) == pytest.approx((before.iloc[-1], after.iloc[-1]))
    assert news.by_series.loc["lead", "releases"] * (1 if target != "x1" else -1) > 0
    with pytest.raises(bd.DataError, match="needs covariates"):
        old.news(new, target=target)


def test_the_model_is_chosen_by_name_or_else_with_a_warning():
    data = business_cycle(0)[0]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        named = bd.MarkovSwitchingDFM(variant="textbook").fit_ml(data, starts=1)
    with pytest.warns(bd.FitWarning, match="local_mean_years=10 chose it.*variant='textbook'"):
        implied = bd.MarkovSwitchingDFM(local_mean_years=10).fit_ml(data, starts=1)
    assert named.loglikelihood == implied.loglikelihood
    wide = business_cycle(0, periods=60, loadings=np.ones(251))[0]
    with pytest.warns(bd.FitWarning, match="251 series"):
        bd.MarkovSwitchingDFM(screening=False).build(wide)
    with pytest.raises(bd.SpecificationError, match="suits up to 250"):
        bd.MarkovSwitchingDFM(variant="business-cycle", screening=False).build(wide)
    with pytest.raises(bd.SpecificationError, match="cannot go with outlier_threshold=None"):
        bd.MarkovSwitchingDFM(variant="business-cycle", outlier_threshold=None)
