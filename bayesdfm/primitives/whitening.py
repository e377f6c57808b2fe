"""A posterior in coordinates z where it is nearly a standard normal, as nutpie calls it.

The map is linear, so the posterior is unchanged. NUTS then takes a few long steps per draw, however
correlated the parameters are.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesdfm.internals.hints import Floats, Floats1, Ints1
from bayesdfm.internals.jit import (
    by_address,
    call_density,
    callback,
    floats_at,
    kernel,
    reordered,
    viewer,
)

_NOT_FINITE = 4  # tells nutpie to count a divergence, and go on


class Whitened(NamedTuple):
    """For one chain. Valid in this process only, while the function at `address` lives."""

    address: int
    packed: Ints1
    centre: Floats1
    scale: Floats1
    root: Ints1  # from `halved`, or empty
    draws: Ints1  # (1,) counts those made so far


_view = viewer(Whitened)


def halved(root: Floats) -> Ints1:
    """Return the rows of an upper triangle end to end, two numbers to a word.

    Reading the matrix is most of the cost of multiplying by it. Any matrix gives valid coordinates,
    so rounding it to single precision loses nothing.
    """
    entries = root[np.triu_indices(len(root))]
    return np.pad(entries, (0, len(entries) % 2)).astype(np.float32).view(np.int64)


@reordered
def _triangle(words: Ints1, x: Floats, out: Floats, transposed: bool) -> None:
    """Add the product with x."""
    root, start = words.view(np.float32), 0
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
def _point(data: Whitened, z: Floats1) -> Floats1:
    point, dense = np.empty(len(z)), len(data.root) > 0
    for i in range(len(z)):
        point[i] = 0.0 if dense else z[i]
    if dense:
        _triangle(data.root, z, point, False)
    for i in range(len(z)):
        point[i] = data.centre[i] + data.scale[i] * point[i]
    return point


@reordered
def _pull_back(data: Whitened, gradient: Floats, work: Floats, slope: Floats) -> float:
    """Fill the `slope` for z, and return a sum that is finite if all of it is."""
    total, dense = 0.0, len(data.root) > 0
    for i in range(len(slope)):
        work[i] = data.scale[i] * gradient[i]
        slope[i], total = 0.0 if dense else work[i], total + work[i]
    if dense:
        _triangle(data.root, work, slope, True)
    return total


@callback
def whitened_density(size: int, z_at: int, slope_at: int, value_at: int, data_at: int) -> int:
    """Write the log density at z and its gradient. All but `size` are addresses."""
    data = _view(data_at, data_at)
    point = _point(data, floats_at(z_at, size))
    try:
        out = call_density(data.address, (point, data.packed))[0]
    except Exception:  # such as an eigenproblem that does not converge
        return _NOT_FINITE
    floats_at(value_at, 1)[0] = out[0]
    total = out[0] + _pull_back(data, out[1:], point, floats_at(slope_at, size))
    return 0 if math.isfinite(total) else _NOT_FINITE


@callback
def keep_draw(size: int, kept: int, z_at: int, out_at: int, data_at: int) -> int:
    """Hand back z as it is, and count it."""
    z, out = floats_at(z_at, size), floats_at(out_at, kept)
    for i in range(size):
        out[i] = z[i]
    _view(data_at, data_at).draws[0] += 1
    return 0


@by_address
def orbit(
    data: Whitened, z: Floats1, force: Floats1, momentum: Floats1, angle: float, steps: int
) -> float:
    """Move the three arrays along a Hamiltonian path, and return the log density at its end.

    A standard normal's path is a circle, which is followed exactly. The `force`, what the gradient
    has beyond that normal's, acts between the turns. No steps only compute the density and force.
    """
    cos, sin, kick, value = math.cos(angle), math.sin(angle), math.tan(angle / 2), 0.0
    for _ in range(max(steps, 1)):
        for i in range(len(z) if steps else 0):
            pushed = momentum[i] + kick * force[i]
            z[i], momentum[i] = cos * z[i] + sin * pushed, cos * pushed - sin * z[i]
        point = _point(data, z)
        out = call_density(data.address, (point, data.packed))[0]
        value = out[0]
        if not math.isfinite(value + _pull_back(data, out[1:], point, force)):
            return -math.inf
        for i in range(len(z)):
            force[i] += z[i]
            momentum[i] += kick * force[i]
    return value
