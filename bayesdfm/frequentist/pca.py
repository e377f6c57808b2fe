"""Principal components as a model."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from bayesdfm.data.panel import as_panel
from bayesdfm.errors import check_choice, check_count, check_flag
from bayesdfm.frequentist.structure import check_enough_series, duplicate_faults
from bayesdfm.primitives.regression.components import (
    eigenvalue_shares,
    principal_components,
    signs,
    varimax,
    within_range,
)
from bayesdfm.results.pca import PCAResult
from bayesdfm.results.storage import Record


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
        check_count("n_factors", self.n_factors, 1)
        check_choice("normalization", self.normalization, ["factors", "loadings"])
        check_choice("rotation", self.rotation, [None, "varimax"])
        check_flag("weighted", self.weighted)
        check_flag("standardize", self.standardize)

    def fit(self, data: Any) -> PCAResult:
        """Take the components of (T, n) data, with NaN for missing cells."""
        r = self.n_factors
        panel = as_panel(data, min_periods=r + 2)
        check_enough_series(r, len(panel.columns))
        arrays = panel.moments(self.standardize)
        values = (panel.values - arrays["mean"]) / arrays["scale"]
        found, weights = principal_components(values, r), np.ones(len(panel.columns))
        shares = eigenvalue_shares(within_range(found.filled, values), r)
        if self.weighted:
            residual = np.nanmean((values - found.factors @ found.loadings.T) ** 2, axis=0)
            weights = np.maximum(residual, 1e-4 * np.nanmean(values**2, axis=0)) ** -0.5
            found = principal_components(values * weights, r)
        left, singular, right = np.linalg.svd(
            found.loadings / weights[:, None], full_matrices=False
        )
        size = singular if self.normalization == "factors" else np.sqrt(len(left))
        factors = (
            found.factors @ right.T * (1 if self.normalization == "factors" else singular / size)
        )
        loadings = left * size
        turn = varimax(loadings) if self.rotation else np.eye(r)
        turn = turn * signs(loadings @ turn)
        arrays |= {
            "factors": factors @ turn,
            "loadings": loadings @ turn,
            "weights": weights,
            "eigenvalue_shares": shares,
        }
        faults = duplicate_faults(panel)
        if not found.converged:
            faults.append(
                "The filling of gaps did not converge. Use fewer factors, or drop sparse series."
            )
        return PCAResult(
            Record(panel, vars(self) | {"title": "Principal components"}, arrays)
        )._reported(faults)
