"""From the arguments that every `plot` takes to a canvas."""

from functools import partial

import pandas as pd

from bayesdfm import plots
from bayesdfm.aliases import Axes, Date, Table
from bayesdfm.core.dating import reference_indicator
from bayesdfm.data.calendar.lookup import within


def canvas_for(
    ax: Axes = None,
    start: Date | None = None,
    end: Date | None = None,
    recessions: Table | None = None,
) -> "plots.Canvas":
    """Return one for the arguments that `Result.plot` describes."""
    span = None if start is None and end is None else partial(within, start=start, end=end)
    return plots.Canvas(ax, span, None if recessions is None else partial(_flags, recessions))


def _flags(recessions: Table, index: pd.Index) -> pd.Series:
    name = getattr(recessions, "attrs", {}).get("name", "Reference recessions")
    return reference_indicator(recessions, index).rename(name)
