"""From time stamps to the calendar that they follow."""

import numpy as np
import pandas as pd

from bayesdfm.data.calendar.periods import (
    LONGEST_HOLIDAY,
    every_period,
    from_ordinals,
    holding,
    ordinals_of,
    working_days,
)
from bayesdfm.errors import DataError, DataWarning, listed, warn

MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
WEEKDAYS = ["MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN"]
FEW = 3  # dates; so few say too little for an unusual spacing, or to be called irregular


def periods_of(index: pd.DatetimeIndex) -> pd.PeriodIndex:
    """Return the periods that the stamps stand for; their days, if they have no other spacing."""
    days = local_days(index)
    if not days.equals(index.tz_localize(None).to_period("D")):
        warn(
            f"Dates like {index[index.hour > 0][0]} are taken as local midnights that were written "
            "in UTC, and so as the next day. If they are not, drop their time zone.",
            DataWarning,
        )
    gaps = np.diff(np.unique(days.asi8))
    usual, step = np.median(gaps) if len(gaps) else 30, np.gcd.reduce(gaps, initial=0)
    # Four weeks are no month, and thirty days are none either.
    counted = len(gaps) >= FEW and usual == step and len(set(days.day)) > FEW
    declared = getattr(index.freq, "rule_code", "")
    if usual >= 25 and not counted and (months := _as_months(days, declared)) is not None:
        return months
    if counted and step % 7 and step > 1:
        return holding(pd.Period(ordinal=days.asi8[0] + 1 - step, freq=f"{step}D"), days)
    weeks = _as_weeks(days) if usual >= 5 else None
    return days if weeks is None else weeks


def local_days(index: pd.DatetimeIndex) -> pd.PeriodIndex:
    """Return the stamps' own days. In UTC, midnight east of Greenwich is late the day before."""
    clock = index.tz_localize(None)
    days, ahead = clock.to_period("D"), clock.ceil("D")
    hours = ((ahead - clock) / pd.Timedelta(hours=1)).to_numpy()
    if index.tz is None or not hours.any() or not clock.equals(index.tz_convert(None)):
        return days
    # Those of one zone are whole quarters of an hour, and differ by summer time alone.
    if hours.max() > 14 or np.ptp(hours) > 2 or (hours % 0.25).any() or (hours == 12).all():
        return days
    working = (clock.day_of_week == 6).any() and set(ahead.day_of_week) == {0, 1, 2, 3, 4}
    local = ahead.is_month_start.all() or working or not hours.all()
    return ahead.to_period("D") if local else days


def extra_days(days: pd.PeriodIndex) -> np.ndarray:
    """Mark a few days, such as a year's last, that lie between those of an unbroken calendar."""
    gaps = np.diff(np.unique(days.asi8))
    if len(gaps) < 8 or (step := round(np.median(gaps.astype(float)))) not in (7, 14):
        return np.zeros(len(days), dtype=bool)
    extra = days.asi8 % step != np.bincount(days.asi8 % step).argmax()
    return extra & (np.diff(np.unique(days.asi8[~extra])) == step).all()


def _step(ordinals: np.ndarray) -> int:
    """Return the spacing of sorted periods that may have gaps, or zero if they have none."""
    gaps = np.diff(ordinals)
    if not gaps.all():
        return 0
    step = int(np.gcd.reduce(gaps, initial=0)) or 1
    runs = np.convolve(gaps == step, np.ones(5)) if len(gaps) else gaps
    return step if len(ordinals) <= FEW or np.mean(gaps == step) >= 0.2 or runs.max() == 5 else 0


def _as_weeks(days: pd.PeriodIndex) -> pd.PeriodIndex | None:
    distinct = days.unique().sort_values()
    counts = np.bincount(distinct.day_of_week)
    usual = distinct[distinct.day_of_week == counts.argmax()][0]
    for shift in (0, 3) if len(distinct) <= FEW or counts.max() > 0.75 * len(distinct) else ():
        unit = f"W-{WEEKDAYS[(usual + shift).day_of_week]}"  # a holiday may put a date off
        if step := _step(weeks := distinct.asfreq(unit).asi8):
            step = step if len(distinct) > FEW else 1
            return holding(pd.Period(ordinal=weeks[0] + 1 - step, freq=f"{step}{unit}"), days)
    return None


