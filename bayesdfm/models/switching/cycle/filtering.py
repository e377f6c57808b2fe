"""Run the business-cycle model over sets of parameters."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayesdfm.core.prediction.forecast import Cells
from bayesdfm.models.adjusting.tail import BOUND
from bayesdfm.models.switching.cycle.distribution import CycleDistribution
from bayesdfm.models.switching.cycle.hindsight import Hindsight
from bayesdfm.models.switching.cycle.structure import CycleStructure
from bayesdfm.models.switching.smoothing import (
    FORECAST_PATHS,
    Probabilities,
    Smoothing,
)
from bayesdfm.primitives.dynamics.moving_mean import moving_means
from bayesdfm.primitives.regimes.cycle import VIOLENCE, CycleParameters, run_cycle
from bayesdfm.primitives.regimes.hamilton import grouped_transitions
from bayesdfm.primitives.regimes.markov import stationary_distribution
from bayesdfm.primitives.regression.least_squares import variance_shares
from bayesdfm.streams import Stream, generator

_MEMORY = 24  # periods after which a filled cell's noise no longer matters


class CycleFilter(NamedTuple):
    """Hamilton's filter at D sets of parameters, with the seed of all that is drawn from them."""

    structure: CycleStructure
    sets: list[CycleParameters]
    seed: int

    def probabilities(self) -> Probabilities:
        """Return those of the two regimes."""
        kinds, last, regimes = [], [], self._regimes()
        for chain in (each.run.chain for each in self._passes()):
            onward = chain.transitions @ regimes
            known = chain.filtered[:-1]
            predicted = known @ onward[0] if len(onward) == 1 else (known[:, None] @ onward)[:, 0]
            kinds.append((chain.smoothed.T @ regimes, chain.filtered[1:] @ regimes, predicted))
            last.append(chain.filtered[-1].copy())
        smoothed, filtered, predicted = np.array(kinds).swapaxes(0, 1)
        return Probabilities(smoothed, filtered, predicted, np.array(last))

    def smooth(self) -> Smoothing:
        """Return the means of the factor and of the common component."""
        factor, cyclical, trend = np.zeros((3, 1, 1))
        for each in self._passes():
            own, expansion = each.factor_mean()[:, None], each.data.groups @ each.run.chain.smoothed
            factor, cyclical = factor + own, cyclical + self.cyclical(own, each.x.loadings)
            trend = trend + _shown(each.run.trends.means, each.x, expansion)
        factor, cyclical, trend = (x / len(self.sets) for x in (factor, cyclical, trend))
        shares = bounded_shares(self.structure.values(), cyclical)
        return Smoothing(factor, self.structure.in_units(cyclical + trend), shares)

    def filtered(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the filtered factor's means (T, 1), and each set's draw (D, T, 1) of it."""
        rng = generator(self.seed, Stream.FILTERED)
        both = np.array([each.filtered_factor(rng) for each in self._passes()])[..., None]
        return both[:, 0].mean(axis=0), both[:, 1]

    def state_draws(self) -> tuple[np.ndarray, np.ndarray]:
        """Draw for each set a path of regimes (D, T) and of the factor (D, T, 1)."""
        rng = generator(self.seed, Stream.PATHS)
        states, factors = zip(*(each.draw_factor(rng) for each in self._passes()), strict=True)
        return self.structure.states.regimes[np.array(states)], np.array(factors)[..., None]

    def common_draws(self, regimes: np.ndarray, paths: np.ndarray) -> Iterator[np.ndarray]:
        """Give each series' common component (D, T, 1) in its units, along `state_draws`."""
        structure, location = self.structure, self.structure.adjusted().location
        moving_mean = structure.adjustment.moving_mean.data(structure.panel, structure.values())
        for i in range(len(structure.panel.columns)):
            (bounded, steps, start), common = (x[i : i + 1] for x in moving_mean), []
            for x, regime, path in zip(self.sets, regimes, paths, strict=True):
                trend = _shown(moving_means(bounded, steps, start, x.gain[0]).means, x, regime)
                common.append(trend + self._summed(path * x.loadings[i], i))
            yield location[:, i : i + 1] + structure.scale[i] * np.array(common)

    def share_draws(self, paths: np.ndarray) -> np.ndarray:
        """Return the factor's shares (D, n) of the variance, along those paths."""
        values, pairs = self.structure.values(), zip(paths, self.sets, strict=True)
        return np.array(
            [bounded_shares(values, self.cyclical(path, x.loadings)) for path, x in pairs]
        )

    def regime_means(self) -> np.ndarray:
        """Return the factor's means (D, 2) in an ordinary recession and in expansion."""
        return np.array([each.levels[[1, 0]] for each in self.sets])

    def durations(self) -> np.ndarray:
        """Return the regimes' mean lengths (D, 2): time spent in each, over its exits."""
        regimes, out = self._regimes(), []
        for each in self.sets:
            time = stationary_distribution(each.transition)[0][:, None] * regimes
            out.append(time.sum(axis=0) / (time * (each.transition @ (1 - regimes))).sum(axis=0))
        return np.array(out)

    def moves(self, covariates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return transitions (D, h or 1, K, K) for covariates (h, c), and the regimes (K, 2)."""
        groups = self.structure.states.regimes
        each = [grouped_transitions(x.transition, groups, x.effect, covariates) for x in self.sets]
        return np.array(each), self._regimes()

    def cells(self, rows: np.ndarray, columns: slice, simulate: bool) -> Cells:
        """See `Engine`."""
        panel, rng = self.structure.panel, generator(self.seed, Stream.PREDICTIONS)
        unknown = np.isnan(panel.padded(panel.overrun(rows))[rows, columns]).any(axis=1)
        first = max(0, rows[unknown].min(initial=rows.max()) - _MEMORY)
        means, draws = [], []
        for each in self._passes(panel.overrun(rows)):
            means.append(each.cell_means()[rows])
            for _ in range(simulate * max(1, FORECAST_PATHS // len(self.sets))):
                draws.append(each.draw_cells(first, rng)[rows])
        both = self.structure.in_units(np.array([np.mean(means, axis=0), *draws]), rows)
        both = panel.as_released(both, rows, slice(None))
        return Cells(both[0, :, columns], both[1:, :, columns])

    def log_densities(self) -> np.ndarray:
        """Return the (D, T) log densities of each scaled period given the earlier ones."""
        return np.array([each.run.chain.loglikelihoods for each in self._passes()])

    def residuals(self) -> np.ndarray:
        """Return the scaled cells (T, n) less their means given all earlier periods."""
        values = self.structure.values()
        total = np.zeros(values.shape)
        for each in self._passes():
            chain, calm = each.run.chain, len(each.x.levels)
            predicted = (chain.filtered[:-1, :, None] * chain.transitions).sum(axis=1)
            total += np.einsum("tj,jit->ti", predicted[:, :calm], each.run.residuals[:calm])
            total += VIOLENCE * predicted[:, calm:].sum(axis=1)[:, None] * each.run.residuals[-1].T
        return np.where(np.isnan(values), np.nan, total / len(self.sets))

    def replicates(self, rng: np.random.Generator) -> np.ndarray:
        """Simulate a new panel (D, T, n) from each set, in the input's units."""
        distribution = CycleDistribution(self.structure)
        return np.array([distribution.simulate(x, rng) for x in self.sets])

    def evidence(self) -> float:
        """Return how much log-likelihood is lost if the calm states all have the long-run mean."""
        data, losses = self.structure.data(), []
        for x in self.sets[:: max(1, len(self.sets) // 50)]:
            level = x._replace(levels=0 * x.levels, follows=np.ones(len(x.levels)))
            with_regimes, without = (run_cycle(data, y).chain.loglikelihoods for y in (x, level))
            losses.append((with_regimes - without).sum())
        return float(np.mean(losses))

    def _regimes(self) -> np.ndarray:
        """Return the matrix (K, 2) that adds up states by regime."""
        return np.eye(2)[self.structure.states.regimes]

    def cyclical(self, factor: np.ndarray, loadings: np.ndarray) -> np.ndarray:
        """Return the part (T, n) of the scaled series that a factor's path (T, 1) explains."""
        return np.hstack([self._summed(factor * x, i) for i, x in enumerate(loadings)])

    def _summed(self, path: np.ndarray, i: int) -> np.ndarray:
        """Average a path (T, 1) over the periods of series i, if it is slower."""
        panel = self.structure.panel
        return panel.added_up(i, path, held=True) / panel.totals[i]

    def _passes(self, horizon: int = 0) -> Iterator[Hindsight]:
        data = self.structure.data(horizon)
        return (Hindsight(self.structure, data, x, run_cycle(data, x)) for x in self.sets)


def _shown(trends: np.ndarray, x: CycleParameters, expansion: np.ndarray) -> np.ndarray:
    """Return the part (T, n) of trends (n, T) in the means, given the chance (T,) of expansion."""
    return (trends * (x.follows[1] + (1 - x.follows[1]) * expansion)).T


def bounded_shares(values: np.ndarray, cyclical: np.ndarray) -> np.ndarray:
    """Bound both, so that a collapse does not decide the shares."""
    return variance_shares(values.clip(-BOUND, BOUND), cyclical.clip(-BOUND, BOUND))
