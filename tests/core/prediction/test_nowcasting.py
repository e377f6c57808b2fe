import itertools

import numpy as np
import pandas as pd
import pytest

import bayesdfm as bd
from bayesdfm.core.results.base import state_of
from bayesdfm.models.linear import filtering, smoother
from bayesdfm.primitives.statespace.kalman import kalman_filter
from tests import dense, peers
from tests.simulated import business_cycle, factor_panel, quarterly

GROWTH = (1 / 3, 2 / 3, 1, 2 / 3, 1 / 3)
PANEL = factor_panel(3, periods=60, n=6, ar=(0.7,), noise_ar=0.5, missing=0.0)[0]
MONTHLY, GDP = PANEL.iloc[:, :5].copy(), quarterly(PANEL["x5"]).iloc[:-1]
MONTHLY.iloc[[0, 1, 20, 21, 22, 40], 1] = np.nan
MONTHLY.iloc[-3:, 2] = np.nan
OLD = MONTHLY.iloc[:-1]
OPTIONS = [
    {},
    {"idiosyncratic": "ar1", "lags": 2},
    {"idiosyncratic": "ar1", "loading_lags": 1},
    {"n_factors": 2, "n_shocks": 1},
]


def fitted(**options):
    return bd.TwoStep(**options).fit(OLD, quarterly=GDP)


def dense_moments(fit, frame):
    mean, scale = state_of(fit).structure.mean, state_of(fit).structure.scale
    values = (frame.to_numpy() - mean) / scale
    centre, sd = dense.mixed(values, state_of(fit).parameters, {5: GROWTH})[2]
    return mean + scale * centre, scale * sd


def padded(frame, end):
    return frame.reindex(pd.period_range(frame.index[0], end))


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("target", ["gdp", "x1", "x2"])
def test_a_nowcast_is_the_dense_gaussian_given_every_cell(options, target):
    fit = fitted(**options).update(MONTHLY)
    found, i = fit.nowcast(target, horizon=1, robust=False), fit.data.columns.get_loc(target)
    rows = slice(2, None, 3) if target == "gdp" else slice(0, 61)
    mean, sd = (x[rows, i] for x in dense_moments(fit, padded(fit.data, "1985-03")))
    assert str(found.mean.index[-1]) == ("1985Q1" if target == "gdp" else "1985-01")
    np.testing.assert_allclose(found.mean, mean, atol=1e-8)
    np.testing.assert_allclose(found.interval(0.6826894921)[1] - found.mean, sd, atol=1e-6)


def test_a_strong_december_moves_the_fourth_quarter():
    fit = fitted()
    december = MONTHLY.iloc[[-1]].fillna(0) * 0 + 3 * OLD.std() * np.sign(fit.loadings["F1"][:5])
    change = fit.update(december).nowcast().mean - fit.nowcast().mean
    assert change["1984Q4"] * np.sign(fit.loadings["F1"]["gdp"]) > 0.05 * GDP["gdp"].std()
    assert not change.loc["1980Q2":"1984Q3"].any()


@pytest.mark.parametrize("options", OPTIONS[:2], ids=str)
def test_a_conditional_forecast_is_the_dense_gaussian(options):
    fit = fitted(**options)
    later = pd.Series([2.0], pd.PeriodIndex(["1985Q1"], freq="Q"))
    found = fit.forecast(5, given={"x0": [np.nan, 1.0, np.nan, -1.0], "gdp": later}, robust=False)
    frame = padded(fit.data, "1985-04")
    frame.loc["1985-01", "x0"], frame.loc["1985-03", ["x0", "gdp"]] = 1.0, [-1.0, 2.0]
    mean, sd = (x[-5:] for x in dense_moments(fit, frame))
    shown = found.mean.notna().to_numpy()
    np.testing.assert_allclose(found.mean.to_numpy()[shown], mean[shown], atol=1e-8)
    width = (found.interval(0.6826894921)[1] - found.mean).to_numpy()
    np.testing.assert_allclose(width[shown], sd[shown], atol=1e-6)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"x9": [1]}, "given names 'x9'"),
        ({"x0": {"1984-01": 1.0}}, "1984-01, which is released"),
        ({"gdp": pd.Series([1.0], pd.PeriodIndex(["1985-01"], freq="M"))}, "in mid-quarter"),
        ({"x0": ["high"]}, "holds text"),
        ([1, 2], "dict from series"),
    ],
)
def test_bad_assumptions_are_named(given, message):
    with pytest.raises(ValueError, match=message):
        fitted().forecast(3, given=given)


