from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import bayesdfm as bd
from bayesdfm.core.results.base import state_of
from bayesdfm.data.checks.usable import as_panel
from tests.simulated import business_cycle

RAW = {"local_mean_years": None, "outlier_threshold": None, "standardize": False}


def fit(data, covariates=None, **options):
    return bd.MarkovSwitchingDFM(**{"local_mean_years": 10} | options).fit_ml(
        data, covariates=covariates, starts=1
    )


@pytest.fixture(scope="module")
def cycle():
    return business_cycle(0, periods=500)


@pytest.fixture(scope="module")
def textbook(cycle):
    return fit(cycle[0])


@pytest.fixture(scope="module", params=[10, "auto"], ids=["textbook", "default"])
def either(request):
    return partial(fit, local_mean_years=request.param)


@pytest.fixture(scope="module")
def plain(cycle, either):
    return either(cycle[0])


def test_true_parameters_are_recovered(cycle):
    result = fit(cycle[0], **RAW)
    truth = [1, 0.8, 0.6, 0.7, *[0.7] * 4, *[0.3] * 4, 0.5, 3, 0.88, 0.975]
    table = result.parameters
    assert result.converged
    assert result.warnings == ()
    assert (np.abs(table["estimate"] - truth) < 3.5 * table["std_error"]).all()
    assert (table["std_error"] < 0.25).all()
    assert (np.diff(result.loglikelihood_path) >= 0).all()


def test_one_series_matches_statsmodels(cycle):
    series = cycle[0]["x0"]
    ours = fit(series, idiosyncratic="white", **RAW)
    theirs = MarkovRegression(series.to_numpy(), 2).fit(np.array([0.9, 0.03, -2.5, 0.5, 1.5]))
    assert ours.loglikelihood == pytest.approx(theirs.llf, abs=1e-4)
    for kind in ("smoothed", "filtered", "predicted"):
        expected = getattr(theirs, f"{kind}_marginal_probabilities")[:, 0]
        np.testing.assert_allclose(ours.recession_probability(kind), expected, atol=1e-3)
    np.testing.assert_allclose(ours.expected_durations, theirs.expected_durations, rtol=1e-3)
    last, ahead = theirs.filtered_marginal_probabilities[-1], theirs.regime_transition[..., 0]
    future = np.array([np.linalg.matrix_power(ahead, h) @ last for h in (1, 2, 3)])
    np.testing.assert_allclose(ours.recession_forecast(3).mean, future[:, 0], atol=1e-3)
    forecast = ours.forecast(3)
    np.testing.assert_allclose(forecast.mean["x0"], future @ theirs.params[2:4], atol=1e-3)
    for end, level in zip(forecast.interval(0.5), [0.25, 0.75], strict=True):
        below = future * stats.norm.cdf(end.to_numpy(), theirs.params[2:4], theirs.params[4] ** 0.5)
        np.testing.assert_allclose(below.sum(axis=1), level, atol=4 * np.sqrt(0.25 * 0.75 / 2000))


@pytest.mark.parametrize(
    "options",
    [
        {"lags": 2},
        {"lags": 1, "switching": "intercept"},
        {"switching_variance": True},
        {"idiosyncratic": "ar2", "loading_lags": {"x1": 1}},
    ],
)
def test_options_that_nest_the_default_fit_at_least_as_well(cycle, textbook, options):
    result = fit(cycle[0], **options)
    assert result.converged
    assert 0 <= result.loglikelihood - textbook.loglikelihood < 10
    assert result.score(cycle[1]).brier == pytest.approx(textbook.score(cycle[1]).brier, rel=0.1)


def test_only_chosen_series_have_lagged_loadings(cycle):
    lagged = fit(cycle[0], loading_lags={"x1": 1}).loadings["F1_lag1"]
    assert lagged.index[lagged != 0].tolist() == ["x1"]


