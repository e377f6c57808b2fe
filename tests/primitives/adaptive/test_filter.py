from functools import partial

import numpy as np
import pytest
from scipy import special, stats

from bayesdfm.primitives.adaptive.filter import adaptive_filter
from bayesdfm.primitives.adaptive.gradient import adaptive_loglikelihood
from bayesdfm.primitives.adaptive.model import AdaptiveParameters, arrange_adaptive
from bayesdfm.primitives.adaptive.paths import chain, draw_levels
from bayesdfm.primitives.statespace.parameters import steady
from tests import dense
from tests.primitives.statespace.test_varying import random_model


def random_adaptive(seed, levels=4, fat=True):
    values, _, p, sums = random_model(seed)
    rng, r = np.random.default_rng(seed), len(p.shock_root)
    if seed % 4 == 1:
        values[7] = np.nan
    values = np.roll(values, wait := seed // 3 % 3 - 2, axis=0)
    moves = rng.dirichlet(np.ones(levels), levels)
    shape = r, p.coefficients.shape[1] // r, p.loadings.shape[2] // r - 1, p.noise_ar.shape[1]
    data = arrange_adaptive(values, shape, sums, wait + 2, (moves, moves[0], 0.9), fat)
    scales = (
        rng.normal(0, 0.7, (1 + max(1, r - seed % 2), levels)),
        rng.uniform(0, 0.3, len(values.T)),
    )
    return values, data, AdaptiveParameters(*p[:5], p.offsets, *scales), sums


@pytest.mark.parametrize("seed", range(30))
def test_normal_shocks_of_known_scale_have_the_dense_likelihood(seed):
    values, data, p, sums = random_adaptive(seed, fat=False)
    p = p._replace(levels=0 * p.levels, gains=0 * p.gains)
    plain = steady(*p[:5], values.shape[1], len(p.shock_root))._replace(offsets=p.offsets)
    expected = dense.varying(values, plain, sums)[0]
    assert adaptive_loglikelihood(data, p)[0] == pytest.approx(expected, abs=1e-8)
    assert adaptive_filter(data, p).loglikelihoods.sum() == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("seed", range(30))
def test_gradient(seed):
    _, data, parameters, _ = random_adaptive(seed, 1 if seed % 7 == 0 else 4, seed % 5 > 0)
    dense.assert_gradient(partial(adaptive_loglikelihood, data), parameters, seed, 1e-5, 1e-5)


def test_the_gradient_is_the_same_when_steps_are_done_again():
    _, data, parameters, _ = random_adaptive(3)
    kept, again = (adaptive_loglikelihood(data._replace(room=x), parameters) for x in (10**7, 9000))
    for a, b in zip([kept[0], *kept[1]], [again[0], *again[1]], strict=True):
        np.testing.assert_allclose(a, b)


def test_the_order_of_the_series_plays_no_part():
    values, data, p, _ = random_adaptive(2)
    r, order = len(p.shock_root), np.arange(values.shape[1])[::-1]
    shape = r, p.coefficients.shape[1] // r, p.loadings.shape[2] // r - 1, p.noise_ar.shape[1]
    turned = arrange_adaptive(values[:, order], shape, {}, 0, (data.moves, data.start, 0.9), True)
    q = p._replace(
        loadings=p.loadings[:, order], noise_ar=p.noise_ar[order], gains=p.gains[order],
        noise_variance=p.noise_variance[order], offsets=p.offsets[:, order],
    )  # fmt: skip
    found = adaptive_filter(turned, AdaptiveParameters(*(np.array(x, order="C") for x in q)))
    np.testing.assert_allclose(found.loglikelihoods, adaptive_filter(data, p).loglikelihoods)


def test_a_period_s_density_is_a_close_lower_bound():
    """With one factor that is independent over time, quadrature gives the exact density."""
    rng, loadings = np.random.default_rng(0), np.linspace(0.5, 1.2, 6)
    values = np.outer(rng.standard_t(5, 300), loadings) + rng.standard_t(5, (300, 6))
    data = arrange_adaptive(values, (1, 0, 0, 0), {}, 0, (np.ones((1, 1)), np.ones(1), 0.9), True)
    p = AdaptiveParameters(
        loadings[None, :, None].copy(), np.zeros((6, 0)), np.ones(6), np.zeros((1, 0)),
        np.ones((1, 1)), np.zeros((1, 6)), np.zeros((2, 1)), np.zeros(6),
    )  # fmt: skip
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
