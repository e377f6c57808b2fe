import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bayesdfm as bd
from tests.calendars import mixed
from tests.simulated import factor_panel, quarterly


@pytest.mark.parametrize(("last", "lead"), [("1996-04", 2), ("1996-05", 1), ("1996-06", 0)])
def test_unrestricted_midas_is_least_squares(last, lead):
    data = factor_panel(0, periods=200, n=9, ar=(0.8, 0.3))[0]
    gdp = quarterly(data.pop("x8"), [1, 2, 3, 2, 1]).squeeze().dropna().loc[:"1996Q1"]
    model = bd.FactorMIDAS("gdp", n_factors=2, lags=4, weights="unrestricted", horizon=1)
    fit = model.fit(data.loc[:last], quarterly=gdp)
    nowcast = fit.nowcast(horizon=1)
    for ahead, period in enumerate(nowcast.mean.index[-2:]):
        quarters = pd.period_range(gdp.index[0], period)
        months = quarters.asfreq("M", "E") - lead - 3 * ahead
        lagged = [fit.factors[name].reindex(months - k) for name in ("F1", "F2") for k in range(4)]
        x = np.column_stack([np.ones(len(months)), gdp.reindex(quarters - 1 - ahead), *lagged])
        theirs = sm.OLS(gdp.reindex(quarters).to_numpy(), x, missing="drop").fit()
        np.testing.assert_allclose(fit.coefficients.loc[period], theirs.params, atol=1e-9)
        predicted = theirs.get_prediction(x[-1:])
        assert nowcast.mean[period] == pytest.approx(predicted.predicted_mean[0])
        width = nowcast.interval(0.6826894921)[1][period] - nowcast.mean[period]
        assert width == pytest.approx(predicted.se_obs[0])
    assert fit.equations["lead"].tolist() == [lead, lead + 3]


def test_almon_weights_are_recovered():
    data = factor_panel(1, periods=3000, n=30, ar=(0.3,))[0]
    factor = bd.TwoStep().fit(data).factors["F1"]
    weights = np.exp(0.5 * np.arange(12) - 0.1 * np.arange(12) ** 2)
    noise = np.random.default_rng(0).normal(0, 0.2, 1000)
    y = (np.convolve(factor, 2 * weights / weights.sum())[:3000][2::3] + noise)[:-1]
    y = pd.Series(y, pd.period_range("1980Q1", periods=999, freq="Q"), name="y")
    fit = bd.FactorMIDAS("y", lags=12, own_lags=0, horizon=0).fit(data, slower=[y])
    np.testing.assert_allclose(
        fit.coefficients.iloc[0, 1:], 2 * weights / weights.sum(), atol=0.015
    )


def test_weekly_factors_beat_the_autoregression_in_a_backtest():
    data, slower, _ = mixed("W-SAT", "2005-01-08", 600, 5, y=("M", "average", 12)).simulate(
        0, gaps=0
    )
    models = {x: bd.FactorMIDAS("y", weights=x, horizon=0) for x in ("almon", "unrestricted")}
    record = bd.backtest(models, data, slower=slower, start="2014-01", step=2, progress=False)
    assert record.failures.empty
    scores = record.scores().xs(4, level="week")
    assert (scores["relative_rmse"].droplevel(0)[list(models)] < 0.8).all()


def test_what_it_cannot_do_is_named():
    data, slower, _ = mixed("B", "2015-01-05", 900, 66, y=("Q", "average", 4)).simulate(0, gaps=0)
    with pytest.raises(bd.DataError, match="use Almon weights"):
        bd.FactorMIDAS("y", weights="unrestricted").fit(data, slower=slower)
    with pytest.raises(bd.SpecificationError, match="only slower series"):
        bd.FactorMIDAS("a").fit(data, slower=slower)
    with pytest.raises(bd.SpecificationError, match="horizon=1 is beyond"):
        bd.FactorMIDAS("y", horizon=0, own_lags=0).fit(data, slower=slower).nowcast(horizon=1)
