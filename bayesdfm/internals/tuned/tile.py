"""One tile of a matrix product, held in vector registers.

State matrices have 2 to 40 rows. At that size a call to BLAS costs more than the arithmetic, and
the compiler does not vectorise such short loops, so the vector instructions are spelled out. They
are plain LLVM vectors, which every processor's back end lowers to what it has.
"""

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from bayesdfm.internals.hints import Low

_FUSED = ["contract"]
_POINTER = types.CPointer(types.float64)
_STRIDED, _ROWS = (
    types.Tuple([_POINTER, types.intp, types.intp]),
    types.Tuple([_POINTER, types.intp]),
)


def _bare(kind: Low) -> Low:
    """Make a function from a matrix, or a vector as one row, to its start and its strides.

    These are a quarter as much to pass as an array, and the same type for any layout.
    """

    def generate(context: Low, builder: Low, signature: Low, arguments: Low) -> Low:
        (given,) = signature.args
        array = context.make_array(given)(context, builder, arguments[0])
        strides = [cgutils.intp_t(0), *cgutils.unpack_tuple(builder, array.strides)][-2:]
        if given.layout == "C":
            strides[1] = cgutils.intp_t(8)
        return context.make_tuple(builder, kind, [array.data, *strides][: len(kind)])

    def typed(context: Low, x: Low) -> Low:
        suits = x.dtype == types.float64 and x.ndim <= 2 and (x.layout == "C" or kind == _STRIDED)
        return (kind(x), generate) if suits else None

    return intrinsic(typed)


strided, by_rows = _bare(_STRIDED), _bare(_ROWS)


def tile(height: int, width: int) -> Low:
    """Make ``f(a, b, out, i, j, depth)``, which fills ``out[i:i+height, j:j+width]`` of ``a @ b``.

    `a` comes from `strided`, and `b` and `out` from `by_rows`.
    """
    vector = ir.VectorType(ir.DoubleType(), width)

    def generate(context: Low, builder: Low, signature: Low, arguments: Low) -> None:
        i, j, depth = arguments[3:]

        def address(which: int, row: Low, column: Low, kind: Low) -> Low:
            return _address(builder, arguments[which], row, column, kind)

        rows = [builder.add(i, i.type(offset)) for offset in range(height)]
        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in rows]
        with cgutils.for_range(builder, depth) as loop:
            right = builder.load(address(1, loop.index, j, vector), align=8)
            for row, total in zip(rows, sums, strict=True):
                left = builder.load(address(0, row, loop.index, ir.DoubleType()))
                product = builder.fmul(_spread(builder, left, vector), right, flags=_FUSED)
                builder.store(builder.fadd(builder.load(total), product, flags=_FUSED), total)
        for row, total in zip(rows, sums, strict=True):
            builder.store(builder.load(total), address(2, row, j, vector), align=8)

    signature = types.void(_STRIDED, _ROWS, _ROWS, types.intp, types.intp, types.intp)
    return intrinsic(lambda context, a, b, out, i, j, depth: (signature, generate))


def row_sum(width: int) -> Low:
    """Make ``f(x, a, i, out, k, j)``, which adds ``x * a[i, j:j+width]`` to ``out[k, j:]``.

    Both matrices come from `by_rows`.
    """
    vector = ir.VectorType(ir.DoubleType(), width)

    def generate(context: Low, builder: Low, signature: Low, arguments: Low) -> None:
        x, a, i, out, k, j = arguments
        source, target = _address(builder, a, i, j, vector), _address(builder, out, k, j, vector)
        term = builder.fmul(
            _spread(builder, x, vector), builder.load(source, align=8), flags=_FUSED
        )
        builder.store(
            builder.fadd(builder.load(target, align=8), term, flags=_FUSED), target, align=8
        )

    signature = types.void(types.float64, _ROWS, types.intp, _ROWS, types.intp, types.intp)
    return intrinsic(lambda context, x, a, i, out, k, j: (signature, generate))


def _address(builder: Low, matrix: Low, row: Low, column: Low, kind: Low) -> Low:
    start, down, across = [*cgutils.unpack_tuple(builder, matrix), row.type(8)][:3]
    offset = builder.add(builder.mul(row, down), builder.mul(column, across))
    place = builder.gep(builder.bitcast(start, cgutils.voidptr_t), [offset], inbounds=True)
    return builder.bitcast(place, kind.as_pointer())


def _spread(builder: Low, x: Low, vector: Low) -> Low:
    first = builder.insert_element(vector(None), x, ir.IntType(32)(0))
    return builder.shuffle_vector(
        first, vector(None), ir.VectorType(ir.IntType(32), vector.count)(None)
    )
