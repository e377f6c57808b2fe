"""The spectral matrices of data and of fitted models, in one form."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from bayesdfm import check
from bayesdfm.core.protocols import Parametric
from bayesdfm.core.results.base import Result, state_of
from bayesdfm.primitives.components.completion import carried_on, first_autocorrelations
from bayesdfm.primitives.spectral import spectra
from bayesdfm.primitives.statespace.linear import LinearParameters
from bayesdfm.primitives.statespace.parameters import for_series, scaled

FREQUENCIES = np.linspace(0, np.pi, 97)
_DRAWS = 400


@dataclass(frozen=True, eq=False)
class Sample:
    """Data. Each method gives one "draw", along a first axis."""

    values: np.ndarray  # (T, n) with gaps
    weights: np.ndarray

    def densities(self) -> np.ndarray:
        """Return the shape (1, F, n)."""
        return spectra.own_spectra(_bridged(self.values), self.weights, FREQUENCIES)[None]

    def matrices(self, rows: np.ndarray) -> np.ndarray:
        """Return the shape (1, F, k, k) for some series; NaN for two that share no period."""
        values = self.values[:, rows]
        if len(rows) == 2 and self.shared(rows)[0, 1] > 2:  # so their coherence cannot exceed one
            values = values + 0 * values[:, ::-1]
        seen = 1.0 * ~np.isnan(values)
        shared, counts = seen.T @ seen, seen.sum(axis=0)
        overlap = np.where(shared > 0, shared, np.nan) / np.sqrt(np.outer(counts, counts))
        matrices = spectra.spectral_matrices(_bridged(values), self.weights, FREQUENCIES)
        return (matrices * (1 / overlap))[None]

    def shared(self, rows: np.ndarray) -> np.ndarray:
        """Return the number of periods (k, k) in which each two of some series were seen."""
        seen = 1.0 * ~np.isnan(self.values[:, rows])
        return seen.T @ seen

    def freedom(self, counts: np.ndarray | None = None) -> np.ndarray:
        """Return the degrees of freedom (F, n), which halve toward 0 and pi.

        They are those of each series' own periods, or of `counts` of them.
        """
        counts = (~np.isnan(self.values)).sum(axis=0) if counts is None else counts
        lags = np.arange(len(self.weights))
        squares = np.where(lags, 2, 1) * self.weights**2
        spread = (1 + np.cos(2 * np.outer(FREQUENCIES, lags))) @ squares
        return 2 * counts / spread[:, None]


@dataclass(frozen=True, eq=False)
class Split:
    """A common component, and idiosyncratic parts that are taken to be unrelated."""

    common: Sample
    noise: Sample

    def densities(self) -> np.ndarray:
        """Return the shape (1, F, n)."""
        return self.common.densities() + self.noise.densities()

    def matrices(self, rows: np.ndarray) -> np.ndarray:
        """Return the shape (1, F, k, k) for some series."""
        return self.common.matrices(rows) + self.noise.densities()[..., rows, None] * _same(rows)


@dataclass(frozen=True, eq=False)
class Rational:
    """The spectra of D sets of a linear model's parameters, in the input's units."""

    sets: list[LinearParameters]

    def densities(self, frequencies: np.ndarray = FREQUENCIES) -> np.ndarray:
        """Return the shape (D, F, n)."""
        parts = (_parts(each, slice(None), frequencies) for each in self.sets)
        return np.array([(np.abs(root) ** 2).sum(axis=2) + noise for root, noise in parts])

    def matrices(self, rows: np.ndarray, frequencies: np.ndarray = FREQUENCIES) -> np.ndarray:
        """Return the shape (D, F, k, k) for some series."""
        parts = (_parts(each, rows, frequencies) for each in self.sets)
        return np.array([x @ x.conj().mT + noise[..., None] * _same(rows) for x, noise in parts])


Source = Sample | Split | Rational


def sample_of(values: np.ndarray, window: int | None, kernel: str) -> Sample:
    """Prepare (T, n) values with gaps."""
    window = round(0.75 * len(values) ** 0.5) if window is None else window
    check.count("window", window, 0, len(values) // 2)
    check.choice("kernel", kernel, spectra.KERNELS)
    return Sample(values, spectra.lag_weights(kernel, window, len(values)))


def _bridged(values: np.ndarray) -> np.ndarray:
    """Centre, fill each gap by the series' own AR(1), and restore the variance that was seen.

    That keeps the first autocorrelation too. A gap at the mean would add white noise.
    """
    centred = values - np.nanmean(values, axis=0)
    filled = carried_on(centred, first_autocorrelations(centred))
    return filled * np.sqrt(np.nanmean(centred**2, axis=0) / (filled**2).mean(axis=0).clip(1e-300))


def monthly_columns(fit: Result) -> np.ndarray:
    """Return the positions of a fit's series that are not aggregated."""
    panel = state_of(fit).structure.panel
    return np.delete(np.arange(len(panel.columns)), panel.indirect)


def implied(fit: Result, window: int | None, kernel: str) -> tuple[Source, Sample]:
    """Return what a fit implies for its series that are not aggregated, and their data."""
    state, kept = state_of(fit), monthly_columns(fit)
    if not isinstance(state, Parametric):
        values, noise = fit.data.to_numpy()[:, kept], fit.idiosyncratic.to_numpy()[:, kept]
        common, own, data = (sample_of(x, window, kernel) for x in (values - noise, noise, values))
        return Split(common, own), data
    scale = state.structure.scale[kept]
    sets = [scaled(for_series(x, kept), scale) for x in state.constant_sets(_DRAWS)]
    return Rational(sets), sample_of(state.structure.values()[:, kept] * scale, window, kernel)


def smoothed(model: Source, data: Sample, rows: np.ndarray | None) -> np.ndarray:
    """Return what a model expects of the data's densities (F, n), or matrices for `rows`."""
    if not isinstance(model, Rational):
        return model.densities()[0] if rows is None else model.matrices(rows)[0]
    periods, size = len(data.values), 1024
    fine, some = np.linspace(0, np.pi, size // 2 + 1), model.sets[:: -(-len(model.sets) // 8)]
    singles = (Rational([each]) for each in some)
    mean = sum(x.densities(fine)[0] if rows is None else x.matrices(rows, fine)[0] for x in singles)
    lags = np.arange(1 - len(data.weights[: size // 2]), len(data.weights[: size // 2]))
    shifts = np.exp(-1j * np.outer(FREQUENCIES, lags))
    taps = shifts * data.weights[abs(lags)] * (1 - abs(lags) / periods)
    out = np.tensordot(taps, fft.irfft(mean, axis=0)[lags], 1) / len(some)
    return out.real if rows is None else out


def _parts(
    x: LinearParameters, rows: np.ndarray | slice, frequencies: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    root = spectra.model_spectrum(x.loadings[rows], x.coefficients, x.shock, frequencies)
    return root, spectra.noise_spectrum(x.noise_ar[rows], x.noise_variance[rows], frequencies)


def _same(rows: np.ndarray) -> np.ndarray:
    return rows[:, None] == rows
