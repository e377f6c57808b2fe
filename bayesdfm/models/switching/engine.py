"""A switching model at one set of parameters, or at many."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesdfm import check
from bayesdfm.core.draws import Approximation, Draws, one_by_one
from bayesdfm.core.prediction.forecast import Cells, Spread, sample_widths
from bayesdfm.core.protocols import Fitted
from bayesdfm.core.results.intervals import Pieces
from bayesdfm.core.results.optimum import Convergence
from bayesdfm.models.switching.choice import AnyFilter, AnyStructure, Estimated, filter_at
from bayesdfm.models.switching.covariates import Covariates
from bayesdfm.models.switching.ml import Estimate, draws_around, search_for
from bayesdfm.models.switching.search import Search
from bayesdfm.models.switching.smoothing import (
    FORECAST_PATHS,
    Probabilities,
    Smoothing,
    recession_ahead,
)
from bayesdfm.models.switching.wide.structure import WideStructure

_PATHS = 1000


@dataclass(frozen=True, eq=False)
class SwitchingEngine(Fitted):
    """A filter and smoother, averaged over the parameters that a subclass gives."""

    structure: AnyStructure

    @property
    def filter(self) -> AnyFilter:
        """The parameters, and the structure that they belong to."""
        raise NotImplementedError

    @cached_property
    def probabilities(self) -> Probabilities:
        """What the filter and the smoother find of the regimes."""
        return self.filter.probabilities()

    @cached_property
    def smoothed(self) -> Smoothing:
        """What they find of the factors."""
        return self.filter.smooth()

    @property
    def factors(self) -> np.ndarray:
        return self.smoothed.factors

    @property
    def loadings(self) -> np.ndarray:
        """Of the scaled series, shape (n, r); further columns are on lags."""
        raise NotImplementedError

    @property
    def common(self) -> np.ndarray:
        return self.smoothed.common

    @property
    def filtered_factors(self) -> np.ndarray:
        """Their means (T, r) given the data through each period."""
        return self.filter.filtered()[0]

    @property
    def sampled(self) -> "SampledEngine":
        """The filter at draws that show how uncertain the parameters are."""
        raise NotImplementedError

    def shares(self) -> np.ndarray:
        """Return the common shares (n,) of the adjusted data's variance."""
        return self.smoothed.shares

    def residuals(self) -> np.ndarray:
        """Return the adjusted cells (T, n) less their means given all earlier periods."""
        return self.filter.residuals()

    def with_covariates(self, covariates: Covariates) -> Self:
        """Return the same estimates with other values of the covariates."""
        return replace(self, structure=replace(self.structure, covariates=covariates))

    def index_weights(self) -> np.ndarray:
        """Return the series' weights (n,) in the coincident index."""
        structure = self.structure
        total = self.loadings[:, :: structure.n_factors].sum(axis=1)
        spread = structure.scale if structure.standardize else structure.adjustment.tail.spread
        weights = structure.series_weights() / spread
        return np.sign(total) * weights / weights[total != 0].sum()

    def regime_draws(self, kind: str) -> np.ndarray:
        """Return the "smoothed", "filtered" or "predicted" probabilities (D, T, M)."""
        check.choice("kind", kind, ["smoothed", "filtered", "predicted"])
        return getattr(self.probabilities, kind)

    def recession_draws(self, kind: str) -> np.ndarray:
        """Return the sums (D, T) of those over the regimes that count as recession."""
        low = self.regime_draws(kind)[..., : self.structure.recession_regimes]
        return low.sum(axis=-1).clip(0, 1)

    def recession_ahead(self, horizon: int, within: bool = False) -> np.ndarray:
        """Return the probabilities (D, horizon) of recession after the data; or of any by then."""
        periods, last = len(self.structure.panel.index), self.probabilities.last
        covariates = self.structure.covariates.held(periods + horizon)[periods:].copy()
        moves, regimes = self.filter.moves(covariates)
        low = regimes[:, : self.structure.recession_regimes].sum(axis=1)
        return recession_ahead(last, moves, low, horizon, within)

    def recession_paths(self) -> np.ndarray:
        """Draw many joint paths (D, T), true in recession."""
        return _repeated(self.filter, _PATHS).state_draws()[0] < self.structure.recession_regimes

    def cells(self, rows: np.ndarray, columns: slice, simulate: bool = True) -> Cells:
        return self.filter.cells(rows, columns, simulate)

    def factors_ahead(self, horizon: int) -> tuple[np.ndarray, Spread]:
        ahead = replace(self, structure=self.structure.extended(horizon)).filter
        draws = _repeated(ahead, FORECAST_PATHS).state_draws()[1]
        draws = draws[:, -horizon:, : self.structure.n_factors]
        return ahead.smooth().factors[-horizon:], Spread(draws=draws)

    def log_densities(self) -> np.ndarray:
        return self.filter.log_densities()


