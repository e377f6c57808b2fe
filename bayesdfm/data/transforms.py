"""Transformations to stationarity, and the removal of outliers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesdfm.data.panel import as_frame
from bayesdfm.errors import DataError, SpecificationError, check_between, check_choice, listed

# name -> (function of the level, differences, multiplier); the first seven are FRED-MD's codes.
_STEPS = {
    "level": (None, 0, 1),
    "diff": (None, 1, 1),
    "diff2": (None, 2, 1),
    "log": ("log", 0, 1),
    "log-diff": ("log", 1, 1),
    "log-diff2": ("log", 2, 1),
    "change-diff": ("change", 1, 1),
    "growth": ("log", 1, 100),
}
TRANSFORMATIONS = tuple(_STEPS)
_CODES = dict(enumerate(TRANSFORMATIONS[:7], start=1))


def transform(data: Any, how: str | int | Mapping[Any, str | int] | pd.Series) -> pd.DataFrame:
    """Transform levels, and drop the first rows where differencing leaves them empty.

    Parameters
    ----------
    data : DataFrame, shape (T, n)
    how : name, FRED-MD code, or a mapping from every series to one
        ``"level"`` (code 1), ``"diff"`` (2), ``"diff2"`` (3), ``"log"`` (4), ``"log-diff"`` (5),
        ``"log-diff2"`` (6), ``"change-diff"`` (7, the difference of ``x[t] / x[t-1] - 1``), or
        ``"growth"`` (100 times the log difference).
    """
    frame = as_frame(data)
    if not isinstance(how, Mapping | pd.Series):
        how = dict.fromkeys(frame.columns, how)
    if absent := [name for name in frame.columns if name not in how]:
        raise SpecificationError(f"No transformation is given for series {listed(absent)}.")
    out, lost = {}, 0
    for name, column in frame.items():
        check_choice(f"The transformation of '{name}'", how[name], [*_STEPS, *_CODES])
        function, differences, multiplier = _STEPS[_CODES.get(how[name], str(how[name]))]  # type: ignore[arg-type]
        if function:
            invalid = column[
                column <= 0 if function == "log" else (column == 0) & column.shift(-1).notna()
            ]
            if len(invalid):
                raise DataError(
                    f"Series '{name}' is {invalid.iloc[0]:g} at {invalid.index[0]}, so its "
                    f"{'logarithm' if function == 'log' else 'rate of change'} is undefined. "
                    "Use 'diff', or 'level' if it is already a growth rate."
                )
            column = np.log(column) if function == "log" else column / column.shift() - 1
        for _ in range(differences):
            column = column.diff()
        out[name], lost = multiplier * column, max(lost, differences + (function == "change"))
    result = pd.DataFrame(out, columns=frame.columns)
    empty = int(result.iloc[:lost].isna().all(axis=1).cumprod().sum())
    return result.iloc[empty:]


def remove_outliers(data: Any, *, threshold: float = 10.0) -> pd.DataFrame:
    """Blank the cells that lie far from their series' median (McCracken and Ng, 2016).

    Parameters
    ----------
    data : DataFrame, shape (T, n)
    threshold : float
        The distance, in interquartile ranges, beyond which a cell becomes NaN. A series whose
        interquartile range is zero is left as it is.
    """
    check_between("threshold", threshold)
    frame = as_frame(data)
    spread = frame.quantile(0.75) - frame.quantile(0.25)
    return frame.mask((frame - frame.median()).abs() > threshold * spread.where(spread > 0))
