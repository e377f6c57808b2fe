from functools import partial

import numpy as np
import pytest

from bayesdfm.data.aggregation import WEIGHTS
from bayesdfm.primitives.dynamics.var import spectral_radius
from bayesdfm.primitives.statespace.elimination import eliminate
from bayesdfm.primitives.statespace.kalman import kalman_filter, kalman_smoother
from bayesdfm.primitives.statespace.linear import (
    dynamics_gradient,
    linear_loglikelihood,
    linear_model,
)
from bayesdfm.primitives.statespace.observations import arrange, core_size
from bayesdfm.primitives.statespace.parameters import constant
from bayesdfm.primitives.statespace.rows import arrange_varying
from bayesdfm.primitives.statespace.varying import varying_loglikelihood
from tests import dense
from tests.graphs import system_of


def random_linked(seed, periods=18, sums=None):
    rng = np.random.default_rng(seed)
    n, r, lags, order, late = rng.integers([5, 1, 0, 0, 0], [9, 4, 3, 3, 2])
    coefficients = rng.normal(size=(r, r * lags))
    while spectral_radius(coefficients) > 0.9:
        coefficients *= 0.8
    values = rng.normal(size=(periods, n))
    values[rng.random(values.shape) < [0.0, 0.15, 0.5][seed % 3]] = np.nan
    if sums is None:
        sums = {n - 1: WEIGHTS["growth"]} if seed % 4 == 0 else {}
    values[np.ix_(np.arange(periods) % 3 != 2, list(sums))] = np.nan
    place = rng.permutation(n - 1)
    pairs = place[
        np.argwhere(np.tril(rng.random((n - 1, n - 1)) < 0.5, -1) | np.eye(n - 1, k=-1, dtype=bool))
    ]
    pairs, orders = pairs[np.argsort(pairs[:, 0])], rng.integers(0, order + 1, n)
    orders[-1] = min(order, 1)
    data = arrange(
        values, n_factors=r, size=core_size(r, lags, late, order), loading_lags=late,
        noise_order=order, sums=sums, shifted=range(n), orders=orders, pairs=pairs,
    )  # fmt: skip
    free = np.arange(order) < orders[:, None]
    system = system_of(
        rng.normal(size=(1, n, r * (late + 1))),
        offsets=rng.normal(size=(rng.choice([1, periods]), n)),
        noise_ar=rng.uniform(-0.8, 0.8, (n, order)) / max(order, 1) * free,
        noise_variance=rng.uniform(0.3, 2, n),
        noise_links=rng.normal(0, 0.6, len(pairs)),
        coefficients=coefficients,
        shock_root=np.eye(r) + 0.3 * rng.normal(size=(r, r)),
    )
    return values, data, system, sums, pairs, free


def held(kernel, data, free, system):
    """The kernel, with the autoregressive terms that a series lacks held at zero."""
    value, gradient = kernel(data, system.changed(noise_ar=system.measurement.noise_ar * free))
    return value, gradient.changed(noise_ar=gradient.measurement.noise_ar * free)


@pytest.mark.parametrize("seed", range(30))
def test_value_and_gradient_match_the_dense_form(seed):
    values, data, system, sums, pairs, free = random_linked(seed)
    expected = dense.varying(values, system, sums, pairs)[0]
    assert linear_loglikelihood(data, system)[0] == pytest.approx(expected, abs=1e-7)
    dense.assert_gradient(partial(held, linear_loglikelihood, data, free), system, seed, rel=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_so_they_do_with_paths(seed):
    values, data, system, sums, pairs, free = random_linked(seed)
    rng, loadings = np.random.default_rng(seed), system.measurement.loadings
    system = system.changed(
        loadings=loadings + 0.3 * rng.normal(size=(len(values), *loadings.shape[1:])),
        noise_volatility=0.3 * rng.normal(size=values.shape),
    )
    kernel = partial(held, varying_loglikelihood, arrange_varying(values, data), free)
    assert kernel(system)[0] == pytest.approx(
        dense.varying(values, system, sums, pairs)[0], abs=1e-7
    )
    dense.assert_gradient(kernel, system, seed, rel=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_elimination_gives_what_the_filter_does(seed):
    _, data, system, *_ = random_linked(seed, 30, {})
    space = linear_model(data, constant(system)).state_space
    filtered, (value, found), r = (
        kalman_filter(space),
        eliminate(space, data.n_factors),
        data.n_factors,
    )
    expected = kalman_smoother(space, filtered)
    assert value == pytest.approx(filtered.loglikelihoods.sum(), abs=1e-8)
    np.testing.assert_allclose(found.means, expected.means, atol=1e-9)
    np.testing.assert_allclose(found.d_information, expected.d_information, atol=1e-8)
    ours, theirs = (dynamics_gradient(space, x) for x in (found, expected))
    np.testing.assert_allclose(ours[0][:r], theirs[0][:r], atol=1e-7)
    np.testing.assert_allclose(ours[1][:r, :r], theirs[1][:r, :r], atol=1e-7)
