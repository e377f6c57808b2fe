"""Split the change in a prediction among the cells that differ between two vintages.

The old data become the new in three steps: cells are withdrawn, the rest are revised, and new ones
are released. Within a step the order of the cells plays no part.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesdfm.core.protocols import Engine, Explained
from bayesdfm.data.panel import Panel


class Step(NamedTuple):
    """The cells that change in one way."""

    kind: str
    cells: tuple[np.ndarray, ...]  # rows and columns
    without: int  # the vintage that gives their expected values
    having: int  # the vintage that gives their actual values and weights
    sign: int


def by_differences(
    engine: Engine, old: Panel, new: Panel, target: Callable[[Panel], float]
) -> Explained:
    """Move each cell from its expected to its actual value, with the step's others halfway.

    The revisions of a series are taken together, and listed under the latest of them.
    """

    def predict(values: np.ndarray) -> float:
        return float(target(old.holding(values)))

    vintages, steps = steps_between(old.values, new.values)
    found = []
    for k, step in enumerate(steps):
        (rows, columns), values = step.cells, vintages[step.having]
        without = engine.on(old.holding(vintages[step.without]))
        means = without.cells(rows, slice(0, len(old.columns)), simulate=False).mean
        expected = means[np.arange(len(rows)), columns]
        label = columns if step.kind == "revision" else np.arange(len(rows))
        groups = [np.flatnonzero(label == x) for x in np.unique(label)]
        entries, halfway = [], values.copy()
        halfway[rows, columns] = (expected + values[rows, columns]) / 2
        for group in groups:
            before, after, last = halfway.copy(), halfway.copy(), group[-1]
            cells = rows[group], columns[group]
            before[cells], after[cells] = expected[group], values[cells]
            impact = step.sign * (predict(after) - predict(before))
            surprise = values[rows[last], columns[last]] - expected[last]
            weight = impact / surprise if len(group) == 1 and surprise else np.nan
            entries.append((expected[last], weight, impact))
        lasts = [group[-1] for group in groups]
        steps[k] = step._replace(cells=(rows[lasts], columns[lasts]))
        found.append(np.transpose(entries))
    return predict(old.values), predict(new.values), impact_table(old, vintages, steps, found)


def steps_between(old: np.ndarray, new: np.ndarray) -> tuple[list[np.ndarray], list[Step]]:
    """Return the distinct vintages from old to new, and the steps between them."""
    gone, absent = np.isnan(new), np.isnan(old)
    vintages, steps = [old], []
    for kind, changed, following in [
        ("withdrawal", gone & ~absent, np.where(gone, np.nan, old)),
        ("revision", np.abs(new - old) > 0, np.where(absent, np.nan, new)),
        ("release", absent & ~gone, new),
    ]:
        if changed.any():
            k, cells = len(vintages), np.nonzero(changed)
            backward = kind == "withdrawal"
            steps.append(Step(kind, cells, *((k, k - 1, -1) if backward else (k - 1, k, 1))))
            vintages.append(following)
    return vintages, steps


def impact_table(
    panel: Panel, vintages: list[np.ndarray], steps: list[Step], found: list[np.ndarray]
) -> pd.DataFrame:
    """Return the table of `News`. Each step has found its expected values, weights and impacts."""
    rows, columns = np.hstack([np.zeros((2, 0), dtype=int), *(x.cells for x in steps)])
    expected, weight, impact = np.hstack([np.zeros((3, 0)), *found])
    table = {
        "kind": np.array([x.kind for x in steps for _ in x.cells[0]], dtype=str),
        "series": panel.columns[columns],
        "period": panel.index[rows],
        "expected": expected,
        "actual": np.concatenate([[], *(vintages[x.having][x.cells] for x in steps)]),
        "weight": weight,
        "impact": impact,
    }
    return pd.DataFrame(table)
