"""The split sampler draws from the posterior itself, not from the normal that guides it."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

from bayesdfm.core.progress import reporting
from bayesdfm.sampling import nuts
from bayesdfm.sampling.options import Sampler


def sampled(shape, method="auto", costly=False, cores=2, draws=1000):
    with pm.Model() as model:
        pm.Gamma("x", alpha=shape, beta=1.0, shape=50)
    with reporting(False) as line:
        sampler = Sampler(draws, 200, 4, cores, 0.8, False, 1, method)
        return nuts.sample(model, sampler, 1, lambda x: x, (), 1, line, costly)


@pytest.mark.parametrize(("shape", "costly"), [(30.0, False), (2.0, True)])
def test_skewed_distributions_have_their_exact_quantiles(shape, costly):
    draws = sampled(shape, costly=costly)
    assert draws.converged
    assert len(np.unique(draws.chains.sample_stats["step_size"])) > 100  # NUTS has one a chain
    for level in (0.02, 0.5, 0.98):
        share = (draws.posterior["x"] < stats.gamma.ppf(level, shape)).mean()
        effective = 50 * draws.chains.diagnostics.min_ess
        assert share == pytest.approx(level, abs=3 * np.sqrt(level * (1 - level) / effective))


def test_it_takes_fewer_gradients_than_nuts_and_does_not_depend_on_the_cores():
    split, alone, plain = (
        sampled(30.0, x, cores=k, draws=50) for x, k in [("auto", 2), ("auto", 1), ("nuts", 2)]
    )
    np.testing.assert_array_equal(split.posterior["x"], alone.posterior["x"])
    assert (
        2 * split.chains.sample_stats["n_steps"].mean()
        < plain.chains.sample_stats["n_steps"].mean()
    )
