"""Dates that are written as numbers."""

import numpy as np
import pandas as pd

from bayesdfm.data.files.grid import Grid
from bayesdfm.errors import DataWarning, warn

SPREADSHEETS, STATA, UNIX = "1899-12-30", "1960-01-01", "1970-01-01"  # their days zero


def numeric_dates(numbers: np.ndarray, sure: bool, grid: Grid) -> list[str]:
    """Write serial days, or years with a fraction, as dates; or else nothing."""
    steps = np.diff(np.unique(numbers))
    ordered = sure or (np.diff(numbers) >= 0).all() or (np.diff(numbers) <= 0).all()
    if not len(steps) or not ordered:
        return []
    if numbers.min() > 2200 and numbers.max() < 80_000:
        usual = any(
            ((steps >= a) & (steps <= b)).all() for a, b in [(7, 7), (28, 31), (89, 92), (365, 366)]
        )
        return _days(numbers.astype(int), grid) if sure or (usual and len(steps) > 1) else []
    years, rest = np.divmod(numbers + 1e-9, 1)
    if years.min() < 1700 or years.max() > 2200 or rest.max() < 1e-6:
        return []
    # 2020.1 is a quarter, unless there are months such as 2020.01; 2020.25 is a quarter's start.
    for scale, first, unit, most in [
        (10, 1, "Q", 4),
        (100, 1, "-", 12),
        (4, 0, "Q", 4),
        (12, 0, "-", 12),
    ]:
        parts = np.round(rest * scale) + 1 - first
        exact = np.abs(rest * scale - np.round(rest * scale)).max() < (1e-4 if first else 0.07)
        if exact and parts.min() >= 1 and parts.max() <= most:
            return [f"{year:.0f}{unit}{part:.0f}" for year, part in zip(years, parts, strict=True)]
    return []


def _days(counts: np.ndarray, grid: Grid) -> list[str]:
    """Count from the file's day zero, or else from the first that gives tidy dates."""
    zeros = [grid.day_zero] if grid.day_zero else [SPREADSHEETS, STATA, UNIX]
    zero = next((x for x in zeros if _are_tidy(np.datetime64(x) + counts)), zeros[0])
    days = np.datetime64(zero) + counts
    if not grid.day_zero and (zero != SPREADSHEETS or days.max() < np.datetime64(UNIX)):
        warn(
            f"The dates of '{grid.name}' are taken as days since {zero}, and so begin on "
            f"{days.min()}. If that is wrong, write them as dates.",
            DataWarning,
        )
    return days.astype(str).tolist()


def _are_tidy(days: np.ndarray) -> bool:
    """Tell whether they are all working days in a row, or all on one day of their months."""
    index = pd.DatetimeIndex(np.unique(days))
    if np.median(np.diff(np.unique(days)).astype(int)) < 25:
        return bool((index.day_of_week < 5).all()) or index.day_of_week.nunique() == 1
    return bool(index.is_month_end.all() or (index.day.nunique() == 1 and index[0].day < 29))
