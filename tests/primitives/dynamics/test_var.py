import numpy as np
import pytest
from scipy import linalg
from statsmodels.tsa.api import VAR
from statsmodels.tsa.arima_process import arma_pacf

from bayesdfm.primitives.dynamics import var
from bayesdfm.primitives.statespace.gaps import fill_noise
from tests import dense


def test_least_squares_matches_statsmodels():
    x = np.random.default_rng(0).normal(size=(80, 3)).cumsum(axis=0)
    coefficients, covariance = var.fit_var(x, 2)
    expected = VAR(x).fit(2, trend="n")
    np.testing.assert_allclose(coefficients, expected.params.T)
    np.testing.assert_allclose(covariance, expected.sigma_u_mle)


def test_partial_autocorrelations_match_statsmodels():
    partial = [0.8, -0.5, 0.3]
    ar = np.array(var.ar_from_partial(partial))
    np.testing.assert_allclose(arma_pacf(np.r_[1, -ar], [1], 4)[1:], partial)


@pytest.mark.parametrize("size", range(1, 20))
def test_stationary_covariance_matches_scipy(size):
    transition, impact = np.random.default_rng(size).normal(size=(2, size, size))
    transition *= 0.999 / var.spectral_radius(transition)
    expected = linalg.solve_discrete_lyapunov(transition, impact @ impact.T)
    actual = var.stationary_covariance(transition, impact @ impact.T)
    np.testing.assert_allclose(actual, expected, atol=1e-8 * np.abs(expected).max())


def test_noise_continues_as_the_dense_gaussian_says():
    rng = np.random.default_rng(0)
    ar, sd, noise = (
        np.array([[0.5, 0.3], [-0.4, 0.2], [0.9, -0.3]]),
        np.array([1, 2, 0.5]),
        rng.normal(size=(9, 3)),
    )
    noise[1, 0] = noise[-2, 0] = noise[-3:, 1] = np.nan
    covariance, seen = dense.noise_covariance(ar, sd**2, 12), np.flatnonzero(~np.isnan(noise))
    weights = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen, 27:])
    longer = np.pad(noise, ((0, 3), (0, 0)), constant_values=np.nan)
    np.testing.assert_allclose(
        fill_noise(longer, ar, sd, None, 9)[9:].ravel(), noise.ravel()[seen] @ weights
    )
    draws = np.array([fill_noise(longer, ar, sd, rng)[9:].ravel() for _ in range(3000)])
    expected = np.diag(covariance[27:, 27:] - covariance[27:, seen] @ weights)
    np.testing.assert_allclose(draws.var(axis=0), expected, rtol=4 * np.sqrt(2 / 3000))
