"""A linear fit as a VAR in its factors."""

from typing import NamedTuple

import numpy as np

from bayesdfm.primitives.components.rotations import signs
from bayesdfm.primitives.dynamics import var
from bayesdfm.primitives.statespace.linear import LinearParameters


class Form(NamedTuple):
    """Parameters for the standardised series, with the factors (T, r) that go with them."""

    parameters: LinearParameters
    factors: np.ndarray
    draw: int = 0  # its place among a posterior's

    def residuals(self) -> np.ndarray:
        """Return the VAR's innovations (T, r), which are zero while it lacks lags."""
        coefficients, r = self.parameters.coefficients, self.factors.shape[1]
        lags = coefficients.shape[1] // r
        errors = self.factors[lags:] - var.lag_matrix(self.factors, lags) @ coefficients.T
        return np.pad(errors, ((lags, 0), (0, 0)))

    def shocks(self, impact: np.ndarray) -> np.ndarray:
        """Return those (T, q) with some (r, q) effects, from the series' common innovations."""
        loadings = self.stacked_loadings()
        return self.residuals() @ (np.linalg.pinv(loadings @ impact) @ loadings).T

    def stacked_loadings(self) -> np.ndarray:
        """Return the loadings on each lag one below the other, shape (n * terms, r)."""
        return self.parameters.loadings.reshape(-1, self.factors.shape[1])

    def impact(self, n_shocks: int) -> np.ndarray:
        """Return the (r, q) effects of the shocks that matter most to the series.

        They are principal components of the series' innovations, not of the factors', and so do
        not depend on how the factors are rotated.
        """
        root = var.leading_root(self.parameters.shock, self.factors.shape[1])
        effects = self.stacked_loadings() @ root
        turn = np.linalg.svd(effects, full_matrices=False)[2][:n_shocks].T
        return root @ turn * signs(effects @ turn)


def on_series(paths: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """Turn paths (T, q, r) of the factors into the series' (T, n, q), by any date's loadings."""
    r, loadings = paths.shape[2], np.broadcast_to(loadings, (len(paths), *loadings.shape[-2:]))
    out = loadings[..., :r] @ paths.mT
    for lag in range(1, min(loadings.shape[2] // r, len(paths))):
        out[lag:] += loadings[lag:, :, lag * r :][..., :r] @ paths[:-lag].mT
    return out
