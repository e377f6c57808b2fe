"""Whether this release of Numba does what the back end needs."""

from contextlib import suppress
from functools import partial
from pkgutil import resolve_name
from typing import NamedTuple

import numpy as np

from bayesdfm.internals.hints import Floats2, declared, name_of
from bayesdfm.internals.packing import pack
from bayesdfm.internals.tuned import cache
from bayesdfm.internals.tuned.calls import address_of, call_entry, on_demand
from bayesdfm.internals.tuned.compiling import compiled
from bayesdfm.internals.tuned.products import multiply
from bayesdfm.internals.tuned.views import store, viewer

# Under numba.core, besides what importing has already found.
_USED = {
    "base:BaseContext": "compile_internal make_array make_tuple populate_array refresh",
    "callconv:CPUCallConv": "call_function get_function_type return_status_propagate",
    "cgutils": "alloca_once_value for_range gep gep_inbounds if_unlikely raw_memcpy unpack_tuple",
    "codegen:CPUCodegen": "_function_pass_manager _module_pass_manager magic_tuple",
    "codegen:JITCodeLibrary": "_optimize_final_module _optimize_functions add_linking_library",
    "compiler:CompileResult": "_rebuild _reduce",
    "compiler:DefaultPassBuilder": "define_nopython_pipeline",
    "cpu:CPUTargetOptions": "_nrt forceinline no_cfunc_wrapper no_cpython_wrapper",
    "lowering:Lower": "pre_lower",
    "serialize": "dumps",
}
_kernel = partial(compiled, style="kernel")


class _Data(NamedTuple):
    matrix: Floats2


@_kernel
def _square(data: _Data) -> Floats2:
    out, n = np.empty(data.matrix.shape), len(data.matrix)
    multiply(data.matrix, data.matrix, out, n, n, n)
    return out


_view, _square_on_demand = viewer(_Data), on_demand(_square)


@_kernel
def _entry(header: int, body: int, room: int, value: int) -> float:
    store((_square_on_demand((_view(header, body),)),), room)
    return 1.0 * value


@_kernel
def _call(address: int, data: int, room: int) -> float:
    return call_entry(address, (data, data, room, 1))


def self_check() -> None:
    """Raise if a name is missing, or if a kernel that uses them all goes wrong.

    The kernel is tried once for each set of libraries, so that importing stays quick.
    """
    for owner, names in _USED.items():
        for name in names.split():
            getattr(resolve_name(f"numba.core.{owner}"), name)
    passed = cache.path_of((name_of(self_check), ())).with_suffix(".passed")
    if passed.exists():
        return
    matrix, found = np.arange(25.0).reshape(5, 5), np.zeros((5, 5))
    packed = pack(_Data(matrix))
    value = _call(address_of(_entry), packed.ctypes.data, found.ctypes.data)
    if value != 1 or not np.array_equal(found, matrix @ matrix):
        raise RuntimeError("a trial kernel gave wrong numbers")
    cache.Cache(name_of(_square)).load_overload(declared(_square), _square.targetctx)
    with suppress(OSError):
        passed.touch()
