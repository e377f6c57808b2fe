"""Made-up numbers in the layouts that statistical offices publish."""

import calendar
import io
import warnings

import numpy as np
import pandas as pd
import pytest

import bayesdfm as bd

MONTHS = pd.period_range("2019-01", periods=36, freq="M")
VALUES = np.round(100 + np.arange(36)[:, None] * [0.5, -0.25] + [0, 50], 2)
TWO = pd.DataFrame(VALUES, MONTHS, ["a", "b"])
QUARTERS = TWO.iloc[:12].set_axis(pd.period_range("2019Q1", periods=12, freq="Q"))


def lines(form, frame=TWO, **words):
    """One line per period, from its date `t`, its values `a` and `b`, and its month's words."""
    rows = frame.itertuples()
    return "".join(
        form.format(t=t, a=a, b=b, **{k: x.split()[t.month - 1] for k, x in words.items()}) + "\n"
        for t, a, b in rows
    )


def across(form, mark=",", frame=TWO):
    return mark.join(form.format(t=t, a=a, b=b) for t, a, b in frame.itertuples())


def by_year(mark=",", extra="", name="a"):
    years = TWO[name].groupby(MONTHS.year)
    return "".join(mark.join(map(str, [year, *x])) + extra + "\n" for year, x in years)


def read(text, **arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return bd.read_panel(io.StringIO(text), **arguments), " ".join(
            str(x.message) for x in caught
        )


ENGLISH = " ".join(calendar.month_abbr[1:])
LANGUAGES = {
    "German": "Januar Februar März April Mai Juni Juli August September Oktober November Dezember",
    "French": "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
    "Spanish": "Ene Feb Mar Abr May Jun Jul Ago Sep Oct Nov Dic",
    "Italian": "gen feb mar apr mag giu lug ago set ott nov dic",
    "Portuguese": "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro "
    "dezembro",
    "Dutch": "januari februari maart april mei juni juli augustus september oktober november "
    "december",
}  # fmt: skip
SDMX = "DATAFLOW,FREQ,REF_AREA,TIME_PERIOD,OBS_VALUE,OBS_STATUS,UNIT_MULT,DECIMALS\n"
BOTH = {
    "sdmx": SDMX + lines("X:Y(1.0),M,a,{t},{a},A,0,2\nX:Y(1.0),M,b,{t},{b},A,3,1"),
    "bls flat": "series_id\tyear\tperiod\tvalue\tfootnote_codes\n"
    + lines("a   \t{t.year}\tM{t.month:02}\t  {a}\t")
    + lines("b   \t{t.year}\tM{t.month:02}\t  {b}\tP"),
    "bls with annual means": "Series ID,Year,Period,Label,Value\n"
    + lines("a,{t.year},M{t.month:02},{t.year} {m},{a}", m=ENGLISH)
    + "a,2019,M13,2019 Annual,102.7\n"
    + lines("b,{t.year},M{t.month:02},{t.year} {m},{b}", m=ENGLISH),
    "statcan": '"REF_DATE","GEO","DGUID","Products","UOM","UOM_ID","SCALAR_FACTOR","SCALAR_ID",'
    '"VECTOR","COORDINATE","VALUE","STATUS","SYMBOL","TERMINATED","DECIMALS"\n'
    + lines(
        '"{t}","Canada","2016A","a","2002=100","17","units","0","v41","2.2","{a}","","","","1"\n'
        '"{t}","Canada","2016A","b","2002=100","17","units","0","v42","2.3","{b}","","","","1"'
    ),
    "world bank": '"Data Source","Monitor",\n\n"Last Updated Date","2024-03-28",\n\n'
    f'"Country Name","Country Code","Indicator Name",{across("{t.year}M{t.month:02}")},\n'
    f'"a","AAA","Output",{across("{a}")},\n"b","BBB","Output",{across("{b}")},\n',
    "databank": "Country Name,Series Code,"
    f"{across('{t.year}M{t.month:02} [{t.year}M{t.month:02}]')}\n"
    f"a,IP,{across('{a}')}\nb,IP,{across('{b}')}\n,,\nLast Updated: 03/28/2024,,\n",
    "years over months": f"Table 2\nLine,,{across('{t.year}')}\n"
    f",,{','.join(ENGLISH.upper().split() * 3)}\n"
    f"1,a,{across('{a}')}\n,Addenda:\n2,  b,{across('{b}')}\n",
    "eurostat": f"freq,geo\\TIME_PERIOD\t{across('{t} ', chr(9))}\n"
    f"M,a\t{across('{a} ', chr(9))}\nM,b\t{across('{b} p', chr(9))}\n",
    "ons": '"Title","a","b"\n"CDID","K22A","K222"\n"PreUnit","",""\n"Unit","Index","Index"\n'
    '"Release Date","12-01-2022","12-01-2022"\n"Next release","16 February 2022",""\n'
    '"2019","1","2"\n"2020","1","2"\n"2019 Q1","3","4"\n"2019 Q2","3","4"\n'
    + lines('"{t.year} {m}","{a}","{b}"', m=ENGLISH.upper()),
    "numbers above": ",a,b\nUnit,Index,Index\nCollection Month,1,1\nNo. Obs,36,36\n"
    "Series ID,A1X,A2X\n"
    + lines("{m}-{t.year},{a},{b}", m=ENGLISH),
    "second block": "Returns\n\n,a,b\n"
    + lines("{t.year}{t.month:02},  {a},  {b}")
    + "\n Annual\n,a,b\n2019,1,2\n2020,3,4\n\nCopyright 2024\n",
    "destatis": "Tabelle 4\n;;a;b\n;;2015=100;2015=100\n"
    + lines("{t.year};{m};{a};{b}", m=LANGUAGES["German"]).replace(".", ",")
    + "__________\n(C)opyright\n",
    "pxweb": "Index by sector and month\n\n"
    f'"sector",{across("{t.year}M{t.month:02}")}\n"a",{across("{a}")}\n"b",{across("{b}")}\n',
    "cbs": '"Perioden";"a";"b"\n' + lines('"{t.year}MM{t.month:02}";"{a}";"{b}"'),
    "snb": '"CubeId";"x"\n"PublishingDate";"2022-03-01 09:00"\n\n"Date";"D0";"Value"\n'
    + lines('"{t}";"a";"{a}"\n"{t}";"b";"{b}"'),
    "imf": f"Country,{across('{t.year}-M{t.month:02}')}\na,{across('{a}')}\nb,{across('{b}')}\n",
    "boe": "DATE,a,b\n" + lines("{t.days_in_month} {m} {t.year},{a},{b}", m=ENGLISH),
    "serial": "date,a,b\n"
    + "".join(
        f"{(t.start_time - pd.Timestamp('1899-12-30')).days},{a},{b}\n"
        for t, a, b in TWO.itertuples()
    ),
    "stata": "date,a,b\n" + lines("{t.year}m{t.month},{a},{b}"),
    "shiller": "Date,a,b\n" + lines("{t.year}.{t.month:02},{a},{b}"),
    "percent": "date,a,b\n" + lines("{t},{a}%,{b} %"),
    "flags": "date,a,b\n" + lines("{t},{a}(p),{b}*"),
    "flat, with a word for the year": "Table_Code;Kind;Zeit;Part;Part_Code;Part_Label;a;b\n"
    + lines("777;Jahr;{t.year};MONAT;MONAT{t.month:02};{m};{a};{b}", m=LANGUAGES["German"]),
    "flat, with units and numbered items": "time;item;unit;label;value\n"
    + lines("{t};01;%;a;{a}\n{t};02;EUR;b;{b}"),
    "codes with dots": "item;class;Perioden;Count_1\n"
    + lines("a;1.1.1;{t.year}MM{t.month:02};{a}\nb;1.2.1;{t.year}MM{t.month:02};{b}")
    + "a;1.1.1;2019JJ00;7\n",
    "numbered rows": "ID,date,a,b\n" + lines("{t.ordinal},{t},{a},{b}"),
    "calendar and fiscal years too": "item,time,value\n"
    + lines("a,{t.year}年{t.month}月,{a}\nb,{t.year}年{t.month}月,{b}")
    + "a,2019年度,1\na,2019年,2\n",
    "a thirteenth month": "YYYYMM,a,b\n" + lines("{t.year}{t.month:02},{a},{b}") + "202113,1,2\n",
    "short names of year and month": " YR MON a b\n" + lines("{t.year}  {t.month}  {a} {b}"),
    "spanish year and month": "Año;Mes;a;b\n" + lines("{t.year};{t.month};{a};{b}"),
    "year and month with decimals": "YEAR,MONTH,a,b\n"
    + lines("{t.year}.000,{t.month}.000,{a},{b}"),
    "unnamed year and month": ",,a,b\n" + lines("{t.year},{t.month},{a},{b}"),
    "notes on dates": "Periodos,a,b\n" + lines("{t.year}/{t.month:02} /p1,{a},{b}"),
    "colons": "date,a,b\n" + lines("{t.year}:{t.month:02}:01,{a},{b}"),
    "era": "day,a,b\n" + lines("R{t.year}.{t.month}.1,{a},{b}").replace("R2019", "H31")
    .replace("R2020", "R2").replace("R2021", "R3"),
    "three months to": "Period,a,b\n"
    + lines("{f}-{m} {t.year},{a},{b}", m=ENGLISH, f=f"Nov Dec {ENGLISH}"),
    "grades": "date,a,b\n" + lines("{t},{a}A,{b}E"),
    "headings on two lines": "id," + across('"{t.year}\nM{t.month:02}"')
    + f"\na,{across('{a}')}\nb,{across('{b}')}\n",
    "decimal dates across": f"area,{across('{t.year}.{t.month:02}')}\n"
    f"a,{across('{a}')}\nb,{across('{b}')}\n",
    "a label that says annual": f"id,basis,first year,{across('{t}')}\n"
    f"a,Annual,2001,{across('{a}')}\nb,Annual,2002,{across('{b}')}\n",
    "rows of flags": f"name,{across('{t}')}\na,{across('{a}')}\nCodes,{across('A')}\n"
    f"b,{across('{b}')}\nCodes,{across('P')}\n",
    "one variable in the headings": f"sector,{across('Index {t}')}\n"
    f"a,{across('{a}')}\nb,{across('{b}')}\n",
    "two variables in the headings": f"sector,{across('a {t}')},{across('b {t}')}\n"
    f"all,{across('{a}')},{across('{b}')}\n",
    "variables over dates": f",a{',' * 36}b\n,{across('{t}')},{across('{t}')}\n"
    f"all,{across('{a}')},{across('{b}')}\n",
    "dates over variables": f",{across('{t},')}\n,{across('a,b')}\nall,{across('{a},{b}')}\n",
    **{k: "mes;a;b\n" + lines("{m} {t.year};{a};{b}", m=x) for k, x in LANGUAGES.items()},
}  # fmt: skip


@pytest.mark.parametrize("name", BOTH)
def test_two_monthly_series(name):
    found = read(BOTH[name])[0]
    assert found.index.equals(MONTHS)
    np.testing.assert_array_equal(found, VALUES)
    assert [x[-1] for x in found.columns] == ["a", "b"]


@pytest.mark.parametrize(
    "form", ["{t.year} Q{t.quarter}", "{t.year}-T{t.quarter}", "{t.quarter}. Quartal {t.year}",
             "{t.year}K{t.quarter}", "{t.quarter}º trimestre {t.year}", "{t.year}.{t.quarter}"],
)  # fmt: skip
def test_quarters_in_other_languages(form):
    found = read("periodo;a;b\n" + lines(form + ";{a};{b}", QUARTERS))[0]
    pd.testing.assert_frame_equal(found, QUARTERS)


@pytest.mark.parametrize(
    "text",
    [
        f"Series Id:,a\nArea:,US\n\nYear,{ENGLISH.replace(' ', ',')},HALF1,HALF2\n"
        + by_year(",", ",1,2"),
        f"Jahr;{LANGUAGES['German'].replace(' ', ';')}\n" + by_year(";").replace(".", ","),
        f" Year {ENGLISH} Annual\n" + by_year("   ", " 5.5"),
        "Month,2019,2020,2021\n"
        + pd.DataFrame(VALUES[:, 0].reshape(3, 12).T, ENGLISH.split()).to_csv(header=False),
    ],
)  # fmt: skip
def test_years_by_months_are_one_series(text):
    found = read(text)[0]
    assert found.index.equals(MONTHS)
    np.testing.assert_array_equal(found, VALUES[:, :1])


def test_what_is_left_out_is_named():
    assert "another table" in read(BOTH["second block"])[1]
    assert "several frequencies" in read(BOTH["ons"])[1]
    assert "flags" in read(BOTH["flags"])[1]
    assert "Line 3 of 'the data' holds flags" in read(BOTH["rows of flags"])[1]
    assert "numbers without a date" in read("id,2020-01,mean,2020-02\na,1,7,2\n")[1]


def test_full_width_digits_and_a_trailing_minus():
    assert read("date,a\n2020-01,\uff11\uff0e\uff15\n2020-02,0.5-\n")[0]["a"].tolist() == [
        1.5,
        -0.5,
    ]


def test_negatives_in_brackets():
    found = read('date,a\n2020-01,(1.5)\n2020-02,"(1,200.25)"\n2020-03,(3%)\n2020-04,\u22124\n')[0]
    assert found["a"].tolist() == [-1.5, -1200.25, -3, -4]


@pytest.mark.parametrize("names", [range(1, 13), range(2001, 2013)])
def test_an_implausible_shape_is_never_silent(names):
    text = "Year," + ",".join(map(str, names)) + "\n" + by_year()
    try:
        found, said = read(text)
    except bd.DataError as error:
        found, said = None, str(error)
    assert "layout=" in said or found.shape == (36, 1)


def test_years_by_numbered_months_on_request():
    text = "Year," + ",".join(map(str, range(1, 13))) + "\n" + by_year()
    np.testing.assert_array_equal(read(text, layout="years")[0], VALUES[:, :1])


def test_the_rows_and_marks_can_be_given():
    text = "when,x,y\nwhen,a,b\nweights,3,4\n" + lines("{t},{a},{b}") + "mean,1,2\n"
    text = text.replace(",100.5,", ",secret,").replace(",101.0,", ",-999,")
    with pytest.raises(bd.DataError, match=r"Line 40 .* last_row="):
        read(text)
    with pytest.raises(bd.DataError, match=r"'secret' on line 5, column 2 .* missing='secret'"):
        read(text, last_row=39)
    found, said = read(text, header_row=2, first_row=4, last_row=39, missing=["secret", -999])
    pd.testing.assert_frame_equal(found, TWO.mask(TWO.isin([100.5, 101])))
    assert not said


def test_a_later_table_can_be_asked_for():
    found = read(BOTH["second block"], header_row=42)[0]
    assert found.to_numpy().tolist() == [[1, 2], [3, 4]]
    assert str(found.index[0]) == "2019"


def test_errors_give_the_place_in_a_turned_table():
    text = BOTH["pxweb"].replace("149.5", "oops")
    with pytest.raises(bd.DataError, match="'b' holds text: 'oops' on line 5, column 4"):
        read(text)


def test_long_frames_are_read_and_fitted():
    long = TWO.rename_axis("date").reset_index().melt("date", var_name="id")
    stamped = long.assign(date=long["date"].dt.to_timestamp())
    for table in (long, stamped, stamped.set_index(["id", "date"]), long.set_index("date")):
        pd.testing.assert_frame_equal(bd.read_panel(table), TWO, check_names=False)
        np.testing.assert_array_equal(bd.transform(table, "level"), VALUES)


YEARS = TWO.iloc[:6].set_axis(pd.period_range("2010", periods=6, freq="Y"))


@pytest.mark.parametrize(
    "text",
    [
        "Title,a,b\nRelease Date,30-09-2022,13-10-2022\n" + lines("{t},{a},{b}", YEARS),
        "Time,Time Code,a,b\n" + lines("{t},YR{t},{a},{b}", YEARS),
        "".join(f"{x}\t{across('{' + x + '}', chr(9), YEARS)}\n" for x in "tab")
        + "\nAn office, its outlook, April 2024\n",
    ],
)  # fmt: skip
def test_years_among_other_dates(text):
    pd.testing.assert_frame_equal(read(text)[0], YEARS)


@pytest.mark.parametrize(
    "labels",
    [
        ["2019/ 1- 3.", "4- 6.", "7- 9.", "10-12.", "2020/ 1- 3."],
        ["Jan-Mar 2019", "Apr-Jun 2019", "Jul-Sep 2019", "Oct-Dec 2019", "Jan-Mar 2020"],
    ],
)
def test_quarters_named_by_their_months(labels):
    assert read(",a\n" + "".join(f"{x},1.5\n" for x in labels))[0].index.equals(QUARTERS.index[:5])


def test_what_differs_in_every_row_names_no_series():
    rows = ["north,men,{t},{a},{a}1", "north,women,{t},{b},{b}2", "south,men,{t},{a},{a}3"]
    found = read("area,sex,date,value,error\n" + "".join(map(lines, rows)))[0]
    assert list(found) == ["north / men", "north / women", "south / men"]


def test_line_numbers_only_tell_like_labels_apart():
    rows = [f"{x},{across('{a}')}\n" for x in ("1,Total", "2,Goods", "3,Goods")]
    found = read(f"Line,,{across('{t}')}\n" + "".join(rows))[0]
    assert list(found) == ["Total", "Goods / 2", "Goods / 3"]


def test_stars_are_missing():
    assert read("date,a\n2020-01,***\n2020-02,1\n")[0]["a"].count() == 1


@pytest.mark.parametrize(
    "text",
    [
        "area,Output 2019,People 2020\nnorth,1.5,2\nsouth,3,4\n",
        "area,kevät 2019,syksy 2019,kevät 2020,syksy 2020\nnorth,1.5,2,3,4\n",
        f"area{',2019' * 4}{',2020' * 4}\n{',w,x,y,z' * 2}\nnorth{',1.5' * 8}\n",
    ],
)
def test_unknown_words_by_years_are_not_taken_for_variables(text):
    with pytest.raises(bd.DataError, match="date_column="):
        read(text)


@pytest.mark.parametrize("form", ["{t}", "{t.end_time:%Y-%m-%d}"])
def test_a_long_table_of_monthly_and_quarterly_series(form):
    text = (
        "symbol,date,price\n" + lines("a," + form + ",{a}") + lines("b," + form + ",{b}", QUARTERS)
    )
    for found in (read(text)[0], bd.transform(pd.read_csv(io.StringIO(text)), "level")):
        np.testing.assert_array_equal(found["a"], TWO["a"])
        np.testing.assert_array_equal(found["b"].iloc[2::3], QUARTERS["b"])
