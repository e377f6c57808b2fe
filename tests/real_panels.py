"""Panels of real data that tests and benchmarks share."""

import os
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd

import bayesdfm as bd

_BESIDE = Path(__file__).parents[2] / "shared" / "data"
REFERENCE_DATA = Path(os.environ.get("BAYESDFM_REFERENCE_DATA") or _BESIDE).expanduser().absolute()

ECONOMIES = ["euro_area", "germany", "uk", "japan", "canada", "brazil"]
WIDE = ["austria", "germany", "spain", "ireland", "portugal"]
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


def economy(folder, name):
    """Monthly growth from when two series exist, GDP growth over that span, and the chronology."""
    levels = bd.read_panel(folder / "economies" / name / "monthly.csv")
    rates = levels.columns.str.contains("_rate|_ratio")
    monthly = bd.transform(
        levels, dict(zip(levels, np.where(rates, "diff", "growth"), strict=True))
    )
    monthly = monthly.loc[(monthly.count(axis=1) >= 2).idxmax() :]
    gdp = bd.transform(bd.read_panel(folder / "economies" / name / "quarterly.csv"), "growth")
    gdp = gdp.loc[monthly.index[0].asfreq("Q") + 1 : (monthly.index[-1] + 1).asfreq("Q") - 1]
    return monthly, gdp, pd.read_csv(folder / "economies" / name / "chronology.csv")


def wide_panel(folder, name):
    """A country's monthly series of every kind, its GDP growth, and the recessions in that."""
    files = (folder / "wide" / name / f"{x}.csv" for x in ("monthly", "quarterly", "recession"))
    monthly, gdp, dates = map(bd.read_panel, files)
    return monthly, gdp, dates["recession"]


def us_spread():
    yields = bd.datasets.fred_md(transform=False)
    return (yields["GS10"] - yields["TB3MS"]).rename("spread")


def us_vintages(folder, names=("PAYEMS", "INDPRO", "W875RX1", "CMRMTSPLx", "UNRATE", "CLAIMSx")):
    """The levels of some series in each FRED-MD vintage that has them, by its month."""
    wanted, out = {"sasdate", *names}.__contains__, {}
    with tarfile.open(folder / "real_time/fred_md_vintages.tar.xz") as archive:
        for member in (x for x in archive if x.name.endswith(".csv")):
            file = archive.extractfile(member)
            table = pd.read_csv(file, usecols=wanted, index_col=0, skiprows=[1])
            table = table.filter(names).dropna(how="all")
            out[Path(member.name).stem] = table.set_axis(pd.to_datetime(table.index).to_period("M"))
    return dict(sorted(out.items()))


def expenditure(levels):
    """Transform a weekly vintage: activity as growth, trade and inventories as contributions."""
    prices = levels["CPIAUCSL"].ffill() / 100
    real = levels[["RSAFS", "DGORDER", "AMDMVS", "TTLCONS"]].div(prices, axis=0)
    volumes = levels[["PAYEMS", "INDPRO", "PCEC96", "DSPIC96", "HOUST", "GDPC1"]].join(real)
    out = bd.transform(volumes.dropna(axis=1, how="all"), "growth").reindex(levels.index)
    out["UNRATE"], out["survey"] = levels["UNRATE"].diff(), levels["GACDFSA066MSFRBPHI"]
    size = levels["RSAFS"].ffill().shift()
    exports, imports = (
        levels[x].shift() * np.log(levels[x] / levels[y].interpolate(limit_area="inside")).diff()
        for x, y in [("BOPTEXP", "IQ"), ("BOPTIMP", "IR")]
    )
    out["net exports"] = 100 * (exports - imports) / size
    out["inventories"] = 100 * levels["BUSINV"].diff().diff() / size
    return out.loc["1992-04":]


def us_levels():
    """Quarterly GDP and FRED-MD's output, labour and spending, as 100 times logarithms or rates."""
    monthly, groups = bd.datasets.fred_md(transform=False), bd.datasets.fred_md_groups()
    monthly = monthly[groups.index[groups.str.contains("Output|Labo|Consump")]]
    table = monthly.groupby(monthly.index.asfreq("Q")).mean()
    table = table.join(bd.datasets.us_gdp(transform=False)).loc["1960":"2025"]
    logs = [x for x in table if bd.datasets.fred_md_codes().get(x, 5) >= 4]
    return table.assign(**100 * np.log(table[logs]))
