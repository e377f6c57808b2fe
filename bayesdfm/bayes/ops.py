"""The compiled likelihoods as PyTensor Ops."""

import functools
import hashlib
from pathlib import Path
from typing import Any

import numba
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayesdfm.bayes import bridge
from bayesdfm.bayes.whitening import whitened_density
from bayesdfm.primitives.jit import SOURCE_HASH
from bayesdfm.primitives.linear import linear_loglikelihood
from bayesdfm.primitives.switching import switching_loglikelihood

PACKED = "packed_data"
_KERNELS = {
    "linear": linear_loglikelihood,
    "switching": switching_loglikelihood,
    "whitened": whitened_density,
}
_KEY = hashlib.sha256(Path(bridge.__file__).read_bytes() + SOURCE_HASH.encode()).hexdigest()


def loglikelihood(kernel: str, data: Any, parameters: Any, name: str = PACKED) -> Any:
    """Return a kernel's log-likelihood as a differentiable scalar of symbolic `parameters`."""
    inputs = [pt.as_tensor_variable(x).astype("float64") for x in parameters]
    parameter_type = bridge.type_of_parameters(type(parameters), [x.ndim for x in inputs])
    packed = pytensor.shared(bridge.pack(data), name=name, borrow=True)
    return LogLikelihood(kernel, numba.typeof(data), parameter_type)(packed, *inputs)[0]


class LogLikelihood(Op):
    """Outputs a log-likelihood and, from the same pass, its derivative for each parameter."""

    __props__ = ("kernel", "data_type", "parameter_type")

    def __init__(self, kernel: str, data_type: Any, parameter_type: Any) -> None:
        self.kernel, self.data_type, self.parameter_type = kernel, data_type, parameter_type

    def __str__(self) -> str:
        return f"LogLikelihood{{{self.kernel}}}"

    def make_node(self, packed: Any, *parameters: Any) -> Apply:
        """Declare the outputs."""
        return Apply(self, [packed, *parameters], [pt.dscalar(), *(x.type() for x in parameters)])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        """Evaluate under the back ends other than Numba."""
        for output, value in zip(outputs, _compiled(self)(*inputs), strict=True):
            output[0] = value

    def infer_shape(self, *arguments: Any) -> list[Any]:
        """Give the shapes. PyTensor 2 passes the graph first and PyTensor 3 does not."""
        return [(), *arguments[-1][1:]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """Say that no derivative passes to the data."""
        return [[i > 0] * len(node.outputs) for i in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        """Scale the derivatives that were computed with the value."""
        if all(isinstance(x.type, DisconnectedType) for x in cotangents[1:]):
            return [DisconnectedType()(), *(cotangents[0] * x for x in outputs[1:])]
        second = [grad_not_implemented(self, i, x) for i, x in enumerate(inputs)]
        return [DisconnectedType()(), *second[1:]]

    if not hasattr(Op, "pullback"):
        L_op = pullback  # its name in PyTensor 2


def _function(op: LogLikelihood) -> Any:
    return bridge.caller(_KERNELS[op.kernel], op.data_type, op.parameter_type)


@functools.cache
def _compiled(op: LogLikelihood) -> Any:
    return numba.njit(_function(op))


@register_funcify_and_cache_key(LogLikelihood)
def _funcify(op: LogLikelihood, **_: Any) -> tuple[Any, str]:
    return numba_njit(_function(op)), f"bayesdfm_{op.kernel}_{_KEY}"
