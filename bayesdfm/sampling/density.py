"""A PyMC model as a compiled function of one unconstrained vector."""

import math
import pickle
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc import Model
from pymc.initial_point import make_initial_point_expression
from pymc.logprob.utils import ParameterValueError
from pymc.pytensorf import compile as compile_graph, rewrite_pregrad
from pytensor.compile.mode import Mode
from pytensor.graph.replace import clone_replace, vectorize_graph
from pytensor.graph.traversal import graph_inputs

from bayesdfm.aliases import Named, Tensor
from bayesdfm.errors import SpecificationError, ignoring, listed
from bayesdfm.internals.jit import BACKEND
from bayesdfm.internals.packing import pack
from bayesdfm.internals.pytensor_hooks import PYTHON, machine_code
from bayesdfm.internals.watching import announced
from bayesdfm.primitives.tape import Tape, run_tape, tape_density
from bayesdfm.sampling.observed import summed
from bayesdfm.sampling.options import UNRESTRICTED
from bayesdfm.sampling.recording import Operand, Places, Recorder
from bayesdfm.sampling.tracing import Untraceable, evaluated, trace
from bayesdfm.streams import fixed_generator

# For graphs that run once, compiling would take longer than NumPy does.
NUMPY = Mode(linker="py", optimizer=None)
_NEAR, _STEP = 0.01, 1e-5  # from the start to where a tape is checked, and of its differences
Compiled = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray]]


@contextmanager
def without_c() -> Iterator[None]:
    """Keep PyTensor in double precision, and from compiling C code or looking for a BLAS."""
    with (
        ignoring(Warning, "PyTensor could not link to a BLAS|Loop fusion failed"),
        pytensor.config.change_flags(mode="FAST_COMPILE", cxx="", floatX="float64"),
    ):
        yield


@dataclass(frozen=True, eq=False)
class Density:
    """The log posterior of a model, up to a constant. One thread at a time may call it."""

    model: Model
    start: np.ndarray
    shapes: list[tuple[int, ...]]
    function: Compiled  # (point, packed) -> ([value, *gradient],)
    packed: np.ndarray

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value and the gradient."""
        with np.errstate(all="ignore"):
            out = self.function(np.array(point, dtype=float), self.packed)[0]
        return out[0], out[1:]

    @without_c()
    def expand(self, points: np.ndarray) -> xr.Dataset:
        """Return the named parameters of points of shape (chains, draws, d)."""
        names = [variable.name for variable in self.model.free_RVs + self.model.deterministics]
        graphs = {variable.name: variable for variable in self.model.unobserved_value_vars}
        outputs, flat = [graphs[name] for name in names], points.reshape(-1, points.shape[-1])
        values = None
        with suppress(Untraceable):
            values = self._on_tape(outputs, flat) if self.function is tape_density else None
        values = values or self._in_numpy(outputs, flat)
        shaped = (x.reshape(*points.shape[:2], *x.shape[1:]) for x in values)
        return labelled(self.model, dict(zip(names, shaped, strict=True)))

    def _on_tape(self, outputs: list[Tensor], points: np.ndarray) -> list[np.ndarray]:
        tape, places = _record(self.model, self.shapes, outputs)
        values = [np.empty((len(points), *x.shape)) for x in places]
        for k, point in enumerate(points):
            run_tape(tape, np.array(point))
            for value, at in zip(values, places, strict=True):
                value[k] = tape.values[at]
        return [x.astype(y.dtype, copy=False) for x, y in zip(values, outputs, strict=True)]

    def _in_numpy(self, outputs: list[Tensor], points: np.ndarray) -> list[np.ndarray]:
        batch = pt.dmatrix(shape=points.shape)
        parts = _split(batch, self.shapes, (len(points),))
        batched = vectorize_graph(outputs, dict(zip(self.model.value_vars, parts, strict=True)))
        values = pytensor.function([batch], batched, mode=NUMPY)(points)
        cores = (x.shape[x.ndim - y.ndim :] for x, y in zip(values, outputs, strict=True))
        pairs = zip(values, cores, strict=True)
        return [np.broadcast_to(x, (len(points), *core)).copy() for x, core in pairs]


def labelled(model: Model, draws: Mapping[str, np.ndarray]) -> xr.Dataset:
    """Put a model's dimensions on arrays of shape (chains, draws, ...)."""
    variables = {}
    for name, x in draws.items():
        dims = model.named_vars_to_dims.get(name) or [f"{name}_dim_{i}" for i in range(x.ndim - 2)]
        variables[name] = (("chain", "draw", *dims), x)
    out = xr.Dataset(variables)
    coords = {dim: list(model.coords.get(dim) or range(n)) for dim, n in out.sizes.items()}
    return out.assign_coords(coords)


@without_c()
def starting_point(model: Model, instead: Named | None = None) -> list[np.ndarray]:
    """Return the model's own, in its unconstrained coordinates; or one with other values."""
    free = {variable.name.removeprefix(UNRESTRICTED): variable for variable in model.free_RVs}
    given = {free[name]: x for name, x in (instead or {}).items() if name in free}
    graphs = make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies=model.rvs_to_initial_values | given,
        return_transformed=True,
    )
    return evaluated(graphs)


