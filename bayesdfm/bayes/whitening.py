"""A posterior in coordinates z where it is nearly a standard normal, as in `mode.Normal`.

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
    centre: Floats  # followed by the density's constants
    scale: Floats
    root: Floats  # the rows of an upper triangle end to end, or empty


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


@numba.njit(fastmath={"contract", "reassoc"}, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _triangle(root: Floats, x: Floats, out: Floats, transposed: bool) -> None:
    """Add the product with x. One copy of half the matrix stays in the processor's cache."""
    start = 0
    for i in range(len(x)):
        row, total = root[start : start + len(x) - i], 0.0
        start += len(row)
        if transposed:
            tail, weight = out[i:], x[i]
            for j in range(len(row)):
                tail[j] += weight * row[j]
        else:
            tail = x[i:]
            for j in range(len(row)):
                total += row[j] * tail[j]
            out[i] += total


@kernel
def whitened_density(data: Whitened, position: Position) -> tuple[float, Position]:
    """Return the log density at z, and its gradient."""
    size, point, step = len(position.z), data.centre.copy(), position.z.copy()
    if len(data.root):
        step.fill(0.0)
        _triangle(data.root, position.z, step, False)
    for i in range(size):
        point[i] += data.scale[i] * step[i]
    out = _call(data.address, point, data.packed)[0]
    for i in range(size):
        step[i] = data.scale[i] * out[i + 1]
    if not len(data.root):
        return out[0], Position(step)
    slope = np.zeros(size)
    _triangle(data.root, step, slope, True)
    return out[0], Position(slope)
