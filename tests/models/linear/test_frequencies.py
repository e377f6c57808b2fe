"""Every pair of frequencies and every aggregation, against the dense Gaussian."""

import numpy as np
import pandas as pd
import pytest

import bayesdfm as bd
from bayesdfm.core.results.base import state_of
from bayesdfm.models.linear.engine import TwoStepEngine
from bayesdfm.primitives.statespace.linear import LinearParameters, covariance_loglikelihood
from bayesdfm.primitives.statespace.parameters import as_system
from bayesdfm.primitives.statespace.rows import arrange_varying
from bayesdfm.primitives.statespace.varying import varying_loglikelihood
from tests import dense
from tests.calendars import mixed

pytestmark = pytest.mark.filterwarnings("ignore::bayesdfm.DataWarning")
# The base, its first date and rows; the slower frequency, its most rows, and its periods in a year.
PAIRS = [
    ("D", "2020-01-15", 70, "W-SAT", 7, 52),
    ("D", "2020-01-15", 150, "M", 31, 12),
    ("D", "2019-11-20", 330, "Q", 92, 4),
    ("B", "2019-12-10", 60, "W-FRI", 5, 52),
    ("B", "2019-12-10", 130, "M", 23, 12),
    ("B", "2019-11-20", 240, "Q-JAN", 66, 4),
    ("W-SAT", "2019-10-12", 60, "M", 5, 12),
    ("W-WED", "2019-02-13", 100, "Q", 14, 4),
    ("W-SAT", "2016-10-08", 200, "Y", 53, 1),
    ("2W-FRI", "2019-02-15", 50, "M", 3, 12),
    ("M", "2015-02", 50, "Q-MAR", 3, 4),
    ("M", "2015-02", 60, "6M", 6, 2),
    ("M", "2012-05", 90, "Y-JUN", 12, 1),
    ("Q", "2005Q2", 50, "6M", 2, 2),
    ("Q", "2005Q2", 50, "Y", 4, 1),
]
KINDS = ["growth", "average", "sum", "last", "year-on-year"]


def at_random(model, case, seed):
    """Return a fit with random parameters, which no estimator has smoothed, and its inputs."""
    data, slower, _ = case.simulate(seed, gaps=0.1 * (len(case.kinds) > 1 or case.periods < 150))
    structure = state_of(model.fit(data, slower=slower)).structure
    rng, (n, span), r = np.random.default_rng(seed), structure.free_loadings.shape, model.n_factors
    root = np.tril(rng.normal(size=(r, r)) / 4) + np.eye(r) / 2
    parameters = LinearParameters(
        rng.uniform(0.3, 1, (n, span)) / structure.panel.totals[:, None],
        rng.uniform(-0.5, 0.8, (n, structure.noise_order)),
        rng.uniform(0.2, 1, n) / structure.panel.squares,
        0.5 * np.eye(r, r * model.lags) + rng.normal(size=(r, r * model.lags)) / 10,
        root @ root.T,
    )
    return bd.TwoStepResult(TwoStepEngine(structure, parameters)), parameters, data, slower


def by_hand(case, fit, parameters, data=None):
    """The log density, and every cell's mean and sd in the input's units."""
    structure, data = state_of(fit).structure, fit.data if data is None else data
    rows = len(case.index) - case.first
    mean = structure.mean + structure.panel.length_effects(rows)
    scaled = (
        data - np.broadcast_to(mean, (rows, len(structure.mean)))[: len(data)]
    ) / structure.scale
    density, means, sds = case.conditioned(parameters, scaled)
    return density, mean + structure.scale * means, structure.scale * sds


def check_predictions(case, fit, parameters, name):
    density, means, sds = by_hand(case, fit, parameters)
    assert fit.loglikelihood == pytest.approx(density, rel=1e-8)
    assert fit.log_densities().shape == (1, case.periods)
    _, rows, labels = case.all_weights()[name]
    nowcast, i = fit.nowcast(name, horizon=1, robust=False), fit.data.columns.get_loc(name)
    rows = pd.Series(rows - case.first, labels)[nowcast.mean.index].to_numpy()
    assert rows[-3] < case.periods - 1 <= rows[-2]
    np.testing.assert_allclose(nowcast.mean, means[rows, i], atol=1e-6)
    width = (nowcast.interval(0.6826894921)[1] - nowcast.mean).to_numpy()
    np.testing.assert_allclose(width, sds[rows, i], atol=2e-5 * fit.data[name].std())
    return rows[-1], i


