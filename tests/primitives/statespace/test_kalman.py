import numpy as np
import pytest

from bayesdfm.primitives.dynamics.var import ar_from_partial, spectral_radius
from bayesdfm.primitives.statespace.kalman import kalman_filter, kalman_smoother
from bayesdfm.primitives.statespace.linear import (
    LinearParameters,
    covariance_loglikelihood,
    linear_model,
)
from bayesdfm.primitives.statespace.observations import arrange, core_size
from bayesdfm.primitives.statespace.simulation import draw_states
from tests import dense


def random_model(seed, periods=None, gaps=None):
    """A model with random sizes, singular shocks half of the time, and a random kind of gap."""
    rng = np.random.default_rng(seed)
    n, r, lags = rng.integers(1, 6), rng.integers(1, 4), rng.integers(0, 4)
    loading_lags, order = rng.integers(0, 2), rng.integers(0, 4)
    periods = periods or rng.integers(1, 30)
    m = core_size(r, lags, loading_lags, order)
    coefficients = rng.normal(size=(r, r * lags))
    while spectral_radius(coefficients) > 0.9:
        coefficients *= 0.8
    impact = rng.normal(size=(r, rng.integers(1, r + 1)))
    ar = np.array(ar_from_partial(rng.uniform(-0.7, 0.7, (order, n)))).reshape(order, n).T.copy()
    values = rng.normal(size=(periods, n))
    gaps = seed % 4 if gaps is None else gaps
    if gaps == 1:
        values[rng.random(values.shape) < 0.3] = np.nan
    if gaps == 2:
        values[3:12] = values[:2, 0] = values[-2:, -1] = np.nan
    if gaps == 3:
        values[np.arange(periods) % 3 != 2, 0] = np.nan
    data = arrange(values, n_factors=r, size=m, loading_lags=loading_lags, noise_order=order)
    loadings = rng.normal(size=(n, r * (loading_lags + 1)))
    variance = rng.uniform(0.2, 2, n)
    return values, data, LinearParameters(loadings, ar, variance, coefficients, impact @ impact.T)


def check_moments(values, data, parameters):
    density, means, covariance = dense.linear(values, parameters, data.size)
    model, constant, *_ = linear_model(data, parameters)
    filtered = kalman_filter(model)
    smoothed = kalman_smoother(model, filtered)
    periods, m = means.shape
    blocks = covariance.reshape(periods, m, periods, m)[np.arange(periods), :, np.arange(periods)]
    assert constant + filtered.loglikelihoods.sum() == pytest.approx(density, abs=1e-8)
    np.testing.assert_allclose(smoothed.means[:, :m], means, atol=1e-8)
    np.testing.assert_allclose(smoothed.covariances[smoothed.node, :m, :m], blocks, atol=1e-8)
    return filtered, smoothed


def check_gradient(data, parameters, seed):
    rng = np.random.default_rng(seed)
    _, gradient = covariance_loglikelihood(data, parameters)
    for which, derivative in enumerate(gradient):
        direction = [np.zeros_like(x) for x in parameters]
        direction[which] = rng.normal(size=derivative.shape)
        direction[4] = direction[4] + direction[4].T
        # Rounding spoils short steps in some models, and curvature long ones in others.
        differences = [
            dense.directional_derivative(
                lambda *x: covariance_loglikelihood(data, LinearParameters(*x))[0],
                parameters,
                direction,
                step,
            )
            for step in (1e-5, 3e-4)
        ]
        assert (
            pytest.approx((derivative * direction[which]).sum(), rel=1e-6, abs=1e-6) in differences
        )


@pytest.mark.parametrize("seed", range(60))
def test_likelihood_and_moments_match_the_dense_gaussian(seed):
    check_moments(*random_model(seed))


@pytest.mark.parametrize("seed", range(60))
def test_gradient_matches_finite_differences(seed):
    _, data, parameters = random_model(seed)
    check_gradient(data, parameters, seed)


@pytest.mark.parametrize("cycle", [1, 3])
def test_shared_covariances_change_nothing(cycle):
    rng = np.random.default_rng(cycle)
    values = rng.normal(size=(150, 4))
    values[70, :2] = np.nan
    values[np.arange(150) % cycle != 0, 3] = np.nan
    transition = np.array([[0.5, 0.1, 0.2, 0], [0, 0.3, 0.1, -0.2]])
    shock = np.diag([1.0, 0.5])
    parameters = LinearParameters(
        rng.normal(size=(4, 2)), np.zeros((4, 0)), np.full(4, 0.3), transition, shock
    )
    data = arrange(values, n_factors=2, size=4)
    filtered, smoothed = check_moments(values, data, parameters)
    check_gradient(data, parameters, 0)
    assert filtered.node.max() < 60
    assert smoothed.node.max() < 120


