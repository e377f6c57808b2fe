"""Outside a method's assumptions, the default is robust or else it says so."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import bayesdfm as bd
from bayesdfm.analysis.backtest.scoring import diebold_mariano
from tests.simulated import factor_panel, monthly, quarterly

DATA, FACTORS, _ = factor_panel(0, periods=240, n=30, ar=(0.7,), noise_sd=1.0)


def test_one_volatile_asset_is_no_factor():
    rng = np.random.default_rng(0)
    returns = monthly(rng.normal(size=(600, 1)) + rng.normal(size=(600, 12)) * np.r_[8, [1] * 11])
    robust, plain = (
        bd.factor_garch(returns, idiosyncratic="constant", standardize=x).loadings.iloc[1:, 0]
        for x in (None, False)
    )
    assert robust.mean() == pytest.approx(1, abs=0.1)
    assert plain.mean() < 0.5


def test_returns_typed_as_zeros_are_named():
    with pytest.warns(bd.DataWarning, match="'x3' begins or ends with a run of zeros"):
        bd.poet(DATA.assign(x3=DATA["x3"] * (np.arange(240) > 60)))


def test_one_wild_month_is_no_break():
    wild = DATA.copy()
    wild.iloc[200] += 12 * np.random.default_rng(1).normal(size=30)
    with pytest.warns(bd.FitWarning, match=f"'{DATA.index[200]}' makes a factor by itself"):
        found = bd.break_test(wild, method="bai-duan-han")
    calm = bd.break_test(DATA, method="bai-duan-han")
    assert (found.n_factors, found.p_value) == (1, pytest.approx(calm.p_value, abs=0.05))
    assert bd.break_test(wild, method="bai-duan-han", robust=False).n_factors == 2


def test_persistent_noise_is_no_network():
    fit = bd.PCA(2).fit(factor_panel(0, periods=300, n=30, noise_ar=0.8)[0])
    links = [(bd.idiosyncratic_network(fit, prewhiten=x) != 0).sum().sum() for x in (True, False)]
    assert links[0] <= 10 < 40 < links[1]


def test_a_band_has_the_periodograms_share():
    data = factor_panel(0, periods=600, n=20, ar=(0.95,))[0]
    power = np.abs(np.fft.rfft(data - data.mean(), 6000, axis=0)) ** 2
    inside = (np.fft.rfftfreq(6000) > 1 / 96) & (np.fft.rfftfreq(6000) <= 1 / 18)
    fit = bd.DynamicPCA().fit(data)
    np.testing.assert_allclose(
        fit.variance_in_band(18, 96)["band"], inside @ power / power.sum(0), atol=0.01
    )
    with pytest.warns(bd.FitWarning, match="too few cycles"):
        fit.variance_in_band(200, 400)


@pytest.mark.filterwarnings("ignore:With 10 series")
def test_strong_shocks_are_never_none():
    for seed in range(4):
        data = factor_panel(seed, periods=300, n=10, ar=(0.7, 0.7), noise_sd=1.0)[0]
        assert bd.select_shocks(data, n_orderings=3).choices["HL"] > 0


def test_three_passes_keep_a_factor_that_moves_all_alike():
    rng = np.random.default_rng(1)
    data = monthly(FACTORS + rng.normal(size=(240, 40))).assign(y=np.r_[0, FACTORS[:-1, 0]])
    r2 = [
        bd.ThreePassFilter("y", horizon=1, own_lags=0, constant=x).fit(data).equations["r2"].item()
        for x in (None, True)
    ]
    assert r2[0] > 0.95 > 0.7 > r2[1]


def test_a_series_that_hardly_loads_names_no_shock():
    fit = bd.PCA().fit(DATA.assign(dice=np.random.default_rng(0).normal(size=240)))
    with pytest.warns(bd.FitWarning, match="of series 'dice', so it identifies no shock"):
        bd.impulse_responses(fit, lags=1, recursive=["dice"], draws=0)


def test_bands_are_compared_in_the_directions_that_both_fits_have():
    data = factor_panel(0, periods=240, noise_sd=1.0)[0]
    found = bd.compare(bd.EM(2).fit(data), bd.EM(1).fit(data))
    assert (found.band_width_ratio, found.factor_coverage) == pytest.approx((1, 1), abs=0.15)


def test_a_backtest_undoes_a_change_of_units_and_names_any_other():
    models = {
        "plain": bd.TwoStep(),
        "scaled": lambda x: bd.TwoStep().fit(5 - 3 * x),
        "changes": lambda x: bd.TwoStep().fit(x.diff()),
        "AR": bd.TwoStep(lags=2),
    }
    with pytest.warns(bd.FitWarning) as caught:
        scores = bd.backtest(models, DATA.iloc[:, :8], target="x0", start="1999-06").scores().xs(1)
    np.testing.assert_allclose(scores.loc["scaled"], scores.loc["plain"])
    assert [str(x.message)[:15] for x in caught] == ["The model 'AR' ", "Model 'changes'"]


@pytest.mark.parametrize("horizon", [6, 12])
def test_equally_good_rivals_differ_one_time_in_twenty(horizon):
    """Of 2,000 pairs, so with an error of half a point."""
    noise = np.random.default_rng(0).normal(size=(2000, 2, 100 + horizon))
    losses = signal.lfilter(np.ones(horizon), 1, noise)[..., horizon:] ** 2
    assert np.mean([diebold_mariano(a - b, horizon - 1)[1] < 0.05 for a, b in losses]) < 0.065


@pytest.mark.parametrize("changes", [False, True])
def test_a_quarterly_value_in_every_month_is_named(changes):
    repeated = quarterly(DATA["x0"])["gdp"].reindex(DATA.index.asfreq("Q")).set_axis(DATA.index)
    data = DATA.iloc[:, 1:6].assign(gdp=repeated.diff() if changes else repeated)
    with pytest.warns(bd.DataWarning, match="'gdp' moves only once a quarter"):
        bd.PCA().fit(data)
    assert bd.check_data(data).loc["gdp", "faults"].endswith("moves once a quarter")


def test_trimming_to_an_early_run_is_said():
    gappy = DATA.assign(x0=DATA["x0"].mask(pd.Series(np.arange(240) == 180, DATA.index)))
    with pytest.warns(bd.DataWarning, match=f"ends at {DATA.index[179]}"):
        bd.GeneralizedPCA(missing="trim").fit(gappy)
