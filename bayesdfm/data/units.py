"""Whether a series in levels is a quantity, which grows, or a rate, which changes."""

import re

import numpy as np
import pandas as pd

_RATE = re.compile(r"(?<![a-z])(rate|ratio|spread|balance|percent|pct)(?![a-z])|unrate|%")


def growth_or_difference(levels: pd.Series) -> str:
    """Return "diff" for a rate or a balance, and otherwise "growth".

    A rate has no strong trend, and is named as one or stays below 30. A balance is persistent and
    not always positive. Monthly growth rates are neither, so their logarithm is refused later.
    """
    x = levels.dropna().to_numpy(dtype=float)
    if len(x) < 3 or not np.ptp(x[1:]) or not np.ptp(x[:-1]):
        return "growth"
    if x.min() <= 0:
        return "diff" if np.corrcoef(x[1:], x[:-1])[0, 1] > 0.8 else "growth"
    trend = abs(np.corrcoef(np.log(x), np.arange(len(x)))[0, 1])
    named = _RATE.search(str(levels.name).lower()) and trend < 0.9
    return (
        "diff" if named or (x.max() < 30 and trend < 0.7 and x.max() > 1.5 * x.min()) else "growth"
    )
