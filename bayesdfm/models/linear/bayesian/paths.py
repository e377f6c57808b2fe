"""Run the linear filter over draws of the parameters, and draw factors and cells."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from bayesdfm.core.draws import one_by_one
from bayesdfm.core.prediction.forecast import Cells
from bayesdfm.core.structure import Adjusted
from bayesdfm.models.linear.bayesian.adapting import FilterRun, Gaps
from bayesdfm.models.linear.bayesian.distribution import LinearDistribution
from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
from bayesdfm.models.linear.cells import filled
from bayesdfm.models.linear.parts.base import Stage
from bayesdfm.models.linear.parts.tails import FatTails
from bayesdfm.models.linear.smoother import Smoother
from bayesdfm.primitives.adaptive.scales import DF
from bayesdfm.primitives.dynamics.walks import continued
from bayesdfm.primitives.statespace.parameters import from_row, frozen
from bayesdfm.primitives.statespace.system import System
from bayesdfm.streams import NOISE_WITHIN, Stream, generator

_SCENARIOS = 1000  # of the scales, behind a prediction
_SHORT = 100  # periods; over more, a draw of the parameters keeps its scenario for several paths


class Sets(NamedTuple):
    """Draws of a structure's parameters, with the seed of all that is drawn from them."""

    structure: PosteriorStructure
    draws: Mapping[str, np.ndarray]  # each parameter's D draws, along the first axis
    seed: int

    @property
    def size(self) -> int:
        """The number of draws."""
        return len(self.draws["noise_sd"])

    def systems(self, periods: int = 0, through: Stage = Stage.STATES) -> Iterator[System]:
        """Give each draw's, from the parts up to a stage. Past the fit, paths go on as walks."""
        structure, stages = self.structure, [x for x in Stage if x <= through]
        periods = periods or len(structure.panel.index)
        for d, named in enumerate(one_by_one(self.draws)):

            def extend(walks: np.ndarray, streams: np.random.SeedSequence) -> np.ndarray:
                return continued(walks, periods, np.random.default_rng(streams.spawn(1)[0]))

            further = None
            if structure.has_walks and periods != structure.walks.periods:
                streams = np.random.SeedSequence([self.seed, Stream.FURTHER_STEPS, d])
                further = partial(extend, streams=streams)
            yield structure.system(
                named, stages=stages, periods=periods, extend=further
            ).as_arrays()

    def dated(self) -> Iterator[System]:
        """Give those of the factors alone, with a draw of any paths that the filter learns.

        They describe each series by itself, so they have no links.
        """
        structure, systems = self.structure, self.systems(through=Stage.SCALES)
        if not structure.adaptive:
            yield from map(self._unlinked, systems)
            return
        rng, n = generator(self.seed, Stream.SCALES), len(structure.mean)
        tails = 0.5 * np.log(DF / (DF - 2)) if structure.part(FatTails) else 0.0
        for system, run in zip(systems, self.filter_runs(structure.values()), strict=True):
            spreads = run.scales(rng) + tails
            yield system.changed(noise_volatility=spreads[:, :n], shock_volatility=spreads[:, n:])

    def filter_runs(self, values: np.ndarray) -> Iterator[FilterRun]:
        """Give each draw's adaptive filter of (T, n) adjusted values."""
        gaps = Gaps(self.structure, values)
        return (FilterRun(gaps, x) for x in self.systems(len(values)))

    def gaussian(self, values: np.ndarray, drawn: bool = True) -> Iterator[System]:
        """Give the system of each draw's smoother. Unseen shocks' scales may be `drawn`."""
        if not self.structure.adaptive:
            return self.systems(len(values))
        rng = generator(self.seed, Stream.UNSEEN_SCALES)
        return (x.scenario(rng) if drawn else x.given for x in self.filter_runs(values))

    def smoothers(self, values: np.ndarray) -> Iterator[Smoother]:
        """Give each draw's smoother of (T, n) adjusted values."""
        data = self.structure.likelihood_data(values)
        return (Smoother(self.structure, data, x) for x in self.gaussian(values))

    def cells(self, adjusted: Adjusted, rows: np.ndarray, columns: slice, simulate: bool) -> Cells:
        """Return the means of some cells in the input's units, and if asked their draws."""
        if self.structure.adaptive:
            return self._adapted_cells(adjusted, rows, columns, simulate)
        total, draws = np.zeros(1), []
        states, noise = self._generators(Stream.PREDICTIONS)
        for smoother in self.smoothers(adjusted.values):
            fill = partial(filled, self.structure, adjusted, smoother.system)
            total = total + fill(smoother.mean(), columns, None)[rows]
            if simulate:
                draws.append(fill(smoother.draw(states), columns, noise)[rows])
        return Cells(total / self.size, np.reshape(draws, (-1, *total.shape)))

    def mean_errors(self, rng: np.random.Generator) -> np.ndarray:
        """Draw how far (D, n) the sample means of the scaled series are from the true ones."""
        x, out = self.structure, []
        (periods, n), r, sampled = x.panel.values.shape, x.n_factors, x.sample_means
        for p in map(frozen, self.dated()):
            total = np.eye(r) - p.coefficients.reshape(r, -1, r).sum(axis=1)
            factors = np.linalg.solve(total, np.linalg.cholesky(p.shock) @ rng.standard_normal(r))
            # Near a unit root, the mean of a sample varies no more than one of its values.
            factors *= min(1.0, np.sqrt(periods * np.linalg.svd(total)[1][-1] / 2))
            noise = rng.normal(0, np.sqrt(p.noise_variance) / (1 - p.noise_ar.sum(axis=1)))
            common = p.loadings.reshape(n, -1, r).sum(axis=1) @ factors * sampled.any()
            out.append(x.panel.totals * (common + noise * sampled) / np.sqrt(periods))
        return np.array(out)

    def replicates(self, stream: Stream) -> np.ndarray:
        """Simulate a new panel (D, T, n) from each draw, with the data's units and gaps."""
        distribution = LinearDistribution(self.structure)
        states, noise = self._generators(stream)
        out = np.empty((self.size, *self.structure.panel.values.shape))
        for d, system in enumerate(self.systems()):
            out[d] = distribution.simulate(system, states, noise)
        out[:, np.isnan(self.structure.panel.values)] = np.nan
        return out

    def log_densities(self) -> np.ndarray:
        """Return the (D, T) log densities of each adjusted period given the earlier ones."""
        kernel = self.structure.kernel
        data = kernel.arrange(self.structure, self.structure.values())
        return np.array([kernel.by_period(data, x) for x in self.systems()])

    def _unlinked(self, system: System) -> System:
        z = system.measurement
        variance = self.structure.marginal_variances(z.noise_variance, z.noise_links)
        return system.changed(noise_variance=variance, noise_links=np.zeros(0))

    def _generators(self, stream: Stream) -> tuple[np.random.Generator, np.random.Generator]:
        """Return one for the states, and one for the noise."""
        return generator(self.seed, stream), generator(self.seed, stream, NOISE_WITHIN)

    def _adapted_cells(
        self, adjusted: Adjusted, rows: np.ndarray, columns: slice, simulate: bool
    ) -> Cells:
        """Smooth only the periods that matter, so that each pass can serve several scenarios."""
        gaps, rng = Gaps(self.structure, adjusted.values), generator(self.seed, Stream.PREDICTIONS)
        panel = self.structure.panel
        unknown = np.isnan(panel.padded(panel.overrun(rows))) & ~panel.between(panel.overrun(rows))
        start = gaps.start(rows, columns, unknown[rows, columns])
        if panel.cumulates and (adjusted.shrinkage > 1).any():
            start = 0  # the shrunk periods in a window are regrown from the whole path
        each = math.ceil(_SCENARIOS / self.size) * simulate
        late, wanted = Adjusted(*(x[start:] for x in adjusted)), rows >= start
        means = np.zeros((self.size, 1, len(rows), columns.stop - columns.start))
        draws = np.zeros((self.size, each, *means.shape[2:]))
        for d, system in enumerate(self.systems(len(adjusted.values))):
            found = FilterRun(gaps, system)
            model = found.smoothable(start)
            for k in range(max(each, 1)):
                if k == 0 or len(late.values) <= _SHORT:
                    whole = found.scenario(rng, start) if simulate else found.given
                    smoother = Smoother(self.structure, model(whole), from_row(whole, start))
                fill = partial(filled, self.structure, late, smoother.system)
                if k == 0:
                    means[d, 0, wanted] = fill(smoother.mean(), columns, None)[rows[wanted] - start]
                if simulate:
                    draws[d, k, wanted] = fill(smoother.draw(rng), columns, rng)[
                        rows[wanted] - start
                    ]
        mirrored = np.concatenate([draws, 2 * means - draws]).reshape(-1, *means.shape[2:])
        return Cells(means.mean(axis=(0, 1)), mirrored)
