import tracemalloc

import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.multivariate.factor_rotation import rotate_factors

import bayesdfm as bd
from tests.simulated import factor_panel, trace_r2


@pytest.mark.parametrize("shape", [(60, 20), (20, 60)])
@pytest.mark.parametrize("normalization", ["factors", "loadings"])
def test_components_match_the_singular_value_decomposition(shape, normalization):
    data = factor_panel(0, *shape)[0]
    fit = bd.PCA(2, normalization=normalization).fit(data)
    left, values, right = np.linalg.svd((data - data.mean()) / data.std())
    np.testing.assert_allclose(
        fit.factors @ fit.loadings.T, left[:, :2] * values[:2] @ right[:2], atol=1e-10
    )
    unit = getattr(fit, normalization)
    np.testing.assert_allclose(unit.T @ unit / len(unit), np.eye(2), atol=1e-10)
    assert fit.variance_explained.mean() == pytest.approx(
        (values[:2] ** 2).sum() / (values**2).sum()
    )


def test_gaps_are_filled_exactly_in_a_panel_without_noise():
    data, factors, loadings = factor_panel(0, n=20, noise_sd=0, missing=0.2)
    fit = bd.PCA(2, standardize=False).fit(data)
    np.testing.assert_allclose(fit.common_component, factors @ loadings.T, atol=1e-4)


def test_weights_help_when_noise_is_uneven():
    data, factors, _ = factor_panel(0, n=30, noise_sd=np.geomspace(0.1, 3, 30))
    plain, weighted = (
        trace_r2(factors, bd.PCA(2, weighted=w).fit(data).factors) for w in (False, True)
    )
    assert 1 - weighted < 0.5 * (1 - plain)


def test_varimax_matches_statsmodels():
    data = factor_panel(0, ar=(0.5, 0.5, 0.5))[0]
    plain, rotated = bd.PCA(3).fit(data), bd.PCA(3, rotation="varimax").fit(data)
    expected = rotate_factors(plain.loadings.to_numpy(), "varimax")[0]
    np.testing.assert_allclose(
        np.sort(rotated.loadings.abs()), np.sort(np.abs(expected)), atol=1e-3
    )
    np.testing.assert_allclose(rotated.common_component, plain.common_component)


def test_standard_errors_are_those_of_robust_regressions():
    data = factor_panel(0, periods=100, n=25, noise_ar=0.4)[0]
    fit = bd.PCA(2, standardize=False).fit(data)
    across = sm.OLS(data.iloc[7], fit.loadings).fit(cov_type="HC0")
    along = sm.OLS(data["x3"], fit.factors).fit(cov_type="HAC", cov_kwds={"maxlags": 4})
    np.testing.assert_allclose(fit.standard_errors("factors", robust=False).iloc[7], across.bse)
    np.testing.assert_allclose(fit.standard_errors("loadings", robust=False).loc["x3"], along.bse)


def test_factor_bands_cover():
    data, factors, _ = factor_panel(0, periods=1000, n=150, ar=(0.5,))
    fit = bd.PCA(standardize=False).fit(data)
    truth, (lower, upper) = (
        factors * np.linalg.lstsq(factors, fit.factors, rcond=None)[0],
        fit.interval("factors"),
    )
    assert ((lower < truth) & (upper > truth)).mean(axis=None) == pytest.approx(0.9, abs=0.03)


def test_a_wide_panel_needs_no_square_matrix():
    data = factor_panel(0, periods=30, n=4000, missing=0.01)[0]
    tracemalloc.start()
    bd.PCA(2, weighted=True).fit(data).interval("factors")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4000**2 * 8 / 4