def new_vintage():
    new = MONTHLY.copy()
    new.iloc[-3, 0] += 1
    new["x3"] *= 1.1
    new.iloc[-2, 4] = new.iloc[-1, 4] = np.nan
    return new


FITS = {
    "em": lambda: bd.EM(idiosyncratic="ar1").fit(OLD, quarterly=GDP),
    "lagged": lambda: fitted(loading_lags=1),
    "bridge": lambda: bd.BridgeEquation().fit(OLD, quarterly=GDP),
    "posterior": lambda: bd.BayesianDFM(idiosyncratic="ar1").fit_laplace(
        OLD, quarterly=GDP, draws=20, seed=1
    ),
    "drifting": lambda: bd.TimeVaryingDFM(
        idiosyncratic="ar1", stochastic_volatility=True, volatility="cosines", n_basis=2
    ).fit_laplace(OLD, quarterly=GDP, draws=20, seed=1),
}


@pytest.mark.filterwarnings("ignore::bayesdfm.FitWarning")
@pytest.mark.parametrize("kind", FITS)
def test_news_adds_up(kind):
    fit, new = FITS[kind](), new_vintage()
    for target, period, gdp in [
        ("gdp", "1984Q4", None),
        ("gdp", "1985Q2", GDP + 0.5),
        ("gdp", "1984Q3", GDP + 0.5),
        ("x2", "1984-11", None),
        ("x0", "1984-12", None),
    ]:
        news = fit.news(new, quarterly=gdp, target=target, period=period)
        updated = fit.update(new, quarterly=gdp)
        ends = [x.nowcast(target, horizon=2).mean[period] for x in (fit, updated)]
        assert [news.old, news.new] == pytest.approx(ends, abs=1e-10)
        assert abs(news.remainder) < 1e-10
        assert news.by_series["total"].sum() == pytest.approx(news.new - news.old, abs=1e-10)
    assert set(news.impacts["kind"]) == {"withdrawal", "revision", "release"}


def test_weights_come_from_the_joint_projection_in_any_order():
    fit = fitted(idiosyncratic="ar1").update(OLD.iloc[:-2])
    news = fit.news(MONTHLY, target="x2", period="1984-11")
    reversed_news = fit.news(MONTHLY.iloc[::-1, ::-1], target="x2", period="1984-11")
    pd.testing.assert_frame_equal(news.impacts, reversed_news.impacts)
    frame = fit.update(MONTHLY).data
    for row in news.impacts.itertuples():
        moved = frame.copy()
        moved.loc[row.period, row.series] += 1
        slope = dense_moments(fit, moved)[0][-2, 2] - dense_moments(fit, frame)[0][-2, 2]
        assert row.weight == pytest.approx(slope, abs=1e-8)
    assert news.by_group({"x0": "a", "x1": "a"}).index.sort_values().tolist() == ["a", "x3", "x4"]
    assert "No cell has changed" in repr(fit.news(fit.data))
    assert news.plot().axes


@pytest.mark.parametrize("method", ["fit_ml", "fit_two_step"])
def test_news_of_a_switching_fit(method):
    data = business_cycle(1, periods=200)[0]
    data.iloc[-1] = [-1.5, -1.0, np.nan, -1.0]
    fit = getattr(bd.MarkovSwitchingDFM(), method)(data.iloc[:-1])
    data.iloc[-4:-2, 0] += 0.2
    news, updated = fit.news(data, target="recession_probability"), fit.update(data)
    assert news.old == pytest.approx(fit.recession_forecast(1).mean.iloc[0])
    assert news.new == pytest.approx(updated.recession_probability().iloc[-1])
    assert (news.impacts.query("kind == 'release'")["weight"] < 0).all()
    news = fit.news(data, target="x2")
    assert news.new == pytest.approx(updated.nowcast("x2").mean.iloc[-1])
    assert abs(news.remainder) < 0.3 * abs(news.new - news.old)


