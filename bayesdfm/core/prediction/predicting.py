"""Forecasts, nowcasts and news from an engine.

Where values are assumed, the engine has them in its panel, and `released` is the panel without.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesdfm import limits
from bayesdfm.aliases import Date, Label, Name
from bayesdfm.core.prediction.forecast import Cells, Forecast, Spread
from bayesdfm.core.prediction.impacts import by_arrival, by_differences
from bayesdfm.core.prediction.news import News
from bayesdfm.core.prediction.record import leads_of
from bayesdfm.core.protocols import Engine, Exact, Projecting
from bayesdfm.data.calendar.lookup import as_label
from bayesdfm.data.calendar.periods import future_index, spanning
from bayesdfm.data.panel import Panel
from bayesdfm.errors import SpecificationError

Measure = Callable[[Panel], np.ndarray]  # from a vintage to a path (T,)


def forecast(engine: Engine, released: Panel, horizon: int) -> Forecast[pd.DataFrame]:
    """Predict every series 1 to `horizon` periods after the released data."""
    periods, n = released.values.shape
    limits.check_draws(2000, horizon * n, "Lower horizon.")
    mean, spread = _predict(engine, np.arange(periods, periods + horizon), slice(0, n))

    def joint() -> tuple[pd.DataFrame, np.ndarray]:
        means, draws = _joint_cells(engine, np.arange(periods + horizon), slice(0, n), periods)
        return released.holding(means).frame(), draws

    frame = pd.DataFrame(mean, future_index(released.index, horizon), released.columns)
    slower = {released.columns[i]: anchor for i, anchor in released.slower.items()}
    return Forecast(frame, _spread=spread, _history=released.frame(), _joint=joint, _slower=slower)


def nowcast(engine: Engine, released: Panel, i: int, horizon: int) -> Forecast[pd.Series]:
    """Predict one series in all its own periods, to `horizon` after the released data's last."""
    (rows, index), name = released.own_periods(i, horizon), released.columns[i]
    mean, spread = _predict(engine, rows, slice(i, i + 1))

    def joint() -> tuple[pd.DataFrame, np.ndarray]:
        means, draws = _joint_cells(engine, rows, slice(i, i + 1), len(released.index))
        return pd.DataFrame(means, index, [name]), draws

    known = released.padded(released.overrun(rows))[rows, i]
    path, history = (pd.Series(x, index, name=name) for x in (mean[:, 0], known))
    leads, spread = leads_of(released, i, index), spread.select(np.s_[:, 0])
    spread = spread._replace(simulate=lambda: engine.cells(rows, slice(i, i + 1)).draws)
    return Forecast(path, _spread=spread, _history=history, _joint=joint, _leads=leads)


def news(
    engine: Engine, new: Panel, target: Name, period: Date | None, path: Measure | None
) -> News:
    """Explain how a new vintage moves a series, or else a `path` that follows from the data."""
    i = -1 if path else new.position(target, "target")
    row, label = locate(new, i, period)
    old, new = _aligned(engine.structure.panel, new, row + 1)
    if not path and isinstance(engine, Projecting):
        return _labelled(News(target, label, *engine.explain(old, new, (row, i))), new)

    def predict(x: Panel) -> float:
        if path:
            return path(x)[row]
        return engine.on(x).cells(np.array([row]), slice(i, i + 1), simulate=False).mean.item()

    explained = (by_arrival if path else by_differences)(engine, old, new, predict)
    found = News(target, label, *explained)
    return _labelled(replace(found, _units="Probability") if path else found, new)


def _labelled(found: News, panel: Panel) -> News:
    """Add to the impacts each cell's period in its series' own calendar."""
    table = found.impacts
    labels = table["period"].astype(object) if panel.slower else table["period"]
    for i in panel.slower:
        if (own := table["series"] == panel.columns[i]).any():
            labels[own] = list(panel.labels(i, pd.Index(table["period"][own])))
    return replace(found, impacts=table.assign(own_period=labels))


def _predict(engine: Engine, rows: np.ndarray, columns: slice) -> tuple[np.ndarray, Spread]:
    if isinstance(engine, Exact):
        return engine.predict(rows, columns)
    return engine.cells(rows, columns).with_spread()


def _joint_cells(engine: Engine, rows: np.ndarray, columns: slice, periods: int) -> Cells:
    """Return the cells' means, and draws from the ragged edge of the first `periods` on."""
    seen = ~np.isnan(engine.structure.panel.values[:periods, columns])
    edge = (periods - seen[::-1].argmax(axis=0)).min()
    late = rows[min(int(np.searchsorted(rows, edge)), len(rows) - 1) :]
    return Cells(engine.cells(rows, columns, False).mean, engine.cells(late, columns).draws)


def locate(panel: Panel, i: int, period: Date | None) -> tuple[int, Label]:
    """Return the row and the label of one of a series' periods."""
    rows, index = panel.own_periods(i)
    label = index[-1] if period is None else as_label(index, period, "period", "end")
    if label > index[-1]:
        most = int(400 * max(1, panel.per_year / 12 / panel.lengths[i]))
        rows, index = panel.own_periods(i, min(getattr(gap := label - index[-1], "n", gap), most))
    if label not in index:
        raise SpecificationError(f"period={period} is not between {index[0]} and {index[-1]}.")
    return int(rows[index.get_loc(label)]), label


def _aligned(old: Panel, new: Panel, periods: int) -> tuple[Panel, Panel]:
    """Give two vintages the same rows, and at least so many."""
    index = spanning([old.index, new.index])
    if periods > len(index):
        index = spanning([index, future_index(index, periods - len(index))])
    return old.at(index), new.at(index)
