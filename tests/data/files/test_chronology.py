import pytest

import bayesdfm as bd
from bayesdfm.data.files.chronology import read_reference


def read(tmp_path, text):
    (tmp_path / "dates.csv").write_text(text)
    return read_reference(tmp_path / "dates.csv")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("peak,trough,source\n2008-02,2009-05,a\n", ["2008-02", "2009-05"]),
        ("Dates\nTrough;Peak\n2009Q2;2008Q1\n", ["2008Q1", "2009Q2"]),
        ("peak,trough\n,1982-11\n2020-02,\n", ["NaT", "1982-11", "2020-02", "NaT"]),
    ],
)
def test_peaks_and_troughs(tmp_path, text, expected):
    assert [str(x) for x in read(tmp_path, text).to_numpy().ravel()] == expected


def test_a_series_of_zeros_and_ones(tmp_path):
    assert list(read(tmp_path, "date,x\n2020-01,0\n2020-02,1\n2020-03,1\n")["x"]) == [0, 1, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("peak,trough\n2009-05,2008-02\n", "Line 2 .* no trough after its peak"),
        ("peak,trough\n1990-07,\n2008-02,2009-05\n", "Line 2 .* needs both"),
        ("peak,trough\n2008-02,soon\n", "'soon' is not a date"),
        ("peak,trough\n", "no dates"),
        ("from,to\na,b\n", "no columns named peak and trough"),
    ],
)
def test_faults_are_named(tmp_path, text, message):
    with pytest.raises(bd.DataError, match=message):
        read(tmp_path, text)
