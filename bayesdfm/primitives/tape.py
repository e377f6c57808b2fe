"""A function of one vector as a list of steps, which one kernel runs forward and then in reverse.

The steps are data, so the same compiled code serves every model, of any size. Each step fills a run
of `values` from earlier ones. The point is at the start of `values`.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesdfm.internals.hints import Floats, Floats1, Floats2, Ints1, Ints2
from bayesdfm.internals.jit import by_address, call_entry, inner, kernel, viewer

# A step is a row (code, out, count, a, i, b, j), which fills `count` values from `out` on.
SUM = 0  # of i terms each, whose places are listed in `lists` from a on
DOT = 1  # of a matrix at a, with i rows, and one at b, with j rows
KNOWN_DOT = 2  # the same, where the first matrix is a constant
CALL = 3  # of the entry at address j, with data and header in `lists` at a and b; gradient at i
PULL = 4  # does nothing forward. In reverse, passes a call's gradient at b to its parameter at a
# The others work on single numbers, from a and b on, with strides i and j of zero or one.
(
    TIMES, LESS_BY, OVER, KEEP, LESS, AT_MOST, EQUAL, POWER, ABS, EXP, EXPM1, LOG, LOG1P, SQRT,
    TANH, ARCTANH, SIGMOID, SOFTPLUS, LOG_GAMMA, ERF, ERFC,
) = range(5, 26)  # fmt: skip
# The derivative of the result for each value, and of each value for its two arguments.
ADJOINT, FIRST, SECOND = range(3)


class Tape(NamedTuple):
    """It is its own work space, so each thread needs a copy. Valid in this process only."""

    steps: Ints2  # (S, 7)
    lists: Ints1
    values: Floats1  # (M,) with the constants in place
    slopes: Floats2  # (3, M) the derivatives that are named above
    size: int  # of the point
    result: int  # its place


_view_tape = viewer(Tape)


@by_address
def tape_density(point: Floats1, packed: Ints1) -> tuple[Floats]:
    """Return a packed tape's result, followed by its gradient."""
    tape = _view_tape(packed.ctypes.data, packed.ctypes.data)
    run_tape(tape, point)
    return (_reverse(tape),)


@by_address
def run_tape(tape: Tape, point: Floats1) -> None:
    """Fill the values."""
    listed, body = np.intp(tape.lists.ctypes.data), np.intp(tape.values.ctypes.data)
    s = -1
    while True:
        s = _forward(tape, point, s + 1)
        if s == len(tape.steps):
            return
        _, out, _, a, i, b, j = _step(tape.steps, s)
        tape.values[out] = call_entry(j, (listed + 8 * a, listed + 8 * b, body, body + 8 * i))


