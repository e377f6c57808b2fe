"""Dates: from whatever labels the rows to an even sequence of periods."""

import datetime
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesdfm import limits
from bayesdfm.errors import DataError, DataWarning, SpecificationError, check_count, listed, warn

_PER_YEAR = {"Y": 1.0, "Q": 4.0, "M": 12.0, "W": 52.0, "D": 261.0}
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
DATE_NAMES = (
    "date", "dates", "sasdate", "observation_date", "time", "time_period", "time period", "period",
    "year", "quarter", "month", "week", "day", "datum", "zeit", "fecha",
)  # fmt: skip
_PARTS = {
    "year": "Y",
    "yr": "Y",
    "jahr": "Y",
    "month": "M",
    "monat": "M",
    "quarter": "Q",
    "qtr": "Q",
    "day": "D",
}
_GERMAN = {"mär": "mar", "mrz": "mar", "mai": "may", "okt": "oct", "dez": "dec"}
_TIME = r"(?:[ T]\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M)?(?:Z|[+-]\d\d:?\d\d)?)?"
_NAME = r"(?P<name>[a-zä]{3,9})\.?"
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)" + _TIME,
        r"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)[-/.](?P<year>\d{4}|\d\d)" + _TIME,
        r"(?P<year>\d{4})[-: ]?Q(?P<quarter>[1-4])",
        r"Q(?P<quarter>[1-4])[-/ ]?(?P<year>\d{4})",
        r"(?P<year>\d{4})(?:[-/]|[-: ]?M)(?P<month>\d\d?)",
        r"(?P<year>\d{4}):(?P<part>\d\d?)",
        r"(?P<month>\d\d?)[-/.](?P<year>\d{4})",
        r"(?P<year>\d{4})(?:(?P<month>\d\d)(?P<day>\d\d)?)?",
        rf"(?P<year>\d{{4}})[- ]?{_NAME}",
        rf"(?:(?P<day>\d\d?)\.?[- ]?)?{_NAME}[- ]?(?P<year>\d{{4}}|\d\d)",
        rf"{_NAME} (?P<day>\d\d?),? (?P<year>\d{{4}})",
    )
]


def periods_per_year(index: pd.Index) -> float:
    """Return the frequency of an index; rows without dates count as months."""
    return _PER_YEAR[index.freqstr[0]] if isinstance(index, pd.PeriodIndex) else 12.0


def future_index(index: pd.Index, horizon: int) -> pd.Index:
    """Return the `horizon` labels that follow `index`."""
    if not isinstance(index, pd.PeriodIndex):
        return pd.RangeIndex(index[-1] + 1, index[-1] + 1 + horizon, name=index.name)
    if index.freqstr == "D" and (index.day_of_week < 5).all():
        days = pd.bdate_range((index[-1] + 1).to_timestamp(), periods=horizon)
        return days.to_period("D").rename(index.name)
    later = index.asi8[-1] + 1 + np.arange(horizon)
    return pd.PeriodIndex.from_ordinals(later, freq=index.freq, name=index.name)


def spanning(indexes: Sequence[pd.Index]) -> pd.Index:
    """Return all the labels of indexes of one kind, with any periods between them but days."""
    first = indexes[0]
    if not isinstance(first, pd.PeriodIndex):
        return pd.Index(np.unique(np.concatenate(indexes)), name=first.name)
    ordinals = np.unique(np.concatenate([x.asi8 for x in indexes]))
    if first.freqstr != "D":
        ordinals = np.arange(ordinals[0], ordinals[-1] + 1)
    return pd.PeriodIndex.from_ordinals(ordinals, freq=first.freq, name=first.name)


def places(labels: pd.Index, index: pd.Index) -> np.ndarray:
    """Return the rows of labels in a sorted index that has them all."""
    dated = isinstance(index, pd.PeriodIndex)
    return np.searchsorted(*(x.asi8 if dated else x.to_numpy() for x in (index, labels)))


def locate(index: pd.Index, date: Any, argument: str) -> int:
    """Return the row of a date. A longer period, such as a year, stands for its first row."""
    label = as_label(index, date, argument)
    row = int(index.searchsorted(label))
    if row == len(index) or as_label(index, date, argument, "end") < index[0]:
        raise SpecificationError(
            f"{argument}={date} is outside the data, {index[0]} to {index[-1]}."
        )
    return row