@pytest.mark.slow
def test_news_matches_statsmodels_on_the_new_york_fed_vintages(reference_data):
    vintages = [
        peers.new_york_fed(reference_data / "nyfed", path.stem)
        for path in sorted((reference_data / "nyfed").glob("2016*.xls"))
    ]
    model = bd.EM(idiosyncratic="ar1", blocks=vintages[0][2], means="sample")
    for (old, old_slow, _), (new, new_slow, _) in itertools.pairwise(vintages):
        fit = model.fit(old, quarterly=old_slow, tol=1e-5)
        ours = fit.news(new, quarterly=new_slow, target="GDPC1", period="2016Q4")
        before, after = peers.statsmodels_vintages(fit, model.blocks, new, new_slow)
        theirs = after.news(
            before,
            impact_date="2016-12",
            impacted_variable="GDPC1",
            comparison_type="previous",
            revisions_details_start=True,
        )
        found = ours.impacts.set_index(["kind", "period", "series"])
        for kind, table in [
            ("release", theirs.details_by_impact),
            ("revision", theirs.revision_details_by_impact),
        ]:
            table = table.droplevel([0, 1])
            mine = found[found.index.get_level_values(0) == kind].droplevel(0)
            assert mine["impact"].sum() == pytest.approx(table["impact"].sum(), abs=1e-6)
            np.testing.assert_allclose(
                mine.loc[table.index, ["weight", "impact"]], table[["weight", "impact"]], atol=1e-6
            )
        assert ours.new == pytest.approx(theirs.post_impacted_forecasts["GDPC1"].item(), abs=1e-6)
        assert abs(ours.remainder) < 1e-10


@pytest.mark.parametrize("how", [*range(1, 8), "growth"])
def test_transformations_invert(how):
    levels = np.exp(PANEL.cumsum() / 50)
    found = bd.untransform(bd.transform(levels, how), how, levels=levels.iloc[:2])
    pd.testing.assert_frame_equal(found, levels)


def test_levels_cumulate_joint_paths_across_the_ragged_edge():
    fit, levels = fitted(idiosyncratic="ar1"), 100 + PANEL.cumsum()
    found = fit.forecast(4, robust=False).in_levels(levels[["x0", "x2"]], "diff")
    steps = fit.nowcast("x2", horizon=4).mean.loc["1984-10":]
    expected = levels["x2"]["1984-09"] + steps.cumsum()
    np.testing.assert_allclose(found.mean["x2"], expected.iloc[-4:])
    frame, sums = padded(fit.data, "1985-03"), []
    for date in steps.index:  # the chain rule for the variance of a sum, from dense moments
        mean, sd = dense_moments(fit, frame)
        t, moved = frame.index.get_loc(date), frame.copy()
        frame.iloc[t, 2], moved.iloc[t, 2] = mean[t, 2], mean[t, 2] + sd[t, 2]
        sums.append((dense_moments(fit, moved)[0] - mean)[t:, 2].sum())
    lower, upper = (x["x2"].iloc[-1] for x in found.interval(0.6826894921))
    assert (upper - lower) / 2 == pytest.approx(np.linalg.norm(sums), rel=0.1)
    assert len(found.plot().axes) == 2


