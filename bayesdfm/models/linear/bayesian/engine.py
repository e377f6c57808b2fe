"""A linear model at draws of its parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

import numpy as np

from bayesdfm.core.draws import Draws
from bayesdfm.core.prediction.forecast import Cells, sample_widths
from bayesdfm.core.protocols import Explained, Fitted
from bayesdfm.core.results.posterior import Pieces
from bayesdfm.data.panel import Panel
from bayesdfm.errors import Absent
from bayesdfm.models.linear import cells
from bayesdfm.models.linear.bayesian.paths import Sets
from bayesdfm.models.linear.bayesian.structure import PosteriorStructure
from bayesdfm.models.linear.cells import Path
from bayesdfm.models.linear.smoother import by_projection
from bayesdfm.primitives.regression.least_squares import variance_shares
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.parameters import frozen, noise_variances
from bayesdfm.primitives.statespace.varying import VaryingParameters

_CELLS_AT_ONCE = 2e7  # of draws of a (T, n) quantity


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
        return self.draws.mean("loadings")

    @property
    def common(self) -> np.ndarray:
        return self._smoothed.common

    @cached_property
    def imputed(self) -> np.ndarray:
        """The data (T, n), with each missing cell at its mean."""
        periods, n = self.structure.panel.values.shape
        return self.cells(np.arange(periods), slice(0, n), simulate=False).mean

    def sets(self, most: int | None = None) -> Sets:
        """Return up to so many draws; by default those that paths are computed for."""
        chosen = self.draws.thinned if most is None else self.draws.thin(most)
        return Sets(self.structure, chosen, self.draws.seed)

    def cells(self, rows: np.ndarray, columns: slice, simulate: bool = True) -> Cells:
        structure, total, draws = self.structure, np.zeros(1), []
        adjusted = structure.adjusted(structure.panel.overrun(rows))
        states, noise = self.rng(2), self.rng(2, 1)
        for smoother in self.sets().smoothers(adjusted.values):
            fill = partial(cells.filled, structure, adjusted, smoother.parameters)
            total = total + fill(smoother.mean(), columns, None)[rows]
            if simulate:
                draws.append(fill(smoother.draw(states), columns, noise)[rows])
        both = np.array([total / len(self.draws.thinned["noise_sd"]), *draws])
        both = structure.panel.as_released(both, rows, columns)
        return Cells(both[0], both[1:])

    def explain(self, old: Panel, new: Panel, cell: tuple[int, int]) -> Explained:
        smoothers = self.sets().smoothers(self.structure.on(old).values())
        return by_projection(self.structure, smoothers, old, new, cell)

    def log_densities(self) -> np.ndarray:
        return self.sets().log_densities()

    def band_widths(self, rotation: np.ndarray, prob: float) -> np.ndarray:
        return sample_widths(self.factor_draws() @ rotation, prob)

    def constant_sets(self, most: int) -> list[LinearParameters]:
        return [frozen(x) for x in self.sets(most).parameters()]

    def var_draws(self, most: int, row: int | None) -> list[tuple[LinearParameters, np.ndarray]]:
        smoothers, r = self.sets(most).smoothers(self.structure.values()), self.structure.n_factors
        return [(frozen(x.parameters, row), x.mean().factors[:, :r]) for x in smoothers]

    def factor_draws(self) -> np.ndarray:
        return np.array([self._shown_factors(*x) for x in enumerate(self._smoothed.drawn)])

    def loading_draws(self) -> np.ndarray:
        return self.draws.thinned["loadings"]

    def share_draws(self) -> np.ndarray:
        return self._smoothed.shares

    def common_draws(self) -> Pieces:
        return (self._cell_draws(columns, imputed=False) for columns in self.runs_of_columns())

    def imputed_draws(self) -> Pieces:
        """Give the data (D, T, some series), with each missing cell drawn."""
        return (self._cell_draws(columns, imputed=True) for columns in self.runs_of_columns())

    def factor_volatility_draws(self) -> Pieces:
        """Give the standard deviations (D, T, r) of the factors' shocks."""
        if "factors" not in self.structure.parts.volatility:
            raise Absent("factor_volatility needs a model with that stochastic_volatility.")
        sets = self.sets().parameters()
        return [np.sqrt([np.exp(2 * x.shock_volatility) @ x.shock_root.T**2 for x in sets])]

    def noise_volatility_draws(self) -> Pieces:
        """Give the standard deviations (D, T, some series) of the noise."""
        if "noise" not in self.structure.parts.volatility:
            raise Absent("noise_volatility needs a model with that stochastic_volatility.")
        return self.in_pieces(lambda x: np.sqrt(noise_variances(x)))

    def in_pieces(self, measure: Callable[[VaryingParameters], np.ndarray]) -> Pieces:
        """Give the draws of a (T, n) function of the parameters."""
        for columns in self.runs_of_columns():
            yield np.array([measure(x)[:, columns].copy() for x in self.sets().parameters()])

    def runs_of_columns(self) -> list[slice]:
        """Split the series into runs whose draws fit in memory."""
        periods, n = self.structure.panel.values.shape
        width = max(1, int(_CELLS_AT_ONCE / periods / len(self.draws.thinned["noise_sd"])))
        return [slice(start, min(start + width, n)) for start in range(0, n, width)]

    def rng(self, *stream: int) -> np.random.Generator:
        """Return one of the streams of random numbers that follow from the fit's seed."""
        return np.random.default_rng([self.draws.seed, *stream])

    @cached_property
    def _smoothed(self) -> _Smoothed:
        structure, adjusted, rng = self.structure, self.structure.adjusted(), self.rng(1)
        values, every = adjusted.values, slice(0, len(structure.panel.columns))
        factors, common = np.zeros((len(values), structure.n_factors)), np.zeros(values.shape)
        drawn, shares = [], []
        for d, smoother in enumerate(self.sets().smoothers(values)):
            part, mean = partial(cells.common, structure, smoother.parameters), smoother.mean()
            drawn.append(smoother.draw(rng))
            shares.append(variance_shares(values, part(drawn[-1], every)))
            factors += self._shown_factors(d, mean)
            common += part(mean, every, adjusted.shrinkage)
        common = adjusted.location + adjusted.scale * common / len(drawn)
        return _Smoothed(drawn, np.array(shares), factors / len(drawn), common)

    def _shown_factors(self, draw: int, path: Path) -> np.ndarray:
        return path.factors[:, : self.structure.n_factors]

    def _cell_draws(self, columns: slice, imputed: bool) -> np.ndarray:
        structure, rng, drawn = self.structure, self.rng(3, columns.start), self._smoothed.drawn
        adjusted, given = structure.adjusted(), structure.panel.values[:, columns]
        out, counts = np.empty((len(drawn), *given.shape)), (~np.isnan(given)).sum(axis=0).clip(1)
        for draw, parameters, path in zip(out, self.sets().parameters(), drawn, strict=True):
            if imputed:
                draw[:] = cells.filled(structure, adjusted, parameters, path, columns, rng)
                np.copyto(draw, given, where=~np.isnan(given))
                continue
            common = cells.common(structure, parameters, path, columns, adjusted.shrinkage)
            if structure.standardize:  # the mean that was taken out holds the noise's own mean
                rho, sd = path.rho[columns], path.sd[columns]
                common += rng.normal(0, sd / np.sqrt(counts * (1 - rho) ** 2 + 1 - rho**2))
            draw[:] = adjusted.location[:, columns] + adjusted.scale[:, columns] * common
        if imputed:
            out[:, structure.panel.between_quarters()[:, columns]] = np.nan
        return out