def as_label(index: pd.Index, date: Any, argument: str, how: str = "start") -> Any:
    """Return a date as a label of `index`, at the `how` ("start" or "end") of a longer period."""
    if not isinstance(index, pd.PeriodIndex):
        check_count(argument, date, -math.inf)  # type: ignore[arg-type]
        return int(date)
    if isinstance(date, datetime.date | np.datetime64):
        date = pd.Timestamp(date).tz_localize(None).to_period("D")
    if not isinstance(date, pd.Period):
        if not is_date(str(date)):
            raise SpecificationError(f"{argument}={date!r} is not a date like 2020-01 or 2020Q1.")
        date = _one_date(str(date))
        if date.freqstr[0] == index.freqstr[0] == "Q":  # a quarter of the index's own fiscal year
            return pd.Period(str(date), index.freq)
    return date.asfreq(index.freq, how)


def to_periods(index: pd.Index, dayfirst: bool | None = None) -> pd.Index:
    """Return a PeriodIndex in the same order, or whole numbers unchanged."""
    if index.hasnans:
        raise DataError(f"Row {np.flatnonzero(index.isna())[0] + 1} has no date.")
    if pd.api.types.is_integer_dtype(index):
        return index.astype("int64")
    if isinstance(index, pd.PeriodIndex):
        if index.freqstr[0] in _PER_YEAR:
            return index
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex):
        return parse_dates([str(label) for label in index], dayfirst).rename(index.name)
    days = index.tz_localize(None).normalize()
    distinct = days.unique().sort_values()
    step = np.median((distinct[1:] - distinct[:-1]).days) if len(distinct) > 1 else 30
    if step < 5:
        return days.to_period("D")
    if step < 25:
        usual = days[days.day_of_week == pd.Series(days.day_of_week).mode()[0]][0]
        for shift in (0, 3):  # a holiday may put a date off by a day
            weeks = days.to_period(
                "W-" + (usual + pd.DateOffset(days=shift)).day_name()[:3].upper()
            )
            if weeks.nunique() == len(distinct):
                break
        return weeks
    if (
        str(index.tz) == "UTC"
        and (index.is_month_end & (index.hour > 11) & (index.second == 0)).all()
    ):
        warn(
            "Every date is late on the last day of a month, in UTC. If they are local starts of "
            "months, convert them back with tz_convert.",
            DataWarning,
        )
    months = np.gcd.reduce(np.diff(distinct.to_period("M").asi8), initial=0)
    return days.to_period("M" if months == 0 or months % 3 else "Q" if months % 12 else "Y")


def even_out(frame: pd.DataFrame) -> pd.DataFrame:
    """Sort rows by date and insert blank rows for absent periods (days are left as they are)."""
    index = frame.index
    if index.has_duplicates:
        repeated = listed(index[index.duplicated()].unique())
        raise DataError(f"Duplicate dates: {repeated}. Keep one row per period.")
    if isinstance(index, pd.PeriodIndex) and (np.diff(index.asi8) == 1).all():
        return frame
    frame = frame.sort_index()
    if isinstance(index, pd.PeriodIndex) and index.freqstr != "D" and len(index):
        limits.check_panel(int(np.ptp(index.asi8)) + 1, frame.shape[1])
        return frame.reindex(pd.period_range(index.min(), index.max(), name=index.name))
    return frame


def is_date(text: str) -> bool:
    """Tell whether `parse_dates` knows the form of a text."""
    return _fields(text) is not None


def is_calendar(texts: Sequence[str]) -> bool:
    """Tell whether numbers such as 1999 or 199901 are a run of dates, and not just values."""
    if not all(map(is_date, texts)) or len(set(texts)) < 2:
        return False
    years = np.unique([int((_fields(text) or {})["year"] or 0) for text in set(texts)])
    return bool(years[0] >= 1800 and years[-1] <= 2200 and np.ptp(years) < 1.5 * len(years))


def parse_dates(texts: Sequence[str], dayfirst: bool | None = None) -> pd.PeriodIndex:
    """Read dates in the usual spellings. `dayfirst` settles 01/02/2020 where the data do not."""
    spans = [re.fullmatch(r"(\d{4})[-/](\d\d)", text) for text in texts]
    if len(texts) > 1 and all(x and (int(x[1]) + 1) % 100 == int(x[2]) for x in spans):
        texts = [text[:4] for text in texts]  # fiscal years, such as 2001/02
    rows = []
    for text in texts:
        fields = _fields(text)
        if fields is None:
            raise DataError(f"'{text}' is not a date. Write dates like 2020-01-31 or 2020Q1.")
        rows.append(fields)
    table = pd.DataFrame(
        rows, columns=["year", "month", "day", "quarter", "part", "first", "second"]
    )
    table = table.astype(float)
    quarters = table["quarter"].fillna(table["part"] if table["part"].max() <= 4 else np.nan)
    table["month"] = table["month"].fillna(3 * quarters).fillna(table["part"])
    if table["first"].notna().any():
        if dayfirst is None:
            dayfirst = _day_comes_first(table.dropna(subset="first"), rows[0].get("mark"), texts[0])
        table["day"] = table["day"].fillna(table["first" if dayfirst else "second"])
        table["month"] = table["month"].fillna(table["second" if dayfirst else "first"])
    if (bare := table["month"].isna()).any() and not bare.all():
        raise DataError(
            f"Dates like '{texts[bare.argmax()]}' and '{texts[bare.argmin()]}' mix years with "
            "shorter periods. Keep the rows of one frequency."
        )
    fourths = set(table["month"]) == {1, 2, 3, 4} and table["day"].isna().all()
    if fourths and quarters.isna().all() and table["year"].nunique() > 1:
        warn(
            f"Dates like '{texts[0]}' run from 1 to 4 in every year, so they are read as quarters.",
            DataWarning,
        )
        quarters = table["month"] = 3 * table["month"]
    table["year"] = _full_years(table["year"].to_numpy())
    days = pd.to_datetime(table[["year", "month", "day"]].fillna(1), errors="coerce")
    if days.hasnans:
        raise DataError(f"'{texts[int(days.isna().argmax())]}' is not a date that exists.")
    if table["month"].isna().all() or quarters.notna().all():
        return pd.DatetimeIndex(days).to_period("Q" if quarters.notna().any() else "Y")
    return to_periods(pd.DatetimeIndex(days))


