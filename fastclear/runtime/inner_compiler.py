"""Compile inner functions once, and only the branches that can run. No result depends on this."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from numba.core import ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions, get_definition, guard
from numba.core.untyped_passes import IRProcessing


class _InnerLibrary(JITCodeLibrary):
    """Code that only ever runs inside a kernel, and so is optimised and assembled only there.

    Numba would do both again at every level of calls, which triples the time to compile.
    """

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration and "alwaysinline" not in function.attributes:
                # Our loops are short and already vectors. Unrolling only makes them slower.
                function.attributes.add("noinline")
                function.attributes.add("optsize")
                # Otherwise a vector that is put on the stack may straddle two lines, or two pages.
                function.attributes.alignstack = 64
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _is_known_zero(state: Any, value: Any) -> bool:
    """Whether this expression reads one of the `extras` of a plain record among the arguments."""
    names: list[str] = []
    while isinstance(value, ir.Expr) and value.op == "getattr":
        names.insert(0, value.attr)
        value = guard(get_definition, state.func_ir, value.value)
    if not isinstance(value, ir.Arg):
        return False
    return ".".join(names) in getattr(state.args[value.index], "zeros", ())


@register_pass(mutates_CFG=False, analysis_only=False)
class _WriteZeros(FunctionPass):
    """Put 0 for what is known to be 0. Numba then drops dead branches before it compiles them."""

    _name = "fastclear_write_zeros"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for assignment in block.find_insts(ir.Assign):
                if _is_known_zero(state, assignment.value):
                    assignment.value = ir.Const(0, assignment.loc)
        state.func_ir._definitions = build_definitions(state.func_ir.blocks)
        return True


class InnerCompiler(Compiler):
    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.add_pass_after(_WriteZeros, IRProcessing)
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _InnerLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
