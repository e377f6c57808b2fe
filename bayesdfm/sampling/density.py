"""A PyMC model as a compiled function of one unconstrained vector."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc import Model
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import compile as compile_graph, rewrite_pregrad
from pytensor.compile.mode import Mode
from pytensor.graph.replace import clone_replace, vectorize_graph
from pytensor.graph.traversal import graph_inputs

from bayesdfm.aliases import Tensor
from bayesdfm.errors import SpecificationError
from bayesdfm.internals.pytensor_hooks import PYTHON, machine_code
from bayesdfm.sampling.ops import FIXED, PACKED

# For graphs that run once, compiling would take longer than NumPy does.
NUMPY = Mode(linker="py", optimizer=None)


@dataclass(frozen=True, eq=False)
class Density:
    """The log posterior of a model, up to a constant."""

    model: Model
    start: np.ndarray
    shapes: list[tuple[int, ...]]
    # Compiled: ([*point, *constants], packed) -> ([value, *gradient],)
    function: Callable[..., tuple[np.ndarray]]
    packed: np.ndarray
    constants: np.ndarray

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value and the gradient."""
        with np.errstate(all="ignore"):
            out = self.function(np.concatenate([point, self.constants]), self.packed)[0]
        return out[0], out[1:]

    def expand(self, points: np.ndarray) -> xr.Dataset:
        """Return the named parameters of points of shape (chains, draws, d)."""
        model, batch = self.model, pt.dmatrix()
        names = [variable.name for variable in model.free_RVs + model.deterministics]
        graphs = {variable.name: variable for variable in model.unobserved_value_vars}
        flat = points.reshape(-1, points.shape[-1])
        parts = _split(pt.specify_shape(batch, flat.shape), self.shapes, (len(flat),))
        batched = dict(zip(model.value_vars, parts, strict=True))
        outputs = vectorize_graph([graphs[name] for name in names], batched)
        values = pytensor.function([batch], outputs, mode=NUMPY)(flat)
        variables = {}
        for name, value in zip(names, values, strict=True):
            core = value.shape[value.ndim - graphs[name].ndim :]
            value = np.broadcast_to(value, (len(flat), *core)).reshape(*points.shape[:2], *core)
            variables[name] = value.copy()
        return labelled(model, variables)


def labelled(model: Model, draws: Mapping[str, np.ndarray]) -> xr.Dataset:
    """Put a model's dimensions on arrays of shape (chains, draws, ...)."""
    variables = {}
    for name, x in draws.items():
        dims = model.named_vars_to_dims.get(name) or [f"{name}_dim_{i}" for i in range(x.ndim - 2)]
        variables[name] = (("chain", "draw", *dims), x)
    out = xr.Dataset(variables)
    coords = {dim: list(model.coords.get(dim) or range(n)) for dim, n in out.sizes.items()}
    return out.assign_coords(coords)


@contextmanager
def without_c() -> Iterator[None]:
    """Keep PyTensor from compiling C code, or looking for a BLAS to link it with."""
    with warnings.catch_warnings(), pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS|Loop fusion failed")
        yield


@without_c()
def compile_density(model: Model, numba: bool = True) -> Density:
    """Compile a model that holds one of this package's likelihoods.

    Without `numba` the graph around the likelihood runs in Python, and is ready at once.
    """
    initial = make_initial_point_fn(model=model, return_transformed=True)(0)
    values = [np.asarray(initial[variable.name]) for variable in model.value_vars]
    start, shapes = np.concatenate(values, axis=None), [value.shape for value in values]
    logp, packed = model.logp(), pt.lvector()
    # Numbers from the data ride behind the parameters, so data of one shape share the cached code.
    leaves = list(graph_inputs([logp]))
    marked = [x for x in leaves if (x.name or "").startswith(FIXED)]
    constants = np.concatenate([[], *(x.data for x in marked)], axis=None)
    stand_ins = {x: x.type() for x in marked}
    for variable in leaves:
        if variable.name == PACKED:
            stand_ins[variable], data = packed, variable.get_value(borrow=True)
        elif isinstance(variable, pt.sharedvar.TensorSharedVariable):
            stand_ins[variable] = pt.constant(variable.get_value())
    logp = clone_replace(logp, stand_ins)
    logp = rewrite_pregrad(logp) if numba else logp
    gradient = pytensor.grad(logp, model.value_vars)
    output = pt.concatenate([logp[None], *(x.ravel() for x in gradient)])
    point = pt.tensor(dtype="float64", shape=(len(start) + len(constants),))
    parts = _split(point, shapes + [x.data.shape for x in marked])
    inputs = [*model.value_vars, *(stand_ins[x] for x in marked)]
    outputs = [clone_replace(output, dict(zip(inputs, parts, strict=True)))]
    function = compile_graph([point, packed], outputs, mode="NUMBA" if numba else PYTHON)
    function = machine_code(function) if numba else function
    density = Density(model, start, shapes, function, data, constants)
    if not np.isfinite(np.r_[density(start)]).all():
        raise SpecificationError(
            "The model has no finite density at its starting point. Check that the priors allow "
            "positive loadings and standard deviations, and stationary dynamics."
        )
    return density


def _split(
    vector: Tensor, shapes: list[tuple[int, ...]], batch: tuple[int, ...] = ()
) -> list[Tensor]:
    edges = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in shapes)]).tolist()
    spans = zip(edges, edges[1:], shapes, strict=False)
    return [vector[..., a:b].reshape((*batch, *shape)) for a, b, shape in spans]
