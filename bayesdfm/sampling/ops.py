"""The compiled likelihoods as PyTensor Ops."""

import warnings
from collections.abc import Callable, Sequence
from pkgutil import resolve_name
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayesdfm.aliases import Tensor
from bayesdfm.internals import pytensor_hooks
from bayesdfm.internals.folders import SOURCE_HASH
from bayesdfm.internals.hints import hints_of, name_of
from bayesdfm.internals.jit import BACKEND
from bayesdfm.internals.packing import leaves, nested, pack, unpack


def loglikelihood(
    kernel: Callable[..., object], data: tuple[object, ...] | Tensor, parameters: tuple[Tensor, ...]
) -> Tensor:
    """Return a `differentiable` kernel's value as a scalar function of symbolic `parameters`.

    The data are a named tuple, or a variable that holds a packed one.
    """
    inputs = [pt.as_tensor_variable(x).astype("float64") for x in leaves(parameters)]
    packed = pt.constant(pack(data)) if isinstance(data, tuple) else data
    return LogLikelihood(name_of(kernel))(packed, *inputs)[0]


class LogLikelihood(Op):
    """Outputs a log-likelihood and, from the same pass, its derivative for each parameter."""

    __props__ = ("kernel",)

    def __init__(self, kernel: str) -> None:
        self.kernel = kernel  # by its name, so that another process finds it in the cache

    def __str__(self) -> str:
        return f"LogLikelihood{{{self.kernel.partition(':')[2]}}}"

    def make_node(self, packed: Tensor, *parameters: Tensor) -> Apply:
        """Declare the outputs."""
        return Apply(self, [packed, *parameters], [pt.dscalar(), *(x.type() for x in parameters)])

    def perform(self, node: Apply, inputs: Tensor, outputs: Tensor) -> None:
        """Evaluate under the back ends other than Numba."""
        for output, each in zip(outputs, self.evaluate(*inputs), strict=True):
            output[0] = each

    def evaluate(self, packed: np.ndarray, *arrays: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the outputs."""
        kernel = resolve_name(self.kernel)
        data = unpack(np.asarray(packed), hints_of(kernel)[0])
        value, gradient = kernel(data, as_parameters(kernel, arrays))
        return np.asarray(value), *leaves(gradient)

    def infer_shape(self, *arguments: Tensor) -> list[Tensor]:
        """Give the shapes. PyTensor 2 passes the graph first and PyTensor 3 does not."""
        return [(), *arguments[-1][1:]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """Say that no derivative passes to the data."""
        return [[i > 0] * len(node.outputs) for i in range(len(node.inputs))]

    def pullback(self, inputs: Tensor, outputs: Tensor, cotangents: Tensor) -> list[Tensor]:
        """Scale the derivatives that were computed with the value."""
        if all(isinstance(x.type, DisconnectedType) for x in cotangents[1:]):
            return [DisconnectedType()(), *(cotangents[0] * x for x in outputs[1:])]
        second = [grad_not_implemented(self, i, x) for i, x in enumerate(inputs)]
        return [DisconnectedType()(), *second[1:]]

    if not pytensor_hooks.HAS_PULLBACK:
        L_op = pullback


def as_parameters(kernel: Callable[..., object], arrays: Sequence[np.ndarray]) -> Any:
    """Return copies of arrays as the named tuples that a kernel takes."""
    return nested((np.array(x, float, order="C") for x in arrays), hints_of(kernel)[1])


def _for_numba(op: LogLikelihood) -> tuple[Callable[..., object], str]:
    key = f"bayesdfm_{op.kernel.partition(':')[2]}_{SOURCE_HASH}"
    return BACKEND.caller(resolve_name(op.kernel)), key


def _for_jax(op: LogLikelihood) -> Callable[..., object]:
    """Call the kernel back from JAX, which then differentiates the value alone."""
    import jax

    def outputs(packed: Tensor, *arrays: Tensor) -> Tensor:
        # JAX would round numbers to single precision on a thread that it has not set up.
        def in_halves(*words: np.ndarray) -> list[np.ndarray]:
            data, *given = (np.array(x, order="C") for x in words)
            found = op.evaluate(
                data.view(np.int64)[..., 0], *(x.view(float)[..., 0] for x in given)
            )
            return [x[..., None].view(np.uint32) for x in found]

        cast = jax.lax.bitcast_convert_type
        shapes = [jax.ShapeDtypeStruct((*x, 2), np.uint32) for x in [(), *map(np.shape, arrays)]]
        words = [cast(x, np.uint32) for x in (packed, *arrays)]
        found = jax.pure_callback(in_halves, shapes, *words, vmap_method="sequential")
        return [cast(x, np.float64) for x in found]

    def forward(given: Tensor, tangents: Tensor) -> Tensor:
        found = outputs(*given)
        slopes = found[1:]
        change = sum((x * dx).sum() for x, dx in zip(slopes, tangents[1:], strict=True))
        return found, [change, *(0 * x for x in slopes)]

    function = jax.custom_jvp(outputs)
    function.defjvp(forward)
    return function


if BACKEND.caller is None:
    warnings.filterwarnings("ignore", "Numba will use object mode to run LogLikelihood")
else:
    pytensor_hooks.compile_with_numba(LogLikelihood, _for_numba)
pytensor_hooks.compile_with_jax(LogLikelihood, _for_jax)
