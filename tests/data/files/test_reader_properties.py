"""However a table is written, it reads back the same. A damaged one reads, or is refused."""

import csv
import gzip
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import bayesdfm as bd

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=150)
NAMES = [
    "GDP",
    "a/b",
    "$x$",
    "=1+1",
    "<b>",
    "Größe",
    "失業率",
    "доход",
    "x, y",
    'say "so"',
    "a;b",
    "NA",
]
MONTHS = ["%Y-%m", "%Y-%m-%d", "%m/%d/%Y", "%d.%m.%Y", "%YM%m", "%Y%b", "%b-%y", "%Y:%m", "%Y%m"]
QUARTERS = ["%YQ%q", "%Y-Q%q", "%Y:%q"]
pytestmark = pytest.mark.filterwarnings("ignore::bayesdfm.DataWarning")


@st.composite
def written_tables(draw):
    def choose(*options):
        return draw(st.sampled_from(options))

    rng, form = np.random.default_rng(draw(st.integers(0, 2**32))), choose(*MONTHS, *QUARTERS)
    names = draw(st.lists(st.sampled_from(NAMES), min_size=2, max_size=4, unique=True))
    index = pd.period_range(
        "1998-10", periods=draw(st.integers(14, 30)), freq="Q" if "%q" in form else "M"
    )
    table = pd.DataFrame(
        rng.normal(0, choose(1, 1e4), (len(index), len(names))).round(2), index, names
    )
    table.iloc[1:-1] = table.iloc[1:-1].mask(rng.random((len(index) - 2, len(names))) < 0.1)
    marks, grouped = choose({}, {44: 46, 46: 44}), choose("", ",")
    missing = choose("", ".", "..", ":", "NA", "#N/A")
    cells = table.map(
        lambda x: missing if np.isnan(x) else format(x, f"{grouped}.2f").translate(marks)
    )
    dates = index.strftime(form) if "%q" in form else index.to_timestamp().strftime(form)
    rows = [[date, *row] for date, row in zip(dates, cells.to_numpy(), strict=True)][
        :: choose(1, -1)
    ]
    if choose(False, True):
        rows = [
            ["series", "date", "value"],
            *([x, row[0], row[k + 1]] for k, x in enumerate(names) for row in rows),
        ]
    else:
        rows = [
            [choose("date", "", "Period"), *names],
            *[["unit"] + ["%"] * len(names)] * choose(0, 1),
            *rows,
        ]
    rows = [["A title"], []] * choose(0, 1) + rows + [[], ["Source: an office"]] * choose(0, 1)
    text, blank = io.StringIO(), [""] * choose(0, 1)
    writer = csv.writer(
        text, delimiter=choose(",", ";", "\t"), lineterminator=choose("\n", "\r\n", "\r")
    )
    writer.writerows(blank + row for row in rows)
    return table, text.getvalue().encode(choose("utf-8", "utf-8-sig", "utf-16"))


@SEEDED
@given(written_tables())
def test_any_spelling_reads_back(tmp_path_factory, example):
    path = tmp_path_factory.getbasetemp() / "spelled.csv"
    path.write_bytes(example[1])
    pd.testing.assert_frame_equal(bd.read_panel(path), example[0])


@SEEDED
@given(written_tables(), st.integers(0, 999), st.integers(0, 40), st.binary(max_size=4))
def test_damage_gives_a_panel_or_a_clear_error(tmp_path_factory, example, place, length, inserted):
    path, content = tmp_path_factory.getbasetemp() / "damaged.csv", example[1]
    cut = place % len(content)
    path.write_bytes(content[:cut] + inserted + content[cut + length :])
    try:
        found = bd.read_panel(path)
    except bd.DataError:
        return
    assert found.index.is_monotonic_increasing
    assert (found.dtypes == np.float64).all()


ZONES = ["Europe/Berlin", "Europe/London", "Asia/Kolkata", "Pacific/Auckland", "America/Denver"]


def as_file(frame, kind):
    """Write a table whose first column has its dates."""
    if kind == "parquet":
        return frame.to_parquet(index=False)
    if kind == "rows":  # as Eurostat has it, with commas in the names
        return frame.set_index("date").T.rename_axis("a,b\\date").to_csv(sep="\t").encode()
    if kind not in ("xlsx", "dta"):
        return frame.to_csv(index=False, sep=kind).encode()
    if kind == "xlsx":
        frame.to_excel(file := io.BytesIO(), index=False)
    else:
        frame.to_stata(file := io.BytesIO(), write_index=False)
    return file.getvalue()


@settings(SEEDED, max_examples=80)
@given(
    st.sampled_from([(14, 2), (60, 5), (300, 30)]),
    st.sampled_from(["M", "Q", "Y"]),
    st.sampled_from([",", ";", "\t", "|", "rows", "parquet", "xlsx", "dta"]),
    st.sampled_from([None, *ZONES]),
    st.booleans(),
    st.booleans(),
)
def test_size_zone_and_type_of_file_change_nothing(shape, unit, kind, zone, in_utc, packed):
    index = pd.period_range("1985", periods=min(shape[0], 50 if unit == "Y" else 200), freq=unit)
    names = [f"M,N,x{i}" if kind == "rows" else f"x{i}" for i in range(shape[1])]
    values = np.random.default_rng(0).normal(size=(len(index), shape[1])).round(4)
    dates = index.to_timestamp()
    if zone and kind not in ("xlsx", "dta"):  # which hold no zones
        dates = dates.tz_localize(zone).tz_convert("UTC" if in_utc else zone)
    frame = pd.DataFrame(values, dates.rename("date"), names).reset_index()
    content = as_file(frame, kind)
    found = bd.read_panel(io.BytesIO(gzip.compress(content) if packed else content))
    pd.testing.assert_frame_equal(found, pd.DataFrame(values, index, names), check_names=False)