@without_c()
def compile_density(model: Model, numba: bool = True) -> Density:
    """Return a model's density as a tape, which needs no compiling.

    PyTensor takes over if a prior needs more than a tape can do: through `numba`, or in Python.
    """
    if discrete := [x.name for x in model.discrete_value_vars]:
        raise SpecificationError(
            f"The priors have the discrete variable {listed(discrete)}, which NUTS cannot sample. "
            "Use a continuous prior, such as a mixture, or pass the model from build to pm.sample."
        )
    values = starting_point(model)
    start, shapes = np.concatenate(values, axis=None), [value.shape for value in values]
    logp = pt.add(*map(summed, model.logp(sum=False)))
    try:
        tape = _record(model, shapes, [logp])[0]
        density = Density(model, start, shapes, tape_density, pack(tape))
        _confirm(density, logp)
    except Untraceable:
        compiled = _by_pytensor(model, logp, start, shapes, numba and BACKEND.caller is not None)
        density = Density(model, start, shapes, compiled, np.zeros(0, dtype=np.int64))
    if not np.isfinite(np.r_[density(start)]).all():
        raise SpecificationError(
            "The model has no finite density at its starting point. Check that the priors allow "
            "positive loadings and standard deviations, and stationary dynamics."
        )
    return density


@np.errstate(invalid="ignore")  # a density that is not finite is refused afterward
def _confirm(density: Density, logp: Tensor) -> None:
    """Refuse a tape unless its value and its gradient are right, at a point near the start.

    The value must be that of PyTensor's own operations. The gradient must match the value's
    differences, along a random direction in each variable.
    """
    rng, size = fixed_generator(), len(density.start)
    point = density.start + _NEAR * rng.standard_normal(size)
    given = dict(zip(density.model.value_vars, _split(point, density.shapes), strict=True))
    value, gradient = density(point)
    with suppress(ParameterValueError):
        (expected,) = evaluated([logp], given)
        if not np.isclose(value, expected, rtol=1e-9, atol=1e-6, equal_nan=True):
            raise Untraceable(logp)
    for own in (x.ravel() for x in _split(np.arange(size), density.shapes)):
        step = np.zeros(size)
        step[own] = _STEP * rng.standard_normal(len(own))
        change = (density(point + step)[0] - density(point - step)[0]) / 2
        slack = 1e-3 * np.linalg.norm(gradient * step) + 1e-11 * (1 + abs(value))
        if np.isfinite(change) and not abs(change - gradient @ step) <= slack:
            raise Untraceable(logp)


def _record(
    model: Model, shapes: list[tuple[int, ...]], outputs: list[Tensor]
) -> tuple[Tape, list[np.ndarray]]:
    """Return a tape, and the places of the outputs among its values."""
    size = sum(math.prod(shape) for shape in shapes)
    recorder, parts = Recorder(size), map(Places, _split(np.arange(size), shapes))
    given: dict[Tensor, Operand] = dict(zip(model.value_vars, parts, strict=True))
    places = [recorder.places(x) for x in trace(recorder, given, outputs)]
    return recorder.finish(np.concatenate(places, axis=None)), places


def _by_pytensor(
    model: Model, logp: Tensor, start: np.ndarray, shapes: list[tuple[int, ...]], numba: bool
) -> Compiled:
    shared = [x for x in graph_inputs([logp]) if isinstance(x, pt.sharedvar.TensorSharedVariable)]
    logp = clone_replace(logp, {x: pt.constant(x.get_value()) for x in shared})
    logp = rewrite_pregrad(logp) if numba else logp
    gradient = pytensor.grad(logp, model.value_vars)
    output = pt.concatenate([logp[None], *(x.ravel() for x in gradient)])
    inputs = [pt.dvector(shape=start.shape), pt.lvector()]
    parts = dict(zip(model.value_vars, _split(inputs[0], shapes), strict=True))
    make = partial(compile_graph, inputs, [clone_replace(output, parts)], on_unused_input="ignore")
    if not numba:
        return make(mode=PYTHON)

    def compiled() -> Compiled:
        function = machine_code(make(mode="NUMBA"))
        function(start.copy(), np.zeros(0, dtype=np.int64))
        return function

    with announced("your priors"):
        try:
            return compiled()
        except (EOFError, pickle.UnpicklingError):  # a damaged file in PyTensor's own cache
            with pytensor.config.change_flags(numba__cache=False):
                return compiled()


def _split(
    vector: Tensor, shapes: list[tuple[int, ...]], batch: tuple[int, ...] = ()
) -> list[Tensor]:
    edges = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in shapes)]).tolist()
    spans = zip(edges, edges[1:], shapes, strict=False)
    return [vector[..., a:b].reshape((*batch, *shape)) for a, b, shape in spans]
