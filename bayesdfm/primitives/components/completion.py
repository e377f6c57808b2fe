"""The mean and covariance of each gap, given the cells that were seen up to its period.

    x[t] = loadings @ z[t] + e[t],    z[t] = transition @ z[t-1] + shock,    Var z[t] = I

Each series' noise e has its own variance and its own AR(1) root. Later periods play no part, so
new data never change an earlier fill.
"""

from typing import NamedTuple

import numpy as np

from bayesdfm.primitives.regression.least_squares import outer_sums


class GapModel(NamedTuple):
    """The parameters of those equations."""

    loadings: np.ndarray  # (n, r)
    noise_variance: np.ndarray  # (n,)
    transition: np.ndarray  # (r, r)
    noise_ar: np.ndarray  # (n,)


class Completion(NamedTuple):
    """A panel whose gaps hold their means, with what those leave in doubt."""

    model: GapModel
    missing: np.ndarray  # (T, n)
    filled: np.ndarray  # (T, n)
    states: np.ndarray  # (T, r) the means of z
    covariances: np.ndarray  # (T, r, r) of z

    def doubt(self, weights: np.ndarray) -> np.ndarray:
        """Return the covariances (T, k, k) of the errors that gaps put in ``filled @ weights``."""
        missing, model = 1.0 * self.missing, self.model
        exposure = np.tensordot(missing, weights[:, :, None] * model.loadings[:, None], 1)
        noise = outer_sums(missing * model.noise_variance, weights)
        return exposure @ self.covariances @ exposure.mT + noise

    def known(self) -> np.ndarray:
        """Return the share (T,) of the principal components' variance that each period tells."""
        loadings = self.model.loadings
        if not self.missing.any():
            return np.ones(len(self.filled))
        axes = np.linalg.svd(loadings, full_matrices=False)[0]
        total = (loadings**2).sum() + self.model.noise_variance @ (axes**2).sum(axis=1)
        known = 1 - np.einsum("taa->t", self.doubt(axes)) / total
        return np.where(self.missing.all(axis=1), 0, known.clip(0, 1))


def complete(values: np.ndarray, model: GapModel) -> Completion:
    """Fill (T, n) values, by the Kalman filter if z is persistent."""
    missing, loadings, transition = np.isnan(values), model.loadings, model.transition
    identity, cells = np.eye(len(transition)), np.where(missing, 0, values)
    information = outer_sums(~missing / model.noise_variance, loadings)
    scores = cells @ (loadings / model.noise_variance[:, None])
    covariances = np.linalg.inv(identity + information)
    states = (covariances @ scores[..., None])[..., 0]
    for t in range(1, len(values)) if transition.any() else ():
        prior = identity + transition @ (covariances[t - 1] - identity) @ transition.T
        covariances[t] = np.linalg.solve(identity + prior @ information[t], prior)
        guess = transition @ states[t - 1]
        states[t] = guess + covariances[t] @ (scores[t] - information[t] @ guess)
    common = states @ loadings.T
    if model.noise_ar.any():
        common += carried_on(values - common, model.noise_ar)
    return Completion(model, missing, np.where(missing, common, values), states, covariances)


def carried_on(values: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """Fill each column's gaps from its last value, which fades by its AR(1) root (n,)."""
    rows = np.arange(len(values))[:, None]
    last = np.maximum.accumulate(np.where(np.isnan(values), 0, rows))
    return np.nan_to_num(np.take_along_axis(values, last, axis=0)) * roots ** (rows - last)


def first_autocorrelations(values: np.ndarray) -> np.ndarray:
    """Return those (n,) of centred columns, over the pairs of neighbours that were both seen."""
    squares = np.nansum(values[1:] ** 2 + values[:-1] ** 2, axis=0, where=_paired(values))
    return 2 * np.nansum(values[1:] * values[:-1], axis=0) / squares.clip(1e-300)


def _paired(values: np.ndarray) -> np.ndarray:
    return ~np.isnan(values[1:] + values[:-1])
