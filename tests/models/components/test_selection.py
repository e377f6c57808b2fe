import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.api import VAR

import bayesdfm as bd
from bayesdfm.models.components.edge_test import null_draws
from tests.simulated import factor_panel, monthly


def test_stock_and_watson(reference_data):
    folder = reference_data / "stock_watson"
    series = pd.read_csv(folder / "sw2009_series.csv").query("include == 1")["mnemonic"]
    with pytest.warns(bd.FitWarning, match="'IC3' lies on the boundary"):
        found = bd.select_factors(bd.read_panel(folder / "sw2009_panel_144.csv")[series])
    published = np.loadtxt(folder / "bai_ng_full_sample.txt", skiprows=6, max_rows=11)[:, 1:]
    np.testing.assert_allclose(found.table[["IC1", "IC2", "IC3"]], published, atol=5e-5)
    assert [found.choices[name] for name in ("IC1", "IC2", "IC3")] == [4, 2, 10]


@pytest.mark.parametrize(("count", "missing"), [(1, 0), (3, 0), (3, 0.1), (5, 0)])
def test_every_criterion_finds_strong_factors(count, missing):
    data = factor_panel(count, n=100, ar=[0.5] * count, noise_sd=1.5, missing=missing)[0]
    found = bd.select_factors(data, max_factors=8)
    assert found.choices == dict.fromkeys(
        ["IC1", "IC2", "IC3", "ABC", "ER", "GR", "Onatski"], count
    )
    assert sum(axes.get_visible() for axes in found.plot().axes) == 7


def test_noise_has_no_factors():
    found = bd.select_factors(monthly(np.random.default_rng(0).normal(size=(200, 80))))
    assert set(found.choices.values()) == {0}


def test_a_search_up_to_the_number_of_series_warns():
    with pytest.warns(bd.FitWarning, match="boundary"):
        assert np.isfinite(
            bd.select_factors(factor_panel(0, n=8, ar=(0.5,))[0], max_factors=8).table["IC2"]
        ).all()


def test_two_shocks_behind_four_factors():
    rng, factors = np.random.default_rng(0), factor_panel(0, periods=301, ar=(0.5, 0.3))[1]
    stacked = np.hstack([factors[1:], factors[:-1]])
    data = monthly(stacked @ rng.normal(size=(4, 150)) + rng.normal(size=(300, 150)))
    assert bd.select_shocks(data).choices == dict.fromkeys(["BN1", "BN2", "AW", "HL", "share"], 2)


@pytest.mark.parametrize("shape", [(100, 50), (200, 100), (100, 200)])
def test_white_noise_has_no_shocks_and_no_factors(shape):
    for seed in range(3):
        data = monthly(np.random.default_rng(seed).normal(size=shape))
        with pytest.warns(bd.FitWarning, match="noise alone") as said:
            assert bd.select_shocks(data, n_orderings=3).choices["HL"] == 0
        assert len(said) == 1
        assert bd.select_factors(data, n_orderings=3).choices["ABC"] == 0


def test_lag_criteria_match_statsmodels():
    data = factor_panel(0, n=40)[0]
    found = bd.select_lags(data, n_factors=2, max_lags=5)
    expected = VAR(bd.PCA(2, normalization="loadings").fit(data).factors.to_numpy()).select_order(
        5, trend="n"
    )
    np.testing.assert_allclose(
        found.table.loc[1:], pd.DataFrame(expected.ics)[["aic", "bic"]], atol=1e-8
    )
    assert found.choices["BIC"] == 1


def test_names_and_order_decide_nothing():
    data = bd.remove_outliers(bd.datasets.fred_md().loc["1990":"2009"]).iloc[:, ::2]
    other = data.iloc[:, np.random.default_rng(0).permutation(58)].set_axis(range(58), axis=1)
    for select in (bd.select_factors, bd.select_shocks, bd.select_lags):
        ours, theirs = select(data), select(other)
        assert ours.choices == theirs.choices
        pd.testing.assert_frame_equal(ours.table, theirs.table)
        for name, shares in ours.spread.items():
            assert (shares.sum(), shares.idxmax()) == (pytest.approx(1), ours.choices[name])


def test_amengual_watson_as_in_his_program():
    data = bd.remove_outliers(bd.datasets.fred_md().loc["1960":"2019"])
    for options, expected in [({}, [6, 5, 4]), ({"standardize_residuals": False}, [3, 3, 3])]:
        found = (
            bd.select_shocks(
                data, n_factors=r, lags=2, max_shocks=1, fill="stock-watson", **options
            )
            for r in (6, 7, 8)
        )
        assert [x.choices["AW"] for x in found] == expected


def test_the_share_rule_warns_in_small_panels():
    noise = monthly(np.random.default_rng(0).normal(size=(100, 50)))
    for data in (noise, bd.simulate.forni("M1", n_series=50, n_periods=100, seed=0).data):
        with pytest.warns(bd.FitWarning, match="the rule 'share' finds too many"):
            bd.select_shocks(data, n_orderings=1)


def test_onatskis_critical_values_and_choice():
    published = [4.52, 5.73, 6.46, 7.01, 7.50, 7.95, 8.29, 8.59]
    np.testing.assert_allclose(np.quantile(null_draws(8), 0.95, axis=0), published, rtol=0.05)
    found = bd.select_shocks(bd.simulate.forni("M1", seed=0).data, n_orderings=1, significance=0.05)
    assert found.choices["Onatski"] == 2
    assert found.plot().axes
