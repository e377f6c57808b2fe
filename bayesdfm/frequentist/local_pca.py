"""Principal components whose loadings change smoothly over time."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

from bayesdfm.data.panel import as_panel
from bayesdfm.errors import SpecificationError, check_between, check_count, check_flag
from bayesdfm.frequentist.structure import check_enough_series
from bayesdfm.primitives.regression.components import (
    eigenvalue_shares,
    principal_components,
    within_range,
)
from bayesdfm.results.drifting import LocalPCAResult
from bayesdfm.results.storage import Record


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
        check_count("n_factors", self.n_factors, 1)
        if self.bandwidth is not None:
            check_between("bandwidth", self.bandwidth)
        check_flag("standardize", self.standardize)

    def fit(self, data: Any) -> LocalPCAResult:
        """Estimate from (T, n) data. Gaps are filled by components with constant loadings."""
        r = self.n_factors
        panel = as_panel(data, min_periods=5 * (r + 1))
        check_enough_series(r, len(panel.columns))
        arrays = panel.moments(self.standardize)
        values = (panel.values - arrays["mean"]) / arrays["scale"]
        filled = within_range(principal_components(values, r).filled, values)
        bandwidth = self.bandwidth or default_bandwidth(*values.shape)
        factors, loadings = local_components(filled, r, bandwidth)
        arrays |= {
            "factors": factors,
            "loading_paths": loadings,
            "eigenvalue_shares": eigenvalue_shares(filled, r),
        }
        settings = {"title": "Local principal components", "n_factors": r, "bandwidth": bandwidth}
        return LocalPCAResult(Record(panel, settings, arrays))


def default_bandwidth(periods: int, n: int) -> float:
    """Return the rule of thumb of Su and Wang (2017)."""
    return 2.35 / np.sqrt(12) * periods**-0.2 * n**-0.1


def kernel_weights(periods: int, bandwidth: float) -> np.ndarray:
    """Return the (T, T) weights of each row's date on all dates. Rows add up to one."""
    distance = np.subtract.outer(np.arange(periods), np.arange(periods)) / (periods * bandwidth)
    weights = (1 - distance**2).clip(0)
    return weights / weights.sum(axis=1, keepdims=True)


def local_components(
    values: np.ndarray, count: int, bandwidth: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return factors (T, r) and loadings (T, n, r), each date's turned toward the constant ones."""
    if len(values) * bandwidth <= count:
        raise SpecificationError(
            f"bandwidth={bandwidth:.3g} covers too few periods for {count} factors."
        )
    constant = principal_components(values, count).loadings
    factors, loadings = np.empty((len(values), count)), np.empty((*values.shape, count))
    with threadpool_limits(1):
        for t, weights in enumerate(kernel_weights(len(values), bandwidth)):
            near = weights > 0
            local = principal_components(
                values[near] * np.sqrt(near.sum() * weights[near, None]), count
            ).loadings
            loadings[t] = local @ linalg.orthogonal_procrustes(local, constant)[0]
            factors[t] = np.linalg.lstsq(loadings[t], values[t], rcond=None)[0]
    return factors, loadings
