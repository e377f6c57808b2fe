"""A linear model at draws of its parameters."""

import itertools
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

import numpy as np

from bayesdfm.aliases import Named
from bayesdfm.core.draws import Draws, one_by_one
from bayesdfm.core.prediction.forecast import Cells, Spread, sample_widths
from bayesdfm.core.protocols import Explained, Fitted
from bayesdfm.core.results.intervals import CELLS_AT_ONCE, Pieces
from bayesdfm.data.panel import Panel
from bayesdfm.models.linear import cells
from bayesdfm.models.linear.bayesian.paths import Sets
from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
from bayesdfm.models.linear.cells import Path
from bayesdfm.models.linear.filtering import combination_variance
from bayesdfm.models.linear.parts.base import Output, Part, Stage
from bayesdfm.models.linear.parts.links import Links
from bayesdfm.models.linear.parts.mean import effects_at
from bayesdfm.models.linear.parts.observed import Observed
from bayesdfm.models.linear.smoother import Smoother, by_projection
from bayesdfm.primitives.regression.least_squares import variance_shares
from bayesdfm.primitives.regression.shared_noise import Standardised
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.parameters import frozen
from bayesdfm.primitives.statespace.system import System
from bayesdfm.streams import Stream, generator

# Each draw costs the adaptive filter a pass, so fewer serve for paths, and for predictions.
_ADAPTED, _PREDICTING = 500, 125
_FEW = 10


class _Smoothed(NamedTuple):
    drawn: list[Path]
    shares: np.ndarray  # (D, n)
    factors: np.ndarray  # (T, r) mean
    common: np.ndarray  # (T, n) mean


