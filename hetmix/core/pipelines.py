"""numba's compiler without the work that it would repeat.

By itself numba optimises every function and turns it into machine code, and does so again inside
each caller, up to the one that Python calls. Here a helper stays as intermediate code until that
entry takes it in. And the type of an operation such as `a + b` is looked up once.

This overrides private steps of numba, so it is done only for the releases in which they are known.
Any other gets numba's own compiler, which is right but slower.
"""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, DefaultPassBuilder
from numba.core.compiler_machinery import PassManager
from numba.core.types import BaseFunction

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

_signatures: dict[tuple[Any, ...], Any] = {}


@cache
def _machine() -> Any:
    return llvm.Target.from_default_triple().create_target_machine()


class _Code(JITCodeLibrary):
    # Most loops run over a few parameters. Unrolled and vectorised, they would take longer both to
    # compile and to run.
    attribute = "optsize"

    def add_ir_module(self, ir_module: Any) -> None:
        for function in ir_module.functions:
            if function.blocks:
                function.attributes.add(self.attribute)
        super().add_ir_module(ir_module)

    def _optimize_functions(self, module: Any) -> None:
        """Only enough to shrink them: the entry optimises them in full."""
        module.data_layout = str(self._codegen.target_data)
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, llvm.create_pass_builder(_machine(), llvm.PipelineTuningOptions()))


class _HelperCode(_Code):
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


class _VectorCode(_HelperCode):
    # Inside a caller, its loops would be kept small too.
    attribute = "noinline"


@contextmanager
def _remembering_signatures() -> Iterator[None]:
    """numba tries dozens of templates for each operation, in each round of inference.

    Its lock keeps other threads from compiling meanwhile.
    """
    usual = BaseFunction.get_call_type

    def remembered(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        key = function, context, *arguments
        if keywords or key not in _signatures:
            signature = usual(function, context, arguments, keywords)
            # An overload is compiled anew for each caller's options.
            if not keywords and function.get_impl_key(signature) is function.typing_key:
                _signatures[key] = signature
            return signature
        return _signatures[key]

    BaseFunction.get_call_type = remembered
    try:
        yield
    finally:
        BaseFunction.get_call_type = usual


class EntryCompiler(Compiler):
    code: type[_Code] = _Code

    def compile_extra(self, func: Any) -> Any:
        known = numba.version_info.short in KNOWN_RELEASES
        with _remembering_signatures() if known else nullcontext():
            return super().compile_extra(func)

    def define_pipelines(self) -> list[PassManager]:
        if numba.version_info.short not in KNOWN_RELEASES:
            return super().define_pipelines()
        state = self.state
        state.library = self.code(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        lean = PassManager("nopython")
        for step, description in DefaultPassBuilder.define_nopython_pipeline(state).passes:
            if step.name() not in NEEDLESS_PASSES:
                lean.add_pass(step, description)
        lean.finalize()
        return [lean]


class HelperCompiler(EntryCompiler):
    code = _HelperCode


class VectorCompiler(EntryCompiler):
    code = _VectorCode