@pytest.mark.parametrize("seed", range(8))
def test_filtered_moments_use_the_past_only(seed):
    values, data, parameters = random_model(seed, periods=16)
    filtered = kalman_filter(linear_model(data, parameters)[0])
    _, means, covariance = dense.linear(values[:14], parameters, data.size)
    m = means.shape[1]
    np.testing.assert_allclose(filtered.filtered_means[13, :m], means[-1], atol=1e-9)
    actual = filtered.filtered_covariances[filtered.node[13], :m, :m]
    np.testing.assert_allclose(actual, covariance[-m:, -m:], atol=1e-9)


def test_shock_covariance_may_change_over_time():
    values, data, parameters = random_model(5, periods=60, gaps=0)
    loadings, ar, variance, *_ = parameters
    model, constant, *_ = linear_model(data, parameters)
    transition, shock = model.transition, model.shocks[0]
    shocks, index = np.stack([shock, 4 * shock]), np.arange(60) // 25 % 2
    model = model._replace(shocks=shocks, shock_index=index)
    covariance = dense.state_covariance(transition, shocks[index], model.initial)
    noise = dense.noise_covariance(ar, variance, 60)
    filtered = kalman_filter(model)
    expected = dense.condition(values, loadings, noise, covariance)[0]
    assert constant + filtered.loglikelihoods.sum() == pytest.approx(expected, abs=1e-8)
    direction = np.stack([shock, -shock])
    slope = dense.directional_derivative(
        lambda x: kalman_filter(model._replace(shocks=x)).loglikelihoods.sum(),
        [shocks],
        [direction],
    )
    assert (kalman_smoother(model, filtered).d_shocks * direction).sum() == pytest.approx(slope)


def test_explosive_factors_have_no_likelihood():
    data = arrange(np.ones((5, 1)), n_factors=1, size=1)
    one = np.ones((1, 1))
    parameters = LinearParameters(one, np.zeros((1, 0)), one[0], 1.01 * one, one)
    assert covariance_loglikelihood(data, parameters)[0] == -np.inf


def test_a_long_gap_adds_one_block_to_the_state():
    values = np.ones((400, 3))
    values[50:350, 0] = np.nan
    sizes = arrange(values, n_factors=2, size=4, noise_order=1).timeline.size
    assert set(sizes) == {4, 6}


@pytest.mark.parametrize("seed", range(8))
def test_draws_have_the_joint_distribution_of_the_dense_gaussian(seed):
    values, data, parameters = random_model(seed, periods=15)
    _, means, covariance = dense.linear(values, parameters, data.size)
    model, count = linear_model(data, parameters)[0], 4000
    draws = draw_states(model, np.random.default_rng(seed), count).reshape(count, -1)
    sd = np.sqrt(np.diag(covariance) + 1e-12)
    assert np.abs((draws.mean(axis=0) - means.ravel()) / sd).max() < 4.5 / np.sqrt(count)
    error = (np.cov(draws.T) - covariance) / np.outer(sd, sd)
    assert np.abs(error).max() < 4.5 * np.sqrt(2 / count)


def test_draws_are_paths_whose_spread_widens_in_a_gap():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(60, 3))
    values[20:40] = values[-3:, 1:] = np.nan
    one = np.ones((1, 1))
    parameters = LinearParameters(np.ones((3, 1)), np.zeros((3, 0)), np.ones(3), 0.95 * one, one)
    model = linear_model(arrange(values, n_factors=1, size=1), parameters)[0]
    draws = draw_states(model, rng, 6000)[:, :, 0]
    covariance = dense.linear(values, parameters, 1)[2]
    assert draws[:, 24:36].sum(axis=1).var() == pytest.approx(
        covariance[24:36, 24:36].sum(), rel=0.06
    )
    assert draws[:, 30].std() > 3 * draws[:, 10].std()
    assert draws[:, -1].std() > 1.3 * draws[:, 10].std()


@pytest.mark.parametrize("seed", range(24))
def test_quarterly_sums_match_the_dense_gaussian(seed):
    values, data, parameters = random_model(seed, periods=20, gaps=1)
    r, (n, order) = data.n_factors, parameters.noise_ar.shape
    sums = dict(zip(range(n), [np.array([1, 2, 3, 2, 1]) / 3, np.ones(3) / 3], strict=False))
    values[np.arange(20) % 3 != 1, :2] = np.nan
    parameters.noise_ar[:2, 1:] = 0
    parameters.noise_ar[:2] = parameters.noise_ar[:2].clip(-0.8, 0.8)
    lagged = parameters.loadings.shape[1] // r - 1
    data = arrange(
        values, n_factors=r, size=data.size, loading_lags=lagged, noise_order=order, sums=sums
    )
    density, means, _ = dense.mixed(values, parameters, sums)
    model = linear_model(data, parameters).state_space
    assert covariance_loglikelihood(data, parameters)[0] == pytest.approx(density, abs=1e-8)
    np.testing.assert_allclose(
        kalman_smoother(model, kalman_filter(model)).means[:, :r], means[:, :r], atol=1e-8
    )
    check_gradient(data, parameters, seed)
