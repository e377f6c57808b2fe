"""One test for each private interface of nutpie. Its name says what a new release has changed."""

import numpy as np
import pymc as pm
import pytest

from bayesdfm.internals import nutpie_hooks as hooks
from bayesdfm.sampling.density import without_c

OPTIONS = {"draws": 200, "tune": 100, "chains": 2, "seed": 0, "progress_bar": False}


@pytest.fixture(scope="module")
def compiled():
    """Two modes, too far apart for a chain to cross."""
    with pm.Model() as model, without_c():
        distance = abs(pm.Flat("z", shape=1)) - pm.Data("mode", np.array([30.0]))
        pm.Potential("density", -(distance**2).sum())
        return hooks.compile_model(model)


@pytest.mark.parametrize("start", [-30.0, 30.0])
def test_initial_point_func_starts_the_chains(compiled, start):
    z, _ = hooks.sample(compiled, lambda seed: np.array([start + 1]), **OPTIONS)
    assert z.shape == (2, 200, 1)
    np.testing.assert_allclose(z.mean(axis=1), start, atol=1)


def test_with_data_changes_a_compiled_model(compiled):
    moved = compiled.with_data(mode=np.array([40.0]))
    z, _ = hooks.sample(moved, lambda seed: np.array([35.0]), **OPTIONS)
    assert z.mean() == pytest.approx(40, abs=1)


def test_the_statistics_have_the_names_that_are_translated(compiled):
    z, statistics = hooks.sample(compiled, lambda seed: np.array([31.0]), **OPTIONS)
    names = "diverging energy lp tree_depth n_steps step_size acceptance_rate"
    assert list(statistics) == names.split()
    np.testing.assert_allclose(statistics["lp"], -((z[..., 0] - 30) ** 2))