@dataclass(frozen=True, eq=False)
class PosteriorEngine(Fitted):
    """The Kalman smoother, averaged over a posterior."""

    structure: PosteriorStructure
    draws: Draws

    loading_bands: ClassVar[bool] = True

    @property
    def factors(self) -> np.ndarray:
        return self._smoothed.factors

    @property
    def loadings(self) -> np.ndarray:
        return self.structure.mean_loadings(self._means)

    @property
    def effects(self) -> np.ndarray:
        return effects_at(self.structure, self._means)

    @property
    def common(self) -> np.ndarray:
        return self._smoothed.common

    @cached_property
    def kept(self) -> dict[str, np.ndarray]:
        """The draws that paths are computed for."""
        return self.draws.thin(_ADAPTED) if self.structure.adaptive else self.draws.thinned

    def sets(self, most: int | None = None) -> Sets:
        """Return up to so many draws; by default those that are `kept`."""
        chosen = self.kept if most is None else self.draws.thin(most)
        return Sets(self.structure, chosen, self.draws.seed)

    def smoothers(self, values: np.ndarray) -> tuple[int, Iterable[Smoother]]:
        return self.predicting.size, self.predicting.smoothers(values)

    def factors_ahead(self, horizon: int) -> tuple[np.ndarray, Spread]:
        structure, rng = self.structure.extended(horizon), self.rng(Stream.FACTORS_AHEAD)
        means, draws = [], []
        for d, x in enumerate(
            Sets(structure, self.kept, self.draws.seed).smoothers(structure.values())
        ):
            means.append(self._shown_factors(d, x.mean())[-horizon:])
            draws.append(self._shown_factors(d, x.draw(rng))[-horizon:])
        return np.mean(means, axis=0), Spread(draws=np.array(draws))

    def cells(self, rows: np.ndarray, columns: slice, simulate: bool = True) -> Cells:
        panel = self.structure.panel
        adjusted = self.structure.adjusted(panel.overrun(rows))
        mean, draws = self.predicting.cells(adjusted, rows, columns, simulate)
        both = panel.as_released(np.concatenate([mean[None], draws]), rows, columns)
        return Cells(both[0], both[1:])

    def explain(self, old: Panel, new: Panel, cell: tuple[int, int]) -> Explained:
        """Where the filter estimates scales, the weights are those that the new data give."""
        structure = self.structure.on(old)
        data, sets = structure.likelihood_data(structure.values()), self.predicting
        given = sets.gaussian(structure.on(new).values(), drawn=False)
        found = by_projection(
            structure, (Smoother(structure, data, x) for x in given), old, new, cell
        )
        if not structure.adaptive:
            return found
        row, column = np.array(cell[:1]), slice(cell[1], cell[1] + 1)
        before, after = (self.on(x).cells(row, column, False).mean.item() for x in (old, new))
        return before, after, found[2]

    def log_densities(self) -> np.ndarray:
        return self.sets().log_densities()

    def band_widths(self, rotation: np.ndarray, prob: float) -> np.ndarray:
        return sample_widths(self.factor_draws() @ rotation, prob)

    def constant_sets(self, most: int) -> list[LinearParameters]:
        return [frozen(x) for x in self.sets(most).dated()]

    def var_draws(self, most: int, row: int | None) -> list[tuple[LinearParameters, np.ndarray]]:
        sets, r = self.sets(most), self.structure.n_factors
        pairs = zip(sets.dated(), sets.smoothers(self.structure.values()), strict=True)
        return [(frozen(x, row), smoother.mean().factors[:, :r]) for x, smoother in pairs]

    def observed_shocks(self) -> list[int]:
        """It takes slow series to identify them."""
        part = self.structure.part(Observed)
        return list(part.observed_series) if part and part.slow_series else []

    def loading_sets(self, most: int) -> Iterable[np.ndarray]:
        return (x.measurement.loadings for x in self.sets(most).systems(through=Stage.LINKS))

    def factor_draws(self) -> np.ndarray:
        return np.array([self._shown_factors(*x) for x in enumerate(self._smoothed.drawn)])

    def loading_draws(self) -> np.ndarray:
        return np.array([self.structure.mean_loadings(x) for x in one_by_one(self.kept)])

    def share_draws(self) -> np.ndarray:
        return self._smoothed.shares

    def common_draws(self) -> Pieces:
        return (self._cell_draws(columns, imputed=False) for columns in self.runs_of_columns())

    def imputed_draws(self) -> Pieces:
        """Give the data (D, T, some series), with each missing cell drawn."""
        return (self._cell_draws(columns, imputed=True) for columns in self.runs_of_columns())

    def leftovers(self) -> Standardised:
        """Return those at the posterior mean, with any paths of loadings and volatility."""
        structure, values = self.structure, self.structure.values()
        means = Sets(structure, {k: x[None] for k, x in self._typical.items()}, self.draws.seed)
        system = next(means.gaussian(values, drawn=False))
        return Smoother(structure, structure.likelihood_data(values), system).standardised(values)

    @property
    def _typical(self) -> dict[str, np.ndarray]:
        """The mean; or one draw, where the chains have not kept to one place."""
        return {k: x[-1] for k, x in self.kept.items()} if not self.draws.converged else self._means

    def state_draws(self, part: Part) -> np.ndarray:
        """Return the paths (D, T, part.states) of a part's own entries of the state."""
        first = self.structure.first_state(part)
        return np.array([x.factors[:, first : first + part.states] for x in self._smoothed.drawn])

    def outputs(self) -> dict[str, Output]:
        """Return the members that the parts add to the result."""
        found, by_factor = partial(self.remembered, _filtered), self.structure.by_factor
        own = Output(by_factor, lambda: [found()[1:]], lambda: found()[0])
        parts = (part.outputs(self).items() for part in self.structure.parts)
        return {"filtered_factors": own} | dict(itertools.chain(*parts))

    def every_system(self, stage: Stage) -> Iterable[tuple[System, np.ndarray]]:
        """Give one stage's system at every draw, with `shown`."""
        for named in one_by_one(self.draws.thin(self.draws.size)):
            yield self.structure.system(named, stages=[stage]), self.shown(named)

    def shown(self, named: Named) -> np.ndarray:
        """Return what (r, r) turns the state's factors into those of results.

        The state of a nested hierarchy has only each factor's own part.
        """
        links = self.structure.part(Links)
        return links.multiplier(named) if links else np.eye(self.structure.n_factors)

    def remembered(self, function: Callable[..., np.ndarray], *more: Hashable) -> np.ndarray:
        """Return ``function(self, *more)``, which is computed once. It must not be changed."""
        known = vars(self).setdefault("_remembered", {})
        if (key := (function, *more)) not in known:
            known[key] = function(self, *more)
        return known[key]

    def in_pieces(self, measure: Callable[[System], np.ndarray], depth: int = 1) -> Pieces:
        """Give draws (D, T, some series * depth) of a system's function (T, n) or (T, n, depth)."""
        for columns in self.runs_of_columns(depth):
            each = (measure(x)[:, columns] for x in self.sets().dated())
            yield np.array([x.reshape(len(x), -1).copy() for x in each])

    def runs_of_columns(self, depth: int = 1) -> list[slice]:
        """Split the series into runs whose draws fit in memory, with `depth` numbers in a cell."""
        periods, n = self.structure.panel.values.shape
        width = max(1, int(CELLS_AT_ONCE / periods / depth / self.sets().size))
        return [slice(start, min(start + width, n)) for start in range(0, n, width)]

    def rng(self, stream: Stream, *branch: int) -> np.random.Generator:
        """Return one of the streams of random numbers that follow from the fit's seed."""
        return generator(self.draws.seed, stream, *branch)

    @cached_property
    def predicting(self) -> Sets:
        """The draws that predictions average over."""
        return self.sets(_PREDICTING if self.structure.adaptive else None)

    @cached_property
    def _means(self) -> dict[str, np.ndarray]:
        return {str(name): self.draws.mean(str(name)) for name in self.draws.posterior}

    @cached_property
    def _smoothed(self) -> _Smoothed:
        structure, adjusted, rng = self.structure, self.structure.adjusted(), self.rng(Stream.PATHS)
        values, every = adjusted.values, slice(0, len(structure.panel.columns))
        factors, common = np.zeros((len(values), structure.n_factors)), np.zeros(values.shape)
        drawn, shares = [], []
        for d, smoother in enumerate(self.sets().smoothers(values)):
            part, mean = partial(cells.common, structure, smoother.system), smoother.mean()
            drawn.append(smoother.draw(rng))
            shares.append(variance_shares(values, part(drawn[-1], every)))
            factors += self._shown_factors(d, mean)
            common += part(mean, every, adjusted.shrinkage)
        common = adjusted.location + adjusted.scale * common / len(drawn)
        return _Smoothed(drawn, np.array(shares), factors / len(drawn), common)

    def _shown_factors(self, draw: int, path: Path) -> np.ndarray:
        own = path.factors[:, : self.structure.n_factors]
        return own @ self.shown({name: x[draw] for name, x in self.kept.items()}).T

    def _cell_draws(self, columns: slice, imputed: bool) -> np.ndarray:
        structure, rng, drawn = (
            self.structure,
            self.rng(Stream.NOISE, columns.start),
            self._smoothed.drawn,
        )
        adjusted, given = structure.adjusted(), structure.panel.values[:, columns]
        out, counts = np.empty((len(drawn), *given.shape)), (~np.isnan(given)).sum(axis=0).clip(1)
        sampled, sets = structure.sample_means, self.sets().gaussian(adjusted.values)
        for draw, system, path in zip(out, sets, drawn, strict=True):
            if imputed:
                draw[:] = cells.filled(structure, adjusted, system, path, columns, rng)
                np.copyto(draw, given, where=~np.isnan(given))
                continue
            common = cells.common(structure, system, path, columns, adjusted.shrinkage)
            if sampled.any():  # a sample mean that was taken out holds the noise's own mean
                whole = structure.marginal_variances(path.sd**2, system.measurement.noise_links)
                rho, sd = path.ar[columns].sum(axis=1).clip(-1), (whole**0.5 * sampled)[columns]
                common += rng.normal(0, sd / np.sqrt(counts * (1 - rho) ** 2 + 1 - rho**2))
            draw[:] = adjusted.location[:, columns] + adjusted.scale[:, columns] * common
        if imputed:
            out[:, structure.panel.between()[:, columns]] = np.nan
        return out


def _filtered(engine: PosteriorEngine) -> np.ndarray:
    """Return the filtered factors' mean (T, r), and then a draw of each period's for every set."""
    structure, rng, means, draws = engine.structure, engine.rng(Stream.FILTERED), [], []
    r, smoothers = structure.n_factors, engine.sets().smoothers(structure.values())
    for named, smoother in zip(one_by_one(engine.kept), smoothers, strict=True):
        shown, run = engine.shown(named), smoother.filtered
        means.append(run.filtered_means[:, :r] @ shown.T)
        variance = combination_variance(shown, run.filtered_covariances, run.node)
        draws.append(rng.normal(means[-1], np.sqrt(variance)))
    return np.array([np.mean(means, axis=0), *draws])


def rough_shares(engine: PosteriorEngine) -> np.ndarray:
    """Return the common shares (n,) of variance, from a few draws."""
    structure, rng = engine.structure, engine.rng(Stream.PATHS)
    values, every = structure.values(), slice(0, len(structure.mean))
    smoothers = engine.sets(_FEW).smoothers(values)
    parts = (cells.common(structure, x.system, x.draw(rng), every) for x in smoothers)
    return np.mean([variance_shares(values, x) for x in parts], axis=0)
