"""The factor and the missing cells given all the data, at one set of parameters.

A violent period is the factor's doing, so there the factor is not shrunk toward zero: it
accounts for the whole average move of the period's cells.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesdfm.models.switching.cycle.structure import CycleStructure
from bayesdfm.primitives.regimes.cycle import VIOLENCE, CycleData, CycleParameters, CycleRun
from bayesdfm.primitives.regimes.cycle_paths import Memory, fill_cells
from bayesdfm.primitives.regimes.kim import draw_regimes
from bayesdfm.primitives.tail_shocks import draw_noise, draw_shocks, shock_means, solved_loadings


@dataclass(frozen=True, eq=False)
class Hindsight:
    """One pass of the filter, and what follows from it. Values are scaled."""

    structure: CycleStructure
    data: CycleData
    x: CycleParameters
    run: CycleRun

    def factor_mean(self) -> np.ndarray:
        """Return the shape (T,)."""
        return self._factor_at(self.run.chain.smoothed)

    def filtered_factor(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return the factor's mean (T,) given the data through each period, and a draw of it."""
        chances = self.run.chain.filtered[1:]
        states = (np.log(chances + 1e-300) + rng.gumbel(size=chances.shape)).argmax(axis=1)
        shocks = self._draw_shocks(states, 0, rng)[0]
        return self._factor_at(chances.T), np.r_[self.x.levels, 0, 0][states] + shocks[:, 0]

    def cell_means(self) -> np.ndarray:
        """Return the values (T, n), with the missing ones predicted."""
        weights, df = self.run.chain.smoothed, self.data.df
        noise = self.x.shocks @ self._shock_means(weights)
        if df:  # the mean of a Student-t on one side of a plane
            upward = self.structure.upward
            along = self.x.shocks @ (upward @ self.x.shocks) + self.x.variance * upward
            size = math.sqrt(df / math.pi) * math.gamma((df - 1) / 2) / math.gamma(df / 2)
            balance = self._blank * (weights[-1] - weights[-2])
            noise += np.outer(VIOLENCE * size * along / math.sqrt(upward @ along), balance)
        return fill_cells(self.data, self.x, self._memory, weights[: self._calm], noise).T

    def draw_factor(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draw the states (T,), and the factor (T,) given them."""
        states = self._draw_states(rng)
        shocks = self._draw_shocks(states, 0, rng)[0]
        return states, np.r_[self.x.levels, 0, 0][states] + shocks[:, 0]

    def draw_cells(self, first: int, rng: np.random.Generator) -> np.ndarray:
        """Draw the missing values (T, n). Those before period `first` get no noise."""
        states, noise = self._draw_states(rng), np.zeros(self.data.values.shape)
        shocks, scale = self._draw_shocks(states, first, rng)
        own = draw_noise(self.x.variance, np.ones((len(scale), len(noise))), self.data.df, rng)
        drawn = shocks @ self.x.shocks.T + scale[:, None] * own
        side = (states[first:] >= self._calm) * (2 * self.data.groups[states[first:]] - 1)
        wrong = self._blank[first:] & (side * (drawn @ self.structure.upward) < 0)
        noise[:, first:] = np.where(wrong, -drawn.T, drawn.T)
        weights = 1.0 * (np.arange(self._calm)[:, None] == states)
        return fill_cells(self.data, self.x, self._memory, weights, noise).T

    @property
    def _memory(self) -> Memory:
        return self.structure.memory(self.data.values.shape[1])

    @property
    def _calm(self) -> int:
        return len(self.x.levels)

    @cached_property
    def _blank(self) -> np.ndarray:
        """The periods (T,) in which nothing tells a collapse from a rebound."""
        return np.abs(self.structure.upward) @ self.data.seen == 0

    @cached_property
    def _solved(self) -> np.ndarray:
        return solved_loadings(self.run.precision, self.x.shocks)

    @cached_property
    def _shocks(self) -> np.ndarray:
        """The means (R, 2, T) of the factor's shock and of shared noise, in each row."""
        return shock_means(self.run.precision, self.run.densities, self.x.shocks, self._solved)

    @cached_property
    def _violent(self) -> np.ndarray:
        """What a violent period puts in place of the last of those, shape (2, T)."""
        upward = self.structure.upward
        response = np.abs(upward * self.x.shocks[:, 0]) @ self.data.seen
        return np.outer([1, 0], upward @ self.data.values / VIOLENCE / (response + 0.01))

    @cached_property
    def _origins(self) -> np.ndarray:
        """The probability (T, K, K) of yesterday's state, given today's."""
        joint = self.run.chain.filtered[:-1, :, None] * self.run.chain.transitions
        return joint / joint.sum(axis=1, keepdims=True)

    def _factor_at(self, chances: np.ndarray) -> np.ndarray:
        return self.x.levels @ chances[: self._calm] + self._shock_means(chances)[0]

    def _shock_means(self, chances: np.ndarray) -> np.ndarray:
        calm, violent = np.split(chances, [self._calm])
        mean = (calm[:, None] * self._shocks[: self._calm]).sum(axis=0)
        return mean + VIOLENCE * violent.sum(axis=0) * self._violent

    def _draw_states(self, rng: np.random.Generator) -> np.ndarray:
        filtered = self.run.chain.filtered
        return draw_regimes(filtered[-1], self._origins, rng.random(len(filtered)))[1:]

    def _draw_shocks(
        self, states: np.ndarray, first: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the shocks (k, 2) and the noise's scale (k,), from period `first` on."""
        at = np.minimum(states[first:], self._calm), np.arange(first, len(states))
        run, violent = self.run, at[0] == self._calm
        shocks, scale = draw_shocks(
            run.precision, run.densities, self.x.shocks, self._solved, at, rng
        )
        shocks += (violent * (self._violent - self._shocks[-1])[:, first:]).T
        size = np.where(violent, VIOLENCE, 1.0)
        return size[:, None] * shocks, size * scale
