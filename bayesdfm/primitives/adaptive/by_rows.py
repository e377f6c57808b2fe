"""The same update as in `update`, worked among the rows. It is cheaper if they are the fewer.

With ``R = Z S``, ``K = R Z'`` and ``N = (I + K c)^-1``, the errors are ``N v`` and their covariance
``P = N K``. The rounds of a period share R and K, and only the last is lifted to the state.
Here an `Update` has N as its `inverse`, P as its `reach`, and ``c N v`` as its `innovation`.
"""

import math
from typing import NamedTuple

from bayesdfm.internals.hints import Floats
from bayesdfm.internals.jit import inner
from bayesdfm.primitives.adaptive.update import Problem, Update
from bayesdfm.primitives.small import (
    add,
    add_row,
    apply,
    clear,
    dot,
    invert_plus_identity,
    multiply,
    transpose,
)


class Shared(NamedTuple):
    """R and K; or derivatives for them."""

    reach: Floats
    gram: Floats


@inner
def share(p: Problem, x: Shared, work: Floats) -> None:
    """Fill K, given R."""
    transpose(p.rows, work[0], p.used, p.size)
    multiply(x.reach, work[0], x.gram, p.used, p.size, p.used)


@inner
def update_rows(
    p: Problem, x: Shared, information: Floats, last: bool, out: Update, work: Floats
) -> float:
    """Do as `update` does. Only the `last` round fills the state's mean and covariance."""
    n, d, first, second = p.used, p.size, work[0], work[1]
    for i in range(n):
        for j in range(n):
            first[i, j] = x.gram[i, j] * information[j]
    total = -math.log(invert_plus_identity(first, out.inverse, n))
    multiply(out.inverse, x.gram, out.reach, n, n, n)
    for j in range(n):
        error, variance = dot(out.inverse[j], p.values, n), out.reach[j, j]
        out.errors[j], out.squares[j] = error, error * error + variance
        out.innovation[j] = information[j] * error
        total += information[j] * variance - out.innovation[j] * (p.values[j] - error)
    if last:
        apply(out.innovation, x.reach, out.mean, n, d)
        multiply(out.inverse, x.reach, first, n, n, d)
        clear(second, n, d)
        for j in range(n):
            add_row(-information[j], first, j, second, j, d)
        multiply(x.reach.T, second, out.covariance, d, n, d)
        add(p.covariance, 1.0, out.covariance, d, d)
    return 0.5 * total


@inner
def rows_update_pullback(
    p: Problem,
    x: Shared,
    information: Floats,
    found: Update,
    d_value: float,
    d_squares: Floats,
    d_state: Floats,
    last: bool,
    d_p: Problem,
    d_x: Shared,
    work: Floats,
) -> None:
    """Do as `update_pullback` does, but leave to `share_pullback` what goes through R and K."""
    n, c, g, inverse = p.used, information, found.innovation, found.inverse
    d_g, d_errors, pull, d_c = work[4, 0], work[4, 1], work[4, 2], work[4, 3]
    first, second = work[0], work[3]
    for j in range(n):
        d_g[j], d_c[j] = -d_value * (p.values[j] - found.errors[j]), 0.0
    if last:
        _lift_pullback(p, x, c, found, d_state, d_p, d_x, work)
    clear(first, n, n)
    for j in range(n):
        weight = d_squares[j] + 0.5 * d_value * c[j]
        add_row(weight, inverse, j, first, j, n)
        d_errors[j] = 2.0 * d_squares[j] * found.errors[j] + c[j] * d_g[j]
        for i in range(n):
            d_c[i] -= weight * found.reach[j, i] ** 2
    apply(d_errors, inverse, pull, n, n)
    multiply(inverse.T, first, second, n, n, n)
    for j in range(n):
        d_squares[j] = d_c[j] + (d_g[j] - dot(found.reach[j], d_errors, n)) * found.errors[j]
        d_p.values[j] += pull[j]
        add_row(1.0, second, j, d_x.gram, j, n)
        add_row(-pull[j] - 0.5 * d_value * g[j], g, 0, d_x.gram, j, n)
        add_row(-0.5 * d_value * c[j], inverse, j, d_x.gram, j, n)


@inner
def _lift_pullback(
    p: Problem,
    x: Shared,
    c: Floats,
    found: Update,
    d_state: Floats,
    d_p: Problem,
    d_x: Shared,
    work: Floats,
) -> None:
    """Start the derivatives for R and K, and add to the caller's work."""
    n, d, moved, first, second = p.used, p.size, work[0], work[1], work[2]
    d_g, d_c, d_mean = work[4, 0], work[4, 3], d_state[len(d_state) - 1]
    add(d_state, 1.0, d_p.covariance, d, d)
    multiply(found.inverse, x.reach, first, n, n, d)
    multiply(first, d_state, moved, n, d, d)  # N R dW
    clear(d_x.reach, n, d)
    clear(second, n, d)
    for j in range(n):
        d_g[j] += dot(x.reach[j], d_mean, d)
        d_c[j] -= dot(moved[j], first[j], d)
        add_row(-2.0 * c[j], moved, j, d_x.reach, j, d)
        add_row(found.innovation[j], d_mean, 0, d_x.reach, j, d)
        add_row(c[j], moved, j, second, j, d)
    for j in range(n):
        for u in range(d):
            moved[u, j] = c[j] * first[j, u]
    multiply(second, moved, d_x.gram, n, d, n)


@inner
def share_pullback(p: Problem, x: Shared, d_x: Shared, d_p: Problem, work: Floats) -> None:
    """Add to `d_p` what reaches it through R and K."""
    n, d, first = p.used, p.size, work[0]
    multiply(d_x.gram, p.rows, first, n, n, d)
    add(first, 1.0, d_x.reach, n, d)
    multiply(d_x.gram.T, x.reach, first, n, n, d)
    add(first, 1.0, d_p.rows, n, d)
    multiply(d_x.reach, p.covariance, first, n, d, d)
    add(first, 1.0, d_p.rows, n, d)
    multiply(p.rows.T, d_x.reach, first, d, n, d)
    add(first, 1.0, d_p.covariance, d, d)
