"""Tapes against PyTensor's own values and gradients."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import bayesdfm as bd
from bayesdfm.internals import jit
from bayesdfm.internals.hints import declared
from bayesdfm.primitives.tape import tape_density
from bayesdfm.sampling import tracing
from bayesdfm.sampling.density import NUMPY, compile_density, without_c
from tests.simulated import factor_panel


def scale(name="s"):
    return pm.HalfCauchy(name, 1.0)


def expression(function):
    return lambda: pm.Potential("p", function(pm.Normal("x", 0.3, shape=(3, 2))).sum())


ON_TAPE = {
    "horseshoe": lambda: pm.Normal(
        "x", 0, scale() * pm.HalfStudentT("l", 3, 1, shape=3), shape=(2, 3)
    ),
    "student": lambda: pm.StudentT(
        "x", pm.Gamma("nu", 2, 0.1), mu=pm.Laplace("m", 0, 1), sigma=scale(), shape=3
    ),
    "beta": lambda: pm.Beta("x", pm.Exponential("a", 1), pm.LogNormal("b"), shape=2),
    "inverse gamma": lambda: pm.InverseGamma("x", scale("a"), scale(), shape=2),
    "bounded": lambda: [
        pm.Uniform("u", -1, scale()),
        pm.TruncatedNormal("x", 0, 0.5, lower=-1, upper=1, shape=2),
    ],
    "dirichlet": lambda: pm.Dirichlet("x", np.array([2.0, 1, 3]), shape=(2, 3)),
    "others": lambda: [
        pm.Weibull("w", 2, scale()),
        pm.Logistic("l"),
        pm.Cauchy("c", 0, 1),
        pm.SkewNormal("k", alpha=2),
    ],
    "ordered": lambda: pm.Normal(
        "x", [0, 1, 2], 1, transform=pm.distributions.transforms.ordered, initval=[0, 1, 2]
    ),
    "data": lambda: pm.Normal("x", pm.Data("m", np.arange(3.0)), 1),
    "products": expression(lambda x: pt.tanh(x @ x.T @ x[:, 0]) + np.arange(3.0) @ x[:, 1]),
    "joins": expression(
        lambda x: pt.concatenate([x, np.ones((1, 2)), x[::-1] ** 2])[[0, 5, 5]] ** 3
    ),
    "setting": expression(lambda x: pt.set_subtensor(pt.zeros((4, 2))[1:], x).T[0] * np.arange(4)),
    "setting integers": expression(
        lambda x: pt.set_subtensor(x[1], 1) * pt.set_subtensor(x[[0, 2]], 0)
    ),
    "adding truths": expression(lambda x: ((x > -9) + (x > -8)) * x),
    "negative gamma": expression(lambda x: pt.gammaln(x - 7.1)),
    "extremes": expression(
        lambda x: x.max(axis=0) * x.prod() + pt.clip(x, -0.2, 0.5).min() + abs(x).mean()
    ),
    "functions": expression(
        lambda x: pt.erf(x) + pt.expm1(x) + pt.arctanh(pt.sigmoid(x)) + pt.sqrt(pt.softplus(x)) ** x
    ),
    "unused branch": expression(
        lambda x: pt.switch((x > 9) | pt.isnan(x), pt.sqrt(x * x - 1 + 9), x)
    ),
}
BY_PYTENSOR = {
    "sine": expression(pt.sin),
    "solve": expression(lambda x: pt.linalg.cholesky(x.T @ x + np.eye(2))),
}


@pytest.mark.parametrize("name", [*ON_TAPE, *BY_PYTENSOR])
def test_value_gradient_and_named_values(name):
    with pm.Model() as model, without_c():
        (ON_TAPE | BY_PYTENSOR)[name]()
        pm.Deterministic(
            "sum", sum(pt.cos(x).sum() if name == "sine" else x.sum() for x in model.free_RVs)
        )
        density, logp = compile_density(model, numba=False), model.logp()
        outputs = [
            logp,
            model.replace_rvs_by_values([model["sum"]])[0],
            *pytensor.grad(logp, model.value_vars),
        ]
        theirs = pytensor.function(model.value_vars, outputs, mode=NUMPY)
    assert (density.function is tape_density) == (name in ON_TAPE)
    points = density.start + 0.5 * np.random.default_rng(0).normal(size=(3, len(density.start)))
    edges = np.cumsum([np.prod(x, dtype=int) for x in density.shapes])[:-1]
    for point, total in zip(points, density.expand(points[None])["sum"][0], strict=True):
        value, named, *slopes = theirs(*map(np.reshape, np.split(point, edges), density.shapes))
        np.testing.assert_allclose(density(point)[0], value, rtol=1e-7)
        np.testing.assert_allclose(
            density(point)[1], np.concatenate(slopes, axis=None), rtol=1e-6, atol=1e-9
        )
        np.testing.assert_allclose(total, named)


def test_a_polynomial_has_its_slope_at_zero():
    with pm.Model() as model:
        pm.Potential("p", (pm.Flat("x") ** np.arange(4) * [5, 7, 2, 3]).sum())
    value, slope = compile_density(model)(np.zeros(1))
    assert (value, slope[0]) == (5, 7)


def test_a_tape_that_is_wrong_is_not_used(monkeypatch):
    monkeypatch.setitem(tracing._CODES, "Tanh", tracing._CODES["Erf"])
    with pm.Model() as model:
        expression(pt.tanh)()
    assert compile_density(model, numba=False).function is not tape_density


def test_a_prior_with_random_bounds_has_the_same_start_every_time():
    priors = {"noise_sd": lambda name, dims: pm.Uniform(name, 0, pm.HalfNormal("m"), dims=dims)}
    model, data = bd.BayesianDFM(priors=priors), factor_panel(0, 50, 4, ar=(0.5,))[0]
    assert np.ptp([compile_density(model.build(data)).start for _ in range(6)], axis=0).max() == 0


def test_models_of_other_sizes_compile_nothing(monkeypatch):
    options = {"draws": 4, "tune": 10, "chains": 1, "seed": 0, "progress": False}
    with pytest.warns(bd.FitWarning):
        bd.BayesianDFM(1).fit(factor_panel(0, 50, 11)[0], **options)
    monkeypatch.setattr("numba.core.compiler.compile_extra", pytest.fail)
    with pytest.warns(bd.FitWarning):
        fit = bd.BayesianDFM(2, lags=2).fit(factor_panel(0, 70, 12)[0], **options)
    assert fit.loadings.shape == (12, 2)
    assert all(x.signatures in ([], [declared(x)]) for x in jit.KERNELS)


@pytest.mark.slow
def test_a_prior_that_no_tape_can_hold_is_compiled_and_sampled():
    def correlated(name, dims):
        return pm.MvNormal(name, np.zeros(1), scale() * np.eye(1), dims=dims)

    data = factor_panel(0, n=6, ar=(0.7,))[0]
    fits = [
        bd.BayesianDFM(priors=x).fit(data, seed=1, progress=False)
        for x in ({"loadings": correlated}, None)
    ]
    assert fits[0].converged
    np.testing.assert_allclose(fits[0].loadings, fits[1].loadings, atol=0.02)


def test_a_tape_with_the_right_value_and_a_wrong_gradient_is_refused(monkeypatch):
    with pm.Model() as model:
        pm.Normal("x", pm.Normal("y", 1.0) ** 3, shape=50)
    right = compile_density(model, numba=False)
    assert right.function is tape_density

    def wrong(point, packed):
        (out,) = tape_density(point, packed)
        out[1] *= 1.01
        return (out,)

    monkeypatch.setattr("bayesdfm.sampling.density.tape_density", wrong)
    found = compile_density(model, numba=False)
    assert found.function is not wrong
    np.testing.assert_allclose(found(right.start + 0.3)[1], right(right.start + 0.3)[1])
