"""How every kernel is compiled: serial, without the GIL or allocation, and cached on disk."""

import gc
import sys
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba.core import compiler, event, types
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from rccm_prob.errors import InputError
from rccm_prob.kernels.cache import KernelCache
from rccm_prob.kernels.pipeline import Pipeline

# Fused multiply-add and reordered sums let loops vectorise; NaN and infinity stay visible.
OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc"},
    # No reference counts, which threads would fight over. Kernels therefore cannot allocate.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point, to be called from Python."""
    compiled: Any = numba.njit(pipeline_class=Pipeline, **OPTIONS)(function)
    if compiled is function:
        return _refuse_uncompiled
    compiled._cache = KernelCache(function)
    return compiled


def _refuse_uncompiled(*_arguments: Any) -> None:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but rccm-prob's kernels use vector instructions and LAPACK "
        "calls that exist only in compiled code. Unset NUMBA_DISABLE_JIT, and start Python again."
    )


def subroutine(function: Callable[..., Any]) -> Any:
    """A function that only kernels call; it is compiled and cached as part of them."""
    return chosen_by_type(lambda _: function)


def chosen_by_type(choose: Callable[[Any], Callable[..., Any]]) -> Any:
    """A subroutine whose body `choose` picks, when compiling, by the first argument's type."""

    def stand_in(*arguments: Any) -> Any:
        raise TypeError("only kernels can call this")

    @cache
    def lowered(kinds: tuple[Any, ...]) -> Any:
        flags = cpu_target.options.parse_as_flags(compiler.Flags(), OPTIONS)
        flags.no_compile = flags.no_cpython_wrapper = True
        contexts = cpu_target.typing_context, cpu_target.target_context
        return compiler.compile_extra(
            *contexts, choose(kinds[0]), kinds, None, flags, {}, pipeline_class=Pipeline
        )

    class Typing(AbstractTemplate):
        key = stand_in

        def generic(self, kinds: Any, _keywords: Any) -> Any:
            return lowered(tuple(map(types.unliteral, kinds))).signature

    @lower_builtin(stand_in, types.VarArg(types.Any))
    def _call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = lowered(signature.args)
        context.active_code_library.add_subroutine(callee.library)
        return context.call_internal(builder, callee.fndesc, signature, values)

    infer_global(stand_in, types.Function(Typing))
    return stand_in


class _WhileCompiling(event.Listener):
    """Says once why the first call is slow, and pauses the garbage collector, a tenth of the wait.

    numba compiles under a lock, so these calls come from one thread at a time.
    """

    def __init__(self) -> None:
        self._said = False
        self._pausing: Any = None

    def on_start(self, event: Any) -> None:
        dispatcher = event.data["dispatcher"]
        if not (dispatcher.py_func.__module__ or "").startswith("rccm_prob."):
            return
        if gc.isenabled():
            self._pausing = dispatcher
            gc.disable()
        if not self._said:
            self._said = True
            print(
                "rccm-prob: compiling numerical kernels for this machine (about half a minute; "
                "the result is cached for later runs).",
                file=sys.stderr,
            )

    def on_end(self, event: Any) -> None:
        if event.data["dispatcher"] is self._pausing:
            self._pausing = None
            gc.enable()


event.register("numba:compile", _WhileCompiling())
