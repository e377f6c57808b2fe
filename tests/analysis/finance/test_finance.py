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


@pytest.mark.parametrize("long_only", [False, True])
def test_a_target_return_matches_an_optimiser(long_only):
    rng = np.random.default_rng(0)
    covariance, means = pd.DataFrame(rng.normal(size=(30, 8))).cov(), pd.Series(rng.normal(size=8))
    target = 0.8 * means.max()
    found = bd.minimum_variance(covariance, means=means[::-1], target=target, long_only=long_only)
    theirs = optimize.minimize(
        lambda w: w @ covariance.to_numpy() @ w,
        np.full(8, 1 / 8),
        bounds=[(0 if long_only else None, None)] * 8,
        constraints={"type": "eq", "fun": lambda w: [w.sum() - 1, w @ means - target]},
        tol=1e-14,
    )
    np.testing.assert_allclose(found, theirs.x, atol=1e-6)
    with pytest.raises(bd.SpecificationError, match="out of reach"):
        bd.minimum_variance(covariance, means=means, target=9, long_only=True)


@pytest.mark.parametrize("share", [0, 1e-9, 0.3, 0.9, 1])
def test_a_long_portfolio_on_target_meets_the_conditions_for_a_minimum(share):
    rng = np.random.default_rng(0)
    returns = rng.normal(size=(300, 1)) * rng.normal(1, 0.3, 80) + rng.normal(size=(300, 80))
    covariance, means = np.cov(returns.T), rng.normal(size=80)
    target = np.quantile(means, share)
    found = bd.minimum_variance(covariance, means=means, target=target, long_only=True).to_numpy()
    assert found.min() >= 0
    np.testing.assert_allclose([found.sum(), found @ means], [1, target], atol=1e-10)
    slope = covariance @ found
    best = optimize.linprog(slope, A_eq=[np.ones(80), means], b_eq=[1, target])
    assert slope @ found == pytest.approx(best.fun, rel=1e-7)


def test_bai_and_liao_approach_a_sparse_truth():
    rng, errors = np.random.default_rng(0), []
    loadings = rng.normal(size=(40, 2))
    noise = np.kron(np.diag(rng.uniform(0.3, 3, 20)), [[1, 0.7], [0.7, 1]])
    truth = loadings @ loadings.T + noise
    for periods in (100, 3000):
        data = monthly(rng.multivariate_normal(np.zeros(40), truth, periods))
        each = [bd.poet(data, n_factors=2, method=x) for x in ("components", "bai-liao")]
        errors.append([np.abs(linalg.eigvalsh(x, truth) - 1).mean() for x in each])
    assert errors[1][1] < min(errors[0][1] / 3, errors[1][0])
    assert linalg.eigvalsh(bd.poet(data.iloc[:25], method="bai-liao"))[0] > 0


def test_the_sparse_var_finds_who_leads_whom():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(1000, 30))
    noise[1:, 3] += 0.5 * noise[:-1, 7]
    noise[2:, 10] -= 0.5 * noise[:-2, 2]
    data = monthly(rng.normal(size=(1000, 1)) * rng.uniform(1, 2, 30) + noise)
    links = bd.idiosyncratic_network(bd.PCA().fit(data), lags=2)
    assert [links.loc["x3", "x7"], -links.loc["x10", "x2"]] == pytest.approx([0.45, 0.45], abs=0.08)
    assert np.count_nonzero(links) <= 4


def test_dynamic_correlations_recover_the_process():
    rng, q, factors, truth = np.random.default_rng(0), np.eye(2), [], []
    for shock in rng.normal(size=(3000, 2)):
        truth.append(q[0, 1] / np.sqrt(q[0, 0] * q[1, 1]))
        factors.append(z := np.linalg.cholesky([[1, truth[-1]], [truth[-1], 1]]) @ shock)
        q = 0.02 * np.eye(2) + 0.06 * np.outer(z, z) + 0.92 * q
    loadings = np.kron(np.diag([2, 1]), np.ones((5, 1)))
    data = monthly(factors @ loadings.T + 0.2 * rng.normal(size=(3000, 10)))
    fit = bd.factor_garch(data, n_factors=2, idiosyncratic="constant", correlation="dcc")
    found = fit.parameters.loc[("factors", "correlation")]
    # Three standard deviations, as found from the true factors of other seeds.
    assert abs(found["alpha"] - 0.06) < 0.03
    assert abs(found["beta"] - 0.92) < 0.055
    assert np.corrcoef(fit.correlations[:, 0, 1], truth)[0, 1] > 0.95
    np.testing.assert_allclose(np.diag(fit.covariance(data.index[9])), fit.volatility.iloc[9] ** 2)
    ahead = fit.forecast(400)
    np.testing.assert_allclose(ahead[0], fit.covariance())
    assert abs(ahead[-1, 0, -1] - data.cov().iloc[0, -1]) < 0.15
