"""A coincident index in the units of a named series."""

import numpy as np
import pandas as pd

from bayesdfm.aliases import Name, Table
from bayesdfm.data import mixed
from bayesdfm.data.calendar.periods import same_calendar
from bayesdfm.data.frames import as_frame
from bayesdfm.data.panel import Panel
from bayesdfm.errors import DataError

_FEWEST = 8


def scaled_index(index: pd.Series, panel: Panel, like: Name | Table) -> pd.Series:
    """Give an index's growth, added up as a series' is, the mean and variance of that series."""
    growth = index.diff().fillna(index.iloc[0]).rename("(index)")
    if isinstance(like, pd.Series | pd.DataFrame):
        other = as_frame(like, panel.index)
        if other.shape[1] != 1:
            raise DataError(f"like must be one series, not {other.shape[1]}.")
        if same_calendar(other.index, panel.index):
            panel = mixed.join(other.reindex(panel.index), None, None, "growth")
        else:
            panel = mixed.join(growth, None, [other], "growth")
        like = other.columns[0]
    i = panel.position(like, "like")
    x, y = panel.added_up(i, growth.reindex(panel.index).to_numpy(), held=True), panel.values[:, i]
    both = ~np.isnan(x + y)
    if both.sum() < _FEWEST:
        raise DataError(f"Series '{like}' has {both.sum()} values within the index's periods.")
    slope = y[both].std() / x[both].std()
    level = (y[both].mean() - slope * x[both].mean()) / panel.totals[i]
    return (level + slope * growth).cumsum().rename(index.name)
