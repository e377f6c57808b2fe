from functools import partial

import numpy as np
import pytest
from scipy import special, stats

from bayesdfm.internals.packing import leaves
from bayesdfm.primitives.adaptive.filter import adaptive_filter
from bayesdfm.primitives.adaptive.gradient import adaptive_loglikelihood
from bayesdfm.primitives.adaptive.model import arrange_adaptive
from bayesdfm.primitives.adaptive.paths import chain, draw_levels
from tests import dense
from tests.graphs import system_of
from tests.primitives.statespace.test_varying import random_model


def random_adaptive(seed, levels=4, fat=True):
    values, _, p, sums = random_model(seed)
    rng, r = np.random.default_rng(seed), len(p.dynamics.shock_root)
    if seed % 4 == 1:
        values[7] = np.nan
    values = np.roll(values, wait := seed // 3 % 3 - 2, axis=0)
    moves = rng.dirichlet(np.ones(levels), levels)
    data = arrange_adaptive(values, shape_of(p), sums, wait + 2, (moves, moves[0], 0.9), fat)
    p = p.changed(
        levels=rng.normal(0, 0.7, (1 + max(1, r - seed % 2), levels)),
        gains=rng.uniform(0, 0.3, len(values.T)),
        shock_volatility=np.zeros((1, r)),
        **{f"{x}_volatility": np.zeros((1, len(values.T))) for x in ("noise", "cell", "carried")},
    )
    return values, data, p, sums


def shape_of(system):
    (r, lagged), z = system.dynamics.coefficients.shape, system.measurement
    return r, lagged // r, z.loadings.shape[2] // r - 1, z.noise_ar.shape[1]


@pytest.mark.parametrize("seed", range(30))
def test_normal_shocks_of_known_scale_have_the_dense_likelihood(seed):
    values, data, p, sums = random_adaptive(seed, fat=False)
    p = p.changed(levels=0 * p.adaptation.levels, gains=0 * p.adaptation.gains)
    expected = dense.varying(values, p, sums)[0]
    assert adaptive_loglikelihood(data, p)[0] == pytest.approx(expected, abs=1e-8)
    assert adaptive_filter(data, p).loglikelihoods.sum() == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("seed", range(30))
def test_gradient(seed):
    _, data, parameters, _ = random_adaptive(seed, 1 if seed % 7 == 0 else 4, seed % 5 > 0)
    dense.assert_gradient(partial(adaptive_loglikelihood, data), parameters, seed, 1e-5, 1e-5)


def test_the_gradient_is_the_same_when_steps_are_done_again():
    _, data, parameters, _ = random_adaptive(3)
    kept, again = (adaptive_loglikelihood(data._replace(room=x), parameters) for x in (10**7, 9000))
    for a, b in zip(leaves(kept), leaves(again), strict=True):
        np.testing.assert_allclose(a, b)


def test_the_order_of_the_series_plays_no_part():
    values, data, p, _ = random_adaptive(2)
    z, order, scales = (
        p.measurement,
        np.arange(values.shape[1])[::-1],
        (data.markov, data.start, 0.9),
    )
    turned = arrange_adaptive(values[:, order], shape_of(p), {}, 0, scales, True)
    q = p.changed(
        loadings=z.loadings[:, order], noise_ar=z.noise_ar[order], gains=p.adaptation.gains[order],
        noise_variance=z.noise_variance[order], offsets=z.offsets[:, order],
    )  # fmt: skip
    found = adaptive_filter(turned, q.as_arrays())
    np.testing.assert_allclose(found.loglikelihoods, adaptive_filter(data, p).loglikelihoods)


def test_a_period_s_density_is_a_close_lower_bound():
    """With one factor that is independent over time, quadrature gives the exact density."""
    rng, loadings = np.random.default_rng(0), np.linspace(0.5, 1.2, 6)
    values = np.outer(rng.standard_t(5, 300), loadings) + rng.standard_t(5, (300, 6))
    data = arrange_adaptive(values, (1, 0, 0, 0), {}, 0, (np.ones((1, 1)), np.ones(1), 0.9), True)
    p = system_of(loadings[None, :, None], shock_root=np.ones((1, 1)))
    grid = np.linspace(-25, 25, 2001)
    logs = stats.t.logpdf(values[..., None] - np.outer(loadings, grid), 5).sum(axis=1)
    exact = special.logsumexp(logs + stats.t.logpdf(grid, 5), axis=1) + np.log(grid[1] - grid[0])
    gaps = exact - adaptive_filter(data, p).loglikelihoods
    assert gaps.min() > -1e-9
    assert gaps.mean() < 0.16  # the manual quotes 0.15


def test_drawn_scales_have_the_chain_s_long_run_shares():
    moves, shares = chain(1.0)
    np.testing.assert_allclose([shares @ moves, moves.sum(axis=1) * shares], [shares] * 2)
    levels, uniforms = np.arange(24.0)[None], np.random.default_rng(0).random((400_000, 1))
    drawn = draw_levels(np.tile(shares, (len(uniforms), 1, 1)), moves, levels, uniforms)
    np.testing.assert_allclose(
        np.bincount(drawn[:, 0].astype(int)) / len(drawn), shares, atol=0.006
    )
