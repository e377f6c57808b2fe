"""False alarms and power of the check of the data, and its suggestions against published codes."""

import warnings
from collections import Counter

import numpy as np
import pandas as pd
from scipy import signal

import bayesdfm as bd
from bayesdfm.data.checks.units import foreign_cells
from bayesdfm.data.files.grid import Hints
from bayesdfm.data.files.readers import read_table
from benchmarks.timing import print_table
from tests.real_panels import ECONOMIES, REFERENCE_DATA, countries, economy, stock_watson

KINDS = ["trend or unit root", "seasonal", "duplicates", "other units", "too few values"]
CODES = {"level": 1, "diff": 2, "log": 4, "growth": 5, "year-on-year": 5, "log-diff2": 6}


def alarms(name, *tables):
    faults = pd.concat([x["faults"] for x in tables])
    return {"Data": name, "Series": len(faults), **{x: faults.str.contains(x).sum() for x in KINDS}}


def autoregressions(root, periods, n=1000, seed=0):
    shocks = np.random.default_rng(seed).normal(size=(periods + 500, n))
    values = signal.lfilter([1], [1, -root], shocks, axis=0)[500:]
    return pd.DataFrame(values, pd.period_range("1960-01", periods=periods, freq="M"))


def false_alarms():
    md, six = bd.datasets.fred_md(), [economy(REFERENCE_DATA, x) for x in ECONOMIES]
    levels = [
        bd.read_panel(REFERENCE_DATA / "economies" / x / f"{y}.csv")
        for x in ECONOMIES
        for y in ("monthly", "quarterly")
    ]
    rows = [
        alarms(f"FRED-MD, {a} to {b}", bd.check_data(md.loc[a:b]))
        for a, b in [
            ("1960", "2026"),
            ("1960", "2019"),
            ("1985", "2019"),
            ("1960", "2007"),
            ("2000", "2020-04"),
            ("2010", "2026"),
        ]
    ]
    rows += [
        alarms("FRED-QD", bd.check_data(bd.read_fred(REFERENCE_DATA / "fred/2026-02-QD.csv"))),
        alarms("Stock and Watson's quarterly panel", bd.check_data(stock_watson(REFERENCE_DATA))),
        alarms("Six economies", *(bd.check_data(x, quarterly=gdp) for x, gdp, _ in six)),
        alarms("Annual growth of 111 countries", bd.check_data(countries(REFERENCE_DATA)[0])),
    ]
    for root, periods in [(0, 60), (0.7, 60), (0.9, 120), (0.9, 240), (0.95, 240), (1, 240)]:
        name = f"AR(1) with root {root}, {periods} months"
        rows.append(alarms(name, bd.check_data(autoregressions(root, periods))))
    rows.append(alarms("FRED-MD in levels", bd.check_data(bd.datasets.fred_md(transform=False))))
    print_table([*rows, alarms("Six economies in levels", *map(bd.check_data, levels))])


def new_rows():
    """Each month from 2005 is judged by those before it: as it is, in levels, and times 100."""
    md = bd.datasets.fred_md(transform=False).loc["1985":]
    panels = {
        "FRED-MD": [(bd.datasets.fred_md().loc["1985":], md)],
        "The four coincident series": [(bd.datasets.us_coincident().loc["1985":], md)],
        "Six economies": [
            (
                economy(REFERENCE_DATA, x)[0],
                bd.read_panel(REFERENCE_DATA / "economies" / x / "monthly.csv"),
            )
            for x in ECONOMIES
        ],
    }
    rows = []
    for name, pairs in panels.items():
        found, dates = Counter(), []
        for x, levels in pairs:
            for date in x.loc["2005":].dropna(thresh=3).index:
                past, row = x.loc[: date - 1].to_numpy(), x.loc[[date]]
                forms = {"As it is": row, "In levels": levels.loc[[date], x.columns]}
                for form, new in (forms | {"Times 100": 100 * row, "Over 100": row / 100}).items():
                    found[form] += (flagged := foreign_cells(past, new.to_numpy()).any())
                    dates += [str(date)] * int(flagged and form == "As it is")
                found["Rows"] += 1
        rows.append({"Data": name, "Rows": found.pop("Rows"), **found, "False": " ".join(dates)})
    print_table(rows)


def suggestions():
    rows = []
    for name in ["2026-03-MD.csv", "2026-02-QD.csv"]:
        levels, codes = read_table(REFERENCE_DATA / "fred" / name, Hints())
        how = bd.check_data(levels)["transformation"]
        ours, left = how.map(CODES), bd.check_data(bd.transform(levels, how))["faults"]
        rows.append(
            {
                "File": name,
                "Series": len(codes),
                "Same code": f"{(ours == codes).mean():.0%}",
                "Same but for a second difference": (
                    f"{(ours.clip(upper=5) == codes.clip(upper=5)).mean():.0%}"
                ),
                "Still wandering": left.str.contains(KINDS[0]).sum(),
            }
        )
    print_table(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.DataWarning)
    false_alarms()
    new_rows()
    suggestions()