def joined_dates(table: pd.DataFrame) -> tuple[pd.Series, list[int]] | None:
    """Write dates from columns of years and of months or quarters; return those columns' places."""
    places = {
        _PARTS[x]: k for k, name in enumerate(table.columns) if (x := str(name).lower()) in _PARTS
    }
    if "period" in (names := [str(x).lower() for x in table.columns]) and len(places) == 1:
        k = names.index("period")  # as in M01 or Q01
        places["Q" if table.iloc[:, k].astype(str).str.startswith("Q").any() else "M"] = k
    if "Y" not in places or not places.keys() & {"M", "Q"}:
        return None
    parts = {
        part: table.iloc[:, k].astype(str).fillna("").str.removesuffix(".0")
        for part, k in places.items()
    }
    within = parts.get("M", parts.get("Q", pd.Series()))
    year = parts["Y"].mask((parts["Y"] == "") & (within != "")).ffill().fillna("")  # given once
    if "M" not in parts:
        texts = year + "Q" + within.str.upper().str.strip("Q").str.lstrip("0")
    elif "D" in parts and within.str.isdigit().any():
        texts = year + "-" + within + "-" + parts["D"]
    else:
        texts = year + "-" + within.str.replace(r"^M(?=\d)", "", regex=True)
    texts = texts.where(within != "", parts["Y"])
    if len(dates := texts[(within != "") & texts.map(is_date)]) <= (texts != "").sum() / 2:
        return None
    if (parts["Y"][dates.index] == "").any() and not _in_order(parse_dates(list(dates))):
        raise DataError(
            "Some rows lack their year, and it is not that of the row above. Fill it in."
        )
    return texts, list(places.values())


def _in_order(dates: pd.Index) -> bool:
    return dates.is_monotonic_increasing or dates.is_monotonic_decreasing


def _one_date(text: str) -> pd.Period:
    if re.fullmatch(r"[12]\d{3}(Q[1-4]|-0[1-9]|-1[0-2])?", text):
        return pd.Period(text)
    fields, date = _fields(text) or {}, parse_dates([text])[0]
    if day := fields.get("day"):
        return pd.Period(year=date.year, month=date.month, day=int(day), freq="D")
    return date


def _fields(text: str) -> dict[str, str | None] | None:
    for form in _FORMS:
        if match := form.fullmatch(text.strip()):
            fields = match.groupdict()
            if name := fields.pop("name", None):
                if (short := _GERMAN.get(name[:3].lower(), name[:3].lower())) not in _MONTHS:
                    return None
                fields["month"] = str(_MONTHS.index(short) + 1)
            return fields
    return None


def _day_comes_first(table: pd.DataFrame, mark: str | None, example: str) -> bool:
    first, second = table["first"], table["second"]
    if first.max() > 12 or second.max() > 12:
        return bool(first.max() > 12)
    if (first == second).all():
        return True
    if table["year"].nunique() > 1 and min(first.nunique(), second.nunique()) == 1:
        return bool(first.nunique() == 1)  # the first of every month, not twelve days a year
    if mark == ".":
        return True
    raise DataError(
        f"Dates like '{example}' may have the day or month first. Pass dayfirst=True or False."
    )


def _full_years(years: np.ndarray) -> np.ndarray:
    """Give two-digit years the centuries that keep them in sequence and end by 2059."""
    if not (years < 100).all():
        return np.where(years < 100, years + np.where(years < 60, 2000, 1900), years)
    unwrapped = np.unwrap(years, period=100)
    return unwrapped + 100 * ((2059 - unwrapped.max()) // 100)
