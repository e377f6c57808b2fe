import numpy as np
import pandas as pd
import pytest

import bayesdfm as bd
from bayesdfm.data.checks.usable import as_panel
from tests.simulated import monthly


@pytest.fixture
def data():
    return monthly(np.random.default_rng(0).normal(size=(40, 3)))


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x.to_timestamp(),
        lambda x: x.to_timestamp(how="end"),
        lambda x: x.to_timestamp().tz_localize("Asia/Tokyo"),
        lambda x: x.to_timestamp().reset_index(),
        lambda x: x.set_axis(x.index.astype(str)),
        lambda x: x.iloc[::-1],
        lambda x: x.astype("Float64"),
        lambda x: x.astype(object),
    ],
)
def test_other_forms_give_the_same_panel(data, change):
    changed = change(data)
    before = changed.copy()
    pd.testing.assert_frame_equal(as_panel(changed).frame(), data, check_names=False)
    pd.testing.assert_frame_equal(changed, before)


@pytest.mark.parametrize(
    ("given", "expected"),
    [("QS", "Q-DEC"), ("QE", "Q-DEC"), ("YS", "Y-DEC"), ("W-FRI", "W-FRI"), ("B", "D")],
)
def test_frequencies_are_recognised(data, given, expected):
    index = pd.DatetimeIndex(list(pd.date_range("1990", periods=40, freq=given)))
    panel = as_panel(data.set_axis(index))
    assert (panel.index.freqstr, len(panel.index)) == (expected, 40)


def test_an_absent_month_becomes_a_blank_row(data):
    frame = as_panel(data.drop(data.index[5]).to_timestamp()).frame()
    assert frame.index.equals(data.index)
    assert frame.iloc[5].isna().all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.iloc[:5], "Too few rows: 5"),
        (lambda x: x.iloc[:0], "Too few rows"),
        (lambda x: x.iloc[:, :0], "no series"),
        (lambda x: x.assign(x1=np.nan), "No observations in series 'x1'"),
        (lambda x: x.assign(x1=0.1), "Constant values in series 'x1'"),
        (lambda x: x.assign(x1=[1, 2, "n.v."] + [3] * 37), "'x1' holds text: 'n.v.' at 1980-03"),
        (lambda x: x.assign(x1=[1, np.inf] * 20), "'x1' is infinite at 1980-02"),
        (lambda x: pd.concat([x, x.iloc[[3]]]), "Duplicate dates: '1980-04'"),
        (lambda x: x.set_axis(["a", "b", "a"], axis=1), "Duplicate series names: 'a'"),
        (lambda x: np.zeros((3, 3, 3)), "periods by series"),
        (lambda x: "data.csv", "read_panel"),
    ],
)
def test_bad_data_are_refused_by_name(data, change, message):
    with pytest.raises(bd.DataError, match=message):
        bd.MarkovSwitchingDFM().fit(change(data))


def test_trending_levels_get_a_warning(data):
    with pytest.warns(bd.DataWarning, match="'x2' looks like a trending level"):
        as_panel(data.assign(x2=(1 + data["x2"]).cumsum()))


@pytest.mark.filterwarnings("error")
def test_transformed_fred_md_gets_no_warning():
    assert as_panel(bd.datasets.fred_md()).values.shape[1] == 115
