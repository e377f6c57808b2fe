"""The result of principal components."""

import numpy as np

from bayesdfm.primitives.regression.hac import usual_lags
from bayesdfm.results.point import PointResult


class PCAResult(PointResult):
    """Principal components.

    ``"factors"`` and ``"loadings"`` have the standard errors of Bai (2003), which allow for
    heteroskedasticity and, for loadings, autocorrelation, but not for correlation between series.
    A period with fewer observations than factors has none.
    """

    _kind = "pca"
    _intervals = ("factors", "loadings")

    def _errors(self, name: str) -> np.ndarray:
        arrays = self._record.arrays
        residuals = (self._panel.values - self._estimate("common_component")) / arrays["scale"]
        if name == "factors":
            weights = arrays["weights"]
            return _sandwich(arrays["loadings"] * weights[:, None], (residuals * weights).T, 0)
        return _sandwich(arrays["factors"], residuals, usual_lags(len(residuals)))


def _sandwich(x: np.ndarray, residuals: np.ndarray, lags: int) -> np.ndarray:
    """Return Newey-West standard errors of the regression on x behind each column of residuals."""
    seen, residuals, (rows, r) = ~np.isnan(residuals), np.nan_to_num(residuals), x.shape

    def summed(weights: np.ndarray, lag: int) -> np.ndarray:
        products = x[lag:, :, None] * x[: rows - lag, None]
        return (weights.T @ products.reshape(rows - lag, -1)).reshape(-1, r, r)

    meat = summed(residuals**2, 0)
    for lag in range(1, lags + 1):
        term = (1 - lag / (lags + 1)) * summed(residuals[lag:] * residuals[:-lag], lag)
        meat += term + term.mT
    bread = np.linalg.pinv(summed(seen, 0), hermitian=True)
    errors = np.sqrt(np.einsum("iaa->ia", bread @ meat @ bread).clip(0))
    return np.where(seen.sum(axis=0)[:, None] > r, errors, np.nan)
