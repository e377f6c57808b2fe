"""A Gaussian update of a state, and what it leaves of each observation.

The state has prior covariance S and mean zero. Row j of Z sees the value ``v[j]`` with information
``c[j]``, which may be negative so long as the posterior is proper.
"""

import math
from typing import NamedTuple

from bayesdfm.internals.hints import Floats
from bayesdfm.internals.jit import inner
from bayesdfm.primitives.small import add_row, apply, clear, dot, invert_plus_identity, multiply


class Problem(NamedTuple):
    """The first `used` rows and `size` entries of these arrays; or derivatives for them."""

    rows: Floats  # Z
    values: Floats  # v
    covariance: Floats  # S
    used: int
    size: int


class Update(NamedTuple):
    """With ``C = Z' c Z`` and ``M = (I + C S)^-1``."""

    inverse: Floats  # M'
    covariance: Floats  # W = S M
    information: Floats  # C
    innovation: Floats  # g = M Z' c v
    mean: Floats  # S g
    reach: Floats  # Z W
    errors: Floats  # v - Z S g
    squares: Floats  # their expected squares


@inner
def update(p: Problem, information: Floats, out: Update, work: Floats) -> float:
    """Fill `out`, and return minus the divergence of the posterior from the prior."""
    n, d, scaled, first = p.used, p.size, work[0], work[1]
    clear(scaled, n, d)
    for j in range(n):
        add_row(information[j], p.rows, j, scaled, j, d)
    multiply(p.rows.T, scaled, out.information, d, n, d)
    multiply(p.covariance, out.information, first, d, d, d)
    total = -math.log(invert_plus_identity(first, out.inverse, d))
    multiply(out.inverse, p.covariance, out.covariance, d, d, d)
    apply(p.values, scaled, first[0], n, d)
    apply(first[0], out.inverse, out.innovation, d, d)
    apply(out.innovation, p.covariance, out.mean, d, d)
    multiply(p.rows, out.covariance, out.reach, n, d, d)
    for j in range(n):
        error, variance = p.values[j], 0.0
        for u in range(d):
            error -= p.rows[j, u] * out.mean[u]
            variance += p.rows[j, u] * out.reach[j, u]
        out.errors[j], out.squares[j] = error, error * error + variance
        total += information[j] * variance
    return 0.5 * (total - dot(out.mean, out.innovation, d))


@inner
def update_pullback(
    p: Problem,
    information: Floats,
    found: Update,
    d_value: float,
    d_squares: Floats,
    d_state: Floats,
    last: bool,
    d_p: Problem,
    work: Floats,
) -> None:
    """Add to `d_p`, and turn `d_squares` into derivatives for the information.

    Only the `last` update of a period has derivatives for its value and its state. Those for the
    covariance are in the first rows of `d_state`, and those for the mean in its last row. The
    derivative for S is not made symmetric.
    """
    n, d, scaled, first, second, d_gram = p.used, p.size, work[0], work[1], work[2], work[3]
    d_mean, pull, push, d_errors = work[4, 0], work[4, 1], work[4, 2], work[4, 3]
    clear(scaled, n, d)
    for j in range(n):
        slope = d_squares[j] + 0.5 * d_value * information[j]
        d_errors[j] = -2.0 * slope * found.errors[j]
        add_row(slope, p.rows, j, scaled, j, d)
    apply(d_errors, p.rows, d_mean, n, d)
    multiply(p.rows.T, scaled, first, d, n, d)
    if last:
        add_row(1.0, d_state, len(d_state) - 1, d_mean, 0, d)
        for u in range(d):
            add_row(1.0, d_state, u, first, u, d)
    apply(d_mean, found.covariance, pull, d, d)
    apply(d_mean, found.inverse, push, d, d)
    multiply(first, found.covariance, second, d, d, d)
    multiply(found.covariance, second, d_gram, d, d, d)  # minus the derivative for C
    if last:  # the value adds (g g' - M C) / 2 to the derivative for S
        add_row(0.5 * d_value, found.innovation, 0, push, 0, d)
    multiply(first, found.inverse, second, d, d, d)
    for u in range(d if last else 0):
        add_row(-0.5 * d_value, found.information, u, second, u, d)
    multiply(found.inverse.T, second, first, d, d, d)
    for u in range(d):
        add_row(push[u], found.innovation, 0, first, u, d)
        add_row(1.0, first, u, d_p.covariance, u, d)
    multiply(p.rows, d_gram, scaled, n, d, d)
    for j in range(n):
        c, error, slope, along, square = (
            information[j],
            found.errors[j],
            2.0 * d_squares[j],
            0.0,
            0.0,
        )
        for u in range(d):
            along += p.rows[j, u] * pull[u]
            square += p.rows[j, u] * scaled[j, u]
        d_squares[j], d_error = along * error - square, slope * error + c * along
        d_p.values[j] += d_error
        add_row(slope, found.reach, j, d_p.rows, j, d)
        add_row(c * error, pull, 0, d_p.rows, j, d)
        add_row(-2.0 * c, scaled, j, d_p.rows, j, d)
        add_row(-d_error, found.mean, 0, d_p.rows, j, d)