def test_three_regimes_are_found_in_order():
    data, recession = business_cycle(1, periods=500)
    boom = (np.arange(500) // 25 % 4 == 1) & (recession == 0)
    result = fit(data + 3 * np.outer(boom, [1, 0.8, 0.6, 0.7]), n_regimes=3, **RAW)
    probabilities = result.regime_probabilities()
    assert list(probabilities) == ["recession", "expansion_1", "expansion_2"]
    assert ((probabilities["expansion_2"] - boom) ** 2).mean() < 0.02
    assert result.score(recession).brier < 0.02


def test_a_second_factor_takes_up_other_comovement():
    data, recession = business_cycle(2, periods=400, loadings=[1, 0.8, 0.6, 0.7, 0.9, 0.5, 0.4])
    other = np.random.default_rng(0).normal(size=400)
    result = fit(data + np.outer(other, [0, 0, 0, 0, -1, 1.5, 1.5]), n_factors=2)
    assert abs(np.corrcoef(result.factors["F2"], other)[0, 1]) > 0.9
    assert result.score(recession).brier < 0.03


def test_a_leading_covariate_predicts_turns(either, cycle, plain):
    data, recession = cycle
    leading = (recession.shift(-1) + 0.5 * np.random.default_rng(0).normal(size=500)).rename(
        "spread"
    )
    result = either(data, leading)
    effect = result.parameters["estimate"].filter(like="covariate_effect")
    assert effect.iloc[0] > 0 > effect.iloc[1]
    assert (
        result.score(recession, kind="predicted").brier
        < plain.score(recession, kind="predicted").brier
    )
    with pytest.raises(bd.DataError, match="'spread' is missing at 1980-01"):
        either(data, leading.iloc[3:])


def test_filtered_probabilities_ignore_later_data(cycle):
    early = bd.MarkovSwitchingDFM(local_mean_years=3).fit_ml(cycle[0].iloc[:200], starts=1)
    later = cycle[0].iloc[:220].copy()
    later.iloc[210:] -= 20
    extended = type(early)(state_of(early).on(as_panel(later)))
    probabilities = extended.recession_probability("filtered")
    np.testing.assert_array_equal(probabilities[:200], early.recession_probability("filtered"))
    assert probabilities.iloc[210:].min() > 0.8  # the level at which a recession is called


def test_a_collapse_and_rebound_barely_move_the_fit(either, cycle, plain):
    data = cycle[0].copy()
    data.iloc[450:452] += np.outer([-20, 15], data.std())
    result = either(data)
    np.testing.assert_allclose(result.loadings, plain.loadings, atol=0.05)
    assert (result.recession_probability() - plain.recession_probability())[
        :440
    ].abs().mean() < 0.005
    assert result.recession_probability().iloc[450] > 0.8
    assert result.common_component.iloc[450, 0] == pytest.approx(data.iloc[450, 0], rel=0.2)


def test_units_and_column_order_do_not_matter(either, cycle, plain):
    result = either(1000 * cycle[0].iloc[:, ::-1] + 5)
    np.testing.assert_allclose(
        result.recession_probability(), plain.recession_probability(), atol=1e-3
    )
    expected = 1000 * plain.common_component + 5
    np.testing.assert_allclose(result.common_component[expected.columns], expected, atol=1)


def test_a_named_procyclical_series_overrides_the_majority(cycle, textbook):
    data = cycle[0] * [1, -1, -1, -1]
    named = fit(data, procyclical="x0")
    np.testing.assert_allclose(
        named.recession_probability(), textbook.recession_probability(), atol=1e-3
    )
    with pytest.warns(bd.FitWarning, match="do not look like a business cycle"):
        assert fit(data).loadings.loc["x0", "F1"] < 0


def test_blank_rows_and_no_complete_row(either, cycle):
    data = cycle[0].mask(np.arange(500)[:, None] % 4 == np.arange(4))
    data.iloc[100:120] = np.nan
    result = either(data)
    assert result.score(cycle[1]).brier < 0.04
    assert result.common_component.notna().all(axis=None)
    pd.testing.assert_frame_equal(result.common_component + result.idiosyncratic, data)


def test_data_with_one_regime_get_a_warning(either):
    with pytest.warns(bd.FitWarning, match="is empty|do not look like a business cycle"):
        result = either(business_cycle(0, gap=0)[0])
    assert "Warning" in result.summary()


def test_a_capped_fit_says_so(cycle):
    with pytest.warns(bd.FitWarning, match="max_iter=2"):
        assert not bd.MarkovSwitchingDFM().fit_ml(cycle[0], max_iter=2).converged


def test_undated_data_and_saving(either, cycle, plain, tmp_path):
    either(cycle[0].to_numpy()).save(tmp_path / "fit.nc")
    result = bd.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(result.recession_probability(), plain.recession_probability())
    assert result.recession_forecast(2).mean.index.tolist() == [500, 501]
    assert len(result.turning_points()) == len(plain.turning_points())
    assert len(result.plot(reference=cycle[1].to_numpy()).axes) == 2


def test_two_steps_on_a_large_panel(tmp_path):
    data, recession = business_cycle(0, periods=400, loadings=np.linspace(-0.3, 1, 60))
    data.iloc[50] = data.iloc[-1, :30] = np.nan
    bd.MarkovSwitchingDFM().fit_two_step(data, starts=1).save(tmp_path / "fit.nc")
    result = bd.load(tmp_path / "fit.nc")
    component = result.factors["F1"].drop(data.index[50])
    assert (result.converged, result.warnings, result.loadings.shape) == (True, (), (60, 1))
    assert np.corrcoef(component, recession.drop(data.index[50]))[0, 1] < -0.5
    assert result.score(recession).auroc > 0.95
    assert result.common_component.notna().all(axis=None)
    lower, upper = result.forecast(40).interval(0.8)
    assert ((lower.iloc[-1] < data) & (upper.iloc[-1] > data)).mean(axis=None) == pytest.approx(
        0.8, abs=0.05
    )


def test_the_second_step_is_hamiltons_filter(cycle):
    ours = bd.MarkovSwitchingDFM().fit_two_step(cycle[0], starts=1)
    theirs = MarkovRegression(ours.factors.to_numpy(), 2).fit(np.array([0.9, 0.03, -1.5, 0.4, 0.5]))
    assert ours.loglikelihood == pytest.approx(theirs.llf, abs=1e-4)
    expected = theirs.smoothed_marginal_probabilities[:, 0]
    np.testing.assert_allclose(ours.recession_probability(), expected, atol=1e-3)
