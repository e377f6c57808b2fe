"""How the kernels are compiled, and where the compiled code is kept."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import compiler, compiler_machinery, lowering, typed_passes
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Numba checks only the file that defines a function, not the files of those it calls. A cache
# folder named after all the kernel sources cannot go stale.
_FOLDERS = [Path(__file__).parents[1] / name for name in ("internals", "primitives")]
_SOURCES = [path.read_bytes() for folder in _FOLDERS for path in sorted(folder.rglob("*.py"))]
SOURCE_HASH = hashlib.sha256(b"".join(_SOURCES)).hexdigest()[:16]


class _CompactLower(lowering.Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.builder.function.attributes.add("optsize")


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _CompactLowering(typed_passes.NativeLowering):
    _name = "bayesdfm_compact_lowering"
    lowering_class = _CompactLower


class _CompactCompiler(compiler.CompilerBase):
    """Numba's usual pipeline, asking LLVM for small code.

    The kernels' loops are a few steps long. Unrolling and vectorising them for long trips makes
    them slower to run and several times slower to compile.
    """

    def define_pipelines(self) -> list[object]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        swap = {typed_passes.NativeLowering: _CompactLowering}
        manager.passes = [(swap.get(step, step), text) for step, text in manager.passes]
        manager.finalize()
        return [manager]


# Full fastmath would let the compiler drop the tests for NaN and infinity.
_OPTIONS = {
    "fastmath": {"contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "pipeline_class": _CompactCompiler,
}


def _cache_folder() -> str:
    base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    return os.path.join(os.path.expanduser(base), "bayesdfm", SOURCE_HASH)


def kernel(function: _Function) -> _Function:
    """Compile a function that Python code calls, and cache it on disk where possible."""
    config: Any = numba.config
    before, config.CACHE_DIR = config.CACHE_DIR, _cache_folder()
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # no writable folder
        return numba.njit(nogil=True, **_OPTIONS)(function)
    finally:
        config.CACHE_DIR = before


def inner(function: _Function) -> _Function:
    """Compile a helper that only kernels call and that allocates nothing.

    Without reference counting, taking a view of an array in a loop over periods is free.
    """
    return numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function)


def unrolled(function: _Function) -> _Function:
    """Like `inner`, but optimised for speed: for functions whose loops have known lengths."""
    options = _OPTIONS | {"pipeline_class": compiler.Compiler}
    return numba.njit(no_cpython_wrapper=True, _nrt=False, **options)(function)


def inlined(function: _Function) -> _Function:
    """Like `inner`, but pasted into its callers, so that loops of known length unroll."""
    return numba.njit(no_cpython_wrapper=True, _nrt=False, forceinline=True, **_OPTIONS)(function)


def reordered(function: _Function) -> _Function:
    """Compile a helper whose long sums may be added up in any order, so that they vectorise."""
    fast = {"contract", "reassoc"}
    return numba.njit(fastmath=fast, no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)
