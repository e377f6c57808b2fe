"""Run the model of the indexes, and spread what it finds over all the series."""

# ruff: noqa: D102  (`CycleFilter` describes the methods)

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import stats

from bayesdfm.core.prediction.forecast import Cells
from bayesdfm.models.switching.cycle.filtering import CycleFilter, bounded_shares
from bayesdfm.models.switching.smoothing import Probabilities, Smoothing
from bayesdfm.models.switching.wide.structure import WideStructure
from bayesdfm.primitives.regimes.cycle import CycleParameters
from bayesdfm.streams import Stream, generator

_DF, _MOST_SHARES = 7, 200  # of the series' own noise; and draws behind the shares of variance
_UNIT = np.sqrt(1 - 2 / _DF)


class WideFilter(NamedTuple):
    """Has the methods of `CycleFilter`."""

    structure: WideStructure
    sets: list[CycleParameters]
    seed: int

    @property
    def inner(self) -> CycleFilter:
        """The filter of the indexes."""
        return CycleFilter(self.structure.core, self.sets, self.seed)

    def probabilities(self) -> Probabilities:
        return self.inner.probabilities()

    def filtered(self) -> tuple[np.ndarray, np.ndarray]:
        return self.inner.filtered()

    def state_draws(self) -> tuple[np.ndarray, np.ndarray]:
        return self.inner.state_draws()

    def regime_means(self) -> np.ndarray:
        return self.inner.regime_means()

    def durations(self) -> np.ndarray:
        return self.inner.durations()

    def moves(self, covariates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.inner.moves(covariates)

    def evidence(self) -> float:
        return self.inner.evidence()

    def smooth(self) -> Smoothing:
        structure, found = self.structure, self.inner.smooth()
        loadings = np.mean([x.loadings for x in self.sets], axis=0)
        common = structure.in_units(structure.spread_over(found.common))
        return Smoothing(found.factors, common, self._shares(found.factors, loadings))

    def common_draws(self, regimes: np.ndarray, paths: np.ndarray) -> Iterator[np.ndarray]:
        structure, location = self.structure, self.structure.adjusted().location
        modelled = np.dstack(list(self.inner.common_draws(regimes, paths)))
        for own in (slice(i, i + 1) for i in range(len(structure.mean))):
            yield location[:, own] + structure.scale[own] * structure.spread_over(modelled, own)

    def share_draws(self, paths: np.ndarray) -> np.ndarray:
        pairs = list(zip(paths, self.sets, strict=True))[:: max(1, len(paths) // _MOST_SHARES)]
        return np.array([self._shares(path, x.loadings) for path, x in pairs])

    def cells(self, rows: np.ndarray, columns: slice, simulate: bool) -> Cells:
        structure, panel = self.structure, self.structure.panel
        adjusted, rng = structure.adjusted(panel.overrun(rows)), generator(self.seed, Stream.NOISE)
        sums = any(i in range(len(structure.mean))[columns] for i in structure.summed)
        every = np.arange(rows.max() + 1) if sums else rows
        mean, draws = self.inner.cells(every, slice(None), simulate)
        both = structure.spread_over(np.nan_to_num(np.r_[mean[None], draws]), columns)
        both = both[:, rows] if sums else both
        both[1:] += self._noise(both[1:].shape, columns, rng)
        both = adjusted.location[rows, columns] + adjusted.scale[rows, columns] * both
        both = panel.as_released(both, rows, columns)
        return Cells(both[0], both[1:])

    def log_densities(self) -> np.ndarray:
        """Add those of the series given their indexes, whose own noise then adds up to zero."""
        structure, modelled = self.structure, self.structure.core.panel.values
        values, sd, weights = structure.values(), structure.inner.noise_sd, structure.screen.weights
        left, own = values - structure.spread_over(np.nan_to_num(modelled)), sd > 0
        cells = np.nansum(stats.t.logpdf(left[:, own], _DF, scale=_UNIT * sd[own]), axis=1)
        seen, k = ~np.isnan(values), weights.shape[1]
        sizes = np.sqrt(seen @ (weights * sd[:, None]) ** 2) / (seen @ np.abs(weights)).clip(1e-12)
        held = np.where(np.isnan(modelled[:, :k]), 1.0, np.sqrt(2 * np.pi) * sizes)
        units = ~np.isnan(modelled) @ np.log(structure.inner.scale)
        return self.inner.log_densities() - units + cells + np.log(held).sum(axis=1)

    def residuals(self) -> np.ndarray:
        core = self.structure.core
        predicted = np.nan_to_num(core.panel.values - core.scale * self.inner.residuals())
        return self.structure.values() - self.structure.spread_over(predicted)

    def replicates(self, rng: np.random.Generator) -> np.ndarray:
        panels = self.structure.spread_over(np.nan_to_num(self.inner.replicates(rng)))
        return self.structure.in_units(panels + self._noise(panels.shape, slice(None), rng))

    def _noise(
        self, shape: tuple[int, ...], columns: slice, rng: np.random.Generator
    ) -> np.ndarray:
        return _UNIT * self.structure.inner.noise_sd[columns] * rng.standard_t(_DF, shape)

    def _shares(self, factor: np.ndarray, loadings: np.ndarray) -> np.ndarray:
        structure = self.structure
        cyclical = structure.inner.scale * self.inner.cyclical(factor, loadings)
        return bounded_shares(structure.values(), structure.spread_over(cyclical))
