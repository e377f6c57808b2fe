import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.api import VAR

import bayesdfm as bd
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
