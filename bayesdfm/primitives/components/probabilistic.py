"""Probabilistic principal components (Tipping and Bishop, 1999), by EM on the observed cells.

    x[t] = mean + loadings @ z[t] + e[t],    z[t] ~ N(0, I),    e[t] ~ N(0, noise * I)

Without gaps its maximum is that of plain principal components. With them, a period's z is shrunk by
how little was seen in it, and its uncertainty enters the loadings' regressions.
"""

from typing import NamedTuple

import numpy as np

from bayesdfm.primitives.components.eigen import leading_vectors
from bayesdfm.primitives.regression.least_squares import outer_sums

FINE, ROUGH = 1e-12, 1e-6  # a surplus factor's fit settles long before its loadings do
_MOST_CYCLES = 500
_LEAST_NOISE = 1e-10  # of the mean square


class Estimate(NamedTuple):
    """The model's parameters."""

    loadings: np.ndarray  # (n, r)
    mean: np.ndarray  # (n,)
    noise: float


class Cells:
    """The observed cells of (T, n) values, with the periods grouped by their pattern of gaps."""

    def __init__(self, values: np.ndarray, centre: bool) -> None:
        seen = ~np.isnan(values)
        values, seen = values[seen.any(axis=1)], seen[seen.any(axis=1)]
        packed = np.ascontiguousarray(np.packbits(seen, axis=1))
        _, first, self.pattern_of, self.repeats = np.unique(
            packed.view(f"V{packed.shape[1]}")[:, 0], True, True, True
        )
        self.values, self.seen, self.centre = np.where(seen, values, 0), 1.0 * seen, centre
        self.patterns, self.counts = self.seen[first], self.seen.sum(axis=0)
        self.squares = np.einsum("ti,ti->i", self.values, self.values)
        self.mean_square = max(self.squares.sum() / self.counts.sum(), 1e-300)
        self._order = np.argsort(self.pattern_of, kind="stable")

    def start(self, count: int) -> Estimate:
        """Take the components of the values with zeros in their gaps, scaled up to make good."""
        shares = (self.counts / len(self.values)).clip(1e-3)
        basis = leading_vectors(self.values / np.sqrt(shares), count)
        loadings = self.values.T @ basis / np.sqrt(len(basis) * shares[:, None])
        left = self.mean_square - (loadings**2).sum() / len(loadings)
        return Estimate(loadings, np.zeros(len(loadings)), max(left, 0.01 * self.mean_square))

    def step(self, x: Estimate) -> tuple[Estimate, float]:
        """Return the next estimate, and minus twice the log posterior of this one per cell."""
        (n, r), periods = x.loadings.shape, len(self.values)
        precision = np.eye(r) + outer_sums(self.patterns, x.loadings) / x.noise
        covariance = np.linalg.inv(precision)
        scores = self.values @ x.loadings - self.seen @ (x.mean[:, None] * x.loadings)
        z = np.einsum("tab,tb->ta", covariance[self.pattern_of], scores) / x.noise
        # A series' loadings have the prior N(0, its mean square / r), as far as it is missing.
        sizes = (self.squares / self.counts.clip(1)).clip(1e-12 * self.mean_square)
        prior = (1 - self.counts / periods) * r / sizes
        totals = self.values.sum(axis=0)
        centred = self.squares.sum() - 2 * x.mean @ totals + self.counts @ x.mean**2
        cost = (
            self.counts.sum() * np.log(x.noise)
            + self.repeats @ np.linalg.slogdet(precision)[1]
            + (centred - (scores * z).sum()) / x.noise
            + prior @ (x.loadings**2).sum(axis=1)
        )

        terms = np.c_[z, np.ones(periods)] if self.centre else z
        squares = self._by_pattern(terms[:, :, None] * terms[:, None])
        squares[:, :r, :r] += self.repeats[:, None, None] * covariance
        own = np.tensordot(self.patterns.T, squares, 1)
        ridge = x.noise * prior[:, None] * (np.arange(terms.shape[1]) < r) + 1e-12
        moments = self.values.T @ terms
        slopes = np.linalg.solve(own + ridge[:, None] * np.eye(len(terms.T)), moments[..., None])
        slopes = slopes[..., 0]
        left = self.squares.sum() - (slopes * (moments + ridge * slopes)).sum()
        noise = max(left / self.counts.sum(), _LEAST_NOISE * self.mean_square)

        # Giving z back its unit covariance speeds EM up greatly (Liu, Rubin and Wu, 1998).
        loadings, middle = slopes[:, :r], z.mean(axis=0) * self.centre
        mean = slopes[:, r] + loadings @ middle if self.centre else np.zeros(n)
        spread = squares.sum(axis=0)[:r, :r] / periods - np.outer(middle, middle)
        loadings = loadings @ _expansion(spread, loadings.T @ (prior[:, None] * loadings) / periods)
        left_turn, _, right_turn = np.linalg.svd(loadings.T @ x.loadings)
        return Estimate(loadings @ left_turn @ right_turn, mean, noise), cost / self.counts.sum()

    def _by_pattern(self, x: np.ndarray) -> np.ndarray:
        return np.add.reduceat(x[self._order], np.cumsum(self.repeats) - self.repeats)


def _expansion(spread: np.ndarray, penalty: np.ndarray) -> np.ndarray:
    """Return a root of the C that minimises ``log det C + tr(spread / C) + tr(penalty C)``."""
    root = np.linalg.cholesky(spread)
    sizes, axes = np.linalg.eigh(root.T @ penalty @ root)
    return root @ axes * np.sqrt(2 / (1 + np.sqrt(1 + 4 * sizes.clip(0))))


def maximise(cells: Cells, count: int, tol: float) -> tuple[Estimate, bool]:
    """Climb until a cycle gains under `tol` per cell, and tell whether one did.

    Each cycle extrapolates two steps (Varadhan and Roland, 2008), unless that loses ground.
    """
    n = len(cells.counts)
    if count >= n > 1:  # One factor fewer gives any covariance already, and a single maximum.
        x, converged = maximise(cells, n - 1, tol)
        return x._replace(loadings=np.pad(x.loadings, ((0, 0), (0, 1)))), converged
    x, before = cells.start(count), np.inf
    for _ in range(_MOST_CYCLES):
        first, _ = cells.step(x)
        second, cost = cells.step(first)
        if before - cost < tol:
            return second, True
        ahead, trial = cells.step(_extrapolated(x, first, second))
        x, before = ahead if trial <= cost else second, cost
    return x, False


def _extrapolated(x: Estimate, first: Estimate, second: Estimate) -> Estimate:
    a, b, c = (np.c_[each.loadings, each.mean] for each in (x, first, second))
    change, bend = b - a, c - 2 * b + a
    reach = np.clip(np.linalg.norm(change) / (np.linalg.norm(bend) + 1e-300), 1, 30)
    ahead = a + 2 * reach * change + reach**2 * bend
    return Estimate(ahead[:, :-1], ahead[:, -1], second.noise)
