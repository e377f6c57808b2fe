"""A new factor, the stability of forecasts, and breaks by group lassos."""

import numpy as np
import pytest
from scipy import stats

import bayesdfm as bd
from tests.simulated import broken, with_forecast, with_new_factor

PERSISTENT, DATE = {"factor_ar": 0.7, "noise_ar": 0.3}, "1988-05"
TESTS = {
    "new-factor": (with_new_factor, 0.3, {"date": DATE}),
    "corradi-swanson": (with_forecast, 1.5, {"target": "y"}),
}


def rejections(method, size, count):
    make, _, options = TESTS[method]
    panels = (make(seed, size, **PERSISTENT) for seed in range(count))
    return sum(bd.break_test(x, method=method, **options).p_value <= 0.05 for x in panels)


@pytest.mark.slow
@pytest.mark.parametrize("method", TESTS)
def test_size_and_power(method):
    assert stats.binomtest(rejections(method, 0, 60), 60, 0.05).pvalue > 0.01
    assert rejections(method, TESTS[method][1], 10) >= 8


def test_the_old_factors_go_on_and_lose_their_fit_to_a_new_one():
    data = with_new_factor(0, 1.0)
    data.iloc[:95, 0] = np.nan
    found = bd.break_test(data, method="new-factor", date=DATE)
    early = bd.PCA(2).fit(data.iloc[:100, 1:]).factors
    np.testing.assert_allclose(found.old_factors.iloc[:100].abs(), early.abs(), atol=1e-6)
    assert found.r2["after"].median() < found.r2["before"].median() - 0.1
    assert (
        found.p_value < 0.05 < bd.break_test(broken(0, 1.0), method="new-factor", date=DATE).p_value
    )
    assert found.plot().axes


@pytest.mark.parametrize("method", ["ma-su", "cheng-liao-schorfheide"])
def test_lassos_date_a_break_and_pass_a_late_start_and_a_calmer_factor(method):
    (date,) = bd.break_dates(broken(0, 1.0, **PERSISTENT), method=method).dates
    assert abs((date - broken(0).index[100]).n) <= 2
    data = broken(1, **PERSISTENT)
    common = bd.PCA(2).fit(data).common_component
    data.iloc[100:] -= 0.4 * (common - common.mean()).iloc[100:]
    data.iloc[:120, :30] = np.nan
    assert bd.break_dates(data, method=method).dates.empty


def test_ma_and_su_find_several_breaks_and_the_shrinkage_a_new_factor():
    data = broken(2, 1.0, periods=300)
    data.iloc[230:] = broken(3, periods=300).iloc[230:]
    rows = data.index.get_indexer(bd.break_dates(data, method="ma-su").dates)
    np.testing.assert_allclose(rows, [150, 230], atol=2)
    found = bd.break_dates(with_new_factor(0, 0.7), method="cheng-liao-schorfheide")
    assert found.regimes["n_factors"].tolist() == [2, 3]


@pytest.mark.parametrize(
    ("method", "words"), [("new-factor", "date"), ("corradi-swanson", "target")]
)
def test_a_test_says_what_it_needs(method, words):
    with pytest.raises(bd.SpecificationError, match=f"needs {words}"):
        bd.break_test(broken(0), method=method)
