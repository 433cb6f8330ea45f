"""Compile inner functions once, inside their kernel. No result depends on this."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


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


class InnerCompiler(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _InnerLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
