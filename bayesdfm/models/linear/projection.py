"""News in a linear model, whose predictions have exact weights on the data."""

import itertools
from collections.abc import Iterable

import numpy as np

from bayesdfm.core.prediction.impacts import impact_table, steps_between
from bayesdfm.core.protocols import Explained
from bayesdfm.data.panel import Panel
from bayesdfm.models.linear.cells import filled
from bayesdfm.models.linear.smoother import Smoother
from bayesdfm.models.linear.structure import LinearStructure


def by_projection(
    structure: LinearStructure,
    of_old: Iterable[Smoother],
    old: Panel,
    new: Panel,
    cell: tuple[int, int],
) -> Explained:
    """Give each cell its weight in the joint projection, averaged over the parameter sets."""
    vintages, steps = steps_between(old.values, new.values)
    adjusted = [structure.on(old.holding(x)).adjusted() for x in vintages]
    missing = [np.isnan(x.values) for x in adjusted]
    # A revision leaves the missing cells as they were, so it needs no smoother of its own.
    alike = [next(j for j, y in enumerate(missing) if np.array_equal(x, y)) for x in missing]
    data = {k: structure.likelihood_data(adjusted[k].values) for k in sorted(set(alike))[1:]}
    sums, ends, count = [np.zeros((3, len(x.cells[0]))) for x in steps], np.zeros(2), 0
    for first in of_old:
        smoothers, parameters, means = {0: first}, first.parameters, []
        for j, k in itertools.pairwise([0, *data]):
            changed = (missing[j] != missing[k]).any(axis=1).argmax()
            smoothers[k] = Smoother(structure, data[k], parameters, (smoothers[j], changed))
        for k, given in enumerate(vintages):
            path = smoothers[alike[k]].mean(None if alike[k] == k else adjusted[k].values)
            cells = filled(structure, adjusted[k], parameters, path, slice(0, given.shape[1]), None)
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
    table = impact_table(old, vintages, steps, [total / count for total in sums])
    return float(ends[0] / count), float(ends[1] / count), table