def check_news(case, fit, parameters, name):
    """Withhold each series' last value, and revise one."""
    row, i = check_predictions(case, fit, parameters, name)
    earlier = fit.data.apply(lambda x: x.mask(x.index == x.last_valid_index()))
    earlier.loc[earlier["a"].last_valid_index(), "a"] += 1
    old = fit.update(earlier)
    news = old.news(fit.data, target=name, period=fit.nowcast(name, horizon=1).mean.index[-1])
    ends = [by_hand(case, fit, parameters, x)[1][row, i] for x in (earlier, fit.data)]
    assert [news.old, news.new, news.remainder] == pytest.approx([*ends, 0], abs=1e-6)
    release = news.impacts[news.impacts["series"] == name].iloc[0]
    moved = fit.data.copy()
    moved.loc[release["period"], name] += 1
    weight = by_hand(case, fit, parameters, moved)[1][row, i] - ends[1]
    assert release["weight"] == pytest.approx(weight, abs=1e-6)
    return release


@pytest.mark.parametrize("how", KINDS)
@pytest.mark.parametrize("pair", PAIRS, ids=lambda x: f"{x[0]}:{x[3]}")
def test_likelihood_nowcasts_and_news_are_those_of_the_dense_gaussian(pair, how):
    base, start, periods, frequency, margin, yearly = pair
    case = mixed(base, start, periods, margin, y=(frequency, how, yearly))
    noise = ["white", "ar1"][(PAIRS.index(pair) + KINDS.index(how)) % 2]
    model = bd.TwoStep(idiosyncratic=noise, aggregation=how)
    fit, parameters, _, slower = at_random(model, case, 1)
    release = check_news(case, fit, parameters, "y")
    assert release["own_period"] == slower[0]["y"].last_valid_index()


def test_days_add_up_to_years():
    case = mixed("D", "2018-11-20", 790, 366, y=("Y", "growth", 1))
    case = case._replace(index=case.index[:-360])
    fit, parameters, *_ = at_random(bd.TwoStep(), case, 2)
    assert fit.loglikelihood == pytest.approx(by_hand(case, fit, parameters)[0], rel=1e-8)


@pytest.mark.parametrize("noise", ["white", "ar1"])
def test_a_year_on_year_rate_of_the_data_s_own_frequency(noise):
    case = mixed("M", "2015-02", 60, 3, rate=(None, "year-on-year", 12), gdp=("Q", "growth", 4))
    model = bd.TwoStep(idiosyncratic=noise, aggregation=case.aggregation)
    fit, parameters, *_ = at_random(model, case, 2)
    for name in ("rate", "gdp"):
        check_news(case, fit, parameters, name)


def several():
    kinds = {"rate": ("Q", "year-on-year", 4), "stock": ("M", "last", 12)}
    kinds |= {"flow": ("M", "sum", 12), "jobs": ("M", "growth", 12), "sales": ("M", "growth", 12)}
    return mixed("W-SAT", "2019-10-12", 70, 14, **kinds, gdp=("Q", "average", 4))


@pytest.mark.parametrize("noise", ["white", "ar1"])
def test_several_frequencies_with_two_factors_and_lags(noise):
    case = several()
    options = {"lags": 2, "loading_lags": 1, "idiosyncratic": noise}
    fit, parameters, *_ = at_random(bd.TwoStep(2, aggregation=case.aggregation, **options), case, 3)
    for name in ("rate", "stock", "jobs", "gdp"):
        check_news(case, fit, parameters, name)
    ahead = fit.forecast(20).mean
    expected = by_hand(case, fit, parameters)[1][70:90]
    np.testing.assert_allclose(ahead, np.where(ahead.isna(), np.nan, expected), atol=1e-6)
    assert ahead.count().tolist() == [20, 20, 2, 5, 5, 5, 5, 2]
    parts = fit.contributions("gdp")
    assert parts.sum() == pytest.approx(fit.nowcast("gdp").mean.iloc[-1])


@pytest.mark.parametrize("noise", ["white", "ar1"])
def test_gradients_match_finite_differences(noise):
    case = several()
    model = bd.TwoStep(2, lags=2, loading_lags=1, idiosyncratic=noise, aggregation=case.aggregation)
    fit, parameters, *_ = at_random(model, case, 4)
    structure = state_of(fit).structure
    data = structure.data()

    def symmetric(x):
        return covariance_loglikelihood(data, x._replace(shock=(x.shock + x.shock.T) / 2))

    dense.assert_gradient(symmetric, parameters, 0, rel=1e-4)
    each, varying = arrange_varying(structure.values(), data), as_system(parameters)
    assert varying_loglikelihood(each, varying)[0] == pytest.approx(fit.loglikelihood)
    rng = np.random.default_rng(0)
    paths = {
        name: x + 0.01 * rng.normal(size=(70, *x.shape[1:]))
        for name, x in (varying.dynamics._asdict() | varying.measurement._asdict()).items()
        if name in ("loadings", "offsets") or name.endswith("volatility")
    }
    moving = varying.changed(**paths)
    dense.assert_gradient(lambda x: varying_loglikelihood(each, x), moving, 1, rel=1e-4)


