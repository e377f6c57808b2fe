"""Evaluate a PyMC model without compiling it."""

import numpy as np
import pytensor

from bayesdfm.primitives.statespace.system import blank_system
from bayesdfm.sampling.density import NUMPY, compile_density, without_c
from tests.dense import directional_derivative


def at_random_point(model, seed=0):
    """Check the gradient near the start; return the named parameters and the likelihood there."""
    density, rng = compile_density(model, numba=False), np.random.default_rng(seed)
    offset, direction = 0.1 * rng.normal(size=(2, len(density.start)))
    point = density.start + offset
    slope = directional_derivative(lambda x: density(x)[0], [point], [direction], step=0.02)
    np.testing.assert_allclose(density(point)[1] @ direction, slope, rtol=1e-5)
    named = density.expand(point[None, None]).isel(chain=0, draw=0)
    parts = np.split(point, np.cumsum([np.prod(x, dtype=int) for x in density.shapes])[:-1])
    with without_c():
        graph = model.replace_rvs_by_values([model["likelihood"]])[0]
        function = pytensor.function(model.value_vars, graph, mode=NUMPY, on_unused_input="ignore")
    value = function(*(x.reshape(shape) for x, shape in zip(parts, density.shapes, strict=True)))
    return {name: x.to_numpy() for name, x in named.items()}, float(value)


def system_of(loadings, **fields):
    """A system with loadings (T or 1, n, any), whose other fields are blank unless given."""
    r = len(fields["shock_root"])
    return blank_system(loadings.shape[1], r).changed(loadings=loadings, **fields).as_arrays()


def standardised(data):
    return ((data - data.mean()) / data.std()).to_numpy()


def walk(weights, periods):
    """Paths from weights on the eigenvectors of a centred random walk's covariance."""
    centre = np.eye(periods) - 1 / periods
    covariance = centre @ np.minimum.outer(range(periods), range(periods)) @ centre
    values, vectors = np.linalg.eigh(covariance / np.diag(covariance).mean())
    basis = (vectors * np.sign(vectors[0]) * np.sqrt(values.clip(0)))[:, ::-1]
    return np.tensordot(basis[:, : len(weights)], weights, 1)
