import numpy as np
import pandas as pd
import pytest

import bayesdfm as bd

CLEAN = "date,a,b\n2019-11-01,1.5,\n2019-12-01,1234.25,-2\n2020-01-01,3,4\n"
EXPECTED = pd.DataFrame(
    {"a": [1.5, 1234.25, 3], "b": [np.nan, -2, 4]}, pd.period_range("2019-11", periods=3, freq="M")
)


@pytest.fixture
def write(tmp_path):
    def write(content):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        "a,date,b\n1.5,2019-11,\n1234.25,2019-12,-2\n3,2020-01,4\n",
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("1234.25", '"1,234.25"').replace(",\n", ",#N/A\n"),
        "Monthly data\n\n" + CLEAN + "\nSource: a statistical office\n",
    ],
)
def test_spellings_of_one_table(write, content):
    pd.testing.assert_frame_equal(bd.read_panel(write(content)), EXPECTED)


@pytest.mark.parametrize(
    "form", ["%Y-%m", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%YM%m", "%Y%b", "%b-%y", "%Y:%m", "%Y%m"]
)
def test_spellings_of_dates(write, form):
    text = EXPECTED.set_axis(EXPECTED.to_timestamp().index.strftime(form)).to_csv()
    pd.testing.assert_frame_equal(bd.read_panel(write(text)), EXPECTED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "needs a column of dates"),
        (CLEAN.replace("-2", "low"), "'b' holds text: 'low' on line 3"),
        (CLEAN.replace("-2", "inf"), "'b' is infinite at 2019-12"),
        (CLEAN.replace("2019-12-01", "total"), "Line 3 .* starts with 'total'"),
        (CLEAN.replace("2019-12-01", "2019-13-01"), "'2019-13-01' is not a date"),
        (CLEAN.replace("2019-12", "2019-11"), "Duplicate dates: '2019-11'"),
        (CLEAN.replace("3,4", "3,4,5"), "Line 4 .* without a name"),
        (CLEAN.replace("a,b", "a,a"), "Duplicate series names"),
        (CLEAN.partition("\n")[2], "no row of series names"),
        (CLEAN.replace("a,b", "a,é").encode("cp1252"), "encoding="),
        ("date,a\n01/02/2020,1\n01/03/2020,2\n", "dayfirst="),
        ("date;a\n2020-01;1,234\n2020-02;2,345\n", "decimal="),
    ],
)
def test_faults_are_named(write, content, message):
    with pytest.raises(bd.DataError, match=message):
        bd.read_panel(write(content))


def test_all_seven_codes(write):
    x = np.array([2.0, 3, 5, 9])
    rows = [f"{month}/1/2000," + ",".join([str(value)] * 7) for month, value in enumerate(x, 1)]
    path = write("\n".join(["sasdate,a,b,c,d,e,f,g", "Transform:,1,2,3,4,5,6,7", *rows, ",,,,,,,"]))
    expected = [9, 4, 2, np.log(9), np.log(9 / 5), np.log(9 / 5) - np.log(5 / 3), 9 / 5 - 5 / 3]
    np.testing.assert_allclose(bd.read_fred(path, dayfirst=False).iloc[-1], expected)
    np.testing.assert_array_equal(bd.read_fred(path, transform=False, dayfirst=False)["g"], x)
    with pytest.raises(bd.DataError, match="Use read_panel"):
        bd.read_fred(write(CLEAN))


@pytest.mark.parametrize(
    ("name", "first", "last"),
    [
        ("2023-10", "1959-01", "2023-09"),
        ("2026-03-MD", "1959-01", "2026-02"),
        ("2026-02-QD", "1959Q1", "2025Q4"),
    ],
)
def test_official_files(reference_data, name, first, last):
    path = reference_data / "fred" / f"{name}.csv"
    data = bd.read_fred(path)
    assert (str(data.index[0]), str(data.index[-1])) == (first, last)
    levels = pd.read_csv(path).dropna(subset="sasdate")["INDPRO"].iloc[-len(data) :]
    np.testing.assert_allclose(data["INDPRO"], np.log(levels).diff())


def test_logarithms_of_negative_numbers_are_refused():
    with pytest.raises(bd.DataError, match="'b' is -2 at 2019-12"):
        bd.transform(EXPECTED, "growth")


def test_outliers_are_ten_interquartile_ranges_out():
    data = pd.DataFrame({"a": [-41.0, -2, -2, -1, 0, 1, 2, 2, 39], "b": [0.0] * 8 + [1]})
    assert bd.remove_outliers(data).isna().to_numpy().nonzero() == ([0], [0])


def test_bundled_data_are_consistent():
    data, groups = bd.datasets.fred_md(), bd.datasets.fred_md_groups()
    assert data.shape == (811, 115)
    assert groups.index.equals(data.columns)
    assert groups.notna().all()
    assert not {"OILPRICEx", "TWEXAFEGSMTHx"} & set(data)
    np.testing.assert_allclose(bd.datasets.us_coincident()["INDPRO"], 100 * data["INDPRO"].iloc[1:])
    assert bd.datasets.us_gdp().loc["2020Q2", "GDPC1"] == pytest.approx(-8.2, abs=0.2)
