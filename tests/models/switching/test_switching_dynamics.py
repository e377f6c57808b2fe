"""Loadings and an autoregression that switch with the regime."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

import bayesdfm as bd
from bayesdfm.primitives.regimes.kim_paths import draw_paths
from bayesdfm.primitives.regimes.switching import SwitchingParameters, arrange_switching
from tests import dense
from tests.primitives.regimes.test_kim import check_gradient, run
from tests.simulated import monthly, quarterly

LOADINGS, SHIFTS = np.array([1.0, 0.8, 0.6, 0.7]), np.array([0.0, 0.6, -0.4, 0.0])
BOTH = {"variant": "textbook", "switching_loadings": True, "switching_ar": True, "lags": 1}
BOTH |= {"trend": False, "fat_tails": False}


def small(seed, periods, mean):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(periods, 3))
    values[2, 0] = np.nan
    parameters = SwitchingParameters(
        rng.normal(size=(3, 2)), rng.uniform(0, 0.6, (3, 1)), np.ones(3), np.zeros((2, 1)),
        np.array([-1.0, 0.5]), np.array([1.4, 1.0]), np.array([[0.7, 0.3], [0.2, 0.8]]),
        np.zeros((2, 0)), regime_ar=np.array([[0.6], [-0.2]]),
    )  # fmt: skip
    options = {"lags": 1, "noise_order": 1, "switching_mean": mean, "copied": np.array([1.0, 0])}
    return values, arrange_switching(values, n_factors=2, **options), parameters


def given_path(values, x, path, mean):
    """Return the data's log density, and the factor's mean and covariance, along one path."""
    long, seen = np.r_[[path[0]] * 60, path], ~np.isnan(values).ravel()
    solved = np.linalg.inv(np.eye(len(long)) - np.diag(x.regime_ar[long[1:], 0], -1))
    centre = (x.regime_mean[long] if mean else solved @ x.regime_mean[long])[61:]
    prior = solved[61:] * x.regime_sd[long] ** 2 @ solved[61:].T
    loadings = x.loadings[:, 0] + np.outer(np.equal(path[1:], 0), x.loadings[:, 1])
    design = (np.eye(len(values))[:, None] * loadings[..., None]).reshape(-1, len(values))[seen]
    noise = dense.noise_covariance(x.noise_ar, x.noise_sd**2, len(values))[np.ix_(seen, seen)]
    error, covariance = values.ravel()[seen] - design @ centre, design @ prior @ design.T + noise
    gain = prior @ design.T @ np.linalg.inv(covariance)
    density = stats.multivariate_normal.logpdf(error, cov=covariance)
    return density, centre + gain @ error, prior - gain @ design @ prior


@pytest.mark.parametrize("mean", [True, False])
def test_the_likelihood_is_close_to_enumeration_and_has_its_gradient(mean):
    values, data, x = small(0, 5, mean)
    terms = [
        np.log([0.4, 0.6][path[0]] * x.transition[path[:-1], path[1:]].prod())
        + given_path(values, x, path, mean)[0]
        for path in itertools.product(range(2), repeat=6)
    ]
    assert run(data, x)[2] == pytest.approx(special.logsumexp(terms), abs=0.02)
    check_gradient(*small(1, 30, mean)[1:], seed=0)


@pytest.mark.parametrize("mean", [True, False])
def test_draws_along_a_path_are_exact(mean):
    (values, data, x), path = small(2, 4, mean), np.array([1, 0, 0, 1, 0])
    (model, smoothed, _), rng = run(data, x), np.random.default_rng(0)
    origins = np.eye(2)[path[:-1], :, None] * np.ones(2)
    held = smoothed._replace(probabilities=np.eye(2)[path[1:]], origins=origins)
    draws = np.array([draw_paths(model, held, rng)[1][:, 0] for _ in range(1000)])
    _, centre, covariance = given_path(values, x, path, mean)
    z = np.linalg.solve(np.linalg.cholesky(covariance), (draws - centre).T)
    np.testing.assert_allclose(z.mean(axis=1), 0, atol=4 / 1000**0.5)
    np.testing.assert_allclose(np.cov(z), np.eye(4), atol=4 * (2 / 1000) ** 0.5)


def panel(periods):
    rng, low, cycle = np.random.default_rng(0), np.zeros(periods, bool), np.zeros(periods)
    for t in range(1, periods):
        low[t] = rng.random() < (0.9 if low[t - 1] else 0.03)
        cycle[t] = (0.6 if low[t] else 0.0) * cycle[t - 1] + rng.normal()
    common = (cycle + 0.5 - 3 * low)[:, None] * (LOADINGS + np.outer(low, SHIFTS))
    return monthly(common + 0.5 * rng.normal(size=(periods, 4)), "1800-01"), low


@pytest.mark.slow
def test_maximum_likelihood_finds_the_truth():
    data, low = panel(2000)
    fit = bd.MarkovSwitchingDFM(**BOTH, standardize=False).fit_ml(data, starts=1)
    np.testing.assert_allclose(fit.regime_loadings, np.c_[LOADINGS + SHIFTS, LOADINGS], atol=0.1)
    np.testing.assert_allclose(fit.regime_ar, [[0.6, 0]], atol=0.1)
    assert ((fit.recession_probability() - low) ** 2).mean() < 0.02


@pytest.mark.filterwarnings("ignore::bayesdfm.FitWarning")
@pytest.mark.slow
def test_a_posterior_has_them_and_saves(tmp_path):
    data, _ = panel(240)
    gdp = quarterly(data["x0"] + np.random.default_rng(1).normal(size=240)).iloc[1:-1]
    fit = bd.MarkovSwitchingDFM(**BOTH).fit_laplace(data, quarterly=gdp, draws=40)
    fit.save(tmp_path / "fit.nc")
    back = bd.load(tmp_path / "fit.nc")
    assert back.table("regime_loadings").equals(fit.table("regime_loadings"))
    assert back.nowcast().mean.equals(fit.nowcast().mean)
    assert (fit.idiosyncratic.std() < fit.residuals.std()).iloc[:4].all()
    np.testing.assert_allclose(fit.variance_explained[:4], 1 - 0.25 / data.var(), atol=0.1)
    with pytest.raises(bd.SpecificationError, match="switching_ar, lags"):
        bd.MarkovSwitchingDFM(switching_ar=True)
