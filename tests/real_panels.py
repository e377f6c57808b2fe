"""Panels of real data that tests and benchmarks share."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import bayesdfm as bd

_BESIDE = Path(__file__).parents[2] / "shared" / "data"
REFERENCE_DATA = Path(os.environ.get("BAYESDFM_REFERENCE_DATA") or _BESIDE).expanduser().absolute()

ADVANCED = {
    "Europe": "AUT BEL CHE DEU DNK ESP FIN FRA GBR IRL ITA NLD NOR SWE",
    "Other": "AUS CAN JPN NZL USA",
}


def fred_md(outliers=False):
    data = bd.datasets.fred_md().loc["1960":]
    return data if outliers else bd.remove_outliers(data)


def real_activity():
    """The first 30 series of FRED-MD's output and labour groups that start by 1960."""
    data, groups = fred_md(), bd.datasets.fred_md_groups()
    real = data.loc[:, groups.str.contains("Output|Labo", case=False) & data.iloc[0].notna()]
    return real.iloc[:, :30]


def stock_watson(folder):
    series = pd.read_csv(folder / "stock_watson/sw2009_series.csv").query("include == 1")
    return bd.read_panel(folder / "stock_watson/sw2009_panel_144.csv")[series["mnemonic"]]


def countries(folder, variable="rgdpna"):
    """Annual growth of every country with data for 1960-2019, and the countries' regions."""
    table = pd.read_csv(folder / "countries/pwt1001_extract.csv")
    levels = table.pivot(index="year", columns="isocode", values=variable).loc[1960:2019]
    growth = 100 * np.log(levels.dropna(axis=1)).diff().iloc[1:]
    regions = pd.read_csv(folder / "countries/iso3166_regions.csv").set_index("alpha-3")["region"]
    regions = regions[growth.columns].fillna("Asia")  # the list gives Taiwan no region
    return growth.set_axis(pd.period_range("1961", "2019", freq="Y")), regions


def advanced_economies(folder):
    return countries(folder)[0][" ".join(ADVANCED.values()).split()]


def industries(folder):
    """Monthly value-weighted returns of the 49 industry portfolios, complete from July 1969."""
    table = pd.read_csv(
        folder / "returns/49_Industry_Portfolios.csv", skiprows=11, nrows=1194, index_col=0
    )
    months = pd.to_datetime(table.index.astype(str), format="%Y%m").to_period("M")
    return table.set_axis(months).rename(columns=str.strip).loc["1969-07":]
