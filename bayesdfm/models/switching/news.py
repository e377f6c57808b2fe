"""What moved a switching model's prediction: first the covariates, and then the data."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesdfm.aliases import Date, Name
from bayesdfm.core.prediction import predicting
from bayesdfm.core.prediction.news import News
from bayesdfm.data.panel import Panel
from bayesdfm.models.switching.covariates import Covariates
from bayesdfm.models.switching.engine import SwitchingEngine
from bayesdfm.models.switching.wide.structure import WideStructure


def explain(
    engine: SwitchingEngine, new: Panel, latest: Covariates, target: Name, period: Date | None
) -> News:
    """Explain a series or, if `target` is none of them, the recession probability.

    Each covariate or leading indicator that changed has one row, at its last changed value.
    """

    def news(state: SwitchingEngine, panel: Panel, period: Date | None) -> News:
        seen: dict[bytes, np.ndarray] = {}

        def probability(x: Panel) -> np.ndarray:
            structure = (engine := state.on(x)).structure
            modelled = structure.core.panel if isinstance(structure, WideStructure) else x
            if (key := modelled.values.tobytes()) not in seen:  # a series left out moves nothing
                seen[key] = engine.recession_draws("smoothed").mean(axis=0)
            return seen[key]

        path = None if target in new.columns else probability
        return predicting.news(state, panel, target, period, path)

    known, old = engine.structure.covariates, engine.structure.panel
    found = news(engine.with_covariates(latest), new, period)
    level, rows = found.old, []
    for undone, kind, name, t, *values in _changes(known, latest, len(new.index)):
        earlier, date = news(engine.with_covariates(undone), old, found.period).old, new.index[t]
        rows.append((kind, name, date, *values, np.nan, level - earlier, date))
        level = earlier
    if not rows:
        return found
    tables = [pd.DataFrame(rows, columns=found.impacts.columns), found.impacts]
    impacts = pd.concat([x for x in tables if len(x)], ignore_index=True)
    return replace(found, old=level, impacts=impacts)


def _changes(
    known: Covariates, latest: Covariates, periods: int
) -> Iterator[tuple[Covariates, str, str, int, float, float]]:
    """Undo the changes one after another. Give the last changed row of each, old and new."""
    mean, sd = known.covariate_moments
    before, after = (x.held(periods + 1)[:, : len(known.names)] for x in (known, latest))
    for c in np.flatnonzero((before != after).any(axis=0)):
        t = int(np.flatnonzero(before[:, c] != after[:, c])[-1])
        latest = replace(latest, rows=np.c_[before[:, : c + 1], after[:, c + 1 :]])
        values = mean[c] + sd[c] * before[t, c], mean[c] + sd[c] * after[t, c]
        yield (
            latest,
            "release" if t >= len(known.rows) else "revision",
            known.names[c],
            t - 1,
            *values,
        )
    if known.leading is None or latest.leading is None:
        return
    old, new = (
        pd.DataFrame(x.indicator_values).reindex(range(periods))
        for x in (known.leading, latest.leading)
    )
    changed = (old.ffill() != new.ffill()) & new.notna()
    for c in np.flatnonzero(changed.any()):
        t, mixed = (
            int(np.flatnonzero(changed[c])[-1]),
            np.c_[old.iloc[:, : c + 1], new.iloc[:, c + 1 :]],
        )
        undone = replace(latest, leading=replace(known.leading, indicator_values=mixed))
        kind = "release" if np.isnan(old[c][t]) else "revision"
        yield undone, kind, known.leading.indicators[c], t, old[c].ffill()[t], new[c][t]
