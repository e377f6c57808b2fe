"""Split the change in a prediction among the cells that differ between two vintages.

The old data become the new in three steps: cells are withdrawn, the rest are revised, and new ones
are released. The order of the columns plays no part.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesdfm.core.protocols import Engine, Explained
from bayesdfm.data.panel import Panel
from bayesdfm.errors import as_text

Target = Callable[[Panel], float]
_MOST_ROTATED = 6  # cells; the rotations of k cells take about k squared predictions


class _Change(NamedTuple):
    """A step, with its cells in the groups that get one impact each."""

    predict: Callable[[np.ndarray], float]
    without: np.ndarray
    having: np.ndarray
    cells: tuple[np.ndarray, ...]
    expected: np.ndarray
    groups: list[np.ndarray]
    order: np.ndarray  # of the groups, by date and name


class Step(NamedTuple):
    """The cells that change in one way."""

    kind: str
    cells: tuple[np.ndarray, ...]  # rows and columns
    without: int  # the vintage that gives their expected values
    having: int  # the vintage that gives their actual values and weights
    sign: int


def by_differences(engine: Engine, old: Panel, new: Panel, target: Target) -> Explained:
    """Move each cell from its expected to its actual value, with the step's others halfway."""
    return _explained(engine, old, new, target, arriving=False)


def by_arrival(engine: Engine, old: Panel, new: Panel, target: Target) -> Explained:
    """Let the cells arrive one by one, and average each one's effect over orders of arrival.

    The impacts add up to the change, however nonlinear the target. The orders are rotations of one
    list, forward and backward; for up to three cells that gives Shapley values. The weights
    are those of `by_differences`.
    """
    return _explained(engine, old, new, target, arriving=True)


def _explained(engine: Engine, old: Panel, new: Panel, target: Target, arriving: bool) -> Explained:
    """The revisions of a series are taken together, and listed under the latest of them."""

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
        lasts = [group[-1] for group in groups]
        order = np.lexsort((old.columns[columns[lasts]].map(as_text), rows[lasts]))
        change = _Change(
            predict, vintages[step.without], values, step.cells, expected, groups, order
        )
        effects, surprises = step.sign * _halfway(change), (values[step.cells] - expected)[lasts]
        impacts = step.sign * _arriving(change) if arriving else effects
        single = np.array([len(group) == 1 for group in groups]) & (surprises != 0)
        steps[k] = step._replace(cells=(rows[lasts], columns[lasts]))
        found.append(
            np.array([expected[lasts], effects / np.where(single, surprises, np.nan), impacts])
        )
    return predict(old.values), predict(new.values), impact_table(old, vintages, steps, found)


def _halfway(change: _Change) -> np.ndarray:
    (rows, columns), impacts, halfway = change.cells, [], change.having.copy()
    halfway[change.cells] = (change.expected + change.having[change.cells]) / 2
    for group in change.groups:
        before, after, cells = halfway.copy(), halfway.copy(), (rows[group], columns[group])
        before[cells], after[cells] = change.expected[group], change.having[cells]
        impacts.append(change.predict(after) - change.predict(before))
    return np.array(impacts)


def _arriving(change: _Change) -> np.ndarray:
    (rows, columns), count = change.cells, len(change.groups)

    @cache
    def given(arrived: frozenset[int]) -> float:
        values = change.without.copy()
        for group in (change.groups[k] for k in arrived):
            values[rows[group], columns[group]] = change.having[rows[group], columns[group]]
        return change.predict(values)

    turns = range(count if count <= _MOST_ROTATED else 1)
    orders = [np.roll(change.order, turn)[::way].tolist() for turn in turns for way in (1, -1)]
    impacts = np.zeros(count)
    for order in orders:
        impacts[order] += np.diff([given(frozenset(order[:k])) for k in range(count + 1)])
    return impacts / len(orders)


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
