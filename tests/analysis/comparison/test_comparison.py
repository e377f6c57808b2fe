import numpy as np
import pandas as pd
import pytest
from statsmodels.multivariate.cancorr import CanCorr

import bayesdfm as bd
from tests.simulated import business_cycle, factor_panel, trace_r2

DATA, FACTORS, _ = factor_panel(0, n=20)


def test_measures_against_known_factors():
    fit = bd.PCA(3).fit(DATA)
    found = bd.compare(fit, FACTORS)
    assert found.trace_r2 == pytest.approx(trace_r2(FACTORS, fit.factors))
    np.testing.assert_allclose(found.canonical_correlations, CanCorr(FACTORS, fit.factors).cancorr)
    assert bd.compare(FACTORS, fit).trace_r2 == pytest.approx(trace_r2(fit.factors, FACTORS))
    assert not hasattr(found, "common_distance")


def test_rotation_dates_and_column_order_do_not_matter():
    fit = bd.EM(2).fit(DATA)
    found = bd.compare(fit, (fit.factors @ np.array([[2.0, 1], [-1, 3]]) + 4).iloc[50:])
    np.testing.assert_allclose(found.aligned, fit.factors.iloc[50:], atol=1e-10)
    found = bd.compare(bd.PCA(2).fit(DATA), bd.PCA(2, rotation="varimax").fit(DATA.iloc[:, ::-1]))
    expected = {"trace_r2": 1, "common_distance": 0, "loading_coverage": 1, "factor_coverage": 1}
    assert found.table[list(expected)].to_dict() == pytest.approx(expected)
    assert bd.compare(fit, fit).band_width_ratio == pytest.approx(1)
    assert len(found.plot().axes) == 2


def test_faults_are_named():
    fit = bd.PCA(2).fit(DATA.iloc[:100])
    with pytest.raises(bd.DataError, match="0 dates in common"):
        bd.compare(fit, bd.PCA(2).fit(DATA.iloc[100:]))
    with pytest.raises(bd.DataError, match="200 rows, and the fit 100"):
        bd.compare(fit, FACTORS)
    with pytest.raises(bd.SpecificationError, match="Call fit first"):
        bd.compare(fit, bd.EM())


def test_ranking_finds_the_number_of_factors():
    models = {
        "one": bd.EM(1),
        "two": bd.EM(2),
        "six": bd.EM(6),
        "bayes": bd.BayesianDFM(2).fit_laplace,
    }
    table = bd.rank_models(models, DATA, seed=0, draws=100)
    assert set(table.index[:2]) == {"two", "bayes"}
    assert table.loc["one", "difference"] < -3 * table.loc["one", "std_error"]
    whole, early = (bd.EM(2).fit(DATA.iloc[:150]).update(DATA.iloc[:rows]) for rows in (200, 150))
    jacobian = 50 * np.log(DATA.iloc[:150].std()).sum()
    assert table.loc["two", "log_score"] == pytest.approx(
        whole.loglikelihood - early.loglikelihood - jacobian
    )


def test_ranking_finds_regimes():
    data = business_cycle(0, periods=900, gap=4)[0]
    switching = bd.MarkovSwitchingDFM(local_mean_years=None, outlier_threshold=None).fit_ml
    table = bd.rank_models(
        {"linear": bd.EM(idiosyncratic="ar1"), "switching": switching}, data, holdout=0.5
    )
    assert list(table.index) == ["switching", "linear"]
    assert table["difference"].min() > -0.3 * table["periods"].iloc[0]


def test_many_fits_are_compared_on_the_axes_of_the_posterior():
    data = factor_panel(0, periods=200, n=12)[0]
    posterior = bd.BayesianDFM(2, peaks="ignore").fit_laplace(data, draws=300, seed=0)
    turned = bd.EM(2, rotation="varimax").fit(data)
    spoilt = bd.EM(2).fit(data.assign(x3=data["x3"].to_numpy()[::-1]))
    found = bd.compare(
        turned, posterior, spoilt, bd.PCA(1).fit(data), names=["EM", "Bayes", "spoilt", "PCA"]
    )
    assert list(found.table) == ["EM", "spoilt", "PCA"]
    pd.testing.assert_series_equal(
        found.table["EM"], bd.compare(posterior, turned).table, check_names=False
    )
    plain = bd.compare(posterior, bd.EM(2).fit(data)).estimates
    for name, table in found.estimates.items():  # a rotation makes no difference
        np.testing.assert_allclose(table["EM"], plain[name]["EM"], atol=1e-6)
    assert found.estimates["loadings"]["PCA"].isna().all()
    differences = found.differences.query("quantity != 'variance_explained'")
    assert set(differences["fit"]) == {"spoilt"}
    assert differences["entry"].iloc[0].startswith("x3")
    assert "spoilt, loadings: " in repr(found)
    assert len(found.plot().axes) == 2 + 3
