"""The compiled likelihoods as PyTensor Ops."""

from collections.abc import Callable
from pkgutil import resolve_name

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayesdfm.aliases import Tensor
from bayesdfm.internals import calls, pytensor_hooks
from bayesdfm.internals.jit import SOURCE_HASH

PACKED, FIXED = "packed_data", "fixed_"


def fixed(name: str, values: Tensor) -> Tensor:
    """Mark numbers that depend on the data. `compile_density` keeps them out of its code."""
    return pt.constant(np.array(values, dtype=float, order="C"), name=FIXED + name)


def loglikelihood(
    kernel: Callable[..., object],
    data: tuple[object, ...],
    parameters: tuple[Tensor, ...],
    name: str | None = PACKED,
) -> Tensor:
    """Return a kernel's value as a differentiable scalar of symbolic `parameters`.

    The kernel takes the data and a named tuple of parameters, and returns the value and a like
    tuple of derivatives. The data are a shared variable called `name`, or else a constant.
    """
    inputs = [pt.as_tensor_variable(x).astype("float64") for x in parameters]
    blank = type(parameters)(*(np.empty((1,) * x.ndim) for x in inputs))
    words = calls.pack(data)
    packed = pytensor.shared(words, name=name, borrow=True) if name else pt.constant(words)
    # A kernel goes by its name, so that another process finds it in the cache.
    home = f"{kernel.__module__}:{kernel.__name__}"
    op = LogLikelihood(home, calls.type_of(data), calls.type_of(blank))
    return op(packed, *inputs)[0]


class LogLikelihood(Op):
    """Outputs a log-likelihood and, from the same pass, its derivative for each parameter."""

    __props__ = ("kernel", "data_type", "parameter_type")

    def __init__(self, kernel: str, data_type: calls.Low, parameter_type: calls.Low) -> None:
        self.kernel, self.data_type, self.parameter_type = kernel, data_type, parameter_type

    def __str__(self) -> str:
        return f"LogLikelihood{{{self.kernel.partition(':')[2]}}}"

    def make_node(self, packed: Tensor, *parameters: Tensor) -> Apply:
        """Declare the outputs."""
        return Apply(self, [packed, *parameters], [pt.dscalar(), *(x.type() for x in parameters)])

    def perform(self, node: Apply, inputs: Tensor, outputs: Tensor) -> None:
        """Evaluate under the back ends other than Numba."""
        data = calls.unpack(inputs[0], self.data_type)
        arrays = (np.array(x, order="C") for x in inputs[1:])
        parameters = self.parameter_type.instance_class(*arrays)
        value, gradient = resolve_name(self.kernel)(data, parameters)
        for output, each in zip(outputs, [np.asarray(value), *gradient], strict=True):
            output[0] = each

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


def _for_numba(op: LogLikelihood) -> tuple[Callable[..., object], str]:
    function = calls.caller(resolve_name(op.kernel), op.data_type, op.parameter_type)
    return function, f"bayesdfm_{op.kernel.partition(':')[2]}_{SOURCE_HASH}"


pytensor_hooks.compile_with_numba(LogLikelihood, _for_numba)
