"""What moved a switching model's prediction: first the covariates, and then the data."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesdfm.aliases import Date, Name, Table
from bayesdfm.core.prediction import predicting
from bayesdfm.core.prediction.news import News
from bayesdfm.data.panel import Panel
from bayesdfm.models.switching.engine import SwitchingEngine


def explain(
    engine: SwitchingEngine, new: Panel, covariates: Table | None, target: Name, period: Date | None
) -> News:
    """Explain a series or, if `target` is none of them, the recession probability.

    Each covariate that changed has one row, at its last changed value.
    """

    def news(state: SwitchingEngine, panel: Panel, period: Date | None) -> News:
        def probability(x: Panel) -> np.ndarray:
            return state.on(x).recession_draws("smoothed").mean(axis=0)

        path = None if target in new.columns else probability
        return predicting.news(state, panel, target, period, path)

    known, old = engine.structure.covariates, engine.structure.panel
    latest = known.updated(covariates, new.index)
    found = news(engine.with_covariates(latest), new, period)
    before, after = (x.held(len(new.index) + 1) for x in (known, latest))
    level, rows, mixed = found.old, [], after.copy()
    for c in np.flatnonzero((before != after).any(axis=0)):
        mixed[:, c] = before[:, c]
        state = engine.with_covariates(replace(known, rows=mixed.copy()))
        earlier, t = (
            news(state, old, found.period).old,
            np.flatnonzero(before[:, c] != after[:, c])[-1],
        )
        mean, sd = known.covariate_moments[:, c]
        values = mean + sd * before[t, c], mean + sd * after[t, c]
        kind = "release" if t >= len(known.rows) else "revision"
        date = new.index[t - 1]
        rows.append((kind, known.names[c], date, *values, np.nan, level - earlier, date))
        level = earlier
    if not rows:
        return found
    tables = [pd.DataFrame(rows, columns=found.impacts.columns), found.impacts]
    impacts = pd.concat([x for x in tables if len(x)], ignore_index=True)
    return replace(found, old=level, impacts=impacts)
