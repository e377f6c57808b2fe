"""US data that ship with the package. Sources and credits are in its NOTICE file."""

from importlib import resources

import pandas as pd

from bayesdfm.data import transforms

__all__ = [
    "fred_md",
    "fred_md_codes",
    "fred_md_groups",
    "nber_recessions",
    "us_coincident",
    "us_gdp",
    "us_indicators",
]

VINTAGE = "2026-08"  # of FRED-MD
_INDICATORS = [
    "INDPRO", "IPMANSICS", "CUMFNS", "W875RX1", "DPCERA3M086SBEA", "CMRMTSPLx", "RETAILx",
    "PAYEMS", "CE16OV", "UNRATE", "CLAIMSx", "AWHMAN", "HOUST", "PERMIT", "AMDMNOx", "BUSINVx",
]  # fmt: skip


def fred_md(*, transform: bool = True) -> pd.DataFrame:
    """Return 115 monthly series of FRED-MD, vintage 2026-08 (McCracken and Ng, 2016).

    Parameters
    ----------
    transform : bool
        Apply the codes of `fred_md_codes`, under which log differences are fractions, not
        percent. False gives levels. Outliers are left in.
    """
    levels = _dated("fred_md.csv.gz", "M")
    return transforms.transform(levels, fred_md_codes()) if transform else levels


def fred_md_codes() -> pd.Series:
    """Return each FRED-MD series' transformation code, 1 to 7."""
    return _read("fred_md_series.csv").set_index("series")["code"].rename_axis(None)


def fred_md_groups() -> pd.Series:
    """Return each FRED-MD series' group. The stock market group is not bundled."""
    return _read("fred_md_series.csv").set_index("series")["group"].rename_axis(None)


def us_coincident() -> pd.DataFrame:
    """Return monthly growth, in percent, of the four US coincident indicators.

    They are payroll employment (PAYEMS), industrial production (INDPRO), real personal income
    less transfers (W875RX1) and real manufacturing and trade sales (CMRMTSPLx).
    """
    levels = fred_md(transform=False)[["PAYEMS", "INDPRO", "W875RX1", "CMRMTSPLx"]]
    return transforms.transform(levels, "growth")


def us_indicators(*, transform: bool = True) -> pd.DataFrame:
    """Return sixteen series of `fred_md` that bear on GDP: output, sales, jobs, housing and orders.

    `transform` is as in `fred_md`.
    """
    return fred_md(transform=transform)[_INDICATORS]


def us_gdp(*, transform: bool = True) -> pd.DataFrame:
    """Return US real GDP, in one quarterly column named GDPC1.

    Parameters
    ----------
    transform : bool
        Give growth on the previous quarter in percent, not annualised. False gives the level in
        billions of chained dollars.
    """
    levels = _dated("us_gdp.csv", "Q")
    return transforms.transform(levels, "growth") if transform else levels


def nber_recessions() -> pd.DataFrame:
    """Return the NBER's ``peak`` and ``trough`` months since 1945, one row per recession.

    A recession runs from the month after its peak through its trough.
    """
    dates = _read("nber_recessions.csv")
    table = pd.DataFrame({name: pd.PeriodIndex(dates[name], freq="M") for name in dates})
    table.attrs["name"] = "NBER recessions"
    return table


def _read(name: str) -> pd.DataFrame:
    with resources.as_file(resources.files("bayesdfm.data") / "bundled" / name) as path:
        return pd.read_csv(path)


def _dated(name: str, frequency: str) -> pd.DataFrame:
    table = _read(name)
    dates = pd.PeriodIndex(table.iloc[:, 0], freq=frequency).rename(None)
    return table.iloc[:, 1:].astype(float).set_axis(dates, axis=0)
