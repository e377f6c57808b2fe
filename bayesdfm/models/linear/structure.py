"""The structure of a linear state-space model, shared by its estimators and its engines."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np

from bayesdfm.core.saving.fields import saved_as
from bayesdfm.core.structure import Adjusted, Structure, with_lags
from bayesdfm.errors import as_text
from bayesdfm.models.linear.parts.base import PARTS, Part
from bayesdfm.primitives.statespace.cells import Stack
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.links import NO_PAIRS, shock_covariance
from bayesdfm.primitives.statespace.observations import (
    Observations,
    arrange,
    core_size,
    stacked_size,
)
from bayesdfm.primitives.statespace.parameters import variance_floor
from bayesdfm.primitives.statespace.rows import VaryingData
from bayesdfm.primitives.statespace.windows import windows_in

Data = Observations | VaryingData
LINKED_FLOOR = 5000  # times the usual one, where links could make an identity of some series
_Part = TypeVar("_Part", bound=Part)


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearStructure(Structure):
    """``y[t] = loadings @ [f[t], f[t-1], ...] + noise[t]``, where the factors f follow a VAR."""

    blocks: list[list[int]]  # each independent VAR's first factor, its stop and its shocks
    lags: int
    loading_lags: int
    noise_order: int
    free_loadings: np.ndarray  # (n, r * (loading_lags + 1)) of 0 and 1
    parts: tuple[Part, ...] = saved_as(kinds=PARTS)  # in the order of their stages
    block_lags: Sequence[int] = ()  # of each block, if they are not all `lags`
    noise_orders: Sequence[int] = ()  # of each series, if they are not all `noise_order`
    noise_pairs: np.ndarray | None = None  # (L, 2) each link's child and parent, sorted
    block_levels: Sequence[str] = ()  # in a hierarchy's point estimate, each block's level
    estimated_means: Sequence[int] = ()  # the series whose `mean` is not that of the sample
    outside: Sequence[int] = ()  # the series that the filter does not see

    @property
    def inside(self) -> np.ndarray:
        """The other series."""
        return np.delete(np.arange(len(self.mean)), list(self.outside))

    def adjusted(self, horizon: int = 0) -> Adjusted:
        adjusted = super().adjusted(horizon)
        adjusted.values[:, list(self.outside)] = np.nan
        return adjusted

    @property
    def stride(self) -> int:
        """The entries that each period adds to the state."""
        return self.n_factors + sum(part.states for part in self.parts)

    def part(self, kind: type[_Part]) -> _Part | None:
        """Return the model's part of some kind, if it has one."""
        return next((x for x in self.parts if isinstance(x, kind)), None)

    def with_parts(self, *new: Part, without: tuple[type[Part], ...] = ()) -> Self:
        """Add parts, in place of any of their own kinds or of others."""
        gone = (*without, *map(type, new))
        parts = [x for x in self.parts if not isinstance(x, gone)] + list(new)
        return replace(self, parts=tuple(sorted(parts, key=lambda x: x.stage)))

    def first_state(self, part: Part) -> int:
        """Return where a part's own entries of the state begin."""
        return self.n_factors + sum(x.states for x in self.parts[: self.parts.index(part)])

    def named(self, estimate: LinearParameters) -> dict[str, np.ndarray]:
        """Return an estimate under the names of the parameters that it has."""
        named = {k: x for part in self.parts for k, x in part.named(self, estimate).items()}
        return {name: x for name, x in named.items() if x.size}

    def series_names(self, columns: Iterable[int]) -> list[str]:
        """Name some series as PyMC's coordinates do."""
        return [as_text(self.panel.columns[i]) for i in columns]

    @property
    def free_ar(self) -> np.ndarray:
        """Ones (n, p) for the noise's terms. That of an aggregated series is AR(1) at most."""
        free = np.ones((len(self.mean), self.noise_order))
        free[self.panel.indirect, 1:] = 0
        if self.noise_orders:
            free *= np.arange(self.noise_order) < np.array(self.noise_orders)[:, None]
        return free

    @property
    def pairs(self) -> np.ndarray:
        """The `noise_pairs`, of which there may be none."""
        return NO_PAIRS if self.noise_pairs is None else self.noise_pairs

    @property
    def linked(self) -> np.ndarray:
        """Marks the series (n,) that are in any."""
        return np.bincount(self.pairs.ravel(), minlength=len(self.mean)) > 0

    def with_orders(self, orders: Sequence[int]) -> Self:
        """Give each series' noise an order of its own."""
        own = list(map(int, orders))
        return replace(self, noise_order=max(own), noise_orders=own if len(set(own)) > 1 else ())

    def marginal_variances(self, variance: np.ndarray, links: np.ndarray) -> np.ndarray:
        """Return those (n,) of the noise's shocks, from those given their parents."""
        return np.diag(shock_covariance(self.pairs, links, variance)) if len(links) else variance

    def unlinked(self, x: LinearParameters) -> LinearParameters:
        """Return the model without links in which each series by itself is the same."""
        variance = self.marginal_variances(x.noise_variance, x.noise_links)
        return x._replace(noise_variance=variance, noise_links=np.zeros(0))

    @property
    def sample_means(self) -> np.ndarray:
        """Marks the series (n,) that are centred on their sample's mean."""
        return self.standardize & ~np.isin(range(len(self.mean)), self.estimated_means)

    @property
    def shifted(self) -> list[int]:
        """The series that have a mean or effects of regressors to estimate."""
        return list(
            range(len(self.mean)) if self.exog or self.drifts is not None else self.estimated_means
        )

    def noise_floor(self) -> np.ndarray:
        """Return the least variances (n,) of the noise, which bound what measurements take."""
        floor = variance_floor(self.values())
        floor[np.unique(self.pairs[:, 0])] *= LINKED_FLOOR
        for i, window in windows_in(self.panel.sums).items():
            floor[i] /= window.share
        return floor

    def clear_of_floor(self) -> np.ndarray:
        """Return variances (n,) that are safely above those."""
        usual = replace(self, noise_pairs=None).noise_floor()
        return np.maximum(1e3 * variance_floor(self.values()) / self.spread**2, 10 * usual)

    @property
    def rank(self) -> int:
        return sum(shocks for _, _, shocks in self.blocks)

    def stack(self, periods: int = 0) -> Stack:
        """Say where the state holds the factors' sums, over the panel's or so many periods."""
        r, sums = self.stride, self.panel.sums_over(periods or len(self.panel.index))
        size = core_size(r, self.lags, self.loading_lags, self.noise_order)
        return Stack(r, stacked_size(size, r, self.loading_lags, sums), sums)

    def data(self, horizon: int = 0) -> Observations:
        """Return the likelihood's data, followed by `horizon` blank rows."""
        return self.arranged(self.values(horizon))

    def arranged(self, values: np.ndarray) -> Observations:
        """Arrange (T, n) standardised values for this model."""
        r, loading_lags, order = self.stride, self.loading_lags, self.noise_order
        size, sums = core_size(r, self.lags, loading_lags, order), self.panel.sums_over(len(values))
        return arrange(
            values,
            n_factors=r,
            size=size,
            loading_lags=loading_lags,
            noise_order=order,
            sums=sums,
            simple=self.panel.indirect,
            shifted=self.shifted,
            orders=self.noise_orders,
            pairs=self.pairs,
        )

    def likelihood_data(self, values: np.ndarray) -> Data:
        """Arrange adjusted values for the smoother."""
        return self.arranged(values)

    def spans(self) -> list[tuple[slice, np.ndarray, int]]:
        """Return each independent block's factors, their columns in the VAR, and its shocks."""
        starts = self.n_factors * np.arange(self.lags)[:, None]
        blocks = zip(self.blocks, self.block_lags or [self.lags] * len(self.blocks), strict=True)
        return [(slice(a, b), (starts[:p] + np.arange(a, b)).ravel(), q) for (a, b, q), p in blocks]

    def lag_names(self) -> list[str]:
        """Name the columns of the VAR's coefficients."""
        return with_lags(self.factor_names, self.lags)[self.n_factors :]


def mixable(structure: LinearStructure) -> np.ndarray:
    """Mark (j, k) where adding factor j's loadings to factor k's keeps the model as specified."""
    r = structure.n_factors
    free, out = structure.free_loadings.reshape(-1, r) > 0, np.zeros((r, r), bool)
    for block, _, _ in structure.spans():
        out[block, block] = (free[:, block, None] <= free[:, None, block]).all(axis=0)
    return out
