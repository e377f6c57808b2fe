"""The smoother of a linear model, for any data with one pattern of missing cells."""

from functools import cached_property

import numpy as np

from bayesdfm.models.linear.cells import Path, as_path, collapsed
from bayesdfm.models.linear.structure import LinearStructure
from bayesdfm.primitives.statespace.gaps import neighbours, precision_times
from bayesdfm.primitives.statespace.kalman import Filtered, kalman_filter, smoothed_means
from bayesdfm.primitives.statespace.observations import Observations
from bayesdfm.primitives.statespace.resume import resumed
from bayesdfm.primitives.statespace.simulation import draw_states
from bayesdfm.primitives.statespace.varying import VaryingData, VaryingParameters


class Smoother:
    """Covariances do not depend on the values, so they are computed once and serve every pass."""

    def __init__(
        self,
        structure: LinearStructure,
        data: Observations | VaryingData,
        parameters: VaryingParameters,
        after: "tuple[Smoother, int] | None" = None,
    ) -> None:
        """`after` is a smoother with the same missing cells up to some row, and that row."""
        self.structure, self.parameters, self.model = (
            structure,
            parameters,
            collapsed(data, parameters),
        )
        self.space, self.rho = self.model.state_space, self.model.ar.sum(axis=1)
        self.filtered: Filtered = (
            resumed(self.space, after[0].space, after[0].filtered, after[1])
            if after
            else kalman_filter(self.space)
        )

    def mean(self, values: np.ndarray | None = None) -> Path:
        """Return the state's mean given the data, or given other (T, n) values in their place."""
        score = self.space.score
        if values is not None:
            score = self._as_score(_times(self._solved(values), self._design))
        return as_path(self.structure, self.model, smoothed_means(self.space, self.filtered, score))

    def draw(self, rng: np.random.Generator) -> Path:
        """Return a path of the state given the data."""
        states = draw_states(self.space, rng, filtered=self.filtered)[0]
        return as_path(self.structure, self.model, states)

    def weights(self, missing: np.ndarray, cell: tuple[int, int]) -> np.ndarray:
        """Return the (T, n) weights of the observed cells in the mean of a missing one.

        That mean is a combination of states, plus the series' two nearest observed cells. The
        smoother turns the combination into its covariance with every state.
        """
        (t, i), design, stretch = cell, self._design, self._stretch
        ends, near, _ = neighbours(np.flatnonzero(~missing[:, i]), np.array([t]), self.rho[i])
        direct, combination = np.zeros(missing.shape), np.zeros((len(missing), design.shape[-1]))
        combination[t] = design[t % len(design), i]
        for s, weight in zip(ends[:, 0], near[:, 0], strict=True):
            weight = weight * stretch[t % len(stretch), i] / stretch[s % len(stretch), i]
            direct[s, i] += weight
            combination[s] -= weight * design[s % len(design), i]
        states = smoothed_means(self.space, self.filtered, self._as_score(combination))
        cells = _times(states[:, : design.shape[-1]], design.mT)
        return direct + ~missing * self._solved(np.where(missing, np.nan, cells))

    @cached_property
    def _stretch(self) -> np.ndarray:
        return np.exp(self.parameters.noise_volatility)

    @cached_property
    def _design(self) -> np.ndarray:
        """The loadings (1 or T, n, k) of the cells on the leading entries of the state."""
        loadings, sums = self.parameters.loadings, self.structure.panel.sums
        count, span = max(len(loadings), len(self._stretch)), loadings.shape[-1]
        design = self._stretch[..., None] * np.tile(self.model.design, (count, 1, 1))
        for i, weights in sums.items():
            design[:, i, : span + self.structure.n_factors * (len(weights) - 1)] = 0
            for month, weight in enumerate(weights):
                design[:, i, month * self.structure.n_factors :][:, :span] += (
                    weight * loadings[:, i]
                )
        monthly = np.delete(np.arange(design.shape[1]), list(sums))
        design[:, monthly, :span] = loadings[:, monthly]
        return design

    def _solved(self, values: np.ndarray) -> np.ndarray:
        """Multiply cells by the inverse covariance of their noise."""
        sd = np.sqrt(self.model.variance)
        return precision_times(values / self._stretch, self.rho, sd) / self._stretch

    def _as_score(self, leading: np.ndarray) -> np.ndarray:
        score = np.zeros(self.space.score.shape)
        score[:, : leading.shape[1]] = leading
        return score


def _times(rows: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Multiply each row by its own matrix, or by the only one."""
    return rows @ matrices[0] if len(matrices) == 1 else (rows[:, None] @ matrices)[:, 0]
