"""One test for each private interface of nutpie. Its name says what a new release has changed."""

import numpy as np
import pymc as pm
import pytest

from bayesdfm.internals.nutpie_hooks import Chain, Functions
from bayesdfm.internals.packing import pack, unpack
from bayesdfm.internals.tuned.calls import address_of
from bayesdfm.primitives.whitening import Whitened, keep_draw, whitened_density
from bayesdfm.sampling.density import compile_density


@pytest.fixture
def functions():
    """Two modes, too far apart for a chain to cross."""
    with pm.Model() as model:
        pm.Potential("density", -((abs(pm.Flat("z", initval=1.0)) - 30) ** 2))
    density, counter = compile_density(model), np.zeros(1, dtype=np.int64)
    data = Whitened(
        address_of(density.function), density.packed, np.zeros(1), np.ones(1), counter[:0], counter
    )
    return Functions(
        *(address_of(x, from_c=True) for x in (whitened_density, keep_draw)), pack(data)
    )


@pytest.mark.parametrize("start", [-30.0, 30.0])
def test_a_compiled_model_takes_our_functions_and_start(functions, start):
    z, _ = Chain(functions, np.array([start + 1]), draws=200, tune=100, seed=0).result(60)
    assert z.shape == (200, 1)
    assert z.mean() == pytest.approx(start, abs=1)
    assert unpack(functions.data, Whitened).draws[0] == 300


def test_waiting_can_time_out_and_a_chain_can_be_cancelled(functions):
    chain = Chain(functions, np.array([31.0]), draws=10_000_000, tune=100, seed=0)
    assert chain.result(0.01) is None
    chain.cancel()


def test_the_statistics_have_the_names_that_are_translated(functions):
    z, statistics = Chain(functions, np.array([31.0]), draws=200, tune=100, seed=0).result(60)
    names = "diverging energy lp tree_depth n_steps step_size acceptance_rate"
    assert list(statistics) == names.split()
    np.testing.assert_allclose(statistics["lp"], -((z[:, 0] - 30) ** 2))
