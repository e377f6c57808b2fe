import numpy as np
import pytest
from scipy import integrate
from statsmodels.stats.sandwich_covariance import S_hac_simple

from bayesdfm.primitives.regression.variances import long_run_covariance
from bayesdfm.primitives.spectral import spectra
from tests import dense

RNG = np.random.default_rng(0)
VALUES = RNG.normal(size=(70, 2)) @ RNG.normal(size=(2, 90)) + RNG.normal(size=(70, 90))
VALUES[1:, ::2] = VALUES[:-1, ::2]


@pytest.mark.parametrize("kernel", spectra.KERNELS)
@pytest.mark.parametrize("n", [10, 90])
def test_estimates_and_eigenpairs(kernel, n):
    values, rule = VALUES[:, :n], spectra.fourier_grid(4)
    weights = spectra.lag_weights(kernel, 4, 70)
    expected = dense.spectrum(values, weights, rule.frequencies)
    np.testing.assert_allclose(
        spectra.spectral_matrices(values, weights, rule.frequencies), expected, atol=1e-12
    )
    np.testing.assert_allclose(
        spectra.own_spectra(values, weights, rule.frequencies), np.einsum("fii->fi", expected).real
    )
    roots, vectors = spectra.leading_eigenpairs(values, weights, rule.frequencies, 5)
    assert np.linalg.eigvalsh(expected).min() > -1e-10
    np.testing.assert_allclose(roots, np.linalg.eigvalsh(expected)[:, :-6:-1])
    np.testing.assert_allclose(expected @ vectors, vectors * roots[:, None], atol=1e-8)


def test_a_panel_of_low_rank():
    values, frequencies = np.outer(VALUES[:, 0], np.arange(90.0)), np.array([0.0, 1.0])
    roots, vectors = spectra.leading_eigenpairs(values, np.ones(1), frequencies, 3)
    np.testing.assert_allclose(roots[0], [(values**2).sum() / 70 / 2 / np.pi, 0, 0], atol=1e-8)
    np.testing.assert_allclose(vectors.conj().mT @ vectors, [np.eye(3)] * 2, atol=1e-10)


def test_the_periodogram_is_averaged_over_a_band():
    x, weights = VALUES[:, :1], spectra.lag_weights("periodogram", 3, 70)
    fine = np.linspace(1 - np.pi / 7, 1 + np.pi / 7, 2001)
    periodogram = np.abs(np.exp(-1j * np.outer(fine, range(70))) @ x[:, 0]) ** 2 / (140 * np.pi)
    expected = integrate.simpson(periodogram, x=fine) / np.ptp(fine)
    assert spectra.own_spectra(x, weights, np.ones(1)) == pytest.approx(expected)


def test_bands_add_up_to_the_covariances():
    values, weights = VALUES[:, :4], spectra.lag_weights("bartlett", 5, 70)
    for rules in [spectra.fourier_grid(5)], [spectra.band(0, 1, 5), spectra.band(1, np.pi, 5)]:
        parts = [
            spectra.common_covariance(
                *spectra.leading_eigenpairs(values, weights, x.frequencies, 4), x, 1
            )
            for x in rules
        ]
        np.testing.assert_allclose(
            sum(parts), weights[1] * values[1:].T @ values[:-1] / 70, atol=1e-8
        )


def test_a_model_spectrum_inverts_to_its_covariances():
    loadings, coefficients = (
        VALUES[:3, :4].copy(),
        np.array([[0.5, 0.2, -0.2, 0], [0, 0.3, 0.1, 0.2]]),
    )
    shock, ar, variance = (
        np.array([[1.0, 0.5], [0.5, 2]]),
        np.array([[0.5], [0], [-0.3]]),
        np.arange(1.0, 4),
    )
    rule = spectra.fourier_grid(60)
    root = spectra.model_spectrum(loadings, coefficients, shock, rule.frequencies)
    noise = spectra.noise_spectrum(ar, variance, rule.frequencies)[..., None] * np.eye(3)
    found = np.tensordot(
        rule.widths * np.exp(1j * rule.frequencies), root @ root.conj().mT + noise, 1
    )
    expected = loadings @ dense.stationary_states(coefficients, shock, 4, 2)[4:, :4] @ loadings.T
    np.testing.assert_allclose(
        found.real, expected + dense.noise_covariance(ar, variance, 2)[3:, :3], atol=1e-9
    )


def test_long_run_covariance():
    np.testing.assert_allclose(
        long_run_covariance(VALUES[:, :3], 4), S_hac_simple(VALUES[:, :3], 4) / 70
    )