def test_draws_of_cells_and_of_the_weekly_path_have_the_right_spread():
    case = several()
    model = bd.TwoStep(idiosyncratic="ar1", aggregation=case.aggregation)
    fit, parameters, *_ = at_random(model, case, 5)
    rows, sds = np.arange(70, 90), by_hand(case, fit, parameters)[2]
    draws = state_of(fit).cells(rows, slice(0, 8)).draws
    assert np.nanmax(np.abs(draws.std(axis=0) / sds[rows].clip(1e-9) - 1)) < 0.13
    for name in ("flow", "jobs", "gdp"):
        path, matrix = fit.monthly_path(name), case.all_weights()[name][0]
        inside = matrix[case.first :, : case.first].sum(axis=1)[:70] == 0
        sums = matrix[case.first :, case.first :][:70, :70] @ path.mean
        seen = inside & fit.data[name].notna()
        np.testing.assert_allclose(sums[seen], fit.data[name][seen], atol=1e-8)
        assert np.less(*path.interval()).all()


def test_the_state_does_not_grow_with_the_rows_in_a_period():
    sizes = set()
    for base, periods, margin in [("W-SAT", 70, 14), ("B", 330, 66), ("D", 460, 92)]:
        data, slower, _ = mixed(base, "2019-01-05", periods, margin, y=("Q", "growth", 4)).simulate(
            0, gaps=0
        )
        sizes.add(state_of(bd.TwoStep().fit(data, slower=slower)).structure.data().size)
    assert sizes == {5}


def test_quarterly_series_are_the_same_model_with_and_without_cumulators():
    case = mixed("M", "2010-01", 120, 12, gdp=("Q", "growth", 4), y=("Y", "sum", 1))
    model = bd.TwoStep(idiosyncratic="ar1", aggregation=case.aggregation)
    fit, parameters, data, slower = at_random(model, case, 6)
    check_predictions(case, fit, parameters, "gdp")
    one, other = bd.EM().fit(data, quarterly=slower[0]), bd.EM().fit(data, slower=slower[:1])
    assert one.loglikelihood == other.loglikelihood


@pytest.mark.parametrize("noise", ["white", "ar1"])
def test_em_ends_at_a_maximum_near_the_truth(noise):
    case = mixed(
        "W-SAT",
        "2000-01-08",
        1000,
        14,
        m=("M", "average", 12),
        g=("M", "growth", 12),
        q=("Q", "growth", 4),
    )
    data, slower, factor = case.simulate(7, persistence=0.9)
    fit = bd.EM(idiosyncratic=noise, aggregation=case.aggregation).fit(data, slower=slower)
    assert fit.converged
    assert (np.diff(fit.loglikelihood_path) > -1e-8).all()
    polished = bd.EM(idiosyncratic=noise, aggregation=case.aggregation).fit(
        data, slower=slower, start=fit, polish=True
    )
    assert polished.loglikelihood - fit.loglikelihood < 0.05
    assert fit.var_coefficients.iloc[0, 0] == pytest.approx(0.9, abs=0.03)
    in_units = fit.loadings["F1"] * state_of(fit).structure.scale / factor.std()
    np.testing.assert_allclose(in_units, 1, atol=0.1)
    assert fit.common_component["q"].count() == fit.nowcast("q").mean.size - 1


def test_a_flow_has_a_higher_mean_in_a_month_of_five_weeks_only_if_the_data_say_so():
    case = mixed("W-SAT", "2010-01-02", 400, 5, y=("M", "sum", 12))
    data, (flow,), _ = case.simulate(8, gaps=0)
    weeks = pd.Series(1, pd.period_range("2009-12-01", periods=460, freq="W-SAT").asfreq("M"))
    weeks = weeks.groupby(level=0).sum()
    for extra, slope in [(50 * weeks, 50), (217 + 0 * weeks, 0)]:
        fit = bd.TwoStep(aggregation="sum").fit(data, slower=flow.add(extra[flow.index], axis=0))
        ahead = fit.nowcast(horizon=9).mean.iloc[-6:]
        assert np.polyfit(weeks[ahead.index], ahead, 1)[0] == pytest.approx(slope, abs=0.5)
        assert fit.variance_explained["y"] > 0.7
