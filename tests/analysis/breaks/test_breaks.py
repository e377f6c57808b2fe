import numpy as np
import pytest
import statsmodels.api as sm
from scipy import signal
from statsmodels.stats.sandwich_covariance import S_hac_simple

import bayesdfm as bd
from bayesdfm.analysis.breaks import statistics
from tests.real_panels import stock_watson
from tests.simulated import broken

DATA = broken(0, size=1.0, n=40, noise_ar=0.5)
FACTORS, ROWS = bd.PCA(3).fit(DATA).factors.to_numpy(), np.array([60, 100])


@pytest.mark.parametrize(("freedom", "published"), [(1, 8.85), (2, 11.79), (5, 18.35), (10, 27.03)])
def test_critical_values_are_near_those_of_andrews(freedom, published):
    """His 1993 table used a finer grid, which raises the largest value a little."""
    found = np.quantile(statistics.sup_distribution(freedom, 4000, 600, 3400), 0.95)
    assert found == pytest.approx(published, rel=0.04)


def test_breitung_eickmeier_is_the_r2_of_the_filtered_regression():
    y = (DATA["x3"] - DATA["x3"].mean()).to_numpy()
    taps = statistics._whitening(sm.OLS(y, FACTORS).fit().resid, 4)
    assert len(taps) > 1
    for row, found in zip(ROWS, statistics.breitung_eickmeier(y, FACTORS, ROWS, 4), strict=True):
        table = np.c_[y, FACTORS, FACTORS * (np.arange(200) >= row)[:, None]]
        table = signal.lfilter(taps, 1, table, axis=0)[len(taps) - 1 :]
        residuals = sm.OLS(table[:, 0], table[:, 1:4]).fit().resid
        assert found == pytest.approx(len(table) * sm.OLS(residuals, table[:, 1:]).fit().rsquared)


def test_yamamoto_tanaka_is_the_largest_wald_statistic():
    y, later = DATA["x3"].to_numpy(), np.arange(200) >= 100
    each = []
    for f in FACTORS.T:
        fit = sm.OLS(y, np.c_[f, f * later]).fit()
        terms = f * fit.resid
        rho = terms[1:] @ terms[:-1] / (terms @ terms)
        spread = S_hac_simple(terms[1:] - rho * terms[:-1], nlags=4).item() / 200 / (1 - rho) ** 2
        each.append(
            fit.params[1] ** 2 / (spread / np.mean(f**2)) / sum(1 / (x @ x) for x in np.split(f, 2))
        )
    assert statistics.yamamoto_tanaka(y, FACTORS, ROWS, 4)[1] == pytest.approx(max(each))


def test_the_joint_statistics_and_the_date_follow_their_definitions():
    first, others = FACTORS[:, 0], FACTORS[:, 1:]
    slopes = [sm.OLS(first[x], others[x]).fit().params for x in (np.s_[:60], np.s_[60:])]
    whole = sm.OLS(first, others).fit(cov_type="HAC", cov_kwds={"maxlags": 3}).cov_params()
    expected = 0.3 * 0.7 * np.subtract(*slopes) @ np.linalg.solve(whole, np.subtract(*slopes))
    assert statistics.chen_dolado_gonzalo(FACTORS, ROWS, 3)[0] == pytest.approx(expected)
    terms = np.array([(np.outer(f, f) - np.eye(3))[np.triu_indices(3)] for f in FACTORS])
    gap = terms[:60].mean(0) - terms[60:].mean(0)
    expected = gap @ np.linalg.solve(terms.T @ terms / 200 * (1 / 60 + 1 / 140), gap)
    assert statistics.han_inoue(FACTORS, ROWS, 0)[0] == pytest.approx(expected)
    outer = FACTORS[:, :, None] * FACTORS[:, None]
    squares = {
        k: k * outer[:k].var(0).sum() + (200 - k) * outer[k:].var(0).sum() for k in range(30, 171)
    }
    assert bd.break_date(DATA, n_factors=3) == DATA.index[min(squares, key=squares.get)]


@pytest.mark.parametrize("method", ["chen-dolado-gonzalo", "han-inoue"])
def test_a_large_break_is_found_and_dated(method):
    data = broken(1, size=2.0)
    found = bd.break_test(data, method=method)
    assert found.p_value < 0.01
    assert found.n_factors == 4
    assert abs((bd.break_date(data) - data.index[100]).n) <= 3
    assert found.plot().axes
    p_values = [
        bd.break_test(broken(k, n=30), method=method, n_factors=2).p_value for k in range(150)
    ]
    assert 0.01 < np.mean(np.array(p_values) < 0.05) < 0.1


@pytest.mark.parametrize("method", ["breitung-eickmeier", "yamamoto-tanaka"])
def test_the_series_that_broke_is_named(method):
    data = broken(2)
    data.iloc[120:, 0] = 3 * data.iloc[120:, 1]
    data.iloc[:150, 2], data.iloc[40:45, 0] = np.nan, np.nan
    table = bd.series_break_tests(data, method=method, n_factors=2)
    assert table["statistic"].idxmax() == "x0"
    assert abs((table["date"]["x0"] - data.index[120]).n) < 12
    assert (table["p_value"] < 0.05).mean() < 0.15
    assert np.isnan(
        bd.series_break_tests(data, method=method, n_factors=2, date="1985")["p_value"]["x2"]
    )


def test_su_and_wang_find_drift():
    drifting, steady = (
        bd.simulate.drifting(n_periods=80, drift=x, seed=0).data for x in (0.15, 1e-9)
    )
    found = bd.constancy_test(drifting, n_factors=1, draws=39)
    assert found.p_value == 1 / 40
    assert bd.constancy_test(steady, n_factors=1, draws=39).p_value > 0.05


def test_the_stock_watson_panel_is_unstable(reference_data):
    data = stock_watson(reference_data)
    table = bd.series_break_tests(data, n_factors=4, date="1984Q1", lags=0)
    assert 0.3 < (table["p_value"] < 0.05).mean() < 0.7
    assert bd.break_test(data, n_factors=5).p_value < 0.05


def test_bad_arguments_are_named():
    with pytest.raises(bd.SpecificationError, match="five periods on each side"):
        bd.break_test(DATA, date="1980-02")
    with pytest.raises(bd.SpecificationError, match="n_factors must be a whole number from 2"):
        bd.break_test(DATA, n_factors=1)
