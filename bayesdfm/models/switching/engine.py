"""A switching model at one set of parameters, or at many."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from bayesdfm.core.draws import Draws, one_by_one
from bayesdfm.core.prediction.forecast import Cells, Spread, sample_widths
from bayesdfm.core.prediction.impacts import cell_by_differences
from bayesdfm.core.protocols import Explained
from bayesdfm.core.results.optimum import Convergence
from bayesdfm.core.results.posterior import Pieces
from bayesdfm.data.panel import Panel
from bayesdfm.errors import check_choice
from bayesdfm.models.switching import filtering
from bayesdfm.models.switching.ml import Estimate
from bayesdfm.models.switching.structure import SwitchingStructure
from bayesdfm.primitives.regimes.switching import SwitchingParameters
from bayesdfm.primitives.regression.least_squares import variance_shares
from bayesdfm.primitives.statespace.cells import common_part, within


@dataclass(frozen=True, eq=False)
class SwitchingEngine:
    """Kim's filter and smoother, averaged over the `sets` that a subclass gives."""

    structure: SwitchingStructure

    @property
    def sets(self) -> list[SwitchingParameters]:
        """The parameters."""
        raise NotImplementedError

    @property
    def seed(self) -> int:
        """That of all that is drawn from them."""
        raise NotImplementedError

    @property
    def filtered(self) -> SwitchingStructure:
        """The structure that the filter runs on."""
        return self.structure

    @cached_property
    def smoothed(self) -> filtering.Smoothing:
        """What the filter and the smoother find in the data."""
        return filtering.smooth(self.filtered, self.sets)

    @property
    def factors(self) -> np.ndarray:
        """Shape (T, r)."""
        return self.smoothed.factors

    @property
    def loadings(self) -> np.ndarray:
        """Shape (n, r); further columns are on lags."""
        return self.sets[0].loadings

    @property
    def common(self) -> np.ndarray:
        """The common component (T, n), in the input's units."""
        return self.smoothed.common

    def shares(self) -> np.ndarray:
        """Return the common shares (n,) of the adjusted data's variance."""
        return self.smoothed.shares

    def index_weights(self) -> np.ndarray:
        """Return the series' weights (n,) in the coincident index."""
        structure = self.structure
        total = self.loadings[:, :: structure.n_factors].sum(axis=1)
        spread = structure.scale if structure.standardize else structure.parts.tail.spread
        weights = ~np.isin(range(len(spread)), list(structure.panel.quarterly)) / spread
        return np.sign(total) * weights / weights.sum()

    def regime_draws(self, kind: str) -> np.ndarray:
        """Return the "smoothed", "filtered" or "predicted" probabilities (D, T, M)."""
        check_choice("kind", kind, ["smoothed", "filtered", "predicted"])
        return getattr(self.smoothed, kind)

    def recession_draws(self, kind: str) -> np.ndarray:
        """Return the sums (D, T) of those over the regimes that count as recession."""
        return (
            self.regime_draws(kind)[..., : self.structure.recession_regimes].sum(axis=-1).clip(0, 1)
        )

    def recession_ahead(self, horizon: int) -> np.ndarray:
        """Return the probabilities (D, horizon) of recession after the data."""
        last = self.smoothed.filtered[:, -1]
        ahead = filtering.probabilities_ahead(self.filtered, self.sets, last, horizon)
        return ahead[..., : self.structure.recession_regimes].sum(axis=-1)

    def duration_draws(self) -> np.ndarray:
        """Return the regimes' mean lengths (D, M)."""
        return np.array([1 / (1 - np.diag(each.transition)) for each in self.sets])

    def on(self, panel: Panel) -> Self:
        """See `Engine`."""
        return replace(self, structure=self.structure.on(panel))

    def cells(self, rows: np.ndarray, columns: slice, simulate: bool = True) -> Cells:
        """See `Engine`."""
        mean, draws = filtering.cells(self.filtered, self.sets, self.seed, rows, simulate)
        return Cells(mean[:, columns], draws[..., columns])

    def predict(self, rows: np.ndarray, columns: slice) -> tuple[np.ndarray, Spread]:
        """See `Engine`."""
        return self.cells(rows, columns).with_spread()

    def explain(self, old: Panel, new: Panel, cell: tuple[int, int]) -> Explained:
        """See `Engine`."""
        return cell_by_differences(self, old, new, cell)

    def log_densities(self) -> np.ndarray:
        """See `Engine`."""
        return filtering.log_densities(self.filtered, self.sets)


