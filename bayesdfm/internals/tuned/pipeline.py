"""Numba's compiler, changed so that each function is optimised once.

Numba copies a called function into its caller and optimises it again, at every level of calls.
Here a function that has a file in the cache is called by its symbol, as a C function would be.
"""

import zlib
from typing import TypeAlias

from numba.core import codegen, compiler, compiler_machinery, lowering, typed_passes

from bayesdfm.internals.hints import Low

Overload: TypeAlias = tuple[str, tuple[Low, ...]]  # a function's "module:name" and argument types


class _Library(codegen.JITCodeLibrary):
    """The code of one function. `called` lists those that must be loaded before it."""

    def __init__(self, state: Low) -> None:
        super().__init__(state.targetctx.codegen(), state.func_id.func_qualname)
        self.compact, self.pasted = state.compact, state.flags.forceinline
        self.called: set[tuple[Overload, str]] = set()  # with their symbols

    def add_linking_library(self, library: Low) -> None:
        if hasattr(library, "known_as"):
            self.called.add(library.known_as)
        else:
            self.called |= getattr(library, "called", set())
            super().add_linking_library(library)

    def add_ir_module(self, module: Low) -> None:
        """Leave the wrapper that Python calls as it is: it is long, and runs once per call."""
        for function in module.functions if module.name == "wrapper" else ():
            if not function.is_declaration:
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Low) -> None:
        """Spend nothing on that wrapper, or on mere declarations."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions if module.name != "wrapper" else ():
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        """Skip Numba's cheap pass, and make no machine code of what is only pasted into callers."""
        if not self.pasted:
            passes, builder = self._codegen._module_pass_manager()
            return passes.run(self._final_module, builder)
        self._shared_module = self._final_module.clone()
        for module, kind in [
            (self._shared_module, "linkonce_odr"),
            (self._final_module, "available_externally"),
        ]:
            for function in (x for x in module.functions if not x.is_declaration):
                function.linkage = kind
        return None


class _Lower(lowering.Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        if self.library.compact:
            self.builder.function.attributes.add("optsize")


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "bayesdfm_lowering"
    lowering_class = _Lower

    def run_pass(self, state: Low) -> bool:
        function = state.func_ir.func_id
        # Numba's own number for a function, and so its symbol, differs between processes.
        function.unique_id = zlib.crc32(function.code.co_code) + function.firstlineno
        state.library = _Library(state)
        state.library.enable_object_caching()
        return super().run_pass(state)


class Fast(compiler.CompilerBase):
    """For long loops, and loops of known length."""

    compact = False

    def define_pipelines(self) -> list[object]:
        """Return Numba's usual passes, with the lowering above."""
        self.state.compact = self.compact
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        swap = {typed_passes.NativeLowering: _Lowering}
        manager.passes = [(swap.get(step, step), text) for step, text in manager.passes]
        manager.finalize()
        return [manager]


class Compact(Fast):
    """Asks LLVM for small code.

    Most loops here are a few steps long. Unrolling and vectorising them for long trips makes
    them slower to run and several times slower to compile.
    """

    compact = True
