"""A trend, fat tails, volatility that jumps, and lagged loadings."""

import numpy as np
import pandas as pd
import pytest

import bayesdfm as bd
from bayesdfm.core.results.base import state_of
from bayesdfm.models.linear.cells import filled
from tests import dense
from tests.graphs import system_of
from tests.simulated import factor_panel, quarterly, turbulent, volatility_read

EVERYTHING = {"trend": ["x0", "gdp"], "fat_tails": True, "stochastic_volatility": True}
GROUPS = {**{f"x{i}": "ab"[i % 2] for i in range(7)}, "gdp": "b"}
FAMILIES = {
    "linear": bd.BayesianDFM(loading_lags=1, idiosyncratic="ar1", **EVERYTHING),
    "hierarchical": bd.HierarchicalDFM(GROUPS, loading_lags={"x1": 1}, **EVERYTHING),
    "time-varying": bd.TimeVaryingDFM(
        drifting=["x1", "gdp"], n_basis=3, loading_lags=1, **EVERYTHING
    ),
}
TRUTH = turbulent(0)
pytestmark = pytest.mark.filterwarnings("ignore::bayesdfm.FitWarning")


def laplace(model, data, gdp=None, draws=100):
    return model.fit_laplace(data, quarterly=gdp, draws=draws, seed=0)


@pytest.fixture(scope="module", params=FAMILIES)
def fit(request):
    return laplace(
        FAMILIES[request.param], TRUTH.data.iloc[:-2], TRUTH.gdp.iloc[:-1].fillna(0.0), 20
    )


def test_the_trend_the_volatility_and_the_outliers_are_found(fit):
    assert np.corrcoef(fit.trend["x0"], TRUTH.trend[:-2])[0, 1] > 0.6
    volatility = fit.factor_volatility.iloc[:, 0].to_numpy()
    # From panel to panel the ratio has a standard deviation of 0.25.
    assert volatility[250:].mean() / volatility[:230].mean() == pytest.approx(3, abs=0.5)
    weights, planted = fit.cell_weights.to_numpy()[:, :-1], TRUTH.outliers[:-2]
    assert (weights[planted] < 0.5).mean() > 0.9
    assert np.median(weights[~planted]) > 0.95
    assert fit.cell_weights.isna().equals(fit.data.isna())
    assert fit.loadings.shape[1] == 2 * fit.factors.shape[1] == fit.interval("loadings")[0].shape[1]
    assert all(fit.plot(name).axes for name in ("trend", "cell_weights", "factor_volatility"))


def test_smoothing_the_last_periods_alone_gives_the_same_means(fit):
    data = TRUTH.data.iloc[:-1].copy()
    data.iloc[-3:, 2] = data.iloc[-7, 3] = np.nan
    state = state_of(fit.update(data))
    adjusted, sets, every = state.structure.adjusted(4), state.sets(3), slice(0, 8)
    rows = np.arange(len(data) - 3, len(data) + 4)
    whole = [
        filled(state.structure, adjusted, x.system, x.mean(), every, None)
        for x in sets.smoothers(adjusted.values)
    ]
    found = sets.cells(adjusted, rows, every, simulate=False).mean
    shown = ~state.structure.panel.between(4)[rows]
    np.testing.assert_allclose(found[shown], np.mean(whole, axis=0)[rows][shown], atol=1e-6)


def test_news_states_a_small_remainder_and_a_wild_release_counts_for_little(fit):
    new = TRUTH.data.iloc[:-1]
    news = fit.news(new)
    assert (news.old, news.new) == pytest.approx(
        [x.nowcast().mean.iloc[-1] for x in (fit, fit.update(new))]
    )
    assert abs(news.remainder) < 0.05 * news.impacts["impact"].abs().sum()
    wild = new.copy()
    wild.iloc[-1, 2] += 1000
    lower, upper = fit.nowcast().interval(0.5)
    assert abs(fit.news(wild).new - news.new) < (upper - lower).iloc[-1] / 2


def test_absurd_values_are_refused_by_date():
    data = factor_panel(0, 121, 6, (0.7,))[0]
    found = laplace(bd.BayesianDFM(fat_tails=np.True_), data.iloc[:-1], draws=5)
    with pytest.raises(bd.DataError, match="at 1990-01"):
        found.update(data.iloc[-1:] * 1e200).forecast(1)


