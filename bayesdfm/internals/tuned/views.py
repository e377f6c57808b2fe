"""Arrays at addresses, in a kernel."""

import itertools

from numba.core import cgutils, types
from numba.extending import intrinsic

from bayesdfm.internals.hints import Low, type_for


def viewer(hint: Low) -> Low:
    """Make ``f(header, body)``, which undoes `pack` in a kernel.

    Both are addresses, and the header's offsets count from `body`. The arrays are views.
    """
    kind = type_for(hint)

    def generate(context: Low, builder: Low, signature: Low, values: Low) -> Low:
        header, body = (builder.inttoptr(x, cgutils.intp_t.as_pointer()) for x in values)
        return emit_views(context, builder, kind, header, body)

    return intrinsic(lambda context, header, body: (kind(types.intp, types.intp), generate))


def emit_views(context: Low, builder: Low, kind: Low, header: Low, body: Low) -> Low:
    """Emit the code of `viewer`, given pointers."""
    words = (builder.load(cgutils.gep(builder, header, i)) for i in itertools.count())

    def emit(kind: Low) -> Low:
        if isinstance(kind, types.BaseTuple):
            return context.make_tuple(builder, kind, [emit(item) for item in kind])
        first = next(words)
        if isinstance(kind, types.Integer):
            return first
        shape = [next(words) for _ in range(kind.ndim)]
        return _array(context, builder, kind, builder.gep(body, [first]), shape)

    return emit(kind)


@intrinsic
def floats_at(context: Low, address: Low, count: Low) -> Low:
    """In a kernel, view so many numbers at an address."""
    kind = types.float64[::1]

    def generate(context: Low, builder: Low, signature: Low, values: Low) -> Low:
        start = builder.inttoptr(values[0], cgutils.voidptr_t)
        return _array(context, builder, kind, start, [values[1]])

    return kind(types.intp, types.intp), generate


@intrinsic
def store(context: Low, arrays: Low, address: Low) -> Low:
    """In a kernel, write a nest of tuples of contiguous arrays end to end at an address."""

    def generate(context: Low, builder: Low, signature: Low, values: Low) -> None:
        target = builder.inttoptr(values[1], cgutils.intp_t.as_pointer())
        for kind, value in zip(flat_types(arrays), _flat(builder, arrays, values[0]), strict=True):
            array = context.make_array(kind)(context, builder, value)
            cgutils.raw_memcpy(builder, target, array.data, array.nitems, 8)
            target = builder.gep(target, [array.nitems])

    contiguous = all(x.layout == "C" and x.dtype == types.float64 for x in flat_types(arrays))
    return (types.void(arrays, types.intp), generate) if contiguous else None


def flat_types(kind: Low) -> list[Low]:
    """Return the types in a nest of tuples, in order."""
    return [y for x in kind for y in flat_types(x)] if isinstance(kind, types.BaseTuple) else [kind]


def _flat(builder: Low, kind: Low, value: Low) -> list[Low]:
    if not isinstance(kind, types.BaseTuple):
        return [value]
    each = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
    return [y for x in each for y in _flat(builder, *x)]


def _array(context: Low, builder: Low, kind: Low, start: Low, shape: list[Low]) -> Low:
    strides = [cgutils.intp_t(8)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    data = builder.bitcast(start, array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=8, meminfo=None)
    return array._getvalue()
