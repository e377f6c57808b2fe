"""Spectral densities of panels, their leading eigenvectors, and the way back to covariances.

With ``G[k] = E[x[t] x[t-k]']``, the density at frequency w, in radians per period, is
``sum(G[k] * exp(-1j * k * w)) / (2 * pi)``. Every estimator here weights the sample's ``G[k]``.

Every estimator is written as a filter over time. Leading eigenvectors come from Lanczos iteration
at all frequencies together, so a wide panel's n x n spectral matrices are never formed.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft

from bayesdfm.internals.hints import Floats
from bayesdfm.streams import fixed_generator

KERNELS = ("bartlett", "parzen", "periodogram")
_FEW = 60  # series, for which whole matrices are quicker to decompose


class Band(NamedTuple):
    """A rule for integrating over frequencies and their negatives."""

    frequencies: Floats  # (F,) from 0 to pi
    widths: Floats  # (F,) they add up to 2 pi over the whole range


def fourier_grid(window: int) -> Band:
    """Return the upper half of the ``2 * window + 1`` evenly spaced frequencies."""
    step = 2 * np.pi / (2 * window + 1)
    return Band(np.linspace(0, step * window, window + 1), step * np.r_[1, np.full(window, 2)])


def band(low: float, high: float, window: int) -> Band:
    """Return a Gauss rule between two frequencies, fine enough for estimates with this window."""
    nodes, weights = np.polynomial.legendre.leggauss(8 + int(window * (high - low) / 2))
    return Band(low + (high - low) * (nodes + 1) / 2, (high - low) * weights)


def lag_weights(kernel: str, window: int, periods: int) -> Floats:
    """Return the weights of lags 0, 1, and so on.

    Those of "periodogram" average the periodogram over a band of ``2 pi / (2 * window + 1)``.
    """
    if kernel == "periodogram":
        return np.sinc(np.arange(periods if window else 1) / (2 * window + 1))
    x = np.arange(window + 1) / (window + 1)
    if kernel == "bartlett":
        return 1 - x
    return np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x) ** 3)


def lag_filter(
    weights: Floats, frequencies: Floats, periods: int
) -> Callable[[np.ndarray], np.ndarray]:
    """Return the map from z (F, T, k) to ``sum(weights[|j|] * exp(-1j * j * w) * z[t - j])``.

    Values outside the sample count as zero, so nothing wraps round.
    """
    lags = np.arange(1 - len(weights), len(weights))
    size = fft.next_fast_len(max(periods + len(weights), len(lags)))
    taps = np.zeros((len(frequencies), size), dtype=complex)
    taps[:, lags] = weights[np.abs(lags)] * np.exp(-1j * np.outer(frequencies, lags))
    gain = fft.fft(taps).real[:, :, None]
    return lambda z: fft.ifft(gain * fft.fft(z, size, axis=1), axis=1)[:, :periods]


def spectral_matrices(values: Floats, weights: Floats, frequencies: Floats) -> np.ndarray:
    """Return the (F, n, n) estimates for (T, n) values."""
    filtered = (lag_filter(weights, w, len(values))(values[None])[0] for w in frequencies[:, None])
    return np.array([_real_product(values.T, x) for x in filtered]) / (2 * np.pi * len(values))


def own_spectra(values: Floats, weights: Floats, frequencies: Floats) -> Floats:
    """Return just the diagonals of `spectral_matrices`, shape (F, n)."""
    lags = np.arange(len(weights))
    taps = np.cos(np.outer(frequencies, lags)) * np.where(lags, 2, 1) * weights
    return taps @ _autocovariances(values)[: len(weights)] / (2 * np.pi)


def band_variances(values: Floats, low: float, high: float) -> Floats:
    """Return the integrals (n,) of the periodograms between two frequencies and their negatives."""
    lags = np.arange(len(values))
    taps = high * np.sinc(lags * high / np.pi) - low * np.sinc(lags * low / np.pi)
    return (taps * np.where(lags, 2, 1) / np.pi) @ _autocovariances(values)


def _autocovariances(values: Floats) -> Floats:
    power = np.abs(fft.rfft(values, 2 * len(values), axis=0)) ** 2
    return fft.irfft(power, axis=0)[: len(values)] / len(values)


def leading_eigenpairs(
    values: Floats, weights: Floats, frequencies: Floats, count: int
) -> tuple[Floats, np.ndarray]:
    """Return the largest eigenvalues (F, count), and their vectors (F, n, count)."""
    periods, n = values.shape
    if n <= max(_FEW, 4 * count):
        roots, vectors = np.linalg.eigh(spectral_matrices(values, weights, frequencies))
        return roots[:, : -count - 1 : -1].clip(0), vectors[..., : -count - 1 : -1]
    smooth = lag_filter(weights / (2 * np.pi * periods), frequencies, periods)

    def multiply(vectors: np.ndarray) -> np.ndarray:
        combined = _real_product(values, vectors.T).T[..., None]
        return _real_product(values.T, smooth(combined)[..., 0].T).T

    return _lanczos(multiply, len(frequencies), n, count)


def common_covariance(
    roots: Floats, vectors: np.ndarray, rule: Band, lag: int, right: np.ndarray | None = None
) -> Floats:
    """Return G[lag] of the part of the spectrum that the eigenpairs span, within a band.

    With `right` (n, k) the result is ``G[lag] @ right``, and no n x n matrix is formed.
    """
    shifts = rule.widths * np.exp(1j * lag * rule.frequencies)
    scaled = vectors * (roots * shifts[:, None])[:, None]
    left, other = np.hstack(list(scaled)), np.hstack(list(vectors)).conj().T
    return (left @ (other if right is None else other @ right)).real


def two_sided_projection(values: Floats, vectors: np.ndarray, window: int) -> Floats:
    """Filter (T, n) values by the projection on eigenvectors at `fourier_grid(window)`."""
    rule = fourier_grid(window)
    summing = lag_filter(np.ones(window + 1), -rule.frequencies, len(values))
    scores = summing(values @ vectors.conj())
    scores *= rule.widths[:, None, None] / (2 * np.pi)
    return (np.hstack(list(scores)) @ np.hstack(list(vectors)).T).real


def model_spectrum(
    loadings: Floats, coefficients: Floats, shock: Floats, frequencies: Floats
) -> np.ndarray:
    """Return R (F, n, r) such that ``R R*`` is the spectrum of a VAR's common component.

    `loadings` (n, r * terms) apply to the factors and their lags.
    """
    r = len(shock)
    count = max(loadings.shape[1], coefficients.shape[1]) // r + 1
    shifts = np.exp(-1j * np.outer(frequencies, np.arange(count)))
    terms = loadings.reshape(len(loadings), -1, r)
    lags = coefficients.reshape(r, coefficients.shape[1] // r, r)
    polynomial = np.eye(r) - np.einsum("fl,alb->fab", shifts[:, 1 : lags.shape[1] + 1], lags)
    roots, vectors = np.linalg.eigh(shock)
    impact = np.linalg.inv(polynomial) @ (vectors * np.sqrt(roots.clip(0) / (2 * np.pi)))
    return np.einsum("fl,ilb->fib", shifts[:, : terms.shape[1]], terms) @ impact


def noise_spectrum(ar: Floats, variance: Floats, frequencies: Floats) -> Floats:
    """Return the (F, n) spectra of autoregressions with coefficients (n, p)."""
    shifts = np.exp(-1j * np.outer(frequencies, np.arange(1, ar.shape[1] + 1)))
    return variance / (2 * np.pi * np.abs(1 - shifts @ ar.T) ** 2)


def _real_product(real: Floats, other: np.ndarray) -> np.ndarray:
    """Multiply a real matrix by a complex one in real arithmetic."""
    return (real @ np.ascontiguousarray(other).view(float)).view(complex)


def _lanczos(
    multiply: Callable[[np.ndarray], np.ndarray], batch: int, n: int, count: int
) -> tuple[Floats, np.ndarray]:
    """Run the Lanczos iteration on all frequencies at once, with full reorthogonalisation."""
    rng = fixed_generator()
    basis, lengths = np.zeros((batch, 0, n), dtype=complex), np.zeros((batch, n + 1))
    diagonal, vector = np.zeros((batch, n)), rng.standard_normal((batch, n)) + 0j

    def orthogonal(x: np.ndarray, known: np.ndarray) -> np.ndarray:
        for _ in range(2):
            x = x - ((known @ x.conj()[..., None]).conj().mT @ known)[:, 0]
        return x

    for step in range(n):
        if step == basis.shape[1]:
            basis = np.pad(basis, ((0, 0), (0, 32), (0, 0)))
        basis[:, step] = vector / np.linalg.norm(vector, axis=1, keepdims=True)
        known, image = basis[:, : step + 1], multiply(basis[:, step])
        diagonal[:, step] = (basis[:, step].conj() * image).real.sum(axis=1)
        vector = orthogonal(image, known)
        lengths[:, step] = np.linalg.norm(vector, axis=1)
        if (spent := lengths[:, step] <= 1e-13 * np.abs(diagonal).max(axis=1)).any():
            vector[spent] = orthogonal(rng.standard_normal((spent.sum(), n)) + 0j, known[spent])
            lengths[spent, step] = 0
        if step + 1 == n or (step >= 2 * count + 4 and step % (4 + step // 32 * 4) == 0):
            size = step + 1
            small = diagonal[:, None, :size] * np.eye(size)
            small = small + lengths[:, None, :size] * np.eye(size, k=-1)
            roots, mix = (x[..., : -count - 1 : -1] for x in np.linalg.eigh(small))
            if (np.abs(mix[:, -1]) * lengths[:, step, None] <= 1e-11 * roots[:, :1]).all():
                break
    return roots.clip(0), known.mT @ mix


def generalized_weights(
    values: Floats, roots: Floats, vectors: np.ndarray, rule: Band, count: int, whole: bool = False
) -> Floats:
    """Return weights (n, at most `count`) that favour the common variance within a band.

    They maximise its ratio to the sum of each series' other variance, or to the combination's
    `whole` variance. The combinations of the (T, n) values that they make are uncorrelated, with a
    mean square of one.
    """
    root = np.hstack(list(vectors * np.sqrt(roots * rule.widths[:, None])[:, None]))
    root, total = np.hstack([root.real, root.imag]), (values**2).mean(axis=0)
    other = np.sqrt(np.maximum(total - (root**2).sum(axis=1), 1e-4 * total))[:, None]
    inverse = None
    if whole:
        spread, axes = np.linalg.eigh(values.T @ values / len(values))
        inverse = axes[:, (kept := spread > 1e-8 * spread[-1])] / np.sqrt(spread[kept])
    scaled = root / other if inverse is None else inverse.T @ root
    directions, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
    directions = directions[:, : min(count, (sizes > 1e-8 * sizes[0]).sum())]
    weights = directions / other if inverse is None else inverse @ directions
    triangle = np.linalg.qr(values @ weights / np.sqrt(len(values)), mode="r")
    return weights @ np.linalg.inv(triangle)