@kernel
def _forward(tape: Tape, point: Floats1, first: int) -> int:
    """Take steps from one on, and return the first that is a call."""
    v, lists = tape.values, tape.lists
    for k in range(0 if first else tape.size):
        v[k] = point[k]
    for s in range(first, len(tape.steps)):
        code, out, count, a, i, b, j = _step(tape.steps, s)
        if code == SUM:
            _sum(v, lists[a:], v[out : out + count], i)
        elif code <= KNOWN_DOT:
            left, right = v[a : a + i * j], v[b : b + j * (count // i)]
            np.dot(left.reshape(i, j), right.reshape(j, -1), v[out : out + count].reshape(i, -1))
        elif code == CALL:
            return s
        elif code != PULL:
            _elementwise(code, v, tape.slopes, out, count, a, i, b, j)
    return len(tape.steps)


@kernel
def _reverse(tape: Tape) -> Floats:
    v, d = tape.values, tape.slopes[ADJOINT]
    for k in range(len(d)):
        d[k] = 0.0
    d[tape.result] = 1.0
    for s in range(len(tape.steps) - 1, -1, -1):
        code, out, count, a, i, b, j = _step(tape.steps, s)
        if code == SUM:
            _spread(d, tape.lists[a:], d[out : out + count], i)
        elif code <= KNOWN_DOT:
            left, right = v[a : a + i * j], v[b : b + j * (count // i)]
            above = d[out : out + count].reshape(i, -1)
            if code == DOT:
                _add(np.dot(above, right.reshape(j, -1).T).ravel(), 1.0, d[a:])
            _add(np.dot(left.reshape(i, j).T, above).ravel(), 1.0, d[b:])
        elif code == PULL:
            _add(v[b : b + count], d[out], d[a:])
        elif code != CALL:
            _chain(tape.slopes, out, count, a, i, b, j)
    found = np.empty(tape.size + 1)
    found[0] = v[tape.result]
    for k in range(tape.size):
        found[k + 1] = d[k]
    return found


@inner
def _step(steps: Ints2, s: int) -> tuple[int, int, int, int, int, int, int]:
    x = steps[s]
    return x[0], x[1], x[2], x[3], x[4], x[5], x[6]


@inner
def _sum(v: Floats, places: Ints1, out: Floats, terms: int) -> None:
    for k in range(len(out)):
        total = 0.0
        for m in range(terms):
            total += v[np.uintp(places[np.uintp(k * terms + m)])]
        out[k] = total


@inner
def _spread(d: Floats, places: Ints1, above: Floats, terms: int) -> None:
    for k in range(len(above)):
        slope = above[k]
        for m in range(terms):
            d[np.uintp(places[np.uintp(k * terms + m)])] += slope


@inner
def _add(x: Floats, scale: float, out: Floats) -> None:
    for k in range(len(x) if scale != 0.0 else 0):
        out[k] += scale * x[k]


@inner
def _chain(slopes: Floats, out: int, count: int, a: int, i: int, b: int, j: int) -> None:
    d, first, second = slopes[ADJOINT], slopes[FIRST, out:], slopes[SECOND, out:]
    for k in range(count):
        above = d[np.uintp(out + k)]
        if above != 0.0:  # a branch that is not taken may have infinite slopes
            d[np.uintp(a + k * i)] += above * first[k]
            d[np.uintp(b + k * j)] += above * second[k]


@inner
def _elementwise(
    code: int, v: Floats, slopes: Floats, out: int, count: int, a: int, i: int, b: int, j: int
) -> None:
    found, first, second = v[out:], slopes[FIRST, out:], slopes[SECOND, out:]
    for k in range(count):
        x, y = v[np.uintp(a + k * i)], v[np.uintp(b + k * j)]
        dx = dy = 0.0
        if code == TIMES:
            value, dx, dy = x * y, y, x
        elif code == LESS_BY:
            value, dx, dy = x - y, 1.0, -1.0
        elif code == OVER:
            value, dx = x / y, 1.0 / y
            dy = -value * dx
        elif code == KEEP:
            value, dx = (x, 1.0) if y != 0.0 else (0.0, 0.0)
        elif code <= EQUAL:
            value = 1.0 * (x < y if code == LESS else x <= y if code == AT_MOST else x == y)
        elif code == POWER:
            value, dx = x**y, y * x ** (y - 1.0) if y != 0.0 else 0.0
            dy = value * math.log(x) if x != 0.0 else 0.0
        else:
            value, dx = _function(code, x)
        found[k], first[k], second[k] = value, dx, dy


@inner
def _function(code: int, x: float) -> tuple[float, float]:
    """Return a function of one number, and its derivative."""
    if code == ABS:
        return abs(x), 1.0 * (x > 0.0) - 1.0 * (x < 0.0)
    if code <= EXPM1:
        power = math.exp(x)
        return power if code == EXP else math.expm1(x), power
    if code == LOG:
        return math.log(x), 1.0 / x
    if code == LOG1P:
        return math.log1p(x), 1.0 / (1.0 + x)
    if code == SQRT:
        return math.sqrt(x), 0.5 / math.sqrt(x)
    if code == TANH:
        value = math.tanh(x)
        return value, 1.0 - value * value
    if code == ARCTANH:
        return math.atanh(x), 1.0 / (1.0 - x * x)
    if code <= SOFTPLUS:
        small = math.exp(-abs(x))
        share = (1.0 if x > 0.0 else small) / (1.0 + small)
        if code == SIGMOID:
            return share, small / (1.0 + small) ** 2
        return max(x, 0.0) + math.log1p(small), share
    if code == LOG_GAMMA:
        return math.lgamma(x), _digamma(x)
    slope = 2.0 / math.sqrt(math.pi) * math.exp(-x * x)
    return (math.erf(x), slope) if code == ERF else (math.erfc(x), -slope)


@inner
def _digamma(x: float) -> float:
    """Recur up to where the asymptotic series is good to 1e-12."""
    if not x > -1e4:
        return math.nan
    total = 0.0
    while x < 12.0:
        total, x = total - 1.0 / x, x + 1.0
    u = 1.0 / (x * x)
    return total + math.log(x) - 0.5 / x - u * (1 / 12 - u * (1 / 120 - u * (1 / 252 - u / 240)))