def test_quarterly_levels():
    fit, level = fitted(), 100 * np.exp(GDP.fillna(0).cumsum() / 100)
    growth, found = fit.nowcast(horizon=1), fit.nowcast(horizon=1).in_levels(level, "growth")
    assert found.mean["1984Q3"] == pytest.approx(level["gdp"].iloc[-1])
    expected = level["gdp"].iloc[-1] * np.exp(growth.mean.iloc[-2:].sum() / 100)
    assert found.mean["1985Q1"] == pytest.approx(expected, rel=2e-3)
    monthly = fit.forecast(4).in_levels(level, "growth").mean["gdp"].dropna()
    np.testing.assert_allclose(monthly, found.mean.iloc[-2:], rtol=1e-3)
    with pytest.raises(bd.DataError, match="too few values of series 'gdp'"):
        growth.in_levels(level.iloc[-1:] * np.nan, "growth")


@pytest.mark.parametrize("frequency", ["Q-NOV", "Q-JUN"])
def test_fiscal_quarters_keep_their_labels(frequency):
    gdp = GDP.dropna().set_axis(pd.period_range("1980Q3", periods=18, freq=frequency))
    fit = bd.TwoStep().fit(OLD, quarterly=gdp)
    found = fit.nowcast().mean
    pd.testing.assert_series_equal(found[gdp.index], gdp["gdp"])
    assert fit.news(MONTHLY, period=str(found.index[-2])).period == found.index[-2]
    assert fit.nowcast().in_levels(gdp.cumsum(), "diff").mean.index.equals(found.index)


@pytest.mark.parametrize("frequency", ["B", "W-FRI", "QS"])
def test_one_time_stamp_takes_the_fits_frequency(frequency):
    data = PANEL.set_axis(pd.date_range("1990-01-01", periods=60, freq=frequency))
    updated = bd.TwoStep().fit(data.iloc[:-1]).update(data.iloc[-1:])
    pd.testing.assert_frame_equal(updated.data, bd.PCA().fit(data).data)


def test_levels_in_place_of_changes_get_a_warning():
    with pytest.warns(bd.DataWarning, match="'x0' are over ten standard deviations"):
        fitted().update(100 + MONTHLY[["x0"]])


def test_a_point_forecast_filters_once(monkeypatch):
    fit, passes = fitted(idiosyncratic="ar1"), []
    for module in (filtering, smoother):
        monkeypatch.setattr(module, "kalman_filter", lambda x: passes.append(x) or kalman_filter(x))
    fit.forecast(3, robust=False)
    assert len(passes) == 1


@pytest.mark.parametrize(
    "method", [bd.EM().fit, bd.MarkovSwitchingDFM().fit_ml], ids=["EM", "switching"]
)
def test_a_quarterly_release_may_come_alone(method):
    data = bd.datasets.us_coincident().loc["1985":"2019"]
    gdp = bd.datasets.us_gdp().loc["1985":"2019"]
    fit = method(data, quarterly=gdp.iloc[:-1])
    both = fit.update(data, quarterly=gdp)
    for alone in [fit.update(quarterly=gdp), fit.update(gdp), fit.update(gdp.iloc[-1:, 0])]:
        pd.testing.assert_frame_equal(alone.data, both.data)
        pd.testing.assert_frame_equal(alone.factors, both.factors)
    news = fit.news(quarterly=gdp.iloc[-1:])
    assert news.old == pytest.approx(fit.nowcast().mean.iloc[-1])
    assert (news.new, len(news.impacts)) == (pytest.approx(gdp.iloc[-1, 0]), 1)
    with pytest.raises(bd.SpecificationError, match="no new data"):
        fit.update()


def test_covariates_may_come_alone():
    data = bd.datasets.us_coincident().loc["1985":"2009-06"]
    lead = bd.datasets.fred_md()["CLAIMSx"]
    fit = bd.MarkovSwitchingDFM().fit_ml(data, covariates=lead)
    revised = lead.mask(lead.index == "2009-05", -0.5)
    expected = fit.update(data, covariates=revised).recession_probability()
    pd.testing.assert_series_equal(fit.update(covariates=revised).recession_probability(), expected)
    news = fit.news(covariates=revised, target="recession_probability")
    assert news.new == pytest.approx(expected.iloc[-1])
    assert news.new != news.old
