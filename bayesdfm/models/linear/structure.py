"""The structure of a linear state-space model, shared by its estimators and its engines."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesdfm.aliases import Names
from bayesdfm.core.structure import Structure, factor_names, with_lags
from bayesdfm.data.checks.usable import check_enough_series
from bayesdfm.data.frames import as_names
from bayesdfm.data.panel import Panel
from bayesdfm.errors import SpecificationError, listed, suggest
from bayesdfm.primitives.statespace.cells import Stack
from bayesdfm.primitives.statespace.observations import (
    Observations,
    arrange,
    core_size,
    stacked_size,
)
from bayesdfm.primitives.statespace.parameters import variance_floor
from bayesdfm.primitives.statespace.rows import VaryingData
from bayesdfm.primitives.statespace.shifts import ShiftedData
from bayesdfm.primitives.statespace.windows import windows_in

Data = Observations | ShiftedData | VaryingData


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearStructure(Structure):
    """``y[t] = loadings @ [f[t], f[t-1], ...] + noise[t]``, where the factors f follow a VAR."""

    blocks: list[list[int]]  # each independent VAR's first factor, its stop and its shocks
    lags: int
    loading_lags: int
    noise_order: int
    free_loadings: np.ndarray  # (n, r * (loading_lags + 1)) of 0 and 1
    block_lags: Sequence[int] = ()  # of each block, if they are not all `lags`
    estimated_means: Sequence[int] = ()  # the series whose `mean` is not that of the sample

    @property
    def stride(self) -> int:
        """The entries that each period adds to the state."""
        return self.n_factors

    @property
    def free_ar(self) -> np.ndarray:
        """Ones (n, p) for the noise's terms. That of an aggregated series is AR(1) at most."""
        free = np.ones((len(self.mean), self.noise_order))
        free[self.panel.indirect, 1:] = 0
        return free

    @property
    def sample_means(self) -> np.ndarray:
        """Marks the series (n,) that are centred on their sample's mean."""
        return self.standardize & ~np.isin(range(len(self.mean)), self.estimated_means)

    @property
    def shifted(self) -> np.ndarray:
        """The series that have a mean or effects of regressors to estimate."""
        return np.arange(len(self.mean)) if self.exog else np.array(self.estimated_means, np.int64)

    def noise_floor(self) -> np.ndarray:
        """Return the least variances (n,) of the noise, which bound what measurements take."""
        floor = variance_floor(self.values())
        for i, window in windows_in(self.panel.sums).items():
            floor[i] /= window.share
        return floor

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
        )

    def likelihood_data(self, values: np.ndarray) -> Data:
        """Arrange adjusted values for the kernel that suits the model."""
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


Blocks = Mapping[str, Names] | pd.Series | pd.DataFrame


def as_blocks(blocks: Blocks) -> dict[str, Names]:
    """Return a new dict from each block's name to its series, or to "all"."""
    if isinstance(blocks, pd.DataFrame) and blocks.isin([0, 1]).all(axis=None):
        blocks = {str(name): blocks.index[column == 1] for name, column in blocks.items()}
    elif isinstance(blocks, pd.Series):
        blocks = {str(k): x for k, x in blocks.groupby(blocks, sort=False).groups.items()}
    if not isinstance(blocks, Mapping) or not blocks:
        raise SpecificationError(
            "blocks must be a dict from block names to series, a Series from series to blocks, or "
            "a table of 0 and 1 with one column per block."
        )
    return {
        str(name): "all" if isinstance(x, str) and x == "all" else as_names(x)
        for name, x in blocks.items()
    }


def factor_layout(
    panel: Panel,
    n_factors: int | Mapping[str, int],
    blocks: Blocks | None,
    zeros: Mapping[str, Names] | None,
) -> tuple[list[str], list[int], np.ndarray]:
    """Return the factors' names, each block's number of them, and the (n, r) free loadings."""
    named = None if blocks is None else as_blocks(blocks)
    n, names, sizes, columns = len(panel.columns), [], [], []
    for block, members in (named or {"": "all"}).items():
        count = n_factors.get(block, 1) if isinstance(n_factors, Mapping) else n_factors
        inside = np.full(n, members == "all")
        inside[
            []
            if members == "all"
            else [panel.position(x, f"Block '{block}'") for x in as_names(members)]
        ] = True
        check_enough_series(count, inside.sum(), f"block '{block}'" if named else "the data")
        numbered = [f"{block}_{k + 1}" for k in range(count)] if count > 1 else [block]
        names += numbered if named else factor_names(count)
        sizes.append(int(count))
        columns += [inside] * count
    free = np.column_stack(columns)
    if not free.any(axis=1).all():
        outside = listed(panel.columns[np.flatnonzero(~free.any(axis=1))])
        raise SpecificationError(f"Series {outside} is in no block. Add it to one, or drop it.")
    if len(set(names)) < len(names):
        raise SpecificationError(f"The blocks give two factors one name: {listed(names)}.")
    for factor, members in (zeros or {}).items():
        if factor not in names:
            raise SpecificationError(
                f"zeros names '{factor}', which is not a factor. {suggest(factor, names)}"
            )
        free[[panel.position(x, "zeros") for x in as_names(members)], names.index(factor)] = False
        if not free[:, names.index(factor)].any():
            raise SpecificationError(f"zeros leaves no series on factor '{factor}'.")
    return names, sizes, free
