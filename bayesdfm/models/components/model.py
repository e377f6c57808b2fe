"""Principal components as models."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from bayesdfm import check
from bayesdfm.aliases import Table
from bayesdfm.core.blocks import Blocks, as_blocks, check_counts, factor_layout
from bayesdfm.core.options import noise_order, settle_options
from bayesdfm.core.orientation import oriented
from bayesdfm.core.results.base import Result, reported
from bayesdfm.core.structure import structure_of
from bayesdfm.data.checks.usable import as_panel, check_enough_series
from bayesdfm.models.components.least_squares import (
    Solution,
    alternate,
    groups_of,
    noise_weights,
    separated,
    unseen,
)
from bayesdfm.models.components.result import LocalPCAResult, PCAResult
from bayesdfm.models.components.structure import (
    LocalState,
    PCAState,
    Restrictions,
    default_bandwidth,
    local_components,
)
from bayesdfm.primitives.regression.components import (
    FILLS,
    Components,
    principal_components,
    within_range,
)


@dataclass(frozen=True)
class PCA:
    """Principal components (Stock and Watson, 2002; Bai, 2003).

    Missing cells are filled with the common component until it settles. Each factor's sign makes
    the squares of its positive loadings outweigh those of its negative ones.

    Parameters
    ----------
    n_factors : int, or dict from block to int
    normalization : {"factors", "loadings"}
        Which of ``F'F / T`` and ``L'L / n`` is the identity; the other is diagonal.
    weighted : bool
        Take the components a second time, with each series divided by the standard deviation of
        its first residual (feasible GLS).
    rotation : {None, "varimax"}
    standardize : bool
        Centre and scale each series. False does neither.
    idiosyncratic : str
        ``"ar1"``, ``"ar2"`` and so on estimate the loadings after filtering out such noise, and
        the factors as `weighted` does (Breitung and Tenhofen, 2011).
    blocks : optional
        As in `EM`, for multi-level least squares (Breitung and Eickmeier, 2016). A block's factors
        are uncorrelated with those of any block that contains it.
    """

    n_factors: int | Mapping[str, int] = 1
    _: KW_ONLY
    normalization: str = "factors"
    weighted: bool = False
    rotation: str | None = None
    standardize: bool = True
    idiosyncratic: str = "white"
    blocks: Blocks | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "blocks", None if self.blocks is None else as_blocks(self.blocks))
        check_counts("n_factors", self.n_factors, 1, self.blocks)
        noise_order(self.idiosyncratic)
        check.choice("normalization", self.normalization, ["factors", "loadings"])
        check.choice("rotation", self.rotation, [None, "varimax"])
        check.flag("weighted", self.weighted)
        settle_options(self)

    def fit(self, data: Table, *, start: Result | None = None) -> PCAResult:
        """Take the components of (T, n) data, with NaN for missing cells.

        The factors keep the signs and the order of those in an earlier fit `start`.
        """
        order = noise_order(self.idiosyncratic)
        counts = (
            self.n_factors.values() if isinstance(self.n_factors, Mapping) else [self.n_factors]
        )
        most = max(counts, default=1)
        panel = as_panel(data, min_periods=most + 2 + order, n_factors=most)
        names, _, free = factor_layout(panel, self.n_factors, self.blocks, None)
        structure = structure_of(panel, "Principal components", len(names), self.standardize)
        values, plain = structure.values(), self.blocks is None and not order
        first = principal_components(
            values, min(len(names), *values.shape), 2000 if plain else FILLS
        )
        structure = replace(structure, factor_names=names).with_scree(
            within_range(first.filled, values)
        )
        found = (
            self._plain(values, first)
            if plain
            else alternate(values, 1.0 * free, order, self.weighted)
        )
        factors, loadings = separated(found.factors, found.loadings, free)
        factors[unseen(values, free) & (not plain)] = 0
        for group in (groups := groups_of(free)):
            left, singular, right = np.linalg.svd(loadings[:, group], full_matrices=False)
            size = singular if self.normalization == "factors" else np.sqrt(free[:, group[0]].sum())
            factors[:, group] = factors[:, group] @ right.T * (singular / size)
            loadings[:, group] = left * size * free[:, group]
        turn = oriented(structure, self.rotation, start).turn(loadings, groups)
        state = PCAState(structure, factors @ turn, loadings @ turn, found.weights)
        if not plain:
            state = replace(state, least_squares=Restrictions(1.0 * free, found.noise_ar))
        fault = f"The {'filling of gaps' if plain else 'iteration'} did not converge."
        faults = [f"{fault} Use fewer factors, or drop sparse series."] * (not found.converged)
        return reported(PCAResult(state), faults)

    def _plain(self, values: np.ndarray, found: Components) -> Solution:
        weights = np.ones(values.shape[1])
        if self.weighted:
            weights = noise_weights(values, found.factors @ found.loadings.T)
            found = principal_components(values * weights, found.factors.shape[1])
        loadings, white = found.loadings / weights[:, None], np.zeros((len(weights), 0))
        return Solution(found.factors, loadings, weights, white, found.converged)


@dataclass(frozen=True)
class LocalPCA:
    """Kernel-weighted principal components around each date (Su and Wang, 2017).

    Parameters
    ----------
    n_factors : int
    bandwidth : float, optional
        Half the width of the Epanechnikov kernel, as a share of the sample. The default is
        ``2.35 / sqrt(12) * T**-0.2 * n**-0.1``.
    standardize : bool
        Centre and scale each series.
    """

    n_factors: int = 1
    _: KW_ONLY
    bandwidth: float | None = None
    standardize: bool = True

    def __post_init__(self) -> None:
        check.count("n_factors", self.n_factors, 1)
        if self.bandwidth is not None:
            check.between("bandwidth", self.bandwidth)
        settle_options(self)

    def fit(self, data: Table) -> LocalPCAResult:
        """Estimate from (T, n) data. Gaps are filled by components with constant loadings."""
        r = self.n_factors
        panel = as_panel(data, min_periods=5 * (r + 1), n_factors=r)
        check_enough_series(r, len(panel.columns))
        structure = structure_of(panel, "Local principal components", r, self.standardize)
        values = structure.values()
        filled = within_range(principal_components(values, r).filled, values)
        bandwidth = self.bandwidth or default_bandwidth(*values.shape)
        factors, loadings = local_components(filled, r, bandwidth)
        state = LocalState(structure.with_scree(filled), factors, loadings, bandwidth)
        return reported(LocalPCAResult(state))
