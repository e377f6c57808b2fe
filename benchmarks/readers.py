"""How long FRED-MD takes to read, and how soon a file past the limits is refused."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import openpyxl
import pandas as pd

import bayesdfm as bd
from benchmarks.timing import print_table, side_by_side
from tests.real_panels import REFERENCE_DATA

CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
import bayesdfm as bd
try:
    print(bd.read_panel(sys.argv[1]).shape)
except bd.DataError as error:
    print(str(error).replace(sys.argv[1], "file")[:70])
"""


def speed():
    path = REFERENCE_DATA / "fred/2026-03-MD.csv"
    times = side_by_side(
        {
            "`read_fred`": lambda: bd.read_fred(path),
            "`read_csv`": lambda: pd.read_csv(path),
            "`read_csv` with dates": lambda: pd.read_csv(
                path, skiprows=[1], index_col=0, parse_dates=True
            ),
        }
    )
    ours = times["`read_fred`"]
    print_table(
        [{"": k, "ms": f"{1e3 * x:.1f}", "Ratio": f"{ours / x:.1f}"} for k, x in times.items()]
    )


def limits(folder):
    with (folder / "great.csv").open("w") as file:
        file.write("date," + ",".join(f"x{i}" for i in range(10_000)) + "\n")
        for day in pd.period_range("1990", periods=10_100, freq="D"):
            file.write(f"{day}{',1' * 10_000}\n")
    book = openpyxl.Workbook()
    for row in [["date", "a"], ["2020-01", 1], ["2020-02", 2]]:
        book.active.append(row)
    book.active["CQ1048576"] = "x"
    book.save(folder / "far.xlsx")
    rows = []
    for path in sorted(folder.iterdir()):
        start = time.perf_counter()
        said = subprocess.check_output([sys.executable, "-c", CAPPED, path], text=True).strip()
        rows.append({"File": path.name, "Seconds": f"{time.perf_counter() - start:.1f}", "": said})
    print_table(rows)


if __name__ == "__main__":
    speed()
    with tempfile.TemporaryDirectory() as name:
        limits(Path(name))