def _as_months(days: pd.PeriodIndex, declared: str) -> pd.PeriodIndex | None:
    """`declared` is the name of the stamps' own frequency, such as QE-JAN."""
    distinct = days.unique().sort_values()
    early, late = distinct.day <= 7, distinct.day > 21
    # Dates on both sides of the turn of the month, as in a year of 52 or 53 weeks, mean that turn.
    turning = (early | late).all() and early.any() and late.any()
    for shift in [0, 10 if early.mean() > 0.5 else -7][:: -1 if turning else 1][: 1 + turning]:
        months = (distinct + shift).asfreq("M").asi8
        if step := _step(months):
            break
    else:
        return None
    day = np.median(distinct.day)
    steady = shift or np.mean(np.abs(distinct.day - day) <= 7) >= 0.9
    if len(months) > FEW and not steady and np.mean(np.diff(months) == step) < 0.9:
        return None  # such as eight meetings a year
    step = step if len(months) > FEW else max(x for x in (1, 3, 12) if step % x == 0)
    day = day if not shift else 1 if shift > 0 else 31
    return holding(_anchor(int(months[0]), step, day, declared), days + shift)


def _anchor(month: int, step: int, day: float, declared: str) -> pd.Period:
    """Return the period of `step` months that is stamped on some day of a month."""
    usual = 12 % step == 0 or step % 12 == 0  # whether the calendar year has such periods
    last = month + (-1 - month) % min(step, 12) if usual else month
    kind, _, named = declared.removeprefix("B").partition("-")
    if day > 21:
        return ending(month, step, named if kind == "QE" else "")
    if day > 7:
        return ending(last, step)
    # pandas declares QS of its own accord, so that settles nothing.
    if step == 3 and (last == month + 1 or (last == month and kind == "QS")):
        reading = "to begin on their dates" if last > month else "as dated by their last month"
        warn(
            f"The quarters are taken {reading}, as in 1 {MONTHS[month % 12].title()}. To be sure, "
            "date them by periods, as in to_period('Q') or to_period('Q-JAN').",
            DataWarning,
        )
    begins = last != month or not usual
    return ending(month + (12 if step % 12 == 0 else step) - 1 if begins else last, step)


def ending(month: int, step: int, year_end: str = "") -> pd.Period:
    """Return the period of `step` months that ends with one; for several years, the first does."""
    last = pd.Period(ordinal=month, freq="M")
    if step % 12 == 0:
        return last.asfreq(f"Y-{MONTHS[month % 12]}").asfreq(
            f"{step // 12}Y-{MONTHS[month % 12]}", "start"
        )
    if step == 3:
        return last.asfreq(f"Q-{year_end or MONTHS[9 + month % 3]}")
    return pd.Period(ordinal=month + 1 - step, freq=f"{step}M")


def is_working_calendar(days: pd.Index, least: int = 2) -> bool:
    """Tell whether days are nearly all those of at `least` so many days of the week."""
    known = np.unique(ordinals_of(days))
    distinct = from_ordinals(known, days)
    skipped = np.diff(every_period(distinct, known[0], known[-1]).searchsorted(known)) - 1
    absent, working = skipped[skipped <= LONGEST_HOLIDAY].clip(0).sum(), working_days(distinct)
    usual = (skipped == 0).mean() > 0.5 and absent < len(known) / 2 if len(skipped) else True
    return bool(usual and working.sum() >= least and working[(known + 3) % 7].mean() > 0.95)


def irregular(days: pd.Index) -> DataError:
    """Return the error that names the days which are furthest from an even spacing."""
    known = np.unique(ordinals_of(days))
    gaps = np.diff(known)
    usual = np.median(gaps)
    off = np.abs(gaps - usual * np.maximum(np.round(gaps / usual), 1)) > (3 if usual >= 25 else 0)
    off = off if off.any() else gaps != usual
    alone = off & np.r_[off[1:], True]  # a stray date spoils the gaps on both its sides
    named = from_ordinals(known[1:][alone if alone.any() else off], days)
    return DataError(
        f"The dates are not evenly spaced. Most are about {usual:g} days apart, but not "
        f"{listed(named)}. Correct or drop those, or average the data over weeks or months. To "
        "take the rows as even steps, drop the dates."
    )
