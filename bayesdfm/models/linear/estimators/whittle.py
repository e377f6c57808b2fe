"""EM on Whittle's likelihood, in the frequency domain (Fiorentini, Galesi and Sentana, 2018).

The E-step is the Wiener-Kolmogorov filter, one frequency at a time. The M-step is a weighted
regression for the loadings, and Yule-Walker equations for the factors and the noise.
"""

from typing import NamedTuple

import numpy as np

from bayesdfm.core.results.optimum import Convergence
from bayesdfm.models.linear.structure import LinearStructure
from bayesdfm.primitives.regression.least_squares import masked_solve
from bayesdfm.primitives.statespace.linear import LinearParameters


class _Moments(NamedTuple):
    """Of the factors' transforms at F frequencies, given the data."""

    mean: np.ndarray  # (F, r)
    second: np.ndarray  # (F, r, r)
    noise: np.ndarray  # (F, n) the spectra that they were found under
    loglikelihood: float


class Whittle:
    """A panel without gaps, as its Fourier transform."""

    def __init__(self, structure: LinearStructure) -> None:
        values, self.structure = structure.values(), structure
        self.transform = np.fft.rfft(values, axis=0, norm="ortho")
        steps = np.arange(len(self.transform))
        self.counts = np.where((steps == 0) | (2 * steps == len(values)), 1.0, 2.0)  # with mirrors
        most = max(structure.lags, structure.loading_lags, structure.noise_order)
        self.shifts = np.exp(-2j * np.pi * np.outer(steps, np.arange(most + 1)) / len(values))
        self.cells, self.floor = values.size, structure.noise_floor()

    def climb(
        self, parameters: LinearParameters, max_iter: int, tol: float
    ) -> tuple[LinearParameters, Convergence]:
        """Iterate until three steps together gain less than `tol` per cell."""
        moments = self.expect(parameters)
        path, reason = [moments.loglikelihood], None
        while len(path) <= max_iter and reason is None:
            moments = self.expect(parameters := self.maximise(moments))
            path.append(moments.loglikelihood)
            if len(path) > 3 and path[-1] - path[-4] < tol * self.cells:
                reason = f"the gain fell below tol after {len(path) - 1} iterations"
        return parameters, Convergence(
            np.array(path), bool(reason), reason or f"it reached max_iter={max_iter}"
        )

    def expect(self, p: LinearParameters) -> _Moments:
        """Return the moments, and Whittle's log-likelihood."""
        r, x = len(p.shock), self.transform
        gains = self._gains(p.loadings)
        terms = p.coefficients.reshape(r, -1, r)
        polynomial = np.eye(r) - np.einsum(
            "fl,alb->fab", self.shifts[:, 1 : terms.shape[1] + 1], terms
        )
        prior = polynomial.conj().mT @ np.linalg.solve(p.shock, polynomial)
        own = 1 - self.shifts[:, 1 : p.noise_ar.shape[1] + 1] @ p.noise_ar.T
        noise = p.noise_variance / np.abs(own) ** 2
        weighted = gains.conj().mT / noise[:, None]
        precision, score = prior + weighted @ gains, weighted @ x[..., None]
        covariance = np.linalg.inv(precision)
        mean = covariance @ score
        volume = np.linalg.slogdet(precision)[1] - np.linalg.slogdet(prior)[1]
        squares = (np.log(noise) + np.abs(x) ** 2 / noise).sum(axis=1) - (
            score.conj() * mean
        ).real.sum(axis=(1, 2))
        total = -0.5 * (self.counts @ (volume + squares) + self.cells * np.log(2 * np.pi))
        return _Moments(mean[..., 0], covariance + mean * mean.conj().mT, noise, float(total))

    def maximise(self, found: _Moments) -> LinearParameters:
        """Return the loadings given the noise, and then the noise and the VAR."""
        x, (frequencies, r) = self.structure, found.mean.shape
        shifts, weights = self.shifts[:, : x.loading_lags + 1], self.counts[:, None] / found.noise
        stacked = (shifts[..., None] * found.mean[:, None]).reshape(frequencies, -1)
        second = np.einsum("fk,fl,fab->fkalb", shifts, shifts.conj(), found.second).real
        squares = (weights.T @ second.reshape(frequencies, -1)).reshape(-1, *stacked.shape[1:] * 2)
        loadings = masked_solve(
            squares, ((weights * self.transform.conj()).T @ stacked).real, x.free_loadings
        )
        gains = self._gains(loadings)
        cross = self.transform.conj() * (stacked @ loadings.T)
        left = (
            np.abs(self.transform) ** 2
            - 2 * cross.real
            + (gains @ found.second * gains.conj()).real.sum(axis=2)
        )
        ar, variance = self._yule_walker(left[..., None, None], x.noise_order)
        coefficients, shock = np.zeros((r, r * x.lags)), np.zeros((r, r))
        for block, columns, _ in x.spans():
            lags = len(columns) // (block.stop - block.start)
            fitted = self._yule_walker(found.second[:, block, block], lags)
            coefficients[block, columns], shock[block, block] = fitted
        return LinearParameters(
            loadings,
            ar[:, 0].copy(),
            np.maximum(variance[:, 0, 0], self.floor),
            coefficients,
            shock,
        )

    def _gains(self, loadings: np.ndarray) -> np.ndarray:
        terms = loadings.reshape(len(loadings), -1, self.structure.n_factors)
        return np.tensordot(self.shifts[:, : terms.shape[1]], terms, (1, 1))

    def _yule_walker(self, spectra: np.ndarray, lags: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the VARs (..., k, k * lags) of spectra (F, ..., k, k), and their shocks."""
        weights = self.counts[:, None] * self.shifts.conj() / self.counts.sum()
        each, k = np.tensordot(weights, spectra, (0, 0)).real, spectra.shape[-1]
        every = range(lags + 1)
        whole = np.block(
            [[each[b - a] if b >= a else each[a - b].mT for b in every] for a in every]
        )
        slopes = np.linalg.solve(whole[..., k:, k:], whole[..., k:, :k]).mT
        return slopes, whole[..., :k, :k] - slopes @ whole[..., k:, :k]
