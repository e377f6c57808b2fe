import numpy as np
import pandas as pd
import pytest

import bayesdfm as bd

CLEAN = "date,a,b\n2019-11-01,1.5,\n2019-12-01,1234.25,-2\n2020-01-01,3,4\n"
LONG = "id,date,value\na,2019-11,1.5\na,2019-12,1234.25\na,2020-01,3\nb,2020-01,4\nb,2019-12,-2\n"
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
        CLEAN.replace("2019-11-01", "2019-11*").replace("2020-01-01", "2020-01 (p)"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("1234.25", '"1,234.25"').replace(",\n", ",#N/A\n"),
        "Monthly data\n\n" + CLEAN + "\nSource: a statistical office\n",
        "2020-02-15\nTitle:,Output,Prices\n" + CLEAN + "Source:,an office\n2020\n",
        CLEAN.replace("a,b\n", "a,b\nunit,%,EUR\nunit multiplier,0,6\n"),
        CLEAN.replace("a,b\n", "a,b,b_FLAGS\n"),
        ",date,a,b\n1,2019-11,1.5,NA\n2,2019-12,1234.25,-2\n3,2020-01,3,4\n",
        "Year,Month,a,b\n2019,11,1.5,\n2019,12,1234.25,-2\n2020,1,3,4\n",
        "Year,Month,a,b\n2019,Nov,1.5,\n,Dec,1234.25,-2\n2020,January,3,4\n",
        "a,b,time\n1.5,,201911\n1234.25,-2,201912\n3,4,202001\n",
        "name,2019-11,2019-12,2020-01\na,1.5,1234.25,3\nb,:,-2,4\n",
        LONG,
        CLEAN + "\n2020,figures are provisional\n",
        LONG.replace("a,2019-12", ",2019-12").replace("a,2020", ",2020"),
        "id,year,period,value\n"
        + LONG.partition("\n")[2].replace("9-1", "9,M1").replace("0-0", "0,M0"),
        ",date,a,b\n50,01nov2019,1.5,.a\n51,01dec2019,1234.25,-2\n53,01jan2020,3,4\n",
        "date,a,b\n1,2019-11,1.5,NA\n2,2019-12,1234.25,-2\n3,2020-01,3,4\n",
        "date,year,a,b\n2019-11,2019,1.5,\n2019-12,2019,1234.25,-2\n2020-01,2020,3,4\n",
        "Source,ONS,BLS\n\n" + CLEAN.replace("date", "obs"),
        LONG.replace("id,", "id,unit,")
        .replace("a,2", "a,EUR,2")
        .replace("b,2", "b,%,2")
        .replace("date", "TIME_PERIOD"),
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
        (CLEAN.replace("a,b", "a,доход").encode("cp1251"), "encoding="),
        ("date,a\n01/02/2020,1\n01/03/2020,2\n", "dayfirst="),
        ("date;a\n2020-01;1,234\n2020-02;2,345\n", "decimal="),
        (LONG + "b,2019-12,7\n", "line 7, .* repeats 2019-12 for 'b'"),
        (LONG.replace("-2\n", "low\n"), "'b' holds text: 'low' on line 6, column 3"),
        (CLEAN.replace("2019-11-01", "2019-11-0l"), "Line 2 .* starts with '2019-11-0l'"),
        (CLEAN.replace("2020-01-01", "later"), "Line 4 .* starts with 'later'"),
        ("date,a\n2020-01,low\n2020-02,high\n", "'a' holds text"),
        (CLEAN.replace("2019-12-01", '"Note\n2019-12-01'), "Line 3 .* never closed"),
        ("date,a,date,b\n2020-01,1,2020-07,2\n2020-02,3,2020-08,4\n", "side by side"),
        ("date,a,s\n2020-01,1,A\n2020-02,2,A\n2020-03,3,P\n2020-03,4,F\n", "series_column="),
        ("date\ta\n2020-01\t980\n2020-02\t1.010\n", "decimal="),
        (b"PK\x03\x04 cut short", "is damaged"),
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


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("a,b", "a,b,Flags").replace("3,4", "3,4,provisional"),
        CLEAN.replace("a,b", "a,,b")
        .replace("1.5,", "1.5,,")
        .replace("25,", "25,e,")
        .replace("3,4", "3,p,4"),
        CLEAN.replace("3,4", "3 p,4").replace("1.5,", "1.5,: c"),
        LONG.replace("value", "value,OBS_STATUS").replace(",4\n", ",4,P\n"),
    ],
)
def test_flags_are_set_aside_with_a_warning(write, content):
    with pytest.warns(bd.DataWarning, match=r"flags.*not read"):
        pd.testing.assert_frame_equal(bd.read_panel(write(content)), EXPECTED)


