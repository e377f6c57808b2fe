import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesdfm as bd
from tests.simulated import factor_panel, quarterly

DATA = factor_panel(0, periods=60, n=5, missing=0.05)[0]
STAMPED = DATA.to_timestamp().rename_axis("time")
GDP = quarterly(DATA["x0"].fillna(0))
INSIDE = GDP.set_axis(GDP.index.asfreq("M", "end")).reindex(DATA.index).join(DATA)


def polars(frame):
    library = pytest.importorskip("polars")
    columns = {name: x.to_numpy() for name, x in frame.reset_index().items()}
    return library.DataFrame(columns, nan_to_null=True).with_columns(
        library.col("time").cast(library.Date)
    )


FORMS = {
    "DataArray": lambda: xr.DataArray(STAMPED),
    "turned DataArray": lambda: xr.DataArray(STAMPED).T,
    "Dataset": lambda: STAMPED.to_xarray().assign_coords(source="an office"),
    "polars": lambda: polars(STAMPED),
    "lazy polars": lambda: polars(STAMPED).lazy(),
    "years and months": lambda: DATA.assign(
        Year=DATA.index.year, Month=DATA.index.month
    ).reset_index(drop=True),
    "date objects": lambda: DATA.assign(when=STAMPED.index.date).reset_index(drop=True),
    "date texts": lambda: DATA.assign(period=DATA.index.strftime("%YM%m")).reset_index(drop=True),
    "nullable": lambda: STAMPED.astype("Float64").tz_localize("Asia/Tokyo"),
    "categories": lambda: DATA.astype("category"),
}


@pytest.mark.parametrize("form", FORMS)
def test_other_tables_give_the_same_panel(form):
    found = bd.PCA().fit(FORMS[form]()).data
    pd.testing.assert_frame_equal(found, DATA, check_names=False, check_column_type=False)


def test_a_masked_array_has_missing_cells():
    found = bd.PCA().fit(np.ma.masked_invalid(DATA.to_numpy()).copy()).data
    np.testing.assert_array_equal(found, DATA)


@pytest.mark.parametrize("frequency", ["YE", "QS", "W-FRI", "B"])
def test_every_frequency_fits_updates_and_forecasts(frequency):
    data = DATA.set_axis(pd.date_range("1960-01-04", periods=60, freq=frequency))
    fit, whole = bd.EM().fit(data.iloc[:57]), bd.EM().fit(data)
    assert fit.forecast(3).mean.index.equals(whole.data.index[-3:])
    news = fit.news(data.iloc[57:59], target="x0", period=data.index[-1])
    assert news.old == pytest.approx(fit.forecast(3).mean["x0"].iloc[-1])
    result = bd.backtest(bd.TwoStep(), data, target="x0", start=data.index[-3], horizons=1)
    assert result.failures.empty
    assert result.scores()["periods"].eq(data["x0"].iloc[-2:].count()).all()


@pytest.mark.parametrize(
    "fit",
    [
        bd.EM(idiosyncratic="ar1").fit,
        bd.BridgeEquation().fit,
        bd.CollapsedDFM("gdp", n_factors=1).fit,
        bd.MarkovSwitchingDFM(outlier_threshold=None).fit_ml,
    ],
)
@pytest.mark.filterwarnings("ignore::bayesdfm.FitWarning")
def test_a_quarterly_column_is_recognised_and_keeps_its_place(fit):
    before = INSIDE.copy()
    found, expected = fit(INSIDE), fit(DATA, quarterly=GDP)
    pd.testing.assert_frame_equal(INSIDE, before)
    assert list(found.loadings.index) == list(INSIDE)
    pd.testing.assert_series_equal(
        found.nowcast(horizon=1).mean, expected.nowcast(horizon=1).mean, atol=2e-3
    )
    assert list(bd.spectrum(found).density) == list(DATA)


def test_quarters_dated_by_their_first_month_are_moved():
    early = INSIDE.assign(gdp=INSIDE["gdp"].shift(-2))
    with pytest.warns(bd.DataWarning, match="'gdp' is quarterly"):
        fit = bd.TwoStep().fit(early)
    with pytest.warns(bd.DataWarning, match="'gdp' is quarterly"):
        pd.testing.assert_frame_equal(fit.update(early).data, INSIDE)


def test_a_quarterly_column_is_differenced_by_quarter():
    levels = INSIDE[["gdp"]].assign(x=np.arange(60.0))
    changes = bd.transform(levels, "diff")
    np.testing.assert_allclose(changes["gdp"].dropna(), GDP["gdp"].diff().dropna())
    pd.testing.assert_frame_equal(bd.untransform(changes, "diff", levels=levels.iloc[:6]), levels)


@pytest.mark.parametrize("model", [bd.DiffusionIndex("x0", n_factors=1, horizon=1), bd.TwoStep()])
def test_a_backtest_takes_a_quarterly_column(model):
    assert bd.backtest(model, INSIDE, target="x0", start="1984-10", refit_every=2).failures.empty


def test_xarray_dates_win_over_the_names_of_dimensions():
    array = xr.DataArray(
        STAMPED.to_numpy(), {"date": ("obs", STAMPED.index.to_numpy())}, ("obs", "month")
    )
    np.testing.assert_array_equal(bd.PCA().fit(array[::-1]).data, DATA)
