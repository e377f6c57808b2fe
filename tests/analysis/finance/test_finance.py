import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize

import bayesdfm as bd
from benchmarks.portfolios import ESTIMATORS, held
from tests.real_panels import industries
from tests.simulated import monthly


def returns(seed, periods, n, noise=None):
    rng = np.random.default_rng(seed)
    loadings = rng.normal(size=(n, 2))
    noise = linalg.toeplitz(0.4 ** np.arange(n)) if noise is None else noise
    covariance = loadings @ loadings.T + noise
    return pd.DataFrame(rng.multivariate_normal(np.ones(n), covariance, periods)), covariance


@pytest.mark.parametrize("rule", ["soft", "hard"])
def test_poet_is_positive_definite_with_more_series_than_periods(rule):
    data, truth = returns(0, 60, 150)
    found = bd.poet(data, rule=rule, threshold=0.01)
    assert found.attrs["n_factors"] == 2
    assert found.attrs["threshold"] > 0.01
    assert np.linalg.eigvalsh(found)[0] > 0
    np.testing.assert_allclose(np.diag(found), data.var(ddof=0))
    inverses = np.linalg.inv(bd.poet(data, rule=rule)), np.linalg.pinv(data.cov())
    errors = [np.linalg.norm(x - np.linalg.inv(truth)) for x in inverses]
    assert errors[0] < errors[1]


def test_poet_runs_from_the_sample_covariance_to_a_strict_factor_model():
    data = returns(1, 300, 20)[0]
    values, vectors = np.linalg.eigh(sample := data.cov(ddof=0))
    common = vectors[:, -2:] * values[-2:] @ vectors[:, -2:].T
    strict = common + np.diag(np.diag(sample - common))
    np.testing.assert_allclose(bd.poet(data, n_factors=2, threshold=50), strict, atol=1e-10)
    assert (
        np.linalg.norm(bd.poet(data, n_factors=2, threshold=0.1) - sample)
        < np.linalg.norm(strict - sample) / 2
    )


@pytest.mark.parametrize("long_only", [False, True])
def test_minimum_variance_matches_an_optimiser(long_only):
    covariance = returns(2, 5, 8)[1] + 1
    best = optimize.minimize(
        lambda w: w @ covariance @ w,
        np.full(8, 1 / 8),
        bounds=[(0 if long_only else None, None)] * 8,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-14,
    )
    np.testing.assert_allclose(
        bd.minimum_variance(covariance, long_only=long_only), best.x, atol=1e-5
    )
    with pytest.raises(bd.DataError, match="not positive definite"):
        bd.minimum_variance(returns(2, 5, 8)[0].cov())


def test_poet_beats_the_sample_covariance_and_equal_weights(reference_data):
    data = industries(reference_data)
    risk = {
        name: held(data, ESTIMATORS[name], step=12).var()
        for name in ("POET", "Sample covariance", "Equal weights")
    }
    assert min(risk, key=risk.get) == "POET"


def test_the_network_finds_the_linked_pairs():
    noise = np.eye(40)
    noise[0, 1] = noise[1, 0] = 0.6
    noise[5, 9] = noise[9, 5] = -0.6
    network = bd.idiosyncratic_network(bd.EM(2).fit(returns(3, 400, 40, noise)[0]))
    strongest = network.where(np.triu(np.ones((40, 40), bool))).stack().abs().nlargest(2).index
    assert set(strongest) == {(0, 1), (5, 9)}
    assert network.loc[0, 1] > 0 > network.loc[5, 9]
    assert (network != 0).mean(axis=None) < 0.1


def test_factor_garch_recovers_the_process():
    rng, periods, loadings = np.random.default_rng(0), 3000, np.linspace(0.5, 1.5, 12)
    variances, factor = np.ones(periods + 1), np.zeros(periods)
    for t in range(periods):
        factor[t] = variances[t] ** 0.5 * rng.normal()
        variances[t + 1] = 0.05 + 0.15 * factor[t] ** 2 + 0.8 * variances[t]
    data = pd.DataFrame(0.01 * (np.outer(factor, loadings) + 0.3 * rng.normal(size=(periods, 12))))
    fit = bd.factor_garch(data)
    assert fit.parameters.loc["factor", "F1"][["alpha", "beta"]].tolist() == pytest.approx(
        [0.15, 0.8], abs=0.04
    )
    truth = 1e-4 * (variances[-1] * np.outer(loadings, loadings) + 0.09 * np.eye(12))
    np.testing.assert_allclose(fit.covariance(), truth, rtol=0.2)
    np.testing.assert_allclose(np.diag(fit.covariance(77)), fit.volatility.loc[77] ** 2)
    np.testing.assert_allclose(fit.forecast(300)[[0, -1]], [fit.covariance(), data.cov()], rtol=0.2)
    with pytest.raises(bd.DataError, match="'x0' lacks 1980-01"):
        bd.factor_garch(monthly(np.r_[np.full((1, 12), np.nan), data[:50]]))