def test_long_layouts_with_several_keys_or_values(write):
    rows = [
        f"{x},{y},2020-0{t},{t},{-t}" for x in ("NA", "DE") for y in ("jobs", "pay") for t in (1, 2)
    ]
    path = write("\n".join(["geo,item,date,level,change", *rows]))
    assert bd.read_panel(path)["NA / pay / change"].tolist() == [-1, -2]
    with pytest.warns(bd.DataWarning, match="column 'level'"):
        found = bd.read_panel(
            path, series_column=["geo", "item"], value_column="change", date_column="date"
        )
    assert list(found) == ["NA / jobs", "NA / pay", "DE / jobs", "DE / pay"]


def test_code_pages_and_stray_spellings_are_not_guessed_silently(write):
    with pytest.warns(bd.DataWarning, match="Western European"):
        assert "Größe" in bd.read_panel(write(CLEAN.replace("b", "Größe").encode("cp1252")))
    assert "доход" in bd.read_panel(
        write(CLEAN.replace("b", "доход").encode("cp1251")), encoding="cp1251"
    )
    with pytest.warns(bd.DataWarning, match="'B', 'b' in"):
        bd.read_panel(write(LONG.replace("b,2020", "B,2020")))


def test_workbooks(tmp_path):
    path, dated = tmp_path / "book.xlsx", EXPECTED.to_timestamp()
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Notes": ["Downloaded on", "2020-02-15"]}).to_excel(book, sheet_name="About")
        dated.to_excel(book, sheet_name="Data", startrow=2, startcol=1)
    pd.testing.assert_frame_equal(bd.read_panel(path), EXPECTED)
    with pd.ExcelWriter(path, mode="a") as book:
        (dated / 1000).to_excel(book, sheet_name="Thousands")
    with pytest.raises(bd.DataError, match=r"'Data', 'Thousands'\. Choose one with sheet="):
        bd.read_panel(path)
    pd.testing.assert_frame_equal(bd.read_panel(path, sheet=2), EXPECTED / 1000)
    with pytest.raises(bd.SpecificationError, match="Did you mean 'Data'"):
        bd.read_panel(path, sheet="data")


@pytest.mark.filterwarnings("ignore:.*flags")
@pytest.mark.parametrize(
    ("name", "shape", "date", "series", "value"),
    [
        ("bundesbank_gold.csv", (825, 1), "2018-08", 0, 1201.859),
        ("ecb_portal_long_rate_FR.csv", (482, 1), "1986-02", 0, 9.81),
        ("eurostat_namq_10_gdp.csv", (48, None), "2005Q1", 0, 84546.2),
        ("fred_graph_2025.xlsx", (2610, 2), "2015-09-01", 1, 4636.1),
        ("fred_multi_series.csv", (254, 5), "1960Q2", 1, 11.544),
    ],
)
def test_downloads_from_statistical_offices(reference_data, name, shape, date, series, value):
    path = reference_data / "exports" / name
    found = bd.read_panel(path)
    if shape[1] is None:
        long = pd.read_csv(path, thousands=",", na_values=":")
        np.testing.assert_array_equal(
            found, long.pivot(index="TIME", columns="GEO", values="Value")[found.columns]
        )
        shape = (48, long["GEO"].nunique())
    assert found.shape == shape
    assert found.loc[pd.Period(date)].iloc[series] == value
