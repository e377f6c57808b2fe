"""The compiled likelihoods as PyTensor Ops."""

import hashlib
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayesdfm.bayes import bridge, whitening
from bayesdfm.primitives.jit import SOURCE_HASH
from bayesdfm.primitives.linear import linear_loglikelihood
from bayesdfm.primitives.roots import explosive_root
from bayesdfm.primitives.switching import switching_loglikelihood
from bayesdfm.primitives.varying import varying_loglikelihood

PACKED, FIXED = "packed_data", "fixed_"
_KERNELS: dict[str, Any] = {
    "linear": linear_loglikelihood,
    "switching": switching_loglikelihood,
    "varying": varying_loglikelihood,
    "root": explosive_root,
    "whitened": whitening.whitened_density,
}
_SOURCES = b"".join(Path(x.__file__ or "").read_bytes() for x in (bridge, whitening))
_KEY = hashlib.sha256(_SOURCES + SOURCE_HASH.encode()).hexdigest()


def fixed(name: str, values: Any) -> Any:
    """Mark numbers that depend on the data. `compile_density` keeps them out of its code."""
    return pt.constant(np.array(values, dtype=float, order="C"), name=FIXED + name)


def loglikelihood(kernel: str, data: Any, parameters: Any, name: str | None = PACKED) -> Any:
    """Return a kernel's value as a differentiable scalar of symbolic `parameters`.

    The data are a shared variable called `name`, or without a name a constant.
    """
    inputs = [pt.as_tensor_variable(x).astype("float64") for x in parameters]
    parameter_type = bridge.type_of_parameters(type(parameters), [x.ndim for x in inputs])
    words = bridge.pack(data)
    packed = pytensor.shared(words, name=name, borrow=True) if name else pt.constant(words)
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
        data = bridge.unpack(inputs[0], self.data_type)
        arrays = (np.array(x, order="C") for x in inputs[1:])
        value, gradient = _KERNELS[self.kernel](data, self.parameter_type.instance_class(*arrays))
        for output, each in zip(outputs, [np.asarray(value), *gradient], strict=True):
            output[0] = each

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


@register_funcify_and_cache_key(LogLikelihood)
def _funcify(op: LogLikelihood, **_: Any) -> tuple[Any, str]:
    return numba_njit(
        bridge.caller(_KERNELS[op.kernel], op.data_type, op.parameter_type)
    ), f"bayesdfm_{op.kernel}_{_KEY}"
