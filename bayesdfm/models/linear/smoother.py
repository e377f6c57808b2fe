"""The smoother for any data with one pattern of missing cells, and the exact news that it gives."""

import itertools
from collections.abc import Iterable
from functools import cached_property
from typing import cast

import numpy as np
from scipy import sparse

from bayesdfm.core.prediction.impacts import impact_table, steps_between
from bayesdfm.core.protocols import Explained
from bayesdfm.data.panel import Panel
from bayesdfm.models.linear.cells import Path, as_path, collapsed, filled, noise_of_linked
from bayesdfm.models.linear.estimators.residuals import filtered_by
from bayesdfm.models.linear.structure import Data, LinearStructure
from bayesdfm.primitives.regression.shared_noise import Standardised
from bayesdfm.primitives.statespace.collapse import regular_rows
from bayesdfm.primitives.statespace.gaps import neighbours, precision_times
from bayesdfm.primitives.statespace.joint_noise import linked_precision_times
from bayesdfm.primitives.statespace.kalman import (
    Filtered,
    kalman_filter,
    kalman_smoother,
    smoothed_means,
)
from bayesdfm.primitives.statespace.linear import LinearModel
from bayesdfm.primitives.statespace.links import root_of
from bayesdfm.primitives.statespace.observations import Observations
from bayesdfm.primitives.statespace.resume import resumed
from bayesdfm.primitives.statespace.rows import VaryingData
from bayesdfm.primitives.statespace.simulation import draw_states
from bayesdfm.primitives.statespace.system import System


class Smoother:
    """Covariances do not depend on the values, so they are computed once and serve every pass."""

    def __init__(
        self,
        structure: LinearStructure,
        data: Data | LinearModel,
        system: System,
        after: "tuple[Smoother, int] | None" = None,
    ) -> None:
        """`after` is a smoother with the same missing cells up to some row, and that row."""
        self.structure, self.data, self.system = structure, data, system
        self.model = collapsed(data, system)
        self.space = self.model.state_space
        earlier = after and (after[0].space, after[0].filtered, after[1])
        self.filtered: Filtered = (
            resumed(self.space, *earlier) if earlier else kalman_filter(self.space)
        )

    def mean(self, values: np.ndarray | None = None) -> Path:
        """Return the state's mean given the data, or given other (T, n) values in their place."""
        score = self.space.score
        if values is not None:
            solved = self._solved(values - self.system.measurement.offsets)
            score = self._as_score(_times(solved, self._design))
        return as_path(self.structure, self.model, smoothed_means(self.space, self.filtered, score))

    def draw(self, rng: np.random.Generator) -> Path:
        """Return a path of the state given the data."""
        states = draw_states(self.space, rng, filtered=self.filtered)[0]
        return as_path(self.structure, self.model, states)

    def weights(self, missing: np.ndarray, cell: tuple[int, int]) -> np.ndarray:
        """Return the (T, n) weights of the observed cells in the mean of a missing one.

        That mean is a combination of states, plus the nearest observed cells of the series and of
        any linked to it. The smoother turns the combination into its covariance with every state.
        """
        (t, i), design, stretch = cell, self._design, self._stretch
        direct, linked = np.zeros(missing.shape), self.structure.linked
        if linked[i]:
            joint, own = noise_of_linked(self.structure, self.system), (t, int(linked[:i].sum()))
            direct[:, linked] = joint.weights(missing[:, linked], own)
        else:
            near, (shares,), _ = neighbours(missing[:, i], np.array([t]), self.model.ar[i])
            direct[near, i] = shares
        direct *= stretch[t % len(stretch), i] / stretch
        combination = -_times(direct, design)
        combination[t] += design[t % len(design), i]
        states = smoothed_means(self.space, self.filtered, self._as_score(combination))
        cells = _times(states[:, : design.shape[-1]], design.mT)
        return direct + ~missing * self._solved(np.where(missing, np.nan, cells))

    def standardised(self, values: np.ndarray) -> Standardised:
        """Return the shocks of the noise in the (T, n) values, over their standard deviations."""
        structure, z, model = self.structure, self.system.measurement, self.model
        smoothed, span = kalman_smoother(self.space, self.filtered), z.loadings.shape[2]
        noise = values - z.offsets - _times(smoothed.means[:, :span], z.loadings.mT)
        shocks = filtered_by(model.ar, noise / self._stretch) / np.exp(z.cell_volatility)
        shocks[:, structure.panel.indirect] = np.nan
        t = int(np.argsort(smoothed.covariances[smoothed.node, 0, 0])[len(values) // 2])
        scales = self._stretch * np.exp(z.cell_volatility)
        loadings = z.loadings[t % len(z.loadings)] / scales[t % len(scales), :, None]
        rows = regular_rows(self._observations, loadings, model.ar)[0]
        rows[structure.panel.indirect], k = 0, rows.shape[1]
        root = root_of(structure.pairs, z.noise_links, len(rows))
        root = root @ sparse.diags_array(model.variance**-0.5)
        usual = smoothed.covariances[smoothed.node[t], :k, :k]
        return Standardised((root @ shocks.T).T, root @ rows, usual)

    @property
    def _observations(self) -> Observations:
        data = self.data
        return data.observations if isinstance(data, VaryingData) else cast(Observations, data)

    @cached_property
    def _stretch(self) -> np.ndarray:
        return np.exp(self.system.measurement.noise_volatility)

    @cached_property
    def _design(self) -> np.ndarray:
        """The loadings (1 or T, n, k) of the cells on the leading entries of the state."""
        loadings, stack = self.system.measurement.loadings, self.structure.stack()
        count, span = max(len(loadings), len(self._stretch)), loadings.shape[-1]
        design = self._stretch[..., None] * np.tile(self.model.design, (count, 1, 1))
        for i in stack.sums:
            design[:, i, : stack.width(span)] = 0
            for entries, weight in stack.terms(i, span):
                design[:, i, entries] += weight * loadings[:, i]
        direct = np.delete(np.arange(design.shape[1]), list(stack.sums))
        design[:, direct, :span] = loadings[:, direct]
        return design

    def _solved(self, values: np.ndarray) -> np.ndarray:
        """Multiply cells by the inverse covariance of their noise."""
        sd, weights = (
            np.sqrt(self.model.variance),
            np.exp(-2 * self.system.measurement.cell_volatility),
        )
        if len(links := self.system.measurement.noise_links):
            own = values / self._stretch, self.model.ar, sd, links
            return linked_precision_times(self._observations, *own) / self._stretch
        return precision_times(values / self._stretch, self.model.ar, sd, weights) / self._stretch

    def _as_score(self, leading: np.ndarray) -> np.ndarray:
        score = np.zeros(self.space.score.shape)
        score[:, : leading.shape[1]] = leading
        return score


def _times(rows: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Multiply each row by its own matrix, or by the only one."""
    return rows @ matrices[0] if len(matrices) == 1 else (rows[:, None] @ matrices)[:, 0]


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
        smoothers, system, means = {0: first}, first.system, []
        for j, k in itertools.pairwise([0, *data]):
            changed = (missing[j] != missing[k]).any(axis=1).argmax()
            smoothers[k] = Smoother(structure, data[k], system, (smoothers[j], changed))
        for k, given in enumerate(vintages):
            path = smoothers[alike[k]].mean(None if alike[k] == k else adjusted[k].values)
            cells = filled(structure, adjusted[k], system, path, slice(0, given.shape[1]), None)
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
