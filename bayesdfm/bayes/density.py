"""A PyMC model as a compiled function of one unconstrained vector, and its mode."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile.mode import Mode
from pytensor.graph.replace import clone_replace, vectorize_graph
from pytensor.graph.traversal import graph_inputs
from scipy import optimize

from bayesdfm.bayes.ops import PACKED
from bayesdfm.errors import SpecificationError

# For graphs that run once, compiling would take longer than NumPy does.
_NUMPY = Mode(linker="py", optimizer=None)


@dataclass(frozen=True, eq=False)
class Density:
    """The log posterior of a model, up to a constant."""

    model: Any
    start: np.ndarray
    shapes: list[tuple[int, ...]]
    function: Any  # compiled: (point, packed) -> ([value, *gradient],)
    packed: np.ndarray

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value and the gradient."""
        out = self.function(np.array(point), self.packed)[0]
        return out[0], out[1:]

    def expand(self, points: np.ndarray) -> xr.Dataset:
        """Return the named parameters of points of shape (chains, draws, d)."""
        model, batch = self.model, pt.dmatrix()
        names = [variable.name for variable in model.free_RVs + model.deterministics]
        graphs = {variable.name: variable for variable in model.unobserved_value_vars}
        flat = points.reshape(-1, points.shape[-1])
        parts = _split(pt.specify_shape(batch, flat.shape), self.shapes, (len(flat),))
        outputs = vectorize_graph(
            [graphs[name] for name in names], dict(zip(model.value_vars, parts, strict=True))
        )
        values = pytensor.function([batch], outputs, mode=_NUMPY)(flat)
        variables = {}
        for name, value in zip(names, values, strict=True):
            core = value.shape[value.ndim - graphs[name].ndim :]
            dims = model.named_vars_to_dims.get(name) or [
                f"{name}_dim_{i}" for i in range(len(core))
            ]
            value = np.broadcast_to(value, (len(flat), *core)).reshape(*points.shape[:2], *core)
            variables[name] = (("chain", "draw", *dims), value.copy())
        out = xr.Dataset(variables, {"chain": range(len(points)), "draw": range(points.shape[1])})
        return out.assign_coords(
            {dim: list(model.coords[dim]) for dim in out.dims if model.coords.get(dim)}
        )


@contextmanager
def without_c() -> Iterator[None]:
    """Keep PyTensor from compiling C code, or looking for a BLAS to link it with."""
    with warnings.catch_warnings(), pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        yield


@without_c()
def compile_density(model: Any) -> Density:
    """Compile a model that holds one of this package's likelihoods."""
    initial = make_initial_point_fn(model=model, return_transformed=True)(0)
    values = [np.asarray(initial[variable.name]) for variable in model.value_vars]
    start, shapes = np.concatenate(values, axis=None), [value.shape for value in values]
    logp = rewrite_pregrad(model.logp())
    output = pt.concatenate(
        [logp[None], *(x.ravel() for x in pytensor.grad(logp, model.value_vars))]
    )
    point, packed = pt.tensor(dtype="float64", shape=start.shape), pt.lvector()
    inputs = dict(zip(model.value_vars, _split(point, shapes), strict=True))
    for variable in _shared(output):
        if variable.name == PACKED:
            inputs[variable], data = packed, variable.get_value(borrow=True)
        else:
            inputs[variable] = pt.constant(variable.get_value())
    function = compile_graph(
        [point, packed], [clone_replace(output, inputs)], mode="NUMBA"
    ).vm.jit_fn
    density = Density(model, start, shapes, function, data)
    if not np.isfinite(np.r_[density(start)]).all():
        raise SpecificationError(
            "The model has no finite density at its starting point. Check that the priors allow "
            "positive loadings and standard deviations, and stationary dynamics."
        )
    return density


def find_mode(density: Density, steps: int = 500) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return the mode, a square root of the inverse curvature there, and whether it is a peak."""

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(point)
        return (-value, -gradient) if np.isfinite(value + gradient.sum()) else (1e12, 0 * point)

    mode = optimize.minimize(
        objective, density.start, jac=True, method="L-BFGS-B", options={"maxiter": steps}
    ).x
    slope = density(mode)[1]
    curvature = (
        np.nan_to_num([slope - density(mode + step)[1] for step in 1e-6 * np.eye(len(mode))]) * 1e6
    )
    scale = np.abs(np.diag(curvature)).clip(1e-2) ** -0.5
    values, vectors = np.linalg.eigh(scale[:, None] * (curvature + curvature.T) / 2 * scale)
    root = scale[:, None] * (vectors / np.sqrt(np.abs(values).clip(1e-4))) @ vectors.T
    return mode, root, bool(values[0] > 0 and np.abs(slope @ root).max() < 0.1)


def _split(vector: Any, shapes: list[tuple[int, ...]], batch: tuple[int, ...] = ()) -> list[Any]:
    edges = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in shapes)]).tolist()
    return [
        vector[..., a:b].reshape((*batch, *shape))
        for a, b, shape in zip(edges, edges[1:], shapes, strict=False)
    ]


def _shared(graph: Any) -> list[Any]:
    return [x for x in graph_inputs([graph]) if isinstance(x, pt.sharedvar.TensorSharedVariable)]
