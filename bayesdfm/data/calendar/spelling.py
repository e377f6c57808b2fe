"""Dates written as text."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import chain

import numpy as np
import pandas as pd

from bayesdfm.data.calendar.stamps import WEEKDAYS, periods_of
from bayesdfm.data.calendar.words import last_of_three, month_number, part_of_year, without_era
from bayesdfm.errors import DataError, DataWarning, warn

_TIME = r"(?:[ T]\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M)?(?:Z|[+-]\d\d:?\d\d)?)?"

_WEEK = re.compile(r"[\d-]{10}/")  # as pandas writes one
_THIRD = re.compile(r"\d{4}-T[1-3]")  # of a year, in SDMX
_UTC = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:[\d:.]+(Z|[+-]00:?00)")
_NAME = r"(?P<name>[^\W\d_]{3,12})\.?"

_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})[-/.:](?P<month>\d\d?)[-/.:](?P<day>\d\d?)" + _TIME,
        r"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)[-/.](?P<year>\d{4}|\d\d)" + _TIME,
        r"(?P<year>\d{4})[-: ]?Q(?P<quarter>[1-4])",
        r"Q(?P<quarter>[1-4])[-/ ]?(?P<year>\d{4})",
        r"(?P<year>\d{4})[- ]?[HS](?P<half>[12])",
        r"(?P<year>\d{4})[- ]?W(?P<week>\d\d?)",
        r"\d{4}-\d\d-\d\d/(?P<year>\d{4})-(?P<month>\d\d)-(?P<day>\d\d)",  # a week, by its last day
        r"(?P<year>\d{4})(?:[-/]|[-: ]?M(?!13))(?P<month>\d\d?)",
        r"(?P<year>\d{4}):(?P<part>\d\d?)",
        r"(?P<month>\d\d?)[-/.](?P<year>\d{4})",
        r"(?P<year>\d{4})(?:(?P<month>\d\d)(?P<day>\d\d)?)?",
        rf"(?P<year>\d{{4}})[-/ ]?{_NAME}(?:[- ](?P<day>\d\d?))?",
        r"(?P<year>\d{4})[年년] ?(?P<month>\d\d?)[月월] ?(?P<day>\d\d?)[日일]",
        r"YR(?P<year>\d{4})",
        r"(?P<year>\d{4})(?P<fiscal>年度)",
        r"(?P<quarter>[1-4])[QT](?P<year>\d\d)",
        r"Q(?P<quarter>[1-4])[- ]'?(?P<year>\d\d)",
        rf"(?:(?P<day>\d\d?)\.?(?:[-/ ]| de )?)?{_NAME}(?:[-/ ]|, | de )?(?P<year>\d{{4}}|\d\d)",
        rf"{_NAME} (?P<day>\d\d?),? (?P<year>\d{{4}})",
    )
]


_WORDED = [
    re.compile(r"(?P<year>[12]\d{3})[-/:. 年년]*(?P<part>.+)"),
    re.compile(r"(?P<part>.+?)(?:[-/,. ]*| de )(?P<year>[12]\d{3})"),
]
_FLAG = re.compile(
    r"(?<=[^\W_])(?:\s*(?:\*+|\(\w\)|\[\w+\]|[年년])|\s\d\)|\s[pr]|(?:\s/[a-z]\d?)+)$"
)  # as in 2020-01 (p)
_PARTS = ["year", "month", "day", "quarter", "part", "first", "second", "half", "week"]
RESOLUTIONS = ("D", "W", "M", "Q", "H", "Y", "F")  # the finest first, and fiscal years after others


def is_date(text: str) -> bool:
    """Tell whether `parse_dates` knows the form of a text."""
    return _fields(text) is not None


def is_calendar(texts: Sequence[str]) -> bool:
    """Tell whether numbers such as 1999 or 199901 are a run of dates, and not just values."""
    if not all(map(is_date, texts)) or len(set(texts)) < 2:
        return False
    years = np.unique([int((_fields(text) or {})["year"] or 0) for text in set(texts)])
    return bool(years[0] >= 1800 and years[-1] <= 2200 and np.ptp(years) < 1.5 * len(years))


def parse_dates(
    texts: Sequence[str], dayfirst: bool | None = None, exact: bool = False
) -> pd.PeriodIndex:
    """Read dates in the usual spellings. `dayfirst` settles 01/02/2020 where the data do not.

    Days become the weeks or months that they stand for, unless they are to be `exact`.
    """
    spans = (re.fullmatch(r"(\d{4})[-/](\d\d)", text) for text in texts)
    if len(texts) > 1 and all(x and (int(x[1]) + 1) % 100 == int(x[2]) for x in spans):
        texts = [text[:4] for text in texts]  # fiscal years, such as 2001/02
    if len(texts) and not exact and all(map(_UTC.fullmatch, texts)):
        with suppress(ValueError):  # one that does not exist is named below
            return periods_of(pd.to_datetime(list(texts), utc=True, format="ISO8601"))
    numbers = np.fromiter(chain.from_iterable(map(_numbers, texts)), float).reshape(-1, len(_PARTS))
    year, month, day, quarter, part, first, second, half, week = numbers.T
    if not np.isnan(half).any():
        months = 12 * (year - 1970) + 6 * (half - 1)
        return pd.PeriodIndex.from_ordinals(months.astype(np.int64), freq="6M")
    if np.ptp(year) > 1 and all(map(_THIRD.fullmatch, texts)):  # T4 would make them quarters
        months = 12 * (year - 1970) + 4 * (quarter - 1)
        return pd.PeriodIndex.from_ordinals(months.astype(np.int64), freq="4M")
    if all(map(_WEEK.match, texts)):
        ends = pd.PeriodIndex([text[11:] for text in texts], freq="D")
        if ends.day_of_week.nunique() == 1:
            return ends.asfreq(f"W-{WEEKDAYS[ends[0].day_of_week]}")
    if not np.isnan(week).any():
        return _iso_weeks(year, week, texts)
    quarter = quarter if (part > 4).any() else _either(quarter, part)
    month = _either(_either(month, 3 * quarter), part)
    if (unsure := ~np.isnan(first)).any():
        if dayfirst is None:
            dayfirst = _day_comes_first(first[unsure], second[unsure], year[unsure], texts[0])
        day = _either(day, first if dayfirst else second)
        month = _either(month, second if dayfirst else first)
    if (bare := np.isnan(month)).any() and not bare.all():
        raise DataError(
            f"Dates like '{texts[int(bare.argmax())]}' and '{texts[int(bare.argmin())]}' mix "
            "years with shorter periods. Keep the rows of one frequency."
        )
    fourths = set(month.tolist()) == {1, 2, 3, 4} and np.isnan(day).all()
    if fourths and np.isnan(quarter).all() and np.ptp(year):
        warn(
            f"Dates like '{texts[0]}' run from 1 to 4 in every year, so they are read as quarters.",
            DataWarning,
        )
        quarter = month = 3 * month
    days = _days(_full_years(year), _either(month, 1), _either(day, 15), texts)
    if bare.all() or not np.isnan(quarter).any():
        return days.to_period("Y" if bare.all() else "Q")
    return days.to_period("D") if exact else periods_of(days)


def _either(values: np.ndarray, otherwise: np.ndarray | int) -> np.ndarray:
    return np.where(np.isnan(values), otherwise, values)


def _days(
    year: np.ndarray, month: np.ndarray | int, day: np.ndarray | int, texts: Sequence[str]
) -> pd.DatetimeIndex:
    """Put dates together from their parts, and name the first that the calendar lacks."""
    months = (12 * (year - 1970) + month - 1).astype(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + np.asarray(day - 1, np.int64).astype("timedelta64[D]")
    wrong = (year < 1) | (month < 1) | (month > 12) | (days.astype("datetime64[M]") != months)
    if wrong.any():
        raise DataError(f"'{texts[int(wrong.argmax())]}' is not a date that exists.")
    return pd.DatetimeIndex(days.astype("datetime64[us]"))


@lru_cache(maxsize=1 << 16)
def _numbers(text: str) -> tuple[float, ...]:
    if (fields := _fields(text)) is None:
        raise DataError(f"'{text}' is not a date. Write dates like 2020-01-31 or 2020Q1.")
    return tuple(float(fields.get(x) or "nan") for x in _PARTS)


def parse_date(text: str) -> pd.Period:
    """Read one date as the day, month, quarter or year that it names."""
    if re.fullmatch(r"[12]\d{3}(Q[1-4]|-0[1-9]|-1[0-2])?", text):
        return pd.Period(text)
    fields, date = _fields(text) or {}, parse_dates([text])[0]
    if (number := fields.get("day")) and not _WEEK.match(text):
        return pd.Period(year=date.year, month=date.month, day=int(number), freq="D")
    return date


def _iso_weeks(year: np.ndarray, week: np.ndarray, texts: Sequence[str]) -> pd.PeriodIndex:
    """The first week of a year is the one with 4 January."""
    weeks = _days(year, 1, 4, texts).to_period("W-SUN") + (week.astype(np.int64) - 1)
    for k in np.flatnonzero((weeks.asfreq("D", "S") + 3).year != year).tolist():
        raise DataError(f"'{texts[k]}' is not a date that exists.")
    return weeks


@lru_cache(maxsize=1 << 16)
def resolution(text: str, finest: bool = False) -> str:
    """Tell whether a date names a year, a half, a quarter or less; if `finest`, a week or day."""
    fields = {name for name, value in (_fields(text) or {}).items() if value}
    if finest and fields & {"week", "day", "first"}:
        return "W" if "week" in fields or _WEEK.match(text) else "D"
    named = [x[0].upper() for x in ("quarter", "half", "fiscal") if x in fields]
    return "Y" if fields == {"year"} else named[0] if named else "M"


@lru_cache(maxsize=1 << 16)
def _fields(text: str) -> dict[str, str | None] | None:
    """The result is shared, and must not be changed."""
    if not 3 < len(text := " ".join(text.split())) < 40:
        return None
    for form in _FORMS:
        if match := form.fullmatch(text):
            fields = match.groupdict()
            if name := fields.pop("name", None):
                if not (number := month_number(name)):
                    continue
                fields["month"] = str(number)
            return fields
    for form in _WORDED:
        if (match := form.fullmatch(text)) and (part := part_of_year(match["part"])):
            return _fields(part.of(int(match["year"])))
    if (match := _WORDED[1].fullmatch(text)) and (number := last_of_three(match["part"])):
        return _fields(f"{match['year']}-{number:02}")
    bare = _FLAG.sub("", without_era(text))
    return _fields(bare) if bare != text else None


def _day_comes_first(first: np.ndarray, second: np.ndarray, year: np.ndarray, example: str) -> bool:
    if first.max() > 12 or second.max() > 12:
        return bool(first.max() > 12)
    if (first == second).all():
        return True
    if np.ptp(year) and not (np.ptp(first) and np.ptp(second)):
        return not np.ptp(first)  # the first of every month, not twelve days a year
    if (_fields(example) or {}).get("mark") == ".":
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
