"""Everything that hetmix knows of numba's insides. Without any of it, the results are the same.

There are three overrides. Each names what it needs, and gives way to stock numba if that is gone.

1. Loops that make no array count no references, which makes their calls much cheaper.
2. A long loop runs Python's signal handlers now and then, so that Ctrl-C reaches it.
3. By itself numba optimises every function and turns it into machine code, and does so again inside
   each caller. Here a helper stays as intermediate code until the entry from Python takes it in,
   which shortens the first run.
"""

from functools import cache
from pkgutil import resolve_name
from typing import Any

import numba
from numba.extending import intrinsic

# The third override replaces private steps, whose meaning may change though their names do not.
# Add a release once the tests pass with it.
KNOWN_RELEASES = [(0, minor) for minor in range(62, 69)]
FOR_OPTIONS = "numba.core.cpu:CPUTargetOptions"
FOR_SIGNALS = (
    "numba.core.callconv:CPUCallConv.return_exc",
    "numba.core.cgutils:get_or_insert_function",
)
FOR_PIPELINES = (
    "numba.core.codegen:JITCodeLibrary._optimize_functions",
    "numba.core.codegen:JITCodeLibrary._optimize_final_module",
    "numba.core.codegen:JITCodeLibrary._finalize_final_module",
    "numba.core.codegen:JITCodeLibrary._ensure_finalized",
    "numba.core.compiler:Compiler.define_pipelines",
    "numba.core.compiler:DefaultPassBuilder.define_nopython_pipeline",
    "numba.core.compiler_machinery:PassManager",
    "llvmlite.binding:create_new_module_pass_manager",
)
# These passes serve closures, `with`, array expressions and literals, which the loops do without.
NEEDLESS_PASSES = {
    "LiteralPropagation",
    "find_literally",
    "inline_closure_likes",
    "literal_unroll",
    "make_function_op_code_to_jit_function",
    "nopython_rewrites",
    "with_lifting",
}


def _exist(*names: str) -> bool:
    try:
        for name in names:
            resolve_name(name)
    except (ImportError, AttributeError):
        return False
    return True


def options_for(role: str, *, counts_references: bool) -> dict[str, Any]:
    """Give the undocumented options of `njit` for an "entry", a "helper" or a "vector" helper."""
    wanted = {
        "_nrt": counts_references,
        "no_cfunc_wrapper": True,
        "no_cpython_wrapper": role != "entry",
    }
    options: dict[str, Any] = {
        name: value for name, value in wanted.items() if _exist(f"{FOR_OPTIONS}.{name}")
    }
    if numba.version_info.short in KNOWN_RELEASES and _exist(*FOR_PIPELINES):
        options["pipeline_class"] = _pipelines()[role]
    return options


@intrinsic
def check_signals(typing_context: Any) -> Any:
    """Run the handlers of pending signals from compiled code, and pass on what they raise."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if _exist(*FOR_SIGNALS):
            _emit_signal_check(context, builder)
        return context.get_dummy_value()

    return numba.types.none(), generate


def _emit_signal_check(context: Any, builder: Any) -> None:
    from llvmlite import ir
    from numba.core.cgutils import get_or_insert_function

    whole = ir.IntType(32)

    def call(name: str, result: Any, *values: Any) -> Any:
        kind = ir.FunctionType(result, [whole] * len(values))
        return builder.call(get_or_insert_function(builder.module, kind, name), values)

    state = call("PyGILState_Ensure", whole)
    status = call("PyErr_CheckSignals", whole)
    call("PyGILState_Release", ir.VoidType(), state)
    with builder.if_then(builder.icmp_signed("<", status, whole(0)), likely=False):
        context.call_conv.return_exc(builder)


@cache
def _pipelines() -> dict[str, type]:
    """Define the compiler of each role. That must wait until its bases are known to exist."""
    import llvmlite.binding as llvm
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler, DefaultPassBuilder
    from numba.core.compiler_machinery import PassManager

    machine = cache(lambda: llvm.Target.from_default_triple().create_target_machine())

    class EntryCode(JITCodeLibrary):
        # Most loops run over a few parameters. Unrolled and vectorised, they would take longer both
        # to compile and to run.
        attribute = "optsize"

        def add_ir_module(self, ir_module: Any) -> None:
            for function in ir_module.functions:
                if function.blocks:
                    function.attributes.add(self.attribute)
            super().add_ir_module(ir_module)

        def _optimize_functions(self, module: Any) -> None:
            """Only shrink the functions, since the entry optimises them in full."""
            module.data_layout = str(self._codegen.target_data)
            passes = llvm.create_new_module_pass_manager()
            passes.add_sroa_pass()
            passes.add_simplify_cfg_pass()
            passes.add_instruction_combine_pass()
            passes.add_simplify_cfg_pass()
            passes.run(module, llvm.create_pass_builder(machine(), llvm.PipelineTuningOptions()))

    class HelperCode(EntryCode):
        def _optimize_final_module(self) -> None:
            """Leave the optimisation to the entry that takes this helper in."""

        def _finalize_final_module(self) -> None:
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            self._ensure_finalized()
            return 0

        @property
        def codegen(self) -> "HelperCode":
            return self

        def set_env(self, *_: object) -> None:
            """numba asks `codegen` to write an address into the machine code, and there is none."""

    class VectorCode(HelperCode):
        # Inside a caller, its loops would be kept small too.
        attribute = "noinline"

    def compiler_of(code: type[EntryCode]) -> type:
        class LeanCompiler(Compiler):
            def define_pipelines(self) -> list[PassManager]:
                state = self.state
                state.library = code(state.targetctx.codegen(), state.func_id.func_qualname)
                state.library.enable_object_caching()
                lean = PassManager("nopython")
                for step, description in DefaultPassBuilder.define_nopython_pipeline(state).passes:
                    if step.name() not in NEEDLESS_PASSES:
                        lean.add_pass(step, description)
                lean.finalize()
                return [lean]

        return LeanCompiler

    codes = {"entry": EntryCode, "helper": HelperCode, "vector": VectorCode}
    return {role: compiler_of(code) for role, code in codes.items()}
