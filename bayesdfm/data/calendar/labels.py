"""From a table's index, or its columns of years and months, to periods."""

import numpy as np
import pandas as pd

from bayesdfm.data.calendar.periods import PER_YEAR, unit_of
from bayesdfm.data.calendar.spelling import is_date, parse_dates
from bayesdfm.data.calendar.stamps import periods_of
from bayesdfm.errors import DataError

DATE_NAMES = (
    "date", "dates", "sasdate", "observation_date", "time", "time_period", "time period", "period",
    "year", "quarter", "month", "week", "day", "datum", "zeit", "fecha", "ref_date", "periodo",
    "période", "perioden", "yyyymm",
)  # fmt: skip

YEAR_NAMES = {"year", "yr", "yyyy", "jahr", "année", "annee", "año", "ano", "anno", "jaar"}
_PARTS = {
    name: part
    for part, names in {
        "Y": YEAR_NAMES,
        "M": {"month", "mon", "mth", "monat", "mois", "mes", "mês", "mese", "maand"},
        "Q": {"quarter", "qtr", "quartal", "trimestre", "kwartaal"},
        "D": {"day", "jour", "día", "dia", "giorno", "dag"},
    }.items()
    for name in names
}


def to_periods(index: pd.Index, dayfirst: bool | None = None) -> pd.Index:
    """Return a PeriodIndex in the same order, or row numbers unchanged."""
    if index.hasnans:
        raise DataError(f"Row {np.flatnonzero(index.isna())[0] + 1} has no date.")
    if pd.api.types.is_float_dtype(index) and (index.to_numpy() % 1 == 0).all():
        index = index.astype("int64")
    if pd.api.types.is_integer_dtype(index) and not _are_dates(index.to_numpy(np.int64)):
        return index.astype("int64")
    if isinstance(index, pd.PeriodIndex):
        if unit_of(index)[0] in PER_YEAR:
            return index
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex):
        return parse_dates([str(label) for label in index], dayfirst).rename(index.name)
    return periods_of(index)


def _are_dates(numbers: np.ndarray) -> bool:
    """Tell whether whole numbers all look like 1999, all like 199912, or all like 19991231."""
    for digits, highest in [(0, []), (2, [12]), (4, [12, 31])]:
        years, rest = np.divmod(numbers, 10**digits)
        parts = np.divmod(rest, 100)[2 - len(highest) :]
        pairs = zip([years, *parts], [1700, 1, 1], [2100, *highest], strict=False)
        if len(numbers) and all(low <= x.min() and x.max() <= high for x, low, high in pairs):
            return True
    return False


def joined_dates(table: pd.DataFrame) -> tuple[pd.Series, list[int]] | None:
    """Write dates from columns of years and of months or quarters; return those columns' places."""
    names = [str(x).lower() for x in table.columns]
    places = {_PARTS[name]: k for k, name in enumerate(names) if name in _PARTS}
    if "period" in names and len(places) == 1:
        k = names.index("period")  # as in M01 or Q01
        places["Q" if table.iloc[:, k].astype(str).str.startswith("Q").any() else "M"] = k
    if "Y" not in places or not places.keys() & {"M", "Q"}:
        return None
    columns = {part: table.iloc[:, k].astype(str) for part, k in places.items()}
    parts = {
        part: x.fillna("").str.replace(r"\.0+$", "", regex=True) for part, x in columns.items()
    }
    within = parts.get("M", parts.get("Q", pd.Series()))
    year = parts["Y"].mask((parts["Y"] == "") & (within != "")).ffill().fillna("")  # given once
    if "M" not in parts:
        texts = year + "Q" + within.str.upper().str.strip("Q").str.lstrip("0")
    elif "D" in parts and within.str.isdigit().any():
        texts = year + "-" + within + "-" + parts["D"]
    else:
        texts = year + "-" + within.str.replace(r"^M(?=\d)", "", regex=True)
    texts = texts.where(~within.isin(["", "M13", "Q05"]), parts["Y"])  # those two are years
    if len(dates := texts[(within != "") & texts.map(is_date)]) <= (texts != "").sum() / 2:
        return None
    if (parts["Y"][dates.index] == "").any() and not _in_order(parse_dates(list(dates))):
        raise DataError(
            "Some rows lack their year, and it is not that of the row above. Fill it in."
        )
    return texts, list(places.values())


def _in_order(dates: pd.Index) -> bool:
    return dates.is_monotonic_increasing or dates.is_monotonic_decreasing
