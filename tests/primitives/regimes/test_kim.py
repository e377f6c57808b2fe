import json

import numpy as np
import pandas as pd
import pytest

from bayesdfm.data.aggregation import WEIGHTS
from bayesdfm.primitives.dynamics.var import ar_from_partial
from bayesdfm.primitives.regimes.kim import kim_filter
from bayesdfm.primitives.regimes.kim_gradient import kim_smoother
from bayesdfm.primitives.regimes.kim_paths import draw_paths
from bayesdfm.primitives.regimes.switching import (
    SwitchingParameters,
    arrange_switching,
    switching_loglikelihood,
    switching_state_space,
)
from tests import dense


def random_model(seed, periods, memory=True, regimes=None):
    """Without memory, the state forgets the past, and Kim's filter is exact."""
    rng = np.random.default_rng(seed)
    n, r, regimes = rng.integers(1, 5), rng.integers(1, 3), regimes or rng.integers(2, 4)
    lags, loading_lags, order = rng.integers(0, [3, 2, 3]) * memory
    if seed % 5 == 0:
        r, lags, loading_lags, order = 1, 0, 0, int(memory)  # the default model
    covariates = rng.normal(size=(periods, rng.integers(0, 3)))

    def autoregressions(count, order):
        return np.reshape(
            ar_from_partial(rng.uniform(-0.5, 0.5, (order, count))), (order, count)
        ).T.copy()

    parameters = SwitchingParameters(
        rng.normal(size=(n, r * (loading_lags + 1))),
        autoregressions(n, order),
        rng.uniform(0.5, 1.5, n),
        autoregressions(r, lags),
        np.sort(rng.normal(size=regimes)),
        rng.uniform(0.5, 2, regimes if seed % 2 else 1),
        0.6 * np.eye(regimes) + 0.4 * rng.dirichlet(np.full(regimes, 4), regimes),
        rng.normal(size=(regimes, covariates.shape[1])),
    )
    values = rng.normal(size=(periods, n))
    values[rng.random(values.shape) < 0.2] = np.nan
    mean = bool(rng.integers(2))
    options = {
        "lags": lags,
        "loading_lags": loading_lags,
        "noise_order": order,
        "switching_mean": mean,
    }
    data = arrange_switching(values, covariates, n_factors=r, **options)
    return values, data, parameters, mean


def run(data, parameters):
    model, constant = switching_state_space(data, parameters)
    filtered = kim_filter(model)
    return model, kim_smoother(model, filtered), constant + filtered.loglikelihoods.sum()


def check_gradient(data, parameters, seed):
    rng = np.random.default_rng(seed)
    value, gradient = switching_loglikelihood(data, parameters)
    assert np.isfinite(value)
    for which, derivative in enumerate(gradient):
        direction = [np.zeros_like(x) for x in parameters]
        direction[which] = rng.normal(size=derivative.shape) * np.abs(parameters[which])
        direction[6] -= direction[6].mean(axis=1, keepdims=True)  # rows keep summing to one
        expected = dense.directional_derivative(
            lambda *x: switching_loglikelihood(data, SwitchingParameters(*x))[0],
            parameters,
            direction,
        )
        assert (derivative * direction[which]).sum() == pytest.approx(expected, rel=1e-6, abs=1e-5)


@pytest.mark.parametrize("seed", range(40))
def test_gradient_matches_finite_differences(seed):
    _, data, parameters, _ = random_model(seed, 40)
    check_gradient(data, parameters, seed)


