"""Products of the leading blocks of small matrices, from tiles."""

from functools import partial

from bayesdfm.internals.hints import Floats, Low
from bayesdfm.internals.tuned.compiling import compiled
from bayesdfm.internals.tuned.tile import by_rows, row_sum, strided, tile

_inlined, _inner = partial(compiled, style="inlined"), partial(compiled, style="inner")
_1x1, _1x2, _1x4, _1x8 = (tile(1, width) for width in (1, 2, 4, 8))
_4x1, _4x2, _4x4, _4x8 = (tile(4, width) for width in (1, 2, 4, 8))
_1, _2, _4, _8 = (row_sum(width) for width in (1, 2, 4, 8))


@_inlined
def add_row(x: float, a: Floats, i: int, out: Floats, k: int, columns: int) -> None:
    """Set ``out[k] += x * a[i]``. A vector counts as a matrix with that one row."""
    source, target, j = by_rows(a), by_rows(out), 0
    while j + 8 <= columns:
        _8(x, source, i, target, k, j)
        j += 8
    if columns & 4:
        _4(x, source, i, target, k, j)
        j += 4
    if columns & 2:
        _2(x, source, i, target, k, j)
    if columns & 1:
        _1(x, source, i, target, k, columns - 1)


@_inlined
def apply(x: Floats, b: Floats, out: Floats, depth: int, columns: int) -> None:
    """Set ``out = x @ b`` for a vector ``x``."""
    _multiply_row(strided(x), by_rows(b), by_rows(out), 0, depth, columns)


@_inlined
def multiply(a: Floats, b: Floats, out: Floats, rows: int, depth: int, columns: int) -> None:
    """Set ``out = a @ b``."""
    left, right, product = strided(a), by_rows(b), by_rows(out)
    if rows == depth == columns == 2:
        _1x2(left, right, product, 0, 0, 2)
        _1x2(left, right, product, 1, 0, 2)
    elif rows == columns == 1:
        _1x1(left, right, product, 0, 0, depth)
    else:
        _multiply(left, right, product, rows, depth, columns)


@_inner
def _multiply(a: Low, b: Low, out: Low, rows: int, depth: int, columns: int) -> None:
    if rows < 4:
        for i in range(rows):
            _multiply_row(a, b, out, i, depth, columns)
        return
    for i in range(0, rows, 4):
        top = min(i, rows - 4)  # the last tile of a row or column overlaps the one before it
        if columns >= 8:
            for j in range(0, columns, 8):
                _4x8(a, b, out, top, min(j, columns - 8), depth)
        elif columns >= 4:
            _4x4(a, b, out, top, 0, depth)
            if columns > 4:
                _4x4(a, b, out, top, columns - 4, depth)
        else:
            if columns & 2:
                _4x2(a, b, out, top, 0, depth)
            if columns & 1:
                _4x1(a, b, out, top, columns - 1, depth)


@_inlined
def _multiply_row(a: Low, b: Low, out: Low, i: int, depth: int, columns: int) -> None:
    j = 0
    while j + 8 <= columns:
        _1x8(a, b, out, i, j, depth)
        j += 8
    if columns & 4:
        _1x4(a, b, out, i, j, depth)
        j += 4
    if columns & 2:
        _1x2(a, b, out, i, j, depth)
    if columns & 1:
        _1x1(a, b, out, i, columns - 1, depth)