@dataclass(frozen=True, eq=False)
class MLEngine(SwitchingEngine):
    """The filter at a maximum of the likelihood."""

    estimate: Estimate

    @cached_property
    def sets(self) -> list[SwitchingParameters]:
        """The one set of parameters."""
        return [self.filtered.parameters(self.estimate.values)]

    @property
    def seed(self) -> int:
        """That of all that is drawn from it."""
        return self.estimate.seed

    @property
    def convergence(self) -> Convergence:
        """How the climb went."""
        return self.estimate.convergence

    def table(self) -> pd.DataFrame:
        """Return each parameter's estimate and standard error."""
        coords, estimate, rows = self.filtered.coords(), self.estimate, {}
        for name, dims in self.filtered.free_dims().items():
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
    def sets(self) -> list[SwitchingParameters]:
        """The parameters of the thinned draws."""
        free = {name: self.draws.thinned[name] for name in self.structure.free_dims()}
        return [self.structure.parameters(named) for named in one_by_one(free)]

    @property
    def seed(self) -> int:
        """That of all that is drawn from them."""
        return self.draws.seed

    @property
    def loadings(self) -> np.ndarray:
        """Shape (n, r); further columns are on lags."""
        return self.draws.mean("loadings")

    @cached_property
    def paths(self) -> tuple[np.ndarray, np.ndarray]:
        """For each set, a path of regimes (D, T) and of factors with their lags (D, T, span)."""
        return filtering.state_draws(self.structure, self.sets, self.seed)

    def shares(self) -> np.ndarray:
        """Return the means of `share_draws`."""
        return self.share_draws().mean(axis=0)

    def factor_draws(self) -> np.ndarray:
        """See `Sampled`."""
        return self.paths[1][..., : self.structure.n_factors]

    def loading_draws(self) -> np.ndarray:
        """See `Sampled`."""
        return self.draws.thinned["loadings"]

    def share_draws(self) -> np.ndarray:
        """See `Sampled`."""
        return self._share_draws

    def common_draws(self) -> Pieces:
        """See `Sampled`. Each piece is one series."""
        structure, adjusted = self.structure, self.structure.adjusted()
        for columns in (slice(i, i + 1) for i in range(len(structure.panel.columns))):
            r, sums = structure.n_factors, within(structure.panel.sums, columns)
            common = [
                common_part(states, loadings[columns], r, sums, adjusted.shrinkage)
                for states, loadings in zip(self.paths[1], self.loading_draws(), strict=True)
            ]
            yield adjusted.location[:, columns] + adjusted.scale[:, columns] * common

    def index_draws(self) -> np.ndarray:
        """Return paths (D, T) of the coincident index."""
        pairs = zip(self.index_weights(), self.common_draws(), strict=True)
        return np.cumsum(sum(weight * x[..., 0] for weight, x in pairs), axis=1)

    def band_widths(self, rotation: np.ndarray, prob: float) -> np.ndarray:
        """See `Banded`."""
        return sample_widths(self.factor_draws() @ rotation, prob)

    @cached_property
    def _share_draws(self) -> np.ndarray:
        values, pairs = self.structure.values(), zip(self.paths[1], self.sets, strict=True)
        return np.array(
            [variance_shares(values, filtering.common(self.structure, *x)) for x in pairs]
        )