@pytest.mark.parametrize("seed", range(10))
def test_a_state_without_memory_matches_enumeration(seed):
    values, data, parameters, mean = random_model(seed, 4, memory=False)
    exact, probabilities, factor = dense.switching(values, parameters, mean, data.covariates)
    _, smoothed, value = run(data, parameters)
    assert value == pytest.approx(exact, abs=1e-9)
    np.testing.assert_allclose(smoothed.probabilities, probabilities, atol=1e-9)
    np.testing.assert_allclose(smoothed.means[:, 0], factor, atol=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_identical_regimes_match_the_dense_gaussian(seed):
    values, data, parameters, mean = random_model(seed, 6, regimes=2)
    parameters.regime_mean[:], parameters.regime_sd[:] = 0.7, 1.3
    exact, _, factor = dense.switching(values, parameters, mean, data.covariates)
    _, smoothed, value = run(data, parameters)
    assert value == pytest.approx(exact, abs=1e-8)
    np.testing.assert_allclose(smoothed.means[:, 0], factor, atol=1e-8)


@pytest.mark.parametrize("seed", range(20))
def test_the_first_period_is_exact(seed):
    values, data, parameters, mean = random_model(seed, 1)
    if not np.isnan(values).all():
        expected = dense.switching(values, parameters, mean, data.covariates)[0]
        assert run(data, parameters)[2] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("seed", range(10))
def test_the_approximation_is_close_to_enumeration(seed):
    values, data, parameters, mean = random_model(seed, 7, regimes=2)
    exact, probabilities, _ = dense.switching(values, parameters, mean, data.covariates)
    _, smoothed, value = run(data, parameters)
    assert value == pytest.approx(exact, abs=0.1)
    np.testing.assert_allclose(smoothed.probabilities, probabilities, atol=0.02)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_draws_match_enumeration(seed):
    values, data, parameters, mean = random_model(seed, 4, memory=False)
    _, probabilities, factor = dense.switching(values, parameters, mean, data.covariates)
    model, smoothed, _ = run(data, parameters)
    rng, count = np.random.default_rng(seed), 3000
    regimes, states = map(
        np.array, zip(*(draw_paths(model, smoothed, rng) for _ in range(count)), strict=True)
    )
    assert np.abs((regimes == 0).mean(axis=0) - probabilities[:, 0]).max() < 4 * 0.5 / np.sqrt(
        count
    )
    error = (states[..., 0].mean(axis=0) - factor) / states[..., 0].std(axis=0)
    assert np.abs(error).max() < 4 / np.sqrt(count)


@pytest.mark.parametrize("seed", [1, 2, 3, 4])
def test_state_draws_centre_on_the_dense_mean_with_lags_and_gaps(seed):
    values, data, parameters, mean = random_model(seed, 6, regimes=2)
    parameters.regime_mean[:], parameters.regime_sd[:] = 0.7, 1.3
    factor = dense.switching(values, parameters, mean, data.covariates)[2]
    (model, smoothed, _), rng = run(data, parameters), np.random.default_rng(seed)
    draws = np.array([draw_paths(model, smoothed, rng)[1][:, 0] for _ in range(1500)])
    assert np.abs((draws.mean(axis=0) - factor) / draws.std(axis=0)).max() < 4 / np.sqrt(1500)


@pytest.mark.parametrize("outlier", [30, 3000])
def test_precise_series_and_an_outlier_do_not_underflow(outlier):
    rng = np.random.default_rng(0)
    factor = rng.normal(size=800)
    factor[400] = -outlier
    values = factor[:, None] + 0.03 * rng.normal(size=(800, 6))
    parameters = SwitchingParameters(
        np.ones((6, 1)), np.full((6, 1), 0.1), np.full(6, 0.03), np.zeros((1, 0)),
        np.array([-2.0, 0.3]), np.ones(1), np.array([[0.9, 0.1], [0.02, 0.98]]), np.zeros((2, 0)),
    )  # fmt: skip
    data = arrange_switching(values, noise_order=1)
    assert np.isfinite(
        np.concatenate(switching_loglikelihood(data, parameters)[1], axis=None)
    ).all()
    assert run(data, parameters)[1].probabilities[400, 0] == pytest.approx(1)
    if outlier == 30:
        rng = np.random.default_rng(1)
        direction = [rng.normal(size=x.shape) * x * (i != 6) for i, x in enumerate(parameters)]
        gradient = switching_loglikelihood(data, parameters)[1]
        expected = dense.directional_derivative(
            lambda *x: switching_loglikelihood(data, SwitchingParameters(*x))[0],
            parameters,
            direction,
            1e-4,
        )
        assert sum(
            (g * d).sum() for g, d in zip(gradient, direction, strict=True)
        ) == pytest.approx(expected)


def test_kim_and_nelson(reference_data):
    folder = reference_data / "kim_nelson"
    levels = pd.read_csv(folder / "sw_ms_data.csv", index_col=0).iloc[:, :4]
    growth = 100 * np.log(levels).diff().dropna()
    values = (growth - growth.mean()).to_numpy()
    stored = json.loads((folder / "sw_ms_gauss_estimates.json").read_text())

    def evaluate(key, rows):
        p, loadings = stored[key], np.zeros((4, 3))
        loadings[:, 0] = [p[f"gamma_{name}"] for name in levels]
        loadings[3, 1:] = p["gamma_lpnag_lag1"], p["gamma_lpnag_lag2"]
        parameters = SwitchingParameters(
            loadings,
            np.array([[p[f"psi1_{name}"], p[f"psi2_{name}"]] for name in levels]),
            np.sqrt([p[f"sigma2_{name}"] for name in levels]),
            np.array([[p["phi1"], p["phi2"]]]),
            np.array([p["intercept_rec"], p["intercept_exp"]]),
            np.ones(1),
            np.array([[x, 1 - x] for x in (p["p_rec_to_rec"], p["p_exp_to_rec"])]),
            np.zeros((2, 0)),
        )
        options = {"lags": 2, "loading_lags": 2, "noise_order": 2, "switching_mean": False}
        return run(arrange_switching(values[:rows], **options), parameters)

    best = "optimized_params_nonstd_data"
    assert evaluate(best, None)[2] - evaluate(best, 1)[2] == pytest.approx(-1280.43, abs=0.01)
    published = pd.read_csv(folder / "sw_ms_gauss_probabilities.csv")["prtt0"]
    filtered = kim_filter(evaluate("start_params_nonstd_data", None)[0])
    np.testing.assert_allclose(np.exp(filtered.log_probabilities[1:, 0]), published, atol=0.002)


@pytest.mark.parametrize("seed", range(8))
def test_quarterly_series(seed):
    values, old, parameters, mean = random_model(seed, 18)
    values[np.arange(18) % 3 != 2, -1] = np.nan
    (r, lags), sums = parameters.factor_ar.shape, {values.shape[1] - 1: WEIGHTS["growth"]}
    parameters.noise_ar[-1, 1:] = 0
    data = arrange_switching(
        values,
        old.covariates,
        n_factors=r,
        lags=lags,
        loading_lags=parameters.loadings.shape[1] // r - 1,
        noise_order=parameters.noise_ar.shape[1],
        switching_mean=mean,
        sums=sums,
    )
    check_gradient(data, parameters, seed)
    # With regimes that are all alike, the model is linear around a constant mean.
    alike = parameters._replace(
        regime_mean=0 * parameters.regime_mean + 0.4, regime_sd=0 * parameters.regime_sd + 1
    )
    level = 0.4 / (1 if mean else 1 - alike.factor_ar[0].sum())
    centre = level * alike.loadings[:, ::r].sum(axis=1)
    centre[-1] *= 3
    coefficients = np.hstack([np.zeros((r, 0)), *(np.diag(x) for x in alike.factor_ar.T)])
    linear = alike.loadings, alike.noise_ar, alike.noise_sd**2, coefficients, np.eye(r)
    expected = dense.mixed(values - centre, linear, sums)[0]
    assert run(data, alike)[2] == pytest.approx(expected, abs=1e-8)