def _repeated(found: AnyFilter, paths: int) -> AnyFilter:
    """Repeat a filter's sets, so that it draws about so many paths."""
    return found._replace(sets=found.sets * max(1, paths // len(found.sets)))  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class MLEngine(SwitchingEngine):
    """The filter at a maximum of the likelihood."""

    estimate: Estimate

    @cached_property
    def filter(self) -> AnyFilter:
        return filter_at(self.structure, [self.estimate.values], self.estimate.seed)

    @property
    def loadings(self) -> np.ndarray:
        return self.structure.of_series(self.estimate.values["loadings"])

    @cached_property
    def sampled(self) -> "SampledEngine":
        structure = self.filter.structure
        core = structure.core if isinstance(structure, WideStructure) else structure
        values = draws_around(core, self._search(core), self.estimate)
        arrays = {
            name: (("chain", "draw", *(f"{name}_{k}" for k in range(x.ndim - 1))), x[None])
            for name, x in values.items()
        }
        draws = Draws(xr.Dataset(arrays), self.estimate.seed, Approximation(is_peak=True))
        return SampledEngine(structure, draws)

    def _search(self, core: Estimated) -> Search:
        return search_for(core)

    @property
    def convergence(self) -> Convergence:
        return self.estimate.convergence

    @property
    def n_parameters(self) -> int:
        """Those of the likelihood, and the means and effects that were taken off before."""
        structure = self.filter.structure
        free = sum(np.count_nonzero(self.estimate.values[name]) for name in structure.free_dims())
        effects = structure.exog.exog_free.sum() if structure.exog else 0
        return int(free + len(structure.mean) * structure.standardize + effects)

    def table(self) -> pd.DataFrame:
        """Return each parameter's estimate and standard error."""
        coords, estimate, rows = self.filter.structure.coords(), self.estimate, {}
        for name, dims in self.filter.structure.free_dims().items():
            for at in np.ndindex(estimate.values[name].shape):
                labels = ", ".join(str(coords[dim][i]) for dim, i in zip(dims, at, strict=True))
                label = f"{name}[{labels}]" if at else name
                rows[label] = estimate.values[name][at], estimate.errors[name][at]
        return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "std_error"])


@dataclass(frozen=True, eq=False)
class SampledEngine(SwitchingEngine):
    """The filter, averaged over a posterior."""

    draws: Draws

    loading_bands: ClassVar[bool] = True

    @cached_property
    def filter(self) -> AnyFilter:
        free = {name: self.draws.thinned[name] for name in self.structure.free_dims()}
        return filter_at(self.structure, one_by_one(free), self.draws.seed)

    @property
    def loadings(self) -> np.ndarray:
        return self.structure.of_series(self.draws.mean("loadings"))

    @property
    def sampled(self) -> Self:
        return self

    @cached_property
    def paths(self) -> tuple[np.ndarray, np.ndarray]:
        """For each set, a path of regimes (D, T) and of factors with their lags (D, T, span)."""
        return self.filter.state_draws()

    def shares(self) -> np.ndarray:
        return self.share_draws().mean(axis=0)

    def factor_draws(self) -> np.ndarray:
        return self.paths[1][..., : self.structure.n_factors]

    def loading_draws(self) -> np.ndarray:
        return self.structure.of_series(self.draws.thinned["loadings"])

    def share_draws(self) -> np.ndarray:
        return self._share_draws

    def common_draws(self) -> Pieces:
        """Each piece is one series."""
        return self.filter.common_draws(*self.paths)

    def index_draws(self) -> np.ndarray:
        """Return paths (D, T) of the coincident index."""
        pairs = zip(self.index_weights(), self.common_draws(), strict=True)
        return np.cumsum(sum(weight * x[..., 0] for weight, x in pairs), axis=1)

    def band_widths(self, rotation: np.ndarray, prob: float) -> np.ndarray:
        return sample_widths(self.factor_draws() @ rotation, prob)

    @cached_property
    def _share_draws(self) -> np.ndarray:
        return self.filter.share_draws(self.paths[1])
