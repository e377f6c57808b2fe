from functools import partial

import numpy as np
import pandas as pd
import pytest

from bayesdfm.data.aggregation import WEIGHTS
from bayesdfm.primitives.dynamics.roots import Polynomial, explosive_root
from bayesdfm.primitives.dynamics.var import spectral_radius
from bayesdfm.primitives.statespace.collapse import period_constants
from bayesdfm.primitives.statespace.kalman import kalman_filter
from bayesdfm.primitives.statespace.linear import linear_loglikelihood, linear_model
from bayesdfm.primitives.statespace.noise import bridge_noise
from bayesdfm.primitives.statespace.observations import arrange, core_size
from bayesdfm.primitives.statespace.parameters import as_system, constant
from bayesdfm.primitives.statespace.rows import arrange_varying
from bayesdfm.primitives.statespace.varying import varying_loglikelihood, varying_model
from tests import dense
from tests.graphs import system_of
from tests.primitives.statespace import test_kalman


def random_model(seed, periods=18):
    rng = np.random.default_rng(seed)
    n, r, lags, order, late = rng.integers([2, 1, 0, 0, 0], [6, 4, 3, 3, 3])
    coefficients = rng.normal(size=(r, r * lags))
    while spectral_radius(coefficients) > 0.9:
        coefficients *= 0.8
    values, sums = rng.normal(size=(periods, n)), {}
    values[1:][rng.random((periods - 1, n)) < 0.3 * (seed % 2)] = np.nan
    if seed % 3 == 0:
        sums = {n - 1: WEIGHTS["growth" if seed % 2 else "average"]}
        values[np.arange(periods) % 3 != 2, -1] = np.nan
    size = core_size(r, lags, late, order)
    data = arrange(values, n_factors=r, size=size, loading_lags=late, noise_order=order, sums=sums)
    rows = rng.choice([1, periods, periods], 4)
    # The shocks in a gap have the volatility of the cell that ends it.
    by_cell = pd.DataFrame(0 * values + rng.normal(0, 0.5 * (order < 2), values.shape)).bfill()
    by_cell[list(sums)] = 0.0
    parameters = system_of(
        rng.normal(size=(rows[0], n, r * (late + 1))),
        noise_ar=rng.uniform(-0.8, 0.8, (n, order)) / max(order, 1),
        noise_variance=rng.uniform(0.3, 2, n),
        coefficients=coefficients,
        shock_root=rng.normal(size=(r, r)),
        noise_volatility=rng.normal(0, 0.5, (rows[1], n)),
        shock_volatility=rng.normal(0, 0.5, (rows[2], r)),
        offsets=rng.normal(size=(rows[3], n)),
        cell_volatility=by_cell.fillna(0),
        carried_volatility=np.zeros((rows[2], n)),
    )
    return values, arrange_varying(values, data), parameters, sums


@pytest.mark.parametrize("seed", range(30))
def test_value_and_gradient(seed):
    values, data, parameters, sums = random_model(seed)
    value = varying_loglikelihood(data, parameters)[0]
    assert value == pytest.approx(dense.varying(values, parameters, sums)[0], abs=1e-8)
    dense.assert_gradient(partial(varying_loglikelihood, data), parameters, seed)


@pytest.mark.parametrize("seed", range(0, 18, 3))
def test_a_quarterly_sum_whose_noise_is_scaled_throughout(seed):
    values, data, parameters, sums = random_model(seed)
    by_cell = parameters.measurement.cell_volatility.copy()
    by_cell[:, -1] = 0.7
    scaled = parameters.changed(cell_volatility=by_cell, carried_volatility=by_cell)
    expected = dense.varying(values, scaled, sums)[0]
    assert varying_loglikelihood(data, scaled)[0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("seed", range(18))
def test_offsets_in_the_constant_model(seed):
    values, data, full, sums = random_model(seed)
    n, seen = values.shape[1], data.observations
    columns = np.arange(seed % 2, n)
    plain = constant(full)
    parameters = as_system(plain).changed(
        offsets=full.measurement.offsets * np.isin(range(n), columns)
    )
    shape = {"loading_lags": plain.loadings.shape[1] // seen.n_factors - 1, "sums": sums}
    shape |= {
        "n_factors": seen.n_factors,
        "size": seen.stacked,
        "noise_order": len(seen.lagged) - 1,
    }
    function = partial(linear_loglikelihood, arrange(values, **shape, shifted=columns))
    expected = dense.varying(values - parameters.measurement.offsets, as_system(plain), sums)[0]
    assert function(parameters)[0] == pytest.approx(expected, abs=1e-8)
    dense.assert_gradient(function, parameters, seed)


def test_the_linear_kernel_refuses_paths():
    values, _, full, _ = random_model(1)
    paths = full.changed(loadings=np.repeat(full.measurement.loadings[:1], len(values), axis=0))
    with pytest.raises(ValueError, match="takes no paths"):
        linear_loglikelihood(arrange(values, n_factors=1, size=1), paths)


@pytest.mark.parametrize("seed", range(8))
def test_each_period_has_the_density_given_the_earlier_ones(seed):
    def early(values):
        return np.where(np.arange(len(values))[:, None] < 14, values, np.nan)

    values, data, parameters, sums = random_model(seed)
    model, constants = varying_model(data, parameters)
    found = (kalman_filter(model.state_space).loglikelihoods + constants)[:14].sum()
    assert found == pytest.approx(dense.varying(early(values), parameters, sums)[0], abs=1e-8)

    values, data, parameters = test_kalman.random_model(seed, 20)
    model = linear_model(data, parameters)
    constants = period_constants(data, model.ar, model.variance)
    found = (kalman_filter(model.state_space).loglikelihoods + constants)[:14].sum()
    assert found == pytest.approx(dense.linear(early(values), parameters, data.size)[0], abs=1e-8)


def test_bridged_noise_has_the_conditional_law():
    rho, sd = np.array([0.7]), np.array([1.3])
    noise = np.array([np.nan, np.nan, 1, -2, np.nan, np.nan, np.nan, 0.5, np.nan])[:, None]
    prior = dense.noise_covariance(rho[:, None], sd**2, 9)
    _, mean, covariance = dense.condition(noise, np.ones((1, 1)), np.zeros((9, 9)), prior)
    centre = bridge_noise(noise, rho, sd, np.zeros((9, 1)))
    root = np.hstack([bridge_noise(noise, rho, sd, x[:, None].copy()) - centre for x in np.eye(9)])
    np.testing.assert_allclose(centre, mean, atol=1e-10)
    np.testing.assert_allclose(root @ root.T, covariance, atol=1e-10)


@pytest.mark.parametrize("seed", range(12))
def test_explosive_root(seed):
    rng = np.random.default_rng(seed)
    r = 1 + seed % 3
    coefficients, direction = rng.normal(0, 0.7, (2, r, 2 * r))
    value, (slope,) = explosive_root((), Polynomial(coefficients))
    assert value == pytest.approx(max(1, spectral_radius(coefficients)))
    expected = dense.directional_derivative(
        lambda x: max(1, spectral_radius(x)), [coefficients], [direction]
    )
    assert (slope * direction).sum() == pytest.approx(expected, abs=1e-7)
