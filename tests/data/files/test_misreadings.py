"""Files that were once read wrongly in silence, or refused."""

import io
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import bayesdfm as bd

MONTHS = pd.period_range("2000-01", periods=36, freq="M")
X = np.arange(36) % 7 + 0.5
pytestmark = pytest.mark.filterwarnings("ignore::bayesdfm.DataWarning")


def read(content, **options):
    return bd.read_panel(
        (io.StringIO if isinstance(content, str) else io.BytesIO)(content), **options
    )


def stata(frame, **options):
    frame.to_stata(file := io.BytesIO(), write_index=False, **options)
    return file.getvalue()


def days_since(zero):
    return pd.DataFrame({"date": (MONTHS.to_timestamp() - pd.Timestamp(zero)).days, "x": X})


def test_days_from_another_zero_in_text():
    with pytest.warns(bd.DataWarning, match="days since 1970-01-01"):
        assert read(days_since("1970-01-01").to_csv(index=False)).index.equals(MONTHS)
    # Stata's starts of months are a spreadsheet's ends of months, sixty years earlier.
    with pytest.warns(bd.DataWarning, match="days since 1899-12-30, and so begin on 1939"):
        read(days_since("1960-01-01").to_csv(index=False))


def test_a_kind_of_file_tells_its_day_zero():
    import openpyxl

    assert read(stata(days_since("1960-01-01").astype({"date": "int32"}))).index.equals(MONTHS)
    book = openpyxl.Workbook()
    book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    for row in [("date", "x"), *days_since("1904-01-01").itertuples(index=False)]:
        book.active.append(row)
    book.save(file := io.BytesIO())
    assert read(file.getvalue()).index.equals(MONTHS)


def test_working_days_in_utc():
    days = pd.bdate_range("2021-01-04", periods=200, tz="Europe/Berlin")
    with pytest.warns(bd.DataWarning, match="local midnights"):
        found = read(pd.DataFrame({"x": np.arange(200.0)}, days.tz_convert("UTC")).to_csv())
    assert found.index.equals(days.tz_localize(None).to_period("D"))


def test_the_types_of_parquet():
    fiscal = pd.period_range("2010Q1", periods=36, freq="Q-MAR")
    wide = pd.DataFrame({"date": fiscal, "x": X, "up": X > 3})
    assert read(wide.to_parquet()).index.equals(fiscal)
    found = read(wide.assign(y=[Decimal(f"{x - 0.5:.10f}") for x in X]).to_parquet())
    assert found.index[0].start_time == fiscal[0].start_time
    np.testing.assert_array_equal(found, np.c_[X, X > 3, X - 0.5])


def test_stata_labels_name_series_but_replace_no_value():
    wide = pd.DataFrame({"date": MONTHS.to_timestamp(), "strikes": np.int16(X)})
    found = read(stata(wide, value_labels={"strikes": {0: "None"}}))
    np.testing.assert_array_equal(found["strikes"], wide["strikes"])
    long = pd.concat([wide.assign(series=np.int16(k)) for k in (1, 2)])
    assert list(read(stata(long, value_labels={"series": {1: "a", 2: "b"}}))) == ["a", "b"]


def test_a_stata_file_in_an_archive():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("a.dta", stata(pd.DataFrame({"date": MONTHS.to_timestamp(), "x": X})))
    np.testing.assert_array_equal(read(file.getvalue())["x"], X)


def sdmx(periods, more=""):
    rows = [
        f"{name},{x},{k % 9}.5{more}" for name, own in periods.items() for k, x in enumerate(own)
    ]
    return read(
        "\n".join(["ID,TIME_PERIOD,OBS_VALUE" + ",REPORTING_YEAR_START_DAY" * bool(more), *rows])
    )


def test_sdmx_periods():
    years = range(2010, 2020)
    thirds = sdmx({"a": [f"{y}-T{k}" for y in years for k in (1, 2, 3)]}).index
    assert (len(thirds), thirds[1].start_time) == (30, pd.Timestamp("2010-05-01"))
    assert str(sdmx({"a": [f"{y}-A1" for y in years]}).index[0]) == "2010"
    quarters = {"a": [f"{y}-Q{k}" for y in years for k in (1, 2, 3, 4)]}
    assert sdmx(quarters, ",--07-01").index[0].start_time == pd.Timestamp("2010-07-01")
    with pytest.raises(bd.DataError, match="REPORTING_YEAR_START_DAY '--04-06'"):
        sdmx(quarters, ",--04-06")


def test_months_beside_days_go_to_their_last_rows():
    days = pd.bdate_range("2000-01-01", "2002-12-31")
    found = sdmx({"rate": days.strftime("%Y-%m-%d"), "output": MONTHS})
    last = days.to_series().groupby(days.to_period("M")).max()
    assert (len(found), found["output"].dropna().index.to_timestamp().tolist()) == (
        len(days),
        last.tolist(),
    )


def test_no_row_is_dropped_without_a_word():
    rows = [
        "Code,Name,Note,2030,2031,2032",
        "A,Oats,dry,1,2,3",
        "B,Rye",
        "C,Rice,wet,4,5,7",
        "D,Corn",
    ]
    text = "\n".join(rows)
    assert read(text).count().to_dict() == {"A": 3, "B": 0, "C": 3, "D": 0}
    with pytest.warns(bd.DataWarning, match="rows 'Tcode' above"):
        read("Name,A,B\nTcode,5,2\n2030-01,1,2\n2030-02,2,3\n2030-03,3,1")
    days = pd.date_range("2030-01-04", periods=20, freq="7D").insert(13, pd.Timestamp("2030-03-31"))
    with pytest.warns(bd.DataWarning, match="'2030-03-31' between"):
        assert len(read(pd.DataFrame({"x": range(21)}, days).to_csv())) == 20
    with pytest.warns(bd.DataWarning, match="column 3, which has no name"):
        assert list(
            read(pd.DataFrame({"a": X, "": [1] + [None] * 35, "b": X}, MONTHS).to_csv())
        ) == ["a", "b"]


def test_names_that_take_more_than_one_cell():
    with pytest.warns(bd.DataWarning, match="several rows named 'Other'"):
        found = read("Item,2030/01,2030/02\nFood,1,2\n Other,3,4\nFuel,5,6\n Other,7,8")
    assert found.iloc[0].to_dict() == {"Food": 1, "Other": 3, "Fuel": 5, "Other (2)": 7}
    found = read(",,Gross,Net\nDate,Price,Yield,Yield\n2030-01,1,2,3\n2030-02,4,5,6")
    assert list(found) == ["Price", "Gross Yield", "Net Yield"]


def test_chinese_quarters():
    content = "指标,2031年第一季度,2030年第四季度\n产量,2,1".encode("gbk")
    with pytest.raises(bd.DataError, match="'gbk'"):
        read(content)
    assert read(content, encoding="gbk")["产量"].rename(str).to_dict() == {"2030Q4": 1, "2031Q1": 2}
