"""Principal components as models."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from bayesdfm import check
from bayesdfm.aliases import Table
from bayesdfm.core.options import settle_options
from bayesdfm.core.orientation import oriented
from bayesdfm.core.results.base import Result, reported
from bayesdfm.core.structure import structure_of
from bayesdfm.data.checks.usable import as_panel, check_enough_series
from bayesdfm.models.components.result import LocalPCAResult, PCAResult
from bayesdfm.models.components.structure import (
    LocalState,
    PCAState,
    default_bandwidth,
    local_components,
)
from bayesdfm.primitives.regression.components import (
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
    n_factors : int
    normalization : {"factors", "loadings"}
        Which of ``F'F / T`` and ``L'L / n`` is the identity; the other is diagonal.
    weighted : bool
        Take the components a second time, with each series divided by the standard deviation of
        its first residual (feasible GLS).
    rotation : {None, "varimax"}
    standardize : bool
        Centre and scale each series. False does neither.
    """

    n_factors: int = 1
    _: KW_ONLY
    normalization: str = "factors"
    weighted: bool = False
    rotation: str | None = None
    standardize: bool = True

    def __post_init__(self) -> None:
        check.count("n_factors", self.n_factors, 1)
        check.choice("normalization", self.normalization, ["factors", "loadings"])
        check.choice("rotation", self.rotation, [None, "varimax"])
        check.flag("weighted", self.weighted)
        settle_options(self)

    def fit(self, data: Table, *, start: Result | None = None) -> PCAResult:
        """Take the components of (T, n) data, with NaN for missing cells.

        The factors keep the signs and the order of those in an earlier fit `start`.
        """
        r = self.n_factors
        panel = as_panel(data, min_periods=r + 2, n_factors=r)
        check_enough_series(r, len(panel.columns))
        structure = structure_of(panel, "Principal components", r, self.standardize)
        values = structure.values()
        found, weights = principal_components(values, r), np.ones(len(panel.columns))
        structure = structure.with_scree(within_range(found.filled, values))
        if self.weighted:
            residual = np.nanmean((values - found.factors @ found.loadings.T) ** 2, axis=0)
            weights = np.maximum(residual, 1e-4 * np.nanmean(values**2, axis=0)) ** -0.5
            found = principal_components(values * weights, r)
        unweighted = found.loadings / weights[:, None]
        left, singular, right = np.linalg.svd(unweighted, full_matrices=False)
        size = singular if self.normalization == "factors" else np.sqrt(len(left))
        factors = found.factors @ right.T * (singular / size)
        loadings = left * size
        turn = oriented(structure, self.rotation, start).turn(loadings, [np.arange(r)])
        faults = []
        if not found.converged:
            faults.append(
                "The filling of gaps did not converge. Use fewer factors, or drop sparse series."
            )
        state = PCAState(structure, factors @ turn, loadings @ turn, weights)
        return reported(PCAResult(state), faults)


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
