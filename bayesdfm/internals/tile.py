"""One tile of a matrix product, held in vector registers.

State matrices have 2 to 40 rows. At that size a call to BLAS costs more than the arithmetic, and
the compiler does not vectorise such short loops, so the vector instructions are spelled out. They
are plain LLVM vectors, which every processor's back end lowers to what it has.
"""

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from bayesdfm.internals.calls import Low


def tile(height: int, width: int) -> Low:
    """Make ``f(a, b, out, i, j, depth)``, which fills ``out[i:i+height, j:j+width]`` of ``a @ b``.

    With a height of one, `a` and `out` may be vectors.
    """
    vector = ir.VectorType(ir.DoubleType(), width)
    broadcast = ir.VectorType(ir.IntType(32), width)(None)

    def generate(context: Low, builder: Low, signature: Low, arguments: Low) -> None:
        i, j, depth = arguments[3:]

        def address(which: int, row: Low, column: Low, kind: Low) -> Low:
            array_type = signature.args[which]
            array = context.make_array(array_type)(context, builder, arguments[which])
            index = [row, column][-array_type.ndim :]
            pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
            return builder.bitcast(pointer, kind.as_pointer())

        rows = [builder.add(i, i.type(offset)) for offset in range(height)]
        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in rows]
        with cgutils.for_range(builder, depth) as loop:
            right = builder.load(address(1, loop.index, j, vector), align=8)
            for row, total in zip(rows, sums, strict=True):
                left = builder.load(address(0, row, loop.index, ir.DoubleType()))
                left = builder.insert_element(vector(None), left, ir.IntType(32)(0))
                left = builder.shuffle_vector(left, vector(None), broadcast)
                product = builder.fmul(left, right, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        for row, total in zip(rows, sums, strict=True):
            builder.store(builder.load(total), address(2, row, j, vector), align=8)

    def typed(context: Low, a: Low, b: Low, out: Low, i: Low, j: Low, depth: Low) -> Low:
        if b.layout == out.layout == "C" and a.dtype == b.dtype == out.dtype == types.float64:
            return types.void(a, b, out, types.intp, types.intp, types.intp), generate
        return None

    return intrinsic(typed)
