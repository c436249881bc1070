"""numba's compiler, less the work that kernels do not need.

numba would link, optimise and emit each function with all the code below it. Here a subroutine
stays as it was lowered, and a kernel links all that it calls and is optimised once.
"""

import operator
from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler, compiler_machinery, lowering, typed_passes, types
from numba.core import untyped_passes as untyped

_NEEDLESS = (
    untyped.WithLifting,
    untyped.InlineClosureLikes,
    untyped.InlineInlinables,
    typed_passes.NopythonRewrites,  # Of expressions on whole arrays.
)


class _Library(codegen.JITCodeLibrary):
    def __init__(self, state: Any) -> None:
        super().__init__(state.targetctx.codegen(), state.func_id.func_qualname)
        self.enable_object_caching()
        self._subroutines: dict[_Library, None] = {}
        self._scalar = not any(isinstance(k, types.Array | types.BaseTuple) for k in state.args)

    def add_subroutine(self, library: "_Library") -> None:
        self._subroutines |= {library: None} | library._subroutines

    def add_ir_module(self, module: Any) -> None:
        """Only functions of scalars are inlined: LLVM is slow on one huge function."""
        for function in module.functions:
            if not (self._scalar or function.is_declaration):
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        if self._scalar:  # This unrolls their loops of fixed length, so that callers vectorise.
            super()._optimize_functions(module)

    def finalize(self) -> None:
        self._exported = {function.name for function in _defined(self._final_module)}
        for library in self._subroutines:
            self._final_module.link_in(library._final_module, preserve=True)
            self._linking_libraries += library._linking_libraries
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in _defined(self._final_module):
            if function.name not in self._exported:
                function.linkage = "internal"  # So it loses the fields of arrays that it ignores.
        options = binding.create_pipeline_tuning_options(speed_level=2)
        options.loop_vectorization, options.loop_unrolling = True, False
        builder = binding.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


def _defined(module: Any) -> list[Any]:
    return [function for function in module.functions if not function.is_declaration]


class _Lower(lowering.Lower):
    def lower_binop(self, result: Any, expression: Any, op: Any) -> Any:
        """numba tries three constant forms first, and still makes a loop of a square."""
        signature, operands = self.fndesc.calltypes[expression], (expression.lhs, expression.rhs)
        if op is operator.pow and self.typeof(expression.rhs.name) == types.literal(2):
            op, operands, kind = operator.mul, (expression.lhs,) * 2, signature.return_type
            signature = kind(kind, kind)
        function = self.context.typing_context.resolve_value_type(op)
        typed = function.get_call_type(self.context.typing_context, signature.args, {})
        values = tuple(map(self._cast_var, operands, signature.args))
        value = self.context.get_function(function, typed)(self.builder, values)
        return self.context.cast(self.builder, value, signature.return_type, result)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "rccm_prob_lowering"
    lowering_class = _Lower


class Pipeline(compiler.Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _Library(self.state)
        (manager,) = super().define_pipelines()
        # Legalising deletes each variable after its last use, which only reference counts need.
        needless = _NEEDLESS if self.state.flags.nrt else (*_NEEDLESS, typed_passes.IRLegalization)
        manager.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, description)
            for step, description in manager.passes
            if step not in needless
        ]
        manager.finalize()
        return [manager]
