"""Forecasts, nowcasts and news from an engine.

Where values are assumed, the engine has them in its panel, and `released` is the panel without.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayesdfm import limits
from bayesdfm.aliases import Date, Label
from bayesdfm.core.prediction.forecast import Cells, Forecast
from bayesdfm.core.prediction.impacts import by_differences
from bayesdfm.core.prediction.news import News
from bayesdfm.core.protocols import Engine
from bayesdfm.data import mixed
from bayesdfm.data.calendar.periods import as_label, future_index, spanning
from bayesdfm.data.panel import Panel
from bayesdfm.errors import SpecificationError


def forecast(engine: Engine, released: Panel, horizon: int) -> Forecast[pd.DataFrame]:
    """Predict every series 1 to `horizon` periods after the released data."""
    periods, n = released.values.shape
    limits.check_draws(2000, horizon * n, "Lower horizon.")
    mean, spread = engine.predict(np.arange(periods, periods + horizon), slice(0, n))

    def joint() -> tuple[pd.DataFrame, np.ndarray]:
        means, draws = _joint_cells(engine, np.arange(periods + horizon), slice(0, n), periods)
        return released.holding(means).frame(), draws

    frame = pd.DataFrame(mean, future_index(released.index, horizon), released.columns)
    return Forecast(frame, _spread=spread, _history=released.frame(), _joint=joint)


def nowcast(engine: Engine, released: Panel, i: int, horizon: int) -> Forecast[pd.Series]:
    """Predict one series in all its own periods, to `horizon` after the released data's last."""
    (rows, index), name = _own_periods(released, i, horizon), released.columns[i]
    mean, spread = engine.predict(rows, slice(i, i + 1))

    def joint() -> tuple[pd.DataFrame, np.ndarray]:
        means, draws = _joint_cells(engine, rows, slice(i, i + 1), len(released.index))
        return pd.DataFrame(means, index, [name]), draws

    return Forecast(
        pd.Series(mean[:, 0], index, name=name),
        _spread=spread.select(np.s_[:, 0]),
        _history=pd.Series(released.padded(released.overrun(rows))[rows, i], index, name=name),
        _joint=joint,
    )


def news(engine: Engine, new: Panel, i: int, period: Date | None) -> News:
    """Explain how a new vintage moves the prediction of one series."""
    row, label = _locate(new, i, period)
    old, new = _aligned(engine.structure.panel, new, row + 1)
    return News(new.columns[i], label, *engine.explain(old, new, (row, i)))


def news_of_measure(
    engine: Engine,
    new: Panel,
    name: str,
    measure: Callable[[Panel], np.ndarray],
    period: Date | None,
) -> News:
    """Explain how it moves any other path (T,) that follows from a vintage."""
    row, label = _locate(new, None, period)
    old, new = _aligned(engine.structure.panel, new, row + 1)
    return News(name, label, *by_differences(engine, old, new, lambda x: measure(x)[row]))


def _joint_cells(engine: Engine, rows: np.ndarray, columns: slice, periods: int) -> Cells:
    """Return the cells' means, and draws from the ragged edge of the first `periods` on."""
    seen = ~np.isnan(engine.structure.panel.values[:periods, columns])
    edge = (periods - seen[::-1].argmax(axis=0)).min()
    late = rows[min(int(np.searchsorted(rows, edge)), len(rows) - 1) :]
    return Cells(
        engine.cells(rows, columns, simulate=False).mean, engine.cells(late, columns).draws
    )


def _own_periods(panel: Panel, i: int | None, horizon: int) -> tuple[np.ndarray, pd.Index]:
    """Return the rows and labels of a series' periods, to `horizon` after the data's last."""
    extra = 3 * horizon + 2 if i in panel.quarterly else horizon
    index = panel.index.append(future_index(panel.index, extra))
    if i not in panel.quarterly:
        return np.arange(len(index)), index
    rows = np.flatnonzero(~panel.between_quarters(extra)[:, i])
    return rows, mixed.as_quarters(index[rows], panel.quarters.quarters)


def _locate(panel: Panel, i: int | None, period: Date | None) -> tuple[int, Label]:
    """Return the row and the label of one of a series' periods."""
    rows, index = _own_periods(panel, i, 0)
    label = index[-1] if period is None else as_label(index, period, "period", "end")
    if label > index[-1]:
        rows, index = _own_periods(panel, i, 400)
    if label not in index:
        raise SpecificationError(f"period={period} is not between {index[0]} and {index[-1]}.")
    return int(rows[index.get_loc(label)]), label


def _aligned(old: Panel, new: Panel, periods: int) -> tuple[Panel, Panel]:
    """Give two vintages the same rows, and at least so many."""
    index = spanning([old.index, new.index])
    if periods > len(index):
        index = spanning([index, future_index(index, periods - len(index))])
    return old.at(index), new.at(index)
