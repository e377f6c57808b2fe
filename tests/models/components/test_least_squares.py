import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize

import bayesdfm as bd
from bayesdfm.core.results.base import state_of
from bayesdfm.primitives.dynamics.var import run_ar
from tests.simulated import monthly, trace_r2


def regions(seed, periods, size):
    rng = np.random.default_rng(seed)
    factors, free = (
        rng.normal(size=(periods, 4)),
        np.c_[np.ones(3 * size), np.repeat(np.eye(3), size, 0)],
    )
    values = factors @ (free * rng.normal(1, 0.5, free.shape)).T
    data = monthly(values + rng.normal(size=values.shape))
    names = np.reshape(data.columns, (3, size))
    return (
        data,
        factors,
        {"world": "all", **{k: list(x) for k, x in zip("abc", names, strict=True)}},
    )


def test_multi_level_factors_approach_the_truth():
    errors = []
    for periods, size in [(80, 10), (400, 80)]:
        data, truth, blocks = regions(0, periods, size)
        fit = bd.PCA(blocks=blocks).fit(data.mask(np.eye(*data.shape, dtype=bool)))
        errors.append(1 - np.diag(np.corrcoef(truth.T, fit.factors.T), 4).min())
    assert errors[1] < min(0.03, errors[0] / 3)
    assert list(fit.factors) == ["world", "a", "b", "c"]
    assert not fit.loadings.loc[blocks["b"], "a"].any()
    assert not fit.standard_errors("loadings").loc[blocks["b"], "a"].any()
    np.testing.assert_allclose(fit.factors.T @ fit.factors["world"] / 400, [1, 0, 0, 0], atol=1e-8)


def test_they_minimise_the_squares_as_an_optimiser_does():
    data, _, blocks = regions(1, 40, 4)
    fit = bd.PCA(blocks=blocks, standardize=False).fit(data)
    free, values = fit.loadings.to_numpy() != 0, data.to_numpy()

    def residuals(x):
        loadings = np.zeros(free.shape)
        loadings[free] = x
        return (values - values @ loadings @ np.linalg.pinv(loadings)).ravel()

    best = optimize.least_squares(residuals, np.random.default_rng(0).uniform(0.5, 1.5, free.sum()))
    assert (fit.idiosyncratic.to_numpy() ** 2).sum() == pytest.approx(2 * best.cost, rel=1e-6)


def test_gls_is_a_filtered_regression_and_beats_plain_components():
    rng = np.random.default_rng(0)
    factors, loadings = rng.normal(size=(200, 2)), rng.normal(size=(60, 2))
    noise = run_ar(
        rng.uniform(0.5, 0.9, (60, 1)), rng.normal(size=(200, 60)) * rng.uniform(0.2, 1.5, 60)
    )
    data = monthly(factors @ loadings.T + noise)
    plain, gls = (bd.PCA(2, idiosyncratic=x, standardize=False).fit(data) for x in ("white", "ar1"))
    for name, truth in [("factors", factors), ("loadings", loadings)]:
        errors = [1 - trace_r2(truth, getattr(x, name)) for x in (plain, gls)]
        assert errors[1] < 0.6 * errors[0]
    rho = state_of(gls).least_squares.filter_terms[5]
    theirs = sm.GLSAR(data["x5"], gls.factors, rho).fit()
    np.testing.assert_allclose(gls.loadings.loc["x5"], theirs.params, rtol=1e-4)
    np.testing.assert_allclose(gls.standard_errors("loadings").loc["x5"], theirs.bse, rtol=0.3)


def test_saving_and_responses(tmp_path):
    data, _, blocks = regions(0, 60, 4)
    fit = bd.PCA({"world": 2}, blocks=blocks, idiosyncratic="ar2", rotation="varimax").fit(data)
    fit.save(tmp_path / "fit.nc")
    assert (
        bd.load(tmp_path / "fit.nc")
        .standard_errors("loadings")
        .equals(fit.standard_errors("loadings"))
    )
    lower, upper = bd.impulse_responses(fit, recursive=["x0"], lags=1, draws=3).interval()
    assert (lower < upper).all()


def test_a_block_that_is_late_has_no_estimate():
    data, _, blocks = regions(0, 100, 8)
    data.loc[data.index[-1], blocks["b"]] = np.nan
    fit = bd.PCA(blocks=blocks).fit(data)
    assert fit.factors["b"].iloc[-1] == 0
    assert fit.standard_errors("factors").iloc[-1].isna().tolist() == [False, False, True, False]
