"""Call compiled code through an address or a symbol, so that it is never compiled again."""

import ctypes
import functools
from collections.abc import Callable, Iterator
from typing import get_type_hints

import numba
import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from bayesdfm.internals.folders import SOURCE_HASH
from bayesdfm.internals.hints import Low, declared, name_of, type_for
from bayesdfm.internals.tuned.views import emit_views, flat_types


def address_of(function: Low, from_c: bool = False) -> int:
    """Return where the machine code starts, of a kernel or of any function with one signature."""
    if not function.overloads:
        function.compile(declared(function))
    (compiled,) = function.overloads.values()
    names = compiled.fndesc
    name = names.llvm_cfunc_wrapper_name if from_c else names.llvm_func_name
    return compiled.library.get_pointer_to_function(name)


def _indirect(returned: Low, *arguments: Low) -> Low:
    """Make ``f(address, arguments)``, which calls a function at an address from `address_of`."""

    def generate(context: Low, builder: Low, signature: Low, values: Low) -> Low:
        kind = context.call_conv.get_function_type(returned, arguments)
        function = builder.inttoptr(values[0], kind.as_pointer())
        given = cgutils.unpack_tuple(builder, values[1])
        return _call(context, builder, function, returned(*arguments), given)

    typed = returned(types.intp, types.Tuple(arguments)), generate
    return intrinsic(lambda context, address, given: typed)


call_entry = _indirect(types.float64, *[types.intp] * 4)
call_density = _indirect(types.UniTuple(numba.float64[:], 1), numba.float64[::1], numba.int64[::1])


def on_demand(function: Low) -> Low:
    """Make ``f(arguments)``, which calls a kernel that is not compiled until it is reached."""
    arguments, hints = declared(function), get_type_hints(function, include_extras=True)
    returned, symbol = type_for(hints["return"]), f"slot.{name_of(function)}"

    @ctypes.CFUNCTYPE(None)
    def find() -> None:
        slot[0] = address_of(function)

    slot = (ctypes.c_void_p * 2)(None, ctypes.cast(find, ctypes.c_void_p))
    function.slot = slot, find  # keeps them alive
    binding.add_symbol(symbol, ctypes.addressof(slot))

    def generate(context: Low, builder: Low, signature: Low, values: Low) -> Low:
        kinds = (
            context.call_conv.get_function_type(returned, arguments),
            ir.FunctionType(ir.VoidType(), []),
        )
        layout = ir.LiteralStructType([kind.as_pointer() for kind in kinds])
        both = builder.module.globals.get(symbol) or ir.GlobalVariable(
            builder.module, layout, symbol
        )
        target, finder = (cgutils.gep_inbounds(builder, both, 0, i) for i in range(2))
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(target))):
            builder.call(builder.load(finder), [])
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(target))):
            context.call_conv.return_user_exc(builder, RuntimeError, ("Compiling was cut short.",))
        given = cgutils.unpack_tuple(builder, values[0])
        return _call(context, builder, builder.load(target), returned(*arguments), given)

    return intrinsic(lambda context, given: (returned(types.Tuple(arguments)), generate))


@functools.cache
def caller(function: Low) -> Callable[..., Low]:
    """Return ``f(packed, *parameters) -> (value, *gradient)``, for PyTensor to compile.

    PyTensor wraps an Op in layers of callers, each of which would optimise a kernel afresh.
    """
    data_type, parameter_type = arguments = declared(function)
    symbol = f"bayesdfm_{function.__name__}_{SOURCE_HASH}"
    binding.add_symbol(symbol, address_of(function))
    flat = flat_types(parameter_type)  # a nest of arrays lies in memory as a flat tuple does
    returned = types.Tuple([types.float64, types.Tuple(flat)])

    def generate(context: Low, builder: Low, signature: Low, values: Low) -> Low:
        packed = context.make_array(signature.args[0])(context, builder, values[0])
        data = emit_views(context, builder, data_type, packed.data, packed.data)
        # Copies have the contiguous, writable types that the kernel was compiled for.
        arrays = cgutils.unpack_tuple(builder, values[1])
        each = zip(flat, signature.args[1], arrays, strict=True)
        copies = [context.compile_internal(builder, _copy, to(kind), [x]) for to, kind, x in each]
        parameters = _nested(context, builder, parameter_type, iter(copies))
        kind = context.call_conv.get_function_type(returned, arguments)
        target = cgutils.get_or_insert_function(builder.module, kind, symbol)
        out = _call(context, builder, target, returned(*arguments), [data, parameters])
        context.nrt.decref(builder, parameter_type, parameters)
        return out

    call = intrinsic(lambda context, packed, parameters: (returned(packed, parameters), generate))

    def likelihood(packed: np.ndarray, *parameters: np.ndarray) -> Low:
        value, gradient = call(np.ascontiguousarray(packed), parameters)
        return (np.asarray(value),) + gradient  # noqa: RUF005

    return likelihood


def _call(context: Low, builder: Low, function: Low, signature: Low, values: Low) -> Low:
    convention = context.call_conv
    returned, arguments = signature.return_type, signature.args
    status, out = convention.call_function(builder, function, returned, arguments, values)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return out


def _nested(context: Low, builder: Low, kind: Low, values: Iterator[Low]) -> Low:
    if not isinstance(kind, types.BaseTuple):
        return next(values)
    return context.make_tuple(builder, kind, [_nested(context, builder, x, values) for x in kind])


def _copy(array: np.ndarray) -> np.ndarray:
    return array.copy()
