import numpy as np
import pandas as pd
import pytest

import bayesdfm as bd
from bayesdfm.core.results.base import state_of
from tests.simulated import business_cycle, quarterly

DATA = business_cycle(1, periods=240, loadings=(1, 0.8, 0.6, 0.7, 0.9))[0]
EARLY = DATA.iloc[:200]
SWITCHING = bd.MarkovSwitchingDFM()


@pytest.fixture(scope="module")
def fit():
    return bd.EM().fit(EARLY)


def test_new_data_are_matched_by_name_and_date(fit):
    new = DATA.iloc[190:, ::-1].drop(DATA.index[220])
    updated = fit.update(new.set_axis(new.index.to_timestamp(how="end")))
    pd.testing.assert_frame_equal(updated.data, DATA.drop(DATA.index[220]).reindex(DATA.index))
    pd.testing.assert_frame_equal(updated.filtered_factors.iloc[:200], fit.filtered_factors)
    pd.testing.assert_frame_equal(fit.update(DATA).update(EARLY).factors, fit.factors)
    assert fit.update(DATA.iloc[[200]][["x1"]]).data.iloc[-1].count() == 1


def test_a_lost_cell_and_foreign_data_are_named(fit):
    with pytest.warns(bd.DataWarning, match="from 1980-11"):
        assert fit.update(DATA.drop(DATA.index[10])).data.iloc[10].isna().all()
    with pytest.raises(bd.DataError, match="series 'x11', which the fit lacks"):
        fit.update(DATA.rename(columns={"x1": "x11"}))
    with pytest.raises(bd.DataError, match="Duplicate series names: 'x1'"):
        fit.update(DATA[["x1", "x1"]])
    with pytest.raises(bd.DataError, match="dated like the fit"):
        fit.update(DATA.reset_index(drop=True))


@pytest.mark.parametrize("method", [SWITCHING.fit_ml, SWITCHING.fit_two_step])
def test_a_later_slump_leaves_filtered_probabilities_alone(method):
    fit, data = method(EARLY), DATA.copy()
    data.iloc[-4:] -= 6
    probability = fit.update(data).recession_probability("filtered")
    np.testing.assert_allclose(
        probability.iloc[:200], fit.recession_probability("filtered"), atol=1e-9
    )
    assert probability.iloc[-1] > 0.95


def test_covariates_keep_their_scaling():
    covariates = DATA[["x0"]].rolling(3, min_periods=1).mean()
    fit = SWITCHING.fit_ml(EARLY, covariates=covariates)
    with pytest.raises(bd.DataError, match="needs covariates"):
        fit.update(DATA)
    found = fit.update(DATA, covariates=covariates).recession_probability("predicted")
    np.testing.assert_allclose(found.iloc[:200], fit.recession_probability("predicted"))


def test_a_switching_model_with_a_quarterly_series():
    monthly, gdp = DATA.iloc[:, :4], quarterly(DATA["x4"])
    fit = bd.MarkovSwitchingDFM(outlier_threshold=None).fit_ml(monthly, quarterly=gdp)
    assert fit.converged
    assert fit.variance_explained["gdp"] > 0.7
    assert fit.parameters["std_error"].notna().all()
    assert list(fit.forecast(6).mean["gdp"].notna()) == [False, False, True] * 2
    scale = state_of(fit).structure.scale
    total = fit.log_densities().sum() + fit.data.count() @ np.log(scale)
    assert total == pytest.approx(fit.loglikelihood)
    with pytest.raises(bd.DataError, match="'gdp' has a value in mid-quarter"):
        fit.update(DATA.rename(columns={"x4": "gdp"}))
