"""Linear algebra on the leading blocks of small arrays, in place and without allocation.

Numba does not check bounds: callers pass sizes that fit, and outputs that overlap no input.
"""

from bayesdfm.internals.hints import Floats
from bayesdfm.internals.jit import BACKEND, inlined, inner

add_row = BACKEND.add_row  # (x, a, i, out, k, columns): out[k] += x * a[i]; a vector is one row
apply = BACKEND.apply  # (x, b, out, depth, columns): out = x @ b, for a vector x
multiply = BACKEND.multiply  # (a, b, out, rows, depth, columns): out = a @ b


@inlined
def transpose(a: Floats, out: Floats, rows: int, columns: int) -> None:
    """Set ``out = a.T``."""
    for i in range(rows):
        for j in range(columns):
            out[j, i] = a[i, j]


@inlined
def copy(a: Floats, out: Floats, rows: int, columns: int) -> None:
    """Set ``out = a``."""
    for i in range(rows):
        for j in range(columns):
            out[i, j] = a[i, j]


@inlined
def clear(out: Floats, rows: int, columns: int) -> None:
    """Set ``out = 0``."""
    for i in range(rows):
        for j in range(columns):
            out[i, j] = 0.0


@inlined
def dot(x: Floats, y: Floats, n: int) -> float:
    """Return ``x @ y`` for vectors."""
    total = 0.0
    for i in range(n):
        total += x[i] * y[i]
    return total


@inlined
def add(a: Floats, scale: float, out: Floats, rows: int, columns: int) -> None:
    """Set ``out += scale * a``."""
    for i in range(rows):
        for j in range(columns):
            out[i, j] += scale * a[i, j]


@inlined
def symmetrise(a: Floats, n: int) -> None:
    """Copy the upper triangle into the lower."""
    for i in range(n):
        for j in range(i):
            a[i, j] = a[j, i]


@inner
def agree(a: Floats, b: Floats, n: int) -> bool:
    """Tell whether two symmetric matrices are equal to twelve digits."""
    tolerance = 0.0
    for i in range(n):
        tolerance = max(tolerance, 1e-12 * abs(a[i, i]))
    for i in range(n):
        for j in range(i + 1):
            if not abs(a[i, j] - b[i, j]) <= tolerance:
                return False
    return True


@inlined
def invert_plus_identity(a: Floats, out: Floats, n: int) -> float:
    """Set ``out`` to the inverse of ``I + a``, destroy ``a``, and return the determinant."""
    for i in range(n):
        a[i, i] += 1.0
    return invert(a, out, n)


@inlined
def invert(a: Floats, out: Floats, n: int) -> float:
    """Set ``out`` to the inverse of ``a``, destroy ``a``, and return its determinant."""
    if n != 2:
        return _eliminate(a, out, n)
    determinant = a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0]
    scale = 1.0 / determinant
    out[0, 0], out[0, 1] = scale * a[1, 1], -scale * a[0, 1]
    out[1, 0], out[1, 1] = -scale * a[1, 0], scale * a[0, 0]
    return determinant


@inner
def _eliminate(a: Floats, b: Floats, n: int) -> float:
    for i in range(n):
        for j in range(n):
            b[i, j] = 1.0 if i == j else 0.0
    determinant = 1.0
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            if abs(a[i, k]) > abs(a[pivot, k]):
                pivot = i
        if pivot != k:
            determinant = -determinant
            for j in range(k, n):
                a[k, j], a[pivot, j] = a[pivot, j], a[k, j]
            for j in range(n):
                b[k, j], b[pivot, j] = b[pivot, j], b[k, j]
        determinant *= a[k, k]
        scale = 1.0 / a[k, k]
        for j in range(k, n):
            a[k, j] *= scale
        for j in range(n):
            b[k, j] *= scale
        for i in range(n):
            x = a[i, k]
            if i != k and x != 0.0 and n >= 8:
                add_row(-x, a, k, a, i, n)  # the entries up to k are not read again
                add_row(-x, b, k, b, i, n)
            elif i != k and x != 0.0:
                for j in range(k + 1, n):
                    a[i, j] -= x * a[k, j]
                for j in range(n):
                    b[i, j] -= x * b[k, j]
    return determinant


@inner
def square_root(a: Floats, out: Floats, n: int) -> None:
    """Fill zeroed ``out`` so that ``out @ out.T = a``, which may be singular and is destroyed."""
    floor = 0.0
    for k in range(n):  # Cholesky with pivoting
        pivot = 0
        for i in range(n):
            if a[i, i] > a[pivot, pivot]:
                pivot = i
        floor = max(floor, 1e-14 * a[pivot, pivot])
        if not a[pivot, pivot] > floor:
            return
        scale = a[pivot, pivot] ** -0.5
        for i in range(n):
            out[i, k] = scale * a[i, pivot]
        for i in range(n):
            for j in range(n):
                a[i, j] -= out[i, k] * out[j, k]
