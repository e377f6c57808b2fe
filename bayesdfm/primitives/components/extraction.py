"""Principal components of a panel, with or without gaps."""

from typing import NamedTuple

import numpy as np

from bayesdfm.primitives.components import probabilistic, stock_watson
from bayesdfm.primitives.components.completion import Completion, GapModel, complete
from bayesdfm.primitives.components.rotations import signs
from bayesdfm.primitives.components.rows import mean_squares
from bayesdfm.primitives.components.stock_watson import CLASSICAL, EXPECTED, Rounds

_LEAST_NOISE = 0.1  # of the average series'; one that the factors reproduce would decide every fill


class Components(NamedTuple):
    """What the complete panel's components are expected to be, given the cells that were seen.

    The mean over periods of ``factors[t] factors[t]' + doubt[t]`` is the identity: exactly without
    gaps, and nearly with them.
    """

    factors: np.ndarray  # (T, r)
    loadings: np.ndarray  # (n, r)
    mean: np.ndarray  # (n,) zero, unless it was estimated for series with gaps
    filled: np.ndarray  # (T, n) with the gaps at their expected values
    doubt: np.ndarray  # (T, r, r) the covariance that gaps leave in the factors
    known: np.ndarray  # (T,) the share of the components' variance that a period tells
    converged: bool

    @property
    def common(self) -> np.ndarray:
        """Shape (T, n)."""
        return self.mean + self.factors @ self.loadings.T

    def doubt_of(self, factors: np.ndarray) -> np.ndarray:
        """Return the `doubt` (T, k, k) of other factors (T, k) that span nearly the same space."""
        turn = np.linalg.lstsq(self.factors, factors, rcond=None)[0]
        return turn.T @ self.doubt @ turn


def principal_components(
    values: np.ndarray,
    count: int,
    fill: str = EXPECTED,
    rounds: Rounds = Rounds.SETTLED,
    *,
    centred: bool = False,
) -> Components:
    """Take so many components of (T, n) values. The classical `fill` is held to `rounds`.

    If the values are `centred`, a series with gaps gets a mean: its own periods were not average.
    """
    if fill != CLASSICAL and np.isnan(values).any():
        cells = probabilistic.Cells(values, centred)
        tol = probabilistic.ROUGH if rounds == Rounds.START else probabilistic.FINE
        return expected_components(values, *probabilistic.maximise(cells, count, tol))
    basis, filled, converged = stock_watson.iterate(values, count, rounds)
    (periods, n), loadings = values.shape, filled.T @ basis / np.sqrt(len(values))
    flip, certain = signs(loadings), np.broadcast_to(0.0, (periods, count, count))
    factors = flip * np.sqrt(periods) * basis
    return Components(
        factors, flip * loadings, np.zeros(n), filled, certain, np.ones(periods), converged
    )


def components_for_regressions(
    values: np.ndarray, count: int, fill: str, rounds: Rounds
) -> Components:
    """Take them for their factors alone, with less weight on series under half the usual length.

    Scaled over its own few periods such a series is mostly noise, which a spare factor would copy.
    """
    counts = (~np.isnan(values)).sum(axis=0)
    weights = 1 if fill == CLASSICAL else np.sqrt(2 * counts / np.median(counts)).clip(1e-3, 1)
    return principal_components(values * weights, count, fill, rounds)


def expected_components(
    values: np.ndarray, estimate: probabilistic.Estimate, converged: bool = True
) -> Components:
    """Take the components that a probabilistic estimate implies."""
    axes, sizes, _ = np.linalg.svd(estimate.loadings, full_matrices=False)
    axes, spread = axes * signs(axes), np.sqrt(sizes**2 + estimate.noise)
    loadings, weights, values = axes * spread, axes / spread, values - estimate.mean
    even = np.full(len(axes), estimate.noise)
    done = complete(values, _static(axes * sizes, even))
    done = complete(values, gap_model(loadings, _noise(done, loadings, weights)))
    factors, filled = done.filled @ weights, done.filled + estimate.mean
    return Components(
        factors, loadings, estimate.mean, filled, done.doubt(weights), done.known(), converged
    )


def gap_model(loadings: np.ndarray, noise: np.ndarray) -> GapModel:
    """Return the model of gaps for components' loadings (n, r) and their `noise_variances`.

    Components hold some noise themselves, so the signal's loadings are a little smaller.
    """
    weights = np.linalg.pinv(loadings)
    shares, axes = np.linalg.eigh(np.eye(len(weights)) - (weights * noise) @ weights.T)
    return _static(loadings @ (axes * np.sqrt(shares.clip(1e-4))) @ axes.T, noise)


def noise_variances(residuals: np.ndarray, loadings: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return those (n,) of the noise behind residuals (T, n), allowing for what was fitted."""
    squares, counts = mean_squares(residuals, known), (~np.isnan(residuals)).sum(axis=0).clip(1)
    leverage = (np.linalg.svd(loadings, full_matrices=False)[0] ** 2).sum(axis=1)
    typical = max(np.average(squares, weights=counts), 1e-10 * (loadings**2).mean(), 1e-300)
    # The typical series' noise stands in for the degrees of freedom that a short one has spent.
    spent = np.minimum(loadings.shape[1] * (1 / counts - 1 / counts.max()), 1)
    variances = (squares + spent * typical) / (1 - leverage).clip(0.2)
    return variances.clip(_LEAST_NOISE * typical)


def _noise(done: Completion, loadings: np.ndarray, weights: np.ndarray) -> np.ndarray:
    residuals = np.where(done.missing, np.nan, done.filled - done.filled @ weights @ loadings.T)
    return noise_variances(residuals, loadings, done.known())


def _static(loadings: np.ndarray, noise: np.ndarray) -> GapModel:
    n, r = loadings.shape
    return GapModel(loadings, noise, np.zeros((r, r)), np.zeros(n))
