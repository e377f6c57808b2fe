"""Split the change in a prediction among the cells that differ between two vintages.

The old data become the new in three steps: cells are withdrawn, the rest are revised, and new ones
are released. Within a step the order of the cells plays no part.
"""

import itertools
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesdfm.data.panel import Panel
from bayesdfm.results.cell_paths import filled
from bayesdfm.results.linear_setup import LinearSetup
from bayesdfm.results.smoother import Smoother

Explained = tuple[float, float, pd.DataFrame]  # the old and new predictions, and the impacts


class _Step(NamedTuple):
    kind: str
    cells: tuple[np.ndarray, ...]  # rows and columns
    without: int  # the vintage that gives their expected values
    having: int  # the vintage that gives their actual values and weights
    sign: int


def by_projection(
    setup: LinearSetup,
    of_old: Iterable[Smoother],
    old: Panel,
    new: Panel,
    cell: tuple[int, int],
) -> Explained:
    """Give each cell its weight in the joint projection, averaged over the parameter sets."""
    vintages, steps = _steps(old.values, new.values)
    adjusted = [setup.on(old.holding(x)).adjusted() for x in vintages]
    missing = [np.isnan(x.values) for x in adjusted]
    # A revision leaves the missing cells as they were, so it needs no smoother of its own.
    alike = [next(j for j, y in enumerate(missing) if np.array_equal(x, y)) for x in missing]
    data = {k: setup.likelihood_data(adjusted[k].values) for k in sorted(set(alike))[1:]}
    sums, ends, count = [np.zeros((3, len(x.cells[0]))) for x in steps], np.zeros(2), 0
    for first in of_old:
        smoothers, parameters, means = {0: first}, first.parameters, []
        for j, k in itertools.pairwise([0, *data]):
            changed = (missing[j] != missing[k]).any(axis=1).argmax()
            smoothers[k] = Smoother(setup, data[k], parameters, (smoothers[j], changed))
        for k, given in enumerate(vintages):
            path = smoothers[alike[k]].mean(None if alike[k] == k else adjusted[k].values)
            cells = filled(setup, adjusted[k], parameters, path, slice(0, given.shape[1]), None)
            means.append(np.where(np.isnan(given), cells, given))
        for step, total in zip(steps, sums, strict=True):
            k, expected = step.having, means[step.without][step.cells]
            weight = ((step.cells[0] == cell[0]) & (step.cells[1] == cell[1])).astype(float)
            if np.isnan(vintages[k][cell]):
                unit, scale = smoothers[alike[k]].weights(missing[k], cell), adjusted[k].scale
                weight = unit[step.cells] * scale[cell] / scale[step.cells]
            weight *= step.sign
            total += expected, weight, weight * (vintages[k][step.cells] - expected)
        ends, count = ends + np.array([means[0][cell], means[-1][cell]]), count + 1
    table = _table(old, vintages, steps, [total / count for total in sums])
    return float(ends[0] / count), float(ends[1] / count), table


def by_differences(
    old: Panel,
    new: Panel,
    predict: Callable[[np.ndarray], float],
    expect: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> Explained:
    """Move each cell from its expected to its actual value, with the step's others halfway.

    The revisions of a series are taken together, and listed under the latest of them. `expect`
    gives the means of some rows of a vintage.
    """
    vintages, steps = _steps(old.values, new.values)
    found = []
    for k, step in enumerate(steps):
        (rows, columns), values = step.cells, vintages[step.having]
        expected = expect(vintages[step.without], rows)[np.arange(len(rows)), columns]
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
    return predict(old.values), predict(new.values), _table(old, vintages, steps, found)


def _steps(old: np.ndarray, new: np.ndarray) -> tuple[list[np.ndarray], list[_Step]]:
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
            steps.append(_Step(kind, cells, *((k, k - 1, -1) if backward else (k - 1, k, 1))))
            vintages.append(following)
    return vintages, steps


def _table(
    panel: Panel, vintages: list[np.ndarray], steps: list[_Step], found: list[np.ndarray]
) -> pd.DataFrame:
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
