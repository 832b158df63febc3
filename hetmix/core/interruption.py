"""Letting Ctrl-C into a compiled loop, where Python would not see it until the loop returns."""

from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from hetmix._arrays import Index
from hetmix.core.compiling import helper

# Loops ask after about this much work. Asking needs the interpreter's lock, which may be taken.
TERMS_BETWEEN_CHECKS = 100_000
INTEGRALS_BETWEEN_CHECKS = 256
COMPILES = not config.DISABLE_JIT


@intrinsic
def _check_signals(typing_context: Any) -> Any:
    """Run the handlers of pending signals, and pass on what they raise."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = ir.IntType(32)

        def call(name: str, result: Any, *values: Any) -> Any:
            kind = ir.FunctionType(result, [whole] * len(values))
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

        state = call("PyGILState_Ensure", whole)
        status = call("PyErr_CheckSignals", whole)
        call("PyGILState_Release", ir.VoidType(), state)
        with builder.if_then(builder.icmp_signed("<", status, whole(0)), likely=False):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(), generate


@helper
def heed_interrupt_at(step: Index, period: int) -> None:
    """At the last step of each period. For compiled code only."""
    if COMPILES and (step + 1) % period == 0:
        _check_signals()  # type: ignore[call-arg]
