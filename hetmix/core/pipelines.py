"""numba's compiler without the work that it would repeat.

By itself numba optimises every function and turns it into machine code, and does so again inside
each caller, up to the one that Python calls. Here a helper stays as intermediate code until that
entry takes it in. This overrides private steps of numba, so it is done only for the releases in
which they are known. Any other gets numba's own compiler, which is right but slower.
"""

from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, DefaultPassBuilder
from numba.core.compiler_machinery import PassManager

KNOWN_RELEASES = [(0, minor) for minor in range(62, 69)]
# For closures, `with`, array expressions and literals, which the loops do without.
NEEDLESS_PASSES = {
    "LiteralPropagation",
    "find_literally",
    "inline_closure_likes",
    "literal_unroll",
    "make_function_op_code_to_jit_function",
    "nopython_rewrites",
    "with_lifting",
}


class _EntryCode(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _HelperCode(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Lightly, so that there is less to copy into each caller."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager(opt=1)
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        """That is left to the entry."""

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> "_HelperCode":
        return self

    def set_env(self, *_: object) -> None:
        """numba asks `codegen` to write an address into the machine code, and there is none."""


class _EntryCompiler(Compiler):
    code: type[JITCodeLibrary] = _EntryCode

    def define_pipelines(self) -> list[PassManager]:
        state = self.state
        state.library = self.code(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        lean = PassManager("nopython")
        for step, description in DefaultPassBuilder.define_nopython_pipeline(state).passes:
            if step.name() not in NEEDLESS_PASSES:
                lean.add_pass(step, description)
        lean.finalize()
        return [lean]


class _HelperCompiler(_EntryCompiler):
    code = _HelperCode


def compiler_for(*, entry: bool) -> type[Compiler]:
    """For a function that Python calls, or for a helper of such."""
    if numba.version_info.short not in KNOWN_RELEASES:
        return Compiler
    return _EntryCompiler if entry else _HelperCompiler
