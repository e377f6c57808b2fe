"""A nest of named tuples of arrays as one array of integers, which compiled code can pass on."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic

from bayesdfm.internals.pipeline import Low


def pack(data: tuple[object, ...]) -> np.ndarray:
    """Return a header of integers, offsets and shapes, followed by the bits of every array."""
    leaves = list(_leaves(data))
    offset = sum(1 + np.ndim(leaf) for leaf in leaves)
    header, bodies = [], []
    for leaf in leaves:
        if isinstance(leaf, np.ndarray):
            header += [offset, *leaf.shape]
            bodies.append(leaf.ravel().view(np.int64))
            offset += leaf.size
        else:
            header.append(leaf)
    return np.concatenate([np.array(header, dtype=np.int64), *bodies])


def unpack(packed: np.ndarray, kind: Low) -> Low:
    """Undo `pack` in Python, given Numba's type of the data. The arrays are views."""
    words = np.require(packed, requirements=["C", "W"])
    header = map(int, words)

    def rebuild(kind: Low) -> Low:
        if isinstance(kind, types.BaseTuple):
            return getattr(kind, "instance_class", lambda *x: x)(*map(rebuild, kind))
        first = next(header)
        if isinstance(kind, types.Integer):
            return first
        shape = [next(header) for _ in range(kind.ndim)]
        return words[first : first + math.prod(shape)].view(str(kind.dtype)).reshape(shape)

    return rebuild(kind)


def viewer(kind: Low) -> Low:
    """Make ``f(header, body)``, which undoes `pack` in a kernel.

    Both are addresses, and the header's offsets count from `body`. The arrays are views.
    """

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
    """In a kernel, write a tuple of contiguous arrays of numbers end to end at an address."""

    def generate(context: Low, builder: Low, signature: Low, values: Low) -> None:
        target = builder.inttoptr(values[1], cgutils.intp_t.as_pointer())
        for kind, value in zip(arrays, cgutils.unpack_tuple(builder, values[0]), strict=True):
            array = context.make_array(kind)(context, builder, value)
            cgutils.raw_memcpy(builder, target, array.data, array.nitems, 8)
            target = builder.gep(target, [array.nitems])

    contiguous = all(x.layout == "C" and x.dtype == types.float64 for x in arrays)
    return (types.void(arrays, types.intp), generate) if contiguous else None


def _leaves(data: Low) -> Iterator[Low]:
    for item in data:
        yield from _leaves(item) if isinstance(item, tuple) else [item]


def _array(context: Low, builder: Low, kind: Low, start: Low, shape: list[Low]) -> Low:
    strides = [cgutils.intp_t(8)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    data = builder.bitcast(start, array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=8, meminfo=None)
    return array._getvalue()
