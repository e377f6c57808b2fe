"""Call a compiled likelihood from PyTensor's Numba code without compiling it again.

Numba copies a called function into its caller and optimises it afresh, and PyTensor and nutpie wrap
an Op in five layers of callers: a minute of work for a large kernel, partly on every fit. Here the
kernel is called through a symbol, as a C function would be. Its data, a nest of named tuples of
arrays, travel in one integer array, so that one compiled graph serves every data set.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numba
import numpy as np
from llvmlite import binding
from numba.core import cgutils, types
from numba.extending import intrinsic

from bayesdfm.internals.jit import SOURCE_HASH

Low: TypeAlias = Any  # one of Numba's or LLVM's own objects, which have no types
_ARGUMENTS = (numba.float64[::1], numba.int64[::1])
_RETURNED = types.UniTuple(numba.float64[:], 1)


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
    """Undo `pack` in Python, given Numba's type of the data."""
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


@functools.cache
def caller(kernel: Low, data_type: Low, parameter_type: Low) -> Callable[..., Low]:
    """Return ``f(packed, *parameters) -> (value, *gradient)``, for Numba to compile."""
    arguments = (data_type, parameter_type)
    kernel.compile(arguments)
    compiled, symbol = kernel.overloads[arguments], f"bayesdfm_{kernel.__name__}_{SOURCE_HASH}"
    binding.add_symbol(symbol, _address(compiled))
    returned = types.Tuple([types.float64, types.Tuple(list(parameter_type))])

    def generate(context: Low, builder: Low, signature: Low, values: Low) -> Low:
        packed = context.make_array(signature.args[0])(context, builder, values[0])
        data = _unpack(context, builder, data_type, packed.data, itertools.count())
        # Copies have the contiguous, writable types that the kernel was compiled for.
        arrays = cgutils.unpack_tuple(builder, values[1])
        each = zip(parameter_type, signature.args[1], arrays, strict=True)
        copies = [context.compile_internal(builder, _copy, to(kind), [x]) for to, kind, x in each]
        parameters = context.make_tuple(builder, parameter_type, copies)
        function_type = context.call_conv.get_function_type(returned, arguments)
        function = cgutils.get_or_insert_function(builder.module, function_type, symbol)
        status, out = context.call_conv.call_function(
            builder, function, returned, arguments, [data, parameters]
        )
        context.nrt.decref(builder, parameter_type, parameters)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return out

    call = intrinsic(lambda context, packed, parameters: (returned(packed, parameters), generate))

    def likelihood(packed: np.ndarray, *parameters: np.ndarray) -> Low:
        value, gradient = call(np.ascontiguousarray(packed), parameters)
        return (np.asarray(value),) + gradient  # noqa: RUF005

    return likelihood


def type_of(nest: tuple[object, ...]) -> Low:
    """Return Numba's type for a named tuple of arrays."""
    return numba.typeof(nest)


def address_of(function: Low) -> int:
    """Return where the machine code starts, of a function that has run with `_ARGUMENTS` only."""
    (compiled,) = function.overloads.values()
    return _address(compiled)


def _address(compiled: Low) -> int:
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


@intrinsic
def call_density(context: Low, address: Low, point: Low, packed: Low) -> Low:
    """In a kernel, call the function at an address from `address_of`."""

    def generate(context: Low, builder: Low, signature: Low, values: Low) -> Low:
        kind = context.call_conv.get_function_type(_RETURNED, _ARGUMENTS)
        function = builder.inttoptr(values[0], kind.as_pointer())
        status, out = context.call_conv.call_function(
            builder, function, _RETURNED, _ARGUMENTS, values[1:]
        )
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return out

    return _RETURNED(types.int64, *_ARGUMENTS), generate


def _copy(array: np.ndarray) -> np.ndarray:
    return array.copy()


def _leaves(data: Low) -> Iterator[Low]:
    for item in data:
        yield from _leaves(item) if isinstance(item, tuple) else [item]


def _unpack(context: Low, builder: Low, kind: Low, base: Low, position: Iterator[int]) -> Low:
    """Emit code that rebuilds what `pack` took apart, as views of the packed array."""
    if isinstance(kind, types.BaseTuple):
        items = [_unpack(context, builder, item, base, position) for item in kind]
        return context.make_tuple(builder, kind, items)
    first = builder.load(cgutils.gep(builder, base, next(position)))
    if isinstance(kind, types.Integer):
        return first
    shape = [builder.load(cgutils.gep(builder, base, next(position))) for _ in range(kind.ndim)]
    strides = [first.type(8)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    start = builder.bitcast(builder.gep(base, [first]), array.data.type)
    context.populate_array(
        array, data=start, shape=shape, strides=strides, itemsize=8, meminfo=None
    )
    return array._getvalue()
