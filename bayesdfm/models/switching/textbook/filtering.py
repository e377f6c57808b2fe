"""Run Kim's filter over sets of parameters."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayesdfm.core.prediction.forecast import Cells
from bayesdfm.models.switching.smoothing import (
    FORECAST_PATHS,
    Probabilities,
    Smoothing,
)
from bayesdfm.models.switching.textbook.chain import exit_chances, mean_lengths
from bayesdfm.models.switching.textbook.distribution import TextbookDistribution
from bayesdfm.models.switching.textbook.structure import SwitchingStructure
from bayesdfm.primitives.regimes.kim import (
    SwitchingFiltered,
    SwitchingStateSpace,
    expand_transitions,
    kim_filter,
)
from bayesdfm.primitives.regimes.kim_gradient import kim_smoother
from bayesdfm.primitives.regimes.kim_paths import draw_paths
from bayesdfm.primitives.regimes.markov import log_transitions
from bayesdfm.primitives.regimes.switching import (
    SwitchingParameters,
    switching_state_space,
)
from bayesdfm.primitives.regression.least_squares import variance_shares
from bayesdfm.primitives.statespace.cells import common_part
from bayesdfm.primitives.statespace.rows import arrange_varying, cell_errors
from bayesdfm.primitives.statespace.system import blank_system
from bayesdfm.primitives.statespace.timeline import step_into
from bayesdfm.streams import Stream, generator


class Filter(NamedTuple):
    """Kim's filter at D sets of parameters, with the seed of all that is drawn from them."""

    structure: SwitchingStructure
    sets: list[SwitchingParameters]
    seed: int

    def probabilities(self, second: bool = False) -> Probabilities:
        """Filter and smooth the regimes, or those of the `second` factor."""
        kinds = []
        for _, model, run in self._filters():
            known = np.exp(run.log_probabilities)
            predicted = (known[:-1, :, None] * np.exp(model.log_transitions)).sum(axis=1)
            kinds.append((kim_smoother(model, run).probabilities, known[1:], predicted))
        smoothed, filtered, predicted = np.array(kinds).swapaxes(0, 1)
        own = self.structure.members(second)
        return Probabilities(smoothed @ own, filtered @ own, predicted @ own, filtered[:, -1])

    def smooth(self) -> Smoothing:
        """Smooth the factors."""
        adjusted = self.structure.adjusted()
        factors = np.zeros((len(adjusted.values), self.structure.n_factors))
        shrunk, whole = np.zeros((2, *adjusted.values.shape))
        for parameters, model, run in self._filters():
            states = kim_smoother(model, run).means
            factors += states[:, : factors.shape[1]] / len(self.sets)
            shrunk += self.common(states, parameters) / len(self.sets)
            whole += self.common(states, parameters, adjusted.shrinkage) / len(self.sets)
        shares = variance_shares(adjusted.values, shrunk)
        whole = adjusted.location + adjusted.scale * whole
        return Smoothing(factors, whole, shares)

    def filtered(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the filtered factors' means (T, r), and each set's draw (D, T, r) of them."""
        r, rng, means, draws = (
            self.structure.n_factors,
            generator(self.seed, Stream.FILTERED),
            [],
            [],
        )
        for _, _, run in self._filters():
            chances, states = np.exp(run.log_probabilities[1:]), run.means[1:, :, :r]
            means.append(np.einsum("tj,tjk->tk", chances, states))
            at = (
                np.arange(len(states)),
                (np.log(chances + 1e-300) + rng.gumbel(size=chances.shape)).argmax(axis=1),
            )
            variances = np.einsum("tkk->tk", run.covariances[1:][at][:, :r, :r])
            draws.append(rng.normal(states[at], np.sqrt(variances.clip(0))))
        return np.mean(means, axis=0), np.array(draws)

    def state_draws(self) -> tuple[np.ndarray, np.ndarray]:
        """Draw for each set a path of regimes (D, T) and of factors with lags (D, T, span)."""
        rng = generator(self.seed, Stream.PATHS)
        stack = self.structure.stack()
        span = max(stack.stacked, stack.width(self.sets[0].loadings.shape[1]))
        paths = [draw_paths(x, kim_smoother(x, run), rng) for _, x, run in self._filters()]
        regimes = self.structure.members().argmax(axis=1)[np.array([path[0] for path in paths])]
        return regimes, np.array([path[1][:, :span] for path in paths])

    def common_draws(self, regimes: np.ndarray, paths: np.ndarray) -> Iterator[np.ndarray]:
        """Give each series' common component (D, T, 1) in its units, along `state_draws`."""
        structure, adjusted = self.structure, self.structure.adjusted()
        for columns in (slice(i, i + 1) for i in range(len(structure.panel.columns))):
            stack = structure.stack().within(columns)
            pairs = zip(paths, (x.loadings[columns] for x in self.sets), strict=True)
            common = [common_part(*pair, stack, adjusted.shrinkage) for pair in pairs]
            yield adjusted.location[:, columns] + adjusted.scale[:, columns] * common

    def share_draws(self, paths: np.ndarray) -> np.ndarray:
        """Return the common shares (D, n) of the adjusted data's variance, along those paths."""
        values, pairs = self.structure.values(), zip(paths, self.sets, strict=True)
        return np.array([variance_shares(values, self.common(*pair)) for pair in pairs])

    def regime_means(self) -> np.ndarray:
        """Return the shape (D, M)."""
        return np.array([each.regime_mean for each in self.sets])[
            :, self.structure.members().argmax(axis=0)
        ]

    def durations(self) -> np.ndarray:
        """Return the regimes' mean lengths (D, M)."""
        return np.array([mean_lengths(x.transition, self.structure.members()) for x in self.sets])

    def hazards(self, horizon: int) -> np.ndarray:
        """Return the chances (D, horizon, M) that a regime ends at each age."""
        return np.array(
            [exit_chances(x.transition, self.structure.members(), horizon) for x in self.sets]
        )

    def moves(self, covariates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return transitions (D, h or 1, K, K) for covariates (h, c), and the regimes (K, M)."""
        transitions = np.exp(
            [log_transitions(x.transition, x.covariate_effect, covariates) for x in self.sets]
        )
        return transitions, self.structure.members()

    def cells(self, rows: np.ndarray, columns: slice, simulate: bool) -> Cells:
        """See `Engine`."""
        horizon = self.structure.panel.overrun(rows)
        adjusted, rng = self.structure.adjusted(horizon), generator(self.seed, Stream.PREDICTIONS)
        data = self.structure.data(horizon)
        distribution = TextbookDistribution(self.structure)

        def fill(states: np.ndarray, x: SwitchingParameters, random: bool) -> np.ndarray:
            return distribution.filled(
                adjusted, data, x, states, rng if random else None, rows.min()
            )[rows]

        means, draws = [], []
        for parameters, model, run in self._filters(horizon):
            smoothed = kim_smoother(model, run)
            means.append(fill(smoothed.means, parameters, random=False))
            for _ in range(simulate * max(1, FORECAST_PATHS // len(self.sets))):
                draws.append(fill(draw_paths(model, smoothed, rng)[1], parameters, random=True))
        both = np.array([np.mean(means, axis=0), *draws])
        both[1:] += self.structure.mean_errors(len(draws), self.seed)
        both = self.structure.panel.as_released(both, rows, slice(None))
        return Cells(both[0, :, columns], both[1:, :, columns])

    def log_densities(self) -> np.ndarray:
        """Return the (D, T) log densities of each adjusted period given the earlier ones."""
        distribution, data = TextbookDistribution(self.structure), self.structure.data()
        return np.array([distribution.by_period(data, x) for x in self.sets])

    def residuals(self) -> np.ndarray:
        """Return the adjusted cells (T, n) less their means given all earlier periods."""
        seen, values = self.structure.data().observations, self.structure.values()
        data, line, total = arrange_varying(values, seen), seen.timeline, np.zeros(values.shape)
        for x, model, run in self._filters():
            pairs = np.exp(run.log_probabilities[:-1, :, None] + model.log_transitions)
            forward, _, which = expand_transitions(line, model.transition)
            forward = forward.reshape(len(model.transition), -1, *forward.shape[1:])
            earlier = np.einsum("tij,tik->jtk", pairs, run.means[:-1])
            earlier[:, np.arange(earlier.shape[2]) >= line.previous[line.pattern, None]] = 0
            states = (forward[:, which[line.pattern]] @ earlier[..., None]).sum(axis=0)[..., 0]
            intercepts = pairs.sum(axis=1) @ model.intercepts
            for t in range(len(values) if line.cumulators.feeds else 0):
                intercepts[t] = step_into(line, t, model.transition[0])[1] @ intercepts[t]
            states[:, : seen.size] += intercepts
            system = blank_system(len(x.noise_sd), seen.n_factors).changed(
                loadings=x.loadings[None], noise_ar=x.noise_ar, noise_variance=x.noise_sd**2
            )
            total += cell_errors(data, system.as_arrays(), states) / len(self.sets)
        return total

    def replicates(self, rng: np.random.Generator) -> np.ndarray:
        """Simulate a new panel (D, T, n) from each set, in the input's units."""
        distribution = TextbookDistribution(self.structure)
        return np.array([distribution.simulate(x, rng) for x in self.sets])

    def common(
        self,
        states: np.ndarray,
        parameters: SwitchingParameters,
        shrinkage: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return `common_part` for one path of the state."""
        return common_part(states, parameters.loadings, self.structure.stack(), shrinkage)

    def _filters(
        self, horizon: int = 0
    ) -> Iterator[tuple[SwitchingParameters, SwitchingStateSpace, SwitchingFiltered]]:
        data = self.structure.data(horizon)
        for parameters in self.sets:
            model = switching_state_space(data, parameters)[0]
            yield parameters, model, kim_filter(model)
