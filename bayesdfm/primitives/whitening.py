"""A posterior in coordinates z where it is nearly a standard normal.

The map is linear, so the posterior is unchanged. NUTS then takes a few long steps per draw, however
correlated the parameters are.
"""

from typing import NamedTuple

import numpy as np

from bayesdfm.internals.calls import call_density
from bayesdfm.internals.jit import Floats, Ints, kernel, reordered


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


@reordered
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
    out = call_density(data.address, point, data.packed)[0]
    for i in range(size):
        step[i] = data.scale[i] * out[i + 1]
    if not len(data.root):
        return out[0], Position(step)
    slope = np.zeros(size)
    _triangle(data.root, step, slope, True)
    return out[0], Position(slope)
