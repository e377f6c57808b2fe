from dataclasses import replace

import numpy as np
import pytest
from statsmodels.tsa.api import VAR

import bayesdfm as bd
from bayesdfm.core.results.base import state_of
from bayesdfm.primitives.statespace.parameters import rotated
from benchmarks.structural import coverage
from tests.simulated import monthly, quarterly, structural

SCHEMES = ["recursive", "long_run", "signs"]


@pytest.mark.parametrize("scheme", SCHEMES[:2])
def test_responses_approach_the_truth(scheme):
    errors = []
    for periods, n in [(100, 20), (400, 80), (3200, 320)]:
        each = []
        for seed in range(4):
            data, truth, arguments = structural(seed, scheme, periods, n)
            found = bd.impulse_responses(
                bd.PCA(3).fit(data), lags=1, horizon=12, draws=0, **arguments
            )
            each.append(np.linalg.norm(found.responses - truth) / np.linalg.norm(truth))
        errors.append(np.mean(each))
    assert errors[0] > 1.5 * errors[1] > 1.5**2 * errors[2]
    assert errors[2] < 0.08


def test_more_sign_restrictions_close_in_on_the_truth():
    errors = []
    for periods, n in [(100, 4), (3000, 60)]:
        data, truth, _ = structural(0, "signs", periods, max(n, 20))
        clear = np.flatnonzero(np.abs(truth[0, :n, 0]) > 0.1)
        signs = dict(zip(data.columns[clear], np.sign(truth[0, clear, 0]), strict=True))
        found = bd.impulse_responses(bd.TwoStep(3).fit(data), signs=signs, horizon=12, draws=0)
        errors.append(np.linalg.norm(found.responses - truth) / np.linalg.norm(truth))
    assert errors[1] < min(0.15, errors[0] / 2)


def fits(data):
    return {
        "EM": lambda: bd.EM(3, lags=2, idiosyncratic="ar1").fit(data),
        "lagged": lambda: bd.TwoStep(3, loading_lags=1).fit(data),
        "quarterly": lambda: bd.EM(3).fit(data.iloc[:, :-1], quarterly=quarterly(data.iloc[:, -1])),
        "Bayesian": lambda: bd.BayesianDFM(3).fit_laplace(data, draws=20, seed=0),
    }


@pytest.mark.parametrize("kind", fits(None))
def test_restrictions_hold_and_decompositions_add_up(kind):
    data = structural(1, "recursive", n=12)[0]
    data.iloc[5:9, 4] = np.nan
    fit, names = fits(data)[kind](), ["x0", "x1", "x2"]
    for found, row in [
        (bd.impulse_responses(fit, recursive=names, draws=5), 0),
        (bd.impulse_responses(fit, long_run=names, cumulate=names, horizon=400, draws=20), -1),
    ]:
        for x in (found.responses, *found.interval()):
            assert np.abs(np.triu(x[row, :3], 1)).max() < 1e-10
            assert (np.diag(x[row, :3]) > 0).all()
        np.testing.assert_allclose(found.variance_decomposition.sum("shock"), 1)
        assert found.variance_decomposition.sel(shock="other").max() < 1e-8
    history = found.historical_decomposition
    np.testing.assert_allclose(
        history.sum("shock", skipna=False), fit.data - fit.data.mean(), atol=1e-9
    )
    assert history.sel(shock="other")[40:].std("time").max() < 0.05
    assert np.abs(found.shocks.cov() - np.eye(3)).max(axis=None) < 0.4
    signs = {"demand": {"x0": 1, "x1": 1}, "supply": {"x0": 1, "x1": -1}}
    found = bd.impulse_responses(fit, signs=signs, sign_horizon=1, cumulate=True, draws=5)
    for x in found.interval(prob=0.9999):
        assert (x[:2, :2] * np.array([[1, 1], [1, -1]]) > 0).all()
    assert len(found.plot(series=names).axes) == 6


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("n_shocks", [2, 3])
def test_a_rotation_of_the_factors_changes_nothing(scheme, n_shocks):
    fit = bd.EM(3, lags=2).fit(structural(2, "recursive", n=15)[0])
    turned = rotated(state_of(fit).parameters, np.random.default_rng(0).normal(size=(3, 3)))
    other = type(fit)(replace(state_of(fit), parameters=turned))
    options = {
        scheme: {"x0": 1, "x2": -1} if scheme == "signs" else ["x0", "x2"],
        "n_shocks": n_shocks,
    }
    first, second = (bd.impulse_responses(x, draws=0, **options) for x in (fit, other))
    for name in ("responses", "variance_decomposition", "historical_decomposition"):
        np.testing.assert_allclose(getattr(first, name), getattr(second, name), atol=1e-7)


