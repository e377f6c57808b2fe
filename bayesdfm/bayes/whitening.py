"""A posterior in coordinates z where it is nearly a standard normal: ``x = mode + root @ z``.

The map is linear, so the posterior is unchanged. NUTS then takes a few long steps per draw, however
correlated the parameters are.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic

from bayesdfm.primitives.jit import Floats, Ints, kernel

_ARGUMENTS = (numba.float64[::1], numba.int64[::1])
_RETURNED = types.UniTuple(numba.float64[:], 1)


class Whitened(NamedTuple):
    """Valid in this process only, while the function at `address` lives."""

    address: int
    packed: Ints
    mode: Floats
    root: Floats


class Position(NamedTuple):
    """The only parameter of `whitened_density`."""

    z: Floats


def address_of(function: Any) -> int:
    """Return where the machine code of a `Density.function` starts."""
    (compiled,) = function.overloads.values()  # it has run once, with `_ARGUMENTS`
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


@intrinsic
def _call(context: Any, address: Any, point: Any, packed: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = context.call_conv.get_function_type(_RETURNED, _ARGUMENTS)
        function = builder.inttoptr(values[0], kind.as_pointer())
        status, out = context.call_conv.call_function(
            builder, function, _RETURNED, _ARGUMENTS, values[1:]
        )
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return out

    return _RETURNED(types.int64, *_ARGUMENTS), generate


@kernel
def whitened_density(data: Whitened, position: Position) -> tuple[float, Position]:
    """Return the log density at z, and its gradient."""
    point = np.dot(data.root, position.z)
    for i in range(len(point)):
        point[i] += data.mode[i]
    out = _call(data.address, point, data.packed)[0]
    for i in range(len(point)):
        point[i] = out[i + 1]
    return out[0], Position(np.dot(point, data.root))