def test_it_is_saved_whole(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = bd.load(tmp_path / "fit.nc")
    pd.testing.assert_series_equal(again.nowcast().interval()[0], fit.nowcast().interval()[0])
    pd.testing.assert_frame_equal(again.cell_weights, fit.cell_weights)


def test_update_learns_a_rise_in_volatility_within_months():
    model = bd.BayesianDFM(fat_tails=True, stochastic_volatility=True)
    ratios = []
    for seed in range(3):
        data = factor_panel(seed, 246, 8, (0.6,))[0]
        calm = laplace(model, data.iloc[:240], draws=40)
        later = [calm.update(data.iloc[240:] * x).forecast(1).interval() for x in (1, 3)]
        ratios.append(((later[1][1] - later[1][0]) / (later[0][1] - later[0][0])).mean(axis=None))
    assert 2.2 < np.mean(ratios) < 3.8


def test_a_collapse_and_a_rebound_barely_move_the_loadings_and_are_followed():
    data, _, loadings = factor_panel(1, 240, 8, (0.7,))
    shocked = data.copy()
    shocked.iloc[[200, 201]] += np.outer([-20, 15], loadings)
    model = bd.BayesianDFM(fat_tails=True, stochastic_volatility=True)
    fits = [laplace(model, x, draws=40) for x in (data, shocked)]
    unit = [(x.loadings["F1"] * state_of(x).structure.scale) for x in fits]
    assert abs(unit[0] @ unit[1]) / np.prod(np.linalg.norm(unit, axis=1)) > 0.998
    jump = (fits[1].common_component - fits[0].common_component).iloc[200]
    np.testing.assert_allclose(jump, -20 * loadings[:, 0], rtol=0.15, atol=1)
    assert fits[1].log_densities().notnull().all()


def test_forecasts_have_fat_tails():
    data = factor_panel(2, 200, 6, (0.5,))[0]
    ratios = []
    for fat in (False, True):
        ahead = laplace(bd.BayesianDFM(fat_tails=fat), data, draws=1000).forecast(3)
        wide, narrow = (np.ptp(ahead.interval(x), axis=0) for x in (0.99, 0.5))
        ratios.append((wide / narrow).mean())
    assert ratios[0] == pytest.approx(3.82, abs=0.2)  # the normal's; Student-t(5) has 5.5
    assert ratios[1] > 4.5


def test_the_trend_and_lags_have_the_dense_likelihood():
    data = factor_panel(0, 30, 4, (0.7,), missing=0.05)[0]
    model = bd.BayesianDFM(
        trend=["x0", "gdp"], loading_lags={"x1": 2}, means="estimated", standardize=False
    )
    fit = laplace(model, data.iloc[:, :3], quarterly(data["x3"]), 2)
    x = {k: v.to_numpy()[0, 0] for k, v in fit.idata.posterior.items()}
    loadings, root = np.zeros((1, 4, 6)), np.exp(-1 / 240)
    loadings[0, :, :1], loadings[0, 1, [2, 4]] = x["loadings"], x["lagged_loadings"]
    loadings[0, [0, 3], 1] = x["trend_sd"] / [1, 3]
    parameters = system_of(
        loadings,
        noise_variance=x["noise_sd"] ** 2,
        coefficients=np.diag([x["var_coefficients"].item(), root]),
        shock_root=np.diag([*x["shock_sd"], (1 - root**2) ** 0.5]),
    )
    expected = dense.varying(
        fit.data.to_numpy() - x["mean_shift"] - state_of(fit).structure.mean,
        parameters,
        state_of(fit).structure.panel.sums,
    )[0]
    assert fit.log_densities()[0].sum() == pytest.approx(expected, abs=1e-7)


def test_a_lagging_series_is_found():
    data, factors, _ = factor_panel(0, 300, 6, (0.5,))
    data["x5"] = np.roll(factors[:, 0], 1) + 0.5 * np.random.default_rng(0).normal(size=300)
    found = laplace(bd.BayesianDFM(loading_lags=1), data).loadings.abs()
    assert found.loc["x5", "F1_lag1"] == pytest.approx(0.89, abs=0.12)
    assert found.loc["x5", "F1"] < 0.15


def test_the_ranking_scores_every_period_and_prefers_the_true_kind():
    models = {
        "normal": bd.BayesianDFM(),
        "adaptive": bd.BayesianDFM(fat_tails=True, stochastic_volatility=True),
    }
    table = bd.rank_models(
        {k: x.fit_laplace for k, x in models.items()}, TRUTH.data, holdout=0.5, draws=30, seed=0
    )
    assert (table.index[0], *table["periods"]) == ("adaptive", 180, 180)
    assert table.loc["normal", "difference"] < -3 * table.loc["normal", "std_error"]


def test_the_earlier_volatility_stays_within_reach_and_asks_for_a_refit():
    data = factor_panel(0, 120, 4, (0.7,))[0]
    for model in [
        bd.BayesianDFM(stochastic_volatility=True, n_basis=8),
        bd.TimeVaryingDFM(stochastic_volatility="factors", volatility="cosines", n_basis=8),
    ]:
        fit = laplace(model, data.iloc[:96], draws=5)
        assert "shock_volatility_z" in fit.idata.posterior
        with pytest.warns(bd.FitWarning, match="time to refit.*last 24 periods"):
            fit.update(data)
    with pytest.raises(bd.SpecificationError, match="cosines"):
        bd.BayesianDFM(stochastic_volatility=True, fat_tails=True, volatility="cosines")
    with pytest.raises(bd.SpecificationError, match="trend names 'y'"):
        bd.BayesianDFM(trend="y").build(data)


def test_simulated_panels_have_the_tails_and_the_spread_of_the_fit():
    data = factor_panel(3, 200, 5, (0.5,))[0]
    fit = laplace(bd.BayesianDFM(fat_tails=True), data)
    panels = fit.posterior_predictive(50)["posterior_predictive"]["y"].to_numpy()[0]
    spread = [np.ptp(np.quantile(x, [0.25, 0.75], axis=-2), axis=0).mean() for x in (panels, data)]
    assert spread[0] == pytest.approx(spread[1], rel=0.1)
    assert pd.DataFrame(panels.reshape(-1, 5)).kurt().min() > 0.7


@pytest.mark.slow
@pytest.mark.long
def test_nuts_converges():
    found = bd.BayesianDFM(**EVERYTHING).fit(
        TRUTH.data, quarterly=TRUTH.gdp, draws=500, seed=0, progress=False
    )
    assert found.converged


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "lowest", "highest"), [(3, 2.7, 3.3), (0.5, 0.45, 0.55), (1, 0.9, 1.1)]
)
def test_a_lasting_change_in_volatility_is_read_at_its_size(size, lowest, highest):
    model = bd.BayesianDFM(stochastic_volatility="factors", peaks="ignore")
    ratios = [volatility_read(model, seed, size) for seed in range(6)]
    assert lowest < np.mean(ratios) < highest