def test_without_noise_the_responses_are_those_of_a_var():
    data = structural(3, "recursive", n=3)[0]
    found = bd.impulse_responses(
        bd.PCA(3).fit(data), lags=2, recursive=list(data), horizon=8, draws=0
    )
    peer = VAR((data - data.mean()).to_numpy()).fit(2, trend="n")
    np.testing.assert_allclose(found.responses, peer.irf(8).orth_irfs, atol=1e-8)
    shares = found.variance_decomposition[..., :3].transpose("series", ...)
    np.testing.assert_allclose(shares, peer.fevd(9).decomp, atol=1e-6)
    codes = {"x0": "diff2", "x1": 5, "elsewhere": 1}
    summed = bd.impulse_responses(
        bd.PCA(3).fit(data), lags=2, recursive=list(data), horizon=8, draws=0, cumulate=codes
    )
    np.testing.assert_allclose(
        summed.responses[:, 1], peer.irf(8).orth_cum_effects[:, 1], atol=1e-8
    )
    np.testing.assert_allclose(
        summed.responses[:, 0], peer.irf(8).orth_cum_effects[:, 0].cumsum(0), atol=1e-8
    )


def test_the_favar_recovers_a_policy_shock():
    rng, periods, n = np.random.default_rng(0), 4000, 200
    transition = np.array([[0.6, 0.0, -0.3], [0.1, 0.5, -0.2], [0.3, 0.2, 0.7]])
    impact, state = np.array([[1, 0, 0], [0.3, 1, 0], [0.4, 0.3, 0.5]]), np.zeros((periods, 3))
    for t in range(1, periods):
        state[t] = transition @ state[t - 1] + impact @ rng.normal(size=3)
    loadings = rng.normal(size=(n, 3)) * [1, 1, 0.3]
    loadings[: n // 2, 2], loadings[-1] = 0, [0, 0, 1]
    data = monthly(
        state @ loadings.T + np.c_[0.5 * rng.normal(size=(periods, n - 1)), np.zeros(periods)]
    )
    fit = bd.FAVAR("x199", n_factors=2, slow=data.columns[:100]).fit(data)
    assert np.corrcoef(fit.factors["x199"], data["x199"])[0, 1] > 1 - 1e-9
    found = bd.impulse_responses(fit, horizon=10, draws=4)
    truth = np.array(
        [loadings @ np.linalg.matrix_power(transition, h) @ impact[:, 2] for h in range(11)]
    )
    assert np.linalg.norm(found.responses[..., 0] - truth) < 0.1 * np.linalg.norm(truth)
    assert found.plot().axes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {
                "signs": {"a": {"x0": 1, "x1": 1}, "b": {"x0": 1, "x1": 1}},
                "n_shocks": 2,
                "max_rotations": 700,
            },
            "None of the 700 rotations",
        ),
        ({}, "one of recursive, long_run, signs and instrument"),
        ({"recursive": ["x0", "x9x"]}, "recursive names 'x9x'"),
        ({"recursive": ["x0", "x1", "x2", "x3"]}, "4 shocks are named, but the fit has 3"),
        ({"signs": {"x0": 2}}, "sign of 'x0'"),
        ({"recursive": "x0", "lags": 2}, "lags is for PCA"),
    ],
)
def test_bad_identification_is_named(options, message):
    data = structural(0, "recursive", n=12)[0]
    data["x1"] = 0.01 * data["x1"] - data["x0"]
    with pytest.raises(bd.SpecificationError, match=message):
        bd.impulse_responses(bd.TwoStep(3).fit(data), **options)


@pytest.mark.slow
@pytest.mark.long
def test_bootstrap_bands_cover():
    shares = np.mean([coverage("PCA", seed) for seed in range(1000, 1030)], axis=0)
    assert ((shares > 0.85) & (shares < 0.95)).all()
