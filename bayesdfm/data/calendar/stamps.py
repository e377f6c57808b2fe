"""The frequency behind time stamps."""

import numpy as np
import pandas as pd

from bayesdfm.errors import DataWarning, warn


def periods_of(index: pd.DatetimeIndex) -> pd.PeriodIndex:
    """Return the days, weeks, months, quarters or years that the stamps stand for."""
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
